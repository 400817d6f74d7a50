//! How a target is cut into tiles, blocks and lanes, and the sizes that exact set-up relies on.
//!
//! A tile is 16x16 blocks of 4x4 pixels. A block's lanes are four 2x2 quads, so that a vector holds
//! whole quads.

/// The width and height of a tile, in pixels.
pub(crate) const TILE: usize = 64;
pub(crate) const BLOCKS_ACROSS: usize = TILE / 4;
/// A `u8` names a block, and so indexes a plane with no bounds check.
pub(crate) const BLOCKS: usize = BLOCKS_ACROSS * BLOCKS_ACROSS;
const _: () = assert!(BLOCKS == 1 << u8::BITS);

/// Where each lane of a block lies in it. The second eight are the first eight, two rows down.
pub(crate) const LANE_X: [i32; 16] = [0, 1, 0, 1, 2, 3, 2, 3, 0, 1, 0, 1, 2, 3, 2, 3];
pub(crate) const LANE_Y: [i32; 16] = [0, 0, 1, 1, 0, 0, 1, 1, 2, 2, 3, 3, 2, 2, 3, 3];

/// A triangle whose box is narrower than this, in 256ths of a pixel, is set up in 32 bits: its
/// products stay below 2^30. As a power of two, it bounds `width | height` when it bounds both.
pub(crate) const SMALL: i32 = 1 << 14;
const _: () = assert!(SMALL.count_ones() == 1 && TILE.is_power_of_two());

/// The block that holds a pixel of the tile.
#[inline(always)]
pub(crate) fn block_at(x: i32, y: i32) -> u8 {
    debug_assert!((0..TILE as i32).contains(&x) && (0..TILE as i32).contains(&y));
    ((y >> 2) * BLOCKS_ACROSS as i32 + (x >> 2)) as u8
}

/// The lane of its block that holds a pixel: the low two bits of x and y, interleaved.
#[inline(always)]
pub(crate) fn lane_at(x: usize, y: usize) -> usize {
    let lane = (y & 2) << 2 | (x & 2) << 1 | (y & 1) << 1 | x & 1;
    debug_assert_eq!([LANE_X[lane], LANE_Y[lane]], [x as i32 % 4, y as i32 % 4]);
    lane
}
