//! The tiled software rasterizer of farpixel, and the scheduler that runs it.
//!
//! A [`PassRenderer`] draws a whole pass at once: a [`DrawList`] into some [`Targets`]. `codegen`
//! compiles each state's shaders together with its fixed functions; `geometry` shades vertices and
//! sorts primitives into tiles; `tile` draws each tile while it stays in cache. `waves` starts
//! those as jobs of the [`scheduler`], each when what it reads is ready.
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

mod bias;
mod block;
mod claim;
mod codegen;
mod compile;
mod decompress;
mod fill;
mod format;
mod geometry;
mod layout;
mod list;
mod mips;
mod outcome;
mod pass;
mod pipeline;
mod renderer;
mod rent;
mod routines;
pub mod scheduler;
mod simd;
mod spares;
mod stages;
mod state;
mod targets;
mod tile;
mod tiling;
mod viewport;
mod waves;

pub use block::MemoryBlock;
pub use claim::{ReadClaim, Reading, SharedBlock, WriteClaim, Writing};
pub use decompress::decompressed_layout;
pub use farpixel_lanes::CodePath;
pub use format::{Channel, Format, FormatInfo, Numeric};
pub use layout::TextureLayout;
pub use list::*;
pub use outcome::{PassError, PassReport};
pub use renderer::PassRenderer;
pub use rent::Allowance;
pub use routines::release_routines;
pub use spares::release_spares;
pub use stages::ByStage;
pub use state::*;
pub use targets::{ColorTarget, DepthTarget, Surface, Targets};
