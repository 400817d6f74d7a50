//! Pixels to files and streams, and back.
//!
//! Invariant: an encoder's bytes depend on the pixels alone, never on the CPU or the threads.
//! Everything here runs on the thread that calls it. Only the animations, which own their writer,
//! are generic, so the codecs compile once, in this crate.
//!
//! ```
//! use farpixel_picture::{Pixels, png};
//!
//! let mut file = Vec::new();
//! png::write_file(Pixels::rgba([2, 1], &[255, 0, 0, 255, 0, 0, 255, 255]), &mut file)?;
//! assert!(file.starts_with(b"\x89PNG"));
//! # Ok::<(), std::io::Error>(())
//! ```
#![forbid(unsafe_code)]

pub mod color;
pub mod jpeg;
mod pixels;
pub mod png;
mod rows;
pub mod tiles;

#[cfg(feature = "files")]
pub mod decode;
#[cfg(feature = "files")]
pub mod float;
#[cfg(feature = "files")]
pub mod gif;
#[cfg(feature = "files")]
pub mod webp;

pub use self::{
    pixels::{ChannelOrder, Pixels},
    rows::{RowSource, TightRows},
};
