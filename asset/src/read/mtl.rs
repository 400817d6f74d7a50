//! OBJ's material libraries, converted to metallic-roughness.

use std::collections::{BTreeMap, BTreeSet};

use farpixel_picture::color;
use glam::{Affine2, DVec3, Vec2, Vec3, Vec4};

use super::texture::Textures;
use crate::{
    Source, budget,
    error::{Result, Warnings},
    limits,
    model::{Alpha, Finish, Map, MapSlot, Material, ModelParts, Wrap},
    source::read_beside,
    text::{keyword, number, paid_text, quote},
};

/// A material's statements by lower-case keyword, and the folder of the file that holds them.
#[derive(Default)]
struct MtlEntry {
    folder: String,
    statements: BTreeMap<String, String>,
}

pub(super) struct Library<'a> {
    source: &'a dyn Source,
    entries: BTreeMap<String, MtlEntry>,
    /// The paths of the libraries that have been parsed.
    parsed: BTreeSet<String>,
    /// False once a library is missing, which explains every unknown material.
    complete: bool,
    textures: Textures,
}

impl<'a> Library<'a> {
    /// A material's name, however its words are spaced.
    pub fn name(words: &str) -> String {
        words.split_ascii_whitespace().flat_map(|word| [" ", word]).skip(1).collect()
    }

    /// Reads the libraries that `mtllib` statements name.
    pub fn read(statements: &[String], source: &'a dyn Source, warnings: &mut Warnings) -> Self {
        let complete = !statements.is_empty();
        let (entries, parsed, textures) = Default::default();
        let mut library = Self { source, entries, parsed, complete, textures };
        for statement in statements {
            // One name with spaces in it, or several names, or a file renamed with its model.
            let Err(error) = library.add_file(statement.trim_matches('"')) else { continue };
            let names =
                statement.split_ascii_whitespace().take(limits::MATERIAL_LIBRARIES.most as usize);
            let stem = source.name().rsplit_once('.').map_or(source.name(), |(stem, _)| stem);
            if names.filter(|name| library.add_file(name).is_ok()).count() == 0
                && library.add_file(&format!("{stem}.mtl")).is_err()
            {
                warnings.add(format!("drawn without its materials: {error}"));
                library.complete = false;
            }
        }
        library
    }

    fn add_file(&mut self, named: &str) -> Result<()> {
        let (path, bytes) = read_beside(self.source, "", named)?;
        if !self.parsed.insert(path.clone()) {
            return Ok(());
        }
        let folder = path.rsplit_once('/').map_or("", |(folder, _)| folder);
        let mut entry = None;
        for line in paid_text(&bytes)?.lines() {
            let (name, rest) = keyword(line);
            // An entry of a tree, which may need a node of its own.
            budget::keep(if name.is_empty() { 0 } else { 576 + 2 * line.len() + folder.len() })?;
            if name.eq_ignore_ascii_case("newmtl") {
                let new = MtlEntry { folder: folder.into(), ..MtlEntry::default() };
                entry = Some(self.entries.entry(Self::name(rest)).insert_entry(new).into_mut());
            } else if let Some(entry) = &mut entry {
                entry.statements.insert(name.to_ascii_lowercase(), rest.into());
            }
        }
        Ok(())
    }

