//! Sets up an aliased line for one tile, in 64 bits.

use crate::tiling::TILE;

/// The diamond rule: a band one pixel thick, over the pixels whose diamonds the line leaves.
pub(super) struct LineBand {
    /// The terms of each edge, in the order of `setup::Edge`'s fields. The third holds everything.
    pub edges: [[i32; 4]; 3],
    /// The first and last pixel of the tile to visit, in x and y.
    pub pixels: [i32; 4],
    /// The weight of its second end at the anchor, and its change for each pixel in x and y.
    pub along: [f32; 3],
}

/// An edge from its exact value at the tile's first pixel; none if the whole tile is outside.
fn edge(value: i64, [per_x, per_y]: [i64; 2]) -> Option<[i32; 4]> {
    let (steps, span, margin) = (value >> 8, TILE as i64, per_x.abs() + per_y.abs());
    if steps + (per_x.max(0) + per_y.max(0)) * span + margin < 0 {
        return None;
    }
    // Only an edge that crosses the tile is sure to fit 32 bits, and only it matters.
    let holds_tile = steps + (per_x.min(0) + per_y.min(0)) * span - margin >= 0;
    let terms = if holds_tile { [0; 4] } else { [steps, value & 255, per_x, per_y] };
    debug_assert!(terms.iter().all(|&term| i32::try_from(term).is_ok()));
    Some(terms.map(|term| term as i32))
}

impl LineBand {
    #[inline(never)]
    pub fn new([from, to]: [[i64; 2]; 2], anchor: [i64; 2], allowed: [i32; 4]) -> Self {
        let step = [to[0] - from[0], to[1] - from[1]];
        let major = usize::from(step[1].abs() > step[0].abs());
        let (minor, direction) = (1 - major, step[major].signum());
        // The first pixel along the major axis whose diamond is not yet behind a point.
        let next_pixel = |point: [i64; 2]| {
            let pixel = point.map(|position| (position + 127) >> 8);
            let [x, y] = [0, 1].map(|axis| point[axis] - 256 * pixel[axis]);
            let distance = x.abs() + y.abs();
            let is_inside = distance < 128 || distance == 128 && (y > 0 || major == 1 && x == 128);
            pixel[major] + if !is_inside && [x, y][major] * direction > 0 { direction } else { 0 }
        };
        let (start, end) = (next_pixel(from), next_pixel(to));
        let (first, last) = if direction > 0 { (start, end - 1) } else { (end + 1, start) };
        let mut pixels = [0; 4];
        pixels[major] = (first as i32).max(allowed[major]);
        pixels[major + 2] = (last as i32).min(allowed[major + 2]);
        pixels[minor] = (((from[minor].min(to[minor]) >> 8) - 1) as i32).max(allowed[minor]);
        pixels[minor + 2] =
            (((from[minor].max(to[minor]) >> 8) + 2) as i32).min(allowed[minor + 2]);

        // How far the line lies beyond a pixel's centre on the minor axis, times its length.
        let (length, mut rate) = (step[major].abs(), [0; 2]);
        (rate[major], rate[minor]) = (step[minor] * direction, -length);
        let beyond = -rate[0] * from[0] - rate[1] * from[1];
        let sides = [
            edge(beyond + 128 * length - 1, rate),
            edge(128 * length - beyond, rate.map(|rate| -rate)),
        ];
        if sides.contains(&None) {
            pixels[2] = -1;
        }
        let mut along = [256 * anchor[major] - from[major], 0, 0];
        along[1 + major] = 256;
        Self {
            edges: [sides[0], sides[1], None].map(Option::unwrap_or_default),
            pixels,
            along: along.map(|term| (term as f64 / step[major] as f64) as f32),
        }
    }
}
