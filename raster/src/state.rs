//! Fixed-function state, as plain data. Every `Default` is Direct3D 11's.

/// How many render targets a pass can have.
pub const MAX_TARGETS: usize = 8;

/// How vertices form primitives.
#[allow(missing_docs, reason = "each is the topology of that name")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Topology {
    PointList,
    LineList,
    LineStrip,
    TriangleList,
    TriangleStrip,
    /// Direct3D 9's: triangle `i` is vertices `i + 1`, `i + 2` and 0.
    TriangleFan,
    /// With no geometry stage, the four adjacency forms skip their adjacent vertices.
    LineListAdjacency,
    LineStripAdjacency,
    TriangleListAdjacency,
    TriangleStripAdjacency,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PrimitiveKind {
    Point,
    Line,
    Triangle,
}

impl Topology {
    pub(crate) fn kind(self) -> PrimitiveKind {
        use Topology::*;
        match self {
            PointList => PrimitiveKind::Point,
            LineList | LineStrip | LineListAdjacency | LineStripAdjacency => PrimitiveKind::Line,
            _ => PrimitiveKind::Triangle,
        }
    }
}

/// A test of a new value against a stored one.
#[allow(missing_docs, reason = "each is the comparison of that name")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Comparison {
    Never,
    Less,
    Equal,
    LessEqual,
    Greater,
    NotEqual,
    GreaterEqual,
    Always,
}

/// Which triangles are dropped.
#[allow(missing_docs, reason = "each is the mode of that name")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Cull {
    None,
    Front,
    #[default]
    Back,
}

/// `D3D11_RASTERIZER_DESC`. The scissor is part of [`crate::DrawState`].
#[allow(missing_docs, reason = "each is Direct3D's field of that name")]
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rasterizer {
    pub wireframe: bool,
    pub cull: Cull,
    pub front_counter_clockwise: bool,
    pub depth_bias: i32,
    /// Direct3D 9's bias: a float in depth units, added to the other terms.
    pub depth_offset: f32,
    pub depth_bias_clamp: f32,
    pub slope_scaled_depth_bias: f32,
    pub depth_clip: bool,
    /// Lines are rectangles 1.4 pixels wide.
    pub multisample: bool,
    /// Without `multisample`, lines multiply their coverage into the first target's alpha.
    pub antialiased_lines: bool,
    /// Direct3D 9's pixel centres: half a pixel is added to x and y after the viewport transform.
    pub half_pixel_offset: bool,
}

impl Default for Rasterizer {
    fn default() -> Self {
        Self {
            wireframe: false,
            cull: Cull::Back,
            front_counter_clockwise: false,
            depth_bias: 0,
            depth_offset: 0.0,
            depth_bias_clamp: 0.0,
            slope_scaled_depth_bias: 0.0,
            depth_clip: true,
            multisample: false,
            antialiased_lines: false,
            half_pixel_offset: false,
        }
    }
}

/// `D3D11_VIEWPORT`.
#[allow(missing_docs, reason = "each is Direct3D's field of that name")]
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Viewport {
    pub left: f32,
    pub top: f32,
    pub width: f32,
    pub height: f32,
    pub min_depth: f32,
    pub max_depth: f32,
}

/// Pixels from `left` and `top` up to, not including, `right` and `bottom`.
#[allow(missing_docs, reason = "the four edges")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rect {
    pub left: i32,
    pub top: i32,
    pub right: i32,
    pub bottom: i32,
}

/// What a stencil test does to the stored value.
#[allow(missing_docs, reason = "each is the operation of that name")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StencilOp {
    Keep,
    Zero,
    Replace,
    IncrementSaturate,
    DecrementSaturate,
    Invert,
    Increment,
    Decrement,
}

/// `D3D11_DEPTH_STENCILOP_DESC`.
#[allow(missing_docs, reason = "each is Direct3D's field of that name")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StencilFace {
    pub fail: StencilOp,
    pub depth_fail: StencilOp,
    pub pass: StencilOp,
    pub comparison: Comparison,
}

/// An enabled stencil test.
#[allow(missing_docs, reason = "each is Direct3D's field of that name")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stencil {
    pub reference: u8,
    pub read_mask: u8,
    pub write_mask: u8,
    pub front: StencilFace,
    pub back: StencilFace,
}

/// The depth and stencil tests. A disabled depth test is `Always` with no write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DepthStencil {
    /// The test of a sample's depth against the stored one.
    pub depth_comparison: Comparison,
    /// Whether samples that pass store their depth.
    pub depth_write: bool,
    /// The stencil test, if enabled.
    pub stencil: Option<Stencil>,
}

