//! Turns state descriptions into the rasterizer's state.

use crate::argument::member;
use crate::error::{FieldPath, Result, ensure, errors, refuse};
use farpixel_proto::{self as pb, Limits};
use farpixel_raster::*;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RasterizerState {
    pub rasterizer: Rasterizer,
    pub scissor: bool,
}

/// The entry of `table` that Direct3D numbers `number`, counting from 1. Direct3D 9 and 11 number
/// comparisons, stencil operations, blend operations and address modes alike.
fn numbered<T: Copy>(field: impl Into<FieldPath>, number: i32, unset: T, table: &[T]) -> Result<T> {
    match (number as usize).checked_sub(1).map(|index| table.get(index)) {
        None => Ok(unset),
        Some(Some(entry)) => Ok(*entry),
        Some(None) => refuse!(CreateStateError::OutsideTable {
            field: field.into(),
            number,
            last: table.len()
        }),
    }
}

pub(crate) fn comparison(
    field: &'static str,
    number: i32,
    unset: Comparison,
) -> Result<Comparison> {
    use Comparison::*;
    numbered(
        field,
        number,
        unset,
        &[Never, Less, Equal, LessEqual, Greater, NotEqual, GreaterEqual, Always],
    )
}

pub(crate) fn address(field: &'static str, number: i32) -> Result<Address> {
    use Address::*;
    numbered(field, number, Clamp, &[Wrap, Mirror, Clamp, Border, MirrorOnce])
}

pub(crate) fn stencil_op(field: &'static str, number: i32) -> Result<StencilOp> {
    use StencilOp::*;
    numbered(
        field,
        number,
        Keep,
        &[Keep, Zero, Replace, IncrementSaturate, DecrementSaturate, Invert, Increment, Decrement],
    )
}

pub(crate) fn blend_op(field: impl Into<FieldPath>, number: i32) -> Result<BlendOp> {
    use BlendOp::*;
    numbered(field, number, Add, &[Add, Subtract, ReverseSubtract, Min, Max])
}

pub(crate) fn blend_factor(
    field: impl Into<FieldPath> + Copy,
    number: i32,
    unset: BlendFactor,
) -> Result<BlendFactor> {
    use BlendFactor::*;
    member::<pb::Blend>(field, number)?;
    let table = [
        Zero,
        One,
        SrcColor,
        InvSrcColor,
        SrcAlpha,
        InvSrcAlpha,
        DestAlpha,
        InvDestAlpha,
        DestColor,
        InvDestColor,
        SrcAlphaSaturate,
        Zero,
        Zero,
        Constant,
        InvConstant,
        Src1Color,
        InvSrc1Color,
        Src1Alpha,
        InvSrc1Alpha,
    ];
    numbered(field, number, unset, &table)
}

fn number(field: &'static str, value: f32) -> Result<f32> {
    ensure!(!value.is_nan(), CreateStateError::NotANumber { field, value });
    Ok(value)
}

pub(crate) fn sampler(limits: &Limits, desc: pb::SamplerDesc) -> Result<Sampler> {
    let default = Sampler::default();
    let bits = member::<pb::Filter>(
        "desc.filter",
        desc.filter.unwrap_or(pb::Filter::MinMagMipLinear.into()),
    )? as u32;
    let filter = |bit: u32| if bits & bit != 0 { Filter::Linear } else { Filter::Point };
    let anisotropy = if bits & 0x40 != 0 { desc.max_anisotropy.max(1) } else { 1 };
    let most = limits.max_anisotropy;
    ensure!(anisotropy <= most, CreateStateError::Anisotropy { anisotropy, most });
    let bias = desc.mip_lod_bias;
    ensure!((-16.0..=15.99).contains(&bias), CreateStateError::LodBias { bias });
    Ok(Sampler {
        min_filter: filter(0x10),
        mag_filter: filter(0x4),
        mip_filter: filter(0x1),
        max_anisotropy: anisotropy as u8,
        address: [
            address("desc.address_u", desc.address_u)?,
            address("desc.address_v", desc.address_v)?,
            address("desc.address_w", desc.address_w)?,
        ],
        mip_lod_bias: bias,
        comparison: comparison("desc.comparison_func", desc.comparison_func, default.comparison)?,
        border_color: desc.border_color.map_or(default.border_color, Into::into),
        min_lod: number("desc.min_lod", desc.min_lod.unwrap_or(default.min_lod))?,
        max_lod: number("desc.max_lod", desc.max_lod.unwrap_or(default.max_lod))?,
    })
}

