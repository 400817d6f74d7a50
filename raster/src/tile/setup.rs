//! Sets up eight primitives for one tile: edge functions in integers, and planes in floats.

use super::line::LineBand;
use crate::bias::Bias;
use crate::geometry::Primitive;
use crate::pass::RunningPass;
use crate::pipeline::Pipeline;
use crate::simd::{gather, known};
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

impl TileWindow {
    pub fn new(pass: &RunningPass, pipeline: &Pipeline, origin @ [x, y]: [i32; 2]) -> Self {
        let (bounds, last) = (pipeline.bounds, TILE as i32 - 1);
        let pixels = [
            (bounds.left - x).max(0),
            (bounds.top - y).max(0),
            (bounds.right - x - 1).min(last),
            (bounds.bottom - y - 1).min(last),
        ];
        let bias = pipeline.bias.filter(|_| pipeline.fills_triangles());
        Self { origin, pixels, reach: pass.reach, bias }
    }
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

impl Edge {
    #[inline(always)]
    fn terms(&mut self) -> [&mut [i32; 8]; 4] {
        [&mut self.at_origin, &mut self.remainder, &mut self.per_x, &mut self.per_y]
    }
}

#[derive(Default)]
pub(super) struct Edges {
    pub edges: [Edge; 3],
    /// The first and last pixel of the tile to visit, in x and y.
    pub pixels: [[i32; 8]; 4],
    /// Whether all are of triangles smaller than `SMALL`.
    pub are_short: bool,
    /// Whether each has only a left edge, the first, and a right one, the last, near the tile.
    pub are_strips: bool,
}

impl Edges {
    /// Puts each primitive's left edges first, then those that are zero, and then its right ones.
    #[inline(always)]
    fn sort_by_side<S: Simd>(&mut self, simd: S) {
        let load = always!(|lanes: [i32; 8]| i32x8::load_array(simd, lanes));
        // A level edge counts as a left one.
        let side =
            always!(|edge: &Edge| (load(edge.per_x) | load(edge.per_y)).simd_ne(0).to_vector()
                & (load(edge.per_x) >> 31 ^ -1 | 1));
        for pair in [[0, 1], [1, 2], [0, 1]] {
            let Ok([first, second]) = self.edges.get_disjoint_mut(pair) else { continue };
            let swaps = side(first).simd_gt(side(second));
            for (a, b) in first.terms().into_iter().zip(second.terms()) {
                (*a, *b) = (
                    swaps.select(load(*b), load(*a)).to_array(),
                    swaps.select(load(*a), load(*b)).to_array(),
                );
            }
        }
        self.are_strips = side(&self.edges[1]).simd_eq(0).all_true();
    }

