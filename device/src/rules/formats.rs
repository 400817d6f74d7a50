//! What each format can do. The other rules and CheckFormatSupport both ask here, so they agree.

use super::limits::Capabilities;
use crate::error::{FieldPath, Result, ensure, errors, refuse};
use farpixel_proto::{FeatureLevel, FormatSupport, Hresult, Limits};
use farpixel_raster::{Format, Numeric};

/// The format with this number, if the device has it.
pub(crate) fn known(limits: &Limits, field: impl Into<FieldPath>, number: i32) -> Result<Format> {
    use Format::*;
    let field = field.into();
    let Some(format) = Format::from_dxgi(number as u32) else {
        refuse!(FormatError::Unknown { field, number });
    };
    let level = match format.info().family {
        BC4_TYPELESS | BC5_TYPELESS => FeatureLevel::FeatureLevel100,
        BC6H_TYPELESS | BC7_TYPELESS => FeatureLevel::FeatureLevel110,
        _ => FeatureLevel::FeatureLevel91,
    };
    ensure!(limits.reaches(level), FormatError::AboveLevel { field, format, level });
    Ok(format)
}

pub(crate) fn is_typeless(format: Format) -> bool {
    format.info().numeric == Numeric::Typeless
}

/// Whether its family packs depth with stencil.
pub(crate) fn is_depth_stencil_family(format: Format) -> bool {
    matches!(format.info().family, Format::R24G8_TYPELESS | Format::R32G8X24_TYPELESS)
}

/// Whether a texture of this format can have a render-target view.
pub(crate) fn can_render(format: Format) -> bool {
    let packed = format.is_block_compressed() || format == Format::R9G9B9E5_SHAREDEXP;
    !packed && !format.is_depth() && !is_depth_stencil_family(format)
}

/// Whether a texture of this format can have a depth-stencil view.
pub(crate) fn can_hold_depth(format: Format) -> bool {
    use Format::*;
    format.is_depth()
        || matches!(format, R16_TYPELESS | R32_TYPELESS | R24G8_TYPELESS | R32G8X24_TYPELESS)
}

/// Whether it can be an element of a vertex or of a typed buffer.
pub(crate) fn is_element(format: Format) -> bool {
    let plain = !matches!(format.info().numeric, Numeric::Typeless | Numeric::Srgb);
    plain && can_render(format) && format != Format::A8_UNORM
}

/// Whether its texels can be averaged: blended, resolved, or reduced to mips.
pub(crate) fn can_average(format: Format) -> bool {
    can_render(format) && !is_typeless(format) && !format.is_integer()
}

pub(crate) fn has_samples(format: Format, count: u32) -> bool {
    count == 1 || matches!(count, 2 | 4 | 8) && (can_render(format) || can_hold_depth(format))
}

/// CheckFormatSupport.
pub(crate) fn support(limits: &Limits, number: i32) -> Result<u32> {
    use FormatSupport::*;
    let format = known(limits, "format", number).map_err(|e| e.with_hresult(Hresult::EFail))?;
    let typed = !is_typeless(format);
    let readable = typed && !format.is_depth();
    let filterable = readable && !format.is_integer();
    let comparable = matches!(
        format,
        Format::R32_FLOAT
            | Format::R16_UNORM
            | Format::R24_UNORM_X8_TYPELESS
            | Format::R32_FLOAT_X8X24_TYPELESS
    );
    let index = format == Format::R16_UINT
        || format == Format::R32_UINT && limits.reaches(FeatureLevel::FeatureLevel92);
    let has_family = is_typeless(format.info().family);
    let abilities = [
        (Buffer, is_element(format) && !limits.is_level_9()),
        (IaVertexBuffer, is_element(format)),
        (IaIndexBuffer, index),
        (Texture1d, !format.is_block_compressed() && !limits.is_level_9()),
        (Texture2d, true),
        (Texture3d, !format.is_depth() && !is_depth_stencil_family(format)),
        (Texturecube, true),
        (ShaderLoad, readable),
        (ShaderSample, filterable),
        (ShaderSampleComparison, comparable),
        (Mip, true),
        (MipAutogen, can_average(format)),
        (RenderTarget, typed && can_render(format)),
        (Blendable, can_average(format)),
        (DepthStencil, format.is_depth()),
        (CpuLockable, true),
        (MultisampleResolve, can_average(format)),
        (CastWithinBitLayout, has_family),
        (MultisampleRendertarget, typed && has_samples(format, 4)),
        (MultisampleLoad, readable && has_samples(format.info().family, 4) && !limits.is_level_9()),
        (ShaderGather, filterable),
        (ShaderGatherComparison, comparable),
    ];
    Ok(abilities.into_iter().filter(|ability| ability.1).map(|ability| ability.0 as u32).sum())
}

/// CheckMultisampleQualityLevels.
pub(crate) fn quality_levels(number: i32, count: u32) -> Result<u32> {
    /// DXGI_FORMAT_B4G4R4A4_UNORM, the last that runtime 11.1 defines.
    const LAST_DEFINED: i32 = 115;
    ensure!((0..=LAST_DEFINED).contains(&number), FormatError::Undefined { number });
    if !(1..=32).contains(&count) {
        refuse!(FormatError::SampleCount { count });
    }
    let format = Format::from_dxgi(number as u32);
    Ok(u32::from(count == 1 || format.is_some_and(|format| has_samples(format, count))))
}

errors! {
    /// Why a format cannot be used, or asked about.
    enum FormatError {
        Unknown { field: FieldPath, number: i32 } => EInvalidarg["T1"]:
            "{field}" is "{number}" but "that is not a DXGI_FORMAT that farpixel has";
        AboveLevel { field: FieldPath, format: Format, level: FeatureLevel } => EInvalidarg["T1"]:
            "{field}" is "{format}" but "it needs feature level {level}";
        Undefined { number: i32 } => EInvalidarg["T19"]:
            "format" is "{number}" but "that is not a DXGI_FORMAT";
        SampleCount { count: u32 } => EFail["T19"]:
            "sample_count" is "{count}" but "it must be from 1 to 32";
    }
}
