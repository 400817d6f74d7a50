//! What can go wrong in a call.

use crate::{Hresult, Refusal};
use tonic::Status;

/// Why a call failed.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No connection was made.
    #[error("cannot reach a server at {address}: {cause}")]
    Connect {
        /// The address as given.
        address: String,
        /// The innermost cause, such as "connection refused".
        cause: String,
    },
    /// The device refused a call. Calls recorded after it, up to this report, did not run.
    #[error("{0}")]
    Refused(Box<Refusal>),
    /// The device ignored a call, as Direct3D does silently. The calls after it ran.
    #[error("dropped {0}")]
    Dropped(Box<Refusal>),
    /// The connection broke, or the server turned the call away before a device saw it.
    #[error("the call to the server failed ({:?}): {}", .0.code(), reason(.0))]
    Rpc(Status),
}

impl Error {
    /// The device's reason, if a device gave one. For a shader it has the file, line and column,
    /// and its message is the compiler's, ready to print.
    pub fn refusal(&self) -> Option<&Refusal> {
        match self {
            Self::Refused(refusal) | Self::Dropped(refusal) => Some(refusal),
            _ => None,
        }
    }

    /// The HRESULT, if a device gave one.
    pub fn hresult(&self) -> Option<Hresult> {
        self.refusal().map(Refusal::hresult)
    }
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        Refusal::from_status(&status).map_or(Self::Rpc(status), |r| Self::Refused(Box::new(r)))
    }
}

fn reason(status: &Status) -> String {
    std::error::Error::source(status).map_or_else(|| status.message().to_owned(), innermost)
}

/// Transport errors wrap their cause in layers that say nothing.
pub(crate) fn innermost(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), innermost)
}
