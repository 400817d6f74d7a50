//! A volume's values in the form of a texture.

use glam::DMat3;
use rayon::prelude::*;

use super::{Levels, Volume};
use crate::{budget, error::Result};

/// A volume's values as 16-bit levels, with its axes ordered and turned to run nearest to +X, +Y
/// and +Z. However a file orders its axes, this comes out the same.
#[non_exhaustive]
pub struct Upright {
    /// The number of voxels along each axis.
    pub size: [usize; 3],
    /// The step in space from one voxel to the next, along each axis.
    pub axes: DMat3,
    /// X runs fastest.
    pub levels: Vec<u16>,
}

impl Upright {
    /// Fails only where the system refuses the memory.
    pub fn of(volume: &Volume, levels: Levels) -> Result<Self> {
        let (grid, nearest) = (&volume.grid, volume.nearest_axes());
        let size = nearest.map(|(stored, _)| grid.size[stored]);
        let sign = |backwards: bool| if backwards { -1 } else { 1 };
        let steps =
            nearest.map(|(stored, backwards)| grid.steps[stored] as isize * sign(backwards));
        let first: isize =
            (0..3).map(|axis| (-steps[axis]).max(0) * (size[axis] as isize - 1)).sum();
        let [x, y, z] =
            nearest.map(|(stored, back)| volume.axes.col(stored) * sign(back) as f64 + 0.0);

        let mut values = budget::zeroed::<u16>(size.iter().product())?;
        values.par_chunks_mut(size[0] * size[1]).enumerate().for_each(|(z, slice)| {
            for (y, row) in slice.chunks_mut(size[0]).enumerate() {
                let start = first + y as isize * steps[1] + z as isize * steps[2];
                grid.row(start as usize, steps[0], size[0], |x, value| row[x] = levels.of(value));
            }
        });
        Ok(Self { size, axes: DMat3::from_cols(x, y, z), levels: values })
    }
}
