//! The rules for creating buffers and textures: A1 to A10, B1 to B14 and T1 to T18.

use super::formats;
use super::limits::Capabilities;
use super::resource_errors::{
    AccessError, ContentsError, CreateBufferError, CreateTextureError, TextureBindingError,
};
use crate::argument::member;
use crate::error::{Result, ensure};
use crate::resource::{ResourceKind, ResourceShape};
use farpixel_proto::bind::*;
use farpixel_proto::get_desc_response::Desc;
use farpixel_proto::misc::*;
use farpixel_proto::{
    BufferDesc, FeatureLevel, Limits, SampleDesc, Texture1DDesc, Texture2DDesc, Texture3DDesc,
    Usage, cpu_access,
};
use farpixel_raster::{Format, Numeric, TextureLayout};

const FORMAT: &str = "desc.format";
const AXES: [&str; 3] = ["desc.width", "desc.height", "desc.depth"];

const GEOMETRY: u32 = VERTEX_BUFFER | INDEX_BUFFER | CONSTANT_BUFFER;
const SHARING: u32 = SHARED | SHARED_KEYEDMUTEX;
const STANDARD_PATTERN: u32 = 0xFFFF_FFFF;
const CENTER_PATTERN: u32 = 0xFFFF_FFFE;

/// Starts a shape from the four fields that every description has, and checks A1 to A5 and A10.
macro_rules! shape {
    ($kind:ident, $desc:ident, $layout:expr) => {
        access(ResourceShape {
            kind: ResourceKind::$kind,
            layout: $layout,
            usage: member("desc.usage", $desc.usage)?,
            bind: $desc.bind_flags,
            cpu_access: $desc.cpu_access_flags,
            misc: $desc.misc_flags,
            stride: 0,
            centered: false,
            desc: Desc::Buffer(BufferDesc::default()),
        })?
    };
}

fn access(shape: ResourceShape) -> Result<ResourceShape> {
    let ResourceShape { usage, bind, cpu_access: cpu, misc, .. } = shape;
    ensure!(bind <= 0xFF, AccessError::UnknownBindFlags { bind });
    let only_inputs = bind != 0 && bind & !(GEOMETRY | SHADER_RESOURCE) == 0;
    match usage {
        Usage::Default => {
            let mappable_later = bind != 0 && bind & !(SHADER_RESOURCE | UNORDERED_ACCESS) == 0;
            ensure!(cpu == 0 || !mappable_later, AccessError::MappableDefault { cpu });
            ensure!(cpu == 0, AccessError::DefaultWithCpuAccess { cpu });
        }
        Usage::Immutable => {
            ensure!(only_inputs, AccessError::ImmutableBindings { bind });
            ensure!(cpu == 0, AccessError::ImmutableWithCpuAccess { cpu });
        }
        Usage::Dynamic => {
            ensure!(only_inputs, AccessError::DynamicBindings { bind });
            ensure!(cpu == cpu_access::WRITE, AccessError::DynamicCpuAccess { cpu });
        }
        Usage::Staging => {
            ensure!(bind == 0, AccessError::StagingBindings { bind });
            let known = cpu != 0 && cpu & !(cpu_access::READ | cpu_access::WRITE) == 0;
            ensure!(known, AccessError::StagingCpuAccess { cpu });
        }
    }
    ensure!(misc & SHARING != SHARING, AccessError::SharedTwice { misc });
    let outside = misc & (SHARING | GDI_COMPATIBLE) != 0;
    ensure!(cpu == 0 || !outside, AccessError::SharedWithCpuAccess { misc });
    Ok(shape)
}

/// A6, and T17's part about data.
pub(crate) fn initial_data(shape: &ResourceShape, records: usize) -> Result {
    let count = shape.subresource_count();
    if records == 0 {
        ensure!(shape.usage != Usage::Immutable, ContentsError::ImmutableWithoutData);
        return Ok(());
    }
    ensure!(shape.layout.samples == 1, ContentsError::MultisampledWithData);
    ensure!(records == count as usize, ContentsError::RecordCount { records, count });
    Ok(())
}

fn fits(limits: &Limits, shape: ResourceShape) -> Result<ResourceShape> {
    let (bytes, limit) = (shape.layout.byte_size(), limits.max_resource_bytes);
    ensure!(bytes <= limit, ContentsError::TooLarge { bytes, limit });
    Ok(shape)
}

