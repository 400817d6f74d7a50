//! Splits polygons, concave ones too, into triangles.

use earcut::Earcut;
use glam::DVec3;

use crate::{
    budget::{self, Loan},
    error::Result,
    limits,
};

/// A corner in the lists that ears are cut from, and its triangle.
const CORNER_BYTES: usize = 256;

#[derive(Default)]
pub(super) struct Triangulator {
    ears: Earcut<f64>,
    triangles: Vec<u32>,
    room: Loan,
}

impl Triangulator {
    /// Returns `count - 2` triangles, as numbers of the polygon's corners, wound as it is.
    pub fn split(&mut self, count: usize, corner: impl Fn(usize) -> DVec3) -> Result<&[u32]> {
        limits::POLYGON_CORNERS.check(count as u64)?;
        self.room.cover(count * CORNER_BYTES)?;
        self.triangles.clear();
        if count > 3 {
            let at = |i: usize| corner(i % count) - corner(0);
            let normal: DVec3 = (1..count).map(|i| at(i).cross(at(i + 1))).sum();
            let turn = |a, b, c| (at(b) - at(a)).cross(at(c) - at(b)).dot(normal);
            if let Some(unit) = normal.try_normalize()
                && (0..count).any(|i| turn(i, i + 1, i + 2) < 0.0)
            {
                budget::check()?;
                let (u, v) = unit.any_orthonormal_pair();
                let flat = (0..count).map(|i| [at(i).dot(u), at(i).dot(v)]);
                self.ears.earcut(flat, &[], &mut self.triangles);
                for triangle in self.triangles.as_chunks_mut::<3>().0 {
                    let [a, b, c] = triangle.map(|corner| corner as usize);
                    if turn(a, b, c) < 0.0 {
                        triangle.swap(1, 2);
                    }
                }
                // Corners in a straight line need no triangle, but other readers count one.
                self.triangles.resize(self.triangles.len().max(3 * (count - 2)), 0);
                return Ok(&self.triangles);
            }
        }
        self.triangles.extend((2..count as u32).flat_map(|i| [0, i - 1, i]));
        Ok(&self.triangles)
    }
}
