//! Why a shader's picture could not be drawn.

use farpixel_client::Error;

use crate::ReadError;

/// Why a shader's picture could not be drawn.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ShadeError {
    /// The shader was not compiled.
    #[error(transparent)]
    Shader(Error),
    /// The device refused, or could not be reached.
    #[error(transparent)]
    Device(#[from] Error),
    /// It has no output to show.
    #[error("the shader writes no SV_Target0, so there is nothing to draw")]
    NoColor,
    /// A binding's key names no slot.
    #[error("cannot bind {file} to `{key}`")]
    Slot {
        /// The binding's name.
        file: String,
        /// The binding's key.
        key: String,
        /// The registers that there are.
        registers: String,
    },
    /// A file does not suit its slot.
    #[error("cannot bind {file} to `{name}`: {cause}")]
    Resource {
        /// The binding's name.
        file: String,
        /// The shader's name for the slot.
        name: String,
        /// Why not.
        cause: String,
    },
    /// A texture's file is no picture.
    #[error("cannot read {file}: {cause}")]
    Picture {
        /// The binding's name.
        file: String,
        /// Why not.
        cause: ReadError,
    },
    /// A setting's values do not suit its constant.
    #[error("cannot set `{name}`: {cause}")]
    Constant {
        /// The setting's name.
        name: String,
        /// The device's reason.
        cause: String,
    },
    /// A setting names nothing in the shader.
    #[error("the shader has no constant named `{0}`")]
    UnknownConstant(String),
}
