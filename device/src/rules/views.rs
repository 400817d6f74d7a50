//! The rules for creating views: V1 to V5.

use super::formats;
use super::limits::Capabilities;
use crate::argument::member;
use crate::error::{Result, ensure, errors, refuse};
use crate::resource::{Resource, ResourceKind};
use crate::unsupported::Unsupported;
use crate::view::{ShaderView, Shown, TargetImage, TargetView};
use farpixel_proto::{
    DepthStencilViewDesc, FeatureLevel, Limits, RenderTargetViewDesc, ShaderResourceViewDesc,
    ViewDimension, bind, misc,
};
use farpixel_raster::Format;
use farpixel_shader::Dimension;
use std::ops::Range;
use std::sync::Arc;

const FORMAT: &str = "desc.format";
const DIMENSION: &str = "desc.view_dimension";
const MAX_TYPED_ELEMENTS: u32 = 1 << 27;

fn needs_bind(resource: &Resource, flag: u32, name: &'static str) -> Result {
    ensure!(
        resource.binds(flag),
        CreateViewError::MissingBindFlag { bind: resource.bind, needed: name }
    );
    Ok(())
}

/// V4: `count` of `total` things from `first`, where no count or all ones means the rest.
fn part(field: &'static str, first: u32, count: Option<u32>, total: u32) -> Result<Range<u32>> {
    let count = count.filter(|&count| count != u32::MAX).unwrap_or(total.saturating_sub(first));
    let inside = count > 0 && first.checked_add(count).is_some_and(|end| end <= total);
    ensure!(inside, CreateViewError::OutsideResource { field, count, first, total });
    Ok(first..first + count)
}

/// V2 and V3.
fn texture_format(limits: &Limits, resource: &Resource, number: i32) -> Result<Format> {
    let own = resource.layout.format;
    if number == 0 {
        ensure!(!formats::is_typeless(own), CreateViewError::TypelessWithoutFormat { own });
        return Ok(own);
    }
    let format = formats::known(limits, FORMAT, number)?;
    if formats::is_typeless(own) {
        let member = format.info().family == own && !formats::is_typeless(format);
        ensure!(member, CreateViewError::OtherFamily { format, own });
    } else {
        ensure!(format == own, CreateViewError::OtherFormat { format, own });
    }
    Ok(format)
}

/// V1: the view's dimension, which must fit the texture.
fn texture_dimension(resource: &Resource, number: i32, cubes: bool) -> Result<Dimension> {
    use {Dimension as D, ResourceKind as K, ViewDimension as V};
    let given: ViewDimension = member(DIMENSION, number)?;
    let (slices, single) = (resource.layout.slices, resource.layout.samples == 1);
    let cube = cubes && resource.misc & misc::TEXTURECUBE != 0;
    let either = |plain, array| if slices == 1 { plain } else { array };
    Ok(match (resource.kind, given) {
        (K::Texture1D, V::Unspecified) => either(D::Texture1D, D::Texture1DArray),
        (K::Texture2D, V::Unspecified) if cube && slices == 6 => D::TextureCube,
        (K::Texture2D, V::Unspecified) if cube => D::TextureCubeArray,
        (K::Texture2D, V::Unspecified) if single => either(D::Texture2D, D::Texture2DArray),
        (K::Texture2D, V::Unspecified) => either(D::Texture2DMs, D::Texture2DMsArray),
        (K::Texture1D, V::Texture1d) => D::Texture1D,
        (K::Texture1D, V::Texture1darray) => D::Texture1DArray,
        (K::Texture2D, V::Texture2d) if single => D::Texture2D,
        (K::Texture2D, V::Texture2darray) if single => D::Texture2DArray,
        (K::Texture2D, V::Texture2dms) => D::Texture2DMs,
        (K::Texture2D, V::Texture2dmsarray) => D::Texture2DMsArray,
        (K::Texture2D, V::Texturecube) if cube => D::TextureCube,
        (K::Texture2D, V::Texturecubearray) if cube => D::TextureCubeArray,
        (K::Texture3D, V::Unspecified | V::Texture3d) => D::Texture3D,
        (kind, _) => refuse!(CreateViewError::TextureDimension {
            given,
            kind,
            samples: resource.layout.samples,
            misc: resource.misc
        }),
    })
}

fn is_multisampled(dimension: Dimension) -> bool {
    matches!(dimension, Dimension::Texture2DMs | Dimension::Texture2DMsArray)
}

