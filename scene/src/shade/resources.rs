//! Binds the files that a shader reads as textures and buffers, and its samplers.

use farpixel_client::{
    BufferDesc, Comparison, Data, Device, Filter, Format, SamplerDesc, ShaderReflection,
    ShaderResourceView, ShaderResourceViewDesc, ShaderStage, Texture2DDesc, ViewDimension, bind,
    misc,
    proto::{ResourceReflection, ScalarType},
};

use super::{Binding, ShadeError, Shading};
use crate::Picture;

const SLOTS: u32 = 128;

pub(super) fn bind(
    shading: &Shading,
    device: &Device,
    shader: &ShaderReflection,
    warnings: &mut Vec<String>,
) -> Result<(), ShadeError> {
    let mut unbound: Vec<_> = shader.resources.iter().collect();
    for file in &shading.textures {
        let names = shader.resources.iter().map(|it| (it.name.as_str(), it.slot));
        let slot = file.slot('t', SLOTS, names)?;
        if let Some(resource) = shader.resources.iter().find(|it| it.slot == slot) {
            device.set_shader_resources(
                ShaderStage::Pixel,
                slot,
                &[&view(device, resource, file)?],
            );
            unbound.retain(|other| other.slot != slot);
        }
    }
    for ResourceReflection { name, slot, .. } in unbound {
        warnings.push(format!("`{name}` reads as zero; bind a file with --texture t{slot}=FILE"));
    }
    for sampler in &shader.samplers {
        let filter = match (shading.point_filter, sampler.comparison) {
            (true, false) => Filter::MinMagMipPoint,
            (false, false) => Filter::MinMagMipLinear,
            (true, true) => Filter::ComparisonMinMagMipPoint,
            (false, true) => Filter::ComparisonMinMagMipLinear,
        };
        let state = device.create_sampler_state(SamplerDesc {
            comparison_func: Comparison::LessEqual.into(),
            ..SamplerDesc::new(filter, shading.address)
        });
        device.set_samplers(ShaderStage::Pixel, sampler.slot, &[&state]);
    }
    Ok(())
}

fn view(
    device: &Device,
    resource: &ResourceReflection,
    file: &Binding,
) -> Result<ShaderResourceView, ShadeError> {
    let cannot_bind = |cause: String| ShadeError::Resource {
        file: file.name.clone(),
        name: resource.name.clone(),
        cause,
    };
    match resource.dimension() {
        ViewDimension::Texture2d | ViewDimension::Texture2darray => {
            let picture = Picture::decode(&file.content)
                .map_err(|cause| ShadeError::Picture { file: file.name.clone(), cause })?;
            Ok(texture_view(device, resource, &picture))
        }
        ViewDimension::Buffer | ViewDimension::Bufferex => {
            buffer_view(device, resource, &file.content).map_err(cannot_bind)
        }
        _ => Err(cannot_bind("a picture can only be a Texture2D or a Texture2DArray".to_owned())),
    }
}

/// The picture's bytes as they are, with no sRGB decoding; with mip levels, unless they are integers.
fn texture_view(
    device: &Device,
    resource: &ResourceReflection,
    picture: &Picture,
) -> ShaderResourceView {
    let [width, height] = picture.size();
    let desc = |format| Texture2DDesc::new(width, height, format, bind::SHADER_RESOURCE);
    let desc = match resource.scalar_type() {
        ScalarType::Int => desc(Format::R8g8b8a8Sint),
        ScalarType::Uint | ScalarType::Bool => desc(Format::R8g8b8a8Uint),
        _ => {
            let bind_flags = bind::SHADER_RESOURCE | bind::RENDER_TARGET;
            Texture2DDesc {
                mip_levels: 0,
                bind_flags,
                misc_flags: misc::GENERATE_MIPS,
                ..desc(Format::R8g8b8a8Unorm)
            }
        }
    };
    let texture = device.create_texture2d(desc, &[]);
    device.update_subresource(&texture, 0, None, Data::new(&picture.to_rgba8()));
    let whole = ShaderResourceViewDesc { view_dimension: resource.dimension, ..Default::default() };
    let view = device.create_shader_resource_view(&texture, Some(whole));
    if desc.mip_levels == 0 {
        device.generate_mips(&view);
    }
    view
}

/// A typed buffer's elements have four 32-bit components.
fn buffer_view(
    device: &Device,
    resource: &ResourceReflection,
    bytes: &[u8],
) -> Result<ShaderResourceView, String> {
    let structure_byte_stride = resource.structure_byte_stride;
    let raw = structure_byte_stride == 0 && resource.dimension() == ViewDimension::Bufferex;
    let (element_bytes, misc_flags, format) = match resource.scalar_type() {
        _ if structure_byte_stride > 0 => {
            (structure_byte_stride, misc::BUFFER_STRUCTURED, Format::Unknown)
        }
        _ if raw => (4, misc::BUFFER_ALLOW_RAW_VIEWS, Format::R32Typeless),
        ScalarType::Int => (16, 0, Format::R32g32b32a32Sint),
        ScalarType::Uint | ScalarType::Bool => (16, 0, Format::R32g32b32a32Uint),
        _ => (16, 0, Format::R32g32b32a32Float),
    };
    let byte_width = bytes.len() as u32;
    if byte_width == 0 || !byte_width.is_multiple_of(element_bytes) {
        return Err(format!(
            "its {byte_width} bytes are not one or more elements of {element_bytes} bytes"
        ));
    }
    let desc = BufferDesc {
        misc_flags,
        structure_byte_stride,
        ..BufferDesc::new(byte_width, bind::SHADER_RESOURCE)
    };
    let (view_dimension, num_elements) = (resource.dimension, Some(byte_width / element_bytes));
    let whole = ShaderResourceViewDesc {
        format: format.into(),
        view_dimension,
        num_elements,
        raw,
        ..Default::default()
    };
    Ok(device.create_shader_resource_view(&device.create_buffer(desc, Some(bytes)), Some(whole)))
}
