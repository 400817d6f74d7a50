//! Reads of textures and buffers, as a shader asks for them. The pipeline turns each into plain
//! loads once it knows the formats and samplers of a draw.

use super::Value;

/// The shape of a shader resource.
#[allow(missing_docs, reason = "the names say it; `Ms` is multisampled")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Dimension {
    Buffer,
    ByteAddressBuffer,
    StructuredBuffer,
    Texture1D,
    Texture1DArray,
    Texture2D,
    Texture2DArray,
    Texture2DMs,
    Texture2DMsArray,
    Texture3D,
    TextureCube,
    TextureCubeArray,
}

impl Dimension {
    /// How many coordinates locate a texel, an array index aside.
    pub fn axes(self) -> usize {
        use Dimension::*;
        match self {
            Buffer | ByteAddressBuffer | StructuredBuffer | Texture1D | Texture1DArray => 1,
            Texture2D | Texture2DArray | Texture2DMs | Texture2DMsArray => 2,
            Texture3D | TextureCube | TextureCubeArray => 3,
        }
    }

    /// Whether an array index follows the coordinates.
    pub fn is_array(self) -> bool {
        use Dimension::*;
        matches!(self, Texture1DArray | Texture2DArray | Texture2DMsArray | TextureCubeArray)
    }

    /// Whether the coordinates are a direction.
    pub fn is_cube(self) -> bool {
        matches!(self, Self::TextureCube | Self::TextureCubeArray)
    }
}

/// One read of a shader resource. Every kind gives four values; unused ones cost nothing.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    /// The resource's slot.
    pub resource: u32,
    /// The shape that the shader declares.
    pub dimension: Dimension,
    /// What is read.
    pub kind: AccessKind,
}

/// Where a sampler looks.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Lookup {
    /// The sampler's slot.
    pub sampler: u32,
    /// A float for each axis, then the array index; the rest are ignored.
    pub coordinates: [Value; 4],
    /// Whole texels to add on each axis, as signed integers.
    pub offsets: [Value; 3],
    /// Makes it a comparison of this value with the red channel.
    pub reference: Option<Value>,
}

/// How a sample's mip level is chosen.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Level {
    /// From the coordinates' derivatives, plus this bias.
    Implicit(Value),
    /// Given.
    Explicit(Value),
    /// From these derivatives in x and in y.
    Gradients([Value; 3], [Value; 3]),
}

/// The kinds of read.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum AccessKind {
    /// A filtered colour; for a comparison, its result in all four values.
    Sample {
        /// Where.
        lookup: Lookup,
        /// In which level.
        level: Level,
        /// The most detailed level allowed.
        min_level: Option<Value>,
    },
    /// One channel of the four texels of a bilinear filter, in Direct3D's order.
    Gather {
        /// Where.
        lookup: Lookup,
        /// 0 to 3 for red to alpha.
        channel: u8,
    },
    /// The level that a sample would use: clamped, then unclamped.
    LevelOfDetail(Lookup),
    /// One texel, or one element of a typed buffer. Zero outside the resource.
    Load {
        /// An integer for each axis, offsets added, then the array index; the rest are ignored.
        coordinates: [Value; 4],
        /// The mip level, or a multisampled texture's sample.
        level_or_sample: Value,
    },
    /// Four words of a raw or structured buffer from this byte offset. Zero outside it.
    Words(Value),
    /// As integers: the size on each axis of this level, then the array size, padded with zeros
    /// to three values; last the number of levels, or of samples if multisampled. A typed buffer
    /// gives its elements first; a raw or structured one its bytes.
    Size(Value),
    /// The x and y of this sample, in pixels from the centre; then the sample count.
    SamplePosition(Value),
    /// As `SamplePosition`, for the render targets. The resource is ignored.
    TargetSamplePosition(Value),
}

impl Lookup {
    fn visit(&mut self, each: &mut impl FnMut(&mut Value)) {
        self.coordinates
            .iter_mut()
            .chain(&mut self.offsets)
            .chain(&mut self.reference)
            .for_each(each);
    }
}

impl Access {
    /// The `s` register of its sampler, if it has one.
    pub fn sampler(&self) -> Option<u32> {
        use AccessKind::*;
        match &self.kind {
            Sample { lookup, .. } | Gather { lookup, .. } | LevelOfDetail(lookup) => {
                Some(lookup.sampler)
            }
            Load { .. } | Words(_) | Size(_) | SamplePosition(_) | TargetSamplePosition(_) => None,
        }
    }

    pub(crate) fn operands(&self, mut each: impl FnMut(Value)) {
        self.clone().visit(|value| each(*value));
    }

    /// Whether it compares the coordinates of the lanes in a quad.
    pub(crate) fn takes_derivatives(&self) -> bool {
        use AccessKind::*;
        match self.kind {
            Sample { level: Level::Implicit(_), .. } | LevelOfDetail(_) => true,
            Sample { level: Level::Explicit(_) | Level::Gradients(..), .. } => false,
            Gather { .. } | Load { .. } | Words(_) | Size(_) => false,
            SamplePosition(_) | TargetSamplePosition(_) => false,
        }
    }

    pub(crate) fn visit(&mut self, mut each: impl FnMut(&mut Value)) {
        match &mut self.kind {
            AccessKind::Sample { lookup, level, min_level } => {
                lookup.visit(&mut each);
                match level {
                    Level::Implicit(value) | Level::Explicit(value) => each(value),
                    Level::Gradients(x, y) => x.iter_mut().chain(y).for_each(&mut each),
                }
                min_level.iter_mut().for_each(each);
            }
            AccessKind::Gather { lookup, .. } | AccessKind::LevelOfDetail(lookup) => {
                lookup.visit(&mut each);
            }
            AccessKind::Load { coordinates, level_or_sample } => {
                coordinates.iter_mut().chain([level_or_sample]).for_each(each);
            }
            AccessKind::Words(value)
            | AccessKind::Size(value)
            | AccessKind::SamplePosition(value)
            | AccessKind::TargetSamplePosition(value) => each(value),
        }
    }
}
