//! How generated code is given its data.

use crate::backend::batch::{BATCH, WideVector};
use bytemuck::{Pod, Zeroable};
use std::sync::atomic::AtomicBool;

/// The vectors in a batch, at the narrowest width.
pub(super) const MOST_VECTORS: usize = BATCH / 8;

/// Some vectors of a strip, each as the byte offset of its first lane there.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct VectorList {
    pub entries: [u32; MOST_VECTORS],
    /// The address after the last entry.
    pub end: u64,
    padding: [u64; 7],
}

/// The one argument of generated code, which runs one strip: some vectors of a batch.
#[repr(C)]
pub(super) struct CallFrame {
    /// These two point at the strip's first lane in the first row.
    pub inputs: *const u32,
    pub outputs: *mut u32,
    pub uniforms: *const u32,
    pub constants: *const WideVector,
    pub spills: *mut WideVector,
    /// One list for the strip, then one for each level of nesting.
    pub lists: *mut VectorList,
    /// These two have a part for each vector of a strip.
    pub records: *mut WideVector,
    pub locals: *mut WideVector,
    pub slots: *const [usize; 2],
    pub cancel: *const AtomicBool,
    pub lanes: u32,
    /// The strip's first lane in the batch.
    pub position: u32,
}