pub(crate) fn shader_resource(
    limits: &Limits,
    resource: Arc<Resource>,
    desc: Option<ShaderResourceViewDesc>,
) -> Result<ShaderView> {
    needs_bind(&resource, bind::SHADER_RESOURCE, "SHADER_RESOURCE")?;
    let shown = if resource.kind == ResourceKind::Buffer {
        ensure!(desc.is_some() || resource.stride != 0, CreateViewError::BufferWithoutDesc);
        buffer_elements(limits, &resource, desc.unwrap_or_default())?
    } else {
        texture_levels(limits, &resource, desc.unwrap_or_default())?
    };
    Ok(ShaderView { resource, shown })
}

fn texture_levels(
    limits: &Limits,
    resource: &Resource,
    desc: ShaderResourceViewDesc,
) -> Result<Shown> {
    let dimension = texture_dimension(resource, desc.view_dimension, true)?;
    let format = texture_format(limits, resource, desc.format)?;
    ensure!(!format.is_depth(), CreateViewError::DepthFormat { format });
    let levels = match is_multisampled(dimension) {
        true => 0..1,
        false => part(
            "desc.mip_levels",
            desc.most_detailed_mip,
            desc.mip_levels,
            resource.layout.levels,
        )?,
    };
    let (first, total) = (desc.first_array_slice, resource.layout.slices);
    let slices = match dimension {
        Dimension::TextureCube => 0..6,
        Dimension::TextureCubeArray => {
            ensure!(limits.reaches(FeatureLevel::FeatureLevel101), CreateViewError::CubeArray);
            let cubes = part("desc.num_cubes", 0, desc.num_cubes, total.saturating_sub(first) / 6)?;
            first..first + 6 * cubes.end
        }
        _ if dimension.is_array() => part("desc.array_size", first, desc.array_size, total)?,
        _ => 0..1,
    };
    Ok(Shown::Texture { format, dimension, levels, slices })
}

fn buffer_elements(
    limits: &Limits,
    resource: &Resource,
    desc: ShaderResourceViewDesc,
) -> Result<Shown> {
    use ViewDimension::*;
    let dimension: ViewDimension = member(DIMENSION, desc.view_dimension)?;
    ensure!(
        matches!(dimension, Unspecified | Buffer | Bufferex),
        CreateViewError::BufferDimension { dimension }
    );
    let (format, size) = if desc.raw && dimension != Buffer {
        ensure!(resource.misc & misc::BUFFER_ALLOW_RAW_VIEWS != 0, CreateViewError::RawNotAllowed);
        ensure!(
            desc.format == Format::R32_TYPELESS as i32,
            CreateViewError::RawFormat { format: desc.format }
        );
        (None, 4)
    } else if resource.stride != 0 {
        ensure!(desc.format == 0, CreateViewError::StructuredFormat { format: desc.format });
        (None, resource.stride)
    } else {
        ensure!(desc.format != 0, CreateViewError::BufferWithoutFormat);
        let format = formats::known(limits, FORMAT, desc.format)?;
        ensure!(formats::is_element(format), CreateViewError::NotElementFormat { format });
        (Some(format), format.bytes())
    };
    let field = "desc.num_elements";
    let elements =
        part(field, desc.first_element, desc.num_elements, resource.layout.size[0] / size)?;
    let (count, raw) = (elements.end - elements.start, format.is_none() && resource.stride == 0);
    ensure!(raw || count <= MAX_TYPED_ELEMENTS, CreateViewError::TooManyElements { count });
    Ok(Shown::Buffer { format, bytes: elements.start * size..elements.end * size })
}

pub(crate) fn render_target(
    limits: &Limits,
    resource: Arc<Resource>,
    desc: RenderTargetViewDesc,
) -> Result<TargetView> {
    needs_bind(&resource, bind::RENDER_TARGET, "RENDER_TARGET")?;
    if resource.kind == ResourceKind::Buffer {
        refuse!(Unsupported::BufferTargets);
    }
    let view = target(limits, resource, desc)?;
    let format = view.image.format;
    ensure!(formats::can_render(format), CreateViewError::NotTargetFormat { format });
    Ok(view)
}

pub(crate) fn depth_stencil(
    limits: &Limits,
    resource: Arc<Resource>,
    desc: DepthStencilViewDesc,
) -> Result<TargetView> {
    needs_bind(&resource, bind::DEPTH_STENCIL, "DEPTH_STENCIL")?;
    let DepthStencilViewDesc {
        format,
        view_dimension,
        mip_slice,
        first_array_slice,
        array_size,
        read_only_depth,
        read_only_stencil,
    } = desc;
    let view = target(
        limits,
        resource,
        RenderTargetViewDesc { format, view_dimension, mip_slice, first_array_slice, array_size },
    )?;
    let format = view.image.format;
    ensure!(format.is_depth(), CreateViewError::NotDepthFormat { format });
    Ok(TargetView { read_only_depth, read_only_stencil, ..view })
}

