//! glTF documents.

use farpixel_picture::png;
use serde_json::{Value, json};

use super::*;

pub const POSITIONS: [f32; 12] = [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 1.0, 1.0, 0.0];
pub const UVS: [f32; 8] = [0.0, 1.0, 1.0, 1.0, 0.0, 0.0, 1.0, 0.0];

/// A document that starts as a unit square, facing +Z, of one unlit material.
pub struct Gltf(pub Value);

impl Gltf {
    pub fn square() -> Self {
        let mut gltf = Self(json!({
            "asset": { "version": "2.0", "copyright": "café" },
            "scenes": [{ "nodes": [0] }],
            "nodes": [{ "mesh": 0 }],
            "meshes": [{ "primitives": [{ "attributes": { "POSITION": 0, "TEXCOORD_0": 1 }, "mode": 5, "material": 0 }] }],
            "materials": [{ "extensions": { "KHR_materials_unlit": {} } }],
        }));
        gltf.floats("VEC3", 4, &POSITIONS);
        gltf.floats("VEC2", 4, &UVS);
        gltf
    }

    pub fn push(&mut self, list: &str, item: Value) -> usize {
        let mut items = self.0[list].as_array().cloned().unwrap_or_default();
        items.push(item);
        self.0[list] = json!(items);
        items.len() - 1
    }

    pub fn view(&mut self, bytes: &[u8]) -> usize {
        let buffer =
            self.push("buffers", json!({ "uri": data_uri(bytes), "byteLength": bytes.len() }));
        self.push("bufferViews", json!({ "buffer": buffer, "byteLength": bytes.len() }))
    }

    pub fn accessor(&mut self, shape: &str, component: u32, count: usize, bytes: &[u8]) -> usize {
        let view = self.view(bytes);
        self.push("accessors", json!({ "bufferView": view, "componentType": component, "type": shape, "count": count }))
    }

    pub fn floats(&mut self, shape: &str, count: usize, values: &[f32]) -> usize {
        self.accessor(shape, 5126, count, &floats(values))
    }

    pub fn primitive(&mut self) -> &mut Value {
        &mut self.0["meshes"][0]["primitives"][0]
    }

    pub fn texture(&mut self, image: &[u8]) -> Value {
        let source = self.push("images", json!({ "uri": data_uri(image) }));
        json!({ "index": self.push("textures", json!({ "source": source })) })
    }

    pub fn textured() -> Self {
        let mut gltf = Self::square();
        gltf.0["materials"][0]["pbrMetallicRoughness"]["baseColorTexture"] =
            gltf.texture(&four_colors(png::write_file));
        gltf
    }

    pub fn source(&self) -> MemorySource {
        file("a.gltf", self.0.to_string())
    }

    pub fn changed(mut self, change: impl FnOnce(&mut Self)) -> MemorySource {
        change(&mut self);
        self.source()
    }
}

pub fn glb(document: &Value, binary: &[u8]) -> Vec<u8> {
    let text = document.to_string();
    let text = format!("{text:0$}", text.len().next_multiple_of(4));
    let word = |value: usize| (value as u32).to_le_bytes();
    let header =
        [*b"glTF", word(2), word(28 + text.len() + binary.len()), word(text.len()), *b"JSON"];
    [header.as_flattened(), text.as_bytes(), &word(binary.len()), b"BIN\0", binary].concat()
}
