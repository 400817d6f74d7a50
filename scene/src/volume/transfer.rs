//! Chooses, from a volume's own values, which of them show and in what colours.

use glam::Vec3;
use rayon::prelude::*;

use super::Volume;
use crate::{Mode, Options, Preset, color};

/// A range of values, spread over 16 bits.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Levels {
    low: f64,
    high: f64,
    scale: f64,
}

impl Levels {
    fn new(low: f64, high: f64) -> Self {
        let scale = 65535.0 / (high - low);
        Self { low, high, scale: if scale.is_finite() { scale } else { 0.0 } }
    }

    /// Whether no value of this range is cut off.
    pub fn hold(self, [low, high]: [f64; 2]) -> bool {
        self.low <= low && high <= self.high
    }

    /// NaN becomes 0.
    #[inline]
    pub fn of(self, value: f64) -> u16 {
        ((value - self.low) * self.scale + 0.5) as u16
    }

    /// What a shader reads for a value.
    pub fn unit(self, value: f64) -> f32 {
        ((value - self.low) * self.scale / 65535.0) as f32
    }

    fn value(self, level: f64) -> f64 {
        if self.scale == 0.0 { self.low } else { self.low + level / self.scale }
    }
}

struct Histogram {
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
    fn of_bulk(volume: &Volume) -> Self {
        let mut histogram = Self::new(volume, volume.range[0], volume.range[1]);
        for _ in 0..3 {
            let [low, high] = [0.0005, 0.9995].map(|share| histogram.level_at(share) as f64);
            if high - low > 200.0 {
                break;
            }
            let [low, high] = [low - 1.0, high + 1.0].map(|level| histogram.levels.value(level));
            let closer = Self::new(volume, low.max(volume.range[0]), high.min(volume.range[1]));
            // One value nearly everywhere: then the strays are all that there is to see.
            if closer.level_at(0.0005) < closer.level_at(0.9995) {
                return closer;
            }
            if high - low < 1e-9 * (volume.range[1] - volume.range[0]) {
                break;
            }
            histogram = closer;
        }
        Self::new(volume, volume.range[0], volume.range[1])
    }

    fn total(&self) -> f64 {
        self.running[self.running.len() - 1] as f64
    }

    fn level_at(&self, share: f64) -> usize {
        self.running.partition_point(|&count| (count as f64) < (share * self.total()).max(1.0))
    }

    fn value_at(&self, share: f64) -> f64 {
        self.levels.value(self.level_at(share) as f64)
    }

    fn share_below(&self, value: f64) -> f64 {
        self.running[usize::from(self.levels.of(value))] as f64 / self.total()
    }

    /// The means of the two classes that Otsu's method tells apart: background and subject.
    fn class_means(&self) -> [f64; 2] {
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
    fn is_ct(&self, [min, max]: [f64; 2]) -> bool {
        let between = |low, high| self.share_below(high) - self.share_below(low);
        (-32768.0..=-900.0).contains(&min)
            && max >= 200.0
            && self.share_below(-800.0) > 0.02
            && between(-150.0, 100.0) > 0.02
            && between(-600.0, -350.0) < 0.5 * self.share_below(-800.0).min(between(-150.0, 100.0))
    }
}

/// How values become light.
#[derive(Clone, Debug)]
pub(crate) struct Transfer {
    pub mode: Mode,
    pub window: [f64; 2],
    pub iso: f64,
    /// Linear, at the window's start, middle and end.
    pub colors: [Vec3; 3],
    /// Extinction at the window's end, over a length of the volume's radius. So opacity depends
    /// on neither the units nor the step.
    pub density: f32,
    pub levels: Levels,
}

impl Transfer {
    /// Whether values in `range`, stored as `levels` that were chosen for another transfer, still
    /// give a true picture.
    pub fn suits(&self, levels: Levels, [min, max]: [f64; 2]) -> bool {
        let [low, high] = telling_values(self.mode, self.window, self.iso);
        let span = high - low;
        let is_fine = span * levels.scale >= 1024.0;
        levels == self.levels || is_fine && levels.hold([min.max(low - span), max.min(high + span)])
    }
}

/// The values between which a difference shows.
fn telling_values(mode: Mode, [low, high]: [f64; 2], iso: f64) -> [f64; 2] {
    if mode == Mode::Iso { [low.min(iso), high.max(iso)] } else { [low, high] }
}

/// What it takes to choose a transfer, once the voxels are gone.
pub(crate) struct Survey {
    histogram: Histogram,
    class_means: [f64; 2],
    pub range: [f64; 2],
    is_flat: bool,
}

impl Survey {
    pub fn of(volume: &Volume) -> Self {
        let histogram = Histogram::of_bulk(volume);
        let (class_means, is_flat) = (histogram.class_means(), volume.size().contains(&1));
        Self { histogram, class_means, range: volume.range, is_flat }
    }

