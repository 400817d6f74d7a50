//! Where eight primitives enter and leave rows of pixels.
//!
//! Each edge is solved for x, so a row costs the same however long or thin its span is.
//! Invariant: a span holds exactly the pixels at which no edge function is negative.

use super::setup::Edges;
use crate::simd::kernel;
use crate::tiling::TILE;
use fearless_simd::prelude::*;
use fearless_simd::{f32x8, i32x8, u8x32, u32x8};

/// An edge function, `value + x * per_x + y * per_y`, ready to be solved for x.
#[derive(Clone, Copy)]
struct SolvedEdge<S: Simd> {
    per_x: i32x8<S>,
    per_y: i32x8<S>,
    /// The function crosses -1/2, where no pixel lies, at `x = (value + 1/2) * slope`.
    slope: f32x8<S>,
}

#[derive(Clone, Copy)]
pub(super) struct SpanFinder<S: Simd> {
    edges: [SolvedEdge<S>; 3],
    /// The first pixel that may be drawn in x, and the one after the last.
    limits: [i32x8<S>; 2],
}

/// Four rows of each primitive, a byte for each: the first pixel inside, and the one after the last.
pub(super) type Spans<S> = [u8x32<S>; 2];

impl<S: Simd> SpanFinder<S> {
    #[inline(always)]
    pub fn new(simd: S, Edges { edges, pixels, .. }: &Edges) -> Self {
        let load = always!(|lanes: [i32; 8]| i32x8::load_array(simd, lanes));
        let solved = always!(|index: usize| {
            let (per_x, per_y) = (load(edges[index].per_x), load(edges[index].per_y));
            // A level edge passes for a left one that lies far to one side or the other.
            let run = per_x.simd_eq(0).select(f32x8::splat(simd, 1.0 / 1024.0), per_x.to_float());
            SolvedEdge { per_x, per_y, slope: f32x8::splat(simd, -1.0) / run }
        });
        let first = load(pixels[0]).min(TILE as i32);
        Self {
            edges: [solved(0), solved(1), solved(2)],
            limits: [first, first.max(load(pixels[2]) + 1)],
        }
    }

    /// The three functions, `rows` further down.
    #[inline(always)]
    pub fn lowered(&self, [a, b, c]: [i32x8<S>; 3], rows: i32x8<S>) -> [i32x8<S>; 3] {
        let [first, second, third] = &self.edges;
        [a + first.per_y * rows, b + second.per_y * rows, c + third.per_y * rows]
    }

    /// Of the row where the functions have these values at x = 0, and the three below it.
    ///
    /// Floats put a crossing within 2^-16 of its place. An edge shorter than `SMALL` never crosses
    /// nearer than 2^-15 to a pixel; where a longer one does, integers decide. The two
    /// constants are [`Edges::are_short`] and [`Edges::are_strips`], or false.
    #[inline(always)]
    pub fn four_rows<const SHORT: bool, const STRIPS: bool>(
        &self,
        simd: S,
        values: [i32x8<S>; 3],
    ) -> Spans<S> {
        // Added to a crossing, it leaves 14 bits of fraction. Their upper 12 are zero near a pixel.
        const LIFT: f32 = 512.0 + 2.0 / 16384.0;
        let mut least = u32x8::splat(simd, u32::MAX);
        let spans = self.packed(
            simd,
            values,
            always!(|values: [i32x8<S>; 3]| {
                let [start, end] = self.row_in_floats::<STRIPS>(simd, values);
                least = least
                    .min((start + LIFT).to_bits() & 0x3FFC)
                    .min((end + LIFT).to_bits() & 0x3FFC);
                [start.to_int(), end.to_int()]
            }),
        );
        if SHORT || least.simd_eq(0).all_false() {
            return spans;
        }
        kernel!(spans_in_integers, simd, self.four_exact_rows(simd, values))
    }

    #[inline(always)]
    fn four_exact_rows(&self, simd: S, values: [i32x8<S>; 3]) -> Spans<S> {
        self.packed(simd, values, always!(|values: [i32x8<S>; 3]| self.exact_row(simd, values)))
    }

    #[inline(always)]
    fn packed(
        &self,
        simd: S,
        mut values: [i32x8<S>; 3],
        mut row: impl FnMut([i32x8<S>; 3]) -> [i32x8<S>; 2],
    ) -> Spans<S> {
        let mut packed = [i32x8::splat(simd, 0); 2];
        for byte in 0..4 {
            let [start, end] = row(values);
            packed = [packed[0] | start << (8 * byte), packed[1] | end << (8 * byte)];
            values = self.lowered(values, i32x8::splat(simd, 1));
        }
        [packed[0].bitcast(), packed[1].bitcast()]
    }

    /// Floats find the pixel nearest to each edge, and integers its side.
    #[inline(always)]
    fn exact_row(&self, simd: S, values: [i32x8<S>; 3]) -> [i32x8<S>; 2] {
        let [mut start, mut end] = self.limits;
        for (edge, value) in self.edges.iter().zip(values) {
            let half_past = edge.slope.mul_add_precise(0.5, f32x8::splat(simd, 0.5));
            let crossing = value.to_float::<f32x8<S>>().mul_add_precise(edge.slope, half_past);
            let nearest: i32x8<S> = crossing.max(0.0).min(TILE as f32).to_int();
            let is_right = edge.per_x >> 31;
            let boundary = nearest - (((value + nearest * edge.per_x) ^ is_right) >> 31);
            start = start.max(boundary & !is_right);
            end = end.min(boundary | !is_right & 127);
        }
        [start, end.max(start)]
    }

    /// The whole part of each result is the pixel.
    #[inline(always)]
    fn row_in_floats<const STRIPS: bool>(&self, simd: S, values: [i32x8<S>; 3]) -> [f32x8<S>; 2] {
        let all = always!(|value: f32| f32x8::splat(simd, value));
        let limits: [f32x8<S>; 2] = [
            self.limits[0].to_float::<f32x8<S>>() + 0.5,
            self.limits[1].to_float::<f32x8<S>>() + 0.5,
        ];
        let [mut start, mut end] = limits;
        for (index, (edge, value)) in self.edges.iter().zip(values).enumerate() {
            let (value, is_right) = (value.to_float::<f32x8<S>>(), edge.per_x.simd_lt(0));
            // One more than the crossing, so that dropping the fraction rounds it up.
            let one_past = edge.slope.mul_add_precise(0.5, all(1.0));
            let left = [is_right.select(all(0.0), edge.slope), is_right.select(all(0.0), one_past)];
            let right =
                [is_right.select(edge.slope, all(0.0)), is_right.select(one_past, limits[1])];
            if !STRIPS || index == 0 {
                start = start.max(value.mul_add_precise(left[0], left[1]));
            }
            if !STRIPS || index == 2 {
                end = end.min(value.mul_add_precise(right[0], right[1]));
            }
        }
        let start = start.min(limits[1]);
        [start, end.max(start)]
    }
}
