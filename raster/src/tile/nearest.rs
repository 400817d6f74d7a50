//! Shades the alpha-tested primitives of a draw from the nearest to the farthest, so that those
//! behind fail their preview. Depth alone decides which shows, but for ties.
//!
//! Invariant: a tie goes as it would in submission order, by a rank that is kept beside each depth.

use super::fragments::{Fragment, Fragments, SampleMasks};
use super::swizzle::Plane;
use crate::Comparison;
use crate::pipeline::{Pipeline, ShadingOrder};
use crate::tiling::BLOCKS;
use bytemuck::Zeroable;
use fearless_simd::Simd;
use std::ops::Range;

/// Fewer fragments than this overlap too little to repay the sorting.
const FEWEST: usize = 2 * BLOCKS;

#[derive(Debug, Default)]
pub(super) struct NearestFirst {
    /// For each sample, the rank of what wrote its depth: zero for all before this draw.
    pub ranks: Vec<Plane>,
    primitives: Vec<(f32, Range<usize>)>,
    fragments: Vec<Fragment>,
    masks: Vec<SampleMasks>,
}

/// Whether a pipeline's pixels come out the same in any order, given ranks.
pub(super) fn may_sort(pipeline: &Pipeline, fragments: usize) -> bool {
    use Comparison::*;
    let tests = &pipeline.tests;
    fragments >= FEWEST
        && pipeline.order == ShadingOrder::ShadeFirst
        && pipeline.pixel.as_ref().is_some_and(|pixel| pixel.stored.is_empty())
        && matches!(tests.depth_comparison, Less | LessEqual | Greater | GreaterEqual)
        && tests.depth_write
        && tests.stencil.is_none()
        && pipeline.state.occlusion_counter.is_none()
}

/// Of two primitives at one depth, that of the higher rank stays.
#[inline(always)]
pub(super) fn rank(comparison: Comparison, name: usize) -> i32 {
    let later_wins = matches!(comparison, Comparison::LessEqual | Comparison::GreaterEqual);
    if later_wins { name as i32 + 1 } else { -1 - name as i32 }
}

impl NearestFirst {
    /// Sorts the fragments of one draw by their primitives' depth, and starts the ranks afresh.
    #[inline(always)]
    pub fn sort<S: Simd>(
        &mut self,
        simd: S,
        fragments: &mut Fragments,
        range: Range<usize>,
        samples: usize,
        comparison: Comparison,
    ) {
        self.ranks.clear();
        self.ranks.resize(samples, Zeroable::zeroed());
        let (groups, part) = fragments.part(range.start, range, samples > 1);
        let towards =
            if matches!(comparison, Comparison::Less | Comparison::LessEqual) { 1.0 } else { -1.0 };
        self.primitives.clear();
        let mut end = 0;
        for own in part.list.chunk_by(|a, b| a.primitive == b.primitive) {
            let Fragment { primitive, block, .. } = own[own.len() / 2];
            let (plane, _) = groups[primitive as usize / 8].surface(primitive as usize);
            self.primitives
                .push((plane.in_block(simd, block)[0][0] * towards, end..end + own.len()));
            end += own.len();
        }
        self.primitives.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        rearrange(part.list, &self.primitives, &mut self.fragments);
        if samples > 1 {
            rearrange(part.masks, &self.primitives, &mut self.masks);
        }
    }
}

fn rearrange<T: Copy>(list: &mut [T], order: &[(f32, Range<usize>)], copy: &mut Vec<T>) {
    copy.clear();
    order.iter().for_each(|(_, range)| copy.extend_from_slice(&list[range.clone()]));
    list.copy_from_slice(copy);
}
