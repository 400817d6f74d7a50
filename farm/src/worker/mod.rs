//! A worker: takes one task at a time until it is told to stop, and outlasts any outage.

mod cache;
mod fault;
mod floor;
mod outcome;
mod peers;
mod split;
mod studio;
mod turn;

use std::{
    convert::Infallible,
    sync::{
        Arc, Mutex, PoisonError,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::Duration,
};

use farpixel_client::Client;
use futures_util::future::try_join_all;
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use self::{
    cache::WorkerCache,
    floor::{Floor, Hand, IDLE_WAIT},
    peers::Peers,
    studio::Studio,
};
use crate::{
    Farm, PIXEL_VERSION, Priority,
    broker::{blob::random_id, queue::Lease},
    error::{Error, Result},
    grid::Grid,
    record::Blob,
    sweep,
};

/// The most tasks that a worker holds. All but one are then at an overdue piece.
const HANDS: usize = 4;
/// After a failure, so that another worker gets the next try.
const REST: Duration = Duration::from_millis(200);
/// How long a stopping worker tries to hand its task back, not counting the time that its pictures
/// are on their way. After that, the lease does it.
const GRACE: Duration = Duration::from_secs(5);
const RENEWALS_IN_A_LEASE: u32 = 5;
const TAKEOVER_POLL: Duration = Duration::from_secs(1);

/// A worker's settings.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Worker {
    /// What a job's status calls it.
    pub name: String,
    /// The bytes of files and loaded scenes that it keeps. At first 1 GiB.
    pub cache_bytes: u64,
    /// How long it draws from a task before it puts the rest back. At first a second.
    pub turn: Duration,
    /// How often the farm is swept of expired jobs. At first a minute.
    pub sweep_interval: Duration,
    ready: Arc<AtomicBool>,
}

impl Worker {
    /// With the usual settings.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            cache_bytes: 1 << 30,
            turn: Duration::from_secs(1),
            sweep_interval: sweep::USUAL_INTERVAL,
            ready: Arc::default(),
        }
    }

    /// Whether it, or a clone, is running and in touch with its broker and its server.
    pub fn is_ready(&self) -> bool {
        self.ready.load(Ordering::Relaxed)
    }

    fn set_ready(&self, ready: bool) {
        if self.ready.swap(ready, Ordering::Relaxed) != ready && ready {
            tracing::info!(name = self.name, "ready");
        }
    }

    /// Draws the farm's tasks through `client`. When `stop` completes, it records what it has drawn
    /// and hands back the rest. It fails only if the broker or the server is of no use.
    pub async fn run(
        &self,
        farm: &Farm,
        client: Client,
        stop: impl Future<Output = ()>,
    ) -> Result<()> {
        let (stopping, stopped) = watch::channel(false);
        let shift = Shift {
            worker: self.clone(),
            farm: farm.clone(),
            studio: Studio::open(farm.clone(), client.clone(), self.cache_bytes)?,
            client,
            grids: WorkerCache::new().into(),
            checked: WorkerCache::new().into(),
            floor: Floor::default(),
            peers: Peers::new(farm, &random_id()?),
            stopped,
            lease: watch::Sender::new(Duration::ZERO),
            is_prepared: false.into(),
            complaint: Mutex::default(),
            heads_seen: 0.into(),
        };
        let deadline = async {
            stop.await;
            tracing::info!("stopping");
            stopping.send_replace(true);
            let mut left = GRACE;
            while !left.is_zero() {
                sleep(IDLE_WAIT).await;
                left = if farm.is_uploading() { GRACE } else { left.saturating_sub(IDLE_WAIT) };
            }
        };
        let sweeps = async {
            loop {
                if self.is_ready() {
                    farm.sweep_if_due(self.sweep_interval).await;
                    sleep(self.sweep_interval).await;
                } else {
                    sleep(IDLE_WAIT).await;
                }
            }
        };
        let result = tokio::select! {
            result = try_join_all((0..HANDS).map(|_| shift.run_hand())) => result.map(drop),
            () = deadline => Ok(()),
            () = sweeps => Ok(()),
            never = shift.announce() => match never {},
            never = shift.take_over_older() => match never {},
        };
        self.set_ready(false);
        if farm.is_connected() {
            drop(timeout(IDLE_WAIT, shift.peers.leave()).await);
        }
        result
    }
}

/// A running worker.
struct Shift {
    worker: Worker,
    farm: Farm,
    client: Client,
    studio: Studio,
    grids: Mutex<WorkerCache<Blob, Arc<Grid>>>,
    /// The jobs that this pixel version has drawn from their first turn, with that turn.
    checked: Mutex<WorkerCache<(String, u64), ()>>,
    floor: Floor,
    peers: Peers,
    stopped: watch::Receiver<bool>,
    /// The length of a lease, as the broker last gave it.
    lease: watch::Sender<Duration>,
    is_prepared: AtomicBool,
    /// What it last said that it is waiting for.
    complaint: Mutex<String>,
    /// The sequence up to which the heads were searched for jobs to take over.
    heads_seen: AtomicU64,
}