pub(crate) fn rasterizer(desc: pb::RasterizerDesc) -> Result<RasterizerState> {
    let rasterizer = Rasterizer {
        wireframe: member::<pb::FillMode>("desc.fill_mode", desc.fill_mode)?
            == pb::FillMode::Wireframe,
        cull: numbered(
            "desc.cull_mode",
            desc.cull_mode,
            Cull::Back,
            &[Cull::None, Cull::Front, Cull::Back],
        )?,
        front_counter_clockwise: desc.front_counter_clockwise,
        depth_bias: desc.depth_bias,
        depth_bias_clamp: number("desc.depth_bias_clamp", desc.depth_bias_clamp)?,
        slope_scaled_depth_bias: number(
            "desc.slope_scaled_depth_bias",
            desc.slope_scaled_depth_bias,
        )?,
        depth_clip: desc.depth_clip_enable.unwrap_or(true),
        multisample: desc.multisample_enable,
        antialiased_lines: desc.antialiased_line_enable,
        ..Rasterizer::default()
    };
    Ok(RasterizerState { rasterizer, scissor: desc.scissor_enable })
}

/// The stencil reference is left 0, for the draw to fill in.
pub(crate) fn depth_stencil(desc: pb::DepthStencilDesc) -> Result<DepthStencil> {
    let face = |field, face: Option<pb::StencilOpDesc>| -> Result<StencilFace> {
        let face = face.unwrap_or_default();
        Ok(StencilFace {
            fail: stencil_op(field, face.stencil_fail_op)?,
            depth_fail: stencil_op(field, face.stencil_depth_fail_op)?,
            pass: stencil_op(field, face.stencil_pass_op)?,
            comparison: comparison(field, face.stencil_func, Comparison::Always)?,
        })
    };
    let mask = |field, mask: Option<u32>| -> Result<u8> {
        let mask = mask.unwrap_or(0xFF);
        ensure!(mask <= 0xFF, CreateStateError::StencilMask { field, mask });
        Ok(mask as u8)
    };
    let stencil = Stencil {
        reference: 0,
        read_mask: mask("desc.stencil_read_mask", desc.stencil_read_mask)?,
        write_mask: mask("desc.stencil_write_mask", desc.stencil_write_mask)?,
        front: face("desc.front_face", desc.front_face)?,
        back: face("desc.back_face", desc.back_face)?,
    };
    let test = comparison("desc.depth_func", desc.depth_func, Comparison::Less)?;
    let enabled = desc.depth_enable.unwrap_or(true);
    Ok(DepthStencil {
        depth_comparison: if enabled { test } else { Comparison::Always },
        depth_write: enabled && desc.depth_write.unwrap_or(true),
        stencil: desc.stencil_enable.then_some(stencil),
    })
}

pub(crate) fn blend(desc: &pb::BlendDesc) -> Result<Blend> {
    let count = desc.render_target.len();
    ensure!(count <= MAX_TARGETS, CreateStateError::TooManyTargets { count });
    let mut blend = Blend { alpha_to_coverage: desc.alpha_to_coverage_enable, ..Blend::default() };
    for (slot, target) in blend.targets.iter_mut().enumerate() {
        let index = if desc.independent_blend_enable { slot } else { 0 };
        if let Some(desc) = desc.render_target.get(index) {
            *target = target_blend(index, desc)?;
        }
    }
    Ok(blend)
}

