//! A tile's copy of the targets, one plane for each 32-bit word of each sample, and its way in and
//! out of their memory.

use super::layout::{PlaneLayout, Visit};
use super::swizzle::{Plane, decode_depth, encode_depth, read, write};
use crate::MAX_TARGETS;
use crate::simd::{prefetch, with_simd};
use crate::tiling::TILE;
use bytemuck::Zeroable;
use farpixel_lanes::backend::{BATCH, Environment, Feeder, LaneFeed, Routine, Row};
use fearless_simd::prelude::*;
use fearless_simd::u32x16;

#[derive(Debug, Default)]
pub(super) struct Planes {
    planes: Vec<Plane>,
    slots: [(usize, usize); MAX_TARGETS + 1],
    samples: usize,
}

impl Planes {
    #[inline(always)]
    pub fn color(&mut self, target: usize, word: usize, sample: usize) -> &mut Plane {
        let (first, words) = self.slots[target];
        &mut self.planes[first + sample * words + word]
    }

    /// The depth and stencil planes of each sample; none without a depth target.
    #[inline(always)]
    pub fn depth(&mut self) -> &mut [[Plane; 2]] {
        let (first, words) = self.slots[MAX_TARGETS];
        if words == 0 {
            &mut []
        } else {
            self.planes[first..][..2 * self.samples].as_chunks_mut().0
        }
    }

    /// Reads or clears what the tile needs. `is_touched` says whether any primitive reaches it.
    pub fn load(
        &mut self,
        layout: &PlaneLayout,
        visit: Visit,
        rows: &mut [&mut [u8]],
        is_touched: bool,
    ) {
        (self.slots, self.samples) = (layout.slots, layout.samples);
        if self.planes.len() < layout.planes {
            self.planes.resize(layout.planes, Zeroable::zeroed());
        }
        for target in &layout.targets {
            let is_idle = !target.is_needed(visit, is_touched) && !target.is_cleared(visit);
            if is_idle || target.plain_texel(visit, is_touched).is_some() {
                continue;
            }
            let planes = self.planes[target.first_plane..].chunks_mut(target.words);
            let (rows, clears) = (rows[target.first_row..].chunks_mut(TILE), target.clears(visit));
            for (planes, rows) in planes.zip(rows).take(layout.samples) {
                with_simd!(load_tile, layout.level, simd => {
                    // Rows lie too far apart for the processor to foresee, and the store needs them.
                    for row in rows.iter() {
                        (0..row.len()).step_by(64).for_each(always!(|at| prefetch(simd, row, at)));
                    }
                    if clears.contains(&None) {
                        read(simd, target.format, rows, planes);
                        decode_depth(simd, target.format, planes);
                    }
                    for (plane, word) in planes.iter_mut().zip(clears) {
                        if let Some(word) = *word {
                            plane.iter_mut().for_each(|block| u32x16::splat(simd, word).store_array(&mut block.0));
                        }
                    }
                });
            }
        }
    }

    /// Writes back what changed, and resolves.
    pub fn store(
        &mut self,
        layout: &PlaneLayout,
        visit: Visit,
        rows: &mut [&mut [u8]],
        is_touched: bool,
        feeder: &mut Feeder,
    ) {
        for target in &layout.targets {
            let planes = &mut self.planes[target.first_plane..][..target.words * layout.samples];
            let mut rows = rows[target.first_row..].chunks_mut(TILE);
            for (planes, rows) in planes.chunks_mut(target.words).zip(&mut rows) {
                if let Some(texel) = target.plain_texel(visit, is_touched) {
                    with_simd!(clear_tile, layout.level, _simd => {
                        for row in rows {
                            row.as_chunks_mut().0.fill(texel.to_le_bytes());
                        }
                    });
                } else if is_touched && target.is_written || target.is_cleared(visit) {
                    with_simd!(store_tile, layout.level, simd => {
                        encode_depth(simd, target.format, planes);
                        write(simd, target.format, planes, rows);
                    });
                }
            }
            if let (Some(resolver), Some(rows)) = (target.resolver(visit), rows.next()) {
                let words = target.words;
                let mut mean = Resolving { resolver, planes, words, first: 0 };
                feeder.run(resolver, Environment::default(), &mut mean);
                with_simd!(store_resolved, layout.level, simd => write(simd, target.format, &mut planes[..words], rows));
            }
        }
    }
}

/// Replaces the first sample by the mean of all.
struct Resolving<'a> {
    resolver: &'a Routine,
    planes: &'a mut [Plane],
    words: usize,
    /// The batch's first lane in a plane.
    first: usize,
}

impl LaneFeed for Resolving<'_> {
    fn fill(&mut self, inputs: &mut [Row]) -> Option<usize> {
        let lanes = (self.first < TILE * TILE).then_some(self.first..self.first + BATCH)?;
        for (row, &input) in inputs.iter_mut().zip(self.resolver.inputs()) {
            let plane = &self.planes[input as usize / 4 * self.words + input as usize % 4];
            row.0[..BATCH].copy_from_slice(&bytemuck::cast_slice(plane)[lanes.clone()]);
        }
        Some(BATCH)
    }

    fn drain(&mut self, outputs: &[Row], lanes: usize) {
        for (plane, row) in self.planes.iter_mut().zip(outputs) {
            bytemuck::cast_slice_mut(plane)[self.first..][..lanes].copy_from_slice(&row.0[..lanes]);
        }
        self.first += lanes;
    }
}