impl Shift {
    async fn stopped(&self) {
        drop(self.stopped.clone().wait_for(|stopped| *stopped).await);
    }

    async fn run_hand(&self) -> Result<()> {
        loop {
            let mut hand = self.floor.take().await;
            let prepared = tokio::select! {
                biased;
                () = self.stopped() => return Ok(()),
                prepared = self.prepare() => prepared,
            };
            let error = match prepared {
                Ok(()) => match self.take_task(&mut hand).await {
                    Ok(()) => continue,
                    Err(error @ Error::Refused(_)) if !error.is_no_room() => return Err(error),
                    Err(error) => error,
                },
                Err(error @ Error::Unreachable(_)) => error,
                Err(error) => return Err(error),
            };
            self.is_prepared.store(false, Ordering::Relaxed);
            self.worker.set_ready(false);
            self.complain(error.to_string());
            sleep(IDLE_WAIT).await;
        }
    }

    fn complain(&self, error: String) {
        let mut last = self.complaint.lock().unwrap_or_else(PoisonError::into_inner);
        if *last != error && !error.is_empty() {
            tracing::warn!(error, "waiting");
        }
        *last = error;
    }

    /// Repeated after every outage, since the broker may have come back empty.
    async fn prepare(&self) -> Result<()> {
        if !self.is_prepared.load(Ordering::Relaxed) {
            self.wait_for_server().await?;
            self.farm.set_up().await?;
            self.lease.send_replace(self.farm.load(Priority::Normal).await?.lease);
            self.peers.announce().await?;
            self.heads_seen.store(0, Ordering::Relaxed);
            self.is_prepared.store(true, Ordering::Relaxed);
            self.complain(String::new());
        }
        Ok(())
    }

    /// A worker whose server is down must take no task, or it would fail them all.
    async fn wait_for_server(&self) -> Result<()> {
        const OURS: &str = env!("CARGO_PKG_VERSION");
        let mut told = false;
        loop {
            match self.client.server_info().await {
                // A server of the first release states no pixel version.
                Ok(info) if info.version == OURS && info.pixel_version.max(1) == PIXEL_VERSION => {
                    self.peers.set_memory(info.max_memory_bytes);
                    return Ok(());
                }
                Ok(info) => {
                    return Err(Error::Invalid(format!(
                        "the server is farpixel {} with pixel version {}, and this is {OURS} with \
                         {PIXEL_VERSION}, so their pixels may differ",
                        info.version,
                        info.pixel_version.max(1)
                    )));
                }
                Err(error) if !told => tracing::warn!(%error, "waiting for the server"),
                Err(_) => {}
            }
            told = true;
            self.worker.set_ready(false);
            sleep(IDLE_WAIT).await;
        }
    }

    async fn take_task(&self, hand: &mut Hand<'_>) -> Result<()> {
        self.worker.set_ready(true);
        let Some(lease) = hand.pull(&self.farm).await? else { return Ok(()) };
        let faulted = tokio::select! {
            faulted = self.take_turn(&lease, hand) => faulted?,
            refusal = self.renew(&lease) => return Err(refusal),
        };
        if faulted {
            sleep(REST).await;
            tokio::select! { up = self.wait_for_server() => up?, () = self.stopped() => {} }
        }
        Ok(())
    }

    /// Returns only if the broker has turned this worker away.
    async fn renew(&self, lease: &Lease) -> Error {
        loop {
            let pause = *self.lease.borrow() / RENEWALS_IN_A_LEASE;
            sleep(pause).await;
            self.worker.set_ready(self.farm.is_connected());
            if let Err(refusal @ Error::Refused(_)) = lease.renew().await {
                return refusal;
            }
        }
    }

    async fn announce(&self) -> Infallible {
        loop {
            let period = peers::period(*self.lease.borrow());
            sleep(period.max(IDLE_WAIT)).await;
            if self.worker.is_ready() {
                drop(self.peers.announce().await);
            }
        }
    }

    async fn take_over_older(&self) -> Infallible {
        // No version is older than the first.
        if self.farm.pixels == 1 {
            return std::future::pending().await;
        }
        loop {
            sleep(TAKEOVER_POLL).await;
            if self.worker.is_ready()
                && let Err(error) = self.take_over_newly_seen().await
            {
                tracing::warn!(%error, "cannot take over the jobs of older workers");
                sleep(GRACE).await;
            }
        }
    }

    async fn take_over_newly_seen(&self) -> Result<()> {
        let seen = self.heads_seen.load(Ordering::Relaxed);
        let (jobs, last) = self.farm.older_jobs(seen).await?;
        for job in jobs {
            self.farm.take_over(&job).await?;
        }
        // Unless an outage has reset it.
        _ = self.heads_seen.compare_exchange(seen, last, Ordering::Relaxed, Ordering::Relaxed);
        Ok(())
    }
}
