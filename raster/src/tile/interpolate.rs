//! Fills the pixel routine's input rows for the lanes of one primitive.

use super::batch::{BatchPacking, Places};
use super::covered::CoveredBlocks;
use super::depth::DepthTest;
use super::setup::Slopes;
use super::slope::DepthPlane;
use crate::codegen::pixel::{PixelInput, PixelRoutine};
use crate::codegen::vertex::HEADER;
use crate::geometry::Primitive;
use crate::simd::kernel;
use farpixel_lanes::backend::{BATCH, Row};
use farpixel_shader::{Interpolation, Location};
use fearless_simd::prelude::*;
use fearless_simd::{f32x8, u32x8};
use std::ops::Range;

/// A primitive with its chunk's records, and its slopes at its lane of their group.
#[derive(Clone, Copy)]
pub(super) struct NamedPrimitive<'a> {
    pub primitive: &'a Primitive,
    pub records: &'a [[u32; 4]],
    pub slopes: &'a Slopes,
    pub lane: usize,
}

/// What all primitives of a batch share.
pub(super) struct InputFiller<'a> {
    pub pixel: &'a PixelRoutine,
    pub places: &'a Places,
    pub origin: [i32; 2],
    pub test: &'a DepthTest,
    /// The sample being shaded, if each is, and its offset in sixteenths of a pixel.
    pub sample: Option<(usize, [i32; 2])>,
}

/// One primitive's weights over the tile.
struct Weights {
    anchor: [f32; 2],
    terms: [[f32; 3]; 2],
    inverse_w: [f32; 3],
}

/// A vector of floats, of either width.
trait Floats<S: Simd>: SimdFloat<S, Element = f32> {}
impl<S: Simd, V: SimdFloat<S, Element = f32>> Floats<S> for V {}

impl Weights {
    #[inline(always)]
    fn new(slopes: &Slopes, lane: usize, inverse_w: [f32; 3]) -> Self {
        let (Slopes { anchor, weights, .. }, lane) = (slopes, lane % 8);
        let terms = always!(|weight: usize| [
            weights[weight][0][lane],
            weights[weight][1][lane],
            weights[weight][2][lane]
        ]);
        Self { anchor: [anchor[0][lane], anchor[1][lane]], terms: [terms(0), terms(1)], inverse_w }
    }

    #[inline(always)]
    fn on_screen<S: Simd, V: Floats<S>>(&self, simd: S, [x, y]: [V; 2]) -> [V; 2] {
        let all = always!(|value: f32| V::splat(simd, value));
        let (x, y) = (x - all(self.anchor[0]), y - all(self.anchor[1]));
        let plane = always!(|[value, per_x, per_y]: [f32; 3]| x
            .mul_add_precise(all(per_x), y.mul_add_precise(all(per_y), all(value))));
        [plane(self.terms[0]), plane(self.terms[1])]
    }

    #[inline(always)]
    fn w<S: Simd, V: Floats<S>>(&self, simd: S, on_screen: [V; 2]) -> V {
        V::splat(simd, 1.0) / mix(simd, on_screen, self.inverse_w)
    }

    #[inline(always)]
    fn in_perspective<S: Simd, V: Floats<S>>(&self, simd: S, at: [V; 2]) -> [V; 2] {
        let ([first, second, third], weights) = (self.inverse_w, self.on_screen(simd, at));
        if first.to_bits() == second.to_bits() && first.to_bits() == third.to_bits() {
            return weights;
        }
        let w = self.w(simd, weights);
        [weights[0] * V::splat(simd, second) * w, weights[1] * V::splat(simd, third) * w]
    }
}

/// Equal values give exactly that value.
#[inline(always)]
fn mix<S: Simd, V: Floats<S>>(simd: S, [second, third]: [V; 2], [a, b, c]: [f32; 3]) -> V {
    let [a, b, c] = [V::splat(simd, a), V::splat(simd, b), V::splat(simd, c)];
    second.mul_add_precise(b - a, third.mul_add_precise(c - a, a))
}

/// A vector starts inside the batch and may run into the row's spare lanes, so the remainder only
/// spares a bounds check.
#[inline(always)]
fn get<S: Simd, V: Floats<S>>(simd: S, row: &Row, first: usize) -> V {
    debug_assert!(first < BATCH);
    V::from_slice(simd, &bytemuck::cast_slice(&row.0)[first % BATCH..][..V::LEN])
}