pub(crate) fn buffer(limits: &Limits, desc: BufferDesc) -> Result<ResourceShape> {
    let BufferDesc { byte_width: width, bind_flags: bind, misc_flags: misc, .. } = desc;
    let layout = TextureLayout {
        format: Format::R8_TYPELESS,
        size: [width, 1, 1],
        levels: 1,
        slices: 1,
        samples: 1,
    };
    let mut shape = shape!(Buffer, desc, layout);
    ensure!(width != 0, CreateBufferError::Empty { width });
    ensure!(!shape.binds(DEPTH_STENCIL), CreateBufferError::DepthStencil { bind });
    if shape.binds(CONSTANT_BUFFER) {
        ensure!(bind == CONSTANT_BUFFER, CreateBufferError::ConstantsNotAlone { bind });
        ensure!(width % 16 == 0, CreateBufferError::UnalignedConstants { width });
        let limit = limits.max_constant_buffer_bytes;
        let within = limits.has_runtime_11_1() || u64::from(width) <= limit;
        ensure!(within, CreateBufferError::TooManyConstants { width, limit });
    }
    let allowed = SHARING | DRAWINDIRECT_ARGS | BUFFER_ALLOW_RAW_VIEWS | BUFFER_STRUCTURED;
    let foreign = misc & !allowed;
    ensure!(foreign == 0, CreateBufferError::ForeignFlags { misc, foreign });
    let viewed = SHADER_RESOURCE | UNORDERED_ACCESS;
    if misc & BUFFER_ALLOW_RAW_VIEWS != 0 {
        ensure!(misc & BUFFER_STRUCTURED == 0, CreateBufferError::RawAndStructured { misc });
        ensure!(shape.binds(viewed), CreateBufferError::RawWithoutViews { bind });
    }
    if misc & BUFFER_STRUCTURED != 0 {
        let stride = desc.structure_byte_stride;
        let regular = (4..=2048).contains(&stride) && stride.is_multiple_of(4);
        ensure!(regular, CreateBufferError::IrregularStride { stride });
        ensure!(width % stride == 0, CreateBufferError::PartialStructure { stride, width });
        ensure!(bind & !viewed == 0, CreateBufferError::StructuredBindings { bind });
        ensure!(!limits.is_level_9(), CreateBufferError::StructuredAtLevel9 { misc });
        shape.stride = stride;
    }
    if limits.is_level_9() && shape.usage != Usage::Staging {
        let lacking = bind & !GEOMETRY;
        ensure!(lacking == 0, CreateBufferError::BindingsAtLevel9 { bind, lacking });
        ensure!(bind.is_power_of_two(), CreateBufferError::BindingCountAtLevel9 { bind });
    }
    shape.desc = Desc::Buffer(BufferDesc { structure_byte_stride: shape.stride, ..desc });
    fits(limits, shape)
}

pub(crate) fn texture_1d(limits: &Limits, desc: Texture1DDesc) -> Result<ResourceShape> {
    ensure!(!limits.is_level_9(), CreateTextureError::OneDimensionAtLevel9);
    let size = [desc.width, 1, 1];
    let layout = layout(
        limits,
        desc.format,
        size,
        limits.max_texture1d_size,
        desc.mip_levels,
        desc.array_size,
    )?;
    let mut shape = shape!(Texture1D, desc, layout);
    let format = layout.format;
    ensure!(!format.is_block_compressed(), CreateTextureError::Compressed1D { format });
    shape.desc = Desc::Texture1d(Texture1DDesc { mip_levels: layout.levels, ..desc });
    texture(limits, shape)
}

pub(crate) fn texture_2d(limits: &Limits, desc: Texture2DDesc) -> Result<ResourceShape> {
    let Texture2DDesc { width, height, array_size: slices, .. } = desc;
    let cube = desc.misc_flags & TEXTURECUBE != 0;
    let largest = if cube { limits.max_texture_cube_size } else { limits.max_texture2d_size };
    let layout = layout(limits, desc.format, [width, height, 1], largest, desc.mip_levels, slices)?;
    let mut shape = shape!(Texture2D, desc, layout);
    if cube {
        ensure!(slices >= 6, CreateTextureError::TooFewFaces { slices });
        let arrays = limits.reaches(FeatureLevel::FeatureLevel101);
        ensure!(slices == 6 || arrays, CreateTextureError::CubeArray { slices });
        ensure!(width == height, CreateTextureError::OblongCube { height, width });
    }
    let samples = desc.sample_desc.unwrap_or(SampleDesc { count: 1, quality: 0 });
    multisample(limits, &mut shape, samples)?;
    if desc.misc_flags & GDI_COMPATIBLE != 0 {
        let bgra = layout.format.info().family == Format::B8G8R8A8_TYPELESS;
        ensure!(
            bgra && shape.binds(RENDER_TARGET),
            CreateTextureError::GdiTarget { misc: shape.misc }
        );
    }
    shape.desc = Desc::Texture2d(Texture2DDesc {
        mip_levels: layout.levels,
        sample_desc: Some(samples),
        ..desc
    });
    texture(limits, shape)
}

