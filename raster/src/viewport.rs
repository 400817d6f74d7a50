//! From clip space to the screen, and the planes that keep the result in range.

use crate::Viewport;
use bytemuck::{Pod, Zeroable};

/// Positions snap to this many steps a pixel.
pub(crate) const SUBPIXELS: i32 = 256;
/// The guard band, in pixels, around the largest target. Differences of positions inside it fit 23
/// bits, so that edge functions fit 32 bits within a tile.
pub(crate) const GUARD: [f32; 2] = [-7680.0, 24064.0];
/// The planes of [`Projection::planes`].
pub(crate) const FIXED_PLANES: usize = 7;
/// Stands for the plane `w > 0`.
pub(crate) const LEAST_W: f32 = 1e-20;
/// Keeps depths, which may be unclipped, and their slopes finite.
pub(crate) const DEEPEST: f32 = 1e12;

/// A viewport as the vertex routine reads it.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Projection {
    pub scale: [f32; 3],
    pub offset: [f32; 3],
    /// The lowest and highest `x / w`, then `y / w`, in the guard band.
    pub guard: [f32; 4],
}

impl Projection {
    pub fn new(view: &Viewport, half_pixel_offset: bool) -> Self {
        let shift = if half_pixel_offset { 0.5 } else { 0.0 };
        let scale = [view.width / 2.0, -view.height / 2.0, view.max_depth - view.min_depth];
        let offset = [view.left + scale[0] + shift, view.top - scale[1] + shift, view.min_depth];
        let unproject = |axis: usize, edge: usize| (GUARD[edge] - offset[axis]) / scale[axis];
        Self {
            scale,
            offset,
            guard: [unproject(0, 0), unproject(0, 1), unproject(1, 1), unproject(1, 0)],
        }
    }

    /// How far a position lies inside each fixed plane, in the order of the clip codes.
    pub fn planes(&self, [x, y, z, w]: [f64; 4]) -> [f64; FIXED_PLANES] {
        let guard = self.guard.map(|edge| f64::from(edge) * w);
        [w - f64::from(LEAST_W), z, w - z, x - guard[0], guard[1] - x, y - guard[2], guard[3] - y]
    }

    /// The header of a vertex's record.
    pub fn apply(&self, position: [f64; 4]) -> [u32; 4] {
        let w = position[3].max(LEAST_W.into());
        let project = |axis: usize| {
            ((position[axis] / w) as f32).mul_add(self.scale[axis], self.offset[axis])
        };
        let snap = |axis| {
            (project(axis).clamp(GUARD[0], GUARD[1]) * SUBPIXELS as f32).round_ties_even() as i32
                as u32
        };
        let depth = if project(2).is_nan() { 0.0 } else { project(2).clamp(-DEEPEST, DEEPEST) };
        [snap(0), snap(1), depth.to_bits(), ((1.0 / w) as f32).to_bits()]
    }
}
