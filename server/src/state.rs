//! What every call shares, and how a device's refusal becomes a status.

use crate::Settings;
use crate::credits::Credits;
use crate::metrics::Metrics;
use farpixel_device::{Devices, Error, Fault, Simd};
use farpixel_proto::{GetServerInfoResponse, Hresult, PIXEL_VERSION, capabilities_of};
use std::collections::BTreeSet;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;
use tonic::{Code, Status};

#[derive(Debug)]
pub(crate) struct ServerState {
    pub devices: Devices,
    pub metrics: Metrics,
    pub credits: Credits,
    capabilities: Mutex<BTreeSet<String>>,
    started: Instant,
}

impl ServerState {
    pub fn new(settings: Settings) -> Self {
        Self {
            devices: Devices::new(settings),
            metrics: Metrics::default(),
            credits: Credits::default(),
            capabilities: Mutex::default(),
            started: Instant::now(),
        }
    }

    /// Lists a service that has been mounted.
    pub fn offer(&self, service: &str) {
        self.capabilities().extend(capabilities_of(service));
    }

    fn capabilities(&self) -> MutexGuard<'_, BTreeSet<String>> {
        self.capabilities.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn info(&self) -> GetServerInfoResponse {
        let settings = self.devices.settings();
        GetServerInfoResponse {
            version: env!("CARGO_PKG_VERSION").into(),
            uptime_seconds: self.started.elapsed().as_secs(),
            threads: settings.threads as u32,
            simd: format!("{:?}", settings.code_path.simd.min(Simd::detected())).to_lowercase(),
            jit: settings.code_path.jit,
            devices: self.devices.count() as u64,
            memory_bytes: self.devices.memory_bytes(),
            max_memory_bytes: settings.memory_limit,
            connections: self.metrics.connections.get() as u64,
            open_calls: self.metrics.open_calls.get() as u64,
            passes: self.devices.passes(),
            pixel_version: PIXEL_VERSION,
            capabilities: self.capabilities().iter().cloned().collect(),
        }
    }

    /// Counts and logs a refusal. Users' text goes in quoted, so that it cannot forge a line.
    pub fn note(&self, error: &Error) {
        self.metrics.refused(error.hresult().name());
        match (error.hresult(), error.fault()) {
            (Hresult::DxgiErrorDeviceRemoved, Fault::Other) => {
                tracing::warn!(reason = ?error.to_string(), "refused")
            }
            _ => tracing::debug!(reason = ?error.to_string(), "refused"),
        }
    }

    pub fn refuse(&self, error: Error) -> Status {
        use Hresult::*;
        self.note(&error);
        error.refusal().to_status(match (error.fault(), error.hresult()) {
            (Fault::NotFound, _) => Code::NotFound,
            (Fault::AlreadyExists, _) => Code::AlreadyExists,
            (_, EOutofmemory | D3derrOutofvideomemory) => Code::ResourceExhausted,
            (_, ENotimpl) => Code::Unimplemented,
            (_, DxgiErrorDeviceRemoved) => Code::Aborted,
            (_, EInvalidarg | EFail | D3derrInvalidcall) => Code::InvalidArgument,
            _ => Code::FailedPrecondition,
        })
    }
}
