//! Packs the pixels of fragments into the lanes of a batch, and back into blocks.
//!
//! A batch holds single pixels, or whole quads if its routine takes derivatives, from any number
//! of primitives of one draw.

use super::depth::lanes_of;
use super::fragments::{Fragment, SampleMasks};
use super::interpolate::Places;
use super::swizzle::{PixelBlock, Plane, block_positions};
use crate::simd::{compress, expand};
use crate::tiling::BLOCKS;
use farpixel_lanes::backend::{BATCH, Row};
use fearless_simd::prelude::*;
use fearless_simd::{u32x8, u32x16};
use std::ops::Range;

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
    runs: [(u32, u32); BATCH + 2],
    run_count: usize,
    pub lanes: usize,
}

impl Default for BatchPacking {
    fn default() -> Self {
        Self {
            entries: [PackedFragment::default(); BATCH],
            entry_count: 0,
            runs: [(0, 0); BATCH + 2],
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
    /// Copies its lanes of a block to a row. It may write past them.
    #[inline(always)]
    fn pack<S: Simd>(&self, simd: S, block: u32x16<S>, row: &mut Row) {
        let first = usize::from(self.first);
        if self.lanes == u16::MAX {
            return block.store_slice(&mut row.0[first..][..16]);
        }
        let ([low, high], (upper, lower)) = (self.lanes.to_le_bytes(), block.split());
        compress(simd, upper, low).store_slice(&mut row.0[first..][..8]);
        compress(simd, lower, high)
            .store_slice(&mut row.0[first + low.count_ones() as usize..][..8]);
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
    lanes_of(simd, lanes)
        .select(texels, u32x16::load_array_ref(simd, &block.0))
        .store_array(&mut block.0);
}

impl BatchPacking {
    #[inline(always)]
    pub fn entries(&mut self) -> &mut [PackedFragment] {
        &mut self.entries[..self.entry_count]
    }

    /// Each primitive's name, with its lanes.
    #[inline(always)]
    pub fn runs(&self) -> impl Iterator<Item = (usize, Range<usize>)> {
        let pairs = self.runs[1..self.run_count + 2].windows(2);
        pairs.map(always!(|pair: &[(u32, u32)]| (
            pair[0].0 as usize,
            pair[0].1 as usize..pair[1].1 as usize
        )))
    }

    /// Takes fragments from `start` on while they fit, and returns the first that is left. With
    /// `blends`, no pixel is taken twice, so that each blend sees the one before it.
    #[inline(always)]
    pub fn collect(
        &mut self,
        list: &[Fragment],
        start: usize,
        wanted_of: impl Fn(usize, Fragment) -> u16,
        uses_quads: bool,
        blends: bool,
    ) -> usize {
        let (mut pending, mut primitive) = ([0u16; BLOCKS], u32::MAX);
        let (mut index, mut entries, mut runs, mut count) = (start, 0, 0, 0);
        while let Some(&fragment) = list.get(index) {
            let (wanted, block) = (wanted_of(index, fragment), fragment.block);
            let lanes = if uses_quads { whole_quads(wanted) } else { wanted };
            let end = count + lanes.count_ones() as usize;
            if end > BATCH || count == BATCH {
                break;
            }
            if blends {
                if pending[usize::from(block)] & wanted != 0 {
                    break;
                }
                pending[usize::from(block)] |= wanted;
            }
            // Which fragments are hidden cannot be predicted, so this does not branch on it: a
            // hidden one is written too, and then overwritten. Each that stays takes a lane, so the
            // remainders only spare bounds checks, and `count` fits a byte.
            debug_assert!(runs <= entries && entries <= count && count < BATCH);
            let is_new = wanted != 0 && fragment.primitive != primitive;
            self.entries[entries % BATCH] =
                PackedFragment { fragment: index as u16, lanes, wanted, first: count as u8, block };
            self.runs[runs % BATCH + 1] = (fragment.primitive, count as u32);
            primitive = if is_new { fragment.primitive } else { primitive };
            (entries, runs) = (entries + usize::from(wanted != 0), runs + usize::from(is_new));
            (index, count) = (index + 1, end);
        }
        self.runs[runs + 1] = (0, count as u32);
        (self.entry_count, self.run_count, self.lanes) = (entries, runs, count);
        index
    }

    /// Gives each lane the x and y of its pixel in the tile.
    #[inline(always)]
    pub fn place<S: Simd>(&mut self, simd: S, [xs, ys]: &mut [Row; 2]) {
        for entry in self.entries() {
            let [x, y] = block_positions(simd, entry.block);
            entry.pack(simd, x.to_bits(), xs);
            entry.pack(simd, y.to_bits(), ys);
        }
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
            entry.pack(simd, centroid[0].to_bits(), &mut places.centroid[0]);
            entry.pack(simd, centroid[1].to_bits(), &mut places.centroid[1]);
            entry.pack(simd, samples, &mut places.coverage);
        }
    }

    #[inline(always)]
    pub fn read<S: Simd>(&mut self, simd: S, plane: &Plane, row: &mut Row) {
        for entry in self.entries() {
            entry.pack(simd, u32x16::load_array_ref(simd, &plane[usize::from(entry.block)].0), row);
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
