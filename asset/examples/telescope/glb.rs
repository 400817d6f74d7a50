//! Turns profiles on a lathe, and writes the parts as a GLB file.

use std::f32::consts::TAU;

use glam::{Affine3A, Mat4, Vec2, Vec3};
use serde_json::{Value, json};

/// A corner of a profile: its radius, its height, and how far its rounding reaches.
pub type Corner = [f32; 3];

/// Points and normals along a profile, with every corner rounded.
fn round_corners(profile: &[Corner]) -> Vec<(Vec2, Vec2)> {
    let at = |index: usize| Vec2::new(profile[index][0], profile[index][1]);
    let outward = |along: Vec2| -along.normalize().perp();
    let last = profile.len() - 1;
    let mut points = vec![(at(0), outward(at(1) - at(0)))];
    for (index, &[.., reach]) in profile.iter().enumerate().take(last).skip(1) {
        let corner = at(index);
        let toward = |other: Vec2| {
            (other - corner).clamp_length_max(reach.min(other.distance(corner) / 2.0))
        };
        let (before, after) = (toward(at(index - 1)), toward(at(index + 1)));
        let steps = if reach > 0.05 { 4 } else { 1 };
        for step in 0..=steps {
            let (t, rest) = (step as f32 / steps as f32, (steps - step) as f32 / steps as f32);
            points.push((
                corner + before * rest * rest + after * t * t,
                outward(after * t - before * rest),
            ));
        }
    }
    points.push((at(last), outward(at(last) - at(last - 1))));
    points
}

/// How a texture lies on a part.
#[derive(Clone, Copy)]
pub enum Mapping {
    None,
    /// Straight down the axis, over this radius.
    Planar(f32),
    /// This many times around, and once along the profile.
    Around(f32),
}

#[derive(Default)]
pub struct Glb {
    binary: Vec<u8>,
    views: Vec<Value>,
    accessors: Vec<Value>,
    meshes: Vec<Value>,
    nodes: Vec<Value>,
    materials: Vec<Value>,
    images: Vec<Value>,
}

fn push(list: &mut Vec<Value>, item: Value) -> usize {
    list.push(item);
    list.len() - 1
}

impl Glb {
    fn view(&mut self, bytes: &[u8], mut view: Value) -> usize {
        view["buffer"] = json!(0);
        view["byteOffset"] = json!(self.binary.len());
        view["byteLength"] = json!(bytes.len());
        self.binary.extend(bytes);
        self.binary.resize(self.binary.len().next_multiple_of(4), 0);
        push(&mut self.views, view)
    }

    fn vectors<const N: usize>(&mut self, vectors: &[[f32; N]]) -> usize {
        let bytes: Vec<u8> = vectors.as_flattened().iter().flat_map(|v| v.to_le_bytes()).collect();
        let extreme = |pick: fn(f32, f32) -> f32| -> Vec<_> {
            (0..N).map(|axis| vectors.iter().map(|v| v[axis] + 0.0).reduce(pick)).collect()
        };
        let accessor = json!({
            "bufferView": self.view(&bytes, json!({ "target": 34962 })), "componentType": 5126,
            "type": format!("VEC{N}"), "count": vectors.len(),
            "min": extreme(f32::min), "max": extreme(f32::max),
        });
        push(&mut self.accessors, accessor)
    }

    /// Returns a reference to the texture, for a material.
    pub fn texture(&mut self, mime_type: &str, file: &[u8]) -> Value {
        let image = json!({ "bufferView": self.view(file, json!({})), "mimeType": mime_type });
        json!({ "index": push(&mut self.images, image) })
    }

    pub fn material(&mut self, material: Value) -> usize {
        push(&mut self.materials, material)
    }

    /// Turns a profile, listed from the bottom up, around the Y axis. Returns the mesh.
    pub fn lathe(
        &mut self,
        material: usize,
        sides: u16,
        mapping: Mapping,
        profile: &[Corner],
    ) -> usize {
        let points = round_corners(profile);
        let (mut positions, mut normals, mut uvs) = (Vec::new(), Vec::new(), Vec::new());
        for (ring, (point, normal)) in points.iter().enumerate() {
            for side in 0..=sides {
                let (sin, cos) = libm::sincosf(TAU * f32::from(side % sides) / f32::from(sides));
                let turned = |flat: &Vec2| Vec3::new(flat.x * sin, flat.y, flat.x * cos);
                positions.push(turned(point).to_array());
                normals.push(turned(normal).to_array());
                uvs.extend(match mapping {
                    Mapping::None => None,
                    Mapping::Planar(radius) => {
                        Some([sin, cos].map(|c| 0.5 + 0.5 * c * point.x / radius))
                    }
                    Mapping::Around(times) => Some([
                        times * f32::from(side) / f32::from(sides),
                        ring as f32 / (points.len() - 1) as f32,
                    ]),
                });
            }
        }
        let row = sides + 1;
        let firsts = (0..points.len() as u16 - 1)
            .flat_map(|ring| (0..sides).map(move |side| ring * row + side));
        let corners = firsts.flat_map(|a| [a, a + 1, a + row + 1, a, a + row + 1, a + row]);
        let bytes: Vec<u8> = corners.flat_map(u16::to_le_bytes).collect();
        let view = self.view(&bytes, json!({ "target": 34963 }));
        let indices = json!({ "bufferView": view, "componentType": 5123, "type": "SCALAR", "count": bytes.len() / 2 });
        let indices = push(&mut self.accessors, indices);
        let mut attributes =
            json!({ "POSITION": self.vectors(&positions), "NORMAL": self.vectors(&normals) });
        if !uvs.is_empty() {
            attributes["TEXCOORD_0"] = json!(self.vectors(&uvs));
        }
        let primitive =
            json!({ "attributes": attributes, "indices": indices, "material": material });
        push(&mut self.meshes, json!({ "primitives": [primitive] }))
    }

    pub fn place(&mut self, name: &str, mesh: usize, transform: Affine3A) {
        self.nodes.push(
            json!({ "name": name, "mesh": mesh, "matrix": Mat4::from(transform).to_cols_array() }),
        );
    }

    pub fn finish(self) -> Vec<u8> {
        let document = json!({
            "asset": { "version": "2.0", "generator": "farpixel" },
            "scene": 0,
            "scenes": [{ "nodes": (0..self.nodes.len()).collect::<Value>() }],
            "nodes": self.nodes,
            "meshes": self.meshes,
            "materials": self.materials,
            "textures": (0..self.images.len()).map(|image| json!({ "source": image })).collect::<Value>(),
            "images": self.images,
            "accessors": self.accessors,
            "bufferViews": self.views,
            "buffers": [{ "byteLength": self.binary.len() }],
        });
        let mut text = document.to_string().into_bytes();
        text.resize(text.len().next_multiple_of(4), b' ');
        let word = |value: usize| (value as u32).to_le_bytes();
        let header = [
            *b"glTF",
            word(2),
            word(28 + text.len() + self.binary.len()),
            word(text.len()),
            *b"JSON",
        ];
        [header.as_flattened(), &text, &word(self.binary.len()), b"BIN\0", &self.binary].concat()
    }
}
