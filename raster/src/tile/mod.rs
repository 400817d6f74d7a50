//! Draws one tile. One job owns it from its load or clear to its store.
//!
//! Invariant: each sample sees its primitives in submission order.

mod batch;
mod canvas;
mod coverage;
mod covered;
mod depth;
mod draw;
mod feed;
mod fragments;
mod interpolate;
mod layout;
mod line;
mod nearest;
mod open;
mod planes;
mod setup;
mod shade;
mod slope;
mod spans;
mod swizzle;

pub(crate) use canvas::{TargetCanvas, written_blocks};
pub(crate) use draw::draw;
pub(crate) use layout::{PlaneLayout, Visit};
