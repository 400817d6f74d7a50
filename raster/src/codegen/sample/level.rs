//! Chooses the mip levels of a sample, and its taps if it is anisotropic.

use super::address::SamplePoint;
use super::cube::Face;
use super::texture::SampledTexture;
use crate::Filter;
use crate::codegen::resources::{SamplerWord, ViewWord};
use farpixel_lanes::ir::{Level, Unary, Value};

type SpatialVector = [Value; 3];

/// The line along which an anisotropic filter takes its taps.
struct Stretch {
    taps: Value,
    along: SpatialVector,
}

impl SampledTexture<'_> {
    /// The coordinates without the array index.
    pub(super) fn spatial(&self) -> SpatialVector {
        let axes = self.texture.dimension.axes();
        [0, 1, 2]
            .map(|axis| if axis < axes { self.lookup.coordinates[axis] } else { self.b.value(0) })
    }

    pub(super) fn place(&self, coordinates: SpatialVector, nearest: Value) -> SamplePoint {
        let (b, texture) = (self.b, self.texture);
        let mut place = SamplePoint { coordinates, slice: b.value(0), face: None, nearest };
        if texture.dimension.is_array() {
            let last = b.int_to_float(b.isub(texture.layers(), 1));
            let layer = b.clamp(self.lookup.coordinates[texture.dimension.axes()], 0.0, last);
            let faces = if texture.dimension.is_cube() { 6 } else { 1 };
            place.slice = texture.slice_offset(b.imul(b.unary(Unary::RoundToInt, layer), faces));
        }
        if texture.dimension.is_cube() {
            let face = Face::of(b, coordinates);
            let [right, down, out] = face.project(b, coordinates);
            let scale = b.div(0.5, out);
            place.coordinates = [right, down, b.value(0)].map(|x| b.saturate(b.mad(x, scale, 0.5)));
            place.face = Some(face.index(b));
        }
        place
    }

    fn implicit_gradients(&self) -> [SpatialVector; 2] {
        [self.spatial().map(|u| self.b.ddx(u, false)), self.spatial().map(|u| self.b.ddy(u, false))]
    }

    /// A derivative of the coordinates, in texels of the top level.
    fn in_texels(&self, mut gradient: SpatialVector) -> Vec<Value> {
        let (b, texture) = (self.b, self.texture);
        if texture.dimension.is_cube() {
            let face = Face::of(b, self.spatial());
            let (at, step) = (face.project(b, self.spatial()), face.project(b, gradient));
            let scale = b.div(0.5, at[2]);
            let slope = |axis: usize| b.mul(b.mul(at[axis], scale), -2.0);
            gradient = [0, 1, 2].map(|axis| b.mul(b.mad(slope(axis), step[2], step[axis]), scale));
        }
        (0..texture.axes())
            .map(|axis| b.mul(gradient[axis], b.int_to_float(texture.word(ViewWord::Size, axis))))
            .collect()
    }

    /// The level that the derivatives ask for, before any bias.
    fn measure(&self, gradients: [SpatialVector; 2]) -> (Value, Option<Stretch>) {
        let b = self.b;
        let [x, y] = gradients.map(|gradient| self.in_texels(gradient));
        let (x_squared, y_squared) = (b.max(b.dot(&x, &x), f32::MIN_POSITIVE), b.dot(&y, &y));
        let long_squared = b.max(y_squared, x_squared);
        let level = |squared| b.mul(b.log2_unchecked(squared), 0.5);
        if !self.sampler.anisotropic || x.len() != 2 || self.texture.format.is_integer() {
            return (level(long_squared), None);
        }
        let area = b.abs(b.sub(b.mul(x[0], y[1]), b.mul(x[1], y[0])));
        let ratio =
            b.clamp(b.div(long_squared, area), 1.0, self.word(SamplerWord::MaxAnisotropy, 0));
        // Taps closer than a texel add nothing.
        let ratio = b.min(ratio, b.max(b.sqrt(long_squared), 1.0));
        let along_x = b.ge(x_squared, y_squared);
        let along = [0, 1, 2].map(|axis| b.select(along_x, gradients[0][axis], gradients[1][axis]));
        let stretch = Stretch { taps: b.ceil(b.sub(ratio, 1.0 / 256.0)), along };
        (level(b.div(long_squared, b.mul(ratio, ratio))), Some(stretch))
    }

    fn limited(&self, level: Value) -> Value {
        let b = self.b;
        let [low, high] = [SamplerWord::MinLod, SamplerWord::MaxLod]
            .map(|word| b.clamp(self.word(word, 0), -64.0, 64.0));
        b.max(b.min(level, high), low)
    }

    fn last_level(&self) -> Value {
        self.b.int_to_float(self.b.isub(self.texture.word(ViewWord::Levels, 0), 1))
    }

    pub(super) fn level_of_detail(&self) -> [Value; 4] {
        let b = self.b;
        let level =
            b.add(self.measure(self.implicit_gradients()).0, self.word(SamplerWord::Bias, 0));
        let clamped = b.clamp(self.limited(level), 0.0, self.last_level());
        let used = if self.sampler.mip_filter == Filter::Point {
            b.floor(b.add(clamped, 0.5))
        } else {
            clamped
        };
        [used, level, b.value(0), b.value(0)]
    }

    pub(super) fn sample(&self, level: &Level, min_level: Option<Value>) -> [Value; 4] {
        let (b, bias) = (self.b, self.word(SamplerWord::Bias, 0));
        let (level, stretch) = match *level {
            Level::Explicit(level) => (level, None),
            Level::Gradients(x, y) => self.measure([x, y]),
            Level::Implicit(extra) => {
                let (level, stretch) = self.measure(self.implicit_gradients());
                (b.add(level, extra), stretch)
            }
        };
        let level = self.limited(b.add(level, bias));
        let level = min_level.map_or(level, |least| b.max(least, level));
        let is_point = |filter| filter == Filter::Point || self.texture.format.is_integer();
        let nearest = b.select(
            b.le(level, 0.0),
            is_point(self.sampler.mag_filter),
            is_point(self.sampler.min_filter),
        );
        let Some(Stretch { taps, along }) = stretch else {
            return self.sample_levels(&self.place(self.spatial(), nearest), level);
        };
        let (sum, done, share) = ([0.0; 4].map(|zero| b.var(zero)), b.var(0.0), b.rcp(taps));
        b.begin_loop();
        let step = b.mad(b.add(b.get(done), 0.5), share, -0.5);
        let moved = [0, 1, 2].map(|axis| b.mad(along[axis], step, self.spatial()[axis]));
        let color = self.sample_levels(&self.place(moved, nearest), level);
        sum.iter().zip(color).for_each(|(&sum, channel)| b.set(sum, b.add(b.get(sum), channel)));
        b.set(done, b.add(b.get(done), 1.0));
        b.end_loop(b.lt(b.get(done), taps));
        sum.map(|sum| b.div(b.get(sum), taps))
    }

    fn sample_levels(&self, place: &SamplePoint, level: Value) -> [Value; 4] {
        let (b, texture) = (self.b, self.texture);
        if !texture.key.has_mips {
            return self.finish(place, &self.filter(place, texture.images(b.value(0))[0]));
        }
        let level = b.clamp(level, 0.0, self.last_level());
        if self.sampler.mip_filter == Filter::Point || texture.format.is_integer() {
            let [image, _] = texture.images(b.unary(Unary::TruncToInt, b.add(level, 0.5)));
            return self.finish(place, &self.filter(place, image));
        }
        let level = b.unary(Unary::RoundToInt, b.mul(level, 256.0));
        let ([fine, coarse], weight) = (texture.images(b.shr(level, 8)), b.and(level, 255));
        let mixed: Vec<_> = self.filter(place, fine).into_iter().map(|part| b.var(part)).collect();
        b.when(b.ilt(0, weight), || {
            for (&var, part) in mixed.iter().zip(self.filter(place, coarse)) {
                b.set(var, self.mix_levels(place, b.get(var), part, weight));
            }
        });
        self.finish(place, &mixed.iter().map(|&var| b.get(var)).collect())
    }
}
