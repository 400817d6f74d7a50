//! Runs the pixel routine over a tile's fragments, a batch at a time, and writes its results.

use super::batch::{self, BatchPacking, Places};
use super::covered::CoveredBlocks;
use super::depth::DepthTest;
use super::fragments::{Fragment, Fragments, PrimitiveGroup};
use super::interpolate::{InputFiller, NamedPrimitive, changing, fill_usual};
use super::nearest::{self, NearestFirst};
use super::planes::Planes;
use crate::codegen::pixel::PixelRoutine;
use crate::geometry::{Chunk, ChunkDraw};
use crate::pass::RunningPass;
use crate::pipeline::{Pipeline, ShadingOrder};
use crate::simd::{kernel, signs, with_simd};
use crate::spares::LentChunk;
use farpixel_lanes::backend::{BATCH, Environment, Feeder, LaneFeed, Row};
use farpixel_shader::Stage;
use fearless_simd::f32x16;
use fearless_simd::prelude::*;
use std::ops::Range;
use std::sync::atomic::AtomicBool;

#[derive(Debug, Default)]
pub(super) struct ShadeScratch {
    places: Places,
    /// A batch is of one of these two, and the other is then empty.
    packing: BatchPacking,
    covered: CoveredBlocks,
    nearest: NearestFirst,
}

/// A tile that is being drawn.
pub(super) struct OpenTile<'a> {
    pub pass: &'a RunningPass,
    pub chunks: &'a [LentChunk],
    /// Its first pixel.
    pub origin: [i32; 2],
    pub stop: &'a AtomicBool,
    pub planes: &'a mut Planes,
    pub fragments: &'a mut Fragments,
    pub shading: &'a mut ShadeScratch,
    /// What it will add to the occlusion counters.
    pub counts: &'a mut Vec<(u32, u64)>,
}

/// The fragments of one draw, on their way through its pixel routine.
struct PixelFeed<'a, 'b, S> {
    simd: S,
    tile: &'a mut OpenTile<'b>,
    pipeline: &'a Pipeline,
    pixel: &'a PixelRoutine,
    /// Whether they come nearest first.
    is_sorted: bool,
    test: &'a mut DepthTest,
    /// The one sample being shaded, if the routine runs for each.
    sample: Option<usize>,
    /// Those that are left in the tile's list: ready, and yet to be seen by `preview`.
    rest: Range<usize>,
    unseen: Range<usize>,
}

/// The primitive that a fragment names.
#[inline(always)]
fn named<'a>(
    groups: &'a [PrimitiveGroup],
    chunks: &'a [LentChunk],
    name: usize,
) -> NamedPrimitive<'a> {
    let (group, lane) = (&groups[name / 8], name % 8);
    let chunk = &chunks[group.chunk];
    let primitive = &chunk.primitives[group.primitives[lane] as usize];
    NamedPrimitive { primitive, records: &chunk.records, slopes: &group.slopes, lane }
}

impl<'a> OpenTile<'a> {
    pub fn count(&mut self, pipeline: &Pipeline, passed: u64) {
        if let Some(counter) = pipeline.state.occlusion_counter {
            self.counts.push((counter, passed));
        }
    }

    /// The chunk of a fragment's primitive, and its draw there.
    #[inline(always)]
    fn draw_of(&self, fragment: Fragment) -> (&'a Chunk, ChunkDraw) {
        let name = fragment.primitive as usize;
        let chunk = &self.chunks[self.fragments.groups[name / 8].chunk];
        (
            chunk,
            chunk.draws
                [usize::from(named(&self.fragments.groups, self.chunks, name).primitive.draw)],
        )
    }

