//! The shader front ends of farpixel.
//!
//! [`hlsl`] and [`dxbc`] turn a shader into a [`Shader`]: a program of [`farpixel_lanes::ir`], and
//! the [`Interface`] that reflection reports.

mod compiled;
pub mod dxbc;
mod features;
pub mod hlsl;
mod interface;
mod semantics;
mod shared;

pub use compiled::{Shader, ShaderId};
pub use farpixel_lanes::ir::Dimension;
pub use farpixel_lanes::{CodePath, CodePathError, Simd, backend, ir};
pub use interface::*;
