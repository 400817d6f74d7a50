//! Buffers and textures, and the places in them.
//!
//! A buffer is laid out as one row of one-byte texels, so that boxes and copies treat both alike.

use crate::error::{Result, ensure, errors};
use crate::memory::Budget;
use crate::sync::lock;
use farpixel_proto::get_desc_response::Desc;
use farpixel_proto::{Region, SubresourceLayout, Usage};
use farpixel_raster::{Format, MemoryBlock, Samples, SharedBlock, TextureLayout};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ResourceKind {
    Buffer,
    Texture1D,
    Texture2D,
    Texture3D,
}

/// A description that has passed its rules.
#[derive(Clone, Debug)]
pub(crate) struct ResourceShape {
    pub kind: ResourceKind,
    pub layout: TextureLayout,
    pub usage: Usage,
    pub bind: u32,
    pub cpu_access: u32,
    pub misc: u32,
    /// The size of a structured buffer's elements, else 0.
    pub stride: u32,
    /// Whether every sample lies at the pixel's centre.
    pub centered: bool,
    /// What GetDesc reports.
    pub desc: Desc,
}

#[derive(Debug)]
pub(crate) struct Resource {
    /// The id that it was created with.
    pub id: u64,
    pub shape: ResourceShape,
    /// Pays for its versions.
    pub budget: Arc<Budget>,
    contents: Mutex<Contents>,
}

/// Only the holder of the device's context touches these, so their lock is never contended.
#[derive(Debug)]
pub(crate) struct Contents {
    /// The current version. Passes and readers that share it keep it when it is replaced.
    pub version: SharedBlock,
    /// The current version of a block-compressed texture, decoded as this format.
    pub decoded: Option<(Format, SharedBlock)>,
}

impl Resource {
    pub fn new(
        id: u64,
        shape: ResourceShape,
        budget: &Arc<Budget>,
        block: Arc<MemoryBlock>,
    ) -> Self {
        let contents = Contents { version: SharedBlock::new(block), decoded: None };
        Self { id, shape, budget: budget.clone(), contents: Mutex::new(contents) }
    }

    pub fn contents(&self) -> MutexGuard<'_, Contents> {
        lock(&self.contents)
    }

    /// Tells it from every other resource that is alive.
    pub fn key(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}

impl std::ops::Deref for Resource {
    type Target = ResourceShape;

    fn deref(&self) -> &ResourceShape {
        &self.shape
    }
}

/// One level of one array slice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Subresource {
    pub level: u32,
    pub slice: u32,
}

/// Where the rows of a box lie in some memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Window {
    pub offset: usize,
    pub row_pitch: usize,
    pub slice_pitch: usize,
}

/// The size of a box. Its rows are rows of blocks in a compressed format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BoxExtent {
    pub row_bytes: usize,
    pub rows: usize,
    pub slices: usize,
}

impl BoxExtent {
    pub fn bytes(self) -> usize {
        self.row_bytes * self.rows * self.slices
    }

    pub fn tight(self) -> Window {
        Window { offset: 0, row_pitch: self.row_bytes, slice_pitch: self.row_bytes * self.rows }
    }

    /// The bytes from a window's offset to the end of its last row.
    pub fn reach(self, window: Window) -> usize {
        (self.slices - 1) * window.slice_pitch + (self.rows - 1) * window.row_pitch + self.row_bytes
    }

    pub fn is_contiguous(self, window: Window) -> bool {
        (self.rows == 1 || window.row_pitch == self.row_bytes)
            && (self.slices == 1 || window.slice_pitch == self.row_bytes * self.rows)
    }

    pub fn copy(self, to: &mut [u8], at: Window, from: &[u8], source: Window) {
        if self.is_contiguous(at) && self.is_contiguous(source) {
            let bytes = self.bytes();
            return to[at.offset..][..bytes].copy_from_slice(&from[source.offset..][..bytes]);
        }
        for (slice, row) in (0..self.slices).flat_map(|z| (0..self.rows).map(move |y| (z, y))) {
            let start = |w: Window| w.offset + slice * w.slice_pitch + row * w.row_pitch;
            to[start(at)..][..self.row_bytes]
                .copy_from_slice(&from[start(source)..][..self.row_bytes]);
        }
    }
}

impl ResourceShape {
    pub fn binds(&self, flags: u32) -> bool {
        self.bind & flags != 0
    }

