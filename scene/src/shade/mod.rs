//! Draws a pixel shader over a whole picture.
//!
//! Invariant: a frame's pixels depend on the [`Shading`] and the frame's number alone, never on
//! what was drawn before.

mod canvas;
mod constants;
mod cover;
mod resources;

use bytes::Bytes;
use farpixel_client::{
    AddressMode, Device, Error, HlslSource, PrimitiveTopology, ShaderCode, Viewport,
    proto::SignatureElement,
};

use self::{canvas::Canvas, constants::Constants};
use crate::{ImageFormat, Picture, ReadError, Tile};

/// A pixel shader, and everything else that decides its picture.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Shading {
    /// It gets `SV_Position`, and coordinates from 0 to 1 in `TEXCOORD0`.
    pub code: ShaderCode,
    /// Width and height in pixels, which a constant named `resolution` gets.
    pub size: [u32; 2],
    /// If set, a constant named `time` gets each frame's seconds.
    pub frames: Option<u32>,
    /// The time that the frames span, from 0.
    pub seconds: f64,
    /// Constants by name, a matrix row by row.
    pub settings: Vec<(String, Vec<f64>)>,
    /// The raw bytes of constant buffers.
    pub constants: Vec<Binding>,
    /// Picture files for textures, and raw bytes for buffers.
    pub textures: Vec<Binding>,
    /// Every sampler takes the nearest texel, and does not blend.
    pub point_filter: bool,
    /// What every sampler finds past a texture's edge.
    pub address: AddressMode,
}

impl Shading {
    /// A still picture, with nothing bound.
    pub fn new(code: ShaderCode, size: [u32; 2]) -> Self {
        Self {
            code,
            size,
            frames: None,
            seconds: 4.0,
            settings: Vec::new(),
            constants: Vec::new(),
            textures: Vec::new(),
            point_filter: false,
            address: AddressMode::Clamp,
        }
    }
}

/// A file for one of a shader's slots.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Binding {
    /// A register such as `t0`, or the shader's name for it.
    pub key: String,
    /// What errors call the file.
    pub name: String,
    /// The file's bytes.
    pub content: Bytes,
}

impl Binding {
    /// Takes the three fields.
    pub fn new(key: impl Into<String>, name: impl Into<String>, content: impl Into<Bytes>) -> Self {
        Self { key: key.into(), name: name.into(), content: content.into() }
    }

    /// The slot that the key names: as a register of `class` below `count`, or by one of `names`.
    fn slot<'a>(
        &self,
        class: char,
        count: u32,
        mut names: impl Iterator<Item = (&'a str, u32)>,
    ) -> Result<u32, ShadeError> {
        let key = self.key.to_ascii_lowercase();
        let register = key.strip_prefix(class).and_then(|digits| digits.parse().ok());
        let named = || names.find(|(name, _)| *name == self.key).map(|(_, slot)| slot);
        register.filter(|&slot| slot < count).or_else(named).ok_or_else(|| ShadeError::Slot {
            file: self.name.clone(),
            key: self.key.clone(),
            registers: format!("{class}0 to {class}{}", count - 1),
        })
    }
}

/// Why a shader's picture could not be drawn.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ShadeError {
    /// The shader was not compiled.
    #[error(transparent)]
    Shader(Error),
    /// The device refused, or could not be reached.
    #[error(transparent)]
    Device(#[from] Error),
    /// It has no output to show.
    #[error("the shader writes no SV_Target0, so there is nothing to draw")]
    NoColor,
    /// A binding's key names no slot.
    #[error("cannot bind {file} to `{key}`")]
    Slot {
        /// The binding's name.
        file: String,
        /// The binding's key.
        key: String,
        /// The registers that there are.
        registers: String,
    },
    /// A file does not suit its slot.
    #[error("cannot bind {file} to `{name}`: {cause}")]
    Resource {
        /// The binding's name.
        file: String,
        /// The shader's name for the slot.
        name: String,
        /// Why not.
        cause: String,
    },
    /// A texture's file is no picture.
    #[error("cannot read {file}: {cause}")]
    Picture {
        /// The binding's name.
        file: String,
        /// Why not.
        cause: ReadError,
    },
    /// A setting's values do not suit its constant.
    #[error("cannot set `{name}`: {cause}")]
    Constant {
        /// The setting's name.
        name: String,
        /// The device's reason.
        cause: String,
    },
    /// A setting names nothing in the shader.
    #[error("the shader has no constant named `{0}`")]
    UnknownConstant(String),
}

/// A shader that has been sent to a device, ready to draw any of its frames.
///
/// It needs the device's bindings to stay as it left them.
pub struct ShaderRenderer {
    device: Device,
    constants: Constants,
    color: SignatureElement,
    size: [u32; 2],
    frames: Option<u32>,
    seconds: f64,
    canvas: Option<Canvas>,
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
        let constants = Constants::bind(shading, device, &shader, warnings).await?;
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
        let canvas = kept.unwrap_or_else(|| Canvas::new(&self.device, self.size, format));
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
        let canvas = Canvas::draw_tile(&self.device, self.size, tile, format);
        Ok(canvas.read(&self.device, self.color.components).await?)
    }

    fn set_frame(&self, frame: u32) {
        if let Some(frames) = self.frames {
            self.constants.set_time(self.seconds * f64::from(frame) / f64::from(frames));
        }
    }
}