    /// Shades the fragments from `start` on, a draw at a time.
    pub fn shade(&mut self, mut start: usize, feeder: &mut Feeder) {
        let (pass, mut memory) = (self.pass, Vec::new());
        // An interrupted job may have left some.
        self.shading.covered.clear();
        while start < self.fragments.list().len() {
            // Every chunk that has a part of a draw has the same uniforms for it.
            let (chunk, draw) = self.draw_of(self.fragments.list()[start]);
            let is_same = |&fragment: &Fragment| self.draw_of(fragment).1.draw == draw.draw;
            // Draws come in order; galloping suits both short and long ones.
            let (rest, mut reach) = (&self.fragments.list()[start..], 8);
            while rest.get(reach).is_some_and(is_same) {
                reach *= 4;
            }
            let end = start + rest[..reach.min(rest.len())].partition_point(is_same);
            let pipeline = &pass.pipelines[draw.pipeline as usize];
            if let Some(pixel) = pipeline.pixel.as_deref() {
                if pixel.routine.reads_memory() {
                    let (inputs, list) = (&pass.inputs, &pass.inputs.list);
                    let buffers = list.buffers(&list.draws[draw.draw as usize]);
                    pixel
                        .bindings
                        .bind(pipeline.sources(Stage::Pixel, inputs, buffers), &mut memory);
                }
                let uniforms = &chunk.uniforms[draw.uniforms as usize..];
                let environment = Environment { uniforms, memory: &memory, cancel: self.stop };
                let test = &mut DepthTest::new(pipeline);
                let is_previewed = pipeline.order == ShadingOrder::ShadeFirst
                    && !pixel.per_sample
                    && pixel.depth_row.is_none()
                    && !test.preview().is_idle;
                let ready = if is_previewed { start } else { end };
                let is_sorted = is_previewed && nearest::may_sort(pipeline, end - start);
                if is_sorted {
                    let (samples, comparison) =
                        (pass.samples.count as usize, pipeline.tests.depth_comparison);
                    with_simd!(sort_nearest_first, pass.level, simd => {
                        self.shading.nearest.sort(simd, self.fragments, start..end, samples, comparison)
                    });
                }
                for sample in 0..if pixel.per_sample { pass.samples.count as usize } else { 1 } {
                    let (sample, rest, unseen) =
                        (pixel.per_sample.then_some(sample), start..ready, ready..end);
                    let is_whole = with_simd!(feed_pixels, pass.level, simd => {
                        let tile = &mut *self;
                        let mut feed = PixelFeed { simd, tile, pipeline, pixel, is_sorted, test, sample, rest, unseen };
                        feeder.run(&pixel.routine, environment, &mut feed)
                    });
                    if !is_whole {
                        return;
                    }
                }
                self.count(pipeline, test.passed);
            }
            start = end;
        }
    }
}

impl<S: Simd> LaneFeed for PixelFeed<'_, '_, S> {
    #[inline(always)]
    fn fill(&mut self, inputs: &mut [Row]) -> Option<usize> {
        if !self.take_covered() {
            self.preview();
            if self.rest.is_empty() {
                return None;
            }
            self.pack();
        }
        self.interpolate(inputs);
        let OpenTile { planes, shading: ShadeScratch { packing, covered, .. }, .. } = self.tile;
        for &(place, row) in &self.pixel.stored {
            let plane =
                planes.color(place.target, place.word, place.sample.or(self.sample).unwrap_or(0));
            packing.read(self.simd, plane, &mut inputs[row]);
            covered.read(self.simd, plane, &mut inputs[row]);
        }
        Some(packing.lanes)
    }

    #[inline(always)]
    fn drain(&mut self, outputs: &[Row], _: usize) {
        let (simd, pixel, samples) = (self.simd, self.pixel, self.tile.pass.samples.count as usize);
        if pixel.keep_row.is_some() || pixel.depth_row.is_some() {
            kernel!(settle, simd, self.settle(outputs));
        }
        let OpenTile { planes, fragments, shading: ShadeScratch { packing, covered, .. }, .. } =
            self.tile;
        for &(place, row) in &pixel.texels {
            let row = &outputs[row];
            if samples == 1 {
                let plane = planes.color(place.target, place.word, 0);
                packing.write(simd, row, plane);
                covered.write(simd, row, plane);
                continue;
            }
            for sample in place.sample.or(self.sample).map_or(0..samples, |only| only..only + 1) {
                let plane = planes.color(place.target, place.word, sample);
                for entry in packing.entries() {
                    let live = fragments.masks[usize::from(entry.fragment)].live[sample % 8];
                    let block = &mut plane[usize::from(entry.block)];
                    batch::write(simd, block, live, entry.unpack(simd, row));
                }
            }
        }
    }
}

