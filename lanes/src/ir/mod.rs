//! The lane IR: scalar SSA code that runs in many 32-bit lanes at once.
//!
//! Front ends drive a [`Builder`]. The pipeline replays the resulting [`Program`] into another
//! builder, with [`Builder::inline`], between its own code for fetching, sampling and blending.
//! Every rounding is decided here, so that back ends cannot differ.

mod abridge;
mod access;
mod arithmetic;
mod array;
mod builder;
mod flow;
mod fold;
mod graph;
pub(crate) mod inst;
mod integer;
mod limits;
mod link;
mod local;
mod math;
mod mirror;
pub(crate) mod op;
mod program;
mod promote;
mod prune;
mod scopes;
mod subscript;
mod text;
mod value;
mod verify;

pub use access::{Access, AccessKind, Dimension, Level, Lookup};
pub use array::WordArray;
pub use builder::{Arg, Builder, Operand, TooLarge};
pub use limits::{MAX_INSTRUCTIONS, MAX_LOCAL_WORDS};
pub use link::{Inlined, Linker};
pub use mirror::LocalMemory;
pub use op::{Binary, Ternary, Unary};
pub use program::Program;
pub use scopes::{Block, Var};
pub use subscript::Subscript;
pub use value::Value;
