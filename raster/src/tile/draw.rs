//! One tile job: load or clear, rasterize each bin in order, shade, and store.
//!
//! Invariant: nothing outside the workspace changes before the last pixel is shaded, so the job
//! can be interrupted and run again.

use super::canvas::TargetCanvas;
use super::coverage::{FoundBlocks, SamplePattern, cover};
use super::depth::DepthTest;
use super::fragments::Fragments;
use super::layout::Visit;
use super::open::{OpenTile, ShadeScratch};
use super::planes::Planes;
use super::setup::{self, Edges, TileWindow};
use crate::geometry::{Chunk, Primitive};
use crate::pass::RunningPass;
use crate::pipeline::{Pipeline, ShadingOrder};
use crate::simd::{kernel, known, prefetch, with_simd};
use crate::spares::LentChunk;
use crate::tiling::TILE;
use farpixel_lanes::backend::Feeder;
use fearless_simd::Simd;
use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering};

#[derive(Debug, Default)]
struct TileWorkspace {
    planes: Planes,
    fragments: Fragments,
    shading: ShadeScratch,
    feeder: Feeder,
    found: FoundBlocks,
    merged: Vec<u32>,
    counts: Vec<(u32, u64)>,
}

thread_local! {
    static WORKSPACE: RefCell<Box<TileWorkspace>> = RefCell::default();
}

/// Draws what some chunks have for a tile, unless `stop` is raised.
pub(crate) fn draw(
    pass: &RunningPass,
    canvas: &TargetCanvas,
    chunks: &[LentChunk],
    at: [usize; 2],
    visit: Visit,
    stop: &AtomicBool,
) -> Option<()> {
    let work = |workspace: &mut TileWorkspace, rows: &mut [&mut [u8]]| {
        let TileWorkspace { planes, fragments, shading, feeder, found, merged, counts } = workspace;
        // An interrupted job leaves them as they were.
        fragments.clear();
        counts.clear();
        let origin = at.map(|tile| (tile * TILE) as i32);
        let mut tile = OpenTile { pass, chunks, origin, stop, planes, fragments, shading, counts };
        with_simd!(prefetch_bins, pass.level, simd => ask_ahead(simd, chunks, at, pass.tiles[0]));
        let mut is_touched = false;
        for (chunk_index, chunk) in chunks.iter().enumerate() {
            let mut bin = chunk.bin(at, pass.tiles[0], merged);
            if !bin.is_empty() && !std::mem::replace(&mut is_touched, true) {
                tile.planes.load(&canvas.layout, visit, rows, true);
            }
            while !bin.is_empty() {
                let (index, run) = chunk.take_run(&mut bin);
                let pipeline = &pass.pipelines[index as usize];
                if tile.fragments.must_flush_before(pipeline.order) {
                    tile.flush(feeder);
                }
                if pass.samples.count > 1 {
                    with_simd!(set_up_multisampled, pass.level, simd => tile.draw::<_, true>(simd, pipeline, chunk_index, run, found, feeder))?;
                } else {
                    with_simd!(set_up, pass.level, simd => tile.draw::<_, false>(simd, pipeline, chunk_index, run, found, feeder))?;
                }
            }
        }
        tile.flush(feeder);
        if stop.load(Ordering::Relaxed) {
            return None;
        } else if !is_touched {
            planes.load(&canvas.layout, visit, rows, false);
        }
        planes.store(&canvas.layout, visit, rows, is_touched, feeder);
        for &(counter, passed) in &*counts {
            pass.counters[counter as usize].fetch_add(passed, Ordering::Relaxed);
        }
        Some(())
    };
    WORKSPACE.with_borrow_mut(|workspace| canvas.with_tile(at, |rows| work(workspace, rows)))
}

/// Asks for the first primitives of every bin, and then for their records. Scattered ones leave a
/// few in each of many chunks, and would otherwise miss the cache twice, one after another.
#[inline(always)]
fn ask_ahead<S: Simd>(simd: S, chunks: &[LentChunk], at: [usize; 2], across: usize) {
    let firsts = always!(|chunk| Chunk::own_bin(chunk, at, across)
        .iter()
        .take(16)
        .map(|&index| index as usize));
    for chunk in chunks {
        firsts(chunk).for_each(always!(|index| prefetch(simd, &chunk.primitives, index)));
    }
    for chunk in chunks {
        firsts(chunk).for_each(always!(|index: usize| ask_for_records(
            simd,
            &chunk.records,
            &chunk.primitives[index]
        )));
    }
}

#[inline(always)]
fn ask_for_records<S: Simd>(simd: S, records: &[[u32; 4]], primitive: &Primitive) {
    for vertex in primitive.vertices {
        // Its header, and the varyings that may lie in the next cache line.
        [0, 2].into_iter().for_each(always!(|part: usize| prefetch(
            simd,
            records,
            vertex as usize + part
        )));
    }
}

