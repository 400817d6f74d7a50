//! The short way to a routine for blocks that one primitive covers whole, as in sprites, panels and
//! full-screen layers. They fill a batch as they are: nothing is packed, masked or checked.
//!
//! Invariant: it gives each lane the inputs that `batch` would.

use super::fragments::Fragment;
use super::swizzle::{PixelBlock, Plane, block_positions};
use crate::tiling::{BLOCKS, BLOCKS_ACROSS};
use farpixel_lanes::backend::{BATCH, Row};
use fearless_simd::prelude::*;
use fearless_simd::{f32x16, u8x16, u32x16};
use std::ops::Range;

/// The covered blocks of one primitive.
#[derive(Debug)]
pub(super) struct CoveredBlocks {
    /// The name of the primitive.
    pub primitive: usize,
    blocks: [u8; BLOCKS + BLOCKS_ACROSS],
    count: usize,
    /// Those in the batch.
    batch: Range<usize>,
}

impl Default for CoveredBlocks {
    fn default() -> Self {
        Self { primitive: 0, blocks: [0; _], count: 0, batch: 0..0 }
    }
}

#[inline(always)]
fn as_blocks(row: &mut Row) -> &mut [PixelBlock] {
    bytemuck::cast_slice_mut(std::slice::from_mut(row))
}

impl CoveredBlocks {
    pub fn clear(&mut self) {
        (self.count, self.batch) = (0, 0..0);
    }

    /// Takes the runs of one primitive from the front of a list, and gives how many those are.
    #[inline(always)]
    pub fn take<S: Simd>(&mut self, simd: S, list: &[Fragment]) -> usize {
        let Some(&Fragment { primitive, .. }) = list.first() else { return 0 };
        let (mut count, mut taken) = (0, 0);
        for run in list.iter().take_while(|next| next.run > 0 && next.primitive == primitive) {
            let following = u8x16::from_fn(simd, |step| step as u8) + run.block;
            following.store_slice(&mut self.blocks[count..][..BLOCKS_ACROSS]);
            (count, taken) = (count + usize::from(run.run), taken + 1);
        }
        (self.primitive, self.count, self.batch) = (primitive as usize, count, 0..0);
        taken
    }

    /// Moves on to the next batch, and gives its lanes: none after the last.
    #[inline(always)]
    pub fn advance(&mut self) -> usize {
        self.batch = self.batch.end..self.count.min(self.batch.end + BATCH / 16);
        self.lanes()
    }

    #[inline(always)]
    pub fn lanes(&self) -> usize {
        16 * self.batch.len()
    }

    /// Whether the rows still hold a full batch of the same primitive.
    #[inline(always)]
    pub fn follows_its_own(&self) -> bool {
        self.batch.start > 0
    }

    #[inline(always)]
    fn in_batch(&self) -> &[u8] {
        &self.blocks[self.batch.clone()]
    }

    /// The first lane of each block in the batch, and the x and y of its pixels in the tile.
    #[inline(always)]
    pub fn positions<S: Simd>(&self, simd: S) -> impl Iterator<Item = (usize, [f32x16<S>; 2])> {
        let at = always!(move |(index, &block): (usize, &u8)| (
            16 * index,
            block_positions(simd, block)
        ));
        self.in_batch().iter().enumerate().map(at)
    }

    #[inline(always)]
    pub fn place<S: Simd>(&self, simd: S, [xs, ys]: &mut [Row; 2]) {
        for (first, [x, y]) in self.positions(simd) {
            x.to_bits().store_slice(&mut xs.0[first..][..16]);
            y.to_bits().store_slice(&mut ys.0[first..][..16]);
        }
    }

    #[inline(always)]
    pub fn read<S: Simd>(&self, simd: S, plane: &Plane, row: &mut Row) {
        for (&block, lanes) in self.in_batch().iter().zip(as_blocks(row)) {
            u32x16::load_array_ref(simd, &plane[usize::from(block)].0).store_array(&mut lanes.0);
        }
    }

    #[inline(always)]
    pub fn write<S: Simd>(&self, simd: S, row: &Row, plane: &mut Plane) {
        for (&block, lanes) in self.in_batch().iter().zip(row.0.as_chunks().0) {
            u32x16::load_array_ref(simd, lanes).store_array(&mut plane[usize::from(block)].0);
        }
    }
}