    pub fn material(&mut self, name: &str, warnings: &mut Warnings) -> Option<Material> {
        let Some(entry) = self.entries.get(name) else {
            if self.complete && !name.is_empty() {
                warnings.add(format!("the material {} is not in its library", quote(name)));
            }
            return None;
        };
        let mut map = |keyword: &str| {
            let (mut map, named) = parse_map(entry.statements.get(keyword)?);
            map.image = self.textures.add_file(self.source, &entry.folder, named, warnings)?;
            Some(map)
        };
        let (base, emissive, normal) = (map("map_kd"), map("map_ke"), map("norm"));
        let opacity_map = map("map_d");

        let opacity = entry.scalar("d").or(entry.scalar("tr").map(|clear| 1.0 - clear));
        // Exporters disagree on which end is clear, and nobody means a part to be invisible.
        let opacity = opacity.filter(|&opacity| opacity > 0.0).unwrap_or(1.0).min(1.0);
        let diffuse = match (entry.color("kd"), base) {
            // Exporters write a grey or black Kd beside a texture that is meant to replace it.
            (Some(tint), Some(_)) if tint.max_element() - tint.min_element() > 0.1 => tint,
            (_, Some(_)) => Vec3::ONE,
            (color, None) => color.unwrap_or(Material::CLAY.truncate()),
        };
        let mut material = Material::plain(Vec4::from((diffuse, opacity)));
        let shiny = entry.color("ks").is_some_and(|specular| specular.max_element() > 0.0);
        let from_exponent = |exponent: f32| (2.0 / (exponent.max(0.0) + 2.0)).sqrt().sqrt();
        let roughness =
            entry.scalar("pr").or(entry.scalar("ns").filter(|_| shiny).map(from_exponent));
        material.finish = Finish::MetallicRoughness {
            metallic: entry.scalar("pm").unwrap_or(0.0),
            roughness: roughness.unwrap_or(0.7),
        };
        let glow = entry.color("ke").filter(|glow| *glow != Vec3::ZERO);
        material.emissive = glow.unwrap_or(if emissive.is_some() { Vec3::ONE } else { Vec3::ZERO });
        if opacity_map.is_some() {
            material.alpha = if opacity < 1.0 { Alpha::Blend } else { Alpha::Mask { cutoff: 0.5 } };
        }
        material.maps[MapSlot::BaseColor as usize] = base;
        material.maps[MapSlot::Emissive as usize] = emissive;
        material.maps[MapSlot::Normal as usize] = normal;
        material.maps[MapSlot::Opacity as usize] = opacity_map;
        Some(material)
    }

    pub fn finish(self, model: &mut ModelParts, warnings: &mut Warnings) -> Result<()> {
        self.textures.decode_into(model, warnings)?;
        let images_in = |slot| -> BTreeSet<_> {
            model.materials.iter().filter_map(|material| Some(material.map(slot)?.image)).collect()
        };
        // The shader reads coverage from alpha, where a grey image has none.
        for image in images_in(MapSlot::Opacity).difference(&images_in(MapSlot::BaseColor)) {
            budget::check()?;
            let texels = model.images[*image].rgba.as_chunks_mut::<4>().0;
            if texels.iter().all(|texel| texel[3] == 255) {
                texels.iter_mut().for_each(|texel| texel[3] = texel[1]);
            }
        }
        Ok(())
    }
}

impl MtlEntry {
    fn values(&self, keyword: &str) -> Vec<f64> {
        let words =
            self.statements.get(keyword).into_iter().flat_map(|s| s.split_ascii_whitespace());
        words
            .map_while(|word| number(word).ok().filter(|value| value.is_finite()))
            .take(3)
            .collect()
    }

    fn scalar(&self, keyword: &str) -> Option<f32> {
        self.values(keyword).first().map(|&value| value as f32)
    }

    /// Colours are what the artist saw in a picker, so they are taken for sRGB.
    fn color(&self, keyword: &str) -> Option<Vec3> {
        let written = match self.values(keyword)[..] {
            [red, green, blue, ..] => DVec3::new(red, green, blue),
            [grey, ..] => DVec3::splat(grey),
            [] => return None,
        };
        Some(written.as_vec3().clamp(Vec3::ZERO, Vec3::ONE).map(color::to_linear))
    }
}

/// Splits a map statement into its options and its file name, which may hold spaces.
fn parse_map(mut rest: &str) -> (Map, &str) {
    let mut map = Map::default();
    let (mut scale, mut offset) = (Vec2::ONE, Vec2::ZERO);
    loop {
        let (option, after) = keyword(rest);
        match option {
            "-o" | "-s" | "-t" | "-mm" => {
                rest = after;
                for axis in 0..3 {
                    let (word, after) = keyword(rest);
                    let Ok(value) = number(word) else { break };
                    match option {
                        "-o" if axis < 2 => offset[axis] = value as f32,
                        "-s" if axis < 2 => scale[axis] = value as f32,
                        _ => {}
                    }
                    rest = after;
                }
            }
            "-blendu" | "-blendv" | "-bm" | "-boost" | "-cc" | "-clamp" | "-colorspace"
            | "-imfchan" | "-texres" | "-type" => {
                let (value, after) = keyword(after);
                if (option, value) == ("-clamp", "on") {
                    map.sampling.wrap = [Wrap::Clamp; 2];
                }
                rest = after;
            }
            _ => break,
        }
    }
    // The options are for a V that points up, and ours points down.
    let translation = Vec2::new(offset.x, 1.0 - scale.y - offset.y);
    map.transform = Affine2::from_translation(translation) * Affine2::from_scale(scale);
    (map, rest.trim_matches('"'))
}
