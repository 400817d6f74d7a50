//! Sets up eight primitives for one tile: edge functions in integers, and planes in floats.

use crate::bias::Bias;
use crate::geometry::Primitive;
use crate::simd::{gather, set_bits};
use crate::tiling::{SMALL, TILE};
use fearless_simd::prelude::*;
use fearless_simd::{f32x8, i32x8};

/// A tile, as one pipeline's primitives are set up for it.
pub(super) struct TileWindow {
    /// The tile's first pixel.
    pub origin: [i32; 2],
    /// The first and last pixel of the tile that may be drawn, in x and y.
    pub pixels: [i32; 4],
    /// How far samples lie from a pixel's centre, in 256ths of a pixel.
    pub reach: i32,
    pub bias: Option<Bias>,
}

/// The sample at a pixel's centre is inside an edge if `at_origin + x * per_x + y * per_y >= 0`,
/// for a pixel of the tile. The exact value is 256 times that, plus `remainder`.
#[derive(Clone, Copy, Default)]
pub(super) struct Edge {
    pub at_origin: [i32; 8],
    pub remainder: [i32; 8],
    pub per_x: [i32; 8],
    pub per_y: [i32; 8],
}

#[derive(Default)]
pub(super) struct Edges {
    pub edges: [Edge; 3],
    /// The first and last pixel of the tile to visit, in x and y.
    pub pixels: [[i32; 8]; 4],
}

/// A value at the anchor's centre, and its change for each pixel in x and y.
pub(super) type Slope = [[f32; 8]; 3];

/// What stays of a primitive until it is shaded.
#[derive(Debug, Default)]
pub(super) struct Slopes {
    /// A pixel of the tile near the primitive, so that the planes keep their precision.
    pub anchor: [[f32; 8]; 2],
    pub depth: Slope,
    /// The weights of the second and third vertex, linear on the screen.
    pub weights: [Slope; 2],
}

#[inline(always)]
pub(super) fn set_up<S: Simd>(
    simd: S,
    window: &TileWindow,
    records: &[[u32; 4]],
    primitives: [&Primitive; 8],
    count: usize,
    edges: &mut Edges,
    slopes: &mut Slopes,
) {
    // Positions count from the centre of the tile's first pixel.
    let [left, top] = [window.origin[0] * 256 + 128, window.origin[1] * 256 + 128];
    let vertex = always!(|corner: usize| {
        let [x, y, z, _] = gather(
            simd,
            always!(|lane: usize| &records[primitives[lane].vertices[corner] as usize]),
        );
        (x.cast_signed() - left, y.cast_signed() - top, f32x8::from_bits(z))
    });
    let ((x0, y0, z0), (x1, y1, z1), (x2, y2, z2)) = (vertex(0), vertex(1), vertex(2));
    let (low_x, low_y) = (x0.min(x1).min(x2), y0.min(y1).min(y2));
    let (high_x, high_y) = (x0.max(x1).max(x2), y0.max(y1).max(y2));
    let ([first_x, first_y, last_x, last_y], reach) = (window.pixels, window.reach);
    let pixels = [
        ((low_x + (255 - reach)) >> 8).max(first_x).to_array(),
        ((low_y + (255 - reach)) >> 8).max(first_y).to_array(),
        ((high_x + reach) >> 8).min(last_x).to_array(),
        ((high_y + reach) >> 8).min(last_y).to_array(),
    ];
    let (anchor_x, anchor_y) =
        ((low_x >> 8).max(0).min(TILE as i32), (low_y >> 8).max(0).min(TILE as i32));
    let edge = always!(|from_x: i32x8<S>, from_y: i32x8<S>, to_x: i32x8<S>, to_y: i32x8<S>| {
        let (per_x, per_y) = (from_y - to_y, to_x - from_x);
        let value = per_x * ((anchor_x << 8) - from_x) + per_y * ((anchor_y << 8) - from_y);
        // Only a top or a left edge owns the samples on it. A mask is -1, so the others lose one,
        // and `>= 0` then means `> 0` for them.
        let is_top_left = per_x.simd_gt(0) | (per_x.simd_eq(0) & per_y.simd_gt(0));
        let biased = value + !is_top_left.to_vector();
        // Each pixel adds a multiple of 256, so the low bits never decide the sign at a centre.
        let at_origin = (biased >> 8) - per_x * anchor_x - per_y * anchor_y;
        let edge = Edge {
            at_origin: at_origin.to_array(),
            remainder: (biased & 255).to_array(),
            per_x: per_x.to_array(),
            per_y: per_y.to_array(),
        };
        (edge, [value, per_x << 8, per_y << 8])
    });
    let ((facing_0, _), (facing_1, second), (facing_2, third)) =
        (edge(x1, y1, x2, y2), edge(x2, y2, x0, y0), edge(x0, y0, x1, y1));
    let area = ((x1 - x0) * (y2 - y0) - (y1 - y0) * (x2 - x0)).to_float::<f32x8<S>>();
    let inverse = f32x8::splat(simd, 1.0) / area;
    let scaled = always!(|term: i32x8<S>| (term.to_float::<f32x8<S>>() * inverse).to_array());
    let weight = always!(|[value, per_x, per_y]: [i32x8<S>; 3]| [
        scaled(value),
        scaled(per_x),
        scaled(per_y)
    ]);
    *edges = Edges { edges: [facing_0, facing_1, facing_2], pixels };
    let anchor =
        [anchor_x.to_float::<f32x8<S>>().to_array(), anchor_y.to_float::<f32x8<S>>().to_array()];
    (slopes.anchor, slopes.weights) = (anchor, [weight(second), weight(third)]);

    let is_large = ((high_x - low_x) | (high_y - low_y)).simd_ge(SMALL).to_bitmask();
    for lane in
        set_bits((if primitives[0].is_line { u64::MAX } else { is_large }) & ((1 << count) - 1))
    {
        let points = [[x0[lane], y0[lane]], [x1[lane], y1[lane]], [x2[lane], y2[lane]]]
            .map(|point| point.map(i64::from));
        let mut lane = WideLane { edges, slopes, lane };
        if primitives[0].is_line {
            lane.line(points[0], points[1], window.pixels)
        } else {
            lane.large_triangle(points)
        }
    }

    for (term, base) in
        [z0, f32x8::splat(simd, 0.0), f32x8::splat(simd, 0.0)].into_iter().enumerate()
    {
        let (second, third) = (
            f32x8::load_array(simd, slopes.weights[0][term]),
            f32x8::load_array(simd, slopes.weights[1][term]),
        );
        slopes.depth[term] = (second.mul_add_precise(z1 - z0, third * (z2 - z0)) + base).to_array();
    }
    if let Some(bias) = &window.bias {
        let deepest = z0.abs().max(z1.abs()).max(z2.abs());
        for lane in 0..count {
            let [value, per_x, per_y] = &mut slopes.depth;
            value[lane] += bias.of_plane(per_x[lane].abs().max(per_y[lane].abs()), deepest[lane]);
        }
    }
}

