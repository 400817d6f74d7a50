//! Indexing and arithmetic that both front ends lower in the same way.

use farpixel_lanes::ir::{Builder, Value};

/// The first byte of an element of a structured buffer. A large index does not wrap round.
pub(crate) fn element_start(b: &Builder, index: Value, stride: u32) -> Value {
    b.imul(b.umin(index, u32::MAX / stride - 1), stride)
}

/// Adds to `start` the difference of each pair of bytes, but where the reference's is zero.
pub(crate) fn masked_differences(
    b: &Builder,
    reference: Value,
    source: Value,
    start: Value,
) -> Value {
    (0..4).fold(start, |sum, at| {
        let [reference, source] = [reference, source].map(|word| b.and(b.shr(word, 8 * at), 0xFF));
        b.iadd(sum, b.select(b.ieq(reference, 0), 0, b.iabs(b.isub(reference, source))))
    })
}

/// A float as a half in the low 16 bits, rounded towards zero as Direct3D narrows floats.
pub(crate) fn truncate_to_half(b: &Builder, x: Value) -> Value {
    let nearest = b.float_to_half(x);
    b.iadd(nearest, b.gt(b.abs(b.half_to_float(nearest)), b.abs(x)))
}