pub(crate) fn texture_3d(limits: &Limits, desc: Texture3DDesc) -> Result<ResourceShape> {
    let size = [desc.width, desc.height, desc.depth];
    let layout = layout(limits, desc.format, size, limits.max_texture3d_size, desc.mip_levels, 1)?;
    let mut shape = shape!(Texture3D, desc, layout);
    ensure!(!shape.binds(DEPTH_STENCIL), CreateTextureError::DepthStencil3D { bind: shape.bind });
    let depth = layout.format.is_depth() || formats::is_depth_stencil_family(layout.format);
    ensure!(!depth, CreateTextureError::DepthFormat3D { format: layout.format });
    shape.desc = Desc::Texture3d(Texture3DDesc { mip_levels: layout.levels, ..desc });
    texture(limits, shape)
}

/// T1 to T3.
fn layout(
    limits: &Limits,
    format: i32,
    size: [u32; 3],
    largest: u32,
    levels: u32,
    slices: u32,
) -> Result<TextureLayout> {
    let level = limits.feature_level();
    for (field, extent) in AXES.into_iter().zip(size) {
        ensure!(
            (1..=largest).contains(&extent),
            CreateTextureError::Size { field, extent, level, largest }
        );
    }
    let full = size.into_iter().max().unwrap_or(1).ilog2() + 1;
    ensure!(levels <= full, CreateTextureError::TooManyLevels { levels, full });
    let format = formats::known(limits, FORMAT, format)?;
    Ok(TextureLayout {
        format,
        size,
        levels: if levels == 0 { full } else { levels },
        slices,
        samples: 1,
    })
}

/// T16 to T18.
fn multisample(
    limits: &Limits,
    shape: &mut ResourceShape,
    SampleDesc { count, quality }: SampleDesc,
) -> Result {
    let TextureLayout { format, levels, .. } = shape.layout;
    let (has_count, has_many) =
        (formats::has_samples(format, count), formats::has_samples(format, 2));
    ensure!(has_count || has_many, CreateTextureError::SingleSampleFormat { count, format });
    ensure!(has_count, CreateTextureError::SampleCount { count, format });
    let pattern = count > 1 && matches!(quality, STANDARD_PATTERN | CENTER_PATTERN);
    ensure!(quality == 0 || pattern, CreateTextureError::SampleQuality { quality });
    if count > 1 {
        ensure!(levels == 1, CreateTextureError::MultisampledLevels { levels });
        ensure!(
            shape.usage == Usage::Default,
            CreateTextureError::MultisampledUsage { usage: shape.usage }
        );
        let plain = shape.misc & TEXTURECUBE == 0 && !shape.binds(UNORDERED_ACCESS);
        ensure!(plain, CreateTextureError::MultisampledCubeOrUnordered { count });
        let readable = !limits.is_level_9() || !shape.binds(SHADER_RESOURCE);
        ensure!(readable, CreateTextureError::MultisampledInputAtLevel9 { count });
    }
    (shape.layout.samples, shape.centered) = (count, quality == CENTER_PATTERN);
    Ok(())
}

/// The rules that all three kinds of texture share.
fn texture(limits: &Limits, shape: ResourceShape) -> Result<ResourceShape> {
    let ResourceShape {
        bind,
        misc,
        layout: TextureLayout { format, size, levels, slices, .. },
        ..
    } = shape;
    let only_2d =
        if shape.kind == ResourceKind::Texture2D { TEXTURECUBE | GDI_COMPATIBLE } else { 0 };
    let foreign = misc & !(GENERATE_MIPS | SHARING | RESOURCE_CLAMP | only_2d);
    ensure!(foreign == 0, CreateTextureError::ForeignFlags { misc, foreign });
    let cube = misc & TEXTURECUBE != 0;
    let most = limits.max_array_size.max(if cube { 6 } else { 1 });
    ensure!(
        (1..=most).contains(&slices),
        CreateTextureError::ArraySize { slices, level: limits.feature_level(), most }
    );
    texture_bindings(limits, &shape)?;
    let both = shape.binds(SHADER_RESOURCE) && shape.binds(RENDER_TARGET);
    ensure!(misc & GENERATE_MIPS == 0 || both, CreateTextureError::GenerateMipsBindings { bind });
    if shape.usage == Usage::Dynamic {
        ensure!(levels == 1, CreateTextureError::DynamicLevels { levels });
        ensure!(slices == 1, CreateTextureError::DynamicSlices { slices });
    }
    for (field, extent) in AXES.into_iter().zip(size).take(2) {
        ensure!(
            extent % shape.unit() == 0,
            CreateTextureError::PartialBlock { field, extent, format }
        );
    }
    if limits.is_level_9() {
        let needs_powers = levels > 1 || cube || shape.kind == ResourceKind::Texture3D;
        for (field, extent) in AXES.into_iter().zip(size) {
            ensure!(
                extent.is_power_of_two() || !needs_powers,
                CreateTextureError::NotPowerOfTwoAtLevel9 { field, extent }
            );
        }
        ensure!(bind != 0 || shape.usage == Usage::Staging, CreateTextureError::UnboundAtLevel9);
        ensure!(
            levels == 1 || !shape.binds(DEPTH_STENCIL),
            CreateTextureError::DepthLevelsAtLevel9 { levels }
        );
    }
    fits(limits, shape)
}

