//! The back ends, which run a program over a batch of lanes.
//!
//! Invariant: the interpreter and the JIT give the same bits, and no lane's result depends on the
//! lanes outside its quad.

mod batch;
mod feed;
mod interpreter;
#[cfg(target_arch = "x86_64")]
mod jit;
mod liveness;
mod locals;
mod nan;
mod path;
mod plan;
mod routine;
#[cfg(test)]
mod tests;

pub use batch::{BATCH, Batch, Memory, Row, SLACK, Scratch};
pub use feed::{Environment, Feeder, LaneFeed, evaluate};
pub use path::{CodePath, CodePathError, Simd};
pub use routine::Routine;
