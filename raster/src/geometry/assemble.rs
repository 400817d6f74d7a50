//! Forms primitives over a short list of the vertices that they use.

use super::indices::IndexList;
use crate::codegen::resources::Blocks;
use crate::{Draw, Topology};
use std::ops::Range;
use std::sync::Arc;

/// The entries of the table that finds repeated indices. A collision only shades a vertex twice.
const RECENT: usize = 4096;

impl Topology {
    /// The vertices that the first primitive takes, and each one after it.
    fn pace(self) -> (u32, u32) {
        use Topology::*;
        match self {
            PointList => (1, 1),
            LineList => (2, 2),
            LineStrip => (2, 1),
            TriangleList => (3, 3),
            TriangleStrip | TriangleFan => (3, 1),
            LineListAdjacency => (4, 4),
            LineStripAdjacency => (4, 1),
            TriangleListAdjacency => (6, 6),
            TriangleStripAdjacency => (6, 2),
        }
    }

    pub(super) fn primitives(self, vertices: u32) -> u32 {
        let (first, step) = self.pace();
        vertices.checked_sub(first).map_or(0, |rest| rest / step + 1)
    }

    /// The positions of a primitive's vertices, the provoking one first and the last repeated.
    fn corners(self, primitive: u32) -> [u32; 3] {
        use Topology::*;
        let (first, odd) = (primitive * self.pace().1, primitive % 2);
        match self {
            PointList => [0; 3],
            LineList | LineStrip => [0, 1, 1],
            LineListAdjacency | LineStripAdjacency => [1, 2, 2],
            TriangleList => [0, 1, 2],
            TriangleStrip => [0, 1 + odd, 2 - odd],
            TriangleFan => return [first + 1, first + 2, 0],
            TriangleListAdjacency => [0, 2, 4],
            TriangleStripAdjacency => [0, 2 + 2 * odd, 4 - 2 * odd],
        }
        .map(|corner| first + corner)
    }
}

/// The indices from one cut to the next.
#[derive(Clone, Debug)]
pub(crate) struct IndexRun {
    pub first_index: u32,
    pub primitives: Range<u32>,
}

/// Some primitives of a draw, in some instances.
#[derive(Debug)]
pub(crate) struct Segment {
    pub draw: u32,
    pub primitives: Range<u32>,
    pub instances: Range<u32>,
    /// Set if cut indices split the draw.
    pub runs: Option<Arc<[IndexRun]>>,
}

/// The primitives of one instance of a segment.
#[derive(Debug, Default)]
pub(super) struct Assembly {
    /// The ids of the vertices to shade.
    pub vertices: Vec<u32>,
    /// Each primitive's places in `vertices`.
    pub corners: Vec<[u32; 3]>,
    recent: Vec<u32>,
    /// What it was made from. A mesh is often drawn many times in a row.
    source: Option<(Topology, Draw, Range<u32>)>,
}

impl Assembly {
    /// Call it before the draws of another pass, whose indices are others.
    pub fn forget(&mut self) {
        self.source = None;
    }

    #[inline(always)]
    pub fn assemble(
        &mut self,
        topology: Topology,
        draw: &Draw,
        segment: &Segment,
        blocks: &dyn Blocks,
    ) {
        let source = Some((topology, *draw, segment.primitives.clone()));
        if std::mem::replace(&mut self.source, source) == self.source {
            return;
        }
        let (indices, wanted) = (IndexList::of(draw, blocks), segment.primitives.clone());
        self.corners.clear();
        if let (Topology::TriangleList, Some(indices), None) = (topology, indices, &segment.runs) {
            indices.append_triangles(wanted.start as usize..wanted.end as usize, &mut self.corners);
        } else {
            let whole = [IndexRun { first_index: 0, primitives: 0..wanted.end }];
            let runs = segment.runs.as_deref().unwrap_or(&whole);
            let from = runs.partition_point(|run| run.primitives.end <= wanted.start);
            for run in runs[from..].iter().take_while(|run| run.primitives.start < wanted.end) {
                let id = |corner: u32| {
                    indices.map_or(corner, |indices| indices.get(run.first_index + corner))
                };
                let shared =
                    run.primitives.start.max(wanted.start)..run.primitives.end.min(wanted.end);
                self.corners.extend(
                    shared.map(|primitive| {
                        topology.corners(primitive - run.primitives.start).map(id)
                    }),
                );
            }
        }
        self.list_vertices();
    }

    #[inline(always)]
    fn list_vertices(&mut self) {
        let ids = self.corners.as_flattened_mut();
        let (low, high) =
            ids.iter().fold((u32::MAX, 0), |(low, high), &id| (low.min(id), high.max(id)));
        self.vertices.clear();
        // Shading a few unused vertices costs less than looking for the used ones.
        if ((high - low) as usize) < ids.len() / 3 + 16 {
            self.vertices.extend((0..high - low + 1).map(|place| low + place));
            ids.iter_mut().for_each(|id| *id -= low);
            return;
        }
        // Entries left by earlier segments are harmless: each is checked against the list.
        self.recent.resize(RECENT, 0);
        for id in ids {
            let place = &mut self.recent[*id as usize % RECENT];
            if self.vertices.get(*place as usize) != Some(id) {
                *place = self.vertices.len() as u32;
                self.vertices.push(*id);
            }
            *id = *place;
        }
    }
}
