//! A glTF file of 500 different lumps, in materials that need different shaders.

use farpixel_scene::MemorySource;
use glam::Vec3;
use serde_json::json;
use std::f32::consts::{PI, TAU};

pub const MESHES: usize = 500;
const RINGS: usize = 8;
const SEGMENTS: usize = 12;

fn lump(number: usize) -> (Vec<Vec3>, Vec<Vec3>) {
    let center = Vec3::from([number % 10, number / 100, number / 10 % 10].map(|at| at as f32));
    let vertex = |index: usize| {
        let down = PI * (index / SEGMENTS) as f32 / RINGS as f32;
        let around = TAU * (index % SEGMENTS) as f32 / SEGMENTS as f32;
        let normal = Vec3::new(down.sin() * around.cos(), down.cos(), down.sin() * around.sin());
        let radius = 0.34 + 0.07 * (3.0 * normal.x + 4.0 * normal.y + number as f32).sin();
        (center + normal * radius, normal)
    };
    (0..(RINGS + 1) * SEGMENTS).map(vertex).unzip()
}

fn triangles() -> impl Iterator<Item = usize> {
    (0..RINGS * SEGMENTS).flat_map(|at| {
        let beside = at - at % SEGMENTS + (at + 1) % SEGMENTS;
        [at, beside, at + SEGMENTS, beside, beside + SEGMENTS, at + SEGMENTS]
    })
}

pub fn file() -> MemorySource {
    let paint = |color: [f32; 4], metallic: f32| json!({"baseColorFactor": color, "metallicFactor": metallic, "roughnessFactor": 0.4});
    let unlit = json!({"KHR_materials_unlit": {}});
    let materials = [
        json!({"pbrMetallicRoughness": paint([0.8, 0.1, 0.1, 1.0], 0.0)}),
        json!({"pbrMetallicRoughness": paint([0.9, 0.7, 0.3, 1.0], 1.0)}),
        json!({"pbrMetallicRoughness": paint([0.1, 0.5, 0.2, 1.0], 0.0), "doubleSided": true}),
        json!({"pbrMetallicRoughness": paint([0.5, 0.2, 0.6, 1.0], 0.0), "alphaMode": "MASK"}),
        json!({"pbrMetallicRoughness": paint([0.2, 0.4, 0.9, 0.7], 0.0), "alphaMode": "BLEND"}),
        json!({"pbrMetallicRoughness": paint([0.9, 0.5, 0.1, 1.0], 0.0), "extensions": unlit}),
    ];
    let (mut bytes, mut accessors, mut meshes) = (Vec::new(), Vec::new(), Vec::new());
    let mut accessor = |kind: &str, component: u32, words: Vec<u32>| {
        let count = words.len() / if kind == "VEC3" { 3 } else { 1 };
        accessors.push(json!({
            "bufferView": 0,
            "byteOffset": bytes.len(),
            "type": kind,
            "componentType": component,
            "count": count,
        }));
        bytes.extend(words.into_iter().flat_map(u32::to_le_bytes));
        accessors.len() - 1
    };
    let (float, integer) = (5126, 5125);
    let words = |all: Vec<Vec3>| all.iter().flat_map(Vec3::to_array).map(f32::to_bits).collect();
    for number in 0..MESHES {
        let (positions, normals) = lump(number);
        let attributes = json!({
            "POSITION": accessor("VEC3", float, words(positions)),
            "NORMAL": accessor("VEC3", float, words(normals)),
        });
        let indices = accessor("SCALAR", integer, triangles().map(|index| index as u32).collect());
        let material = number % materials.len();
        let primitive = json!({"attributes": attributes, "indices": indices, "material": material});
        meshes.push(json!({"primitives": [primitive]}));
    }
    let document = json!({
        "asset": {"version": "2.0"},
        "extensionsUsed": ["KHR_materials_unlit"],
        "scenes": [{"nodes": Vec::from_iter(0..MESHES)}],
        "nodes": Vec::from_iter((0..MESHES).map(|mesh| json!({"mesh": mesh}))),
        "meshes": meshes,
        "materials": materials,
        "accessors": accessors,
        "bufferViews": [{"buffer": 0, "byteLength": bytes.len()}],
        "buffers": [{"uri": "lumps.bin", "byteLength": bytes.len()}],
    });
    MemorySource::new("lumps.gltf", document.to_string()).with_file("lumps.bin", bytes)
}
