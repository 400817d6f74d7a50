//! Packs the pixels of fragments into the lanes of a batch, and back into blocks.
//!
//! A batch holds single pixels, or whole quads if its routine takes derivatives, from any number
//! of primitives of one draw.

use super::depth::lanes_of;
use super::fragments::{Fragment, SampleMasks};
use super::swizzle::{PixelBlock, Plane, block_positions};
use crate::simd::{as_signs, compress, expand};
use crate::tiling::BLOCKS;
use farpixel_lanes::backend::{BATCH, Row};
use farpixel_shader::Location;
use fearless_simd::prelude::*;
use fearless_simd::{u32x8, u32x16};
use std::ops::Range;

/// Where in the tile each lane of a batch is: x and y of its pixel, then of its centroid, as
/// floats; and its covered samples.
#[derive(Debug, Default)]
pub(super) struct Places {
    pub pixel: [Row; 2],
    pub centroid: [Row; 2],
    pub coverage: Row,
}

impl Places {
    #[inline(always)]
    pub fn at(&self, location: Location) -> &[Row; 2] {
        if location == Location::Centroid { &self.centroid } else { &self.pixel }
    }
}

/// A fragment in a batch.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct PackedFragment {
    /// Its place in the tile's list.
    pub fragment: u16,
    /// The block's lanes that are run, and those whose results are wanted.
    pub lanes: u16,
    pub wanted: u16,
    /// Its first lane in the batch.
    pub first: u8,
    pub block: u8,
}

#[derive(Debug)]
pub(super) struct BatchPacking {
    entries: [PackedFragment; BATCH],
    entry_count: usize,
    /// Each primitive, with its first lane; and after them, the end.
    runs: [(u32, u32); BATCH + 1],
    run_count: usize,
    pub lanes: usize,
}

impl Default for BatchPacking {
    fn default() -> Self {
        Self {
            entries: [PackedFragment::default(); BATCH],
            entry_count: 0,
            runs: [(0, 0); BATCH + 1],
            run_count: 0,
            lanes: 0,
        }
    }
}

/// Every quad that has a lane of the mask.
#[inline(always)]
fn whole_quads(lanes: u16) -> u16 {
    // A quad is four bits. They are folded into its lowest, which times 15 fills all four.
    let pairs = lanes | lanes >> 1;
    let quads = ((pairs | pairs >> 2) & 0x1111) * 15;
    debug_assert!(
        (0..4).all(|at| quads >> (4 * at) & 15 == 15 * u16::from(lanes >> (4 * at) & 15 != 0))
    );
    quads
}

impl PackedFragment {
    /// Copies its lanes of some blocks to a row each. It may write past them.
    #[inline(always)]
    fn pack<S: Simd, const N: usize>(&self, simd: S, pairs: [(u32x16<S>, &mut Row); N]) {
        let (first, [low, high]) = (usize::from(self.first), self.lanes.to_le_bytes());
        if self.lanes == u16::MAX {
            for (block, row) in pairs {
                block.store_slice(&mut row.0[first..][..16]);
            }
            return;
        }
        for (block, row) in pairs {
            let (upper, lower) = block.split();
            compress(simd, upper, low).store_slice(&mut row.0[first..][..8]);
            compress(simd, lower, high)
                .store_slice(&mut row.0[first + low.count_ones() as usize..][..8]);
        }
    }

    /// The reverse of `pack`; the other lanes are garbage.
    #[inline(always)]
    pub fn unpack<S: Simd>(&self, simd: S, row: &Row) -> u32x16<S> {
        let ([low, high], first) = (self.lanes.to_le_bytes(), usize::from(self.first));
        let half = always!(|first: usize, lanes: u8| expand(
            simd,
            u32x8::from_slice(simd, &row.0[first..][..8]),
            lanes
        ));
        half(first, low).combine(half(first + low.count_ones() as usize, high))
    }
}

#[inline(always)]
pub(super) fn write<S: Simd>(simd: S, block: &mut PixelBlock, lanes: u16, texels: u32x16<S>) {
    let (halves, (upper, lower)) = (block.0.as_chunks_mut::<8>().0, texels.split());
    for ((half, lanes), new) in halves.iter_mut().zip(as_signs(simd, lanes)).zip([upper, lower]) {
        lanes.simd_lt(0).select(new, u32x8::load_array_ref(simd, half)).store_array(half);
    }
}

impl BatchPacking {
    #[inline(always)]
    pub fn entries(&mut self) -> &mut [PackedFragment] {
        &mut self.entries[..self.entry_count]
    }

    /// Notes that one primitive has all the lanes of a batch that `covered` filled.
    #[inline(always)]
    pub fn give_all_to(&mut self, primitive: usize, lanes: usize) {
        self.runs[..2].copy_from_slice(&[(primitive as u32, 0), (0, lanes as u32)]);
        (self.entry_count, self.run_count, self.lanes) = (0, 1, lanes);
    }

    /// Each primitive's name, with its lanes.
    #[inline(always)]
    pub fn runs(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        let pairs = self.runs[..self.run_count + 1].windows(2);
        pairs.map(always!(|pair: &[(u32, u32)]| (
            pair[0].0 as usize,
            pair[0].1 as usize..pair[1].1 as usize
        )))
    }

