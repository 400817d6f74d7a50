//! Chooses, from a volume's own values, which of them show and in what colours.

use farpixel_asset::volume::{Histogram, Levels, Volume};
use farpixel_picture::color;
use glam::Vec3;

use crate::{Mode, Options, Preset};

/// How values become light.
#[derive(Clone, Debug)]
pub(super) struct Transfer {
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
        let is_fine = levels.across(span) >= 1024.0;
        levels == self.levels || is_fine && levels.hold([min.max(low - span), max.min(high + span)])
    }
}

/// The values between which a difference shows.
fn telling_values(mode: Mode, [low, high]: [f64; 2], iso: f64) -> [f64; 2] {
    if mode == Mode::Iso { [low.min(iso), high.max(iso)] } else { [low, high] }
}

/// What it takes to choose a transfer, once the voxels are gone.
pub(super) struct Survey {
    histogram: Histogram,
    class_means: [f64; 2],
    pub range: [f64; 2],
    is_flat: bool,
}

impl Survey {
    pub fn of(volume: &Volume) -> Self {
        let histogram = Histogram::of_bulk(volume);
        let (class_means, is_flat) = (histogram.class_means(), volume.size().contains(&1));
        Self { histogram, class_means, range: volume.range(), is_flat }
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
