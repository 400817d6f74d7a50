//! Converts between a format's bits and a shader's four components.

use crate::{Channel, Format, Numeric};
use farpixel_lanes::ir::{Binary, Builder, Unary, Value};

/// A texel's bits, 32 at a time. Words past its size are zero; bits past it are garbage.
pub(crate) type Words = [Value; 4];

/// `(decoded - 1) / (c - 1)` above the linear segment, within 0.013 of an sRGB step.
const SRGB_DECODE: [f32; 5] =
    [0.999_079_17, 0.966_472_86, 0.445_639_67, -0.215_932_13, 0.082_939_43];
/// The encoded value, in steps, by the square root of the linear one; within 0.04 of a step.
const SRGB_ENCODE: [f32; 7] =
    [-10.769_14, 401.693_88, -484.364_87, 994.096_44, -1_275.796_9, 871.755_74, -241.653_15];

/// How many 32-bit words hold a texel.
pub(crate) fn word_count(format: Format) -> usize {
    format.bytes().div_ceil(4) as usize
}

fn largest(bits: u8) -> u32 {
    u32::MAX >> (32 - bits)
}

pub(crate) fn load(b: &Builder, format: Format, slot: u32, offset: Value) -> Words {
    let (count, mut words) = (word_count(format), [b.value(0); 4]);
    for first in (0..count).step_by(2) {
        let offset = b.iadd(offset, first as u32 * 4);
        if first + 1 < count {
            [words[first], words[first + 1]] = b.load_pair(slot, offset);
        } else {
            words[first] = b.load(slot, offset);
        }
    }
    words
}

/// An integer divided by `divisor`, correctly rounded, with no division.
pub(crate) fn fraction(b: &Builder, integer: Value, divisor: u32) -> Value {
    let exact = 1.0 / f64::from(divisor);
    let high = if divisor > 0xFFFF { 1.0 / (f64::from(divisor) + 1.0) } else { exact } as f32;
    // With 24 bits, powers of two would tie unless the second term is a little large.
    let low = (exact - f64::from(high)) as f32;
    let (x, low) = (b.int_to_float(integer), if divisor > 0xFFFF { low.next_up() } else { low });
    b.mad(x, high, b.mul(x, low))
}

/// As [`fraction`] of a byte, a step sooner: for all 256, three times it over 765 rounds right.
fn byte_fraction(b: &Builder, words: &Words, channel: Channel) -> Value {
    let (word, shift) = (words[usize::from(channel.shift / 32)], channel.shift % 32);
    let thrice = b.int_to_float(b.binary(Binary::DotBytes, word, 3u32 << shift));
    // A sum with zero, so that no later sum fuses with this product.
    b.mad(thrice, 1.0 / 765.0 / (1 << (shift & 16)) as f32, 0.0)
}

fn unsigned_field(b: &Builder, words: &Words, channel: Channel) -> Value {
    let (word, shift) = (words[usize::from(channel.shift / 32)], channel.shift % 32);
    match (shift, channel.bits) {
        (8 | 16, 8) => b.unary(Unary::Bytes([shift / 8, 4, 4, 4]), word),
        _ if shift + channel.bits == 32 => b.shr(word, u32::from(shift)),
        _ => b.and(b.shr(word, u32::from(shift)), largest(channel.bits)),
    }
}

fn signed_field(b: &Builder, words: &Words, channel: Channel) -> Value {
    let (word, spare) = (words[usize::from(channel.shift / 32)], 32 - u32::from(channel.bits));
    b.sar(b.shl(word, spare - u32::from(channel.shift % 32)), spare)
}

fn decode_srgb(b: &Builder, code: Value) -> Value {
    let code = b.int_to_float(code);
    let c = b.mul(code, 1.0 / 255.0);
    let curve = b.mad(b.binary(Binary::Sub, c, 1.0), b.polynomial(c, &SRGB_DECODE), 1.0);
    b.select(b.lt(code, 10.5), b.mul(code, 1.0 / (255.0 * 12.92)), curve)
}

fn encode_srgb(b: &Builder, linear: Value) -> Value {
    let curve = b.polynomial(b.sqrt(linear), &SRGB_ENCODE);
    b.unary(
        Unary::RoundToInt,
        b.select(b.le(linear, 0.003_130_8), b.mul(linear, 255.0 * 12.92), curve),
    )
}

/// What a format's missing channels read as.
pub(crate) fn defaults(b: &Builder, format: Format) -> [Value; 4] {
    let one = if format.is_integer() { 1 } else { 1f32.to_bits() };
    [0, 0, 0, one].map(|bits| b.value(bits))
}

