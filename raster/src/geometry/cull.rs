//! Drops the triangles that face away or cover no sample, and bins the rest.

use super::chunk::Primitive;
use super::emitter::Emitter;
use crate::Rect;
use crate::simd::{gather, known, set_bits, signs};
use crate::tiling::{SMALL, TILE};
use crate::viewport::SUBPIXELS;
use fearless_simd::{i32x8, prelude::*};

/// Which of eight triangles, each smaller than a pixel, have every sample strictly outside. Of each
/// sample of the pattern, only the first past the corner of their box can be inside.
#[inline(always)]
fn miss_every_sample<S: Simd>(
    corners: [[i32x8<S>; 2]; 3],
    low: [i32x8<S>; 2],
    area: i32x8<S>,
    samples: &[[i32; 2]],
) -> u8 {
    let [a, b, c] = corners;
    let (mut outside_all, flip) = (area | -1, area >> 31);
    for offset in samples {
        let nearest = always!(
            |axis: usize| low[axis] - a[axis] + ((128 + 16 * offset[axis] - low[axis]) & 255)
        );
        let (x, y) = (nearest(0), nearest(1));
        // The weights of the second and the third corner, times the area's size.
        let sized = always!(|weight: i32x8<S>| (weight ^ flip) - flip);
        let second = sized(x * (c[1] - a[1]) - y * (c[0] - a[0]));
        let third = sized(y * (b[0] - a[0]) - x * (b[1] - a[1]));
        outside_all &= second | third | (area.abs() - second - third);
    }
    signs(outside_all)
}

impl Emitter<'_, '_> {
    /// Culls and bins all the assembly's triangles, eight at a time.
    #[inline(always)]
    pub(super) fn triangles<S: Simd>(&mut self, simd: S) {
        let (Rect { left, top, right, bottom }, assembly) = (self.pipeline.bounds, self.assembly);
        let wanted = |area| if self.facing(area).is_some() { u64::MAX } else { 0 };
        let (keeps_clockwise, keeps_opposite) = (wanted(1), wanted(-1));
        let front_is_clockwise = !self.pipeline.state.rasterizer.front_counter_clockwise;
        let (first_record, stride) = (self.first_record, self.stride as usize);
        let (groups, rest) = assembly.corners.as_chunks::<8>();
        let padded = [std::array::from_fn(|lane| rest.get(lane).copied().unwrap_or_default())];
        for (group, corners) in groups.iter().chain(&padded[..rest.len().min(1)]).enumerate() {
            let records = &self.chunk.records[first_record as usize..];
            let vertex = always!(|corner: usize| {
                let [x, y, ..] = gather(
                    simd,
                    always!(|lane: usize| known(records, corners[lane][corner] as usize * stride)),
                );
                (x.cast_signed(), y.cast_signed())
            });
            let ((x0, y0), (x1, y1), (x2, y2)) = (vertex(0), vertex(1), vertex(2));
            let (low_x, low_y) = (x0.min(x1).min(x2), y0.min(y1).min(y2));
            let (high_x, high_y) = (x0.max(x1).max(x2), y0.max(y1).max(y2));
            // The special lanes take the slow way, and only their `area` can overflow.
            let mut special = ((high_x - low_x) | (high_y - low_y)).simd_ge(SMALL).to_bitmask();
            let area = (x1 - x0) * (y2 - y0) - (y1 - y0) * (x2 - x0);
            let clockwise = area.simd_gt(0).to_bitmask();
            // As in `Emitter::bin`: the first and last pixel with a sample in the box.
            let (first_x, first_y) = (
                ((low_x + (127 - self.reach)) >> 8).max(left),
                ((low_y + (127 - self.reach)) >> 8).max(top),
            );
            let (last_x, last_y) = (
                ((high_x + (self.reach - 128)) >> 8).min(right - 1),
                ((high_y + (self.reach - 128)) >> 8).min(bottom - 1),
            );
            let is_empty = (first_x.simd_gt(last_x) | first_y.simd_gt(last_y)).to_bitmask();
            let mut kept = (clockwise & keeps_clockwise
                | area.simd_lt(0).to_bitmask() & keeps_opposite
                | special)
                & !is_empty;
            if !self.codes.is_empty() {
                for (lane, corners) in corners.iter().enumerate() {
                    let [a, b, c] = [
                        self.codes[corners[0] as usize],
                        self.codes[corners[1] as usize],
                        self.codes[corners[2] as usize],
                    ];
                    // Outside any plane, it is clipped; with all three outside one, it is gone.
                    special |= u64::from(a | b | c != 0) << lane;
                    kept = (kept | u64::from(a | b | c != 0) << lane)
                        & !(u64::from(a & b & c != 0) << lane);
                }
            }
            let is_tiny = ((high_x - low_x) | (high_y - low_y)).simd_lt(SUBPIXELS).to_bitmask();
            if kept & is_tiny & !special != 0 {
                let corners = [[x0, y0], [x1, y1], [x2, y2]];
                let missed = miss_every_sample(corners, [low_x, low_y], area, self.samples);
                kept &= !(u64::from(missed) & is_tiny & !special);
            }
            if kept == 0 {
                continue;
            }
            // Two pixels share a tile when they differ only in the bits below `TILE`.
            let spans_tiles =
                ((first_x ^ last_x) | (first_y ^ last_y)).simd_ge(TILE as i32).to_bitmask();
            let tile = ((first_y >> TILE.ilog2()) * self.bins.across + (first_x >> TILE.ilog2()))
                .to_array();
            let real = (1 << (assembly.corners.len() - 8 * group).min(8)) - 1;
            let (kept, model) = (kept & real, self.primitive(8 * group));
            let make = always!(|lane: usize| {
                let ([a, b, c], is_clockwise) = (corners[lane % 8], clockwise >> lane & 1 == 1);
                let record = always!(|corner: u32| first_record + corner * stride as u32);
                let (b, c) = if is_clockwise { (b, c) } else { (c, b) };
                let (vertices, is_front) =
                    ([record(a), record(b), record(c)], is_clockwise == front_is_clockwise);
                Primitive {
                    vertices,
                    provoking: vertices[0],
                    id: model.id + lane as u32,
                    is_front,
                    ..model
                }
            });
            if kept & (special | spans_tiles) == 0 {
                debug_assert!(set_bits(kept).all(|lane| {
                    [last_x[lane], last_y[lane]].map(|pixel| pixel / TILE as i32)
                        == [tile[lane] % self.bins.across, tile[lane] / self.bins.across]
                }));
                self.bins.add_to_tiles(simd, self.chunk, kept as u8, &tile, make);
                continue;
            }
            for lane in set_bits(kept) {
                if special >> lane & 1 == 1 {
                    self.any_primitive(8 * group + lane);
                } else {
                    self.bins.add(
                        self.chunk,
                        make(lane),
                        [first_x[lane], first_y[lane], last_x[lane], last_y[lane]],
                        self.reach,
                    );
                }
            }
        }
    }
}