/// T6 to T10.
fn texture_bindings(limits: &Limits, shape: &ResourceShape) -> Result {
    let (bind, format) = (shape.bind, shape.layout.format);
    ensure!(!shape.binds(GEOMETRY | STREAM_OUTPUT), TextureBindingError::BufferBindings { bind });
    if format.is_block_compressed() || format == Format::R9G9B9E5_SHAREDEXP {
        ensure!(
            !shape.binds(!SHADER_RESOURCE),
            TextureBindingError::ReadOnlyFormat { bind, format }
        );
    }
    if shape.binds(DEPTH_STENCIL) {
        ensure!(
            !shape.binds(RENDER_TARGET | UNORDERED_ACCESS),
            TextureBindingError::DepthAndColor { bind }
        );
        ensure!(formats::can_hold_depth(format), TextureBindingError::NotDepthFormat { format });
    }
    ensure!(
        !format.is_depth() || !shape.binds(!DEPTH_STENCIL),
        TextureBindingError::DepthOnlyFormat { bind, format }
    );
    let written = shape.binds(RENDER_TARGET | UNORDERED_ACCESS);
    ensure!(
        !written || formats::can_render(format),
        TextureBindingError::UnwritableFormat { bind, format }
    );
    if shape.binds(UNORDERED_ACCESS) {
        ensure!(
            limits.reaches(FeatureLevel::FeatureLevel110),
            TextureBindingError::UnorderedBelowLevel11 { bind }
        );
        ensure!(
            format.info().numeric != Numeric::Srgb,
            TextureBindingError::UnorderedSrgb { bind, format }
        );
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rules::limits::limits;
    use crate::settings::Settings;
    use farpixel_proto::{self as pb, CreateDeviceRequest, Hresult};

    fn at(level: FeatureLevel) -> Limits {
        let request = CreateDeviceRequest { feature_level: level.into(), ..Default::default() };
        limits(&request, &Settings::from_env().unwrap()).unwrap()
    }

    #[test]
    fn a_constant_buffer_is_a_multiple_of_16_bytes() {
        let limits = at(FeatureLevel::FeatureLevel110);
        let desc = |byte_width| BufferDesc {
            byte_width,
            bind_flags: CONSTANT_BUFFER,
            ..Default::default()
        };
        assert!(buffer(&limits, desc(32)).is_ok());
        let error = buffer(&limits, desc(20)).unwrap_err();
        assert!(matches!(error.cause(), Some(CreateBufferError::UnalignedConstants { width: 20 })));
        assert!(error.cause::<AccessError>().is_none());
    }

    #[test]
    fn cpu_access_to_a_default_buffer_breaks_the_rule_for_its_bindings() {
        let refused = |bind_flags| {
            let cpu_access_flags = cpu_access::READ;
            let desc =
                BufferDesc { byte_width: 16, bind_flags, cpu_access_flags, ..Default::default() };
            buffer(&at(FeatureLevel::FeatureLevel110), desc).unwrap_err()
        };
        let (viewed, vertices) = (refused(SHADER_RESOURCE), refused(VERTEX_BUFFER));
        assert!(matches!(
            viewed.cause(),
            Some(AccessError::MappableDefault { cpu: cpu_access::READ })
        ));
        assert!(matches!(vertices.cause(), Some(AccessError::DefaultWithCpuAccess { .. })));
    }

    #[test]
    fn a_texture_is_as_large_as_its_feature_level_allows() {
        let desc = Texture2DDesc::new(4, 4097, pb::Format::R8g8b8a8Unorm, SHADER_RESOURCE);
        let error = texture_2d(&at(FeatureLevel::FeatureLevel93), desc).unwrap_err();
        assert!(matches!(
            error.cause(),
            Some(CreateTextureError::Size {
                field: "desc.height",
                extent: 4097,
                largest: 4096,
                ..
            })
        ));
        let message = "desc.height is 4097, but feature level 9_3 allows 1 to 4096";
        assert_eq!(error.refusal().message, message);
    }

    #[test]
    fn a_texture_too_large_for_one_resource_is_out_of_memory() {
        let desc = Texture2DDesc::new(16384, 16384, pb::Format::R32g32b32a32Float, SHADER_RESOURCE);
        let error = texture_2d(&at(FeatureLevel::FeatureLevel110), desc).unwrap_err();
        assert!(matches!(error.cause(), Some(ContentsError::TooLarge { .. })));
        assert_eq!(error.hresult(), Hresult::EOutofmemory);
    }
}
