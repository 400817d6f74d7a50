//! The depth and stencil tests.

use super::fragments::FragmentsPart;
use super::slope::DepthPlane;
use super::swizzle::{PixelBlock, Plane};
use crate::pipeline::Pipeline;
use crate::simd::{as_signs, kernel, signs};
use crate::{Comparison, Stencil, StencilOp};
use fearless_simd::prelude::*;
use fearless_simd::{f32x8, i32x8, i32x16, mask32x16, u32x8, u32x16};

/// Depths as whole steps of a normalized format, rounded once.
#[inline(always)]
fn to_steps<S: Simd>(simd: S, depth: f32x8<S>, steps: f32) -> f32x8<S> {
    // From here up every float is whole, so a sum that lands there is rounded to an integer.
    const WHOLE: f32 = (1 << 23) as f32;
    let is_low = depth.simd_lt(WHOLE / steps).to_vector().cast_unsigned();
    let lift = f32x8::from_bits(is_low & WHOLE.to_bits());
    depth.mul_add_precise(f32x8::splat(simd, steps), lift) - lift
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
        let mut run = always!(|mut known: Self| (body(&mut known), known.passed));
        let usual =
            always!(|comparison| Self { comparison, stencil: None, is_idle: false, ..*self });
        let (result, passed) = match (self.comparison, self.is_idle || self.has_stencil()) {
            (Comparison::Less, false) => run(usual(Comparison::Less)),
            (Comparison::LessEqual, false) => run(usual(Comparison::LessEqual)),
            (Comparison::Greater, false) => run(usual(Comparison::Greater)),
            _ => run(*self),
        };
        self.passed = passed;
        result
    }

    /// Tests some fragments from number `first` on, and moves those of which something is left to
    /// the front. Gives how many those are. `primitive` gives a name's depth and whether it faces
    /// the front. Without planes, it only counts.
    #[inline(always)]
    pub fn filter<S: Simd, const MULTISAMPLED: bool>(
        &mut self,
        simd: S,
        FragmentsPart { list, masks, first }: FragmentsPart,
        primitive: impl Fn(usize) -> (DepthPlane, bool),
        offsets: &[[i32; 2]],
        planes: &mut [[Plane; 2]],
    ) -> usize {
        kernel!(test_depth, simd, {
            // Copies, so that they stay in registers.
            let (list, masks, first, primitive, offsets, planes) =
                (list, masks, first, primitive, offsets, planes);
            self.specialized(always!(|test: &mut Self| {
                let mut kept = 0;
                for index in first..list.len() {
                    let mut fragment = list[index];
                    let (plane, is_front) = primitive(fragment.primitive as usize);
                    let (block, center) = (fragment.block, plane.in_block(simd, fragment.block));
                    if MULTISAMPLED {
                        let covered = masks[index].covered;
                        fragment.lanes = 0;
                        for (sample, &offset) in offsets.iter().enumerate().take(8) {
                            let depth =
                                [center[0] + plane.shift(offset), center[1] + plane.shift(offset)];
                            let lanes = masks[index].live[sample];
                            let passed = test.run(
                                simd,
                                planes.get_mut(sample),
                                block,
                                lanes,
                                depth,
                                is_front,
                            );
                            masks[kept].live[sample] = passed;
                            fragment.lanes |= passed;
                        }
                        masks[kept].covered = covered;
                    } else {
                        fragment.lanes = test.run(
                            simd,
                            planes.first_mut(),
                            block,
                            fragment.lanes,
                            center,
                            is_front,
                        );
                    }
                    // Written either way, so that nothing branches.
                    list[kept] = fragment;
                    kept += usize::from(fragment.lanes != 0);
                }
                kept
            }))
        })
    }

    pub fn has_stencil(&self) -> bool {
        self.stencil.is_some()
    }

    /// A test that changes nothing, and rejects only what this one is sure to reject later.
    /// It lets ties pass, which ranks may decide.
    pub fn preview(self) -> Self {
        let comparison = match self.comparison {
            Comparison::Less => Comparison::LessEqual,
            Comparison::Greater => Comparison::GreaterEqual,
            other => other,
        };
        let only_tightens = !self.writes || self.comparison != Comparison::NotEqual;
        let is_idle = self.is_idle || self.stencil.is_some() || !only_tightens;
        Self { comparison, writes: false, stencil: None, is_idle, passed: 0, ..self }
    }

    #[inline(always)]
    pub fn clamped<S: Simd, V: SimdFloat<S, Element = f32>>(&self, simd: S, depth: V) -> V {
        depth.max(V::splat(simd, self.range[0])).min(V::splat(simd, self.range[1]))
    }

    /// As [`Self::run`] for an ordering test that writes and has no stencil, where a tie goes to the
    /// higher rank.
    #[inline(always)]
    pub fn run_ranked<S: Simd>(
        &self,
        simd: S,
        [depths, ranks]: [&mut PixelBlock; 2],
        covered: u16,
        depth: [f32x8<S>; 2],
        rank: i32,
    ) -> u16 {
        let (depths, ranks) = (depths.0.as_chunks_mut::<8>().0, ranks.0.as_chunks_mut::<8>().0);
        let (lanes, mut passed) = (as_signs(simd, covered), [0; 2]);
        for half in 0..2 {
            let depth = self.as_stored(simd, depth[half]);
            let before = f32x8::from_bits(u32x8::load_array_ref(simd, &depths[half]));
            let (rank, rival) =
                (i32x8::splat(simd, rank), u32x8::load_array_ref(simd, &ranks[half]).cast_signed());
            let ordered = compare(simd, self.comparison, depth, before).to_vector();
            let wins = depth.simd_eq(before).select(rival - rank, ordered) & lanes[half];
            wins.simd_lt(0).select(depth, before).to_bits().store_array(&mut depths[half]);
            wins.simd_lt(0).select(rank, rival).cast_unsigned().store_array(&mut ranks[half]);
            passed[half] = signs(wins);
        }
        u16::from_le_bytes(passed)
    }

    #[inline(always)]
    fn as_stored<S: Simd>(&self, simd: S, depth: f32x8<S>) -> f32x8<S> {
        let depth = self.clamped(simd, depth);
        if let Some(steps) = self.steps { to_steps(simd, depth, steps) } else { depth }
    }

    /// Tests the covered lanes of one sample of a block, and gives those that pass.
    #[inline(always)]
    pub fn run<S: Simd>(
        &mut self,
        simd: S,
        planes: Option<&mut [Plane; 2]>,
        block: u8,
        covered: u16,
        depth: [f32x8<S>; 2],
        is_front: bool,
    ) -> u16 {
        let mut passed = covered;
        if let (false, Some([depths, stencils])) = (self.is_idle, planes) {
            let (stored, mut lanes) =
                (depths[usize::from(block)].0.as_chunks_mut::<8>().0, as_signs(simd, covered));
            let (mut depth, mut before) = (depth, depth);
            for half in 0..2 {
                depth[half] = self.as_stored(simd, depth[half]);
                before[half] = f32x8::from_bits(u32x8::load_array_ref(simd, &stored[half]));
                lanes[half] &=
                    compare(simd, self.comparison, depth[half], before[half]).to_vector();
            }
            passed = u16::from_le_bytes([signs(lanes[0]), signs(lanes[1])]);
            if let Some(stencil) = &self.stencil {
                let values = &mut stencils[usize::from(block)].0;
                passed &= test_stencil(simd, stencil, is_front, values, covered, passed);
                lanes = as_signs(simd, passed);
            }
            for half in (0..2).filter(|_| self.writes) {
                let after = lanes[half].simd_lt(0).select(depth[half], before[half]);
                after.to_bits().store_array(&mut stored[half]);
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
