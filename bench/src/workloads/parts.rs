//! The cameras, meshes and images that workloads are made of.

use glam::{DMat4, DVec2, DVec3, dvec2, dvec3};
use std::f64::consts::TAU;

pub struct WorkloadMesh {
    /// Position, normal and texture coordinates.
    pub vertices: Vec<[f32; 8]>,
    pub indices: Vec<u32>,
}

/// RGBA if its depth is 1, else a single channel.
pub struct WorkloadImage {
    pub size: [u32; 3],
    pub texels: Vec<u8>,
    pub mips: bool,
}

pub(super) fn look_at(eye: DVec3, target: DVec3) -> DMat4 {
    let back = (eye - target).normalize();
    let right = DVec3::Y.cross(back).normalize();
    let [x, y, z] = [right, back.cross(right), back].map(|axis| axis.extend(-axis.dot(eye)));
    DMat4::from_cols(x, y, z, glam::DVec4::W).transpose()
}

/// Takes OpenGL's clip depth, -w..w, to Direct3D's, 0..w.
pub(super) fn direct3d(projection: DMat4) -> DMat4 {
    DMat4::from_translation(dvec3(0.0, 0.0, 0.5))
        * DMat4::from_scale(dvec3(1.0, 1.0, 0.5))
        * projection
}

pub(super) fn camera(degrees: f64, near: f64, far: f64, eye: DVec3, height: f64) -> Option<DMat4> {
    let f = 1.0 / (degrees.to_radians() / 2.0).tan();
    let depth = [0.0, 0.0, (far + near) / (near - far), 2.0 * far * near / (near - far)];
    let rows = [[f * 9.0 / 16.0, 0.0, 0.0, 0.0], [0.0, f, 0.0, 0.0], depth, [0.0, 0.0, -1.0, 0.0]];
    Some(
        direct3d(DMat4::from_cols_array_2d(&rows).transpose())
            * look_at(eye, dvec3(0.0, height, 0.0)),
    )
}

pub(super) fn surface(across: u32, down: u32, at: impl Fn(f64, f64) -> DVec3) -> WorkloadMesh {
    let vertex = |index: u32| {
        let u = f64::from(index % (across + 1)) / f64::from(across);
        let v = f64::from(index / (across + 1)) / f64::from(down);
        let p = at(u, v);
        let n = (at(u + 1e-5, v) - p).cross(at(u, v + 1e-5) - p).normalize();
        [p.x, p.y, p.z, n.x, n.y, n.z, u, v].map(|x| x as f32)
    };
    let quad = |index: u32| {
        [0, 1, across + 2, 0, across + 2, across + 1]
            .map(|corner| index / across * (across + 1) + index % across + corner)
    };
    WorkloadMesh {
        vertices: (0..(across + 1) * (down + 1)).map(vertex).collect(),
        indices: (0..across * down).flat_map(quad).collect(),
    }
}

pub(super) fn torus(across: u32, down: u32, ripple: f64) -> WorkloadMesh {
    surface(across, down, |u, v| {
        let (a, b) = (TAU * u, TAU * v);
        let tube = 0.4 + ripple * (24.0 * a).sin() * (12.0 * b).sin();
        let ring = 1.0 + tube * b.cos();
        dvec3(ring * a.cos(), tube * b.sin(), -ring * a.sin())
    })
}

pub(super) fn pattern(size: u32, phase: u8, mips: bool) -> WorkloadImage {
    let texel = |index: u32| {
        let [x, y] = [index % size, index / size].map(|at| f64::from(at) * TAU / f64::from(size));
        let check = ((8.0 * x + 0.01).sin() * (8.0 * y + 0.01).sin()).signum();
        [0.0, 1.0, 2.0, 3.0].map(|c: f64| {
            let wave = ((3.0 + c) * x + f64::from(phase) * (c + 1.0)).sin() * ((5.0 - c) * y).cos();
            ((wave * 0.3 + check * 0.15 + 0.5) * 255.0) as u8
        })
    };
    WorkloadImage {
        size: [size, size, 1],
        texels: (0..size * size).flat_map(texel).collect(),
        mips,
    }
}

/// A number from 0 to 1: SplitMix64 of a counter, as in `workloads.py`.
pub(super) fn uniform(seed: u64, index: u32) -> f64 {
    let start = (u64::from(index) + (seed << 32)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    let rounds = [(30, 0xBF58_476D_1CE4_E5B9), (27, 0x94D0_49BB_1331_11EB)];
    let mixed =
        rounds.into_iter().fold(start, |z, (by, factor)| (z ^ z >> by).wrapping_mul(factor));
    (mixed >> 32) as f64 / 2f64.powi(32)
}

pub(super) fn uniform_pair(seed: u64, row: u32) -> DVec2 {
    dvec2(uniform(seed, 2 * row), uniform(seed, 2 * row + 1))
}

pub(super) fn uniform_triple(seed: u64, row: u32) -> DVec3 {
    DVec3::from_array([0, 1, 2].map(|column| uniform(seed, 3 * row + column)))
}

pub(super) fn normal_triple(seed: u64, row: u32) -> DVec3 {
    let radius = uniform_triple(seed, row).map(|u| (-2.0 * (1.0 - u).ln()).sqrt());
    radius * uniform_triple(seed + 1, row).map(|u| (TAU * u).cos())
}

pub(super) struct Quad {
    pub center: DVec3,
    /// From the centre to the middle of two sides.
    pub axes: [DVec3; 2],
    pub normal: DVec3,
    pub first_uv: DVec2,
}

pub(super) fn quads(count: u32, uv_scale: f64, quad: impl Fn(u32) -> Quad) -> WorkloadMesh {
    let corners = |Quad { center, axes, normal: n, first_uv }| {
        [dvec2(-1.0, -1.0), dvec2(1.0, -1.0), dvec2(1.0, 1.0), dvec2(-1.0, 1.0)].map(|corner| {
            let p = center + corner.x * axes[0] + corner.y * axes[1];
            let uv = (corner + 1.0) / 2.0 * uv_scale + first_uv;
            [p.x, p.y, p.z, n.x, n.y, n.z, uv.x, uv.y].map(|x| x as f32)
        })
    };
    WorkloadMesh {
        vertices: (0..count).map(quad).flat_map(corners).collect(),
        indices: (0..count).flat_map(|at| [0, 1, 2, 0, 2, 3].map(|next| 4 * at + next)).collect(),
    }
}

/// An upright quad somewhere on the screen, with a colour where its normal would be.
pub(super) fn sprite(seed: u64, index: u32, [half_width, half_height]: [f64; 2]) -> Quad {
    Quad {
        center: (uniform_pair(seed, index) * 2.0 - 1.0).extend(0.0),
        axes: [DVec3::X * half_width / 960.0, DVec3::Y * half_height / 540.0],
        normal: 0.3 + 0.7 * uniform_triple(seed + 1, index),
        first_uv: DVec2::ZERO,
    }
}
