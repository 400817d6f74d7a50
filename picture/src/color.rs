//! Colours: the sRGB transfer function, and their bytes and hexadecimal names.

use std::sync::LazyLock;

use glam::Vec3;

/// From an sRGB value to light, both from 0 to 1.
#[inline]
pub fn to_linear(encoded: f32) -> f32 {
    if encoded <= 0.04045 { encoded / 12.92 } else { libm::powf((encoded + 0.055) / 1.055, 2.4) }
}

/// From light to an sRGB value, both from 0 to 1.
#[inline]
pub fn to_encoded(linear: f32) -> f32 {
    if linear <= 0.003_130_8 {
        linear * 12.92
    } else {
        1.055 * libm::powf(linear, 1.0 / 2.4) - 0.055
    }
}

/// From sRGB bytes to light.
#[inline]
pub fn bytes_to_linear(rgb: [u8; 3]) -> Vec3 {
    static TABLE: LazyLock<[f32; 256]> =
        LazyLock::new(|| std::array::from_fn(|byte| to_linear(byte as f32 / 255.0)));
    Vec3::from(rgb.map(|byte| TABLE[usize::from(byte)]))
}

/// Rounds 0..1 to a byte. NaN becomes 0.
#[inline]
pub fn to_byte(value: f32) -> u8 {
    (value * 255.0 + 0.5) as u8
}

/// Parses `#RGB`, `#RRGGBB` or `#RRGGBBAA`, with or without the `#`.
pub fn parse_hex(text: &str) -> Option<[u8; 4]> {
    let digits = text.strip_prefix('#').unwrap_or(text).chars();
    let digits: Vec<u8> = digits.map(|c| c.to_digit(16).map(|d| d as u8)).collect::<Option<_>>()?;
    let pair = |at: usize| digits[at] << 4 | digits[at + 1];
    match digits[..] {
        [red, green, blue] => Some([17 * red, 17 * green, 17 * blue, 255]),
        [_, _, _, _, _, _] => Some([pair(0), pair(2), pair(4), 255]),
        [_, _, _, _, _, _, _, _] => Some([pair(0), pair(2), pair(4), pair(6)]),
        _ => None,
    }
}