impl<S: Simd> PixelFeed<'_, '_, S> {
    /// Makes the next batch one of covered blocks, if those come next.
    #[inline(always)]
    fn take_covered(&mut self) -> bool {
        let OpenTile { fragments, shading: ShadeScratch { places, packing, covered, .. }, .. } =
            self.tile;
        if covered.advance() == 0 {
            self.rest.start += covered.take(self.simd, &fragments.list()[self.rest.clone()]);
            if covered.advance() == 0 {
                return false;
            }
        }
        covered.place(self.simd, &mut places.pixel);
        packing.give_all_to(covered.primitive, covered.lanes());
        true
    }

    /// Takes from the next batch's fragments what the test after shading is sure to reject. It does
    /// so as late as it can, when the batches before have written their depths.
    #[inline(always)]
    fn preview(&mut self) {
        let OpenTile { pass, planes, fragments, shading, .. } = self.tile;
        // Enough for a batch, if they are like those of the last.
        let enough = (2 * shading.packing.entries().len()).max(BATCH / 8);
        let (simd, offsets) = (self.simd, pass.samples.offsets());
        let mut test = self.test.preview();
        while self.rest.len() < enough && !self.unseen.is_empty() {
            let now = self.unseen.start..self.unseen.end.min(self.unseen.start + enough);
            self.unseen.start = now.end;
            let (groups, part) = fragments.part(self.rest.end, now, offsets.len() > 1);
            let surface = always!(move |name: usize| groups[name / 8].surface(name));
            self.rest.end += if offsets.len() > 1 {
                test.filter::<S, true>(simd, part, surface, offsets, planes.depth())
            } else {
                test.filter::<S, false>(simd, part, surface, offsets, planes.depth())
            };
        }
    }

    /// Takes as many fragments as fit a batch, and finds where each lane is.
    #[inline(always)]
    fn pack(&mut self) {
        let (simd, pixel, Range { start, end }) = (self.simd, self.pixel, self.rest.clone());
        let OpenTile { pass, fragments, shading: ShadeScratch { places, packing, .. }, .. } =
            self.tile;
        let list = &fragments.list()[..end];
        let masks = if pass.samples.count > 1 { &fragments.masks[..] } else { &[] };
        let (blends, at) = (!pixel.stored.is_empty(), &mut places.pixel);
        let all = always!(|_, fragment: Fragment| Some(fragment.lanes));
        macro_rules! collect {
            ($wanted:expr, $quads:expr, $blends:expr) => {
                kernel!(
                    pack_fragments,
                    simd,
                    packing.collect(simd, list, start, $wanted, [$quads, $blends], at)
                )
            };
        }
        self.rest.start = match (self.sample, pixel.uses_quads, blends) {
            (Some(sample), quads, _) => {
                let live = |at: usize, _| Some(masks[at].live[sample]).filter(|&lanes| lanes != 0);
                collect!(live, quads, blends)
            }
            (None, false, false) => collect!(all, false, false),
            (None, false, true) => collect!(all, false, true),
            (None, true, false) => collect!(all, true, false),
            (None, true, true) => collect!(all, true, true),
        };
        if pixel.needs_coverage {
            let offsets = pass.samples.offsets();
            kernel!(place_samples, simd, packing.place_samples(simd, masks, offsets, places));
        }
    }

