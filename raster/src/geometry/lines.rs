//! Points and lines. All but aliased lines become two triangles.

use super::chunk::Primitive;
use super::emitter::Emitter;
use crate::codegen::vertex::HEADER;
use crate::viewport::SUBPIXELS;

/// Half the width of a line with `multisample`, in pixels.
const WIDE_REACH: f64 = 0.7;
/// A smooth line's coverage falls from 1 to 0 over this many pixels on each side.
const SMOOTH_REACH: f64 = 1.0;

impl Emitter<'_, '_> {
    /// A copy of a record, moved on the screen and in depth, with its distance across a smooth line.
    fn moved(&mut self, record: u32, by: [i32; 2], bias: f32, across: f32) -> u32 {
        let copy = self.chunk.records.len();
        let words = self.chunk.records.duplicate(record as usize, self.stride as usize);
        (0..2).for_each(|axis| words[axis] = words[axis].wrapping_add_signed(by[axis]));
        words[2] = (f32::from_bits(words[2]) + bias).to_bits();
        let mut varyings = self.pipeline.pixel.iter().flat_map(|pixel| &pixel.varyings);
        if let Some(index) = varyings.position(|varying| varying.input.is_none()) {
            words[HEADER + index] = across.to_bits();
        }
        copy as u32
    }

    fn quad(&mut self, primitive: Primitive, [a, b, c, d]: [u32; 4]) {
        self.triangle(Primitive { vertices: [a, b, c], ..primitive }, false);
        self.triangle(Primitive { vertices: [a, c, d], ..primitive }, false);
    }

    pub(super) fn point(&mut self, point: Primitive) {
        let corners = [[-1, -1], [1, -1], [1, 1], [-1, 1]];
        let records = corners.map(|corner| {
            self.moved(point.provoking, corner.map(|side| side * SUBPIXELS / 2), 0.0, 0.0)
        });
        self.quad(point, records);
    }

    pub(super) fn line(&mut self, primitive: Primitive, mut ends: [u32; 2], bias: f32) {
        let [from, to] = ends.map(|record| self.position(record));
        if from == to {
            return;
        }
        let is_smooth = self.pipeline.smooth_lines;
        if !is_smooth && !self.pipeline.state.rasterizer.multisample {
            if bias != 0.0 {
                ends = ends.map(|record| self.moved(record, [0, 0], bias, 0.0));
            }
            return self.bin(
                Primitive { vertices: [ends[0], ends[1], ends[1]], is_line: true, ..primitive },
                SUBPIXELS,
            );
        }
        let [x, y] = [0, 1].map(|axis| f64::from(to[axis] - from[axis]));
        let scale = (if is_smooth { SMOOTH_REACH } else { WIDE_REACH }) * f64::from(SUBPIXELS)
            / (x * x + y * y).sqrt();
        let sideways = [-y, x].map(|step| (step * scale).round_ties_even() as i32);
        let records = [(0, 1), (1, 1), (1, -1), (0, -1)].map(|(end, side): (usize, i32)| {
            self.moved(ends[end], sideways.map(|step| step * side), bias, side as f32)
        });
        self.quad(primitive, records);
    }
}