fn target_blend(index: usize, desc: &pb::RenderTargetBlendDesc) -> Result<TargetBlend> {
    use BlendFactor::*;
    let field = |name| FieldPath::of_element("desc.render_target", index, name);
    let mask = desc.render_target_write_mask.unwrap_or(0xF);
    ensure!(mask <= 0xF, CreateStateError::WriteMask { index, mask });
    if !desc.blend_enable {
        return Ok(TargetBlend { equations: None, write_mask: mask as u8 });
    }
    let factor = |name: &'static str, number, unset| -> Result<BlendFactor> {
        let factor = blend_factor(field(name), number, unset)?;
        let color = matches!(
            factor,
            SrcColor | InvSrcColor | DestColor | InvDestColor | Src1Color | InvSrc1Color
        );
        ensure!(
            !color || !name.ends_with("alpha"),
            CreateStateError::ColorFactorForAlpha { index, name, factor }
        );
        let dual = matches!(factor, Src1Color | InvSrc1Color | Src1Alpha | InvSrc1Alpha);
        ensure!(!dual || index == 0, CreateStateError::SecondSource { index, name, factor });
        Ok(factor)
    };
    let color = BlendEquation {
        source: factor("src_blend", desc.src_blend, One)?,
        destination: factor("dest_blend", desc.dest_blend, Zero)?,
        op: blend_op(field("blend_op"), desc.blend_op)?,
    };
    let alpha = BlendEquation {
        source: factor("src_blend_alpha", desc.src_blend_alpha, One)?,
        destination: factor("dest_blend_alpha", desc.dest_blend_alpha, Zero)?,
        op: blend_op(field("blend_op_alpha"), desc.blend_op_alpha)?,
    };
    Ok(TargetBlend { equations: Some([color, alpha]), write_mask: mask as u8 })
}

pub(crate) fn viewport(field: &'static str, given: &pb::Viewport) -> Result<Viewport> {
    let pb::Viewport { top_left_x: left, top_left_y: top, width, height, min_depth, .. } = *given;
    let max_depth = given.max_depth.unwrap_or(1.0);
    let fits = |start: f32, size: f32| start >= -32768.0 && size >= 0.0 && start + size <= 32767.0;
    ensure!(
        fits(left, width) && fits(top, height),
        ViewportError::Edges { field, width, height, left, top }
    );
    let ordered = 0.0 <= min_depth && min_depth <= max_depth && max_depth <= 1.0;
    ensure!(ordered, ViewportError::Depths { field, min_depth, max_depth });
    Ok(Viewport { left, top, width, height, min_depth, max_depth })
}

pub(crate) fn rect(pb::Rect { left, top, right, bottom }: pb::Rect) -> Rect {
    Rect { left, top, right, bottom }
}

errors! {
    /// Why the description of a sampler, rasterizer, depth-stencil or blend state is refused.
    enum CreateStateError {
        OutsideTable { field: FieldPath, number: i32, last: usize } => EInvalidarg:
            "{field}" is "{number}" but "it must be from 1 to {last}";
        NotANumber { field: &'static str, value: f32 } => EInvalidarg:
            "{field}" is "{value}" but "it must be a number";
        Anisotropy { anisotropy: u32, most: u32 } => EInvalidarg:
            "desc.max_anisotropy" is "{anisotropy}" but "the device allows at most {most}";
        LodBias { bias: f32 } => EInvalidarg:
            "desc.mip_lod_bias" is "{bias}" but "it must be from -16 to 15.99";
        StencilMask { field: &'static str, mask: u32 } => EInvalidarg:
            "{field}" is "{mask:#x}" but "stencil has 8 bits";
        TooManyTargets { count: usize } => EInvalidarg:
            "desc.render_target" is "{count} long" but "there are {MAX_TARGETS} targets";
        WriteMask { index: usize, mask: u32 } => EInvalidarg:
            "desc.render_target[{index}].render_target_write_mask" is "{mask:#x}"
            but "there are four channels";
        ColorFactorForAlpha { index: usize, name: &'static str, factor: BlendFactor } =>
            EInvalidarg:
            "desc.render_target[{index}].{name}" is "{factor:?}"
            but "an alpha factor cannot be a colour";
        SecondSource { index: usize, name: &'static str, factor: BlendFactor } => EInvalidarg:
            "desc.render_target[{index}].{name}" is "{factor:?}"
            but "only the first target has a second source";
    }

    /// Why a viewport is refused.
    enum ViewportError {
        Edges { field: &'static str, width: f32, height: f32, left: f32, top: f32 } => EInvalidarg:
            "{field}" is "{width}x{height} at ({left}, {top})"
            but "a viewport's edges lie in order from -32768 to 32767";
        Depths { field: &'static str, min_depth: f32, max_depth: f32 } => EInvalidarg:
            "{field}" is "{min_depth} to {max_depth} deep" but "depths lie in order from 0 to 1";
    }
}