impl OpenTile<'_> {
    /// Rasterizes some primitives of one chunk and one pipeline, eight at a time.
    #[inline(always)]
    fn draw<S: Simd, const MULTISAMPLED: bool>(
        &mut self,
        simd: S,
        pipeline: &Pipeline,
        chunk_index: usize,
        run: &[u32],
        found: &mut FoundBlocks,
        feeder: &mut Feeder,
    ) -> Option<()> {
        let chunk = &self.chunks[chunk_index];
        let (window, mut edges) =
            (TileWindow::new(self.pass, pipeline, self.origin), Edges::default());
        let offsets = if MULTISAMPLED { self.pass.samples.offsets() } else { &[] };
        let is_line = chunk.primitives[run[0] as usize].is_line;
        let pattern = SamplePattern {
            offsets: if is_line { &[[0; 2]; 8][..offsets.len()] } else { offsets },
            mask: pipeline.state.sample_mask,
        };
        let mut test = DepthTest::new(pipeline);
        let is_tested = pipeline.order != ShadingOrder::ShadeFirst
            && (!test.is_idle || pipeline.state.occlusion_counter.is_some());
        let takes_runs = !MULTISAMPLED
            && !is_tested
            && pipeline.pixel.as_ref().is_some_and(|pixel| pixel.keeps_coverage());
        let (primitives, records, whole_groups) =
            (&chunk.primitives[..], &chunk.records[..], run.as_chunks::<8>().0);
        for (number, group) in run.chunks(8).enumerate() {
            // Another core wrote them. The records' places are known a round after their primitives.
            let ahead =
                always!(|groups: usize| whole_groups.get(number + groups).into_iter().flatten());
            for &index in ahead(2) {
                prefetch(simd, primitives, index as usize);
            }
            for &index in ahead(1) {
                ask_for_records(simd, records, known(primitives, index as usize));
            }
            if self.stop.load(Ordering::Relaxed) {
                return None;
            } else if self.fragments.is_full() {
                self.flush(feeder);
            }
            let count = group.len();
            let indices: [u32; 8] = group
                .try_into()
                .unwrap_or_else(|_| std::array::from_fn(|lane| group[lane.min(count - 1)]));
            let primitives: [&Primitive; 8] = std::array::from_fn(always!(|lane: usize| known(
                primitives,
                indices[lane] as usize
            )));
            let open = self.fragments.open_group();
            (open.chunk, open.primitives) = (chunk_index, indices);
            if test.has_stencil() {
                open.fronts =
                    primitives.iter().rfold(0, |bits, one| bits << 1 | u8::from(one.is_front));
            }
            setup::set_up(simd, &window, records, primitives, count, &mut edges, &mut open.slopes);
            let (edges, fragments, found) = (&edges, &mut *self.fragments, &mut *found);
            let first = fragments.list().len();
            macro_rules! cover {
                ($name:ident, $multisampled:expr, $short:expr, $runs:expr) => {
                    kernel!(
                        $name,
                        simd,
                        cover::<S, $multisampled, $short, $runs>(
                            simd, edges, count, pattern, found, fragments
                        )
                    )
                };
            }
            if takes_runs && edges.has_wide_box(simd) {
                cover!(cover_in_runs, false, false, true);
            } else if edges.are_short {
                cover!(cover_small, MULTISAMPLED, true, false);
            } else {
                cover!(cover_large, MULTISAMPLED, false, false);
            }
            let mut end = self.fragments.list().len();
            if is_tested && end > first {
                let group = self.fragments.list()[first].primitive as usize / 8;
                let (groups, part) = self.fragments.part(first, first..end, MULTISAMPLED);
                let (group, depths) = (&groups[group], self.planes.depth());
                let surface = always!(move |name: usize| group.surface(name));
                end = first + test.filter::<S, MULTISAMPLED>(simd, part, surface, offsets, depths);
            }
            let is_shaded = pipeline.order != ShadingOrder::DepthOnly;
            self.fragments.truncate(if is_shaded { end } else { first });
            if is_shaded && end > first {
                self.fragments.keep(pipeline.order);
            }
        }
        if is_tested {
            self.count(pipeline, test.passed);
        }
        Some(())
    }

    /// Shades the fragments that are waiting.
    #[inline(never)]
    fn flush(&mut self, feeder: &mut Feeder) {
        if !self.fragments.list().is_empty() {
            let first = self.fragments.hide_covered(self.pass.samples.count > 1);
            self.shade(first, feeder);
            self.fragments.clear();
        }
    }
}
