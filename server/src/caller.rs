//! The tenant behind a call, and its turns at long work.

use crate::metrics::Counted;
use crate::state::ServerState;
use farpixel_device::{Device, Error, Tenant};
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::Semaphore;
use tonic::Status;

/// The kinds of work that hold memory which a tenant has only so many turns for. No kind waits for
/// another.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Work {
    /// A mounted service's.
    Guest,
    /// A Present may be waiting for it.
    Encode,
}

/// By [`Work`].
const TURNS: [usize; 2] = [16, 8];

/// The tenant behind a call.
#[derive(Clone, Debug)]
pub(crate) struct Caller {
    pub tenant: Tenant,
    pub state: Arc<ServerState>,
    pub calls: Arc<Semaphore>,
    turns: [Arc<Semaphore>; 2],
}

impl Caller {
    pub fn new(tenant: Tenant, state: &Arc<ServerState>) -> Self {
        let calls =
            Semaphore::new(state.devices.settings().max_token_calls.min(Semaphore::MAX_PERMITS));
        Self {
            tenant,
            state: state.clone(),
            calls: calls.into(),
            turns: TURNS.map(|count| Semaphore::new(count).into()),
        }
    }

    pub fn of<T>(request: &tonic::Request<T>) -> Result<Self, Status> {
        Self::within(request.extensions())
    }

    pub fn within(extensions: &tonic::Extensions) -> Result<Self, Status> {
        extensions
            .get()
            .cloned()
            .ok_or_else(|| Status::unauthenticated("the call was not admitted"))
    }

    /// Waits for one of the tenant's turns of this kind, which is held until the result drops.
    pub async fn turn(&self, kind: Work) -> impl Send + use<> {
        let metrics = &self.state.metrics;
        let _queued = Counted::new(&metrics.queued_work);
        let permit = self.turns[kind as usize].clone().acquire_owned().await;
        (permit, Counted::new(&metrics.running_work))
    }

    pub fn device(&self, token: &str) -> Result<Arc<Device>, Status> {
        self.state.devices.get(self.tenant, token).map_err(|error| self.state.refuse(error))
    }

    /// Awaits a device's work, for the metrics. Dropping the future, as tonic does when the caller
    /// leaves, cancels it.
    pub async fn timed<T>(&self, work: impl Future<Output = T>) -> T {
        let (metrics, started) = (&self.state.metrics, Instant::now());
        let _running = Counted::new(&metrics.running_work);
        let result = work.await;
        metrics.work_seconds.observe(started.elapsed().as_secs_f64());
        result
    }

    /// As [`Self::timed`], for a call that is answered with its refusal.
    pub async fn run<T>(&self, work: impl Future<Output = Result<T, Error>>) -> Result<T, Status> {
        self.timed(work).await.map_err(|error| self.state.refuse(error))
    }
}
