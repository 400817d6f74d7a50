//! The error of both front ends.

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
