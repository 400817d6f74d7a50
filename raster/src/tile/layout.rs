//! Which planes a tile has for a pass's targets, and what a visit must do with each.

use crate::bias::unorm_steps;
use crate::codegen::texel::{clear_words, word_count};
use crate::pass::RunningPass;
use crate::tiling::TILE;
use crate::{Comparison, DepthTarget, Format, MAX_TARGETS, Targets};
use farpixel_lanes::backend::Routine;
use fearless_simd::Level;
use std::sync::Arc;

/// One of the times that a pass draws a tile. The first clears, and the last resolves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Visit {
    pub is_first: bool,
    pub is_last: bool,
}

/// A target as tiles see it. Depth has two planes for each sample: the depth as a float, in steps
/// if it is normalized, and the stencil value.
pub(super) struct TargetPlanes {
    pub format: Format,
    pub words: usize,
    pub first_plane: usize,
    /// Where the rows of its first sample start among a tile's; a resolved copy's follow the last.
    pub first_row: usize,
    /// For each word.
    clear: [Option<u32>; 4],
    resolver: Option<Arc<Routine>>,
    /// Whether draws read or write it, and whether they write it.
    pub is_used: bool,
    pub is_written: bool,
}

impl TargetPlanes {
    fn new(format: Format, words: usize, clear: [Option<u32>; 4]) -> Self {
        let (is_used, is_written) = (true, true);
        Self {
            format,
            words,
            first_plane: 0,
            first_row: 0,
            clear,
            resolver: None,
            is_used,
            is_written,
        }
    }

    fn of_depth(pass: &RunningPass, target: &DepthTarget) -> Self {
        let format = target.surface.format;
        let depth = target.clear_depth.map(|depth| {
            let depth = if depth > 0.0 { depth.min(1.0) } else { 0.0 };
            let in_steps = |steps| (f64::from(depth) * f64::from(steps)).round_ties_even() as f32;
            unorm_steps(format).map_or(depth, in_steps).to_bits()
        });
        let stencil = target.clear_stencil.filter(|_| format.has_stencil()).map(u32::from);
        let mut tests = pass.pipelines.iter().map(|pipeline| pipeline.tests);
        let is_written = tests.clone().any(|tests| tests.depth_write || tests.stencil.is_some());
        let is_used = is_written || tests.any(|tests| tests.depth_comparison != Comparison::Always);
        Self { is_used, is_written, ..Self::new(format, 2, [depth, stencil, None, None]) }
    }

    /// What a visit fills each word with, of those that hold something.
    pub fn clears(&self, visit: Visit) -> &[Option<u32>] {
        let is_depth_alone = self.format.is_depth() && !self.format.has_stencil();
        let clears = if visit.is_first { &self.clear } else { &[None; 4] };
        &clears[..if is_depth_alone { 1 } else { self.words }]
    }

    pub fn is_cleared(&self, visit: Visit) -> bool {
        self.clears(visit).iter().any(Option::is_some)
    }

    /// The texel that fills a tile in which a visit only clears, if that is one word.
    pub fn plain_texel(&self, visit: Visit, is_touched: bool) -> Option<u32> {
        let is_plain = self.format.bytes() == 4 && !self.is_needed(visit, is_touched);
        match (self.clears(visit), unorm_steps(self.format)) {
            _ if !is_plain => None,
            (&[Some(steps), Some(stencil)], Some(_)) => {
                Some(f32::from_bits(steps) as u32 | stencil << 24)
            }
            (&[word], None) => word,
            _ => None,
        }
    }

    /// Whether a visit reads its planes. `is_touched` says whether any primitive reaches the tile.
    pub fn is_needed(&self, visit: Visit, is_touched: bool) -> bool {
        is_touched && self.is_used || self.resolver(visit).is_some()
    }

    pub fn resolver(&self, visit: Visit) -> Option<&Routine> {
        self.resolver.as_deref().filter(|_| visit.is_last)
    }
}

pub(crate) struct PlaneLayout {
    pub(super) targets: Vec<TargetPlanes>,
    /// The first plane and the words of each render target, then of the depth target.
    pub(super) slots: [(usize, usize); MAX_TARGETS + 1],
    pub(super) samples: usize,
    pub(super) planes: usize,
    pub(super) tiles: [usize; 2],
    pub(super) level: Level,
}

impl PlaneLayout {
    /// `resolvers` has one for each target that is resolved. A tile's rows are in the order of
    /// [`Targets::surfaces`].
    pub fn new(pass: &RunningPass, targets: &Targets, resolvers: Vec<Arc<Routine>>) -> Self {
        let (samples, mut resolvers) = (pass.samples.count as usize, resolvers.into_iter());
        let colors = targets.colors.iter().enumerate().filter_map(|(slot, target)| {
            let target = target.as_ref()?;
            let format = target.surface.format;
            let clear = target.clear.map_or([None; 4], |rgba| clear_words(format, rgba).map(Some));
            let resolver = target.resolve.as_ref().and_then(|_| resolvers.next());
            Some((
                slot,
                TargetPlanes { resolver, ..TargetPlanes::new(format, word_count(format), clear) },
            ))
        });
        let depth =
            targets.depth.iter().map(|depth| (MAX_TARGETS, TargetPlanes::of_depth(pass, depth)));
        let (mut slots, mut planes, mut rows) = ([(0, 0); MAX_TARGETS + 1], 0, 0);
        let place = |(slot, target): (usize, TargetPlanes)| {
            let placed = TargetPlanes { first_plane: planes, first_row: rows, ..target };
            slots[slot] = (planes, placed.words);
            planes += placed.words * samples;
            rows += TILE * (samples + usize::from(placed.resolver.is_some()));
            placed
        };
        let targets = colors.chain(depth).map(place).collect();
        Self { targets, slots, samples, planes, tiles: pass.tiles, level: pass.level }
    }

    /// Whether a visit has work in a tile that no primitive touches.
    pub fn has_chores(&self, visit: Visit) -> bool {
        self.targets
            .iter()
            .any(|target| target.is_cleared(visit) || target.resolver(visit).is_some())
    }
}
