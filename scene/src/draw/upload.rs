//! Moves a model's meshes and materials to the device, freeing each as it goes.

use bytemuck::{Pod, Zeroable};
use farpixel_asset::model::{
    Alpha, Finish, MapSampling, MapSlot, Material, Mesh, MeshTopology, Sides, Wrap,
};
use farpixel_client::{
    AddressMode, Buffer, BufferDesc, Data, Device, Error, Filter, Format, Region, SamplerDesc,
    SamplerState, ShaderResourceView, ShaderStage, Texture2DDesc, bind, misc, proto::CHUNK_BYTES,
};
use farpixel_picture::decode::Bitmap;
use glam::{Vec2, Vec4};
use rustc_hash::FxHashMap;

use super::{
    frame::bind_constants,
    program::{ATTRIBUTES, VariantMacros},
};

const BAND_BYTES: u32 = 256 << 10;

/// Sends a band at a time, so that a large mesh is never held once more in the client's queue.
pub(super) async fn upload_buffer(
    device: &Device,
    bind_flags: u32,
    bytes: &[u8],
) -> Result<Buffer, Error> {
    let byte_width = u32::try_from(bytes.len()).unwrap_or(u32::MAX);
    let whole = Some(bytes).filter(|_| bytes.len() <= CHUNK_BYTES);
    let buffer = device.create_buffer(BufferDesc::new(byte_width, bind_flags), whole);
    device.wait_for_room().await?;
    if whole.is_none() {
        for (left, band) in (0..byte_width).step_by(CHUNK_BYTES).zip(bytes.chunks(CHUNK_BYTES)) {
            let region = Region::rect(left..left.saturating_add(band.len() as u32), 0..1);
            device.update_subresource(&buffer, 0, Some(region), Data::new(band));
            device.wait_for_room().await?;
        }
    }
    Ok(buffer)
}

pub(super) struct DeviceMesh {
    pub topology: MeshTopology,
    pub material: usize,
    /// In the order of [`ATTRIBUTES`]. A missing one is null.
    attributes: [Buffer; ATTRIBUTES.len()],
    /// Points have none.
    indices: Option<(Buffer, Format)>,
    /// Of indices, or of points.
    pub count: u32,
}

impl DeviceMesh {
    pub async fn new(mesh: Mesh, device: &Device) -> Result<Self, Error> {
        use bytemuck::cast_slice;
        let streams: [&[u8]; ATTRIBUTES.len()] = [
            cast_slice(&mesh.positions),
            cast_slice(&mesh.normals),
            cast_slice(&mesh.tangents),
            cast_slice(&mesh.uvs[0]),
            cast_slice(&mesh.uvs[1]),
            cast_slice(&mesh.colors),
        ];
        let mut attributes = streams.map(|_| Buffer::null());
        for (buffer, bytes) in attributes.iter_mut().zip(streams) {
            if !bytes.is_empty() {
                *buffer = upload_buffer(device, bind::VERTEX_BUFFER, bytes).await?;
            }
        }
        let upload_indices = |bytes| upload_buffer(device, bind::INDEX_BUFFER, bytes);
        let short: Vec<u16>;
        let indices = if mesh.topology == MeshTopology::Points || mesh.indices.is_empty() {
            None
        } else if mesh.positions.len() < usize::from(u16::MAX) {
            short = mesh.indices.iter().map(|&index| index as u16).collect();
            Some((upload_indices(cast_slice(&short)).await?, Format::R16Uint))
        } else {
            Some((upload_indices(cast_slice(&mesh.indices)).await?, Format::R32Uint))
        };
        let count =
            if indices.is_some() { mesh.indices.len() } else { mesh.positions.len() } as u32;
        Ok(Self { topology: mesh.topology, material: mesh.material, attributes, indices, count })
    }

    pub fn has(&self, name: &str) -> bool {
        ATTRIBUTES
            .iter()
            .zip(&self.attributes)
            .any(|(a, buffer)| a.name == name && buffer.id() != 0)
    }

