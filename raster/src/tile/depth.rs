//! A primitive's depth, and the depth and stencil tests of one block.

use super::fragments::FragmentsPart;
use super::setup::Slopes;
use super::swizzle::{Plane, block_positions};
use crate::pipeline::Pipeline;
use crate::simd::kernel;
use crate::{Comparison, Stencil, StencilOp};
use fearless_simd::prelude::*;
use fearless_simd::{f32x8, f32x16, i32x16, mask32x16, u32x16};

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

    /// At the centres of some pixels of the tile.
    #[inline(always)]
    pub fn at<S: Simd>(&self, simd: S, x: f32x8<S>, y: f32x8<S>) -> f32x8<S> {
        let down =
            (y - self.anchor[1]).mul_add_precise(self.terms[2], f32x8::splat(simd, self.terms[0]));
        (x - self.anchor[0]).mul_add_precise(self.terms[1], down)
    }

    #[inline(always)]
    pub fn in_block<S: Simd>(&self, simd: S, block: u8) -> f32x16<S> {
        let [x, y] = block_positions(simd, block);
        let ((xs, _), (upper, lower)) = (x.split(), y.split());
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
fn compare<S: Simd, V: SimdBase<S>>(simd: S, comparison: Comparison, new: V, stored: V) -> V::Mask {
    match comparison {
        Comparison::Never => V::Mask::splat(simd, false),
        Comparison::Less => new.simd_lt(stored),
        Comparison::LessEqual => new.simd_le(stored),
        Comparison::Equal => new.simd_eq(stored),
        Comparison::NotEqual => !new.simd_eq(stored),
        Comparison::Greater => new.simd_gt(stored),
        Comparison::GreaterEqual => new.simd_ge(stored),
        Comparison::Always => V::Mask::splat(simd, true),
    }
}

#[inline(always)]
pub(super) fn lanes_of<S: Simd>(simd: S, mask: u16) -> mask32x16<S> {
    let bits = i32x16::from_fn(simd, |lane| 1 << lane);
    (bits & i32::from(mask)).simd_eq(bits)
}

/// A pipeline's tests.
#[derive(Clone, Copy)]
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

    /// Runs `body` with a copy of itself. For the usual states the compiler knows that copy's
    /// comparison and that it has no stencil, and so makes a loop of their own.
    #[inline(always)]
    pub fn specialized<R>(&mut self, mut body: impl FnMut(&mut Self) -> R) -> R {
        let mut run =
            always!(|comparison: Comparison, stencil: Option<Stencil>, test: &mut Self| {
                let mut known = Self { comparison, stencil, ..*test };
                let result = body(&mut known);
                test.passed = known.passed;
                result
            });
        match (self.comparison, self.stencil) {
            (Comparison::Less, None) => run(Comparison::Less, None, self),
            (Comparison::LessEqual, None) => run(Comparison::LessEqual, None, self),
            (Comparison::Greater, None) => run(Comparison::Greater, None, self),
            (comparison, stencil) => run(comparison, stencil, self),
        }
    }

    /// Tests fragments, and moves those of which something is left to the front if `drops` says
    /// so. Gives how many are there then. Without planes, it only counts.
    #[inline(always)]
    pub fn filter<S: Simd>(
        &mut self,
        simd: S,
        FragmentsPart { groups, list, masks }: FragmentsPart,
        offsets: &[[i32; 2]],
        planes: &mut [[Plane; 2]],
        drops: bool,
    ) -> usize {
        if masks.is_empty() {
            kernel!(
                test_depth,
                simd,
                self.specialized(always!(|test: &mut Self| {
                    test.each(
                        simd,
                        FragmentsPart { groups, list, masks: &mut [] },
                        &[],
                        planes,
                        drops,
                    )
                }))
            )
        } else {
            kernel!(
                test_samples,
                simd,
                self.specialized(always!(|test: &mut Self| {
                    test.each(simd, FragmentsPart { groups, list, masks }, offsets, planes, drops)
                }))
            )
        }
    }

    #[inline(always)]
    fn each<S: Simd>(
        &mut self,
        simd: S,
        FragmentsPart { groups, list, masks }: FragmentsPart,
        offsets: &[[i32; 2]],
        planes: &mut [[Plane; 2]],
        drops: bool,
    ) -> usize {
        let mut kept = 0;
        for index in 0..list.len() {
            let mut fragment = list[index];
            let (group, lane) =
                (&groups[fragment.primitive as usize / 8], fragment.primitive as usize % 8);
            let (plane, is_front) =
                (DepthPlane::new(&group.slopes, lane), group.fronts >> lane & 1 == 1);
            let (block, center) = (fragment.block, plane.in_block(simd, fragment.block));
            if let Some(mut tested) = masks.get(index).copied() {
                fragment.lanes = 0;
                for (sample, (live, &offset)) in tested.live.iter_mut().zip(offsets).enumerate() {
                    let depth = center + plane.shift(offset);
                    *live = self.run(simd, planes.get_mut(sample), block, *live, depth, is_front);
                    fragment.lanes |= *live;
                }
                masks[kept] = tested;
            } else {
                fragment.lanes =
                    self.run(simd, planes.first_mut(), block, fragment.lanes, center, is_front);
            }
            // Written either way, so that nothing branches.
            list[kept] = fragment;
            kept += usize::from(fragment.lanes != 0 || !drops);
        }
        kept
    }

    pub fn has_stencil(&self) -> bool {
        self.stencil.is_some()
    }

    /// A test that changes nothing, and rejects only what this one is sure to reject later.
    pub fn preview(self, shader_sets_depth: bool) -> Self {
        let only_tightens = !self.writes || self.comparison != Comparison::NotEqual;
        let is_idle = self.is_idle || shader_sets_depth || self.stencil.is_some() || !only_tightens;
        Self { writes: false, stencil: None, is_idle, passed: 0, ..self }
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
            let mut lanes = compare(simd, self.comparison, depth, before) & lanes_of(simd, covered);
            passed = lanes.to_bitmask() as u16;
            if let Some(stencil) = &self.stencil {
                passed &= test_stencil(
                    simd,
                    stencil,
                    is_front,
                    &mut stencils[usize::from(block)].0,
                    covered,
                    passed,
                );
                lanes = lanes_of(simd, passed);
            }
            if self.writes {
                lanes.select(depth, before).to_bits().store_array(stored);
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
    let (passed, mut after) = (
        compare(simd, face.comparison, reference & read, before & read).to_bitmask() as u16,
        before,
    );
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
