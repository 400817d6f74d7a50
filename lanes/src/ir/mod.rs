//! The lane IR: scalar SSA code that runs in many 32-bit lanes at once.
//!
//! Front ends drive a [`Builder`]. The pipeline replays the resulting [`Program`] into another
//! builder, with [`Builder::inline`], between its own code for fetching, sampling and blending.
//! Every rounding is decided here, so that back ends cannot differ.

mod access;
mod arithmetic;
mod builder;
mod flow;
mod fold;
mod graph;
mod integer;
mod link;
mod math;
pub(crate) mod op;
pub(crate) mod program;
mod prune;

pub use access::{Access, AccessKind, Dimension, Level, Lookup};
pub use builder::{Arg, Builder, Operand, TooLarge};
pub use flow::{Block, Var};
pub use link::{Inlined, Linker};
pub use op::{Binary, Ternary, Unary};
pub use program::{Program, Value};

/// The most scalar instructions in a program, dead ones included.
pub const MAX_INSTRUCTIONS: usize = 1 << 20;
