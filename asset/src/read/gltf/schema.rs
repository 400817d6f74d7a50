//! The parts of glTF 2.0's JSON that decide a still picture. No index in it has been checked.
//!
//! The `gltf` crate has no types for Draco, meshopt, WebP, KTX2 or GPU instancing, and its
//! readers index without checking, so we describe the document ourselves.

use serde::Deserialize;

use super::paid::{Attributes, PaidList};
use crate::error::{Result, damaged};

/// Looks up an index that the file gave.
pub(super) fn item<'a, T>(items: &'a [T], index: usize, kind: &str) -> Result<&'a T> {
    items.get(index).ok_or_else(|| damaged!("there is no {kind} {index}, only {}", items.len()))
}

macro_rules! objects {
    ($($name:ident { $($(#[$attribute:meta])* $field:ident: $type:ty),* $(,)? })*) => {$(
        #[derive(Debug, Default, Deserialize)]
        #[serde(default, rename_all = "camelCase", expecting = "a JSON object")]
        pub(super) struct $name { $($(#[$attribute])* pub $field: $type),* }
    )*};
}

objects! {
    Document {
        asset: Asset,
        extensions_required: PaidList<String>,
        scene: Option<usize>,
        scenes: PaidList<Scene>,
        nodes: PaidList<Node>,
        meshes: PaidList<Mesh>,
        skins: PaidList<Skin>,
        cameras: PaidList<Camera>,
        accessors: PaidList<Accessor>,
        buffer_views: PaidList<BufferView>,
        buffers: PaidList<Buffer>,
        materials: PaidList<Material>,
        textures: PaidList<Texture>,
        samplers: PaidList<Sampler>,
        images: PaidList<Image>,
    }
    Versioned { asset: Asset }
    Asset { version: String, min_version: Option<String> }
    Scene { nodes: PaidList<usize> }
    Node {
        name: Option<String>,
        children: PaidList<usize>,
        mesh: Option<usize>,
        skin: Option<usize>,
        camera: Option<usize>,
        matrix: Option<[f64; 16]>,
        translation: [f64; 3],
        rotation: Option<[f64; 4]>,
        scale: Option<[f64; 3]>,
        weights: Option<PaidList<f64>>,
        extensions: NodeExtensions,
    }
    NodeExtensions {
        #[serde(rename = "EXT_mesh_gpu_instancing")] instancing: Option<Instancing>,
        #[serde(rename = "KHR_node_visibility")] visibility: Visibility,
    }
    Instancing { attributes: Attributes }
    Visibility { visible: Option<bool> }
    Mesh { primitives: PaidList<Primitive>, weights: PaidList<f64> }
    Primitive {
        attributes: Attributes,
        indices: Option<usize>,
        material: Option<usize>,
        mode: Option<u32>,
        targets: PaidList<Attributes>,
        extensions: PrimitiveExtensions,
    }
    PrimitiveExtensions { #[serde(rename = "KHR_draco_mesh_compression")] draco: Option<Draco> }
    Draco { buffer_view: usize, attributes: Attributes }
    Skin { joints: PaidList<usize>, inverse_bind_matrices: Option<usize> }
    Camera { name: Option<String>, perspective: Option<Lens>, orthographic: Option<Lens> }
    Lens { yfov: f64, ymag: f64, znear: f64, zfar: Option<f64> }
    Accessor {
        buffer_view: Option<usize>,
        byte_offset: u64,
        component_type: u32,
        normalized: bool,
        count: u64,
        #[serde(rename = "type")] shape: String,
        sparse: Option<Sparse>,
    }
    Sparse { count: u64, indices: SparsePart, values: SparsePart }
    SparsePart { buffer_view: usize, byte_offset: u64, component_type: u32 }
    BufferView {
        buffer: usize,
        byte_offset: u64,
        byte_length: u64,
        byte_stride: u64,
        extensions: ViewExtensions,
    }
    ViewExtensions {
        #[serde(rename = "EXT_meshopt_compression", alias = "KHR_meshopt_compression")]
        meshopt: Option<Meshopt>,
    }
    Meshopt {
        buffer: usize,
        byte_offset: u64,
        byte_length: u64,
        byte_stride: u64,
        count: u64,
        mode: String,
        filter: Option<String>,
    }
    Buffer { uri: Option<String> }
    Material {
        pbr_metallic_roughness: MetallicRoughness,
        normal_texture: Option<TextureUse>,
        occlusion_texture: Option<TextureUse>,
        emissive_texture: Option<TextureUse>,
        emissive_factor: [f32; 3],
        alpha_mode: String,
        alpha_cutoff: Option<f32>,
        double_sided: bool,
        extensions: MaterialExtensions,
    }
    MetallicRoughness {
        base_color_factor: Option<[f32; 4]>,
        base_color_texture: Option<TextureUse>,
        metallic_factor: Option<f32>,
        roughness_factor: Option<f32>,
        metallic_roughness_texture: Option<TextureUse>,
    }
    MaterialExtensions {
        #[serde(rename = "KHR_materials_pbrSpecularGlossiness")]
        specular_glossiness: Option<SpecularGlossiness>,
        #[serde(rename = "KHR_materials_unlit")] unlit: Option<serde::de::IgnoredAny>,
        #[serde(rename = "KHR_materials_emissive_strength")] emission: Emission,
        #[serde(rename = "KHR_materials_transmission")] transmission: Transmission,
    }
    SpecularGlossiness {
        diffuse_factor: Option<[f32; 4]>,
        diffuse_texture: Option<TextureUse>,
        specular_factor: Option<[f32; 3]>,
        glossiness_factor: Option<f32>,
        specular_glossiness_texture: Option<TextureUse>,
    }
    Emission { emissive_strength: Option<f32> }
    Transmission { transmission_factor: f32 }
    TextureUse {
        index: usize,
        tex_coord: usize,
        scale: Option<f32>,
        strength: Option<f32>,
        extensions: TextureUseExtensions,
    }
    TextureUseExtensions { #[serde(rename = "KHR_texture_transform")] transform: UvTransform }
    UvTransform {
        offset: [f32; 2],
        rotation: f32,
        scale: Option<[f32; 2]>,
        tex_coord: Option<usize>,
    }
    Texture { source: Option<usize>, sampler: Option<usize>, extensions: TextureExtensions }
    TextureExtensions {
        #[serde(rename = "EXT_texture_webp")] webp: OtherSource,
        #[serde(rename = "KHR_texture_basisu")] basisu: OtherSource,
    }
    OtherSource { source: Option<usize> }
    Sampler { mag_filter: u32, min_filter: u32, wrap_s: u32, wrap_t: u32 }
    Image { uri: Option<String>, buffer_view: Option<usize> }
}
