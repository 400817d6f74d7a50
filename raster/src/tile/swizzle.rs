//! Between a target's rows of texels and a tile's planes of blocks.

use crate::Format;
use crate::bias::unorm_steps;
use crate::tiling::{BLOCKS, BLOCKS_ACROSS, LANE_X, LANE_Y, TILE, block_at, lane_at};
use bytemuck::{Pod, Zeroable};
use fearless_simd::prelude::*;
use fearless_simd::{f32x16, i32x16, u32x8, u32x16, u64x4};

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct PixelBlock(pub [u32; 16]);

pub(super) type Plane = [PixelBlock; BLOCKS];

/// The x, and the y, of each lane in each column, and in each row, of blocks: the bits of floats,
/// a cache line for each block.
static POSITIONS: [[PixelBlock; BLOCKS_ACROSS]; 2] = {
    let mut positions = [[PixelBlock([0; 16]); BLOCKS_ACROSS]; 2];
    let mut index = 0;
    while index < 16 * BLOCKS_ACROSS {
        let (block, lane) = (index / 16, index % 16);
        positions[0][block].0[lane] = ((4 * block as i32 + LANE_X[lane]) as f32).to_bits();
        positions[1][block].0[lane] = ((4 * block as i32 + LANE_Y[lane]) as f32).to_bits();
        index += 1;
    }
    positions
};

#[inline(always)]
pub(super) fn block_positions<S: Simd>(simd: S, block: u8) -> [f32x16<S>; 2] {
    let (column, row) = (usize::from(block) % BLOCKS_ACROSS, usize::from(block) / BLOCKS_ACROSS);
    [
        f32x16::from_bits(u32x16::load_array_ref(simd, &POSITIONS[0][column].0)),
        f32x16::from_bits(u32x16::load_array_ref(simd, &POSITIONS[1][row].0)),
    ]
}

#[inline(always)]
pub(super) fn decode_depth<S: Simd>(simd: S, format: Format, planes: &mut [Plane]) {
    let (true, [depths, stencils]) = (format.is_depth(), planes) else { return };
    for (depth, stencil) in depths.iter_mut().zip(stencils) {
        let word = u32x16::load_array(simd, depth.0);
        if unorm_steps(format).is_some() {
            depth.0 = (word & 0xFF_FFFF).cast_signed().to_float::<f32x16<S>>().to_bits().to_array();
            stencil.0 = (word >> 24).to_array();
        } else {
            stencil.0 = (u32x16::load_array(simd, stencil.0) & 0xFF).to_array();
        }
    }
}

#[inline(always)]
pub(super) fn encode_depth<S: Simd>(simd: S, format: Format, planes: &mut [Plane]) {
    let (Some(_), [depths, stencils]) = (unorm_steps(format), planes) else { return };
    for (depth, stencil) in depths.iter_mut().zip(stencils) {
        let steps = f32x16::from_bits(u32x16::load_array(simd, depth.0)).to_int::<i32x16<S>>();
        depth.0 = (steps.cast_unsigned() | u32x16::load_array(simd, stencil.0) << 24).to_array();
    }
}

/// A pixel's block and lane.
#[inline(always)]
fn place(x: usize, y: usize) -> (usize, usize) {
    (block_at(x as i32, y as i32).into(), lane_at(x, y))
}

/// Eight 4-byte texels. Two strips, one above the other, are the halves of two blocks in another
/// order of pairs.
type TexelStrip = [u8; 32];

/// Visits the strips of the rows `y` and `y + 1`, with the halves of blocks that hold them. Gives
/// how many texels of each row that was.
#[inline(always)]
fn each_strip(
    format: Format,
    plane: &mut Plane,
    y: usize,
    [upper, lower]: [&mut [u8]; 2],
    mut visit: impl FnMut([&mut TexelStrip; 2], [&mut [u32]; 2]),
) -> usize {
    let (upper, lower, (block, lane)) =
        (upper.as_chunks_mut().0, lower.as_chunks_mut().0, place(0, (y % TILE) & !1));
    let count = if format.bytes() == 4 { upper.len().min(lower.len()) } else { 0 };
    let pairs = plane[block..][..BLOCKS_ACROSS].as_chunks_mut::<2>().0;
    // A loop of a known length, which unrolls.
    for strip in 0..TILE / 8 {
        if strip < count {
            let [left, right] = &mut pairs[strip];
            visit(
                [&mut upper[strip], &mut lower[strip]],
                [&mut left.0[lane..][..8], &mut right.0[lane..][..8]],
            );
        }
    }
    8 * count
}

#[inline(always)]
pub(super) fn read<S: Simd>(simd: S, format: Format, rows: &mut [&mut [u8]], planes: &mut [Plane]) {
    let bytes = format.bytes() as usize;
    for (y, [upper, lower]) in (0..TILE).step_by(2).zip(rows.as_chunks_mut().0) {
        let done = each_strip(
            format,
            &mut planes[0],
            y,
            [upper, lower],
            always!(|strips: [&mut TexelStrip; 2], halves: [&mut [u32]; 2]| {
                let load =
                    always!(|strip: TexelStrip| u64x4::load_array(simd, bytemuck::cast(strip)));
                let (left, right) = load(*strips[0]).interleave(load(*strips[1]));
                left.bitcast::<u32x8<S>>().store_slice(halves[0]);
                right.bitcast::<u32x8<S>>().store_slice(halves[1]);
            }),
        );
        for (y, row) in (y..).zip([upper, lower]).filter(|(_, row)| row.len() > done * bytes) {
            for (x, texel) in row.chunks_exact(bytes).enumerate().skip(done) {
                let (block, lane) = place(x, y);
                for (plane, word) in planes.iter_mut().zip(texel.chunks(4)) {
                    plane[block].0[lane] =
                        word.iter().rev().fold(0, |high, &byte| high << 8 | u32::from(byte));
                }
            }
        }
    }
}

#[inline(always)]
pub(super) fn write<S: Simd>(
    simd: S,
    format: Format,
    planes: &mut [Plane],
    rows: &mut [&mut [u8]],
) {
    let bytes = format.bytes() as usize;
    for (y, [upper, lower]) in (0..TILE).step_by(2).zip(rows.as_chunks_mut().0) {
        let done = each_strip(
            format,
            &mut planes[0],
            y,
            [upper, lower],
            always!(|strips: [&mut TexelStrip; 2], halves: [&mut [u32]; 2]| {
                let load =
                    always!(|half: &[u32]| u32x8::from_slice(simd, half).bitcast::<u64x4<S>>());
                let (first, second) = load(halves[0]).deinterleave(load(halves[1]));
                *strips[0] = bytemuck::cast(first.to_array());
                *strips[1] = bytemuck::cast(second.to_array());
            }),
        );
        for (y, row) in (y..).zip([upper, lower]).filter(|(_, row)| row.len() > done * bytes) {
            for (x, texel) in row.chunks_exact_mut(bytes).enumerate().skip(done) {
                let (block, lane) = place(x, y);
                let (whole, rest) = texel.as_chunks_mut();
                for (plane, word) in planes.iter().zip(whole) {
                    *word = plane[block].0[lane].to_le_bytes();
                }
                rest.iter_mut()
                    .zip(planes[0][block].0[lane].to_le_bytes())
                    .for_each(|(to, byte)| *to = byte);
            }
        }
    }
}