    pub fn samples(&self) -> Samples {
        Samples { count: self.layout.samples, centered: self.centered }
    }

    pub fn subresource_count(&self) -> u32 {
        self.layout.levels * self.layout.slices
    }

    pub fn subresource(
        &self,
        rule: &'static str,
        field: &'static str,
        index: u32,
    ) -> Result<Subresource> {
        let count = self.subresource_count();
        ensure!(index < count, PlaceError::NoSuchSubresource { rule, field, index, count });
        Ok(Subresource { level: index % self.layout.levels, slice: index / self.layout.levels })
    }

    pub fn range(&self, at: Subresource) -> Range<usize> {
        self.layout.subresource(at.level, at.slice)
    }

    pub fn pitches(&self, at: Subresource) -> SubresourceLayout {
        SubresourceLayout {
            row_pitch: self.layout.row_pitch(at.level) as u32,
            depth_pitch: self.layout.depth_pitch(at.level) as u32,
            byte_size: self.range(at).len() as u64,
        }
    }

    /// The texels along one side of the unit that is stored: a block, or a texel.
    pub fn unit(&self) -> u32 {
        if self.layout.format.is_block_compressed() { 4 } else { 1 }
    }

    /// A whole subresource. The images of its samples count as slices.
    pub fn whole(&self, at: Subresource) -> (Window, BoxExtent) {
        let [_, height, depth] = self.layout.level_size(at.level);
        let extent = BoxExtent {
            row_bytes: self.layout.row_pitch(at.level) as usize,
            rows: height.div_ceil(self.unit()) as usize,
            slices: (depth * self.layout.samples) as usize,
        };
        (Window { offset: self.range(at).start, ..extent.tight() }, extent)
    }

    /// A box in a subresource, or all of it; none if the box is empty.
    pub fn locate(
        &self,
        at: Subresource,
        region: Option<Region>,
        field: &'static str,
    ) -> Result<Option<(Window, BoxExtent)>> {
        let (whole, whole_extent) = self.whole(at);
        let Some(region) = region else { return Ok(Some((whole, whole_extent))) };
        let Region { left, top, front, right, bottom, back } = region;
        if left >= right || top >= bottom || front >= back {
            return Ok(None);
        }
        let ([width, height, depth], unit) = (self.layout.level_size(at.level), self.unit());
        let inside = right <= width.next_multiple_of(unit)
            && bottom <= height.next_multiple_of(unit)
            && back <= depth;
        ensure!(inside, PlaceError::BoxOutside { field, region, width, height, depth });
        let whole_units = |start: u32, end: u32, size| {
            start.is_multiple_of(unit) && (end.is_multiple_of(unit) || end == size)
        };
        let blocks = whole_units(left, right, width) && whole_units(top, bottom, height);
        ensure!(blocks, PlaceError::PartialBlocks { field, region });
        let stride = self.stride.max(1);
        ensure!(
            left % stride == 0 && right % stride == 0,
            PlaceError::PartialStructures { field, region, stride }
        );

        let bytes = self.layout.format.bytes() as usize;
        let [x, y, z] = [left / unit, top / unit, front].map(|start| start as usize);
        let offset = whole.offset + z * whole.slice_pitch + y * whole.row_pitch + x * bytes;
        let extent = BoxExtent {
            row_bytes: (right.div_ceil(unit) as usize - x) * bytes,
            rows: bottom.div_ceil(unit) as usize - y,
            slices: back as usize - z,
        };
        Ok(Some((Window { offset, ..whole }, extent)))
    }
}

errors! {
    /// Why a subresource, or a box in it, is not part of a resource.
    enum PlaceError {
        NoSuchSubresource { rule: &'static str, field: &'static str, index: u32, count: u32 } =>
            EInvalidarg[rule]: "{field}" is "{index}" but "the resource has {count} subresource(s)";
        BoxOutside { field: &'static str, region: Region, width: u32, height: u32, depth: u32 } =>
            EInvalidarg["U7"]:
            "{field}" is "{region}" but "the subresource measures {width}x{height}x{depth}";
        PartialBlocks { field: &'static str, region: Region } => EInvalidarg["U4"]:
            "{field}" is "{region}" but "a compressed texture takes whole 4x4 blocks";
        PartialStructures { field: &'static str, region: Region, stride: u32 } => EInvalidarg["U4"]:
            "{field}" is "{region}" but "the buffer takes whole structures of {stride} bytes";
    }
}
