//! The frames of `workloads.py`, as plain data, and three of them ten times as large.

mod parts;

use glam::{DMat4, DVec2, DVec3, dvec3};
use parts::*;
pub use parts::{WorkloadImage, WorkloadMesh};
use std::error::Error;
use std::f64::consts::TAU;
use std::path::Path;

/// The workloads that run when none is named.
pub const STANDARD: [&str; 12] = [
    "fill", "mesh", "draws", "scene", "msaa", "volume", "shade", "text", "smoke", "foliage",
    "blur", "slivers",
];

const HD: [u32; 2] = [1920, 1080];

/// Meshes and images are named by their place in the workload.
#[derive(Default)]
pub struct WorkloadDraw {
    pub mesh: usize,
    pub place: [f32; 4],
    pub setting: [f32; 4],
    pub images: Vec<usize>,
}

#[derive(Default)]
pub struct WorkloadPass {
    /// The source of the pixel shader; none for a shadow map.
    pub pixel: Option<&'static str>,
    pub draws: Vec<WorkloadDraw>,
    /// With a camera, meshes are placed, culled and tested for depth; without, they fill the screen.
    pub camera: Option<DMat4>,
    pub light: DMat4,
    pub eye: DVec3,
    pub blend: bool,
}

pub struct Workload {
    pub size: [u32; 2],
    pub samples: u32,
    pub meshes: Vec<WorkloadMesh>,
    pub images: Vec<WorkloadImage>,
    pub repeat: bool,
    pub passes: Vec<WorkloadPass>,
}

pub const SHADOW_MAP_SIZE: u32 = 2048;
pub const SHADOW_SLOT: u32 = 7;
pub const CLEAR: [f32; 4] = [0.1, 0.12, 0.16, 1.0];
/// The vertex shaders, and what the pixel shaders include.
pub const COMMON_HLSL: &str = include_str!("../shaders/common.hlsl");

impl WorkloadPass {
    pub fn vertex_entry_point(&self) -> &'static str {
        if self.camera.is_some() { "placed" } else { "on_screen" }
    }

    /// The contents of its first constant buffer.
    pub fn constants(&self) -> Vec<f32> {
        let matrices = [self.camera.unwrap_or_default(), self.light].map(|m| m.to_cols_array());
        let numbers = matrices.into_iter().flatten().chain(self.eye.extend(0.0).to_array());
        numbers.map(|x| x as f32).collect()
    }
}

/// One of [`STANDARD`], one that ends in `-x10`, or the folder of a model.
pub fn named(name: &str) -> Result<Workload, Box<dyn Error>> {
    Ok(match name {
        "fill" => fill(HD),
        "fill-x10" => fill([6072, 3416]),
        "mesh" => mesh(1000, 500),
        "mesh-x10" => mesh(3163, 1581),
        "draws" => draws(100),
        "draws-x10" => draws(1000),
        "scene" => scene(1),
        "msaa" => scene(4),
        "volume" => volume(),
        "shade" => full_screen(HD, include_str!("../shaders/shade.hlsl"), Vec::new()),
        "text" => text(),
        "smoke" => smoke(),
        "foliage" => foliage(),
        "blur" => blur(),
        "slivers" => slivers(),
        _ => model(Path::new(name))
            .map_err(|cause| format!("{name} is no workload, and no model's folder: {cause}"))?,
    })
}

fn one_pass(
    size: [u32; 2],
    mesh: WorkloadMesh,
    images: Vec<WorkloadImage>,
    pass: WorkloadPass,
) -> Workload {
    Workload { size, samples: 1, meshes: vec![mesh], images, repeat: true, passes: vec![pass] }
}

fn full_screen(size: [u32; 2], pixel: &'static str, images: Vec<WorkloadImage>) -> Workload {
    let draws =
        vec![WorkloadDraw { images: (0..images.len()).collect(), ..WorkloadDraw::default() }];
    let screen = surface(1, 1, |u, v| dvec3(2.0 * u - 1.0, 2.0 * v - 1.0, 0.0));
    one_pass(
        size,
        screen,
        images,
        WorkloadPass { pixel: Some(pixel), draws, ..WorkloadPass::default() },
    )
}

fn fill(size: [u32; 2]) -> Workload {
    let layer = |k: usize| {
        let (s, c) = (0.2 * k as f64).sin_cos();
        let setting = [1.6 * c, -0.9 * s, 1.6 * s, 0.9 * c].map(|x| x as f32);
        WorkloadDraw { setting, images: vec![k % 4], ..WorkloadDraw::default() }
    };
    let mut workload = full_screen(
        size,
        include_str!("../shaders/fill.hlsl"),
        (0..4).map(|k| pattern(1024, k, false)).collect(),
    );
    (workload.passes[0].draws, workload.passes[0].blend) = ((0..8).map(layer).collect(), true);
    workload
}