    /// Whether most primitives have less than a vector, and so do not repay preparing a loop.
    #[inline(always)]
    pub fn is_sparse(&self) -> bool {
        self.lanes < 10 * self.run_count
    }

    /// As [`Self::runs`], with the first lane of one vector at a time.
    #[inline(always)]
    pub fn vectors(&self) -> impl Iterator<Item = (usize, usize)> {
        let (mut run, mut first) = (0, 0);
        std::iter::from_fn(always!(move || {
            let (name, end) =
                (self.runs[run % BATCH].0 as usize, self.runs[run % BATCH + 1].1 as usize);
            let vector = (first < self.lanes).then_some((name, first));
            (run, first) = (run + usize::from(first + 8 >= end), end.min(first + 8));
            vector
        }))
    }

    /// Takes fragments from `start` on while they fit, and gives each lane the x and y of its pixel.
    /// Returns the first that is left. With `blends`, no pixel is taken twice, so that each blend
    /// sees the one before it.
    #[inline(always)]
    pub fn collect<S: Simd>(
        &mut self,
        simd: S,
        list: &[Fragment],
        start: usize,
        wanted_of: impl Fn(usize, Fragment) -> Option<u16>,
        [uses_quads, blends]: [bool; 2],
        [xs, ys]: &mut [Row; 2],
    ) -> usize {
        let (mut pending, mut primitive) = ([0u16; BLOCKS], u32::MAX);
        let (mut index, mut entries, mut runs, mut count) = (start, 0, 0, 0);
        while let Some(&fragment) = list.get(index).filter(|fragment| fragment.run == 0) {
            let (Some(wanted), block) = (wanted_of(index, fragment), fragment.block) else {
                index += 1;
                continue;
            };
            let lanes = if uses_quads { whole_quads(wanted) } else { wanted };
            let end = count + lanes.count_ones() as usize;
            if end > BATCH || blends && pending[usize::from(block)] & wanted != 0 {
                break;
            }
            pending[usize::from(block)] |= wanted;
            // Each takes a lane, so the remainders only spare bounds checks, and `count` fits a byte.
            debug_assert!(runs <= entries && entries <= count && count < BATCH);
            let entry =
                PackedFragment { fragment: index as u16, lanes, wanted, first: count as u8, block };
            self.entries[entries % BATCH] = entry;
            // Where a primitive ends cannot be predicted, so this is written either way.
            self.runs[runs % BATCH] = (fragment.primitive, count as u32);
            runs += usize::from(fragment.primitive != primitive);
            (index, entries, count, primitive) = (index + 1, entries + 1, end, fragment.primitive);
            let [x, y] = block_positions(simd, block);
            entry.pack(simd, [(x.to_bits(), xs), (y.to_bits(), ys)]);
        }
        self.runs[runs] = (0, count as u32);
        (self.entry_count, self.run_count, self.lanes) = (entries, runs, count);
        index
    }

    /// Gives each lane its covered samples, and its centroid: the centre if it has all samples or
    /// none, else its first one.
    #[inline(always)]
    pub fn place_samples<S: Simd>(
        &mut self,
        simd: S,
        masks: &[SampleMasks],
        offsets: &[[i32; 2]],
        places: &mut Places,
    ) {
        for entry in self.entries() {
            let covered =
                masks.get(usize::from(entry.fragment)).map_or([u16::MAX; 8], |masks| masks.covered);
            let whole = covered.iter().take(offsets.len()).fold(u16::MAX, |all, lanes| all & lanes);
            let center = block_positions(simd, entry.block);
            let (mut centroid, mut samples) =
                (center, u32x16::splat(simd, (1 << offsets.len()) - 1));
            for (sample, offset) in
                offsets.iter().enumerate().rev().filter(|_| entry.lanes & !whole != 0)
            {
                let partly = lanes_of(simd, covered[sample % 8] & !whole);
                for axis in 0..2 {
                    centroid[axis] =
                        partly.select(center[axis] + offset[axis] as f32 / 16.0, centroid[axis]);
                }
                samples =
                    lanes_of(simd, covered[sample % 8]).select(samples, samples & !(1 << sample));
            }
            let Places { centroid: [xs, ys], coverage, .. } = places;
            entry.pack(
                simd,
                [(centroid[0].to_bits(), xs), (centroid[1].to_bits(), ys), (samples, coverage)],
            );
        }
    }

    #[inline(always)]
    pub fn read<S: Simd>(&mut self, simd: S, plane: &Plane, row: &mut Row) {
        for entry in self.entries() {
            entry.pack(
                simd,
                [(u32x16::load_array_ref(simd, &plane[usize::from(entry.block)].0), row)],
            );
        }
    }

    /// Writes the wanted lanes to a single-sampled plane.
    #[inline(always)]
    pub fn write<S: Simd>(&mut self, simd: S, row: &Row, plane: &mut Plane) {
        for entry in self.entries() {
            let block = &mut plane[usize::from(entry.block)];
            if entry.wanted == u16::MAX {
                u32x16::from_slice(simd, &row.0[entry.first.into()..][..16])
                    .store_array(&mut block.0);
            } else {
                write(simd, block, entry.wanted, entry.unpack(simd, row));
            }
        }
    }
}
