//! The tiled software rasterizer of farpixel.
//!
//! A [`Renderer`] draws a whole pass at once: a [`DrawList`] into some [`Targets`]. `codegen`
//! compiles each state's shaders together with its fixed functions; `geometry` shades vertices and
//! sorts primitives into tiles; `tile` draws each tile while it stays in cache.
//!
//! Invariant: the bytes drawn depend on nothing but the list and the targets: not on the code path,
//! the number of threads, or how the work was cut up.

/// A closure that is always inlined, so that it is compiled for its caller's SIMD level.
macro_rules! always {
    ($closure:expr) => {
        std::convert::identity(
            #[inline(always)]
            $closure,
        )
    };
}

mod blocks;
mod codegen;
mod format;
mod geometry;
mod layout;
mod list;
mod mips;
mod pass;
mod pipeline;
mod renderer;
mod simd;
mod state;
mod tile;

pub use blocks::{decompress, decompressed_layout};
pub use farpixel_shader::CodePath;
pub use farpixel_shader::backend::SLACK;
pub use format::{Channel, Format, FormatInfo, Numeric};
pub use layout::TextureLayout;
pub use list::*;
pub use pass::*;
pub use renderer::{Allowance, Renderer};
pub use state::*;
