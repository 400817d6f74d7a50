//! Cube maps: from a direction to a face, and from one face over its edge to the next.

use super::address::Taps;
use super::texture::{MipLevel, SampledTexture};
use farpixel_lanes::ir::{Builder, Unary, Value};

/// The face that a direction points at.
#[derive(Clone, Copy)]
pub(super) struct Face {
    on_z: Value,
    on_y: Value,
    negative: Value,
}

impl Face {
    /// Ties go to z, then y.
    pub fn of(b: &Builder, direction: [Value; 3]) -> Self {
        let [x, y, z] = direction.map(|component| b.abs(component));
        let on_z = b.and(b.ge(z, x), b.ge(z, y));
        let on_y = b.and(b.not(on_z), b.ge(y, x));
        let major = b.select(on_z, direction[2], b.select(on_y, direction[1], direction[0]));
        Self { on_z, on_y, negative: b.lt(major, 0.0) }
    }

    fn numbered(b: &Builder, index: Value) -> Self {
        let axis = b.shr(index, 1);
        Self { on_z: b.ieq(axis, 2), on_y: b.ieq(axis, 1), negative: b.ieq(b.and(index, 1), 1) }
    }

    pub fn index(self, b: &Builder) -> Value {
        b.isub(b.or(b.and(self.on_z, 4), b.and(self.on_y, 2)), self.negative)
    }

    fn pick(self, b: &Builder, [x, y, z]: [Value; 3]) -> Value {
        b.select(self.on_z, z, b.select(self.on_y, y, x))
    }

    fn signed(self, b: &Builder, value: Value) -> Value {
        b.select(self.negative, b.neg(value), value)
    }

    /// A vector in the face's axes: right, down and outwards.
    pub fn project(self, b: &Builder, vector @ [x, y, z]: [Value; 3]) -> [Value; 3] {
        let right = b.select(self.on_y, x, self.signed(b, b.select(self.on_z, x, b.neg(z))));
        let down = b.select(self.on_y, self.signed(b, z), b.neg(y));
        [right, down, self.signed(b, self.pick(b, vector))]
    }

    fn unproject(self, b: &Builder, [right, down, out]: [Value; 3]) -> [Value; 3] {
        let signed = |value| self.signed(b, value);
        [
            self.pick(b, [signed(out), right, signed(right)]),
            b.select(self.on_y, signed(out), b.neg(down)),
            self.pick(b, [b.neg(signed(right)), signed(down), signed(out)]),
        ]
    }
}

impl SampledTexture<'_> {
    /// The byte offset of a corner of a footprint, folded over the face's edge if it lies outside.
    /// Past a corner of the cube it takes the neighbour along x.
    pub(super) fn across_edge(
        &self,
        taps: &[Taps],
        corner: usize,
        face: Value,
        image: MipLevel,
    ) -> Value {
        let b = self.b;
        // In half texels from the cube's centre, every texel's centre has whole coordinates.
        let size = b.int_to_float(image.size[0]);
        let last = b.sub(size, 1.0);
        let mut folded = b.value(false);
        let [right, down] = [0, 1].map(|axis| {
            let side = corner >> axis & 1;
            let inside = b.mad(b.int_to_float(taps[axis].index[side]), 2.0, b.neg(last));
            let folds = b.and(taps[axis].outside[side], b.not(folded));
            folded = b.or(folded, folds);
            b.select(folds, if side == 0 { b.neg(size) } else { size }, inside)
        });
        let direction =
            Face::numbered(b, face).unproject(b, [right, down, b.select(folded, last, size)]);
        let next = Face::of(b, direction);
        let at = next
            .project(b, direction)
            .map(|x| b.unary(Unary::TruncToInt, b.mul(b.add(x, last), 0.5)));
        let start = b.iadd(image.start, self.texture.slice_offset(next.index(b)));
        self.texture.offset(MipLevel { start, ..image }, at)
    }
}
