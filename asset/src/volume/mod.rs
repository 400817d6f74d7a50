//! A volume in memory, whatever format it came from.
//!
//! Space is right-anterior-superior: +X is the subject's right, +Y their front and +Z their top.

mod grid;
mod histogram;
mod levels;
mod space;
mod upright;

pub(crate) use self::{grid::VoxelGrid, space::LPS_TO_RAS};
pub use self::{histogram::Histogram, levels::Levels, space::Volume, upright::Upright};
