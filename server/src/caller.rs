//! One call: whose it is, what it holds, and when it must end.

use crate::line::{FairLine, Grant, LineDenial, Party, Ruling, Standing};
use crate::link::{CallerLink, LinkKind, next_number};
use crate::metrics::Counted;
use crate::shares::{FIRST_CALLS, TokenShare, modest_bytes, turn_rule};
use crate::state::ServerState;
use farpixel_device::{Charge, Device, Error, JobQueue, Tenant};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tonic::Status;

/// A caller may keep the server waiting this long, whatever its call holds.
pub(crate) const STALL_GRACE: Duration = Duration::from_secs(3);
const STALL_CHECK: Duration = Duration::from_millis(250);
/// The charge for a call covers a message of this size.
pub(crate) const FREE_BYTES: u64 = 16 << 10;
/// Less than this is not worth ending a call for.
const LARGE_BYTES: u64 = 256 << 10;

#[derive(Debug)]
pub(crate) struct OpenCall {
    pub tenant: Tenant,
    pub state: Arc<ServerState>,
    pub share: Arc<TokenShare>,
    pub link: Arc<CallerLink>,
    number: u64,
    deadline: Option<Instant>,
    has_charged_much: AtomicBool,
    /// It holds something that another has given up.
    pub has_outstayed: AtomicBool,
}

/// A call, as its handler and its connection both have it.
#[derive(Clone, Debug)]
pub(crate) struct Caller(Arc<OpenCall>);

impl std::ops::Deref for Caller {
    type Target = OpenCall;

    fn deref(&self) -> &OpenCall {
        &self.0
    }
}

