//! A grid of values, placed in space.

use glam::{DMat3, DVec3};
use rayon::prelude::*;

use super::VoxelGrid;
use crate::error::{Result, Warnings, damaged};

pub(crate) const LPS_TO_RAS: DMat3 = DMat3::from_diagonal(DVec3::new(-1.0, -1.0, 1.0));

/// A grid of scalar values, and how it lies in space.
pub struct Volume {
    pub(super) grid: VoxelGrid,
    /// The step in space from one voxel to the next, for each of the file's axes.
    pub(super) axes: DMat3,
    range: [f64; 2],
}

impl Volume {
    /// `axes` are in the file's space, and `None` where it has fewer than three.
    pub(crate) fn new(
        grid: VoxelGrid,
        axes: [Option<DVec3>; 3],
        to_ras: DMat3,
        warnings: &mut Warnings,
    ) -> Result<Self> {
        let x = axes[0].unwrap_or(DVec3::X);
        let y = axes[1].unwrap_or_else(|| DVec3::Z.cross(x).normalize_or(DVec3::Y));
        let z = axes[2].unwrap_or_else(|| x.cross(y).normalize_or(DVec3::Z));
        let mut axes = DMat3::from_cols(x, y, z);
        let volume = axes.determinant().abs();
        if !volume.is_normal() || volume < 1e-6 * x.length() * y.length() * z.length() {
            warnings.add("its axes do not span space, so they are taken to be square");
            let side = |axis: DVec3| Some(axis.length()).filter(|l| l.is_normal()).unwrap_or(1.0);
            axes = DMat3::from_diagonal(DVec3::new(side(x), side(y), side(z)));
        }
        let nothing = || [f64::INFINITY, f64::NEG_INFINITY];
        let widen = |range: &mut [f64; 2], value: f64| {
            *range = [
                if value < range[0] { value } else { range[0] },
                if value > range[1] { value } else { range[1] },
            ];
        };
        let [min, max] =
            (grid.fold(nothing, widen)).reduce(nothing, |a, b| [a[0].min(b[0]), a[1].max(b[1])]);
        if min > max {
            return Err(damaged!("every voxel is NaN or infinite"));
        }
        Ok(Self { grid, axes: to_ras * axes, range: [min + 0.0, max + 0.0] })
    }

    /// What a renderer takes besides: its upright levels, and a histogram for each thread.
    pub(crate) fn bytes_to_send(&self) -> usize {
        let histograms = 2 + self.grid.size[2].div_ceil(8).min(2 * rayon::current_num_threads());
        2 * self.grid.size.iter().product::<usize>() + (histograms << 19)
    }

    /// The number of voxels along each axis, in the file's order.
    pub fn size(&self) -> [usize; 3] {
        self.grid.size
    }

    /// The distance between voxels along each axis, in the file's order and units.
    pub fn spacing(&self) -> [f64; 3] {
        [0, 1, 2].map(|axis| self.axes.col(axis).length())
    }

    /// The least and greatest finite value, with the file's scaling applied.
    pub fn range(&self) -> [f64; 2] {
        self.range
    }

    /// Where each of the file's axes runs towards, such as `LPS` for left, posterior, superior.
    pub fn orientation(&self) -> String {
        let mut letters = ['?'; 3];
        for (axis, (stored, backwards)) in self.nearest_axes().into_iter().enumerate() {
            letters[stored] = [['R', 'L'], ['A', 'P'], ['S', 'I']][axis][usize::from(backwards)];
        }
        letters.iter().collect()
    }

    /// For each axis of space, the file's axis that runs nearest to it, and if it runs backwards.
    pub(super) fn nearest_axes(&self) -> [(usize, bool); 3] {
        let along = |stored: usize, axis: usize| self.axes.col(stored).normalize()[axis];
        let score =
            |order: &[usize; 3]| (0..3).map(|axis| along(order[axis], axis).abs()).sum::<f64>();
        let orders = [[2, 1, 0], [2, 0, 1], [1, 2, 0], [1, 0, 2], [0, 2, 1], [0, 1, 2]];
        let best =
            orders.into_iter().max_by(|a, b| score(a).total_cmp(&score(b))).unwrap_or([0, 1, 2]);
        [0, 1, 2].map(|axis| (best[axis], along(best[axis], axis) < 0.0))
    }
}