    pub fn bind(&self, device: &Device) {
        let buffers: [_; ATTRIBUTES.len()] =
            std::array::from_fn(|slot| (&self.attributes[slot], ATTRIBUTES[slot].stride, 0));
        // No layout reads what the mesh lacks, and each frame sends this for each mesh.
        let last = self.attributes.iter().rposition(|buffer| buffer.id() != 0).unwrap_or(0);
        device.set_vertex_buffers(0, &buffers[..=last]);
        if let Some((buffer, format)) = &self.indices {
            device.set_index_buffer(buffer, *format, 0);
        }
    }
}

/// The `Material` constants of `model.hlsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct MaterialConstants {
    base_factor: Vec4,
    finish_factor: Vec4,
    emissive_factor: Vec4,
    normal_scale: f32,
    occlusion_strength: f32,
    alpha_cutoff: f32,
    padding: f32,
    /// For each map, three rows of two halves.
    map_transforms: [[[Vec2; 2]; 3]; MapSlot::ALL.len()],
}

impl MaterialConstants {
    fn new(material: &Material) -> Self {
        let map_transforms = material.maps.map(|map| {
            let map = map.unwrap_or_default();
            let mut rows = [[Vec2::ZERO; 2]; 3];
            rows[0][map.uv_set] = map.transform.matrix2.row(0);
            rows[1][map.uv_set] = map.transform.matrix2.row(1);
            rows[2][0] = map.transform.translation;
            rows
        });
        Self {
            base_factor: material.base_color,
            finish_factor: match material.finish {
                Finish::MetallicRoughness { metallic, roughness } => {
                    Vec4::new(metallic, roughness, 0.0, 0.0)
                }
                Finish::SpecularGlossiness { specular, glossiness } => specular.extend(glossiness),
                Finish::Unlit => Vec4::ZERO,
            },
            emissive_factor: material.emissive.extend(material.transmission),
            normal_scale: material.normal_scale,
            occlusion_strength: material.occlusion_strength,
            alpha_cutoff: if let Alpha::Mask { cutoff } = material.alpha { cutoff } else { 0.5 },
            padding: 0.0,
            map_transforms,
        }
    }
}

pub(super) struct DeviceMaterial {
    pub material: Material,
    constants: Buffer,
    maps: [ShaderResourceView; MapSlot::ALL.len()],
    samplers: [SamplerState; MapSlot::ALL.len()],
}

impl DeviceMaterial {
    pub async fn all(
        materials: Vec<Material>,
        images: Vec<Bitmap>,
        device: &Device,
    ) -> Result<Vec<Self>, Error> {
        let key = |material: &Material, slot: MapSlot| {
            let glossy = matches!(material.finish, Finish::SpecularGlossiness { .. });
            let srgb = match slot {
                MapSlot::BaseColor | MapSlot::Emissive | MapSlot::Opacity => true,
                MapSlot::Finish => glossy,
                MapSlot::Normal | MapSlot::Occlusion => false,
            };
            material.map(slot).map(|map| (map.image, srgb))
        };
        let uses =
            materials.iter().flat_map(|material| MapSlot::ALL.map(|slot| key(material, slot)));
        let mut views: FxHashMap<_, _> =
            uses.map(|key| (key, ShaderResourceView::null())).collect();
        for (number, image) in images.into_iter().enumerate() {
            for srgb in [false, true] {
                if let Some(view) = views.get_mut(&Some((number, srgb))) {
                    *view = create_map(&image, srgb, device).await?;
                }
            }
        }
        let mut samplers = FxHashMap::default();
        let upload = |mut material: Material| {
            if material.alpha == Alpha::Opaque {
                material.base_color.w = 1.0;
            }
            Self {
                constants: device.create_buffer_with(
                    bind::CONSTANT_BUFFER,
                    &[MaterialConstants::new(&material)],
                ),
                maps: MapSlot::ALL.map(|slot| views[&key(&material, slot)].clone()),
                samplers: material.maps.map(|map| {
                    let sampling = map.unwrap_or_default().sampling;
                    samplers
                        .entry(sampling)
                        .or_insert_with(|| create_sampler(device, sampling))
                        .clone()
                }),
                material,
            }
        };
        Ok(materials.into_iter().map(upload).collect())
    }

