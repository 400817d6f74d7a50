//! A primitive's depth, and the depth and stencil tests of one block.

use super::setup::Slopes;
use super::swizzle::{PixelBlock, Plane};
use crate::pipeline::Pipeline;
use crate::tiling::{LANE_X, LANE_Y};
use crate::{Comparison, Stencil, StencilOp};
use fearless_simd::prelude::*;
use fearless_simd::{f32x8, f32x16, i32x8, i32x16, mask32x16, u32x8, u32x16};

/// One primitive's depth over a tile.
#[derive(Clone, Copy)]
pub(super) struct DepthPlane {
    anchor: [f32; 2],
    terms: [f32; 3],
}

impl DepthPlane {
    #[inline(always)]
    pub fn new(slopes: &Slopes, lane: usize) -> Self {
        let (Slopes { anchor, depth, .. }, lane) = (slopes, lane % 8);
        Self {
            anchor: [anchor[0][lane], anchor[1][lane]],
            terms: [depth[0][lane], depth[1][lane], depth[2][lane]],
        }
    }

    #[inline(always)]
    pub fn across<S: Simd>(&self, x: f32x8<S>) -> f32x8<S> {
        x - self.anchor[0]
    }

    #[inline(always)]
    pub fn down<S: Simd>(&self, simd: S, y: f32x8<S>) -> f32x8<S> {
        (y - self.anchor[1]).mul_add_precise(self.terms[2], f32x8::splat(simd, self.terms[0]))
    }

    #[inline(always)]
    pub fn sum<S: Simd>(&self, simd: S, across: f32x8<S>, down: f32x8<S>) -> f32x8<S> {
        across.mul_add_precise(f32x8::splat(simd, self.terms[1]), down)
    }

    /// At the centres of some pixels of the tile.
    #[inline(always)]
    pub fn at<S: Simd>(&self, simd: S, x: f32x8<S>, y: f32x8<S>) -> f32x8<S> {
        self.sum(simd, self.across(x), self.down(simd, y))
    }

    /// At the centres of the block whose first pixel is given.
    #[inline(always)]
    pub fn in_block<S: Simd>(&self, simd: S, x: i32, y: i32) -> f32x16<S> {
        let lanes = always!(|first: i32, steps: [i32; 16]| (i32x16::load_array(simd, steps)
            + first)
            .to_float::<f32x16<S>>());
        let ((xs, _), (upper, lower)) = (lanes(x, LANE_X).split(), lanes(y, LANE_Y).split());
        self.at(simd, xs, upper).combine(self.at(simd, xs, lower))
    }

    /// What a sample adds to the depth at its pixel's centre.
    #[inline(always)]
    pub fn shift(&self, [x, y]: [i32; 2]) -> f32 {
        (self.terms[1] * x as f32 + self.terms[2] * y as f32) / 16.0
    }
}

/// Depths as whole steps of a normalized format, rounded once.
#[inline(always)]
fn to_steps<S: Simd, V: SimdFloat<S, Element = f32>>(simd: S, depth: V, steps: f32) -> V {
    // From here up every float is whole, so a sum that lands there is rounded to an integer.
    const WHOLE: f32 = (1 << 23) as f32;
    let all = always!(|value: f32| V::splat(simd, value));
    let lift = depth.simd_lt(all(WHOLE / steps)).select(all(WHOLE), all(0.0));
    depth.mul_add_precise(all(steps), lift) - lift
}

#[inline(always)]
fn compare<S: Simd, V: SimdBase<S>>(comparison: Comparison, new: V, stored: V) -> u16 {
    (match comparison {
        Comparison::Never => 0,
        Comparison::Less => new.simd_lt(stored).to_bitmask(),
        Comparison::LessEqual => new.simd_le(stored).to_bitmask(),
        Comparison::Equal => new.simd_eq(stored).to_bitmask(),
        Comparison::NotEqual => !new.simd_eq(stored).to_bitmask(),
        Comparison::Greater => new.simd_gt(stored).to_bitmask(),
        Comparison::GreaterEqual => new.simd_ge(stored).to_bitmask(),
        Comparison::Always => u64::MAX,
    }) as u16
}

#[inline(always)]
pub(super) fn lanes_of<S: Simd>(simd: S, mask: u16) -> mask32x16<S> {
    let bits = i32x16::from_fn(simd, |lane| 1 << lane);
    (bits & i32::from(mask)).simd_eq(bits)
}

/// A depth test by one subtraction, for the four comparisons that order.
///
/// Depths are clamped to a range that is not negative, so their bits order as they do, and the
/// difference of two cannot overflow. It is below `allowance` for less (0) or for less or equal
/// (1); `flip` turns its sign over for the opposites of those.
#[derive(Clone, Copy)]
pub(super) struct OrderedTest {
    allowance: i32,
    flip: i32,
    writes: bool,
    range: [f32; 2],
    steps: Option<f32>,
}

