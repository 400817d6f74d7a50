//! What every call shares, and how a device's refusal becomes a status.

use crate::Settings;
use crate::credits::Credits;
use crate::line::FairLine;
use crate::link::BusyLinks;
use crate::metrics::Metrics;
use crate::shares::{Commons, TokenShare};
use crate::strangers::Strangers;
use farpixel_device::{Devices, Error, Fault, Simd};
use farpixel_proto::{GetServerInfoResponse, Hresult, PIXEL_VERSION, Refusal, capabilities_of};
use std::collections::BTreeSet;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use tonic::{Code, Status};

/// What a call that is shed is told to wait.
const RETRY_DELAY: Duration = Duration::from_secs(1);

/// A call that holds something of one line may wait in a later one, but not in an earlier.
#[derive(Debug, Default)]
pub(crate) struct WaitingLines {
    pub messages: FairLine,
    pub frames: FairLine,
    pub uploads: FairLine,
    pub work: FairLine,
    /// Apart, so that what slow and large jobs expect does not hold these up.
    pub modest_work: FairLine,
    pub turns: FairLine,
}

#[derive(Debug)]
pub(crate) struct ServerState {
    pub devices: Devices,
    pub commons: Commons,
    pub lines: WaitingLines,
    pub strangers: Strangers,
    pub busy_links: Arc<BusyLinks>,
    /// The tenant of callers who need no token.
    pub anyone: Arc<TokenShare>,
    next_tenant: AtomicUsize,
    pub metrics: Metrics,
    pub credits: Credits,
    capabilities: Mutex<BTreeSet<String>>,
    started: Instant,
}

impl ServerState {
    pub fn new(settings: Settings) -> Self {
        let devices = Devices::new(settings);
        let commons = Commons::new(&devices);
        Self {
            anyone: TokenShare::new(0, &devices, &commons),
            busy_links: BusyLinks::new(devices.settings().threads + 1),
            next_tenant: 1.into(),
            devices,
            commons,
            lines: WaitingLines::default(),
            strangers: Strangers::default(),
            metrics: Metrics::default(),
            credits: Credits::default(),
            capabilities: Mutex::default(),
            started: Instant::now(),
        }
    }

    pub fn new_tenant(&self) -> Arc<TokenShare> {
        TokenShare::new(self.next_tenant.fetch_add(1, Relaxed), &self.devices, &self.commons)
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

    /// Refuses a call for the load alone, and tells its caller when to try again.
    pub fn shed(&self, reason: &'static str, message: impl Into<String>) -> Status {
        self.metrics.refused(reason);
        let (hresult, message) = (Hresult::EOutofmemory.into(), message.into());
        Refusal { hresult, message, ..Default::default() }
            .to_status_with_retry(Code::ResourceExhausted, RETRY_DELAY)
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
