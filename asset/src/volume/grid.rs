//! A volume's values, left as its file stores them.

use bytes::Bytes;
use rayon::prelude::*;

use crate::{
    budget,
    scalar::{Endian, NumberType},
};

/// Values as the file stores them. `bytes` holds every one that `size` and `steps` reach.
pub(crate) struct VoxelGrid {
    pub size: [usize; 3],
    /// In bytes.
    pub steps: [usize; 3],
    pub bytes: Bytes,
    pub scalar: NumberType,
    pub endian: Endian,
    pub slope: f64,
    pub intercept: f64,
}

impl VoxelGrid {
    /// Calls `visit` with `count` scaled values, `step` bytes apart.
    #[inline]
    pub fn row(&self, start: usize, step: isize, count: usize, mut visit: impl FnMut(usize, f64)) {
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
        by_type!(NumberType::U8, NumberType::I16, NumberType::U16, NumberType::F32);
    }

    /// Folds the finite values of each slice, in parallel.
    pub fn fold<T: Send>(
        &self,
        empty: impl Fn() -> T + Sync + Send,
        add: impl Fn(&mut T, f64) + Sync + Send,
    ) -> impl ParallelIterator<Item = T> {
        let is_stopped = budget::is_stopped();
        (0..self.size[2]).into_par_iter().with_min_len(8).fold(empty, move |mut sum, z| {
            for y in (0..self.size[1]).take_while(|_| !is_stopped()) {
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
