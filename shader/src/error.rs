//! The error of both front ends.

use farpixel_lanes::meter::MeterRefusal;

/// Why a shader was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{rendered}")]
pub struct CompileError {
    /// The file that holds the fault.
    pub file: String,
    /// Its line, from 1; 0 where the fault has no place.
    pub line: u32,
    /// Its column, from 1.
    pub column: u32,
    /// What is wrong.
    pub message: String,
    /// All of the above with the source line, ready to print.
    pub rendered: String,
    /// Whether the shader is valid but needs something that farpixel lacks.
    pub unsupported: bool,
}

/// What the user reads if a caller that stopped the compiler has nothing better to say.
pub(crate) const STOPPED: &str = "the compiler was stopped";

impl CompileError {
    /// An error that lies in no file.
    pub(crate) fn bare(message: String, unsupported: bool) -> Self {
        let (file, line, column) = Default::default();
        Self { file, line, column, rendered: message.clone(), message, unsupported }
    }
}

impl From<MeterRefusal> for CompileError {
    fn from(_: MeterRefusal) -> Self {
        Self::bare(STOPPED.to_owned(), false)
    }
}
