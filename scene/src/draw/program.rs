//! Our HLSL, and the variant of `model.hlsl` that a mesh needs in a pass.

use farpixel_client::{
    Device, Error, Format, HlslSource, InputElementDesc, InputLayout, PixelShader, VertexShader,
};
use futures_util::future::{OptionFuture, join};

pub(super) type VariantMacros = Vec<&'static str>;

macro_rules! shader_file {
    ($name:literal) => {
        ($name, include_str!(concat!("../shaders/", $name)))
    };
}

type BuiltInShader = (&'static str, &'static str);
pub(super) const FRAME: BuiltInShader = shader_file!("frame.hlsl");
const STUDIO: BuiltInShader = shader_file!("studio.hlsl");
const MODEL: BuiltInShader = shader_file!("model.hlsl");
pub(super) const GROUND: BuiltInShader = shader_file!("ground.hlsl");
pub(super) const VOLUME: BuiltInShader = shader_file!("volume.hlsl");

pub(super) fn source((name, text): BuiltInShader, entry: &str, macros: &[&str]) -> HlslSource {
    let source = HlslSource::new(text, entry)
        .named(name)
        .include(FRAME.0, FRAME.1)
        .include(STUDIO.0, STUDIO.1);
    macros.iter().fold(source, |source, name| source.define(*name, "1"))
}

/// A vertex attribute. Each has the vertex buffer slot of its place in [`ATTRIBUTES`].
pub(super) struct MeshAttribute {
    /// The macro that asks for it.
    pub name: &'static str,
    semantic: (&'static str, u32),
    format: Format,
    pub stride: u32,
}

pub(super) const ATTRIBUTES: [MeshAttribute; 6] = [
    MeshAttribute {
        name: "POSITIONS",
        semantic: ("POSITION", 0),
        format: Format::R32g32b32Float,
        stride: 12,
    },
    MeshAttribute {
        name: "NORMALS",
        semantic: ("NORMAL", 0),
        format: Format::R32g32b32Float,
        stride: 12,
    },
    MeshAttribute {
        name: "TANGENTS",
        semantic: ("TANGENT", 0),
        format: Format::R32g32b32a32Float,
        stride: 16,
    },
    MeshAttribute {
        name: "UV0",
        semantic: ("TEXCOORD", 0),
        format: Format::R32g32Float,
        stride: 8,
    },
    MeshAttribute {
        name: "UV1",
        semantic: ("TEXCOORD", 1),
        format: Format::R32g32Float,
        stride: 8,
    },
    MeshAttribute {
        name: "COLORS",
        semantic: ("COLOR", 0),
        format: Format::R32g32b32a32Float,
        stride: 16,
    },
];

/// The slot of the instances' transforms, of three rows each.
pub(super) const TRANSFORM_SLOT: u32 = ATTRIBUTES.len() as u32;
pub(super) const TRANSFORM_BYTES: u32 = 48;

pub(super) struct ModelProgram {
    vertex: VertexShader,
    pixel: Option<PixelShader>,
    layout: InputLayout,
}

impl ModelProgram {
    pub async fn compile(device: &Device, macros: &[&str]) -> Result<Self, Error> {
        let has = |name| macros.contains(&name);
        let pixel = (!has("DEPTH_ONLY") || has("MASK"))
            .then(|| device.create_pixel_shader(source(MODEL, "pixel", macros)));
        let vertex = device.create_vertex_shader(source(MODEL, "vertex", macros));
        let (vertex, pixel) = join(vertex, OptionFuture::from(pixel)).await;
        let (vertex, pixel) = (vertex?, pixel.transpose()?);

        // A sprite is an instance of a square, whose data is its point's.
        let mut elements = Vec::new();
        for (attribute, slot) in ATTRIBUTES.iter().zip(0..).filter(|(a, _)| has(a.name)) {
            let (name, index) = attribute.semantic;
            let element = InputElementDesc::new(name, index, attribute.format, slot);
            elements.push(if has("SPRITES") { element.per_instance(1) } else { element });
        }
        let row = |row| {
            InputElementDesc::new("TRANSFORM", row, Format::R32g32b32a32Float, TRANSFORM_SLOT)
        };
        elements.extend((0..3).map(|index| row(index).per_instance(u32::from(!has("SPRITES")))));
        Ok(Self { layout: device.create_input_layout(&elements, &vertex), vertex, pixel })
    }

    pub fn bind(&self, device: &Device) {
        device.set_input_layout(&self.layout);
        device.set_vertex_shader(&self.vertex);
        device.set_pixel_shader(self.pixel.as_ref());
    }
}