impl OrderedTest {
    /// Tests the half of a block that starts at a lane. `outside` is negative where it is not
    /// covered.
    #[inline(always)]
    pub fn run_half<S: Simd>(
        &self,
        simd: S,
        block: &mut PixelBlock,
        first: usize,
        outside: i32x8<S>,
        depth: f32x8<S>,
    ) -> u16 {
        debug_assert!(self.range.iter().all(|end| end.is_sign_positive()));
        let depth = depth.max(self.range[0]).min(self.range[1]);
        let depth = self.steps.map_or(depth, always!(|steps: f32| to_steps(simd, depth, steps)));
        let stored = &mut block.0[first..first + 8];
        let before = u32x8::from_slice(simd, stored);
        let order = (depth.to_bits() - before).cast_signed() - self.allowance;
        let passed = ((order ^ self.flip) & !outside).simd_lt(0);
        if self.writes {
            passed.select(depth, f32x8::from_bits(before)).to_bits().store_slice(stored);
        }
        passed.to_bitmask() as u16
    }
}

/// A pipeline's tests.
pub(super) struct DepthTest {
    comparison: Comparison,
    writes: bool,
    stencil: Option<Stencil>,
    range: [f32; 2],
    steps: Option<f32>,
    /// Whether it neither rejects nor writes.
    pub is_idle: bool,
    /// How many samples have passed.
    pub passed: u64,
}

impl DepthTest {
    pub fn new(pipeline: &Pipeline) -> Self {
        let (tests, view) = (pipeline.tests, pipeline.state.viewport);
        Self {
            comparison: tests.depth_comparison,
            writes: tests.depth_write,
            stencil: tests.stencil,
            // Adding zero turns -0 into +0.
            range: [view.min_depth + 0.0, view.max_depth + 0.0],
            steps: pipeline.depth_steps,
            is_idle: tests.depth_comparison == Comparison::Always
                && !tests.depth_write
                && tests.stencil.is_none(),
            passed: 0,
        }
    }

    pub fn as_ordered(&self) -> Option<OrderedTest> {
        let (allowance, flip) = match self.comparison {
            _ if self.stencil.is_some() => return None,
            _ if self.is_idle => (0, 0),
            Comparison::Less => (0, 0),
            Comparison::LessEqual => (1, 0),
            Comparison::Greater => (1, -1),
            Comparison::GreaterEqual => (0, -1),
            _ => return None,
        };
        Some(OrderedTest {
            allowance,
            flip,
            writes: self.writes,
            range: self.range,
            steps: self.steps,
        })
    }

    /// A test that changes nothing, and rejects only what this one is sure to reject later.
    pub fn preview(self, shader_sets_depth: bool) -> Self {
        let only_tightens = !self.writes || self.comparison != Comparison::NotEqual;
        let is_idle = self.is_idle || shader_sets_depth || self.stencil.is_some() || !only_tightens;
        Self { writes: false, stencil: None, is_idle, ..self }
    }

    #[inline(always)]
    pub fn clamped<S: Simd, V: SimdFloat<S, Element = f32>>(&self, simd: S, depth: V) -> V {
        depth.max(V::splat(simd, self.range[0])).min(V::splat(simd, self.range[1]))
    }

    /// Tests the covered lanes of one sample of a block, and gives those that pass.
    #[inline(always)]
    pub fn run<S: Simd>(
        &mut self,
        simd: S,
        planes: Option<&mut [Plane; 2]>,
        block: u8,
        covered: u16,
        depth: f32x16<S>,
        is_front: bool,
    ) -> u16 {
        let mut passed = covered;
        if let (false, Some([depths, stencils])) = (self.is_idle, planes) {
            let mut depth = self.clamped(simd, depth);
            if let Some(steps) = self.steps {
                depth = to_steps(simd, depth, steps);
            }
            let stored = &mut depths[usize::from(block)].0;
            let before = f32x16::from_bits(u32x16::load_array_ref(simd, stored));
            passed &= compare(self.comparison, depth, before);
            if let Some(stencil) = &self.stencil {
                passed &= test_stencil(
                    simd,
                    stencil,
                    is_front,
                    &mut stencils[usize::from(block)].0,
                    covered,
                    passed,
                );
            }
            if self.writes {
                lanes_of(simd, passed).select(depth, before).to_bits().store_array(stored);
            }
        }
        self.passed += u64::from(passed.count_ones());
        passed
    }
}

#[inline(always)]
fn test_stencil<S: Simd>(
    simd: S,
    stencil: &Stencil,
    is_front: bool,
    stored: &mut [u32; 16],
    covered: u16,
    deep_enough: u16,
) -> u16 {
    let face = if is_front { stencil.front } else { stencil.back };
    let before = u32x16::load_array_ref(simd, stored).cast_signed();
    let (reference, read) =
        (i32x16::splat(simd, stencil.reference.into()), i32::from(stencil.read_mask));
    let (passed, mut after) = (compare(face.comparison, reference & read, before & read), before);
    for (op, lanes) in [
        (face.fail, !passed),
        (face.depth_fail, passed & !deep_enough),
        (face.pass, passed & deep_enough),
    ] {
        let value = match op {
            StencilOp::Keep => continue,
            StencilOp::Zero => i32x16::splat(simd, 0),
            StencilOp::Replace => reference,
            StencilOp::IncrementSaturate => (before + 1).min(255),
            StencilOp::DecrementSaturate => (before - 1).max(0),
            StencilOp::Invert => !before,
            StencilOp::Increment => before + 1,
            StencilOp::Decrement => before - 1,
        };
        after = lanes_of(simd, lanes & covered).select(value, after);
    }
    // Only the bits of the write mask change.
    (before ^ ((before ^ after) & i32::from(stencil.write_mask)))
        .cast_unsigned()
        .store_array(stored);
    passed
}
