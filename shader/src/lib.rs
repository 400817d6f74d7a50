//! The shader front ends of farpixel.
//!
//! [`hlsl`] and [`dxbc`] turn a shader into a [`Shader`]: a program of [`farpixel_lanes::ir`], and
//! the [`Interface`] that reflection reports.

mod digest;
pub mod dxbc;
mod error;
mod features;
pub mod hlsl;
mod interface;
mod semantics;
mod shared;

pub use digest::ShaderId;
pub use farpixel_lanes::ir::Dimension;
pub use farpixel_lanes::{CodePath, CodePathError, Simd};
pub use interface::*;
