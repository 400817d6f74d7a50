//! The slow way for one primitive: rejection by clip codes, and clipping.
//!
//! Invariant: a cut is computed from the inside vertex towards the outside one, so primitives
//! that share an edge get the same new vertex, and no crack.

use super::chunk::Primitive;
use super::emitter::{Emitter, area};
use crate::codegen::vertex::{CLIP_CODES, HEADER, MAX_DISTANCES, NOT_A_NUMBER};
use crate::simd::set_bits;
use crate::state::PrimitiveKind;
use crate::viewport::FIXED_PLANES;
use farpixel_shader::Interpolation;

/// A vertex of a polygon that is being clipped.
#[derive(Clone, Copy, Default)]
struct ClipVertex {
    position: [f64; 4],
    distances: [f64; MAX_DISTANCES],
    /// Its share of each of the primitive's own vertices.
    weights: [f64; 3],
    /// The record and the clip code of one of the primitive's own.
    original: Option<(u32, u32)>,
}

impl ClipVertex {
    fn towards(&self, other: &Self, t: f64) -> Self {
        fn mix<const N: usize>(from: [f64; N], to: [f64; N], t: f64) -> [f64; N] {
            std::array::from_fn(|index| from[index] + (to[index] - from[index]) * t)
        }
        Self {
            position: mix(self.position, other.position, t),
            distances: mix(self.distances, other.distances, t),
            weights: mix(self.weights, other.weights, t),
            original: None,
        }
    }
}

impl Emitter<'_, '_> {
    /// Handles one of the assembly's primitives, whatever its shape, size and place.
    #[inline(never)]
    pub(super) fn any_primitive(&mut self, index: usize) {
        let primitive = self.primitive(index);
        let codes = self.assembly.corners[index]
            .map(|corner| self.codes.get(corner as usize).copied().unwrap_or(0));
        let (all, any) = (codes[0] & codes[1] & codes[2], codes[0] | codes[1] | codes[2]);
        if all != 0 || any & NOT_A_NUMBER != 0 {
            return;
        }
        let (kind, planes) = (self.pipeline.state.topology.kind(), any & CLIP_CODES);
        let is_wireframe = self.pipeline.state.rasterizer.wireframe;
        let [a, b, _] = primitive.vertices;
        match kind {
            PrimitiveKind::Point => self.point(primitive),
            PrimitiveKind::Line if planes == 0 => self.line(primitive, [a, b], 0.0),
            PrimitiveKind::Triangle if planes == 0 && !is_wireframe => {
                self.triangle(primitive, true)
            }
            PrimitiveKind::Triangle if planes == 0 => {
                self.outline(primitive, &primitive.vertices, &[true; 3])
            }
            _ => self.clip(index, codes, planes),
        }
    }

    /// A primitive's vertices in clip space. Records leave that out, so they are shaded again.
    fn corners(&mut self, index: usize, codes: [u32; 3]) -> [ClipVertex; 3] {
        let (records, vertex) = (self.primitive(index).vertices, &self.pipeline.vertex);
        let ids =
            self.assembly.corners[index].map(|corner| self.assembly.vertices[corner as usize]);
        let rows = &self.shading.shade(ids, self.instance)[vertex.stride + 1..];
        std::array::from_fn(|lane| {
            let value = |row: usize| f64::from(f32::from_bits(rows[row].0[lane]));
            ClipVertex {
                position: std::array::from_fn(value),
                distances: std::array::from_fn(|index| {
                    if index < vertex.distances { value(4 + index) } else { 0.0 }
                }),
                weights: std::array::from_fn(|corner| f64::from(u8::from(corner == lane))),
                original: Some((records[lane], codes[lane])),
            }
        })
    }

    fn clip(&mut self, index: usize, codes: [u32; 3], planes: u32) {
        let (primitive, own) = (self.primitive(index), self.corners(index, codes));
        if !own
            .iter()
            .flat_map(|corner| corner.position.iter().chain(&corner.distances))
            .all(|x| x.is_finite())
        {
            return;
        }
        let is_line = self.pipeline.state.topology.kind() == PrimitiveKind::Line;
        // Each corner, with whether the edge that leaves it is one of the primitive's own.
        let mut polygon = vec![(own[0], true), (own[1], !is_line)];
        polygon.extend((!is_line).then_some((own[2], true)));
        // The near plane comes before `w > 0`, which it nearly always makes needless.
        for plane in set_bits(u64::from(planes & 2)).chain(set_bits(u64::from(planes & !2))) {
            polygon = self.cut(&polygon, plane);
        }
        let records: Vec<u32> =
            polygon.iter().map(|(corner, _)| self.record(corner, &own, primitive)).collect();
        let own_edges: Vec<bool> = polygon.iter().map(|corner| corner.1).collect();
        if is_line {
            if let Some(start) = own_edges.iter().position(|&is_own| is_own) {
                self.line(primitive, [records[start], records[(start + 1) % records.len()]], 0.0);
            }
        } else if self.pipeline.state.rasterizer.wireframe {
            self.outline(primitive, &records, &own_edges);
        } else {
            for pair in records.get(1..).unwrap_or_default().windows(2) {
                self.triangle(
                    Primitive { vertices: [records[0], pair[0], pair[1]], ..primitive },
                    true,
                );
            }
        }
    }