pub(crate) fn unpack(b: &Builder, format: Format, words: &Words) -> [Value; 4] {
    let (info, mut color) = (format.info(), defaults(b, format));
    for (index, &channel) in
        info.channels.iter().enumerate().filter(|(_, channel)| channel.bits > 0)
    {
        let (code, bits) = (unsigned_field(b, words, channel), channel.bits);
        color[index] = match info.numeric {
            Numeric::Typeless | Numeric::Uint => code,
            Numeric::Sint => signed_field(b, words, channel),
            Numeric::Srgb if index < 3 => b.assume_unit(decode_srgb(b, code)),
            Numeric::Unorm | Numeric::Srgb if bits == 8 => {
                b.assume_unit(byte_fraction(b, words, channel))
            }
            Numeric::Unorm | Numeric::Srgb => b.assume_unit(fraction(b, code, largest(bits))),
            Numeric::Snorm => {
                b.max(fraction(b, signed_field(b, words, channel), largest(bits - 1)), -1.0)
            }
            Numeric::Float if bits == 32 => code,
            Numeric::Float if bits == 16 => b.half_to_float(code),
            Numeric::Float => b.small_float_to_float(code, u32::from(bits.max(6)) - 5),
            Numeric::SharedExponent => {
                let scale = b.shl(b.iadd(b.shr(words[0], 27), 127 - 15 - 9), 23);
                b.mul(b.int_to_float(code), scale)
            }
        };
    }
    color
}

fn zero_nan(b: &Builder, x: Value) -> Value {
    b.select(b.is_nan(x), 0.0, x)
}

/// Clamps a component to what a normalized format can hold; NaN gives 0.
pub(crate) fn clamp_to_range(b: &Builder, format: Format, x: Value) -> Value {
    match format.info().numeric {
        Numeric::Unorm | Numeric::Srgb => b.saturate(x),
        Numeric::Snorm => b.clamp(zero_nan(b, x), -1.0, 1.0),
        _ => x,
    }
}

fn encode(b: &Builder, format: Format, index: usize, x: Value) -> Value {
    let (numeric, bits) = (format.info().numeric, format.info().channels[index].bits);
    let x = clamp_to_range(b, format, x);
    match numeric {
        Numeric::Typeless | Numeric::Uint | Numeric::SharedExponent => b.umin(x, largest(bits)),
        Numeric::Sint if bits == 32 => x,
        Numeric::Sint => {
            b.and(b.imax(b.imin(x, largest(bits - 1)), !largest(bits - 1)), largest(bits))
        }
        Numeric::Srgb if index < 3 => encode_srgb(b, x),
        Numeric::Unorm | Numeric::Srgb => {
            b.unary(Unary::TruncToInt, b.mad(x, largest(bits) as f32, 0.5))
        }
        Numeric::Snorm => {
            let half = b.select(b.lt(x, 0.0), -0.5, 0.5);
            b.and(
                b.unary(Unary::TruncToInt, b.mad(x, largest(bits - 1) as f32, half)),
                largest(bits),
            )
        }
        Numeric::Float if bits == 32 => x,
        Numeric::Float if bits == 16 => b.float_to_half(x),
        Numeric::Float => {
            let magnitude = b.abs(b.select(b.lt(x, 0.0), 0.0, x));
            b.float_to_small_float(magnitude, u32::from(bits.max(6)) - 5)
        }
    }
}

fn pack_shared_exponent(b: &Builder, color: [Value; 4]) -> Value {
    let rgb = [0, 1, 2].map(|index| b.clamp(color[index], 0.0, 65408.0));
    let brightest = rgb.iter().fold(b.value(1.0 / 65536.0), |most, &x| b.max(most, x));
    // Adding half a step first carries into the exponent where rounding would.
    let exponent = b.isub(b.shr(b.iadd(brightest, 0x4000), 23), 127 - 16);
    let scale = b.shl(b.isub(127 + 24, exponent), 23);
    (0..).zip(rgb).fold(b.shl(exponent, 27), |word, (index, x): (u32, _)| {
        b.or(word, b.shl(b.unary(Unary::TruncToInt, b.mad(x, scale, 0.5)), 9 * index))
    })
}

pub(crate) fn pack(b: &Builder, format: Format, color: [Value; 4]) -> Words {
    let mut words = [b.value(0); 4];
    if format.info().numeric == Numeric::SharedExponent {
        words[0] = pack_shared_exponent(b, color);
        return words;
    }
    for (index, channel) in
        format.info().channels.iter().enumerate().filter(|(_, channel)| channel.bits > 0)
    {
        let word = &mut words[usize::from(channel.shift / 32)];
        *word = b.or(
            *word,
            b.shl(encode(b, format, index, color[index]), u32::from(channel.shift % 32)),
        );
    }
    words
}

/// The bits of each word that belong to the channels in `channels`, red being 1.
pub(crate) fn bits_of_channels(format: Format, channels: u8) -> [u32; 4] {
    let mut words = [0; 4];
    for (index, channel) in format.info().channels.iter().enumerate() {
        if channel.bits > 0 && channels >> index & 1 == 1 {
            words[usize::from(channel.shift / 32)] |= largest(channel.bits) << (channel.shift % 32);
        }
    }
    words
}

/// The texel that a clear writes.
pub(crate) fn clear_words(format: Format, color: [f32; 4]) -> [u32; 4] {
    let b = Builder::new();
    let color = color.map(|x| match format.info().numeric {
        Numeric::Uint => b.value(x as u32),
        Numeric::Sint => b.value(x as i32),
        _ => b.value(x),
    });
    pack(&b, format, color).map(|word| b.as_constant(word).unwrap_or(0))
}
