//! glTF and GLB: the container, the version and the extensions that a file requires.

mod array;
#[cfg_attr(not(feature = "compressed-gltf"), path = "uncompressed.rs")]
mod compressed;
mod data;
mod legacy;
mod material;
mod nodes;
mod paid;
mod primitive;
#[cfg_attr(not(feature = "compressed-gltf"), allow(dead_code))]
mod schema;

use bytes::Bytes;
use serde_json::Value;

use self::{
    data::GltfData,
    schema::{Document, Versioned},
};
use crate::{
    Source,
    budget::{self, Loan},
    error::{ReadError, Result, Warnings, damaged},
    model::ModelParts,
    text::{paid_text, quote},
};

/// Extensions that are honoured, or that cannot change a picture in our own lighting.
const SUPPORTED: &[&str] = &[
    "EXT_lights_image_based",
    "EXT_mesh_gpu_instancing",
    "EXT_meshopt_compression",
    "EXT_texture_webp",
    "KHR_animation_pointer",
    "KHR_draco_mesh_compression",
    "KHR_lights_punctual",
    "KHR_materials_emissive_strength",
    "KHR_materials_pbrSpecularGlossiness",
    "KHR_materials_transmission",
    "KHR_materials_unlit",
    "KHR_materials_variants",
    "KHR_mesh_quantization",
    "KHR_meshopt_compression",
    "KHR_node_visibility",
    "KHR_texture_basisu",
    "KHR_texture_transform",
    "KHR_xmp_json_ld",
];

/// Refinements of a material. The base material stands in for them, with a warning if required.
const APPROXIMATED: &[&str] = &[
    "KHR_materials_anisotropy",
    "KHR_materials_clearcoat",
    "KHR_materials_diffuse_transmission",
    "KHR_materials_dispersion",
    "KHR_materials_ior",
    "KHR_materials_iridescence",
    "KHR_materials_sheen",
    "KHR_materials_specular",
    "KHR_materials_volume",
    "KHR_technique_webgl",
    "KHR_techniques_webgl",
];

pub(super) fn read(
    bytes: Bytes,
    source: &dyn Source,
    warnings: &mut Warnings,
) -> Result<ModelParts> {
    let (json, embedded) =
        if bytes.starts_with(b"glTF") { split_glb(&bytes)? } else { (bytes, None) };
    let document = parse(&paid_text(&json)?)?;
    drop(json);

    let asset = &document.asset;
    let needed = asset.min_version.as_ref().filter(|version| *version != "2.0");
    let major = asset.version.split('.').next().unwrap_or_default();
    if let Some(version) = needed.or(Some(&asset.version).filter(|_| !matches!(major, "" | "2"))) {
        return Err(ReadError::Unsupported(format!("glTF version {}", quote(version))));
    }
    for name in document.extensions_required.iter() {
        if APPROXIMATED.contains(&name.as_str()) {
            warnings.add(format!("drawn without the extension {name}"));
        } else if !SUPPORTED.contains(&name.as_str()) {
            return Err(ReadError::Unsupported(format!("its required extension {}", quote(name))));
        }
    }
    nodes::build(GltfData::new(&document, source, embedded), warnings)
}

fn parse(json: &str) -> Result<Document> {
    let invalid = |error: serde_json::Error| {
        // The message may quote a string of any length.
        let message = error.to_string();
        match message.len() > 200 {
            true => damaged!(
                "its JSON has a wrong value at line {} column {}",
                error.line(),
                error.column()
            ),
            false => damaged!("its JSON is not valid glTF: {message}"),
        }
    };
    // Its strings stay. One with escapes, or in an error, is first built in a list that doubles.
    budget::keep(json.len())?;
    let _one_string = Loan::of(2 * json.len())?;
    serde_json::from_str(json).or_else(|error| {
        match serde_json::from_str::<Versioned>(json) {
            Ok(file) if file.asset.version.starts_with('2') => return Err(invalid(error)),
            Err(error) if !error.is_data() => return Err(invalid(error)),
            _ => budget::keep(legacy::bytes_to_upgrade(json))?,
        }
        let value: Value = serde_json::from_str(json).map_err(invalid)?;
        if !value["meshes"].is_object() {
            return Err(invalid(error));
        }
        serde_json::from_value(legacy::upgrade(&value)?).map_err(invalid)
    })
}

/// Returns the JSON and the binary chunk.
fn split_glb(bytes: &Bytes) -> Result<(Bytes, Option<Bytes>)> {
    let word = |at: usize| bytes.get(at..)?.first_chunk().map(|&w| u32::from_le_bytes(w) as usize);
    let chunk = |at: usize| {
        let length = word(at).filter(|_| at + 8 <= bytes.len());
        let end = at + 8 + length.ok_or(damaged!("the file ends inside its header"))?;
        match end <= bytes.len() {
            true => Ok((bytes.slice(at + 8..end), end)),
            false => {
                Err(damaged!("the file is cut short: it holds {} of {end} bytes", bytes.len()))
            }
        }
    };
    let (json, mut at) = chunk(12)?;
    match word(4) {
        Some(1) => return Ok((json, Some(bytes.slice(at..)))),
        Some(2) => {}
        other => return Err(ReadError::Unsupported(format!("GLB version {}", other.unwrap_or(0)))),
    }
    while let Some(kind) = bytes.get(at + 4..at + 8) {
        if kind == b"BIN\0" {
            return Ok((json, Some(chunk(at)?.0)));
        }
        let Ok((_, end)) = chunk(at) else { break };
        at = end;
    }
    Ok((json, None))
}