    fn cut(&self, polygon: &[(ClipVertex, bool)], plane: usize) -> Vec<(ClipVertex, bool)> {
        let side = |corner: &ClipVertex| {
            let distance = match plane.checked_sub(FIXED_PLANES) {
                Some(index) => corner.distances[index],
                None => self.pipeline.projection.planes(corner.position)[plane],
            };
            // An original vertex is where its code says, as it is for unclipped neighbours.
            (corner.original.map_or(distance >= 0.0, |(_, code)| code >> plane & 1 == 0), distance)
        };
        let mut kept = Vec::with_capacity(polygon.len() + 1);
        for (index, (corner, is_own)) in polygon.iter().enumerate() {
            let next = &polygon[(index + 1) % polygon.len()].0;
            let ((is_inside, here), (next_is_inside, there)) = (side(corner), side(next));
            let share = |inside: f64, outside: f64| {
                if inside > 0.0 { (inside / (inside - outside)).clamp(0.0, 1.0) } else { 0.0 }
            };
            match (is_inside, next_is_inside) {
                (true, true) => kept.push((*corner, *is_own)),
                (true, false) => kept.extend([
                    (*corner, *is_own),
                    (corner.towards(next, share(here, there)), false),
                ]),
                (false, true) => kept.push((next.towards(corner, share(there, here)), *is_own)),
                (false, false) => {}
            }
        }
        kept
    }

    /// A corner's record, made now if clipping made the corner.
    fn record(&mut self, corner: &ClipVertex, own: &[ClipVertex; 3], primitive: Primitive) -> u32 {
        if let Some((record, _)) = corner.original {
            return record;
        }
        let mut words = vec![0; self.pipeline.vertex.stride];
        words[..HEADER].copy_from_slice(&self.pipeline.projection.apply(corner.position));
        let varyings = self.pipeline.pixel.iter().flat_map(|pixel| &pixel.varyings);
        for (word, varying) in (HEADER..).zip(varyings) {
            let value = |vertex: usize| {
                f64::from(f32::from_bits(
                    self.chunk.records[primitive.vertices[vertex] as usize + word / 4][word % 4],
                ))
            };
            let weight = |vertex: usize| match varying.interpolation {
                Interpolation::NoPerspective => {
                    corner.weights[vertex] * own[vertex].position[3] / corner.position[3]
                }
                _ => corner.weights[vertex],
            };
            words[word] = ((value(0)
                + (value(1) - value(0)) * weight(1)
                + (value(2) - value(0)) * weight(2)) as f32)
                .to_bits();
        }
        let record = self.chunk.records.len() as u32;
        self.chunk.records.grow(self.stride as usize, 0).as_flattened_mut().copy_from_slice(&words);
        record
    }

    /// Draws the marked edges of a polygon as lines, with its facing and its depth bias.
    fn outline(&mut self, primitive: Primitive, records: &[u32], drawn: &[bool]) {
        let fan = records
            .get(1..)
            .unwrap_or_default()
            .windows(2)
            .map(|pair| [records[0], pair[0], pair[1]]);
        let sized =
            fan.map(|triangle| (area(triangle.map(|record| self.position(record))), triangle));
        let Some((area, triangle)) = sized.max_by_key(|(area, _)| area.abs()) else { return };
        let Some(is_front) = self.facing(area) else { return };
        let bias = self.pipeline.bias.map_or(0.0, |bias| {
            bias.of_triangle(triangle.map(|record| self.chunk.records[record as usize]))
        });
        for edge in (0..records.len()).filter(|&edge| drawn[edge]) {
            self.line(
                Primitive { is_front, ..primitive },
                [records[edge], records[(edge + 1) % records.len()]],
                bias,
            );
        }
    }
}
