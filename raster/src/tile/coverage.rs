//! Turns the spans of eight primitives into fragments: the lanes that each covers in each block.
//!
//! All eight step through their own blocks together, so nothing branches on one primitive's shape,
//! and only blocks under a span are visited. A tiny, a thin and a large one take the same way.

use super::fragments::{Fragment, Fragments, SampleMasks};
use super::setup::Edges;
use super::spans::{SpanFinder, Spans};
use crate::simd::{compress, signs};
use crate::tiling::{BLOCKS, BLOCKS_ACROSS};
use fearless_simd::prelude::*;
use fearless_simd::{i32x8, u8x16, u8x32, u32x8};

/// The most blocks that eight primitives touch.
const MOST_FOUND: usize = 8 * BLOCKS;

/// The blocks of a group as they are found, which is in no primitive's order.
#[derive(Debug)]
pub(super) struct FoundBlocks {
    /// A byte each for the block; the primitive, with its run above three bits; and how many plain
    /// fragments, and how many runs, the primitive had before.
    places: [u32; MOST_FOUND + 8],
    /// The covered lanes of two samples in each word.
    masks: [[u32; MOST_FOUND + 8]; 4],
}

impl Default for FoundBlocks {
    fn default() -> Self {
        Self { places: [0; _], masks: [[0; _]; _] }
    }
}

/// The samples of a pixel.
#[derive(Clone, Copy)]
pub(super) struct SamplePattern {
    /// In sixteenths of a pixel. An aliased line has them all at the centre.
    pub offsets: &'static [[i32; 2]],
    /// Those that may be drawn.
    pub mask: u32,
}

/// What a sample adds to each edge function, which counts 256ths: exactly what it would add to
/// their sixteenths, rounded down, which keeps the sign.
#[inline(always)]
fn at_sample<S: Simd>(simd: S, edges: &Edges, [x, y]: [i32; 2]) -> [i32x8<S>; 3] {
    let load = always!(|lanes: [i32; 8]| i32x8::load_array(simd, lanes));
    let moved = always!(|index: usize| {
        let edge = &edges.edges[index];
        if [x, y] == [0, 0] {
            return load(edge.at_origin);
        }
        let sixteenths = (load(edge.remainder) >> 4) + load(edge.per_x) * x + load(edge.per_y) * y;
        load(edge.at_origin) + (sixteenths >> 4)
    });
    [moved(0), moved(1), moved(2)]
}

/// Each lane's lowest byte, in all four.
#[inline(always)]
fn in_each_byte<S: Simd>(simd: S, lanes: i32x8<S>) -> u8x32<S> {
    let bytes: u8x32<S> = lanes.bitcast();
    bytes.swizzle_dyn_within_blocks(u8x32::from_fn(simd, |byte| byte as u8 & 12))
}

/// The one of each lane's four bytes that `pick` prefers.
#[inline(always)]
fn across_rows<S: Simd>(
    bytes: u8x32<S>,
    pick: impl Fn(u8x32<S>, u8x32<S>) -> u8x32<S>,
) -> i32x8<S> {
    let lower = always!(
        |bytes: u8x32<S>, by: u32| (bytes.bitcast::<u32x8<S>>() >> by).bitcast::<u8x32<S>>()
    );
    let pairs = pick(bytes, lower(bytes, 16));
    pick(pairs, lower(pairs, 8)).bitcast::<i32x8<S>>() & 255
}

