//! The studio's lights, and the constants of `frame.hlsl`.

use bytemuck::{Pod, Zeroable};
use farpixel_client::{Buffer, BufferDesc, Device, ShaderStage, bind};
use glam::{DMat3, DVec3, Mat4, Vec2, Vec4};

use super::{
    Tile,
    camera::{Camera, facing},
};

struct SoftBox {
    /// In degrees, with the camera at azimuth 0.
    azimuth: f64,
    elevation: f64,
    /// As sines of the angles that it spans from its centre.
    half_size: [f32; 2],
    /// What it adds to a matte white surface that faces it.
    power: f32,
}

/// Key, fill and rim.
const SOFT_BOXES: [SoftBox; 3] = [
    SoftBox { azimuth: -40.0, elevation: 42.0, half_size: [0.36, 0.3], power: 0.64 },
    SoftBox { azimuth: 62.0, elevation: 12.0, half_size: [0.2, 0.5], power: 0.17 },
    SoftBox { azimuth: -138.0, elevation: 38.0, half_size: [0.45, 0.17], power: 0.17 },
];

/// The lights turn with the camera, and tilt with it only when it is far above or below.
fn studio(camera: &Camera) -> DMat3 {
    let elevation = libm::asin(camera.axes.z_axis.y.clamp(-1.0, 1.0)).to_degrees();
    camera.axes * facing(0.0, elevation.clamp(5.0, 35.0)).transpose()
}

/// Axes that face the subject from the key light.
pub(super) fn key_light(camera: &Camera) -> DMat3 {
    studio(camera) * facing(SOFT_BOXES[0].azimuth, SOFT_BOXES[0].elevation)
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct FrameConstants {
    view_projection: Mat4,
    pub to_shadow_map: Mat4,
    eye: Vec4,
    camera_axes: [Vec4; 3],
    image_plane: [Vec2; 2],
    tile: [Vec2; 2],
    pub background: Vec4,
    studio_up: Vec4,
    soft_boxes: [[Vec4; 3]; 3],
    pub shadow_texel: Vec2,
    pub point_size: f32,
    padding: f32,
}

impl FrameConstants {
    /// For a pass that only places vertices. Points are sized as in a square picture of `side`.
    pub fn projecting(camera: &Camera, side: u32, point_size: f32) -> Self {
        let tile = [Vec2::ZERO, Vec2::splat(2.0 / side as f32)];
        let view_projection = camera.view_projection().as_mat4();
        Self { view_projection, tile, point_size, ..Self::zeroed() }
    }

    /// `radius` is the length of a scene unit in the file's units.
    pub fn new(camera: &Camera, size: [u32; 2], tile: Tile, radius: f64) -> Self {
        let with = |vector: DVec3, w: f32| vector.as_vec3().extend(w);
        let pixels = |pair: [u32; 2]| Vec2::from(pair.map(|count| count as f32));
        let studio = studio(camera);
        let soft_box = |axis: usize, light: &SoftBox| {
            let w = light.half_size.get(axis).unwrap_or(&light.power);
            with(studio * facing(light.azimuth, light.elevation).col(axis), *w)
        };
        let (corner, step) = camera.pixel_grid(size);
        Self {
            eye: with(camera.position, f32::from(camera.perspective)),
            camera_axes: [0, 1, 2].map(|axis| with(camera.axes.col(axis), radius as f32)),
            image_plane: [corner.as_vec2(), step.as_vec2()],
            tile: [pixels(tile.origin), 2.0 / pixels(tile.size)],
            studio_up: with(studio.y_axis, 0.0),
            soft_boxes: [0, 1, 2]
                .map(|axis| SOFT_BOXES.each_ref().map(|light| soft_box(axis, light))),
            view_projection: camera.cropped(size, tile).view_projection().as_mat4(),
            ..Self::zeroed()
        }
    }

    pub fn create_buffer(device: &Device) -> Buffer {
        device.create_buffer(BufferDesc::new(size_of::<Self>() as u32, bind::CONSTANT_BUFFER), None)
    }

    pub fn bind(&self, device: &Device, buffer: &Buffer) {
        device.update_buffer(buffer, &[*self]);
        bind_constants(device, 0, buffer);
    }
}

pub(super) fn bind_constants(device: &Device, slot: u32, buffer: &Buffer) {
    device.set_constant_buffers(ShaderStage::Vertex, slot, &[buffer]);
    device.set_constant_buffers(ShaderStage::Pixel, slot, &[buffer]);
}
