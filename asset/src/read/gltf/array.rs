//! The elements of accessors, whether they were stored plainly or compressed.
//!
//! Invariant: an [`Array`] holds the bytes of all its elements, so reading one cannot fail.

use std::collections::BTreeMap;

use bytes::Bytes;
use glam::DVec4;

use crate::{
    budget::Loan,
    error::{Result, damaged},
    scalar::{Endian, NumberType},
};

/// The elements of an accessor.
#[derive(Clone)]
pub(super) struct Array {
    bytes: Bytes,
    stride: usize,
    pub scalar: NumberType,
    pub normalized: bool,
    /// Components in an element.
    pub width: usize,
    pub count: usize,
}

impl Array {
    /// A `stride` of 0 means packed tightly.
    pub fn new(
        bytes: Bytes,
        stride: u64,
        scalar: NumberType,
        width: usize,
        count: u64,
    ) -> Result<Self> {
        let size = (scalar.size() * width) as u64;
        let stride = if stride == 0 { size } else { stride };
        if stride < size {
            return Err(damaged!("its stride of {stride} is less than its elements' {size} bytes"));
        }
        let needed =
            count.checked_sub(1).map_or(0, |n| n.saturating_mul(stride).saturating_add(size));
        if needed > bytes.len() as u64 {
            let held = bytes.len();
            return Err(damaged!("its {count} elements need {needed} bytes, but there are {held}"));
        }
        Ok(Self {
            bytes,
            stride: stride as usize,
            scalar,
            normalized: false,
            width,
            count: count as usize,
        })
    }

    pub fn element(&self, index: usize) -> &[u8] {
        &self.bytes[index * self.stride..][..self.scalar.size() * self.width]
    }

    #[inline]
    pub fn component(&self, index: usize, component: usize) -> f64 {
        let at = index * self.stride + component * self.scalar.size();
        let value = self.scalar.read(&self.bytes[at..], Endian::Little);
        if self.normalized { (value / self.scalar.full_scale()).max(-1.0) } else { value }
    }

    /// An element, with (0, 0, 0, 1) for the components that it lacks.
    #[inline]
    pub fn vector(&self, index: usize) -> DVec4 {
        let mut vector = DVec4::W;
        (0..self.width.min(4)).for_each(|axis| vector[axis] = self.component(index, axis));
        vector
    }
}

/// A primitive's data, once decompressed.
#[derive(Default)]
pub(super) struct Streams {
    pub attributes: BTreeMap<String, Array>,
    pub indices: Option<Vec<u32>>,
    /// For those, and then for what is made of them.
    pub paid: Loan,
}
