//! Draws a model or a volume through a device, a tile at a time.
//!
//! Invariant: a frame's pixels depend on the file, the options and the frame's number alone. In
//! particular the tiles follow from the picture's size, never from the server's limits.

mod batch;
mod camera;
mod frame;
mod ground;
mod model;
mod outline;
mod program;
mod target;
mod tile;
mod upload;
mod volume;

use farpixel_client::{Device, Format};
use glam::{Vec3, Vec4};
use rayon::prelude::*;

pub use self::tile::Tile;
use self::{
    camera::{Camera, Placement},
    frame::Constants,
    model::ModelScene,
    target::Canvas,
    volume::VolumeScene,
};
use crate::{
    Color, Content, ImageFormat, InvalidOption, Mode, Options, Picture, View, color, limits,
    volume::Transfer,
};

const MODEL_BACKGROUND: Color = Color([243, 244, 246, 255]);
const VOLUME_BACKGROUND: Color = Color([14, 16, 20, 255]);

/// Why a picture could not be drawn.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DrawError {
    /// An option breaks its rule, or does not suit the file.
    #[error(transparent)]
    Options(#[from] InvalidOption),
    /// The device refused, or could not be reached.
    #[error(transparent)]
    Device(#[from] farpixel_client::Error),
    /// This process has no room for the picture or the voxels.
    #[error("there is not enough memory for it")]
    OutOfMemory,
}

/// What the pixels of a pass hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Layer {
    /// Tone-mapped and premultiplied, as sRGB bytes.
    Display,
    /// Premultiplied light, as floats.
    Linear,
    /// A normal and a depth, as floats.
    Geometry,
}

impl Layer {
    fn format(self) -> Format {
        if self == Self::Display { Format::R8g8b8a8UnormSrgb } else { Format::R32g32b32a32Float }
    }
}

enum Scene {
    Model(Box<ModelScene>),
    Volume(Box<VolumeScene>),
}

/// The shape of what a frame shows. Both pictures are 0 where there is nothing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Geometry {
    /// One float a pixel: the distance along the camera's axis, in the file's units.
    pub depth: Picture,
    /// Three floats a pixel: a unit vector in the file's axes, or for a volume in RAS.
    pub normals: Picture,
}

/// A model or a volume that has been sent to a device, ready to draw any of its frames.
///
/// It changes the device's bindings freely. Dropping it releases all that it made there.
pub struct Renderer {
    device: Device,
    scene: Scene,
    placement: Placement,
    camera: Camera,
    size: [u32; 2],
    frames: u32,
    background: Color,
}

impl Renderer {
    /// Frames `content` and uploads it. This takes processor time as well as waiting.
    pub async fn new(
        device: &Device,
        content: Content,
        options: &Options,
    ) -> Result<Self, DrawError> {
        options.validate()?;
        let file_camera = |cameras, placement| {
            let wanted = options.camera.as_ref();
            wanted.map(|wanted| Camera::from_file(cameras, wanted, &placement, options)).transpose()
        };
        let (scene, placement, camera, background) = match content {
            Content::Model(model) => {
                let placement = model::placement(&model, options);
                let outline = outline::outline(&model, &placement);
                let camera = file_camera(&model.cameras, placement)?;
                let camera = camera.unwrap_or_else(|| Camera::framing(&outline, options, None));
                let scene = ModelScene::new(device, model, &placement, outline, options).await?;
                (Scene::Model(scene.into()), placement, camera, MODEL_BACKGROUND)
            }
            Content::Volume(volume) => {
                let transfer = Transfer::choose(&volume, options);
                let upright =
                    volume.upright(transfer.levels).map_err(|_| DrawError::OutOfMemory)?;
                drop(volume);
                // An image one voxel thick is seen face on, and any other slice is axial.
                let face_on = match upright.size {
                    [_, 1, depth] if depth > 1 => View::Front,
                    [1, _, depth] if depth > 1 => View::Right,
                    _ => View::Bottom,
                };
                let scene = VolumeScene::new(device, upright, &transfer, options).await?;
                file_camera(&[], scene.placement)?;
                let slice = transfer.mode == Mode::Slice;
                // The subject's left is on the right of whoever faces it.
                let view = options.view.map(|view| match view {
                    View::Left => View::Right,
                    View::Right => View::Left,
                    other => other,
                });
                let seen = Options {
                    view,
                    orthographic: options.orthographic || slice,
                    ..options.clone()
                };
                let camera = Camera::framing(&scene.outline, &seen, slice.then_some(face_on));
                let placement = scene.placement;
                (Scene::Volume(scene.into()), placement, camera, VOLUME_BACKGROUND)
            }
        };
        let background = options.background.unwrap_or(background);
        let (size, frames) = (options.size, options.frames);
        Ok(Self { device: device.clone(), scene, placement, camera, size, frames, background })
    }