fn target(
    limits: &Limits,
    resource: Arc<Resource>,
    desc: RenderTargetViewDesc,
) -> Result<TargetView> {
    let dimension = texture_dimension(&resource, desc.view_dimension, false)?;
    let format = texture_format(limits, &resource, desc.format)?;
    let level = if is_multisampled(dimension) { 0 } else { desc.mip_slice };
    part("desc.mip_slice", level, Some(1), resource.layout.levels)?;
    let slices = |total| part("desc.array_size", desc.first_array_slice, desc.array_size, total);
    let slices = match dimension {
        Dimension::Texture3D => slices(resource.layout.level_size(level)[2])?,
        _ if dimension.is_array() => slices(resource.layout.slices)?,
        _ => 0..1,
    };
    let image = TargetImage { resource, format, level, slice: slices.start };
    Ok(TargetView {
        image,
        slices: slices.end - slices.start,
        read_only_depth: false,
        read_only_stencil: false,
    })
}

errors! {
    /// Why a view of a resource is refused.
    enum CreateViewError {
        MissingBindFlag { bind: u32, needed: &'static str } => EInvalidarg["V1"]:
            "resource" is "one with bind flags {bind:#x}" but "this view needs {needed}";
        OutsideResource { field: &'static str, count: u32, first: u32, total: u32 } =>
            EInvalidarg["V4"]:
            "{field}" is "{count} from {first}"
            but "a view shows at least one of the resource's {total}, and no other";
        TypelessWithoutFormat { own: Format } => EInvalidarg["V3"]:
            "desc.format" is "UNKNOWN" but "a {own} texture needs a typed format of its family";
        OtherFamily { format: Format, own: Format } => EInvalidarg["V2"]:
            "desc.format" is "{format}" but "a {own} texture needs a typed format of its family";
        OtherFormat { format: Format, own: Format } => EInvalidarg["V2"]:
            "desc.format" is "{format}" but "a {own} texture is viewed only in its own format";
        TextureDimension { given: ViewDimension, kind: ResourceKind, samples: u32, misc: u32 } =>
            EInvalidarg["V1"]:
            "desc.view_dimension" is "{given}"
            but "that does not fit this {kind:?} with {samples} sample(s) and misc flags {misc:#x}";
        BufferWithoutDesc => EInvalidarg["V5"]:
            "desc" is "unset" but "only a structured buffer can go without one";
        DepthFormat { format: Format } => EInvalidarg["V2"]:
            "desc.format" is "{format}" but "shaders read depth through an R format of its family";
        CubeArray => EInvalidarg["V1"]:
            "desc.view_dimension" is "TEXTURECUBEARRAY" but "that needs feature level 10_1";
        BufferDimension { dimension: ViewDimension } => EInvalidarg["V1"]:
            "desc.view_dimension" is "{dimension}" but "the resource is a buffer";
        RawNotAllowed => EInvalidarg["V5"]:
            "desc.raw" is "true" but "the buffer lacks BUFFER_ALLOW_RAW_VIEWS";
        RawFormat { format: i32 } => EInvalidarg["V5"]:
            "desc.format" is "{format}" but "a raw view needs R32_TYPELESS";
        StructuredFormat { format: i32 } => EInvalidarg["V5"]:
            "desc.format" is "{format}" but "a structured buffer's view needs UNKNOWN";
        BufferWithoutFormat => EInvalidarg["V5"]:
            "desc.format" is "UNKNOWN" but "only a structured buffer's view has no format";
        NotElementFormat { format: Format } => EInvalidarg["V2"]:
            "desc.format" is "{format}" but "a buffer cannot be read as that";
        TooManyElements { count: u32 } => EInvalidarg["V5"]:
            "desc.num_elements" is "{count}" but "a view holds at most {MAX_TYPED_ELEMENTS}";
        NotTargetFormat { format: Format } => EInvalidarg["V2"]:
            "desc.format" is "{format}" but "that is not a render-target format";
        NotDepthFormat { format: Format } => EInvalidarg["V2"]:
            "desc.format" is "{format}" but "a depth-stencil view needs a D format";
    }
}