    pub fn is_blended(&self) -> bool {
        self.material.alpha == Alpha::Blend || self.material.transmission > 0.0
    }

    /// The macros that light it.
    pub fn lighting_macros(&self) -> VariantMacros {
        let has = |slot| self.material.map(slot).is_some();
        let macros = [
            ("FINISH_MAP", has(MapSlot::Finish)),
            ("OCCLUSION_MAP", has(MapSlot::Occlusion)),
            ("EMISSIVE_MAP", has(MapSlot::Emissive)),
            ("GLOSSINESS", matches!(self.material.finish, Finish::SpecularGlossiness { .. })),
            ("UNLIT", self.material.finish == Finish::Unlit),
        ];
        macros.into_iter().filter_map(|(name, wanted)| wanted.then_some(name)).collect()
    }

    pub fn is_one_sided(&self) -> bool {
        self.material.sides == Sides::Front
    }

    pub fn bind(&self, device: &Device) {
        bind_constants(device, 1, &self.constants);
        if self.material.maps.iter().any(Option::is_some) {
            device.set_shader_resources(ShaderStage::Pixel, 0, &self.maps.each_ref());
            device.set_samplers(ShaderStage::Pixel, 0, &self.samplers.each_ref());
        }
    }
}

async fn create_map(
    image: &Bitmap,
    srgb: bool,
    device: &Device,
) -> Result<ShaderResourceView, Error> {
    let format = if srgb { Format::R8g8b8a8UnormSrgb } else { Format::R8g8b8a8Unorm };
    let flags = bind::SHADER_RESOURCE | bind::RENDER_TARGET;
    let desc = Texture2DDesc::new(image.width, image.height, format, flags);
    let desc = Texture2DDesc { mip_levels: 0, misc_flags: misc::GENERATE_MIPS, ..desc };
    let texture = device.create_texture2d(desc, &[]);
    // A band goes straight into the texture, where a whole image would be gathered first.
    let rows = (BAND_BYTES / (4 * image.width)).max(1);
    for (top, band) in
        (0..).step_by(rows as usize).zip(image.rgba.chunks((4 * image.width * rows) as usize))
    {
        let (right, bottom) = (image.width, image.height.min(top + rows));
        let region = Region { left: 0, top, front: 0, right, bottom, back: 1 };
        device.update_subresource(&texture, 0, Some(region), Data::new(band));
        device.wait_for_room().await?;
    }
    let view = device.create_shader_resource_view(&texture, None);
    device.generate_mips(&view);
    Ok(view)
}

fn create_sampler(device: &Device, sampling: MapSampling) -> SamplerState {
    let [address_u, address_v] = sampling.wrap.map(|wrap| match wrap {
        Wrap::Repeat => AddressMode::Wrap,
        Wrap::Mirror => AddressMode::Mirror,
        Wrap::Clamp => AddressMode::Clamp,
    });
    let filter = match (sampling.nearest_minified, sampling.nearest_magnified) {
        (true, true) => Filter::MinMagMipPoint,
        (true, false) => Filter::MinPointMagLinearMipPoint,
        (false, true) => Filter::MinLinearMagPointMipLinear,
        (false, false) => Filter::MinMagMipLinear,
    };
    device.create_sampler_state(SamplerDesc {
        address_v: address_v.into(),
        max_lod: sampling.no_mips.then_some(0.25),
        // Trilinear filtering blurs what is seen at a slant; this gives some sharpness back.
        mip_lod_bias: -0.5,
        ..SamplerDesc::new(filter, address_u)
    })
}
