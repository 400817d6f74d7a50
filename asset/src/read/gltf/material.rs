//! glTF's materials and the textures that they use.

use std::collections::BTreeMap;

use glam::{Affine2, Vec2, Vec3, Vec4};

use super::{
    data::GltfData,
    schema::{self, TextureUse, item},
};
use crate::{
    error::{Result, Warnings, damaged},
    model::{Alpha, Finish, Map, MapSampling, MapSlot, Material, Sides, Wrap},
    read::texture::Textures,
};

#[derive(Default)]
pub(super) struct Converter {
    pub textures: Textures,
    /// Our number for each of the file's images, or `None` if it could not be read.
    images: BTreeMap<usize, Option<usize>>,
}

impl Converter {
    /// Also returns the numbers of the `TEXCOORD` attributes that its two sets stand for.
    pub fn material(
        &mut self,
        given: &schema::Material,
        data: &mut GltfData,
        warnings: &mut Warnings,
    ) -> Result<(Material, Vec<usize>)> {
        let (pbr, extensions) = (&given.pbr_metallic_roughness, &given.extensions);
        let (base_color, base_map, mut finish, finish_map) = match &extensions.specular_glossiness {
            Some(old) => {
                let specular = old.specular_factor.map_or(Vec3::ONE, Vec3::from);
                let glossiness = old.glossiness_factor.unwrap_or(1.0);
                let finish = Finish::SpecularGlossiness { specular, glossiness };
                (old.diffuse_factor, &old.diffuse_texture, finish, &old.specular_glossiness_texture)
            }
            None => {
                let metallic = pbr.metallic_factor.unwrap_or(1.0);
                let roughness = pbr.roughness_factor.unwrap_or(1.0);
                let finish = Finish::MetallicRoughness { metallic, roughness };
                let maps = (&pbr.base_color_texture, &pbr.metallic_roughness_texture);
                (pbr.base_color_factor, maps.0, finish, maps.1)
            }
        };
        let mut uses = vec![
            (MapSlot::BaseColor, base_map),
            (MapSlot::Finish, finish_map),
            (MapSlot::Normal, &given.normal_texture),
            (MapSlot::Emissive, &given.emissive_texture),
            (MapSlot::Occlusion, &given.occlusion_texture),
        ];
        if extensions.unlit.is_some() {
            finish = Finish::Unlit;
            uses.truncate(1);
        }
        let transmission = extensions.transmission.transmission_factor.clamp(0.0, 1.0);
        let mut material = Material {
            base_color: base_color.map_or(Vec4::ONE, Vec4::from),
            finish,
            emissive: Vec3::from(given.emissive_factor)
                * extensions.emission.emissive_strength.unwrap_or(1.0),
            normal_scale: given.normal_texture.as_ref().and_then(|t| t.scale).unwrap_or(1.0),
            occlusion_strength: (given.occlusion_texture.as_ref().and_then(|t| t.strength))
                .unwrap_or(1.0),
            transmission,
            alpha: match given.alpha_mode.as_str() {
                "BLEND" => Alpha::Blend,
                "MASK" => Alpha::Mask { cutoff: given.alpha_cutoff.unwrap_or(0.5) },
                _ => Alpha::Opaque,
            },
            sides: if given.double_sided { Sides::Both } else { Sides::Front },
            maps: Default::default(),
        };
        let mut uv_sets = Vec::new();
        for (slot, usage) in uses {
            let Some(usage) = usage else { continue };
            let set = usage.extensions.transform.tex_coord.unwrap_or(usage.tex_coord);
            if !uv_sets.contains(&set) {
                uv_sets.push(set);
            }
            match uv_sets.iter().position(|&known| known == set) {
                Some(uv_set @ 0..2) => {
                    let map = self.map(usage, data, warnings)?;
                    material.maps[slot as usize] = map.map(|map| Map { uv_set, ..map });
                }
                _ => warnings.add("a texture on a third set of coordinates is left out"),
            }
        }
        Ok((material, uv_sets))
    }

    fn map(
        &mut self,
        usage: &TextureUse,
        data: &mut GltfData,
        warnings: &mut Warnings,
    ) -> Result<Option<Map>> {
        let document = data.document;
        let texture = item(&document.textures, usage.index, "texture")?;
        let others = &texture.extensions;
        let Some(source) = texture.source.or(others.webp.source).or(others.basisu.source) else {
            warnings.add(format!("texture {} has no image that can be read", usage.index));
            return Ok(None);
        };
        let given = item(&document.images, source, "image")?;
        let image = *self.images.entry(source).or_insert_with(|| {
            let (name, bytes) = match (&given.uri, given.buffer_view) {
                (_, Some(view)) => (format!("image {source}"), data.view(view)),
                (Some(uri), _) if uri.starts_with("data:") => {
                    (format!("image {source}"), data.resolve(uri))
                }
                (Some(uri), _) => (format!("{uri:?}"), data.resolve(uri)),
                _ => (String::new(), Err(damaged!("image {source} has no data"))),
            };
            let warn = |error: &_| warnings.add(format!("drawn without a texture: {error}"));
            bytes.inspect_err(warn).ok().map(|bytes| self.textures.add(name, bytes))
        });
        let sampler = texture.sampler.map(|index| item(&document.samplers, index, "sampler"));
        let sampling = sampler.transpose()?.map(sampling).unwrap_or_default();
        let uv = &usage.extensions.transform;
        let scale = uv.scale.map_or(Vec2::ONE, Vec2::from);
        // Counter-clockwise in the picture, whose V points down.
        let transform =
            Affine2::from_scale_angle_translation(scale, -uv.rotation, uv.offset.into());
        Ok(image.map(|image| Map { image, sampling, uv_set: 0, transform }))
    }
}

fn sampling(sampler: &schema::Sampler) -> MapSampling {
    const NEAREST: u32 = 9728;
    const LINEAR: u32 = 9729;
    const NEAREST_MIPMAP_NEAREST: u32 = 9984;
    let wrap = |code| match code {
        33071 => Wrap::Clamp,
        33648 => Wrap::Mirror,
        _ => Wrap::Repeat,
    };
    MapSampling {
        wrap: [wrap(sampler.wrap_s), wrap(sampler.wrap_t)],
        nearest_magnified: sampler.mag_filter == NEAREST,
        // NEAREST_MIPMAP_LINEAR is OpenGL's default, which exporters write without meaning it.
        nearest_minified: matches!(sampler.min_filter, NEAREST | NEAREST_MIPMAP_NEAREST),
        no_mips: matches!(sampler.min_filter, NEAREST | LINEAR),
    }
}