/// The lanes under four spans, in the block whose first x is in each byte. The upper half of each
/// word is garbage.
#[inline(always)]
fn block_lanes<S: Simd>(simd: S, [starts, ends]: Spans<S>, x: u8x32<S>) -> u32x8<S> {
    // The lanes of the first columns in a block's top row. The next row's lie two bits higher.
    const COLUMNS: [u8; 16] = [0, 0x01, 0x03, 0x13, 0x33, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
    let columns = u8x32::block_splat(u8x16::load_array(simd, COLUMNS));
    let before =
        always!(|at: u8x32<S>| columns.swizzle_dyn_within_blocks(at.saturating_sub(x).min(4)));
    let rows: u32x8<S> = (before(ends) & !before(starts)).bitcast();
    let halves = (rows | rows >> 6) & 0x00FF_00FF;
    halves | halves >> 8
}

/// Appends the fragments of the first `count` of eight primitives, in their order. `SHORT` is
/// [`Edges::are_short`]. With `RUNS`, each primitive's covered blocks come last, in runs.
#[inline(always)]
pub(super) fn cover<S: Simd, const MULTISAMPLED: bool, const SHORT: bool, const RUNS: bool>(
    simd: S,
    edges: &Edges,
    count: usize,
    pattern: SamplePattern,
    found: &mut FoundBlocks,
    fragments: &mut Fragments,
) {
    const { assert!(!(MULTISAMPLED && RUNS)) };
    let offsets =
        if MULTISAMPLED { &pattern.offsets[..pattern.offsets.len().min(8)] } else { &[[0, 0]] };
    let (finder, lanes) = (SpanFinder::new(simd, edges), i32x8::from_fn(simd, |lane| lane as i32));
    let [left, top, right, bottom] = edges.pixels;
    let load = always!(|lanes: [i32; 8]| i32x8::load_array(simd, lanes));
    let is_real = lanes.simd_lt(count as i32)
        & load(left).simd_le(load(right))
        & load(top).simd_le(load(bottom));
    let zero = i32x8::splat(simd, 0);
    // The rows from `top` up to `end`, which for the other lanes are none.
    let (top, end) = (is_real.select(load(top), zero), is_real.select(load(bottom) + 1, zero));
    let (mut y, mut values) = (top & !3, [[zero; 3]; 8]);
    for (values, &offset) in values.iter_mut().zip(offsets) {
        *values = finder.lowered(at_sample(simd, edges, offset), y);
    }
    let (mut counts, mut total) = (zero, 0);
    let nothing = [u8x32::splat(simd, 255), u8x32::splat(simd, 0)];
    let mut spans = [nothing; 8];
    while signs(y - end) != 0 {
        let rows = in_each_byte(simd, y) + u8x32::from_fn(simd, |byte| byte as u8 % 4);
        let is_drawn =
            rows.simd_ge(in_each_byte(simd, top)) & rows.simd_lt(in_each_byte(simd, end));
        let (mut any, mut shortest) = (nothing, nothing[0]);
        for sample in (0..offsets.len()).filter(|sample| pattern.mask >> sample & 1 == 1) {
            let [starts, ends] = if !SHORT && edges.are_strips {
                finder.four_rows::<false, true>(simd, values[sample])
            } else {
                finder.four_rows::<SHORT, false>(simd, values[sample])
            };
            let is_kept = is_drawn & starts.simd_lt(ends);
            spans[sample] = [is_kept.select(starts, nothing[0]), is_kept.select(ends, nothing[1])];
            any = [any[0].min(spans[sample][0]), any[1].max(spans[sample][1])];
            shortest = shortest.min(ends);
            values[sample] = finder.lowered(values[sample], i32x8::splat(simd, 4));
        }
        let (min, max) = (always!(|a: u8x32<S>, b| a.min(b)), always!(|a: u8x32<S>, b| a.max(b)));
        let (after, whole_until) = (across_rows(any[1], max), across_rows(shortest, min));
        let (mut x, row) =
            (across_rows(any[0], min) & !3, lanes << 8 | (y * (BLOCKS_ACROSS as i32 / 4)));
        // One step even if all rows are empty, which costs less than failing to predict that.
        loop {
            let (column, mut words) = (in_each_byte(simd, x), [zero.cast_unsigned(); 4]);
            let mut in_any = zero;
            for sample in 0..offsets.len() {
                let covered = block_lanes(simd, spans[sample], column) & 0xFFFF;
                words[sample / 2] |= covered << (16 * (sample as u32 % 2));
                in_any |= covered.cast_signed();
            }
            let is_run = if RUNS { (0xFFFE - in_any) >> 31 } else { zero };
            let run = (whole_until - x) >> 2 & is_run;
            // Each step finds at most eight, so the remainder only spares a bounds check.
            let (mask, at) = (signs(-in_any), total % MOST_FOUND);
            let places = (counts << 16 | run << 11 | row | x >> 2).cast_unsigned();
            compress(simd, places, mask).store_slice(&mut found.places[at..][..8]);
            for (word, masks) in words.iter().zip(&mut found.masks).take(offsets.len().div_ceil(2))
            {
                compress(simd, *word, mask).store_slice(&mut masks[at..][..8]);
            }
            counts += in_any.min(1) + (is_run & 255);
            (x, total) = (x + (run.max(1) << 2), total + mask.count_ones() as usize);
            if signs(x - after) == 0 {
                break;
            }
        }
        y += 4;
    }
    found.sort::<MULTISAMPLED, RUNS>(total, counts.to_array(), offsets.len(), fragments);
}

impl FoundBlocks {
    #[inline(always)]
    fn sort<const MULTISAMPLED: bool, const RUNS: bool>(
        &self,
        found: usize,
        counts: [i32; 8],
        samples: usize,
        fragments: &mut Fragments,
    ) {
        // A primitive is convex, so fewer than 256 blocks lie on its rim, and its counts fit bytes.
        let (mut starts, mut total) = ([[0; 2]; 8], 0);
        for (start, count) in starts.iter_mut().zip(counts) {
            let [plain, runs] = if RUNS { [count & 255, count >> 8] } else { [count, 0] }
                .map(|count| count as usize);
            (*start, total) = ([total, total + plain], total + plain + runs);
        }
        let (first_name, list, masks) = fragments.append(found, MULTISAMPLED);
        for (index, &place) in self.places[..found].iter().enumerate() {
            let ([block, owner, before @ ..], mut lanes) =
                (place.to_le_bytes(), self.masks[0][index]);
            let (lane, run) = (owner & 7, if RUNS { owner >> 3 } else { 0 });
            let kind = usize::from(run > 0);
            let at = starts[usize::from(lane)][kind] + usize::from(before[kind]);
            if MULTISAMPLED {
                let word = always!(|word: usize| if 2 * word < samples {
                    self.masks[word][index]
                } else {
                    0
                });
                let words = [lanes, word(1), word(2), word(3)];
                let covered = bytemuck::cast(words.map(|word| [word as u16, (word >> 16) as u16]));
                masks[at] = SampleMasks { covered, live: covered };
                lanes = words.iter().fold(0, |any, word| any | word | word >> 16);
            }
            list[at] = Fragment {
                primitive: first_name + u32::from(lane),
                lanes: lanes as u16,
                block,
                run,
            };
        }
    }
}
