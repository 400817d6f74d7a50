//! A volume in memory, whatever format it came from.
//!
//! Space is right-anterior-superior: +X is the subject's right, +Y their front and +Z their top.

mod transfer;

use bytes::Bytes;
use glam::{DMat3, DVec3};
use rayon::prelude::*;

pub(crate) use self::transfer::{Levels, Survey, Transfer};
use crate::{
    error::{Result, Warnings, damaged},
    scalar::{Endian, Scalar},
};

pub(crate) const LPS_TO_RAS: DMat3 = DMat3::from_diagonal(DVec3::new(-1.0, -1.0, 1.0));

/// Values as the file stores them. `bytes` holds every one that `size` and `steps` reach.
pub(crate) struct Grid {
    pub size: [usize; 3],
    /// In bytes.
    pub steps: [usize; 3],
    pub bytes: Bytes,
    pub scalar: Scalar,
    pub endian: Endian,
    pub slope: f64,
    pub intercept: f64,
}

impl Grid {
    /// Calls `visit` with `count` scaled values, `step` bytes apart.
    #[inline]
    fn row(&self, start: usize, step: isize, count: usize, mut visit: impl FnMut(usize, f64)) {
        // A loop for each common type, so that the choice is made once a row.
        macro_rules! by_type {
            ($($scalar:path),*) => {
                match self.scalar {
                    $($scalar => by_type!(@loop $scalar),)*
                    other => by_type!(@loop other),
                }
            };
            (@loop $scalar:expr) => {
                for i in 0..count {
                    let bytes = &self.bytes[start.wrapping_add_signed(i as isize * step)..];
                    visit(i, $scalar.read(bytes, self.endian) * self.slope + self.intercept);
                }
            };
        }
        by_type!(Scalar::U8, Scalar::I16, Scalar::U16, Scalar::F32);
    }

    /// Folds the finite values of each slice, in parallel.
    fn fold<T: Send>(
        &self,
        empty: impl Fn() -> T + Sync + Send,
        add: impl Fn(&mut T, f64) + Sync + Send,
    ) -> impl ParallelIterator<Item = T> {
        (0..self.size[2]).into_par_iter().with_min_len(8).fold(empty, move |mut sum, z| {
            for y in 0..self.size[1] {
                let start = y * self.steps[1] + z * self.steps[2];
                self.row(start, self.steps[0] as isize, self.size[0], |_, value| {
                    if value.is_finite() {
                        add(&mut sum, value);
                    }
                });
            }
            sum
        })
    }
}

/// A grid of scalar values, and how it lies in space.
pub struct Volume {
    grid: Grid,
    /// The step in space from one voxel to the next, for each of the file's axes.
    axes: DMat3,
    range: [f64; 2],
}

/// A volume's values as 16-bit levels, with its axes ordered and turned to run nearest to +X, +Y
/// and +Z. However a file orders its axes, this comes out the same.
pub(crate) struct Upright {
    pub size: [usize; 3],
    pub axes: DMat3,
    pub levels: Vec<u16>,
}

impl Volume {
    /// `axes` are in the file's space, and `None` where it has fewer than three.
    pub(crate) fn new(
        grid: Grid,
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
    fn nearest_axes(&self) -> [(usize, bool); 3] {
        let along = |stored: usize, axis: usize| self.axes.col(stored).normalize()[axis];
        let score =
            |order: &[usize; 3]| (0..3).map(|axis| along(order[axis], axis).abs()).sum::<f64>();
        let orders = [[2, 1, 0], [2, 0, 1], [1, 2, 0], [1, 0, 2], [0, 2, 1], [0, 1, 2]];
        let best =
            orders.into_iter().max_by(|a, b| score(a).total_cmp(&score(b))).unwrap_or([0, 1, 2]);
        [0, 1, 2].map(|axis| (best[axis], along(best[axis], axis) < 0.0))
    }

    pub(crate) fn upright(&self, levels: Levels) -> Result<Upright> {
        let (grid, nearest) = (&self.grid, self.nearest_axes());
        let size = nearest.map(|(stored, _)| grid.size[stored]);
        let sign = |backwards: bool| if backwards { -1 } else { 1 };
        let steps =
            nearest.map(|(stored, backwards)| grid.steps[stored] as isize * sign(backwards));
        let first: isize =
            (0..3).map(|axis| (-steps[axis]).max(0) * (size[axis] as isize - 1)).sum();
        let [x, y, z] =
            nearest.map(|(stored, back)| self.axes.col(stored) * sign(back) as f64 + 0.0);

        let mut values = crate::limits::zeroed::<u16>(size.iter().product())?;
        values.par_chunks_mut(size[0] * size[1]).enumerate().for_each(|(z, slice)| {
            for (y, row) in slice.chunks_mut(size[0]).enumerate() {
                let start = first + y as isize * steps[1] + z as isize * steps[2];
                grid.row(start as usize, steps[0], size[0], |x, value| row[x] = levels.of(value));
            }
        });
        Ok(Upright { size, axes: DMat3::from_cols(x, y, z), levels: values })
    }
}