#[inline(always)]
fn put<S: Simd, V: Floats<S>>(row: &mut Row, first: usize, lanes: V) {
    debug_assert!(first < BATCH);
    lanes.store_slice(&mut bytemuck::cast_slice_mut(&mut row.0)[first % BATCH..][..V::LEN]);
}

/// Fills one vector of each row, from the same words of three records.
#[inline(always)]
fn mix_rows<S: Simd, V: Floats<S>>(
    simd: S,
    shares: [V; 2],
    [a, b, c]: [&[f32]; 3],
    rows: &mut [Row],
    first: usize,
) {
    let (a, b, c) = (&a[..rows.len()], &b[..rows.len()], &c[..rows.len()]);
    for (index, row) in rows.iter_mut().enumerate() {
        put(row, first, mix(simd, shares, [a[index], b[index], c[index]]));
    }
}

/// The records of a primitive's vertices, each with `count` varyings.
#[inline(always)]
fn records_of(records: &[[u32; 4]], vertices: [u32; 3], count: usize) -> [&[f32]; 3] {
    // The cast shows the compiler that the sum cannot overflow.
    debug_assert!(u16::try_from(count).is_ok());
    let words: &[f32] = bytemuck::cast_slice(records.as_flattened());
    let record = always!(|start: u32| &words
        [4 * start as usize..4 * start as usize + HEADER + usize::from(count as u16)]);
    [record(vertices[0]), record(vertices[1]), record(vertices[2])]
}

/// Some varyings, without those at both ends that have the same bits all over a primitive.
#[inline(always)]
pub(super) fn changing(
    NamedPrimitive { primitive, records, .. }: NamedPrimitive,
    varyings: Range<usize>,
) -> Range<usize> {
    let [a, b, c] = records_of(records, primitive.vertices, varyings.end);
    let is_even = |word: usize| {
        a[word].to_bits() == b[word].to_bits() && a[word].to_bits() == c[word].to_bits()
    };
    // Without perspective the weights are finite. A sum of zeros may have either sign.
    let changes = |&varying: &usize| {
        let word = HEADER + varying;
        !is_even(3) || !is_even(word) || a[word].to_bits() == (-0f32).to_bits()
    };
    let first = varyings.clone().find(changes).unwrap_or(varyings.end);
    first..(first..varyings.end).rfind(changes).map_or(first, |last| last + 1)
}

/// Fills the rows of the usual varyings: in perspective, at `places`, and from number `from`. Like
/// [`InputFiller::fill`], it writes whole vectors, and so past each run of lanes.
#[inline(always)]
pub(super) fn fill_usual<'a, S: Simd>(
    simd: S,
    (packing, covered): (&BatchPacking, &CoveredBlocks),
    primitive: impl Fn(usize) -> NamedPrimitive<'a> + Copy,
    places: &[Row; 2],
    from: usize,
    rows: &mut [Row],
) {
    let at = always!(move |first: usize| (
        first,
        [get::<S, f32x8<S>>(simd, &places[0], first), get(simd, &places[1], first)]
    ));
    // With its count known, a loop over varyings unrolls.
    for (from, rows) in (from..).step_by(8).zip(rows.chunks_mut(8)) {
        macro_rules! by_count {
            ($($count:literal)+) => {
                $(if let Ok(rows) = <&mut [Row; $count]>::try_from(&mut *rows) {
                    if covered.lanes() > 0 {
                        let runs = std::iter::once((covered.primitive, covered.positions(simd)));
                        kernel!(interpolate_covered, simd, fill_rows(simd, runs, primitive, from, rows));
                    } else if packing.is_sparse() {
                        let runs = packing.vectors().map(always!(|(name, first)| (name, [at(first)])));
                        kernel!(interpolate_tiny, simd, fill_rows(simd, runs, primitive, from, rows));
                    } else {
                        let runs = packing.runs().map(always!(|(name, lanes)| (name, vectors_of(lanes).map(at))));
                        kernel!(interpolate_usual, simd, fill_rows(simd, runs, primitive, from, rows));
                    }
                    continue;
                })+
            };
        }
        by_count!(1 2 3 4 5 6 7 8);
    }
}

