//! The two tests that a walk can run: a quick one for the usual state, and one for any.
//!
//! Invariant: where the quick one applies, both give the same bytes.

use super::depth::{DepthTest, OrderedTest};
use super::setup::TileWindow;
use super::swizzle::Plane;
use super::walk::{BlockSample, BlockWalk, SampleTest, inside};
use crate::geometry::Primitive;
use crate::pass::RunningPass;
use crate::pipeline::{Pipeline, ShadingOrder};
use crate::tiling::{LANE_X, LANE_Y, TILE};
use fearless_simd::prelude::*;

/// How one pipeline's primitives cover one tile.
pub(super) struct Coverage {
    pub window: TileWindow,
    pub walk: BlockWalk,
    pub test: DepthTest,
    /// Whether the window ends inside a block.
    cuts_blocks: bool,
    sample_mask: u32,
}

impl Coverage {
    pub fn new(pass: &RunningPass, pipeline: &Pipeline, origin @ [x, y]: [i32; 2]) -> Self {
        let (bounds, last) = (pipeline.bounds, TILE as i32 - 1);
        let pixels = [
            (bounds.left - x).max(0),
            (bounds.top - y).max(0),
            (bounds.right - x - 1).min(last),
            (bounds.bottom - y - 1).min(last),
        ];
        let mut test = DepthTest::new(pipeline);
        if let (ShadingOrder::ShadeFirst, Some(pixel)) = (pipeline.order, &pipeline.pixel) {
            test = test.preview(pixel.depth_row.is_some());
        }
        let bias = pipeline.bias.filter(|_| pipeline.fills_triangles());
        let makes_fragments = pipeline.order != ShadingOrder::DepthOnly;
        let edges = [pixels[0], pixels[1], pixels[2] + 1, pixels[3] + 1];
        Self {
            window: TileWindow { origin, pixels, reach: pass.reach, bias },
            walk: BlockWalk { samples: pass.samples.offsets(), makes_fragments },
            test,
            cuts_blocks: edges.iter().any(|edge| edge % 4 != 0),
            sample_mask: pipeline.state.sample_mask,
        }
    }

    /// The quick test, if this pipeline's triangles need no more: an ordered depth test or none, no
    /// stencil, no counting, all samples, and whole blocks.
    pub fn quick_test(&self, pipeline: &Pipeline) -> Option<OrderedTest> {
        let writes_all = self.sample_mask.trailing_ones() as usize >= self.walk.samples.len();
        let is_plain =
            writes_all && !self.cuts_blocks && pipeline.state.occlusion_counter.is_none();
        self.test.as_ordered().filter(|_| is_plain)
    }

    #[inline(always)]
    pub fn full_test<'a>(&'a mut self, primitives: [&'a Primitive; 8]) -> FullTest<'a> {
        FullTest { coverage: self, primitives, is_front: true, cut: None }
    }
}

impl SampleTest for OrderedTest {
    #[inline(always)]
    fn begin(&mut self, _: usize, _: [i32; 4]) -> bool {
        false
    }

    #[inline(always)]
    fn run<S: Simd>(
        &mut self,
        simd: S,
        BlockSample { block, outside, depth, .. }: BlockSample<S>,
        stored: Option<&mut [Plane; 2]>,
    ) -> [u16; 2] {
        let Some([depths, _]) = stored else { return [inside(outside); 2] };
        let stored = &mut depths[usize::from(block)];
        let upper = self.run_half(simd, stored, 0, outside[0], depth[0]);
        [inside(outside), upper | self.run_half(simd, stored, 8, outside[1], depth[1]) << 8]
    }
}

/// Tests the samples of any primitive under any state.
pub(super) struct FullTest<'a> {
    coverage: &'a mut Coverage,
    primitives: [&'a Primitive; 8],
    is_front: bool,
    /// The primitive's first and last pixel, where its edges alone do not keep it inside those.
    cut: Option<[i32; 4]>,
}

/// For each position from 0 to 4 on one axis, the lanes of a block that lie there or after it.
const fn lanes_from(positions: [i32; 16]) -> [u16; 5] {
    let (mut masks, mut index) = ([0; 5], 0);
    while index < 5 * 16 {
        let (from, lane) = (index / 16, index % 16);
        masks[from] |= ((positions[lane] >= from as i32) as u16) << lane;
        index += 1;
    }
    masks
}
const COLUMNS_FROM: &[u16; 5] = &lanes_from(LANE_X);
const ROWS_FROM: &[u16; 5] = &lanes_from(LANE_Y);

/// The lanes of a block whose position on one axis lies from `first` to `last`.
#[inline(always)]
fn lanes_between(from: &[u16; 5], first: i32, last: i32) -> u16 {
    from[first.clamp(0, 4) as usize] & !from[(last + 1).clamp(0, 4) as usize]
}

impl SampleTest for FullTest<'_> {
    #[inline(always)]
    fn begin(&mut self, lane: usize, pixels: [i32; 4]) -> bool {
        let &Primitive { is_front, is_line, .. } = self.primitives[lane];
        (self.is_front, self.cut) =
            (is_front, (self.coverage.cuts_blocks || is_line).then_some(pixels));
        is_line
    }

    #[inline(always)]
    fn run<S: Simd>(
        &mut self,
        simd: S,
        BlockSample { sample, block, at: [x, y], outside, depth }: BlockSample<S>,
        stored: Option<&mut [Plane; 2]>,
    ) -> [u16; 2] {
        let mut covered = inside(outside);
        if let Some([left, top, right, bottom]) = self.cut {
            covered &= lanes_between(COLUMNS_FROM, left - x, right - x)
                & lanes_between(ROWS_FROM, top - y, bottom - y);
        }
        if covered == 0 || self.coverage.sample_mask >> sample & 1 == 0 {
            return [0; 2];
        }
        let depth = depth[0].combine(depth[1]);
        [covered, self.coverage.test.run(simd, stored, block, covered, depth, self.is_front)]
    }
}
