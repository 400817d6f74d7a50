//! Why a blob is refused.

use crate::error::STOPPED;
use farpixel_lanes::meter::MeterRefusal;

#[derive(Debug, thiserror::Error)]
pub enum BlobFault {
    #[error("the DXBC is damaged: {0}")]
    Damaged(String),
    #[error("farpixel does not support {0}")]
    Unsupported(&'static str),
    #[error("the shader is past the limit of {0} {1}")]
    PastLimit(usize, &'static str),
    #[error("{STOPPED}")]
    Stopped,
}

impl From<MeterRefusal> for BlobFault {
    fn from(_: MeterRefusal) -> Self {
        Self::Stopped
    }
}

pub type Result<T> = std::result::Result<T, BlobFault>;

pub fn damaged<T>(why: impl Into<String>) -> Result<T> {
    Err(BlobFault::Damaged(why.into()))
}

pub fn too_large() -> BlobFault {
    BlobFault::PastLimit(farpixel_lanes::ir::MAX_INSTRUCTIONS, "scalar instructions")
}
