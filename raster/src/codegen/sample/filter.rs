//! Mixes texels. Formats with 8-bit channels are filtered two channels to a lane, in 16-bit
//! integers; the rest in floats.

use super::address::{SamplePoint, TexelFootprint};
use super::texture::{MipLevel, SampledTexture};
use crate::codegen::resources::SamplerWord;
use crate::codegen::texel;
use crate::{Address, Comparison, Numeric};
use farpixel_lanes::ir::{Binary, Builder, Unary, Value};

/// A filtered colour before its last conversion: four floats, or two words of 8.8 halves holding
/// bytes 0 and 2, then 1 and 3.
pub(super) type Mixed = Vec<Value>;

fn compare(b: &Builder, comparison: Comparison, new: Value, stored: Value) -> Value {
    match comparison {
        Comparison::Never => b.value(false),
        Comparison::Less => b.lt(new, stored),
        Comparison::Equal => b.eq(new, stored),
        Comparison::LessEqual => b.le(new, stored),
        Comparison::Greater => b.gt(new, stored),
        Comparison::NotEqual => b.ne(new, stored),
        Comparison::GreaterEqual => b.ge(new, stored),
        Comparison::Always => b.value(true),
    }
}

/// Mixes 8-bit halves into 8.8 ones, exactly. Only the lowest byte of a weight counts.
fn widen_mix(b: &Builder, first: Value, second: Value, weight: Value) -> Value {
    let weight = b.unary(Unary::Bytes([0, 4, 0, 4]), weight);
    let scaled = |halves, by| b.binary(Binary::MulHalves, halves, by);
    b.iadd(scaled(first, b.isub(0x0100_0100, weight)), scaled(second, weight))
}

/// Mixes 8.8 halves. Equal ones stay exact, and no half carries into the other.
fn halves_mix(b: &Builder, first: Value, second: Value, weight: Value) -> Value {
    let weight = b.unary(Unary::Bytes([4, 0, 4, 0]), weight);
    let share = |halves| b.binary(Binary::MulHighHalves, halves, weight);
    b.iadd(b.isub(first, share(first)), share(second))
}

/// Halves a list by mixing its two halves, for each weight from the last axis to the first.
fn reduce(
    mut values: Vec<Value>,
    weights: &[Value],
    mut mix: impl FnMut(Value, Value, Value) -> Value,
) -> Value {
    for &weight in weights.iter().rev() {
        let (first, second) = values.split_at(values.len() / 2);
        values =
            first.iter().zip(second).map(|(&first, &second)| mix(first, second, weight)).collect();
    }
    values[0]
}

