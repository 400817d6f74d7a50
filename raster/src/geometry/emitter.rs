//! Puts single primitives of any size into a chunk's bins.

use super::assemble::Assembly;
use super::chunk::{Bins, Chunk, Primitive};
use super::vertices::VertexShading;
use crate::pipeline::Pipeline;
use crate::{Cull, Rect};

/// Turns one instance of a segment's shaded vertices into binned primitives.
pub(super) struct Emitter<'a, 'b> {
    pub pipeline: &'a Pipeline,
    pub chunk: &'a mut Chunk,
    pub bins: &'a mut Bins,
    pub assembly: &'a Assembly,
    pub shading: &'a mut VertexShading<'b>,
    /// Each vertex's clip code; empty if all are zero.
    pub codes: &'a [u32],
    /// The record of the instance's first vertex, and the size of each, in groups of four words.
    pub first_record: u32,
    pub stride: u32,
    pub instance: u32,
    pub first_primitive: u32,
    /// How far samples lie from a pixel's centre, in 256ths of a pixel.
    pub reach: i32,
    /// Where they lie, in sixteenths.
    pub samples: &'static [[i32; 2]],
}

/// Twice a triangle's area; positive if it runs clockwise on the screen.
pub(super) fn area([a, b, c]: [[i32; 2]; 3]) -> i64 {
    let side = |to: [i32; 2], axis: usize| i64::from(to[axis]) - i64::from(a[axis]);
    side(b, 0) * side(c, 1) - side(b, 1) * side(c, 0)
}

impl Emitter<'_, '_> {
    pub(super) fn position(&self, record: u32) -> [i32; 2] {
        let header = self.chunk.records[record as usize];
        [header[0] as i32, header[1] as i32]
    }

    /// One of the assembly's primitives, as it came.
    #[inline(always)]
    pub(super) fn primitive(&self, index: usize) -> Primitive {
        let [a, b, c] = self.assembly.corners[index];
        let record = |corner: u32| self.first_record + corner * self.stride;
        Primitive {
            vertices: [record(a), record(b), record(c)],
            provoking: record(a),
            id: self.first_primitive + index as u32,
            draw: self.chunk.draws.len() as u16,
            is_front: true,
            is_line: false,
        }
    }

    /// Whether a triangle with this area faces the front, unless it is culled.
    pub(super) fn facing(&self, area: i64) -> Option<bool> {
        let rasterizer = &self.pipeline.state.rasterizer;
        let is_front = if rasterizer.front_counter_clockwise { area < 0 } else { area > 0 };
        (rasterizer.cull != if is_front { Cull::Front } else { Cull::Back }).then_some(is_front)
    }

    /// Bins a primitive by the pixels whose samples may lie within `margin` of its vertices' box.
    pub(super) fn bin(&mut self, primitive: Primitive, margin: i32) {
        let (points, margin) =
            (primitive.vertices.map(|record| self.position(record)), margin + self.reach);
        // Pixel n has its centre at 256 n + 128, so these round inwards to the centres in the box.
        let first = |axis: usize| {
            (points.iter().fold(i32::MAX, |low, point| low.min(point[axis])) - margin + 127) >> 8
        };
        let last = |axis: usize| {
            (points.iter().fold(i32::MIN, |high, point| high.max(point[axis])) + margin - 128) >> 8
        };
        let Rect { left, top, right, bottom } = self.pipeline.bounds;
        let pixels = [
            first(0).max(left),
            first(1).max(top),
            last(0).min(right - 1),
            last(1).min(bottom - 1),
        ];
        if pixels[0] <= pixels[2] && pixels[1] <= pixels[3] {
            self.bins.add(self.chunk, primitive, pixels, margin);
        }
    }

    /// Bins a triangle of any size. One that is part of a point or a line is never culled.
    pub(super) fn triangle(&mut self, mut triangle: Primitive, is_culled: bool) {
        let area = area(triangle.vertices.map(|record| self.position(record)));
        let facing = if is_culled { self.facing(area) } else { Some(triangle.is_front) };
        if let Some(is_front) = facing.filter(|_| area != 0) {
            if area < 0 {
                triangle.vertices.swap(1, 2);
            }
            self.bin(Primitive { is_front, ..triangle }, 0);
        }
    }
}
