//! Which tiles of its box a large primitive comes near. A long, slanted one misses most of them.
//!
//! Invariant: it may name a tile too many, never one too few, so its rounding changes no pixel.

use crate::tiling::TILE;
use crate::viewport::SUBPIXELS;

const TILE_STEPS: f64 = (TILE as i32 * SUBPIXELS) as f64;

/// The sides of a triangle, or of a line whose last two points are one.
pub(super) struct Outline {
    /// Each as its upper end, the y of its lower, and its change in x for each step in y.
    sides: [([f64; 2], f64, f64); 3],
    margin: f64,
}

// Nothing here is NaN, which the library's two would take pains over.
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

impl Outline {
    /// In 256ths of a pixel. What lies within `margin` of it in x and in y counts as near.
    pub fn new(points: [[i32; 2]; 3], margin: i32) -> Self {
        let side = |index: usize| {
            let (a, b) = (points[index], points[(index + 1) % 3]);
            let [upper, lower] =
                (if a[1] < b[1] { [a, b] } else { [b, a] }).map(|point| point.map(f64::from));
            // A level side gives only its second end. Its first ends the side before it.
            (upper, lower[1], (lower[0] - upper[0]) / (lower[1] - upper[1]).max(1.0))
        };
        Self { sides: [0, 1, 2].map(side), margin: f64::from(margin + 1) }
    }

    /// The first and last in a row of tiles, which may lie outside the target.
    #[inline(always)]
    pub fn tiles_in_row(&self, row: i32) -> [i32; 2] {
        let top = f64::from(row) * TILE_STEPS - self.margin;
        let bottom = top + TILE_STEPS + 2.0 * self.margin;
        let (mut left, mut right) = (f64::MAX, f64::MIN);
        for &([x, upper], lower, slope) in &self.sides {
            if upper <= bottom && lower >= top {
                let [first, last] =
                    [greater(top, upper), lesser(bottom, lower)].map(|y| x + (y - upper) * slope);
                (left, right) =
                    (lesser(left, lesser(first, last)), greater(right, greater(first, last)));
            }
        }
        // Casts round towards zero, which differs from rounding down only left of the target.
        [left - self.margin, right + self.margin].map(|x| (x / TILE_STEPS) as i32)
    }
}
