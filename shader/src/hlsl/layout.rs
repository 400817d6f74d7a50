//! Where the components of a type lie, in 32-bit words, under each of HLSL's packing rules.

use super::types::{Base, NumericShape, Struct, Type};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PackingRule {
    /// A value's components in a row.
    Value,
    /// A structured buffer: no padding, but matrices have an order.
    Structured,
    /// A constant buffer: registers of four words. Objects take no room.
    Constant,
}

impl PackingRule {
    /// A matrix as the count and length of the vectors that it is stored as.
    fn vectors(self, shape: NumericShape, row_major: bool) -> (u32, u32) {
        let (rows, columns) = (shape.rows() as u32, shape.columns() as u32);
        if self.is_transposed(shape, row_major) { (columns, rows) } else { (rows, columns) }
    }

    fn is_transposed(self, shape: NumericShape, row_major: bool) -> bool {
        shape.is_matrix() && !row_major && self != Self::Value
    }

    fn padded(self, words: u32) -> u32 {
        if self == Self::Constant { words.next_multiple_of(4) } else { words }
    }

    fn width(self, base: Base) -> u32 {
        if base == Base::Double && self != Self::Value { 2 } else { 1 }
    }

    /// From its first word to the end of its last.
    pub fn size(self, ty: &Type, row_major: bool) -> u32 {
        match ty {
            _ if self == Self::Value => ty.size() as u32,
            Type::Void | Type::Object(_) => 0,
            Type::Numeric(base, shape) => {
                let (count, length) = self.vectors(*shape, row_major);
                let length = length * self.width(*base);
                (count - 1) * self.padded(length) + length
            }
            Type::Array(element, length) => {
                let one = self.size(element, row_major);
                (length - 1) * self.padded(one) + one
            }
            Type::Struct(definition) => definition.layout(self).1,
        }
    }

    /// From one element of an array to the next.
    pub fn stride(self, element: &Type, row_major: bool) -> u32 {
        self.padded(self.size(element, row_major))
    }

    /// Where a value goes that follows `end`.
    pub fn place_after(self, end: u32, ty: &Type, row_major: bool) -> u32 {
        let size = self.size(ty, row_major);
        let start = match ty {
            Type::Void | Type::Object(_) => return end,
            Type::Numeric(base, _) => end.next_multiple_of(self.width(*base)),
            _ => return self.padded(end),
        };
        if start % 4 + size > 4 { self.padded(start) } else { start }
    }

    /// The offset of each field, and the size of them all.
    pub fn lay_out<'a>(self, fields: impl Iterator<Item = (&'a Type, bool)>) -> (Vec<u32>, u32) {
        let mut end = 0;
        let offsets = fields.map(|(ty, row_major)| {
            let start = self.place_after(end, ty, row_major);
            end = start + self.size(ty, row_major);
            start
        });
        (offsets.collect(), end)
    }

    /// The offset of each component, in a value's order.
    pub fn offsets(self, ty: &Type, row_major: bool) -> Vec<u32> {
        let mut offsets = Vec::with_capacity(ty.size());
        self.walk(ty, row_major, 0, &mut offsets);
        offsets
    }

    fn walk(self, ty: &Type, row_major: bool, start: u32, into: &mut Vec<u32>) {
        match ty {
            Type::Void => {}
            Type::Object(_) => into.push(start),
            Type::Numeric(base, shape) => {
                let width = self.width(*base);
                let step = self.padded(self.vectors(*shape, row_major).1 * width);
                let (down, across) = if self.is_transposed(*shape, row_major) {
                    (width, step)
                } else {
                    (step, width)
                };
                for row in 0..shape.rows() as u32 {
                    into.extend(
                        (0..shape.columns() as u32)
                            .map(|column| start + row * down + column * across),
                    );
                }
            }
            Type::Array(element, length) => {
                let stride = self.stride(element, row_major);
                (0..*length)
                    .for_each(|index| self.walk(element, row_major, start + index * stride, into));
            }
            Type::Struct(definition) => {
                for (field, offset) in definition.fields.iter().zip(&definition.layout(self).0) {
                    self.walk(&field.ty, field.row_major, start + offset, into);
                }
            }
        }
    }
}

impl Struct {
    /// The offset of each field, and the size of them all.
    pub fn layout(&self, packing: PackingRule) -> &(Vec<u32>, u32) {
        let fields = self.fields.iter().map(|field| (&field.ty, field.row_major));
        self.layouts[packing as usize].get_or_init(|| packing.lay_out(fields))
    }
}
