//! Makes the sample model, a desk telescope:
//!
//! ```text
//! cargo run -p farpixel-asset --example telescope -- examples/telescope.glb
//! ```

mod glb;

use std::{
    f32::consts::{FRAC_PI_2, PI, TAU},
    io::{self, Write},
};

use farpixel_picture::{Pixels, jpeg, png};
use glam::{Affine3A, Vec2, Vec3};
use serde_json::{Value, json};

use crate::glb::{Corner, Glb, Mapping};

/// Paints a picture of sRGB values from 0 to 255, given coordinates from 0 to 1.
fn paint(
    size: [u32; 2],
    write: fn(Pixels, &mut dyn Write) -> io::Result<()>,
    color: impl Fn(Vec2) -> Vec3,
) -> Vec<u8> {
    let texel = |at: u32| {
        let center = Vec2::new((at % size[0]) as f32, (at / size[0]) as f32) + 0.5;
        color(center / Vec2::from(size.map(|side| side as f32)))
            .extend(255.0)
            .to_array()
            .map(|c| c as u8)
    };
    let mut file = Vec::new();
    let rgba: Vec<u8> = (0..size[0] * size[1]).flat_map(texel).collect();
    write(Pixels::rgba(size, &rgba), &mut file).expect("a vector takes any bytes");
    file
}

/// Smooth noise from 0 to 1.
fn noise(at: Vec2) -> f32 {
    let random = |dx: u32, dy: u32| {
        let seed = (at.x as u32 + dx + 7919 * (at.y as u32 + dy)).wrapping_mul(0x9E37_79B1);
        ((seed ^ (seed >> 15)).wrapping_mul(0x85EB_CA6B) >> 16) as f32 / 65535.0
    };
    let Vec2 { x, y } = at.fract().map(|t| t * t * (3.0 - 2.0 * t));
    let row = |dy| random(0, dy) * (1.0 - x) + random(1, dy) * x;
    row(0) * (1.0 - y) + row(1) * y
}

fn walnut(uv: Vec2) -> Vec3 {
    let rings = (14.0 * uv.y + 2.4 * noise(uv * Vec2::new(2.0, 5.0))).fract();
    let fibres = noise(uv * Vec2::new(12.0, 220.0));
    Vec3::new(138.0, 88.0, 52.0)
        .lerp(Vec3::new(72.0, 42.0, 26.0), 0.55 * rings * rings + 0.45 * fibres)
}

/// Ten marks of a graduated circle, the first of them longer.
fn graduation(uv: Vec2) -> Vec3 {
    let mark = (uv.x * 10.0).fract() < 0.2 && uv.y < if uv.x < 0.1 { 0.8 } else { 0.45 };
    if mark { Vec3::splat(24.0) } else { Vec3::new(236.0, 228.0, 208.0) }
}

/// The normal map of one ridge of a knurled grip.
fn knurl(uv: Vec2) -> Vec3 {
    Vec3::new(0.9 * libm::sinf(TAU * uv.x), 0.0, 1.0).normalize() * 127.0 + 128.0
}

fn material(name: &str, [red, green, blue]: [f64; 3], metallic: f64, roughness: f64) -> Value {
    let color = [red, green, blue, 1.0];
    let pbr = json!({ "baseColorFactor": color, "metallicFactor": metallic, "roughnessFactor": roughness });
    json!({ "name": name, "pbrMetallicRoughness": pbr })
}

/// A ring around a tube, with chamfered edges.
fn collar(inner: f32, outer: f32, from: f32, to: f32) -> [Corner; 4] {
    [[inner, from, 0.0], [outer, from, 0.014], [outer, to, 0.014], [inner, to, 0.0]]
}

