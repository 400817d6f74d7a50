//! Feeds one draw's fragments to its pixel routine, a batch at a time, and writes the results.

use super::batch;
use super::depth::DepthTest;
use super::fragments::Fragment;
use super::interpolate::{InputFiller, changing, fill_usual};
use super::nearest;
use super::open::{OpenTile, ShadeScratch, named};
use crate::codegen::pixel::PixelRoutine;
use crate::pipeline::{Pipeline, ShadingOrder};
use crate::simd::{kernel, signs};
use farpixel_lanes::backend::{BATCH, LaneFeed, Row};
use fearless_simd::f32x16;
use fearless_simd::prelude::*;
use std::ops::Range;

/// The fragments of one draw, on their way through its pixel routine.
pub(super) struct PixelFeed<'a, 'b, S> {
    pub simd: S,
    pub tile: &'a mut OpenTile<'b>,
    pub pipeline: &'a Pipeline,
    pub pixel: &'a PixelRoutine,
    /// Whether they come nearest first.
    pub is_sorted: bool,
    pub test: &'a mut DepthTest,
    /// The one sample being shaded, if the routine runs for each.
    pub sample: Option<usize>,
    /// Those that are left in the tile's list: ready, and yet to be seen by `preview`.
    pub rest: Range<usize>,
    pub unseen: Range<usize>,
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
        if self.pixel.has_unusual_inputs() {
            covered.place(self.simd, &mut places.pixel);
        }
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
            fill_usual(simd, (packing, covered), primitive, places, kind.start, rows);
        }
        if pixel.has_unusual_inputs() {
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
