//! The lane IR of farpixel, with its optimizer, interpreter and JIT. It knows no graphics API.
//!
//! [`ir`] builds a program of scalar code; [`backend`] runs it in many lanes at once, and gives
//! the same bits on every processor. [`meter`] lets a caller stop either from compiling.
//!
//! ```
//! use farpixel_lanes::{CodePath, backend::evaluate, ir::Builder};
//!
//! let b = Builder::new();
//! b.output(0, b.imul(b.input(0), 3));
//! let outputs = evaluate(&b.finish()?, CodePath::best(), 4, &[], |_, lane| lane as u32);
//! assert_eq!(outputs[0], [0, 3, 6, 9]);
//! # Ok::<(), farpixel_lanes::ir::TooLarge>(())
//! ```

// A new instruction must not slip through a pass unnoticed.
#![deny(clippy::wildcard_enum_match_arm, clippy::match_wildcard_for_single_variants)]

pub mod backend;
pub mod ir;
pub mod meter;

pub use backend::{CodePath, CodePathError, Simd};