#[rustfmt::skip]
fn telescope() -> Vec<u8> {
    const BRASS: [f64; 3] = [0.92, 0.66, 0.28];
    let mut glb = Glb::default();
    let brass = glb.material(material("brass", BRASS, 1.0, 0.24));
    let steel = glb.material(material("steel", [0.78, 0.79, 0.82], 1.0, 0.18));
    let enamel = glb.material(material("enamel", [0.012, 0.15, 0.21], 0.0, 0.16));
    let black = glb.material(material("black", [0.02, 0.02, 0.023], 0.0, 0.45));
    let glass = glb.material(material("coated glass", [0.12, 0.2, 0.42], 1.0, 0.06));
    let mut wood = material("walnut", [1.0; 3], 0.0, 0.3);
    wood["pbrMetallicRoughness"]["baseColorTexture"] = glb.texture("image/jpeg", &paint([384; 2], jpeg::write_file, walnut));
    let mut dial = material("dial", [1.0; 3], 0.0, 0.4);
    dial["pbrMetallicRoughness"]["baseColorTexture"] = glb.texture("image/png", &paint([100, 20], png::write_file, graduation));
    let mut grip = material("knurled brass", BRASS, 1.0, 0.3);
    grip["normalTexture"] = glb.texture("image/png", &paint([16, 1], png::write_file, knurl));
    let [wood, dial, grip] = [wood, dial, grip].map(|material| glb.material(material));

    let knob = glb.lathe(grip, 24, Mapping::Around(24.0), &collar(0.1, 0.15, 0.0, 0.09));
    let hub = glb.lathe(steel, 20, Mapping::None, &[[0.05, -0.2, 0.0], [0.05, 0.0, 0.01], [0.102, 0.0, 0.01], [0.102, 0.1, 0.02], [0.0, 0.125, 0.0]]);
    let mut part = |name, material, sides, mapping, transform, profile: &[Corner]| {
        let mesh = glb.lathe(material, sides, mapping, profile);
        glb.place(name, mesh, transform);
    };
    let plain = Mapping::None;
    let stand = Affine3A::IDENTITY;
    part("base", wood, 72, Mapping::Planar(1.05), stand, &[
        [0.0, 0.0, 0.0], [1.05, 0.0, 0.03], [1.05, 0.13, 0.06], [0.94, 0.14, 0.02], [0.9, 0.22, 0.06], [0.0, 0.22, 0.0],
    ]);
    part("dial", dial, 56, Mapping::Around(8.0), stand, &[[0.66, 0.24, 0.0], [0.53, 0.3, 0.0]]);
    part("rim", brass, 56, plain, stand, &collar(0.65, 0.7, 0.21, 0.255));
    part("pillar", brass, 40, plain, stand, &[
        [0.535, 0.29, 0.0], [0.525, 0.335, 0.015], [0.2, 0.37, 0.16], [0.1, 0.62, 0.1], [0.22, 0.72, 0.07],
        [0.13, 0.85, 0.08], [0.085, 1.2, 0.06], [0.17, 1.24, 0.02], [0.17, 1.29, 0.02], [0.0, 1.3, 0.0],
    ]);

    let pivot = Affine3A::from_translation(Vec3::new(0.0, 1.46, 0.0)) * Affine3A::from_rotation_y(-0.05);
    let axle = pivot * Affine3A::from_rotation_x(FRAC_PI_2);
    part("joint", black, 32, plain, axle, &[[0.0, -0.13, 0.0], [0.23, -0.13, 0.03], [0.23, 0.13, 0.03], [0.0, 0.13, 0.0]]);
    // The tube runs along its own Y, with its underside towards +X.
    let tube = pivot * Affine3A::from_rotation_z(0.3 - FRAC_PI_2) * Affine3A::from_translation(Vec3::new(-0.53, 0.0, 0.0));
    part("tube", enamel, 56, plain, tube, &[[0.2, -1.0, 0.0], [0.33, -1.0, 0.02], [0.35, 1.1, 0.0]]);
    part("hood", brass, 56, plain, tube, &[
        [0.34, 0.98, 0.0], [0.39, 1.0, 0.015], [0.41, 1.52, 0.015], [0.44, 1.53, 0.015], [0.44, 1.62, 0.02],
        [0.385, 1.62, 0.01], [0.38, 1.59, 0.0],
    ]);
    part("baffle", black, 56, plain, tube, &[[0.381, 1.595, 0.0], [0.35, 1.5, 0.0]]);
    part("lens", glass, 40, plain, tube, &[[0.355, 1.5, 0.0], [0.2, 1.59, 0.19], [0.0, 1.59, 0.0]]);
    part("band", brass, 56, plain, tube, &collar(0.32, 0.375, -0.17, 0.17));
    part("focus ring", grip, 48, Mapping::Around(56.0), tube, &collar(0.2, 0.36, -1.12, -0.92));
    part("drawtube", brass, 36, plain, tube, &[
        [0.1, -1.62, 0.0], [0.17, -1.6, 0.02], [0.17, -1.36, 0.01], [0.23, -1.34, 0.02], [0.25, -1.1, 0.0],
    ]);
    part("eyepiece", black, 32, plain, tube, &[
        [0.0, -1.86, 0.0], [0.07, -1.86, 0.01], [0.09, -1.92, 0.01], [0.17, -1.92, 0.03], [0.11, -1.8, 0.06], [0.11, -1.6, 0.0],
    ]);
    let finder = tube * Affine3A::from_translation(Vec3::new(-0.56, -0.42, 0.0));
    part("finder", steel, 24, plain, finder, &[
        [0.0, -0.55, 0.0], [0.055, -0.55, 0.01], [0.055, -0.4, 0.01], [0.08, -0.38, 0.01], [0.08, 0.36, 0.01],
        [0.115, 0.44, 0.01], [0.115, 0.6, 0.01], [0.095, 0.6, 0.01], [0.095, 0.58, 0.0],
    ]);
    part("finder lens", glass, 24, plain, finder, &[[0.096, 0.58, 0.0], [0.0, 0.595, 0.0]]);
    let clamp = glb.lathe(brass, 24, plain, &collar(0.07, 0.11, -0.035, 0.035));
    let post = glb.lathe(brass, 16, plain, &[[0.03, 0.1, 0.0], [0.03, 0.2, 0.03], [0.07, 0.24, 0.0]]);
    for along in [-0.2, 0.2] {
        let mount = finder * Affine3A::from_translation(Vec3::Y * along);
        glb.place("clamp", clamp, mount);
        glb.place("post", post, mount * Affine3A::from_rotation_z(-FRAC_PI_2));
    }
    for turn in [0.0, PI] {
        let side = axle * Affine3A::from_rotation_x(turn) * Affine3A::from_translation(Vec3::Y * 0.17);
        glb.place("knob", knob, side);
        glb.place("hub", hub, side);
    }
    glb.finish()
}

fn main() -> io::Result<()> {
    std::fs::write(std::env::args_os().nth(1).unwrap_or("telescope.glb".into()), telescope())
}

#[test]
fn the_sample_is_what_this_program_makes() {
    let sample =
        std::fs::read(concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/telescope.glb")).unwrap();
    assert!(sample == telescope(), "run the command at the top of this file");
    assert!(sample.len() < 500_000);
}
