//! What can go wrong in a call.

use crate::{Hresult, Refusal};
use std::time::Duration;
use tonic::{Code, Status, TimeoutExpired};
use tonic_types::StatusExt;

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

    /// The HRESULT, if the server gave one.
    pub fn hresult(&self) -> Option<Hresult> {
        match self {
            Self::Rpc(status) => Refusal::from_status(status).map(|refusal| refusal.hresult()),
            _ => self.refusal().map(Refusal::hresult),
        }
    }

    /// If a busy server turned the call away, how long to wait before sending it again.
    pub fn retry_delay(&self) -> Option<Duration> {
        let Self::Rpc(status) = self else { return None };
        status.get_details_retry_info()?.retry_delay
    }

    pub(crate) fn is_removal(&self) -> bool {
        self.hresult() == Some(Hresult::DxgiErrorDeviceRemoved)
    }
}

impl From<Status> for Error {
    fn from(status: Status) -> Self {
        match Refusal::from_status(&status) {
            Some(refusal) if status.get_details_retry_info().is_none() => {
                Self::Refused(Box::new(refusal))
            }
            _ => Self::Rpc(with_true_code(status)),
        }
    }
}

/// Gives the codes of gRPC's own table where tonic, here or in an older server, gives others.
fn with_true_code(status: Status) -> Status {
    let is_local = std::error::Error::source(&status).is_some();
    match status.code() {
        Code::Cancelled if status.message() == TimeoutExpired(()).to_string() => deadline_passed(),
        Code::Unknown if is_local => Status::unavailable(reason(&status)),
        _ => status,
    }
}

pub(crate) fn deadline_passed() -> Status {
    Status::deadline_exceeded("the call's deadline passed")
}

pub(crate) fn is_local_timeout(error: &(dyn std::error::Error + 'static)) -> bool {
    error.is::<TimeoutExpired>() || error.source().is_some_and(is_local_timeout)
}

fn reason(status: &Status) -> String {
    std::error::Error::source(status).map_or_else(|| status.message().to_owned(), innermost)
}

/// Transport errors wrap their cause in layers that say nothing.
pub(crate) fn innermost(error: &dyn std::error::Error) -> String {
    error.source().map_or_else(|| error.to_string(), innermost)
}
