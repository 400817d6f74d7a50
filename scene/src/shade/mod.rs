//! Draws a pixel shader over a whole picture.
//!
//! Invariant: a frame's pixels depend on the [`Shading`] and the frame's number alone, never on
//! what was drawn before.

mod canvas;
mod constants;
mod cover;
mod error;
mod resources;
mod shading;

use farpixel_client::{Device, HlslSource, PrimitiveTopology, Viewport, proto::SignatureElement};

use self::{canvas::ShadeCanvas, constants::ShadeConstants};
pub use self::{
    error::ShadeError,
    shading::{Binding, Shading},
};
use crate::{ImageFormat, Picture, Tile};

/// A shader that has been sent to a device, ready to draw any of its frames.
///
/// It needs the device's bindings to stay as it left them.
pub struct ShaderRenderer {
    device: Device,
    constants: ShadeConstants,
    color: SignatureElement,
    size: [u32; 2],
    frames: Option<u32>,
    seconds: f64,
    canvas: Option<ShadeCanvas>,
}

impl ShaderRenderer {
    /// Compiles the shader and binds its inputs. What looks like a mistake goes to `warnings`.
    pub async fn new(
        device: &Device,
        shading: &Shading,
        warnings: &mut Vec<String>,
    ) -> Result<Self, ShadeError> {
        let Shading { size, frames, seconds, .. } = *shading;
        let shader = device.create_pixel_shader(shading.code.clone()).await;
        let shader = shader.map_err(ShadeError::Shader)?;
        let is_color = |it: &&SignatureElement| {
            let name = it.semantic_name.to_ascii_lowercase();
            it.semantic_index == 0 && ["sv_target", "color"].contains(&name.as_str())
        };
        let color = shader.reflection().outputs.iter().find(is_color).cloned();
        let color = color.ok_or(ShadeError::NoColor)?;
        let cover = HlslSource::new(cover::source(shader.reflection(), warnings), "main");
        device.set_vertex_shader(&device.create_vertex_shader(cover).await?);
        device.set_pixel_shader(&shader);
        device.set_primitive_topology(PrimitiveTopology::Trianglelist);
        device.set_viewport(Viewport::new(size[0], size[1]));
        resources::bind(shading, device, shader.reflection(), warnings)?;
        let constants = ShadeConstants::bind(shading, device, &shader, warnings).await?;
        if frames.is_some() && !constants.is_animated() {
            let warning = "every frame is the same, as no constant named time is free to animate";
            warnings.push(warning.to_owned());
        }
        Ok(Self { device: device.clone(), constants, color, size, frames, seconds, canvas: None })
    }

    /// Draws a frame, counting from 0: as floats if `format` stores them or the shader writes
    /// integers, and otherwise as bytes.
    pub async fn draw(&mut self, frame: u32, format: ImageFormat) -> Result<Picture, ShadeError> {
        self.set_frame(frame);
        let format = canvas::format(&self.color, format);
        let kept = self.canvas.take().filter(|canvas| canvas.format == format);
        let canvas = kept.unwrap_or_else(|| ShadeCanvas::new(&self.device, self.size, format));
        let canvas = self.canvas.insert(canvas);
        canvas.draw(&self.device);
        Ok(canvas.read(&self.device, self.color.components).await?)
    }

    /// Draws one of the tiles of [`Tile::covering`]: the bytes that [`Self::draw`] has there.
    pub async fn draw_tile(
        &mut self,
        frame: u32,
        tile: Tile,
        format: ImageFormat,
    ) -> Result<Picture, ShadeError> {
        if tile.size == self.size {
            return self.draw(frame, format).await;
        }
        self.set_frame(frame);
        let format = canvas::format(&self.color, format);
        let canvas = ShadeCanvas::draw_tile(&self.device, self.size, tile, format);
        Ok(canvas.read(&self.device, self.color.components).await?)
    }

    fn set_frame(&self, frame: u32) {
        if let Some(frames) = self.frames {
            self.constants.set_time(self.seconds * f64::from(frame) / f64::from(frames));
        }
    }
}
