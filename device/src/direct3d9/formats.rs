//! Direct3D 9's texture formats, as the rasterizer's.

use crate::argument::member;
use crate::error::{Result, errors, refuse};
use farpixel_proto::Format9;
use farpixel_raster::{Format, Numeric};

/// The stored format, and the HLSL that turns one of its texels `t` into Direct3D 9's colour.
/// There, missing channels read as 1.
pub(super) fn texture_format(field: &'static str, number: i32) -> Result<(Format, &'static str)> {
    use {Format::*, Format9 as F};
    const PLAIN: &str = "t";
    const OPAQUE: &str = "float4(t.rgb, 1)";
    const ONE: &str = "float4(t.r, 1, 1, 1)";
    const TWO: &str = "float4(t.rg, 1, 1)";
    const LUMINANCE: &str = "float4(t.rrr, 1)";
    Ok(match member(field, number)? {
        F::A8r8g8b8 => (B8G8R8A8_UNORM, PLAIN),
        F::X8r8g8b8 => (B8G8R8X8_UNORM, OPAQUE),
        F::R5g6b5 => (B5G6R5_UNORM, OPAQUE),
        F::X1r5g5b5 => (B5G5R5A1_UNORM, OPAQUE),
        F::A1r5g5b5 => (B5G5R5A1_UNORM, PLAIN),
        F::A8 => (A8_UNORM, PLAIN),
        F::A2b10g10r10 => (R10G10B10A2_UNORM, PLAIN),
        F::A8b8g8r8 => (R8G8B8A8_UNORM, PLAIN),
        F::X8b8g8r8 => (R8G8B8A8_UNORM, OPAQUE),
        F::G16r16 => (R16G16_UNORM, TWO),
        F::A16b16g16r16 => (R16G16B16A16_UNORM, PLAIN),
        F::L8 => (R8_UNORM, LUMINANCE),
        F::L16 => (R16_UNORM, LUMINANCE),
        F::A8l8 => (R8G8_UNORM, "t.rrrg"),
        F::R16f => (R16_FLOAT, ONE),
        F::G16r16f => (R16G16_FLOAT, TWO),
        F::A16b16g16r16f => (R16G16B16A16_FLOAT, PLAIN),
        F::R32f => (R32_FLOAT, ONE),
        F::G32r32f => (R32G32_FLOAT, TWO),
        F::A32b32g32r32f => (R32G32B32A32_FLOAT, PLAIN),
        F::Dxt1 => (BC1_UNORM, PLAIN),
        F::Dxt2 | F::Dxt3 => (BC2_UNORM, PLAIN),
        F::Dxt4 | F::Dxt5 => (BC3_UNORM, PLAIN),
        F::D16 => (D16_UNORM, PLAIN),
        F::D24s8 | F::D24x8 => (D24_UNORM_S8_UINT, PLAIN),
        F::D32fLockable => (D32_FLOAT, PLAIN),
        other => refuse!(FormatError9::NotTextureFormat { field, format: other }),
    })
}

/// Whether colours can be drawn into it as they are. The formats that need a swizzle to be read
/// would need its inverse.
pub(super) fn can_render(format: Format9) -> bool {
    use Format9::*;
    let stored = texture_format("", format.into());
    !matches!(format, X1r5g5b5 | X8b8g8r8 | L8 | L16 | A8l8)
        && stored.is_ok_and(|(stored, _)| crate::rules::formats::can_render(stored))
}

/// The format's sRGB twin if `srgb` and it has one; else itself.
pub(super) fn gamma(format: Format, srgb: bool) -> Format {
    let twin = |other: &Format| {
        other.info().family == format.info().family && other.info().numeric == Numeric::Srgb
    };
    Format::ALL.iter().copied().filter(|_| srgb).find(twin).unwrap_or(format)
}

/// A `D3DCOLOR` as red, green, blue and alpha.
pub(super) fn unpack(color: u32) -> [f32; 4] {
    [16, 8, 0, 24].map(|shift| f32::from((color >> shift) as u8) / 255.0)
}

pub(super) fn pack(color: [f32; 4]) -> u32 {
    let [r, g, b, a] = color.map(|channel| (channel * 255.0 + 0.5) as u8);
    u32::from_be_bytes([a, r, g, b])
}

errors! {
    /// Why a Direct3D 9 format has no texels.
    enum FormatError9 {
        NotTextureFormat { field: &'static str, format: Format9 } => EInvalidarg:
            "{field}" is "{format}" but "that is not a texture format";
    }
}
