//! What one pass draws into.

use crate::Format;
use crate::state::MAX_TARGETS;

/// One 2D image of a texture: a subresource, or one depth slice of one.
#[derive(Debug)]
pub struct Surface<'a> {
    /// Tight rows, one whole image for each sample.
    pub bytes: &'a mut [u8],
    /// A typed format that is not block-compressed.
    pub format: Format,
    /// Its width in pixels, at most 16384.
    pub width: u32,
    /// Its height in pixels, at most 16384.
    pub height: u32,
}

/// A render target of a pass.
#[derive(Debug)]
pub struct ColorTarget<'a> {
    /// Where its pixels are.
    pub surface: Surface<'a>,
    /// A colour to fill it with before the first draw, which saves reading it. An integer format
    /// takes the values rounded towards zero.
    pub clear: Option<[f32; 4]>,
    /// A single-sampled image of the same size and format that gets the mean of the samples after
    /// the last draw, while they are still in cache.
    pub resolve: Option<&'a mut [u8]>,
}

/// The depth-stencil target of a pass.
#[derive(Debug)]
pub struct DepthTarget<'a> {
    /// Where its pixels are, in a `D` format.
    pub surface: Surface<'a>,
    /// A depth to fill it with before the first draw.
    pub clear_depth: Option<f32>,
    /// A stencil value to fill it with before the first draw.
    pub clear_stencil: Option<u8>,
}

/// The targets of a pass. Clears and resolves cover each one whole; draws cover the area that all
/// of them share. A pass with no draws is the way to clear or resolve alone.
#[derive(Debug, Default)]
pub struct Targets<'a> {
    /// The render targets, by slot.
    pub colors: [Option<ColorTarget<'a>>; MAX_TARGETS],
    /// The depth-stencil target.
    pub depth: Option<DepthTarget<'a>>,
    /// The samples of a pixel in every target.
    pub samples: Samples,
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

/// What a finished pass counted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PassReport {
    /// The samples that passed the depth and stencil tests, for each occlusion counter up to the
    /// highest one in use.
    pub samples_passed: Vec<u64>,
}

/// Why a pass stopped. Its targets are then partly drawn.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PassError {
    /// The caller's flag was raised.
    #[error("the pass was cancelled")]
    Cancelled,
    /// The [`crate::Allowance`] did not cover its routines and bins.
    #[error("the pass needs more working memory than it is allowed")]
    OutOfMemory,
    /// A shader with its sampling and blending code is past the limit on program size.
    #[error("the shaders of a draw are too large: {0}")]
    TooLarge(#[from] farpixel_shader::ir::TooLarge),
}
