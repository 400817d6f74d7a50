//! What a caller asks of a shader.

use bytes::Bytes;
use farpixel_client::{AddressMode, ShaderCode};

use super::ShadeError;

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
    pub(super) fn slot<'a>(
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