/// As `step_by(8)`, with less to keep in registers.
#[inline(always)]
fn vectors_of(mut lanes: Range<usize>) -> impl Iterator<Item = usize> {
    std::iter::from_fn(always!(move || {
        lanes.start += 8;
        (lanes.start - 8 < lanes.end).then_some(lanes.start - 8)
    }))
}

/// `runs` gives primitives, each with some vectors: their first lane, and their x and y.
#[inline(always)]
fn fill_rows<'a, S: Simd, V: Floats<S>, const COUNT: usize>(
    simd: S,
    runs: impl Iterator<Item = (usize, impl IntoIterator<Item = (usize, [V; 2])>)>,
    primitive: impl Fn(usize) -> NamedPrimitive<'a>,
    from: usize,
    rows: &mut [Row; COUNT],
) {
    for (name, vectors) in runs {
        let NamedPrimitive { primitive, records, slopes, lane } = primitive(name);
        let [a, b, c] = records_of(records, primitive.vertices, from + COUNT);
        let weights = Weights::new(slopes, lane, [a[3], b[3], c[3]]);
        let own = always!(|record: &'a [f32]| &record[record.len() - COUNT..]);
        for (first, at) in vectors {
            mix_rows(simd, weights.in_perspective(simd, at), [own(a), own(b), own(c)], rows, first);
        }
    }
}

impl InputFiller<'_> {
    #[inline(always)]
    fn position<S: Simd>(&self, simd: S, location: Location, first: usize) -> [f32x8<S>; 2] {
        let rows = self.places.at(location);
        let [x, y]: [f32x8<S>; 2] = [get(simd, &rows[0], first), get(simd, &rows[1], first)];
        match self.sample {
            Some((_, offset)) if location == Location::Sample => {
                [x + offset[0] as f32 / 16.0, y + offset[1] as f32 / 16.0]
            }
            _ => [x, y],
        }
    }

    /// Fills every row but those of the usual varyings and of stored texels.
    #[inline(always)]
    pub fn fill<S: Simd>(
        &self,
        simd: S,
        NamedPrimitive { primitive, records, slopes, lane }: NamedPrimitive,
        lanes: Range<usize>,
        rows: &mut [Row],
    ) {
        let count = self.pixel.varyings.len();
        let [a, b, c] = records_of(records, primitive.vertices, count);
        let weights = Weights::new(slopes, lane, [a[3], b[3], c[3]]);
        for first in lanes.step_by(8) {
            for kind in &self.pixel.other_kinds {
                let (varying, from, rows) =
                    (self.pixel.varyings[kind.start], HEADER + kind.start, &mut rows[kind.clone()]);
                let at = self.position(simd, varying.location, first);
                let shares = match varying.interpolation {
                    Interpolation::Perspective => weights.in_perspective(simd, at),
                    Interpolation::NoPerspective => weights.on_screen(simd, at),
                    Interpolation::Flat => {
                        let [provoking, ..] = records_of(records, [primitive.provoking; 3], count);
                        for (row, &value) in rows.iter_mut().zip(&provoking[from..]) {
                            put(row, first, f32x8::splat(simd, value));
                        }
                        continue;
                    }
                };
                mix_rows(simd, shares, [&a[from..], &b[from..], &c[from..]], rows, first);
            }
            for &(input, row) in &self.pixel.system_inputs {
                let bits = always!(|bits: u32| f32x8::from_bits(u32x8::splat(simd, bits)));
                let value = match input {
                    PixelInput::Position(component, location) => {
                        match (component, self.position(simd, location, first)) {
                            (0, [x, _]) => x + (self.origin[0] as f32 + 0.5),
                            (1, [_, y]) => y + (self.origin[1] as f32 + 0.5),
                            (2, [x, y]) => self
                                .test
                                .clamped(simd, DepthPlane::new(slopes, lane).at(simd, x, y)),
                            (_, at) => weights.w(simd, weights.on_screen(simd, at)),
                        }
                    }
                    PixelInput::IsFrontFace => bits(u32::from(primitive.is_front).wrapping_neg()),
                    PixelInput::PrimitiveId => bits(primitive.id),
                    PixelInput::SampleIndex => {
                        bits(self.sample.map_or(0, |sample| sample.0 as u32))
                    }
                    PixelInput::Coverage => get(simd, &self.places.coverage, first),
                    PixelInput::Varying(_) | PixelInput::Stored(_) => continue,
                };
                put(&mut rows[row], first, value);
            }
        }
    }
}