/// One primitive of the eight, for set-up in 64 bits.
struct WideLane<'a> {
    edges: &'a mut Edges,
    slopes: &'a mut Slopes,
    lane: usize,
}

impl WideLane<'_> {
    /// Sets an edge from its exact value at the tile's first pixel.
    fn set_edge(&mut self, index: usize, value: i64, [per_x, per_y]: [i64; 2]) {
        let (edge, lane, steps) = (&mut self.edges.edges[index], self.lane, value >> 8);
        let (span, margin) = (TILE as i64, per_x.abs() + per_y.abs());
        if steps + (per_x.max(0) + per_y.max(0)) * span + margin < 0 {
            self.edges.pixels[2][lane] = -1;
        }
        // Only an edge that crosses the tile is sure to fit 32 bits, and only it matters.
        let holds_tile = steps + (per_x.min(0) + per_y.min(0)) * span - margin >= 0;
        let terms = if holds_tile { [0; 4] } else { [steps, value & 255, per_x, per_y] };
        let misses_tile = self.edges.pixels[2][lane] < 0;
        debug_assert!(misses_tile || terms.iter().all(|&term| i32::try_from(term).is_ok()));
        [edge.at_origin[lane], edge.remainder[lane], edge.per_x[lane], edge.per_y[lane]] =
            terms.map(|term| term as i32);
    }

    /// Sets a weight that is `(value + 256 * (x * per_x + y * per_y)) / whole` at a pixel.
    fn set_weight(&mut self, index: usize, value: i64, [per_x, per_y]: [i64; 2], whole: i64) {
        let [x, y] = self.slopes.anchor.map(|axis| axis[self.lane] as i64);
        let terms = [value + 256 * (x * per_x + y * per_y), 256 * per_x, 256 * per_y];
        for (slope, term) in self.slopes.weights[index].iter_mut().zip(terms) {
            slope[self.lane] = (term as f64 / whole as f64) as f32;
        }
    }

    #[inline(never)]
    fn large_triangle(&mut self, points: [[i64; 2]; 3]) {
        let sides = [0, 1, 2].map(|index| {
            let (from, to) = (points[(index + 1) % 3], points[(index + 2) % 3]);
            let [per_x, per_y] = [from[1] - to[1], to[0] - from[0]];
            (-per_x * from[0] - per_y * from[1], [per_x, per_y])
        });
        for (index, (value, [per_x, per_y])) in sides.into_iter().enumerate() {
            let is_top_left = per_x > 0 || per_x == 0 && per_y > 0;
            self.set_edge(index, value - i64::from(!is_top_left), [per_x, per_y]);
        }
        let area = sides.iter().map(|side| side.0).sum();
        (0..2)
            .for_each(|index| self.set_weight(index, sides[index + 1].0, sides[index + 1].1, area));
    }

    /// The diamond rule: a band one pixel thick, over the pixels whose diamonds the line leaves.
    #[inline(never)]
    fn line(&mut self, from: [i64; 2], to: [i64; 2], allowed: [i32; 4]) {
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
        let (pixels, lane) = (&mut self.edges.pixels, self.lane);
        (pixels[major][lane], pixels[major + 2][lane]) =
            ((first as i32).max(allowed[major]), (last as i32).min(allowed[major + 2]));
        pixels[minor][lane] = (((from[minor].min(to[minor]) >> 8) - 1) as i32).max(allowed[minor]);
        pixels[minor + 2][lane] =
            (((from[minor].max(to[minor]) >> 8) + 2) as i32).min(allowed[minor + 2]);

        // How far the line lies beyond a pixel's centre on the minor axis, times its length.
        let (length, mut rate) = (step[major].abs(), [0; 2]);
        (rate[major], rate[minor]) = (step[minor] * direction, -length);
        let beyond = -rate[0] * from[0] - rate[1] * from[1];
        self.set_edge(0, beyond + 128 * length - 1, rate);
        self.set_edge(1, 128 * length - beyond, rate.map(|rate| -rate));
        self.set_edge(2, 0, [0, 0]);
        let mut along = [0; 2];
        along[major] = 1;
        self.set_weight(0, -from[major], along, step[major]);
        self.set_weight(1, 0, [0, 0], 1);
    }
}
