//! Why a picture could not be drawn.

use crate::InvalidOption;

/// Why a picture could not be drawn.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DrawError {
    /// An option breaks its rule, or does not suit the file.
    #[error(transparent)]
    Options(#[from] InvalidOption),
    /// The device refused, or could not be reached.
    #[error(transparent)]
    Device(#[from] farpixel_client::Error),
    /// This process has no room for the picture or the voxels.
    #[error("there is not enough memory for it")]
    OutOfMemory,
}
