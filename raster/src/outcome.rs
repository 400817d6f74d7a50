//! How a pass ends.

use crate::scheduler::Halted;

/// What a finished pass counted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PassReport {
    /// The samples that passed the depth and stencil tests, for each occlusion counter up to the
    /// highest one in use.
    pub samples_passed: Vec<u64>,
}

/// Why a pass stopped. Its targets are then partly drawn.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PassError {
    /// Its queue was halted.
    #[error("the pass was cancelled")]
    Cancelled,
    /// The [`crate::Allowance`] did not cover its routines and bins.
    #[error("the pass needs more working memory than it is allowed")]
    OutOfMemory,
    /// A shader with its sampling and blending code is past the limit on program size.
    #[error("the shaders of a draw are too large: {0}")]
    TooLarge(#[from] farpixel_lanes::ir::TooLarge),
}

impl From<Halted> for PassError {
    fn from(_: Halted) -> Self {
        Self::Cancelled
    }
}
