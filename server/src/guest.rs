//! What a service that is mounted beside the device's can do for its caller.

use crate::admission::Gate;
use crate::caller::Caller;
use crate::link::LinkKind;
use crate::service::device_routes;
use crate::tokens::TokenList;
use crate::wire::{Answerer, pipe_to};
use std::time::Duration;
use tonic::transport::Channel;
use tonic::{Extensions, Status};
use tower::Layer;

/// A loan keeps one of the scheduler's threads, and cannot be interrupted.
const LONGEST_LOAN: Duration = Duration::from_millis(50);

/// The caller of a service that [`crate::Server::with_service`] added. Whatever the service does
/// through this counts against that caller's token.
///
/// Its waits are fair among tokens and connections. Those that can fail do so after
/// `Settings::queue_timeout`, with a status that tells the caller when to try again.
#[derive(Clone, Debug)]
pub struct Guest(Caller);

impl Guest {
    /// Finds the caller in a request's extensions.
    pub fn of(extensions: &Extensions) -> Result<Self, Status> {
        Caller::within(extensions).map(Self)
    }

    /// A channel to the device service, inside this process. Its calls are part of the caller's own,
    /// so they are neither counted nor queued.
    pub fn channel(&self) -> Channel {
        let (state, tokens) = (self.0.state.clone(), TokenList::open_to(self.0.share.clone()));
        let routes = device_routes(&state).prepare();
        let appetite = self.0.link.appetite.clone();
        pipe_to(Answerer::new(Gate { state, tokens }.layer(routes)), LinkKind::GuestPipe, appetite)
    }

    /// Charges memory until the result is dropped.
    pub fn reserve(&self, bytes: u64) -> Result<impl Send + Sync + use<>, Status> {
        self.0.charge(bytes)
    }

    /// As [`Self::reserve`], for what the caller sends, but it waits for the memory.
    pub async fn reserve_for_upload(&self, bytes: u64) -> Result<impl Send + Sync + use<>, Status> {
        self.0.upload_room(bytes).await
    }

    /// Waits until a job that will take about this much memory is likely to find it. Others count on
    /// that until the result is dropped. It charges nothing. Call it before [`Self::turn`].
    pub async fn expect(&self, bytes: u64) -> Result<impl Send + Sync + use<>, Status> {
        self.0.work_room(bytes).await
    }

    /// Waits until the caller may start one more long job, which lasts until the result is dropped.
    /// Drop it before waiting for the caller.
    pub async fn turn(&self) -> impl Send + use<> {
        self.0.turn().await
    }

    /// As [`Self::turn`], but it does not wait for ever.
    pub async fn turn_in_time(&self) -> Result<impl Send + use<>, Status> {
        self.0.patiently(self.0.turn()).await
    }

    /// Waits until the caller is due processor time, for work on a thread of the service's own. That
    /// counts as a job of the caller until the result is dropped, and for 50 ms at most.
    pub async fn processor(&self) -> Result<impl Send + use<>, Status> {
        let (start, started) = tokio::sync::oneshot::channel();
        let (working, done) = std::sync::mpsc::channel::<()>();
        let job = self.0.queue()?.work("guest", 0, async move {
            if start.send(()).is_ok() {
                let _either_way = done.recv_timeout(LONGEST_LOAN);
            }
        });
        let _a_job_always_starts = started.await;
        job.detach();
        Ok(working)
    }

    /// The most memory that the caller can ever have.
    pub fn memory_limit(&self) -> u64 {
        self.0.share.memory.limit()
    }

    /// How long reading a file may take.
    pub fn parse_timeout(&self) -> Duration {
        self.0.state.devices.settings().parse_timeout
    }
}
