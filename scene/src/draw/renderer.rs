//! Draws the frames of a turntable, and reads them back.

use farpixel_asset::{ContentParts, volume::Upright};
use farpixel_client::Device;
use farpixel_picture::color;
use glam::Vec3;
use rayon::prelude::*;

use super::{
    DrawError, DrawnLayer, Tile, camera::Camera, subject::Subject, target::Canvas, transfer::Survey,
};
use crate::{Color, Content, ImageFormat, Options, Picture};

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
    subject: Subject,
    camera: Camera,
    size: [u32; 2],
    frames: u32,
}

impl Renderer {
    /// Frames `content` and uploads it. This takes processor time as well as waiting.
    pub async fn new(
        device: &Device,
        content: Content,
        options: &Options,
    ) -> Result<Self, DrawError> {
        options.validate()?;
        let subject = match ContentParts::of(content) {
            ContentParts::Model(model) => Subject::of_model(device, model, options).await?,
            ContentParts::Volume(volume) => {
                let transfer = Survey::of(&volume).transfer(options);
                let upright =
                    Upright::of(&volume, transfer.levels).map_err(|_| DrawError::OutOfMemory)?;
                drop(volume);
                Subject::of_volume(device, upright, &transfer, options).await?
            }
        };
        let (camera, size, frames) = (subject.camera(options)?, options.size, options.frames);
        Ok(Self { device: device.clone(), subject, camera, size, frames })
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
        let background = self.subject.background;
        let clear = background.0[3] < 255;
        if format.is_float() {
            let mut pixels: Vec<[f32; 4]> =
                self.draw_layer(frame, tile, DrawnLayer::Linear).await?;
            if clear && format != ImageFormat::Exr {
                for [color @ .., alpha] in pixels.iter_mut().filter(|pixel| pixel[3] > 0.0) {
                    *color = color.map(|channel| channel / *alpha);
                }
            }
            return Ok(Picture::from_floats(tile.size, pixels.into_flattened()));
        }
        let mut pixels: Vec<[u8; 4]> = self.draw_layer(frame, tile, DrawnLayer::Display).await?;
        if clear {
            straighten(&mut pixels, background);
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
        let pixels: Vec<[f32; 4]> = self.draw_layer(frame, tile, DrawnLayer::Geometry).await?;
        let to_file = self.subject.placement.rotation.transpose().as_mat3();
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
        layer: DrawnLayer,
    ) -> Result<Vec<T>, DrawError> {
        let (device, [width, height]) = (&self.device, area.size);
        let camera =
            self.camera.orbited(360.0 * f64::from(frame % self.frames) / f64::from(self.frames));
        let mut pixels =
            bytemuck::allocation::try_zeroed_vec::<T>(width as usize * height as usize)
                .map_err(|()| DrawError::OutOfMemory)?;
        self.subject.begin(device, &camera, layer).await?;
        for tile in area.split() {
            let canvas = Canvas::new(device, tile.size, layer.format(), 1);
            self.subject.draw(device, &camera, self.size, tile, layer, &canvas);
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
fn straighten(pixels: &mut [[u8; 4]], Color(background): Color) {
    let scaled = |[red, green, blue, alpha]: [u8; 4], factor: f32| {
        let linear = color::bytes_to_linear([red, green, blue]) * factor;
        let [red, green, blue] = linear.to_array().map(|c| color::to_byte(color::to_encoded(c)));
        [red, green, blue, alpha]
    };
    // Two roundings would not bring the bare background back to the colour that was asked for.
    let bare = scaled(background, f32::from(background[3]) / 255.0);
    let is_bare = |pixel: [u8; 4]| (0..3).all(|at| pixel[at].abs_diff(bare[at]) <= 1);
    pixels.par_iter_mut().for_each(|pixel| match pixel[3] {
        255 => {}
        alpha if alpha == 0 || (alpha == bare[3] && is_bare(*pixel)) => *pixel = background,
        alpha => *pixel = scaled(*pixel, 255.0 / f32::from(alpha)),
    });
}
