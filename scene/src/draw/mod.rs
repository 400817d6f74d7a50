//! Draws a model or a volume through a device, a tile at a time.
//!
//! Invariant: a frame's pixels depend on the file, the options and the frame's number alone. In
//! particular the tiles follow from the picture's size, never from the server's limits.

mod batch;
mod camera;
mod error;
mod frame;
mod ground;
mod live;
mod model;
mod outline;
mod program;
mod renderer;
mod subject;
mod target;
mod tile;
mod transfer;
mod upload;
mod volume;

use self::target::DrawnLayer;
pub use self::{
    error::DrawError,
    live::{LiveFrame, LiveScene, LiveView, Quality, Shot},
    renderer::{Geometry, Renderer},
    tile::Tile,
};
