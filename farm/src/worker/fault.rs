//! Why a piece was not drawn, as far as that bears on who tries it next.

use std::io;

use farpixel_client::Hresult;
use farpixel_scene::{DrawError, ReadError, ShadeError};

use crate::Error;

pub(super) enum FaultKind {
    /// Another worker may have more.
    Memory,
    /// It ran until the server's time limit, perhaps only as it shared the processors.
    Endless {
        was_crowded: bool,
    },
    /// It says nothing about the job.
    Broker(Error),
    Other,
}

pub(super) struct PieceFault {
    pub kind: FaultKind,
    /// The input could not be loaded at all.
    pub whole_input: bool,
    pub reason: String,
}

pub(super) type AnyError = Box<dyn std::error::Error>;

impl PieceFault {
    pub fn of_piece(error: AnyError) -> Self {
        let reason = error.to_string();
        let kind = if hresult_in(&error) == Some(Hresult::EOutofmemory) || is_own_shortage(&error) {
            FaultKind::Memory
        } else {
            match error.downcast().map(|error| *error) {
                Ok(error @ (Error::Unreachable(_) | Error::Refused(_))) => FaultKind::Broker(error),
                _ => FaultKind::Other,
            }
        };
        Self { kind, whole_input: false, reason }
    }

    pub fn of_input(error: AnyError) -> Self {
        Self { whole_input: true, ..Self::of_piece(error) }
    }

    /// For an error that came after the server's time limit.
    pub fn of_late_piece(error: AnyError, was_crowded: bool) -> Self {
        match hresult_in(&error) {
            Some(Hresult::DxgiErrorDeviceRemoved) => {
                Self { kind: FaultKind::Endless { was_crowded }, ..Self::of_piece(error) }
            }
            _ => Self::of_piece(error),
        }
    }
}

fn hresult_in(error: &AnyError) -> Option<Hresult> {
    let of_device: &farpixel_client::Error = match (error.downcast_ref(), error.downcast_ref()) {
        (Some(DrawError::Device(error)), _)
        | (_, Some(ShadeError::Device(error) | ShadeError::Shader(error))) => error,
        _ => error.downcast_ref()?,
    };
    of_device.hresult()
}

/// Whether this process, and not its server, was short of memory.
fn is_own_shortage(error: &AnyError) -> bool {
    let of_reader = match error.downcast_ref() {
        Some(ShadeError::Picture { cause, .. }) => Some(cause),
        _ => error.downcast_ref(),
    };
    matches!(of_reader, Some(ReadError::OutOfMemory(_)))
        || matches!(error.downcast_ref(), Some(DrawError::OutOfMemory))
        || matches!(error.downcast_ref(), Some(Error::Io(it)) if it.kind() == io::ErrorKind::OutOfMemory)
}
