//! From draws to primitives sorted by tile: assembly, vertex shading, clipping, culling, binning.
//!
//! Invariant: chunks, and the primitives in each bin, are in submission order.

mod assemble;
mod chunk;
mod clip;
mod cull;
mod cuts;
mod emitter;
mod indices;
mod job;
mod lines;
mod outline;
mod plan;
mod vertices;

pub(crate) use assemble::Segment;
pub(crate) use chunk::{Chunk, ChunkDraw, Primitive};
pub(crate) use job::{bin, prepare_pixels};
pub(crate) use plan::Planner;
pub(crate) use vertices::varyings_of;
