//! What one pass draws into.

use crate::Format;
use crate::claim::SharedBlock;
use crate::state::{MAX_TARGETS, Samples};
use crate::tiling::TILE;

/// One 2D image of a texture: a subresource, or one depth slice of one.
#[derive(Debug)]
pub struct Surface {
    /// The block that holds it.
    pub block: SharedBlock,
    /// Where it starts there. It has tight rows, and one whole image for each sample.
    pub offset: usize,
    /// A typed format that is not block-compressed.
    pub format: Format,
    /// Its width in pixels, at most 16384.
    pub width: u32,
    /// Its height in pixels, at most 16384.
    pub height: u32,
}

/// A render target of a pass.
#[derive(Debug)]
pub struct ColorTarget {
    /// Where its pixels are.
    pub surface: Surface,
    /// A colour to fill it with before the first draw, which saves reading it. An integer format
    /// takes the values rounded towards zero.
    pub clear: Option<[f32; 4]>,
    /// A single-sampled image of the same size and format that gets the mean of the samples after
    /// the last draw, while they are still in cache.
    pub resolve: Option<Surface>,
}

/// The depth-stencil target of a pass.
#[derive(Debug)]
pub struct DepthTarget {
    /// Where its pixels are, in a `D` format.
    pub surface: Surface,
    /// A depth to fill it with before the first draw.
    pub clear_depth: Option<f32>,
    /// A stencil value to fill it with before the first draw.
    pub clear_stencil: Option<u8>,
}

/// The targets of a pass, which do not overlap. Clears and resolves cover each one whole; draws cover the area that all
/// of them share. A pass with no draws is the way to clear or resolve alone.
#[derive(Debug, Default)]
pub struct Targets {
    /// The render targets, by slot.
    pub colors: [Option<ColorTarget>; MAX_TARGETS],
    /// The depth-stencil target.
    pub depth: Option<DepthTarget>,
    /// The samples of a pixel in every target.
    pub samples: Samples,
}

/// What a pipeline needs to know of a pass's targets.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct TargetFormats {
    pub colors: [Option<Format>; MAX_TARGETS],
    pub depth: Option<Format>,
    pub samples: Samples,
    /// The width and height that all targets share.
    pub size: [u32; 2],
}

impl Targets {
    /// Each image that is written, with its samples: each render target and then its resolved copy,
    /// and last the depth target.
    pub(crate) fn surfaces(&self) -> impl Iterator<Item = (&Surface, usize)> + Clone {
        let samples = self.samples.count as usize;
        let colors = self.colors.iter().flatten().flat_map(move |target| {
            [(&target.surface, samples)].into_iter().chain(target.resolve.iter().map(|to| (to, 1)))
        });
        colors.chain(self.depth.iter().map(move |target| (&target.surface, samples)))
    }

    fn size(&self, pick: fn(u32, u32) -> u32) -> [u32; 2] {
        let sizes = self.surfaces().map(|(surface, _)| [surface.width, surface.height]);
        sizes.reduce(|a, b| [pick(a[0], b[0]), pick(a[1], b[1])]).unwrap_or_default()
    }

    /// The tiles across and down that cover them all.
    pub(crate) fn tiles(&self) -> [usize; 2] {
        self.size(u32::max).map(|pixels| (pixels as usize).div_ceil(TILE))
    }

    pub(crate) fn formats(&self) -> TargetFormats {
        TargetFormats {
            colors: self.colors.each_ref().map(|target| Some(target.as_ref()?.surface.format)),
            depth: self.depth.as_ref().map(|target| target.surface.format),
            samples: self.samples,
            size: self.size(u32::min),
        }
    }
}