    pub fn transfer(&self, options: &Options) -> Transfer {
        let usual = if options.iso.is_some() { Mode::Iso } else { Mode::Composite };
        let mode = options.mode.unwrap_or(if self.is_flat { Mode::Slice } else { usual });
        let histogram = &self.histogram;
        let has_bone = histogram.share_below(250.0) < 0.999;
        let preset = options.preset.unwrap_or(match (histogram.is_ct(self.range), mode) {
            (false, _) => Preset::Mri,
            (true, Mode::Composite | Mode::Iso | Mode::Mip) if has_bone => Preset::CtBone,
            (true, _) => Preset::CtSoft,
        });
        // A composite's window is where opacity rises; the others' is the usual range of greys.
        let (solid, grey, iso) = match preset {
            Preset::CtBone => ([120.0, 600.0], [-200.0, 1300.0], 300.0),
            Preset::CtSoft => ([-500.0, 150.0], [-160.0, 240.0], -300.0),
            Preset::CtLung => ([-850.0, -200.0], [-1350.0, 150.0], -600.0),
            Preset::CtBrain => ([10.0, 80.0], [0.0, 80.0], 20.0),
            Preset::Mri => {
                let [background, subject] = self.class_means;
                let at = |share: f64| background + share * (subject - background);
                let above = histogram.share_below(at(0.5));
                // Every ray of a projection finds a bright voxel, so fewer may saturate.
                let kept = if mode == Mode::Mip { 0.9999 } else { 0.995 };
                let brightest = histogram.value_at(above + kept * (1.0 - above));
                ([at(0.25), at(1.0)], [histogram.value_at(0.005), brightest], at(0.5))
            }
        };
        let [min, max] = self.range;
        let window =
            options.window.unwrap_or(match if mode == Mode::Composite { solid } else { grey } {
                [low, high] if low < high => [low, high],
                _ if min < max => [min, max],
                // One value everywhere: a solid block.
                _ => [min - min.abs().max(1.0), min],
            });
        let from_window = (window[0] + window[1]) / 2.0;
        let iso = if options.window.is_some() || min == max { from_window } else { iso };
        let iso = options.iso.unwrap_or(iso);

        let (colors, density) = match preset {
            Preset::CtBone => ([[170, 60, 45], [232, 196, 160], [246, 238, 220]], 260.0),
            Preset::CtLung => ([[90, 130, 190], [215, 150, 150], [240, 220, 210]], 30.0),
            _ => ([[196, 128, 104], [226, 178, 150], [240, 220, 200]], 220.0),
        };
        // Wide enough that interpolation across an edge stays true, and no wider.
        let [low, high] = telling_values(mode, window, iso);
        let span = high - low;
        let levels = Levels::new(
            min.clamp(low - 8.0 * span, low - span / 256.0),
            max.clamp(high, high + 8.0 * span),
        );
        Transfer { mode, window, iso, colors: colors.map(color::bytes_to_linear), density, levels }
    }
}