    /// Whether some primitive may cover enough blocks to fill a batch of their own.
    #[inline(always)]
    pub fn has_wide_box<S: Simd>(&self, simd: S) -> bool {
        const WIDE: i32 = 24;
        let extent = always!(|axis: usize| i32x8::load_array(simd, self.pixels[axis + 2])
            - i32x8::load_array(simd, self.pixels[axis]));
        extent(0).min(extent(1)).simd_ge(WIDE).any_true()
    }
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
            always!(|lane: usize| known(records, primitives[lane].vertices[corner] as usize)),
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
    let anchor =
        [anchor_x.to_float::<f32x8<S>>().to_array(), anchor_y.to_float::<f32x8<S>>().to_array()];
    let is_large = ((high_x - low_x) | (high_y - low_y)).simd_ge(SMALL);
    (slopes.anchor, edges.pixels) = (anchor, pixels);
    edges.are_short = !primitives[0].is_line && is_large.all_false();
    edges.are_strips = false;
    if primitives[0].is_line {
        for lane in 0..count {
            let ends = [[x0[lane], y0[lane]], [x1[lane], y1[lane]]].map(|end| end.map(i64::from));
            let line =
                LineBand::new(ends, slopes.anchor.map(|axis| axis[lane] as i64), window.pixels);
            for (edge, terms) in edges.edges.iter_mut().zip(line.edges) {
                [edge.at_origin[lane], edge.remainder[lane], edge.per_x[lane], edge.per_y[lane]] =
                    terms;
            }
            edges.pixels.iter_mut().zip(line.pixels).for_each(|(all, pixel)| all[lane] = pixel);
            for (term, along) in line.along.into_iter().enumerate() {
                (slopes.weights[0][term][lane], slopes.weights[1][term][lane]) = (along, 0.0);
            }
        }
    } else {
        let side = always!(|from: [i32x8<S>; 2], to: [i32x8<S>; 2]| Side {
            from,
            per: [from[1] - to[1], to[0] - from[0]]
        });
        let sides = [side([x1, y1], [x2, y2]), side([x2, y2], [x0, y0]), side([x0, y0], [x1, y1])];
        edges.edges = [sides[0].edge(), sides[1].edge(), sides[2].edge()];
        let anchor = [anchor_x << 8, anchor_y << 8];
        let inverse = f32x8::splat(simd, 1.0) / sides[1].at([x1, y1]).to_float::<f32x8<S>>();
        slopes.weights = [sides[1].weight(anchor, inverse), sides[2].weight(anchor, inverse)];
        if !edges.are_short {
            let area = sides[1].wide_at([x1, y1]);
            for (side, edge) in sides.iter().zip(&mut edges.edges) {
                side.clip_to_tile(simd, edge, &mut edges.pixels);
            }
            edges.sort_by_side(simd);
            for (side, weight) in sides[1..].iter().zip(&mut slopes.weights) {
                for (term, wide) in weight.iter_mut().zip(side.wide_weight(anchor, area)) {
                    let (wide, narrow) =
                        (f32x8::load_array(simd, wide), f32x8::load_array(simd, *term));
                    *term = is_large.select(wide, narrow).to_array();
                }
            }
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

/// One side of eight triangles. Its function is `per · (point - from)`.
#[derive(Clone, Copy)]
struct Side<S: Simd> {
    from: [i32x8<S>; 2],
    per: [i32x8<S>; 2],
}

impl<S: Simd> Side<S> {
    /// It wraps round unless the triangle is small.
    #[inline(always)]
    fn at(&self, [x, y]: [i32x8<S>; 2]) -> i32x8<S> {
        self.per[0] * (x - self.from[0]) + self.per[1] * (y - self.from[1])
    }

    /// Exact for any triangle: the products have at most 47 bits.
    #[inline(always)]
    fn wide_at(&self, [x, y]: [i32x8<S>; 2]) -> [f64; 8] {
        let (per, by) = (
            [self.per[0].to_array(), self.per[1].to_array()],
            [(x - self.from[0]).to_array(), (y - self.from[1]).to_array()],
        );
        let product = always!(
            |axis: usize, lane: usize| f64::from(per[axis][lane]) * f64::from(by[axis][lane])
        );
        // Adding zero turns -0 into +0.
        std::array::from_fn(always!(|lane: usize| product(0, lane) + product(1, lane) + 0.0))
    }

    /// Right wherever its value at the tile's first pixel fits 32 bits.
    #[inline(always)]
    fn edge(&self) -> Edge {
        let ([x, y], [per_x, per_y]) = (self.from, self.per);
        // Only a top or a left edge owns the samples on it. A mask is -1, so the others lose one,
        // and `>= 0` then means `> 0` for them.
        let is_top_left = per_x.simd_gt(0) | (per_x.simd_eq(0) & per_y.simd_gt(0));
        // From the pixel nearest to its start, so that these products cannot overflow.
        let near = [(x + 128) >> 8, (y + 128) >> 8];
        let biased = self.at([near[0] << 8, near[1] << 8]) + !is_top_left.to_vector();
        Edge {
            // Each pixel adds a multiple of 256, so the low bits never decide the sign at a centre.
            at_origin: ((biased >> 8) - per_x * near[0] - per_y * near[1]).to_array(),
            remainder: (biased & 255).to_array(),
            per_x: per_x.to_array(),
            per_y: per_y.to_array(),
        }
    }

    /// Only an edge that passes near the tile is sure to fit 32 bits, and only it matters. One that
    /// has the whole tile inside becomes zero; with the tile outside, no pixel is left. Rows that
    /// lie wholly outside are dropped.
    #[inline(always)]
    fn clip_to_tile(&self, simd: S, edge: &mut Edge, [_, top, last_x, bottom]: &mut [[i32; 8]; 4]) {
        let float = always!(|lanes: i32x8<S>| lanes.to_float::<f32x8<S>>());
        let to_middle =
            always!(|axis: usize| float(self.from[axis] - 128 * TILE as i32) * (-1.0 / 256.0));
        let middle = float(self.per[0]) * to_middle(0) + float(self.per[1]) * to_middle(1);
        // The pixel to spare is far more than the samples' reach and the rounding here.
        let reach = float(self.per[0].abs() + self.per[1].abs()) * (TILE / 2 + 1) as f32 + 2.0;
        let best = middle + float(self.per[0].abs()) * (TILE / 2 + 1) as f32 + 2.0;
        let (is_level, per_y) = (self.per[1].simd_eq(0), float(self.per[1]));
        let crossing = (best / is_level.select(f32x8::splat(simd, 1.0), per_y))
            .max(-(TILE as f32))
            .min(TILE as f32);
        // Dropping the fraction, and the samples' reach, move it by less than two rows.
        let row = TILE as i32 / 2 - crossing.to_int::<i32x8<S>>();
        let (old_top, old_bottom) =
            (i32x8::load_array(simd, *top), i32x8::load_array(simd, *bottom));
        *top = self.per[1].simd_gt(0).select(old_top.max(row - 2), old_top).to_array();
        *bottom = self.per[1].simd_lt(0).select(old_bottom.min(row + 2), old_bottom).to_array();
        let (is_near, zero) = (middle.abs().simd_le(reach), i32x8::splat(simd, 0));
        for term in edge.terms() {
            *term = is_near.select(i32x8::load_array(simd, *term), zero).to_array();
        }
        *last_x =
            (i32x8::load_array(simd, *last_x) | middle.simd_lt(-reach).to_vector()).to_array();
    }

    /// The weight of the vertex that faces it, in a small triangle.
    #[inline(always)]
    fn weight(&self, anchor: [i32x8<S>; 2], inverse_area: f32x8<S>) -> Slope {
        let scaled =
            always!(|term: i32x8<S>| (term.to_float::<f32x8<S>>() * inverse_area).to_array());
        [scaled(self.at(anchor)), scaled(self.per[0] << 8), scaled(self.per[1] << 8)]
    }

    /// The same in a large one.
    #[inline(always)]
    fn wide_weight(&self, anchor: [i32x8<S>; 2], area: [f64; 8]) -> Slope {
        let divided = always!(|term: [f64; 8]| std::array::from_fn(always!(|lane: usize| (term
            [lane]
            / area[lane])
            as f32)));
        let per_pixel = always!(|per: [i32; 8]| std::array::from_fn(always!(
            |lane: usize| 256.0 * f64::from(per[lane])
        )));
        [
            divided(self.wide_at(anchor)),
            divided(per_pixel(self.per[0].to_array())),
            divided(per_pixel(self.per[1].to_array())),
        ]
    }
}
