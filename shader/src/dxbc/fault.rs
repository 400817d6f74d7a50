//! Why a blob is refused.

#[derive(Debug, thiserror::Error)]
pub enum BlobFault {
    #[error("the DXBC is damaged: {0}")]
    Damaged(String),
    #[error("farpixel does not support {0}")]
    Unsupported(&'static str),
    #[error("the shader is past the limit of {0} {1}")]
    PastLimit(usize, &'static str),
}

pub type Result<T> = std::result::Result<T, BlobFault>;

pub fn damaged<T>(why: impl Into<String>) -> Result<T> {
    Err(BlobFault::Damaged(why.into()))
}

pub fn too_large() -> BlobFault {
    BlobFault::PastLimit(farpixel_lanes::ir::MAX_INSTRUCTIONS, "scalar instructions")
}