const PHONG: Option<&str> = Some(include_str!("../shaders/phong.hlsl"));

fn mesh(across: u32, down: u32) -> Workload {
    let eye = dvec3(0.0, 2.0, 2.6);
    let draws = vec![WorkloadDraw {
        place: [0.0, 0.0, 0.0, 1.0],
        setting: [0.8, 0.5, 0.3, 0.0],
        ..WorkloadDraw::default()
    }];
    let pass = WorkloadPass {
        pixel: PHONG,
        draws,
        camera: camera(45.0, 0.1, 20.0, eye, -0.2),
        eye,
        ..WorkloadPass::default()
    };
    one_pass(HD, torus(across, down, 0.03), Vec::new(), pass)
}

/// A hundred rings in each of `rows` rows, over the same ground.
fn draws(rows: u32) -> Workload {
    let ring = |index: u32| {
        let (x, z) = (f64::from(index % 100), f64::from(index / 100) * 100.0 / f64::from(rows));
        let place = [x - 49.5, (x * z * 0.01).sin(), z - 60.0, 0.33].map(|x| x as f32);
        WorkloadDraw {
            place,
            setting: [x / 99.0, 0.6, z / 99.0, 0.0].map(|x| x as f32),
            ..WorkloadDraw::default()
        }
    };
    let (eye, draws) = (dvec3(0.0, 45.0, 60.0), (0..100 * rows).map(ring).collect());
    let pass = WorkloadPass {
        pixel: PHONG,
        draws,
        camera: camera(50.0, 1.0, 300.0, eye, -8.0),
        eye,
        ..WorkloadPass::default()
    };
    one_pass(HD, torus(4, 4, 0.0), Vec::new(), pass)
}

fn scene(samples: u32) -> Workload {
    let ring = |i: u32| {
        let (z, x) = (f64::from(i * 37 % 100 / 10), f64::from(i * 37 % 10));
        let place = [2.8 * x - 12.6, 0.6 + f64::from(i * 7 % 5) * 0.8, 2.8 * z - 15.0, 1.1]
            .map(|x| x as f32);
        WorkloadDraw {
            mesh: 1,
            place,
            setting: [2.0, 1.0, 0.0, 0.0],
            images: vec![i as usize % 4, 4],
        }
    };
    let ground = WorkloadDraw {
        mesh: 0,
        place: [0.0, 0.0, 0.0, 1.0],
        setting: [10.0, 10.0, 0.0, 0.0],
        images: vec![0, 4],
    };
    let scale = DMat4::from_scale(dvec3(1.0 / 24.0, 1.0 / 24.0, -1.0 / 50.0));
    let (light, eye) =
        (direct3d(scale) * look_at(dvec3(0.4, 0.8, 0.45), DVec3::ZERO), dvec3(1.0, 4.5, 15.0));
    let casters = (0..100).map(|i| WorkloadDraw { images: Vec::new(), ..ring(i) }).collect();
    let lit = WorkloadPass {
        pixel: Some(include_str!("../shaders/scene.hlsl")),
        draws: [ground].into_iter().chain((0..100).map(ring)).collect(),
        camera: camera(50.0, 0.5, 100.0, eye, -1.5),
        light,
        eye,
        blend: false,
    };
    Workload {
        size: HD,
        samples,
        meshes: vec![
            surface(8, 8, |u, v| dvec3(80.0 * u - 40.0, 0.0, 40.0 - 80.0 * v)),
            torus(40, 25, 0.0),
        ],
        images: (0..5).map(|k| pattern(1024, k, true)).collect(),
        repeat: true,
        passes: vec![
            WorkloadPass { draws: casters, camera: Some(light), ..WorkloadPass::default() },
            lit,
        ],
    }
}

fn volume() -> Workload {
    let along = |step: usize| step as f32 / 127.5 - 1.0;
    let waves: Vec<(f32, f32)> = (0..256).map(|step| (9.0 * along(step)).sin_cos()).collect();
    let density = |index: usize| {
        let steps = [index % 256, index / 256 % 256, index / 65536];
        let ([x, y, z], squared) =
            (steps.map(|step| waves[step]), steps.map(|step| along(step).powi(2)));
        let gyroid = x.0 * y.1 + y.0 * z.1 + z.0 * x.1;
        ((2.2 - 2.2 * squared.iter().sum::<f32>()).clamp(0.0, 1.0) * (0.5 + gyroid / 3.01) * 255.0)
            as u8
    };
    let ramp = |step: u8| {
        let d = f64::from(step) / 255.0;
        [d, 0.3 + 0.6 * (6.0 * d).sin().powi(2), 1.0 - d, (d - 0.55).clamp(0.0, 1.0) * 0.5]
            .map(|x| (x * 255.0) as u8)
    };
    let images = vec![
        WorkloadImage { size: [256; 3], texels: (0..1 << 24).map(density).collect(), mips: false },
        WorkloadImage {
            size: [256, 1, 1],
            texels: (0..=255).flat_map(ramp).collect(),
            mips: false,
        },
    ];
    Workload {
        repeat: false,
        ..full_screen([960, 540], include_str!("../shaders/volume.hlsl"), images)
    }
}