    /// Draws a frame of the turntable, counting from 0, in the form that `format` stores.
    ///
    /// That is tone-mapped sRGB with straight alpha, but for the float formats: they get linear
    /// light before tone mapping, which for EXR is premultiplied, as that format requires.
    pub async fn draw(&mut self, frame: u32, format: ImageFormat) -> Result<Picture, DrawError> {
        self.draw_tile(frame, Tile::whole(self.size), format).await
    }

    /// Draws one of the tiles of [`Tile::covering`]: the bytes that [`Self::draw`] has there.
    pub async fn draw_tile(
        &mut self,
        frame: u32,
        tile: Tile,
        format: ImageFormat,
    ) -> Result<Picture, DrawError> {
        let clear = self.background.0[3] < 255;
        if format.is_float() {
            let mut pixels: Vec<[f32; 4]> = self.draw_layer(frame, tile, Layer::Linear).await?;
            if clear && format != ImageFormat::Exr {
                for [color @ .., alpha] in pixels.iter_mut().filter(|pixel| pixel[3] > 0.0) {
                    *color = color.map(|channel| channel / *alpha);
                }
            }
            return Ok(Picture::from_floats(tile.size, pixels.into_flattened()));
        }
        let mut pixels: Vec<[u8; 4]> = self.draw_layer(frame, tile, Layer::Display).await?;
        if clear {
            pixels.par_iter_mut().for_each(|pixel| *pixel = straighten(*pixel, self.background));
        }
        Ok(Picture::from_rgba8(tile.size, pixels.into_flattened()))
    }

    /// Draws a frame's depth and normals, at each pixel's centre.
    pub async fn draw_geometry(&mut self, frame: u32) -> Result<Geometry, DrawError> {
        self.draw_geometry_tile(frame, Tile::whole(self.size)).await
    }

    /// Draws the depth and normals of one of the tiles of [`Tile::covering`].
    pub async fn draw_geometry_tile(
        &mut self,
        frame: u32,
        tile: Tile,
    ) -> Result<Geometry, DrawError> {
        let pixels: Vec<[f32; 4]> = self.draw_layer(frame, tile, Layer::Geometry).await?;
        let to_file = self.placement.rotation.transpose().as_mat3();
        let normal = |&[x, y, z, _]: &[f32; 4]| (to_file * Vec3::new(x, y, z) + 0.0).to_array();
        Ok(Geometry {
            depth: Picture::from_floats(tile.size, pixels.iter().map(|pixel| pixel[3]).collect()),
            normals: Picture::from_floats(tile.size, pixels.iter().flat_map(normal).collect()),
        })
    }

    async fn draw_layer<T: bytemuck::Pod>(
        &mut self,
        frame: u32,
        area: Tile,
        layer: Layer,
    ) -> Result<Vec<T>, DrawError> {
        let (device, [width, height]) = (&self.device, area.size);
        let camera =
            self.camera.orbited(360.0 * f64::from(frame % self.frames) / f64::from(self.frames));
        let mut pixels = limits::zeroed::<T>(width as usize * height as usize)
            .map_err(|_| DrawError::OutOfMemory)?;
        match &mut self.scene {
            Scene::Model(scene) => scene.begin(device, &camera, layer).await?,
            Scene::Volume(scene) => scene.begin(device, layer).await?,
        }
        let [red, green, blue, alpha] = self.background.0;
        let background =
            color::bytes_to_linear([red, green, blue]).extend(1.0) * (f32::from(alpha) / 255.0);
        for tile in area.split() {
            let mut constants = Constants::new(&camera, self.size, tile, self.placement.radius);
            constants.background = if layer == Layer::Geometry { Vec4::ZERO } else { background };
            let canvas = Canvas::new(device, tile.size, layer.format(), 1);
            match &mut self.scene {
                Scene::Model(scene) => scene.draw(device, &camera, constants, layer, &canvas),
                Scene::Volume(scene) => scene.draw(device, constants, layer, &canvas),
            }
            device.clear_state();
            let bytes = device.read(&canvas.texture, 0).await?;
            let [left, top] = [0, 1].map(|axis| (tile.origin[axis] - area.origin[axis]) as usize);
            let rows = pixels.chunks_mut(width as usize).skip(top);
            for (row, drawn) in rows
                .zip(bytes.chunks_exact(tile.size[0] as usize * size_of::<T>()))
                .take(tile.size[1] as usize)
            {
                bytemuck::cast_slice_mut(&mut row[left..][..tile.size[0] as usize])
                    .copy_from_slice(drawn);
            }
        }
        Ok(pixels)
    }
}

/// Undoes premultiplication, in linear light, so that an edge keeps the colour of its surface.
fn straighten(pixel @ [red, green, blue, alpha]: [u8; 4], background: Color) -> [u8; 4] {
    match alpha {
        0 => background.0,
        255 => pixel,
        _ => {
            let linear = color::bytes_to_linear([red, green, blue]) * (255.0 / f32::from(alpha));
            let [red, green, blue] =
                linear.to_array().map(|c| color::to_byte(color::to_encoded(c)));
            [red, green, blue, alpha]
        }
    }
}
