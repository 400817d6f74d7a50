//! Generates the fixed-function parts of the pipeline as IR, around the shaders.
//!
//! Vertex fetch, sampling, blending and every format conversion are specialised for a draw's
//! state and compiled with its shaders, so each exists once and gives the same bits everywhere.
//! Invariant: generated code depends only on its key; all else reaches it through memory slots.

mod blend;
pub(crate) mod image;
pub(crate) mod pixel;
pub(crate) mod resources;
mod sample;
pub(crate) mod texel;
pub(crate) mod vertex;