    /// Fills every row but those of stored texels.
    #[inline(always)]
    fn interpolate(&self, inputs: &mut [Row]) {
        let (simd, pixel, tile) = (self.simd, self.pixel, &*self.tile);
        let ShadeScratch { places, packing, covered, .. } = &*tile.shading;
        let (groups, chunks) = (&tile.fragments.groups[..], tile.chunks);
        let primitive = always!(move |name: usize| named(groups, chunks, name));
        for kind in &pixel.usual_kinds {
            let places = places.at(pixel.varyings[kind.start].location);
            let mut kind = kind.clone();
            if covered.follows_its_own() {
                kind = changing(primitive(covered.primitive), kind);
            }
            let rows = &mut inputs[kind.clone()];
            fill_usual(simd, packing, primitive, places, kind.start, rows);
        }
        if !pixel.other_kinds.is_empty() || !pixel.system_inputs.is_empty() {
            let sample = self.sample.map(|sample| (sample, tile.pass.samples.offsets()[sample]));
            let (origin, test) = (tile.origin, &*self.test);
            let filler = InputFiller { pixel, places, origin, test, sample };
            kernel!(interpolate_others, simd, {
                for (name, lanes) in packing.runs() {
                    filler.fill(simd, primitive(name), lanes, inputs);
                }
            });
        }
    }

    /// Applies the shader's coverage, and the tests that had to wait for it.
    #[inline(always)]
    fn settle(&mut self, outputs: &[Row]) {
        let OpenTile { pass, planes, fragments, shading, .. } = self.tile;
        let (simd, offsets, depths) = (self.simd, pass.samples.offsets(), planes.depth());
        let [kept, own_depth] =
            [self.pixel.keep_row, self.pixel.depth_row].map(|row| Some(&outputs[row?]));
        let is_tested = self.pipeline.order == ShadingOrder::ShadeFirst;
        let (groups, part) = fragments.part(0, 0..self.rest.start, offsets.len() > 1);
        let samples = self.sample.map_or(0..offsets.len(), |only| only..only + 1);
        let ranks = if self.is_sorted { &mut shading.nearest.ranks[..] } else { &mut [] };
        let comparison = self.pipeline.tests.depth_comparison;
        self.test.specialized(always!(|test: &mut DepthTest| {
            for entry in shading.packing.entries() {
                let (shaded, index) = (*entry, usize::from(entry.fragment));
                let name = part.list[index].primitive as usize;
                let (plane, is_front) = groups[name / 8].surface(name);
                let mut settled = always!(|sample: usize, mut live: u16, shift: Option<f32>| {
                    if let Some(row) = kept {
                        let (upper, lower) = (shaded.unpack(simd, row) << (31 - sample as u32))
                            .cast_signed()
                            .split();
                        live &= u16::from_le_bytes([signs(upper), signs(lower)]);
                    }
                    if !is_tested {
                        return live;
                    }
                    let center = plane.in_block(simd, shaded.block);
                    let depth = match (own_depth, shift) {
                        (Some(row), _) => {
                            f32x16::from_bits(shaded.unpack(simd, row)).split().into()
                        }
                        (None, Some(shift)) => [center[0] + shift, center[1] + shift],
                        (None, None) => center,
                    };
                    if let Some(ranks) = ranks.get_mut(sample) {
                        let block = usize::from(shaded.block);
                        let stored = [&mut depths[sample][0][block], &mut ranks[block]];
                        return test.run_ranked(
                            simd,
                            stored,
                            live,
                            depth,
                            nearest::rank(comparison, name),
                        );
                    }
                    test.run(simd, depths.get_mut(sample), shaded.block, live, depth, is_front)
                });
                let Some(masks) = part.masks.get_mut(index) else {
                    entry.wanted = settled(0, entry.wanted, None);
                    continue;
                };
                for sample in samples.clone() {
                    masks.live[sample] =
                        settled(sample, masks.live[sample], Some(plane.shift(offsets[sample])));
                }
            }
        }));
    }
}
