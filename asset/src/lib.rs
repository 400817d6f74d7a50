//! Files to models and volumes in memory. It draws nothing.
//!
//! [`read`] takes a [`Source`], which is a file and the side files that it may name.
//!
//! `farpixel-scene` passes [`Model`] and [`Volume`] on to its users, so whatever those two offer
//! is a released API. What only a renderer needs hangs on other types, which stay free to change:
//! [`ContentParts`] opens a model, and [`volume`] has the measures of a volume.
//!
//! ```
//! use farpixel_asset::{ContentParts, MemorySource, read};
//!
//! let file = MemorySource::new("sail.obj", "v 0 0 0\nv 1 0 0\nv 0 2 0\nf 1 2 3");
//! let ContentParts::Model(model) = ContentParts::of(read(&file)?.content) else { panic!() };
//! assert_eq!(model.meshes[0].indices, [0, 1, 2]);
//! # Ok::<(), farpixel_asset::ReadError>(())
//! ```
#![forbid(unsafe_code)]

mod budget;
mod content;
mod error;
mod limits;
pub mod model;
mod reach;
mod read;
mod scalar;
mod source;
mod text;
pub mod volume;

pub use self::{
    budget::paid_by,
    content::{Asset, Content, ContentParts},
    error::ReadError,
    limits::check_file_bytes,
    model::Model,
    read::{EXTENSIONS, read, read_image},
    source::{DiskSource, MemorySource, Source, Stream},
    text::decode_text,
    volume::Volume,
};
