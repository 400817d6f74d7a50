//! What can go wrong on a farm.

use std::io;

/// Why the farm could not do something.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The broker gave no answer. Trying again later may work.
    #[error("the broker does not answer: {0}")]
    Unreachable(String),
    /// The broker would not do it, or is of no use to a farm.
    #[error("{0}")]
    Refused(String),
    /// The farm has no job with this id.
    #[error("there is no job {0:?}")]
    NoSuchJob(String),
    /// A later release wrote the job.
    #[error("the job has format {0}, which needs a later farpixel")]
    LaterFormat(u32),
    /// Something stored is missing, or is not what was written.
    #[error("the farm's copy of {0} is missing or damaged")]
    Damaged(&'static str),
    /// The request breaks a rule.
    #[error("{0}")]
    Invalid(String),
    /// Workers of a later pixel version took the job over, so the frames that it had are void. The
    /// [`Job`](crate::Job) has started again, and may be used on.
    #[error("workers of pixel version {0} are drawing the job again")]
    Redrawn(u32),
    /// A local file could not be read or written.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Programs know a full broker as [`Error::Refused`], so only these words tell it from the rest.
const NO_ROOM: &str = "the broker has no room";

impl Error {
    pub(crate) fn no_room(cause: String) -> Self {
        Self::Refused(format!("{NO_ROOM}: {cause}"))
    }

    pub(crate) fn is_no_room(&self) -> bool {
        matches!(self, Self::Refused(text) if text.starts_with(NO_ROOM))
    }
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;
