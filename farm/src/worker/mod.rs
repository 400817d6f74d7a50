//! A worker: takes one task at a time until it is told to stop, and outlasts any outage.

mod cache;
mod split;
mod studio;
mod turn;

use std::{
    convert::Infallible,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use farpixel_client::Client;
use tokio::{sync::watch, time::sleep};

use self::{cache::WorkerCache, studio::Studio};
use crate::{
    Farm, Priority,
    broker::queue::Lease,
    error::{Error, Result},
    grid::Grid,
    record::Blob,
    sweep,
};

/// How long an idle worker waits on one queue before it looks at the others.
const IDLE_WAIT: Duration = Duration::from_millis(500);
/// After a failure, so that another worker gets the next try.
const REST: Duration = Duration::from_millis(200);
/// How long a stopping worker tries to hand its task back. After that, the lease does it.
const GRACE: Duration = Duration::from_secs(5);
const RENEWALS_IN_A_LEASE: u32 = 5;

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
            grids: WorkerCache::new(),
            stopped,
            lease: watch::Sender::new(Duration::ZERO),
            turns: 0,
            last_priority: Priority::Normal,
        };
        let deadline = async {
            stop.await;
            tracing::info!("stopping");
            stopping.send_replace(true);
            sleep(GRACE).await;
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
            result = shift.run() => result,
            () = deadline => Ok(()),
            () = sweeps => Ok(()),
        };
        self.set_ready(false);
        result
    }
}

/// A running worker.
struct Shift {
    worker: Worker,
    farm: Farm,
    client: Client,
    studio: Studio,
    grids: WorkerCache<Blob, Arc<Grid>>,
    stopped: watch::Receiver<bool>,
    /// The length of a lease, as the broker last gave it.
    lease: watch::Sender<Duration>,
    turns: u64,
    last_priority: Priority,
}

impl Shift {
    async fn stopped(&self) {
        drop(self.stopped.clone().wait_for(|stopped| *stopped).await);
    }

    async fn run(mut self) -> Result<()> {
        let mut complaint = String::new();
        while !*self.stopped.borrow() {
            let prepared = tokio::select! {
                prepared = self.prepare() => prepared,
                () = self.stopped() => break,
            };
            let error = match prepared {
                Ok(()) => {
                    complaint.clear();
                    let Err(error) = self.take_turns().await else { break };
                    error
                }
                Err(error @ Error::Unreachable(_)) => error,
                Err(error) => return Err(error),
            };
            self.worker.set_ready(false);
            if std::mem::replace(&mut complaint, error.to_string()) != complaint {
                tracing::warn!(error = complaint, "waiting");
            }
            sleep(IDLE_WAIT).await;
        }
        Ok(())
    }

    /// Repeated after every outage, since the broker may have come back empty.
    async fn prepare(&self) -> Result<()> {
        self.wait_for_server().await?;
        self.farm.set_up().await?;
        self.lease.send_replace(self.farm.load(Priority::Normal).await?.lease);
        Ok(())
    }

    /// A worker whose server is down must take no task, or it would fail them all.
    async fn wait_for_server(&self) -> Result<()> {
        const OURS: &str = env!("CARGO_PKG_VERSION");
        let mut told = false;
        loop {
            match self.client.server_info().await {
                Ok(info) if info.version == OURS => return Ok(()),
                Ok(info) => {
                    return Err(Error::Invalid(format!(
                        "the server is farpixel {} and this is {OURS}, so their pixels may differ",
                        info.version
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

    /// Returns once it is told to stop.
    async fn take_turns(&mut self) -> Result<()> {
        while !*self.stopped.borrow() {
            self.worker.set_ready(true);
            let Some(lease) = self.pull().await? else { continue };
            let (worker, farm, length) =
                (self.worker.clone(), self.farm.clone(), self.lease.subscribe());
            let renewals = async {
                loop {
                    let pause = *length.borrow() / RENEWALS_IN_A_LEASE;
                    sleep(pause).await;
                    worker.set_ready(farm.is_connected());
                    lease.renew().await;
                }
            };
            let faulted = tokio::select! {
                faulted = self.take_turn(&lease) => faulted?,
                never = renewals => match never as Infallible {},
            };
            if faulted {
                sleep(REST).await;
                tokio::select! { up = self.wait_for_server() => up?, () = self.stopped() => {} }
            }
        }
        Ok(())
    }

    /// Lower priorities come first now and then, so that they are slowed but never starved.
    async fn pull(&mut self) -> Result<Option<Lease>> {
        use Priority::{High, Low, Normal};
        if !self.farm.is_connected() {
            return Err(Error::Unreachable("the connection is lost".into()));
        }
        let order = match self.turns % 16 {
            15 => [Low, High, Normal],
            3 | 7 | 11 => [Normal, High, Low],
            _ => [High, Normal, Low],
        };
        let looks = order.map(|priority| (priority, Duration::ZERO));
        for (priority, wait) in looks.into_iter().chain([(self.last_priority, IDLE_WAIT)]) {
            if let Some(lease) = self.farm.pull(priority, wait).await? {
                (self.turns, self.last_priority) = (self.turns + 1, priority);
                return Ok(Some(lease));
            }
        }
        Ok(None)
    }
}