impl Caller {
    pub fn new(
        state: Arc<ServerState>,
        share: Arc<TokenShare>,
        link: Arc<CallerLink>,
        deadline: Option<Instant>,
    ) -> Self {
        let (tenant, number) = (share.tenant, next_number());
        let (has_charged_much, has_outstayed) = Default::default();
        Self(Arc::new(OpenCall {
            tenant,
            state,
            share,
            link,
            number,
            deadline,
            has_charged_much,
            has_outstayed,
        }))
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

    fn party(&self) -> Party {
        Party { tenant: self.tenant, connection: self.link.number, call: self.number }
    }

    pub fn device(&self, token: &str) -> Result<Arc<Device>, Status> {
        self.state.devices.get(self.tenant, token).map_err(|error| self.state.refuse(error))
    }

    /// A new queue in the scheduler, for work that is no device's.
    pub fn queue(&self) -> Result<JobQueue, Status> {
        let queue =
            self.state.devices.queue(self.tenant).map_err(|error| self.state.refuse(error))?;
        queue.bill(&self.link.appetite);
        Ok(queue)
    }

    /// Takes note of a device that this call has made.
    pub fn adopt(&self, token: &str) -> Result<(), Status> {
        tracing::info!(devices = self.state.devices.count(), "created a device");
        self.device(token).map(|device| device.bill(&self.link.appetite))
    }

    /// Takes some of the token's memory now, or fails.
    pub fn charge(&self, bytes: u64) -> Result<Charge, Status> {
        let mut charge = self.share.memory.nothing();
        self.recharge(&mut charge, bytes).map(|()| charge)
    }

    pub fn recharge(&self, charge: &mut Charge, bytes: u64) -> Result<(), Status> {
        self.has_charged_much.fetch_or(bytes >= LARGE_BYTES, Relaxed);
        charge.resize(bytes).map_err(|error| self.state.refuse(error))
    }

    /// Waits for room for a message to or from a device.
    pub async fn message_room(&self, bytes: u64) -> Result<Option<Grant>, Status> {
        if bytes <= FREE_BYTES || self.link.kind == LinkKind::GuestPipe {
            return Ok(None);
        }
        let rule = self.share.message_rule(&self.state.commons, bytes);
        self.wait(&self.state.lines.messages, bytes, rule).await.map(Some)
    }

    /// Whether this is little, and for a caller who asks seldom.
    fn is_modest(&self, bytes: u64) -> bool {
        bytes <= modest_bytes(&self.share.memory)
            && self.link.open_calls.load(Relaxed) <= FIRST_CALLS
            && !self.link.appetite.is_large(Instant::now().into())
    }

    /// Waits for memory for what a caller sends to a mounted service.
    pub async fn upload_room(&self, bytes: u64) -> Result<Grant, Status> {
        let rule = self.share.memory_rule(bytes, self.is_modest(bytes));
        self.wait(&self.state.lines.uploads, bytes, rule).await
    }

    /// Waits for memory for a guest's copies of frames.
    pub async fn frame_room(&self, bytes: u64) -> Result<Grant, Status> {
        self.wait(&self.state.lines.frames, bytes, self.share.memory_rule(bytes, false)).await
    }

    /// Waits until work that will take about this much memory is likely to find it.
    pub async fn work_room(&self, bytes: u64) -> Result<Grant, Status> {
        let ServerState { lines, devices, .. } = &*self.state;
        let (bytes, is_modest) = (bytes.min(self.share.memory.limit()), self.is_modest(bytes));
        let line = if is_modest { &lines.modest_work } else { &lines.work };
        self.wait(line, bytes, self.share.work_rule(devices, bytes, is_modest)).await
    }

    /// Waits for a turn at a long job, which lasts until the result drops.
    pub async fn turn(&self) -> impl Send + use<> {
        let ServerState { metrics, lines, devices, .. } = &*self.state;
        let _queued = Counted::new(&metrics.queued_work);
        let turn = lines.turns.take(self.party(), 1, turn_rule(devices.settings())).await;
        (turn, Counted::new(&metrics.running_work))
    }

    async fn wait(
        &self,
        line: &FairLine,
        bytes: u64,
        rule: impl Fn(Standing) -> Ruling + Send + 'static,
    ) -> Result<Grant, Status> {
        let _queued = Counted::new(&self.state.metrics.queued_work);
        self.patiently(line.take(self.party(), bytes, rule)).await?.map_err(|denial| match denial {
            LineDenial::StaysFull(error) => self.state.shed("no_room", error.refusal().message),
            LineDenial::Never(error) => self.state.refuse(error),
        })
    }

    /// Sheds the call if it has to wait too long.
    pub async fn patiently<T>(&self, waiting: impl Future<Output = T>) -> Result<T, Status> {
        let limit = self.state.devices.settings().queue_timeout;
        timeout(limit, waiting).await.map_err(|_| {
            self.state.shed(
                "waited_too_long",
                format!("the server is busy, and the call has waited {limit:?} for its turn"),
            )
        })
    }

    /// Completes when the call must end, whatever it is doing.
    pub async fn ending(self) -> Status {
        let deadline = async {
            match self.deadline {
                Some(deadline) => sleep_until(deadline).await,
                None => std::future::pending().await,
            }
        };
        let mut is_revoked = self.share.is_revoked.subscribe();
        tokio::select! {
            () = deadline => Status::deadline_exceeded("the call's deadline has passed"),
            _ = is_revoked.wait_for(|&is| is) => Status::unauthenticated("the token was withdrawn"),
        }
    }

    /// Await this beside every wait for the caller. It completes if that wait is long, while the
    /// call holds what others need.
    pub async fn stalling(&self) {
        sleep(STALL_GRACE).await;
        while !self.is_in_the_way() {
            sleep(STALL_CHECK).await;
        }
    }

    /// Completes when a call whose answer is not being read must be broken off.
    pub async fn unread(&self) {
        tokio::select! {
            () = self.stalling() => self.state.metrics.refused("stalled"),
            _ = self.clone().ending() => {}
        }
    }

    fn is_in_the_way(&self) -> bool {
        let (ServerState { lines, devices, .. }, party) = (&*self.state, self.party());
        let memory_lines = [&lines.frames, &lines.uploads, &lines.work, &lines.modest_work];
        // Under limits of their own, other tokens do not wait for this one's memory.
        let is_apart = self.share.memory.limit() < devices.memory().limit();
        let holds_memory = self.has_charged_much.load(Relaxed)
            || memory_lines.iter().any(|line| line.is_held_by(party));
        let is_memory_wanted = self.share.memory.is_short()
            || memory_lines.iter().any(|line| line.holds_back(is_apart.then_some(self.tenant)));
        self.link.kind == LinkKind::Socket
            && (self.has_outstayed.load(Relaxed)
                || holds_memory && is_memory_wanted
                || lines.messages.is_held_by(party)
                    && (lines.messages.holds_back(None)
                        || lines.messages.has_starved(self.tenant)
                        || self.share.memory.is_short()))
    }

    /// Awaits a device's work, for the metrics. Dropping the future, as happens when the caller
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
