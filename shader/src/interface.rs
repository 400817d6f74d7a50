//! What a compiled shader asks of the pipeline: its signatures, constants and resources.

use crate::digest::ShaderId;
use farpixel_lanes::ir::{Dimension, Program};

/// Constant buffer slots of one stage.
pub const CONSTANT_BUFFER_SLOTS: usize = 14;
/// Shader resource slots of one stage.
pub const RESOURCE_SLOTS: usize = 128;
/// Sampler slots of one stage.
pub const SAMPLER_SLOTS: usize = 16;

/// A programmable stage of the pipeline.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Stage {
    /// Runs once for each vertex.
    Vertex,
    /// Runs once for each pixel, or for each sample.
    Pixel,
}

impl Stage {
    /// Every stage, in the order of the pipeline. `stage as usize` is its index here.
    pub const ALL: [Self; Self::COUNT] = [Self::Vertex, Self::Pixel];
    /// How many stages there are.
    pub const COUNT: usize = 2;
}

/// A compiled shader.
#[derive(Debug)]
pub struct Shader {
    id: ShaderId,
    /// The stage that it was compiled for.
    pub stage: Stage,
    /// What it reads and writes.
    pub interface: Interface,
    /// Its code. Input and output `4 * i + c` is component `c` of signature element `i`.
    pub program: Program,
}

impl Shader {
    /// Joins a program to its interface.
    pub fn new(stage: Stage, interface: Interface, program: Program) -> Self {
        Self { id: ShaderId::of((stage, &interface, &program)), stage, interface, program }
    }

    /// The digest of what it was made of. Equal shaders share it, and so share their routines.
    pub fn id(&self) -> ShaderId {
        self.id
    }
}

/// Everything that reflection reports.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Interface {
    /// The input signature. An array or a matrix takes one element for each register.
    pub inputs: Vec<Element>,
    /// The output signature.
    pub outputs: Vec<Element>,
    /// The constant buffers, `$Globals` included.
    pub constant_buffers: Vec<ConstantBuffer>,
    /// The textures and buffers.
    pub resources: Vec<Resource>,
    /// The samplers.
    pub samplers: Vec<SamplerBinding>,
    /// `[earlydepthstencil]`: depth and stencil are tested and written before the shader runs.
    pub early_depth_stencil: bool,
}

/// One entry of a signature. Stages are linked by semantic name, in any case, and index.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Element {
    /// The semantic without its index, as written.
    pub semantic: String,
    /// The semantic's index; for [`SystemValue::Target`], the render target's.
    pub index: u32,
    /// Set where the pipeline itself makes or takes the value.
    pub system_value: Option<SystemValue>,
    /// How many components it has, 1 to 4, numbered from 0 however they were packed.
    pub components: u8,
    /// The type of each component.
    pub scalar: Scalar,
    /// How a pixel shader's input is interpolated.
    pub interpolation: Interpolation,
    /// Where in the pixel it is interpolated.
    pub location: Location,
}

/// The `SV_` semantics of the vertex and pixel stages.
#[allow(missing_docs, reason = "each is the semantic of that name")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SystemValue {
    Position,
    ClipDistance,
    CullDistance,
    VertexId,
    InstanceId,
    PrimitiveId,
    /// Arrives as a mask: all ones or zero.
    IsFrontFace,
    SampleIndex,
    Coverage,
    RenderTargetArrayIndex,
    ViewportArrayIndex,
    Target,
    /// `SV_Depth` and its two conservative forms.
    Depth,
}

/// The type of one 32-bit component.
#[allow(missing_docs, reason = "each is the HLSL type of that name")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scalar {
    Float,
    Int,
    Uint,
    Bool,
}

/// How a value varies across a primitive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Interpolation {
    /// Linearly in clip space.
    #[default]
    Perspective,
    /// Linearly on the screen.
    NoPerspective,
    /// Not at all: the primitive's first vertex gives it. Integers always do.
    Flat,
}

/// Where in a pixel an input is evaluated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Location {
    /// At the centre.
    #[default]
    Center,
    /// At the centre if all samples are covered, else at the first covered sample.
    Centroid,
    /// At each sample; the shader then runs once for each.
    Sample,
}

/// The layout of one constant buffer.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ConstantBuffer {
    /// Its name in the source.
    pub name: String,
    /// Its `b` register.
    pub slot: u32,
    /// Its size, a multiple of 16.
    pub byte_size: u32,
    /// Its variables. A struct is flattened into names such as `lights[1].color`.
    pub variables: Vec<Variable>,
}

/// A scalar, vector or matrix in a constant buffer, or an array of them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Variable {
    /// Its name in the source.
    pub name: String,
    /// Where it starts in the buffer.
    pub byte_offset: u32,
    /// The bytes from its start to the end of its last component.
    pub byte_size: u32,
    /// The type of each component.
    pub scalar: Scalar,
    /// 1 unless it is a matrix.
    pub rows: u8,
    /// The components of a vector, or the columns of a matrix.
    pub columns: u8,
    /// Whether each 16-byte register holds a column of a matrix rather than a row.
    pub column_major: bool,
    /// The array's length, or 0. Each element starts a register.
    pub elements: u32,
    /// Its initializer, laid out as in the buffer.
    pub default_value: Option<Vec<u8>>,
}

/// A texture or buffer that a shader reads.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Resource {
    /// Its name in the source.
    pub name: String,
    /// Its `t` register.
    pub slot: u32,
    /// The kind of view that it expects.
    pub dimension: Dimension,
    /// The type of its texels' components.
    pub scalar: Scalar,
    /// A structured buffer's element size in bytes, else 0.
    pub stride: u32,
}

/// A sampler that a shader uses.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct SamplerBinding {
    /// Its name in the source.
    pub name: String,
    /// Its `s` register.
    pub slot: u32,
    /// Whether it is a `SamplerComparisonState`.
    pub comparison: bool,
}
