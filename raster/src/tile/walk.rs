//! The walk over a primitive's blocks: it finds the samples inside, has them tested, and lists
//! those that pass.
//!
//! A lane is outside an edge where its function is negative, so `a | b | c` is negative where it is
//! outside any. Masks stay in those sign bits, and a block is two vectors of eight lanes, so that
//! the whole walk fits in sixteen registers.

use super::depth::DepthPlane;
use super::fragments::{Fragment, Fragments, SampleMasks};
use super::setup::{Edge, Edges};
use super::swizzle::Plane;
use crate::tiling::{LANE_X, LANE_Y, block_at};
use fearless_simd::prelude::*;
use fearless_simd::{f32x8, i32x8};

/// One sample of one block, of which some lane is inside the primitive.
pub(super) struct BlockSample<S: Simd> {
    pub sample: usize,
    /// The block, and its first pixel.
    pub block: u8,
    pub at: [i32; 2],
    /// For the upper and the lower half: negative where a lane is outside, and its depth.
    pub outside: [i32x8<S>; 2],
    pub depth: [f32x8<S>; 2],
}

/// The lanes that are not negative.
#[inline(always)]
pub(super) fn inside<S: Simd>([upper, lower]: [i32x8<S>; 2]) -> u16 {
    !(upper.simd_lt(0).to_bitmask() | lower.simd_lt(0).to_bitmask() << 8) as u16
}

/// Decides which of the samples that a walk finds are drawn.
pub(super) trait SampleTest {
    /// Begins one of the eight primitives, with its first and last pixel in x and y. Says whether
    /// it covers all samples of a pixel or none, as an aliased line does.
    fn begin(&mut self, lane: usize, pixels: [i32; 4]) -> bool;

    /// Gives the lanes that count as covered, and those of them that pass. `stored` is the
    /// sample's depth and stencil, if they are tested.
    fn run<S: Simd>(
        &mut self,
        simd: S,
        found: BlockSample<S>,
        stored: Option<&mut [Plane; 2]>,
    ) -> [u16; 2];
}

/// What a walk needs of its pipeline.
#[derive(Clone, Copy)]
pub(super) struct BlockWalk {
    /// Each sample's offset, in sixteenths of a pixel.
    pub samples: &'static [[i32; 2]],
    pub makes_fragments: bool,
}

/// What a sample adds to each edge function, which counts 256ths: exactly what it would add to
/// their sixteenths, rounded down, which keeps the sign.
#[inline(always)]
fn edge_shifts(edges: &[Edge; 3], lane: usize, [x, y]: [i32; 2]) -> [i32; 3] {
    let along = always!(|edge: &Edge| {
        ((edge.remainder[lane] >> 4) + edge.per_x[lane] * x + edge.per_y[lane] * y) >> 4
    });
    [along(&edges[0]), along(&edges[1]), along(&edges[2])]
}

impl BlockWalk {
    /// Rasterizes the first `count` of eight primitives. `depths` is empty if nothing is tested.
    #[inline(always)]
    pub fn rasterize<S: Simd, const MULTISAMPLED: bool>(
        self,
        simd: S,
        test: &mut impl SampleTest,
        Edges { edges, pixels }: &Edges,
        count: usize,
        depths: &mut [[Plane; 2]],
        fragments: &mut Fragments,
    ) {
        let (lane_x, lane_y) =
            (i32x8::from_slice(simd, &LANE_X[..8]), i32x8::from_slice(simd, &LANE_Y[..8]));
        let (slopes, mut writer) = fragments.writer();
        for lane in (0..8).take(count) {
            let bounds = [pixels[0][lane], pixels[1][lane], pixels[2][lane], pixels[3][lane]];
            let covers_whole_pixels = test.begin(lane, bounds);
            // Back to the first pixel of a block.
            let [left, top, right, bottom] = [bounds[0] & !3, bounds[1] & !3, bounds[2], bounds[3]];
            let plane = DepthPlane::new(slopes, lane);
            let all = always!(|value: i32| i32x8::splat(simd, value));
            let per_x =
                [all(edges[0].per_x[lane]), all(edges[1].per_x[lane]), all(edges[2].per_x[lane])];
            let per_y =
                [all(edges[0].per_y[lane]), all(edges[1].per_y[lane]), all(edges[2].per_y[lane])];
            let mut shifts = [([0; 3], 0.0); 8];
            if MULTISAMPLED {
                for (shift, &offset) in shifts.iter_mut().zip(self.samples) {
                    let moved =
                        if covers_whole_pixels { [0; 3] } else { edge_shifts(edges, lane, offset) };
                    *shift = (moved, plane.shift(offset));
                }
            }
            let (xs, mut ys) = (lane_x + left, lane_y + top);
            let start = always!(|edge: usize| xs * per_x[edge]
                + ys * per_y[edge]
                + edges[edge].at_origin[lane]);
            let (mut row, mut y) = ([start(0), start(1), start(2)], top);
            while y <= bottom {
                let ([mut a, mut b, mut c], mut x, mut across) =
                    (row, left, plane.across(xs.to_float()));
                let down = [plane.down(simd, ys.to_float()), plane.down(simd, (ys + 2).to_float())];
                while x <= right {
                    let block = block_at(x, y);
                    // None if no lane is inside.
                    let mut visit =
                        always!(|sample: usize, [a, b, c]: [i32x8<S>; 3], deeper: f32| {
                            let lower = (a + (per_y[0] << 1))
                                | (b + (per_y[1] << 1))
                                | (c + (per_y[2] << 1));
                            let outside = [a | b | c, lower];
                            if (outside[0] & lower).simd_lt(0).to_bitmask() == 0xFF {
                                return None;
                            }
                            let depth = always!(|down: f32x8<S>| {
                                let center = plane.sum(simd, across, down);
                                if MULTISAMPLED { center + deeper } else { center }
                            });
                            let depth = [depth(down[0]), depth(down[1])];
                            let found = BlockSample { sample, block, at: [x, y], outside, depth };
                            Some(test.run(simd, found, depths.get_mut(sample)))
                        });
                    let primitive = writer.first_name + lane as u32;
                    if MULTISAMPLED {
                        let (mut masks, mut lanes) = (SampleMasks::default(), 0);
                        for (sample, &(by, deeper)) in
                            shifts.iter().enumerate().take(self.samples.len())
                        {
                            if let Some([covered, live]) =
                                visit(sample, [a + by[0], b + by[1], c + by[2]], deeper)
                            {
                                (masks.covered[sample], masks.live[sample]) = (covered, live);
                                lanes |= live;
                            }
                        }
                        if lanes != 0 && self.makes_fragments {
                            writer.push_multisampled(Fragment { primitive, lanes, block }, masks);
                        }
                    } else if let Some([_, lanes]) = visit(0, [a, b, c], 0.0) {
                        let is_wanted = lanes != 0 && self.makes_fragments;
                        writer.push_if(is_wanted, Fragment { primitive, lanes, block });
                    }
                    (a, b, c) = (a + (per_x[0] << 2), b + (per_x[1] << 2), c + (per_x[2] << 2));
                    (x, across) = (x + 4, across + 4.0);
                }
                row =
                    [row[0] + (per_y[0] << 2), row[1] + (per_y[1] << 2), row[2] + (per_y[2] << 2)];
                (y, ys) = (y + 4, ys + 4);
            }
        }
    }
}
