//! Finds the texels under a coordinate, and loads them.
//!
//! Positions have 8 bits below the texel, as on graphics hardware.

use super::texture::{MipLevel, SampledTexture};
use crate::Address;
use crate::codegen::texel::{self, Words};
use farpixel_lanes::ir::{Binary, Unary, Value};

/// Where a filter looks in any level.
#[derive(Clone, Copy)]
pub(super) struct SamplePoint {
    /// From 0 to 1 across the image, on each axis.
    pub coordinates: [Value; 3],
    /// The byte offset of the array slice; for a cube, of its first face.
    pub slice: Value,
    pub face: Option<Value>,
    /// The mask of lanes that take the nearest texel alone.
    pub nearest: Value,
}

/// The two texels of a filter on one axis.
#[derive(Clone, Copy)]
pub(super) struct Taps {
    pub index: [Value; 2],
    /// Its lowest byte is the second one's weight, out of 256.
    pub weight: Value,
    /// The masks of texels that the border colour replaces.
    pub outside: [Value; 2],
    /// The mask of lanes where the second has weight but does not follow the first.
    apart: Value,
    /// Whether the second follows the first in every lane where it has weight.
    are_adjacent: bool,
}

/// The texels of a filter, x varying fastest.
pub(super) struct TexelFootprint {
    pub taps: Vec<Taps>,
    pub texels: Vec<Words>,
}

