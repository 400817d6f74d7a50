//! How generated code is given its data.

use crate::backend::batch::{Row, WideVector};
use std::sync::atomic::AtomicBool;

/// The one argument of generated code.
#[repr(C)]
pub(super) struct CallFrame {
    pub inputs: *const Row,
    pub outputs: *mut Row,
    pub uniforms: *const u32,
    pub constants: *const WideVector,
    pub spills: *mut WideVector,
    pub slots: *const [usize; 2],
    pub cancel: *const AtomicBool,
    pub lanes: u32,
    /// The first lane of the group being run.
    pub position: u32,
    pub locals: *mut WideVector,
}