impl SampledTexture<'_> {
    pub(super) fn has_border(&self) -> bool {
        !self.texture.dimension.is_cube()
            && self.sampler.address[..self.texture.axes()].contains(&Address::Border)
    }

    fn in_integers(&self, place: &SamplePoint) -> bool {
        let info = self.texture.format.info();
        info.numeric == Numeric::Unorm
            && info.channels.iter().all(|channel| channel.bits == 0 || channel.bits == 8)
            && self.lookup.reference.is_none()
            && !self.has_border()
            && self.b.as_constant(place.nearest) != Some(u32::MAX)
    }

    /// One texel as floats, with the border and any comparison applied.
    fn color(&self, footprint: &TexelFootprint, corner: usize) -> [Value; 4] {
        let (b, format) = (self.b, self.texture.format);
        let mut color = texel::unpack(b, format, &footprint.texels[corner]);
        if self.has_border() {
            let masks = footprint
                .taps
                .iter()
                .enumerate()
                .map(|(axis, taps)| taps.outside[corner >> axis & 1]);
            let outside = masks.fold(b.value(false), |any, mask| b.or(any, mask));
            for (index, channel) in color.iter_mut().enumerate() {
                if format.info().channels[index].bits > 0 {
                    let border =
                        texel::clamp_to_range(b, format, self.word(SamplerWord::Border, index));
                    *channel = b.select(outside, border, *channel);
                }
            }
        }
        let Some(reference) = self.lookup.reference else { return color };
        let reference = texel::clamp_to_range(b, format, reference);
        [b.select(compare(b, self.sampler.comparison, reference, color[0]), 1.0, 0.0); 4]
    }

    /// Filters one level.
    pub(super) fn filter(&self, place: &SamplePoint, image: MipLevel) -> Mixed {
        let (b, format) = (self.b, self.texture.format);
        let footprint = self.footprint(place, image, false);
        let weights: Vec<Value> = footprint.taps.iter().map(|taps| taps.weight).collect();
        if self.in_integers(place) {
            return self.filter_bytes(&footprint, &weights);
        }
        let colors: Vec<_> =
            (0..footprint.texels.len()).map(|corner| self.color(&footprint, corner)).collect();
        let weights = if colors.len() == 1 { &[] } else { &weights[..] };
        let is_float = format.info().numeric == Numeric::Float && self.lookup.reference.is_none();
        let mix = |first, second, weight| {
            let mixed = self.float_mix(first, second, weight);
            // A texel with no weight may be anything, an infinity too.
            if is_float { b.select(b.ieq(b.and(weight, 255), 0), first, mixed) } else { mixed }
        };
        (0..4)
            .map(|index| reduce(colors.iter().map(|color| color[index]).collect(), weights, mix))
            .collect()
    }

    fn float_mix(&self, first: Value, second: Value, weight: Value) -> Value {
        let b = self.b;
        if first == second {
            first
        } else {
            b.lerp(first, second, b.mul(b.int_to_float(b.and(weight, 255)), 1.0 / 256.0))
        }
    }

    fn filter_bytes(&self, footprint: &TexelFootprint, weights: &[Value]) -> Mixed {
        let b = self.b;
        let mix_all = |halves: Vec<Value>, weights: &[Value]| {
            // The first round widens.
            let mut widening = halves.len() / 2;
            reduce(halves, weights, |first, second, weight| {
                let mix = if widening > 0 { widen_mix } else { halves_mix };
                widening = widening.saturating_sub(1);
                mix(b, first, second, weight)
            })
        };
        let words = || footprint.texels.iter().map(|words| words[0]);
        if self.texture.format.bytes() == 1 && weights.len() > 1 {
            // With one channel, the halves of a lane hold the left and the right texel.
            let side_by_side = |pair: &[texel::Words]| {
                if pair[1][0] == b.shr(pair[0][0], 8) {
                    b.unary(Unary::Bytes([0, 4, 1, 4]), pair[0][0])
                } else {
                    b.and(b.or(b.and(pair[0][0], 0xFF), b.shl(pair[1][0], 16)), 0x00FF_00FF)
                }
            };
            let sides =
                mix_all(footprint.texels.chunks(2).map(side_by_side).collect(), &weights[1..]);
            return vec![halves_mix(b, sides, b.shr(sides, 16), weights[0]), b.value(0)];
        }
        let even = words().map(|word| b.and(word, 0x00FF_00FF)).collect();
        let odd = words().map(|word| b.unary(Unary::ShrHalves(8), word)).collect();
        vec![mix_all(even, weights), mix_all(odd, weights)]
    }

    /// Mixes two levels; the lowest byte of `weight` is out of 256.
    pub(super) fn mix_levels(
        &self,
        place: &SamplePoint,
        first: Value,
        second: Value,
        weight: Value,
    ) -> Value {
        if self.in_integers(place) {
            halves_mix(self.b, first, second, weight)
        } else {
            self.float_mix(first, second, weight)
        }
    }

    pub(super) fn finish(&self, place: &SamplePoint, mixed: &Mixed) -> [Value; 4] {
        let (b, format) = (self.b, self.texture.format);
        if !self.in_integers(place) {
            return [mixed[0], mixed[1], mixed[2], mixed[3]];
        }
        let mut color = texel::defaults(b, format);
        for (index, channel) in
            format.info().channels.iter().enumerate().filter(|(_, channel)| channel.bits > 0)
        {
            let halves = mixed[usize::from(channel.shift / 8 % 2)];
            let half = if channel.shift < 16 { b.and(halves, 0xFFFF) } else { b.shr(halves, 16) };
            color[index] = b.assume_unit(texel::fraction(b, half, 255 * 256));
        }
        color
    }

    pub(super) fn gather(&self, channel: usize) -> [Value; 4] {
        let b = self.b;
        if self.texture.axes() != 2 {
            return [b.value(0); 4];
        }
        let place = self.place(self.spatial(), b.value(false));
        let footprint = self.footprint(&place, self.texture.images(b.value(0))[0], true);
        [2, 3, 1, 0].map(|corner| self.color(&footprint, corner)[channel])
    }
}
