//! Views that have passed their rules.

use crate::resource::{Resource, ResourceKind};
use farpixel_raster::Format;
use farpixel_shader::Dimension;
use std::ops::Range;
use std::sync::Arc;

/// A shader resource view.
#[derive(Debug)]
pub(crate) struct ShaderView {
    pub resource: Arc<Resource>,
    pub shown: Shown,
}

#[derive(Debug)]
pub(crate) enum Shown {
    Texture { format: Format, dimension: Dimension, levels: Range<u32>, slices: Range<u32> },
    Buffer { format: Option<Format>, bytes: Range<u32> },
}

/// A render-target or depth-stencil view.
#[derive(Debug)]
pub(crate) struct TargetView {
    /// The first slice, which takes the draws.
    pub image: TargetImage,
    pub slices: u32,
    pub read_only_depth: bool,
    pub read_only_stencil: bool,
}

/// One 2D image of a texture, in a typed format.
#[derive(Clone, Debug)]
pub(crate) struct TargetImage {
    pub resource: Arc<Resource>,
    pub format: Format,
    pub level: u32,
    /// An array slice, or a 3D texture's depth slice.
    pub slice: u32,
}

impl TargetImage {
    pub fn size(&self) -> [u32; 2] {
        let [width, height, _] = self.resource.layout.level_size(self.level);
        [width, height]
    }

    /// Its bytes in the resource.
    pub fn range(&self) -> Range<usize> {
        let layout = &self.resource.layout;
        if self.resource.kind != ResourceKind::Texture3D {
            return layout.subresource(self.level, self.slice);
        }
        let pitch = layout.depth_pitch(self.level) as usize;
        let start = layout.subresource(self.level, 0).start + self.slice as usize * pitch;
        start..start + pitch
    }

    pub fn is_in(&self, resource: &Resource) -> bool {
        self.resource.key() == resource.key()
    }
}

impl PartialEq for TargetImage {
    fn eq(&self, other: &Self) -> bool {
        self.is_in(&other.resource)
            && (self.format, self.level, self.slice) == (other.format, other.level, other.slice)
    }
}

impl TargetView {
    fn slice_range(&self) -> Range<u32> {
        self.image.slice..self.image.slice + self.slices
    }

    pub fn images(&self) -> impl Iterator<Item = TargetImage> {
        self.slice_range().map(|slice| TargetImage { slice, ..self.image.clone() })
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.image.is_in(&other.image.resource)
            && self.image.level == other.image.level
            && meet(&self.slice_range(), &other.slice_range())
    }

    /// Whether a draw could write through this view what a shader reads through that one.
    pub fn hides(&self, view: &ShaderView) -> bool {
        let Shown::Texture { format, levels, slices, .. } = &view.shown else { return false };
        let stencil =
            matches!(format, Format::X24_TYPELESS_G8_UINT | Format::X32_TYPELESS_G8X24_UINT);
        let read_only = if stencil { self.read_only_stencil } else { self.read_only_depth };
        self.image.is_in(&view.resource)
            && !read_only
            && levels.contains(&self.image.level)
            && (view.resource.kind == ResourceKind::Texture3D || meet(slices, &self.slice_range()))
    }
}

fn meet(a: &Range<u32>, b: &Range<u32>) -> bool {
    a.start < b.end && b.start < a.end
}
