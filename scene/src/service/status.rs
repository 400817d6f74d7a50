//! Failures as the device service would report them: with an HRESULT and a field.

use std::{fmt::Display, time::Duration};

use farpixel_client::{Error, Hresult, Refusal};
use tonic::{Code, Status};

use crate::{DrawError, InvalidOption, ReadError};

/// A refusal travels in gRPC trailers, of which stock clients take only 8 KiB.
const MESSAGE_BYTES: usize = 1200;

/// What a call that is shed is told to wait.
const RETRY_DELAY: Duration = Duration::from_secs(1);

fn refusal(hresult: Hresult, field: &str, message: impl Display) -> Refusal {
    let mut message = message.to_string();
    message.truncate(message.floor_char_boundary(MESSAGE_BYTES));
    let (hresult, call, field) = (hresult.into(), "RenderFile".into(), field.into());
    Refusal { hresult, call, field, message, ..Default::default() }
}

pub(super) fn invalid(field: &str, message: impl Display) -> Status {
    refusal(Hresult::EInvalidarg, field, message).to_status(Code::InvalidArgument)
}

fn out_of_memory(message: impl Display) -> Status {
    refusal(Hresult::EOutofmemory, "", message).to_status(Code::ResourceExhausted)
}

/// Sheds a call that lacks something which others will give back.
pub(super) fn busy(message: impl Display) -> Status {
    refusal(Hresult::EOutofmemory, "", message)
        .to_status_with_retry(Code::ResourceExhausted, RETRY_DELAY)
}

pub(super) fn is_out_of_memory(status: &Status) -> bool {
    status.code() == Code::ResourceExhausted
        && !status.metadata().contains_key("grpc-retry-pushback-ms")
}

pub(super) fn too_slow(name: &str, limit: Duration) -> Status {
    let message = format!("cannot read {name:?}: it takes longer than the limit of {limit:?}");
    refusal(Hresult::EFail, "pieces", message).to_status(Code::DeadlineExceeded)
}

pub(super) fn of_creating(error: Error) -> Status {
    match error {
        Error::Refused(refusal) if refusal.hresult() == Hresult::EOutofmemory => {
            busy(refusal.message)
        }
        other => of_drawing(other),
    }
}

pub(super) fn of_option(error: InvalidOption) -> Status {
    match error.option {
        "format" => invalid("format", error),
        "size" => invalid("options.width", error),
        option => invalid(&format!("options.{option}"), error),
    }
}

pub(super) fn of_reading(name: &str, error: ReadError) -> Status {
    let message = format!("cannot read {name:?}: {error}");
    match error {
        ReadError::OutOfMemory(_) => out_of_memory(message),
        _ => invalid("pieces", message),
    }
}

pub(super) fn of_drawing(error: impl Into<DrawError>) -> Status {
    match error.into() {
        DrawError::Options(error) => of_option(error),
        DrawError::Device(Error::Rpc(status)) => status,
        DrawError::Device(Error::Refused(refusal)) => refusal.to_status(match refusal.hresult() {
            Hresult::EOutofmemory => Code::ResourceExhausted,
            Hresult::DxgiErrorDeviceRemoved => Code::Aborted,
            _ => Code::InvalidArgument,
        }),
        DrawError::OutOfMemory => out_of_memory("there is not enough memory for the picture"),
        other => Status::internal(other.to_string()),
    }
}