impl SampledTexture<'_> {
    /// A coordinate with its texel offset added.
    fn shifted(&self, place: &SamplePoint, axis: usize, size: Value) -> Value {
        let (b, offset) = (self.b, self.lookup.offsets[axis]);
        if place.face.is_some() || b.as_constant(offset) == Some(0) {
            return place.coordinates[axis];
        }
        b.add(place.coordinates[axis], b.div(b.int_to_float(offset), b.int_to_float(size)))
    }

    /// `u * size - 0.5` in 256ths; in `nearest` lanes, `floor(u * size)`.
    fn position(&self, u: Value, size: Value, nearest: Value) -> Value {
        let b = self.b;
        let between = b.unary(Unary::RoundToInt, b.mad(u, b.int_to_float(b.shl(size, 8)), -128.0));
        let whole = b.unary(Unary::TruncToInt, b.floor(b.mul(u, b.int_to_float(size))));
        b.select(nearest, b.shl(whole, 8), between)
    }

    /// As [`Self::position`], from the first texel to the last. NaN gives the first.
    fn clamped_position(&self, u: Value, size: Value, nearest: Value) -> Value {
        let (b, last) = (self.b, self.b.shl(self.b.isub(size, 1), 8));
        if b.as_constant(nearest) == Some(0) {
            let unrounded = b.mad(u, b.int_to_float(b.shl(size, 8)), -128.0);
            return b.unary(Unary::RoundToInt, b.clamp(unrounded, 0.0, b.int_to_float(last)));
        }
        // NaN and what is far below zero become the lowest integer.
        b.imin(b.imax(self.position(b.binary(Binary::Min, 2.0, u), size, nearest), 0), last)
    }

    /// With `exact`, a texel is right even where it has no weight, as gathering needs.
    fn taps(&self, place: &SamplePoint, axis: usize, size: Value, exact: bool) -> Taps {
        let (b, never) = (self.b, self.b.value(false));
        let (u, last) = (self.shifted(place, axis, size), b.isub(size, 1));
        let mode = if place.face.is_some() { Address::Border } else { self.sampler.address[axis] };
        // Mirroring a coordinate would put the edge between two texels on the wrong side.
        let is_mirrored = matches!(mode, Address::Mirror | Address::MirrorOnce);
        let exact = exact || is_mirrored && b.as_constant(place.nearest) != Some(0);
        let position = |u| self.position(u, size, place.nearest);
        let clamped = |index| b.imin(b.imax(index, 0), last);
        let split = |t| (b.sar(t, 8), t);
        let (index, outside) = ([never; 2], [never; 2]);
        let mut taps = Taps { index, weight: never, outside, apart: never, are_adjacent: false };
        let (first, weight) = split(match mode {
            Address::Wrap if self.texture.key.power_of_two => position(u),
            Address::Wrap => position(b.clamp(b.frac(u), 0.0, 1.0 - f32::EPSILON / 2.0)),
            Address::Border => position(b.clamp(u, -2.0, 3.0)),
            _ if exact && mode == Address::Mirror => {
                position(b.mul(b.max(b.frac(b.mul(u, 0.5)), 0.0), 2.0))
            }
            _ if exact => position(b.clamp(u, -2.0, 3.0)),
            _ => {
                let folded = match mode {
                    Address::Mirror => b.abs(b.mad(b.round(b.mul(u, 0.5)), -2.0, u)),
                    Address::MirrorOnce => b.abs(u),
                    _ => u,
                };
                // Past the last texel lies one of no weight, and a load stays in its memory.
                let (first, weight) = split(self.clamped_position(folded, size, place.nearest));
                return Taps {
                    index: [first, b.iadd(first, 1)],
                    weight,
                    are_adjacent: true,
                    ..taps
                };
            }
        });
        let both = [first, b.iadd(first, 1)];
        taps.index = both.map(|index| match mode {
            Address::Wrap if self.texture.key.power_of_two => b.and(index, last),
            // Only -1 and `size` lie outside.
            Address::Wrap if index == first => b.umin(index, last),
            Address::Wrap => b.and(index, b.ilt(index, size)),
            Address::Clamp | Address::Border => clamped(index),
            Address::MirrorOnce => clamped(b.xor(index, b.sar(index, 31))),
            Address::Mirror => {
                let index = b.xor(index, b.sar(index, 31));
                clamped(b.imin(index, b.isub(b.iadd(size, last), index)))
            }
        });
        if mode == Address::Border {
            taps.outside = both.map(|index| b.ine(index, clamped(index)));
        }
        taps.apart = if mode == Address::Wrap {
            b.ieq(taps.index[0], last)
        } else {
            b.ine(taps.index[1], b.iadd(taps.index[0], 1))
        };
        Taps { weight, ..taps }
    }

    /// Loads the 2, 4 or 8 texels around a place; one if every lane takes the nearest.
    pub(super) fn footprint(
        &self,
        place: &SamplePoint,
        mut image: MipLevel,
        exact: bool,
    ) -> TexelFootprint {
        let (b, texture) = (self.b, self.texture);
        let is_line =
            texture.key.is_one_row && !exact && place.face.is_none() && !self.has_border();
        let taps: Vec<Taps> = (0..if is_line { 1 } else { texture.axes() })
            .map(|axis| self.taps(place, axis, image.size[axis], exact))
            .collect();
        image.start = b.iadd(image.start, place.slice);
        let face = place.face.map_or(b.value(0), |face| texture.slice_offset(face));
        let offset = |corner: usize| {
            // An adjacent texel is one addition away, with no product.
            let (mut at, mut beyond) = ([b.value(0); 3], b.value(0));
            for (axis, taps) in taps.iter().enumerate() {
                let side = corner >> axis & 1;
                at[axis] = taps.index[if taps.are_adjacent { 0 } else { side }];
                if taps.are_adjacent && side == 1 {
                    beyond = b.iadd(beyond, texture.pitch(image, axis));
                }
            }
            b.iadd(
                texture.offset(MipLevel { start: b.iadd(image.start, face), ..image }, at),
                beyond,
            )
        };
        let load = |offset| texel::load(b, texture.format, texture.slot, offset);
        if b.as_constant(place.nearest) == Some(u32::MAX) {
            return TexelFootprint { texels: vec![load(offset(0))], taps };
        }
        let (corners, bytes) = (1 << taps.len(), texture.format.bytes());
        let mut texels = Vec::new();
        for left in (0..corners).step_by(2) {
            texels.extend(match bytes {
                4 => b
                    .load_pair(texture.slot, offset(left))
                    .map(|word| [word, b.value(0), b.value(0), b.value(0)]),
                1 | 2 => {
                    let both = load(offset(left));
                    [both, both.map(|word| b.shr(word, 8 * bytes))]
                }
                _ => [load(offset(left)), load(offset(left + 1))],
            });
        }
        // One load took two neighbours; mend the few lanes where they are not the ones wanted.
        let vars: Vec<_> = texels.iter().map(|words| words.map(|word| b.var(word))).collect();
        let replace = |corner: usize, offset| {
            vars[corner].iter().zip(load(offset)).for_each(|(&var, word)| b.set(var, word))
        };
        if let Some(face) = place.face {
            let on_edge = taps
                .iter()
                .flat_map(|taps| taps.outside)
                .fold(b.value(false), |any, outside| b.or(any, outside));
            b.when(on_edge, || {
                (0..corners).for_each(|corner| {
                    replace(corner, self.across_edge(&taps, corner, face, image))
                })
            });
        } else if bytes <= 4 {
            b.when(taps[0].apart, || {
                (1..corners).step_by(2).for_each(|right| replace(right, offset(right)))
            });
        }
        TexelFootprint {
            taps,
            texels: vars.iter().map(|words| words.map(|var| b.get(var))).collect(),
        }
    }
}
