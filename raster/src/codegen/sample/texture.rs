//! A bound texture as generated code sees it: its levels, and where its texels lie.

use crate::Format;
use crate::codegen::resources::{STATE_WORDS, SamplerKey, SamplerWord, ViewKey, ViewWord};
use crate::codegen::texel;
use farpixel_lanes::ir::{Binary, Builder, Lookup, Value};
use farpixel_shader::Dimension;

/// A bound view with a format.
#[derive(Clone, Copy)]
pub(super) struct BoundTexture<'a> {
    pub b: &'a Builder,
    pub key: ViewKey,
    pub format: Format,
    /// As the shader declares it.
    pub dimension: Dimension,
    pub slot: u32,
    /// The byte offset of its state words.
    pub words: u32,
}

/// One mip level of a texture, which may differ from lane to lane.
#[derive(Clone, Copy)]
pub(super) struct MipLevel {
    pub size: [Value; 3],
    /// The byte offset of its first texel.
    pub start: Value,
}

/// A texture with a sampler, and the place where it looks.
#[derive(Clone, Copy)]
pub(super) struct SampledTexture<'a> {
    pub b: &'a Builder,
    pub texture: BoundTexture<'a>,
    pub sampler: SamplerKey,
    /// The byte offset of the sampler's state words.
    pub words: u32,
    pub lookup: &'a Lookup,
}

impl BoundTexture<'_> {
    pub fn word(&self, word: ViewWord, index: usize) -> Value {
        self.b.word(STATE_WORDS, self.words + 4 * (word as usize + index) as u32)
    }

    pub fn is_multisampled(&self) -> bool {
        matches!(self.dimension, Dimension::Texture2DMs | Dimension::Texture2DMsArray)
    }

    /// The axes of one image: a cube's faces have two.
    pub fn axes(&self) -> usize {
        if self.dimension.is_cube() { 2 } else { self.dimension.axes() }
    }

    pub fn level_size(&self, level: Value) -> [Value; 3] {
        let b = self.b;
        let top =
            |axis| self.word(ViewWord::Size, if self.key.is_square { axis & 2 } else { axis });
        [0, 1, 2].map(|axis| b.imax(b.binary(Binary::Shr, top(axis), level), 1))
    }

    /// A level that exists, and the one after it.
    pub fn images(&self, level: Value) -> [MipLevel; 2] {
        let b = self.b;
        let entry = b.iadd(b.shl(level, 2), self.words + 4 * ViewWord::LevelOffsets as u32);
        let starts = if b.is_uniform(level) {
            [0, 4].map(|next| b.word(STATE_WORDS, b.iadd(entry, next)))
        } else if self.key.is_square && self.key.power_of_two {
            // Each level has a quarter of the texels, so those before one sum to alternate bits.
            let area = |level| {
                let [side, ..] = self.level_size(level);
                b.binary(Binary::DotHalves, side, side)
            };
            let start = |level| {
                let between = b.isub(area(b.value(0)), area(level));
                let pairs = b.and(between, 0x2AAA_AAAA);
                b.iadd(b.imul(pairs, 2 * self.format.bytes()), self.word(ViewWord::LevelOffsets, 0))
            };
            [start(level), start(b.iadd(level, 1))]
        } else {
            b.load_pair(STATE_WORDS, entry)
        };
        [0, 1].map(|next| MipLevel {
            size: self.level_size(b.iadd(level, next as u32)),
            start: starts[next],
        })
    }

    pub fn slice_offset(&self, slice: Value) -> Value {
        self.b.imul(slice, self.word(ViewWord::SlicePitch, 0))
    }

    /// The bytes from a texel to the next on an axis.
    pub fn pitch(&self, image: MipLevel, axis: usize) -> Value {
        let (b, bytes) = (self.b, self.b.value(self.format.bytes()));
        image.size[..axis].iter().fold(bytes, |pitch, &size| b.imul(size, pitch))
    }

    /// The byte offset of a texel inside an image.
    pub fn offset(&self, image: MipLevel, [x, y, z]: [Value; 3]) -> Value {
        let (b, bytes) = (self.b, self.format.bytes());
        let mut offset = b.iadd(b.imul(x, bytes), image.start);
        if self.axes() > 1 {
            // A product of 16-bit numbers is the cheaper kind.
            let dot = |by| b.binary(Binary::DotHalves, y, by);
            let row = if self.key.has_short_rows {
                dot(self.pitch(image, 1))
            } else {
                b.imul(dot(image.size[0]), bytes)
            };
            offset = b.iadd(offset, row);
        }
        if self.axes() > 2 || self.is_multisampled() {
            offset = b.iadd(offset, b.imul(z, self.pitch(image, 2)));
        }
        offset
    }

    pub fn load(&self, coordinates: &[Value; 4], level_or_sample: Value) -> [Value; 4] {
        let (b, zero) = (self.b, self.b.value(0));
        let (mut inside, mut at) = (b.value(true), [zero; 3]);
        let mut check = |index, count| inside = b.and(inside, b.ult(index, count));
        let mut level = zero;
        if self.is_multisampled() {
            check(level_or_sample, self.word(ViewWord::Samples, 0));
            at[2] = level_or_sample;
        } else if self.dimension != Dimension::Buffer {
            check(level_or_sample, self.word(ViewWord::Levels, 0));
            level = if self.key.has_mips { level_or_sample } else { zero };
        }
        let [mut image, _] = self.images(level);
        if self.dimension == Dimension::Buffer {
            image.size[0] = self.word(ViewWord::Size, 0);
        }
        for axis in 0..self.axes() {
            at[axis] = coordinates[axis];
            check(at[axis], image.size[axis]);
        }
        if self.dimension.is_array() {
            let slice = coordinates[self.axes()];
            check(slice, self.word(ViewWord::Slices, 0));
            image.start = b.iadd(image.start, self.slice_offset(slice));
        }
        let words = texel::load(b, self.format, self.slot, self.offset(image, at));
        // Outside, channels that the format lacks keep their defaults.
        texel::unpack(b, self.format, &words.map(|word| b.and(word, inside)))
    }

    pub fn size(&self, level: Value) -> [Value; 4] {
        let (b, mut size) = (self.b, [self.b.value(0); 4]);
        if self.dimension == Dimension::Buffer {
            size[0] = self.word(ViewWord::Size, 0);
            return size;
        }
        let level = if self.is_multisampled() { b.value(0) } else { level };
        size[..self.axes()].copy_from_slice(&self.level_size(level)[..self.axes()]);
        if self.dimension.is_array() {
            size[self.axes()] = self.layers();
        }
        let levels = self.word(ViewWord::Levels, 0);
        size = size.map(|extent| b.and(extent, b.ult(level, levels)));
        size[3] = if self.is_multisampled() { self.word(ViewWord::Samples, 0) } else { levels };
        size
    }

    /// The array's length, a cube counting once.
    pub fn layers(&self) -> Value {
        let slices = self.word(ViewWord::Slices, 0);
        if self.dimension.is_cube() { self.b.udiv_rem(slices, 6).0 } else { slices }
    }
}

impl SampledTexture<'_> {
    pub fn word(&self, word: SamplerWord, index: usize) -> Value {
        self.b.word(STATE_WORDS, self.words + 4 * (word as usize + index) as u32)
    }
}