impl Default for DepthStencil {
    fn default() -> Self {
        Self { depth_comparison: Comparison::Less, depth_write: true, stencil: None }
    }
}

/// `D3D11_BLEND`.
#[allow(missing_docs, reason = "each is the factor of that name")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BlendFactor {
    Zero,
    One,
    SrcColor,
    InvSrcColor,
    SrcAlpha,
    InvSrcAlpha,
    DestAlpha,
    InvDestAlpha,
    DestColor,
    InvDestColor,
    SrcAlphaSaturate,
    Constant,
    InvConstant,
    Src1Color,
    InvSrc1Color,
    Src1Alpha,
    InvSrc1Alpha,
}

/// `D3D11_BLEND_OP`.
#[allow(missing_docs, reason = "each is the operation of that name")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BlendOp {
    Add,
    Subtract,
    ReverseSubtract,
    Min,
    Max,
}

/// `source * factor  op  destination * factor`.
#[allow(missing_docs, reason = "the three parts of the equation")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BlendEquation {
    pub source: BlendFactor,
    pub destination: BlendFactor,
    pub op: BlendOp,
}

/// How one render target takes a shader's colour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TargetBlend {
    /// The equations for colour and for alpha, if blending is enabled.
    pub equations: Option<[BlendEquation; 2]>,
    /// The channels written: red 1, green 2, blue 4, alpha 8.
    pub write_mask: u8,
}

impl Default for TargetBlend {
    fn default() -> Self {
        Self { equations: None, write_mask: 0xF }
    }
}

/// `D3D11_BLEND_DESC`, with one entry for each target whether or not they are independent.
#[allow(missing_docs, reason = "each is Direct3D's field of that name")]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Blend {
    pub alpha_to_coverage: bool,
    pub targets: [TargetBlend; MAX_TARGETS],
}

/// How texels, or mip levels, are combined.
#[allow(missing_docs, reason = "each is the filter of that name")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Filter {
    Point,
    Linear,
}

/// What lies outside a texture.
#[allow(missing_docs, reason = "each is the mode of that name")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Address {
    Wrap,
    Mirror,
    Clamp,
    Border,
    MirrorOnce,
}

/// `D3D11_SAMPLER_DESC`.
#[allow(missing_docs, reason = "each is Direct3D's field of that name")]
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sampler {
    pub min_filter: Filter,
    pub mag_filter: Filter,
    pub mip_filter: Filter,
    /// 1 to 16. Above 1 the filter is anisotropic.
    pub max_anisotropy: u8,
    pub address: [Address; 3],
    pub mip_lod_bias: f32,
    pub comparison: Comparison,
    pub border_color: [f32; 4],
    pub min_lod: f32,
    pub max_lod: f32,
}

impl Default for Sampler {
    fn default() -> Self {
        Self {
            min_filter: Filter::Linear,
            mag_filter: Filter::Linear,
            mip_filter: Filter::Linear,
            max_anisotropy: 1,
            address: [Address::Clamp; 3],
            mip_lod_bias: 0.0,
            comparison: Comparison::Never,
            border_color: [1.0; 4],
            min_lod: f32::MIN,
            max_lod: f32::MAX,
        }
    }
}

/// How a pixel is sampled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Samples {
    /// 1, 2, 4 or 8.
    pub count: u32,
    /// Whether all lie at the centre, instead of in the standard pattern.
    pub centered: bool,
}

impl Default for Samples {
    fn default() -> Self {
        Self { count: 1, centered: false }
    }
}

impl Samples {
    /// How far a sample can lie from its pixel's centre on one axis, in 256ths of a pixel.
    pub(crate) fn reach(self) -> i32 {
        self.offsets().as_flattened().iter().map(|offset| 16 * offset.abs()).max().unwrap_or(0)
    }

    /// Each sample's offset from the pixel's centre, in sixteenths of a pixel, y downwards.
    pub fn offsets(self) -> &'static [[i32; 2]] {
        match self.count {
            2 if !self.centered => &[[4, 4], [-4, -4]],
            4 if !self.centered => &[[-2, -6], [6, -2], [-6, 2], [2, 6]],
            8 if !self.centered => {
                &[[1, -3], [-1, 3], [5, 1], [-3, -5], [-5, 5], [-7, -1], [3, 7], [7, -7]]
            }
            count => &[[0, 0]; 8][..count.clamp(1, 8) as usize],
        }
    }
}
