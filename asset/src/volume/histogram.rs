//! How a volume's values are spread.

use rayon::prelude::*;

use super::{Levels, Volume};

/// Counts of a volume's finite values.
#[non_exhaustive]
pub struct Histogram {
    levels: Levels,
    /// How many voxels are at or below each level.
    running: Vec<u64>,
}

impl Histogram {
    fn new(volume: &Volume, low: f64, high: f64) -> Self {
        let levels = Levels::new(low, high);
        let empty = || vec![0_u64; 1 << 16];
        let count = |counts: &mut Vec<u64>, value| counts[usize::from(levels.of(value))] += 1;
        let mut running = (volume.grid.fold(empty, count))
            .reduce_with(|a, b| a.iter().zip(b).map(|(a, b)| a + b).collect())
            .unwrap_or_else(empty);
        (1..running.len()).for_each(|level| running[level] += running[level - 1]);
        Self { levels, running }
    }

    /// Leaves out stray values so far off that the rest would share a few levels.
    pub fn of_bulk(volume: &Volume) -> Self {
        let mut histogram = Self::new(volume, volume.range()[0], volume.range()[1]);
        for _ in 0..3 {
            let [low, high] = [0.0005, 0.9995].map(|share| histogram.level_at(share) as f64);
            if high - low > 200.0 {
                break;
            }
            let [low, high] = [low - 1.0, high + 1.0].map(|level| histogram.levels.value(level));
            let closer = Self::new(volume, low.max(volume.range()[0]), high.min(volume.range()[1]));
            // One value nearly everywhere: then the strays are all that there is to see.
            if closer.level_at(0.0005) < closer.level_at(0.9995) {
                return closer;
            }
            if high - low < 1e-9 * (volume.range()[1] - volume.range()[0]) {
                break;
            }
            histogram = closer;
        }
        Self::new(volume, volume.range()[0], volume.range()[1])
    }

    fn total(&self) -> f64 {
        self.running[self.running.len() - 1] as f64
    }

    fn level_at(&self, share: f64) -> usize {
        self.running.partition_point(|&count| (count as f64) < (share * self.total()).max(1.0))
    }

    /// The value that this share of the voxels is at or below.
    pub fn value_at(&self, share: f64) -> f64 {
        self.levels.value(self.level_at(share) as f64)
    }

    /// The share of the voxels that is at or below this value.
    pub fn share_below(&self, value: f64) -> f64 {
        self.running[usize::from(self.levels.of(value))] as f64 / self.total()
    }

    /// The means of the two classes that Otsu's method tells apart: background and subject.
    pub fn class_means(&self) -> [f64; 2] {
        // Without the brightest few, which would otherwise make a class of their own.
        let cap = self.level_at(0.998);
        let cap = if cap > self.level_at(0.5) { cap } else { self.running.len() - 1 };
        let counts = || {
            let before = std::iter::once(&0).chain(&self.running);
            let each =
                self.running.iter().zip(before).map(|(up_to, before)| (up_to - before) as f64);
            each.zip(0..).map(|(count, level)| (count, level.min(cap) as f64))
        };
        let sum: f64 = counts().map(|(count, level)| count * level).sum();
        let (mut below, mut sum_below) = (0.0, 0.0);
        let mut best = (0.0, [0.0; 2]);
        for (count, level) in counts() {
            (below, sum_below) = (below + count, sum_below + count * level);
            let means = [sum_below / below, (sum - sum_below) / (self.total() - below)];
            let spread =
                below * (self.total() - below) * (means[1] - means[0]) * (means[1] - means[0]);
            if spread > best.0 {
                best = (spread, means);
            }
        }
        best.1.map(|level| self.levels.value(level))
    }

    /// Air at -1000 and soft tissue near 0, with little between: Hounsfield units.
    pub fn is_ct(&self, [min, max]: [f64; 2]) -> bool {
        let between = |low, high| self.share_below(high) - self.share_below(low);
        (-32768.0..=-900.0).contains(&min)
            && max >= 200.0
            && self.share_below(-800.0) > 0.02
            && between(-150.0, 100.0) > 0.02
            && between(-600.0, -350.0) < 0.5 * self.share_below(-800.0).min(between(-150.0, 100.0))
    }
}