/// Blended quads, in one draw.
fn layered(mesh: WorkloadMesh, pixel: &'static str, images: Vec<WorkloadImage>) -> Workload {
    let mut workload = Workload { meshes: vec![mesh], ..full_screen(HD, pixel, images) };
    workload.passes[0].blend = true;
    workload
}

fn text() -> Workload {
    let cell = |index| (uniform_pair(5, index) * 32.0).floor() / 32.0;
    let glyph = |index| Quad { first_uv: cell(index), ..sprite(1, index, [5.0, 7.0]) };
    let glyphs = quads(40_000, 1.0 / 40.0, glyph);
    layered(glyphs, include_str!("../shaders/text.hlsl"), vec![pattern(512, 1, false)])
}

fn smoke() -> Workload {
    let particles = quads(3000, 1.0, |index| sprite(3, index, [48.0; 2]));
    layered(particles, include_str!("../shaders/smoke.hlsl"), Vec::new())
}

/// One mesh as it stands, seen from `eye`.
fn viewed(
    eye: DVec3,
    mesh: WorkloadMesh,
    pixel: Option<&'static str>,
    images: Vec<WorkloadImage>,
) -> Workload {
    let draw = WorkloadDraw {
        mesh: 0,
        place: [0.0, 0.0, 0.0, 1.0],
        setting: [0.8, 0.5, 0.3, 0.0],
        images: (0..images.len()).collect(),
    };
    let camera = camera(45.0, 0.1, 60.0, eye, 0.0);
    let pass = WorkloadPass { pixel, draws: vec![draw], camera, eye, ..WorkloadPass::default() };
    one_pass(HD, mesh, images, pass)
}

fn foliage() -> Workload {
    let leaf = |index| Quad {
        center: (uniform_triple(10, index) * 2.0 - 1.0) * dvec3(7.0, 4.0, 3.0),
        axes: [(DVec3::X, 6), (DVec3::Y, 8)]
            .map(|(axis, seed)| 0.22 * axis + 0.05 * normal_triple(seed, index)),
        normal: uniform_triple(11, index) * 2.0 - 1.0,
        first_uv: DVec2::ZERO,
    };
    let (leaves, pixel) = (quads(8000, 0.15, leaf), include_str!("../shaders/foliage.hlsl"));
    viewed(dvec3(0.0, 0.0, 11.0), leaves, Some(pixel), vec![pattern(1024, 2, true)])
}

fn blur() -> Workload {
    let images = vec![pattern(2048, 3, false)];
    Workload { repeat: false, ..full_screen(HD, include_str!("../shaders/blur.hlsl"), images) }
}

fn slivers() -> Workload {
    let rod = surface(1000, 1, |u, v| {
        let (x, y, z) = (0.25 * (TAU * u).cos(), 5.0 * v - 2.5, -0.25 * (TAU * u).sin());
        dvec3(0.8 * x + 0.6 * y, 0.8 * y - 0.6 * x, z)
    });
    let draw = |i: u8| WorkloadDraw {
        place: [f32::from(i % 10) - 4.5, 0.0, -f32::from(i / 10), 1.0],
        setting: [0.4, 0.5 + f32::from(i) / 60.0, 0.7, 0.0],
        ..WorkloadDraw::default()
    };
    let mut workload = viewed(dvec3(0.0, 0.5, 7.0), rod, PHONG, Vec::new());
    workload.passes[0].draws = (0..30).map(draw).collect();
    workload
}

/// A real model, as `import_model.py` wrote it.
fn model(folder: &Path) -> Result<Workload, Box<dyn Error>> {
    let mesh = WorkloadMesh {
        vertices: bytemuck::pod_collect_to_vec(&std::fs::read(folder.join("vertices.f32"))?),
        indices: bytemuck::pod_collect_to_vec(&std::fs::read(folder.join("indices.u32"))?),
    };
    let (eye, texture) = (dvec3(1.0, 0.8, 1.6), folder.join("texture.png"));
    if !texture.exists() {
        return Ok(viewed(eye, mesh, PHONG, Vec::new()));
    }
    let rgba = image::open(texture)?.into_rgba8();
    let size = [rgba.width(), rgba.height(), 1];
    let images = vec![WorkloadImage { size, texels: rgba.into_raw(), mips: true }];
    Ok(viewed(eye, mesh, Some(include_str!("../shaders/textured.hlsl")), images))
}
