//! The threads that draw, and the watch that is kept over them.
//!
//! Each running pass has a rayon pool to itself, borrowed from a shelf of idle ones. The system's
//! scheduler then shares the processors fairly: a shader that never ends cannot take the threads
//! of a neighbour's frame.

use crate::error::{Error, Result, errors};
use crate::sync::lock;
use rayon::{ThreadPool, ThreadPoolBuilder};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

const MAX_IDLE_POOLS: usize = 8;
const STACK_BYTES: usize = 16 << 20;
/// How often the waiting thread looks for a reason to stop a pass.
const WATCH_INTERVAL: Duration = Duration::from_millis(25);

#[derive(Debug)]
pub(crate) struct Pools {
    threads: usize,
    idle: Mutex<Vec<ThreadPool>>,
    pub passes: AtomicU64,
}

impl Pools {
    pub fn new(threads: usize) -> Self {
        Self { threads, idle: Mutex::default(), passes: AtomicU64::new(0) }
    }

    fn with<T>(&self, work: impl FnOnce(&ThreadPool) -> T) -> Result<T> {
        let idle = lock(&self.idle).pop();
        let new = || {
            let builder =
                ThreadPoolBuilder::new().num_threads(self.threads).stack_size(STACK_BYTES);
            builder.thread_name(|index| format!("farpixel-draw-{index}")).build()
        };
        let pool = idle.map_or_else(new, Ok).map_err(|error| RunnerError::NoThreads { error })?;
        let result = work(&pool);
        let mut idle = lock(&self.idle);
        if idle.len() < MAX_IDLE_POOLS {
            idle.push(pool);
        }
        Ok(result)
    }
}

/// Lets the caller of a device give up. Giving up in the middle of a pass removes the device.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// Stops the calls that were given this or a clone of it.
    pub fn raise(&self) {
        self.0.store(true, Relaxed);
    }

    fn is_raised(&self) -> bool {
        self.0.load(Relaxed)
    }
}

/// What can be asked of a device while it draws.
#[derive(Debug, Default)]
pub(crate) struct Vitals {
    pub removed: OnceLock<String>,
    pub passes: AtomicU64,
    /// Since the last Present.
    pub draw_micros: AtomicU64,
    pub versioned_bytes: AtomicU64,
}

impl Vitals {
    /// Removes the device. The first reason stands.
    pub fn remove(&self, reason: impl ToString) -> Error {
        let reason = self.removed.get_or_init(|| reason.to_string());
        RunnerError::Removed { reason: reason.to_owned() }.into()
    }

    pub fn check(&self) -> Result {
        self.removed.get().map_or(Ok(()), |reason| Err(self.remove(reason)))
    }
}

/// Runs one device's heavy work.
#[derive(Debug)]
pub(crate) struct Runner {
    pub pools: Arc<Pools>,
    pub vitals: Arc<Vitals>,
    pub timeout: Duration,
    /// Belongs to the call in progress.
    pub cancel: Cancel,
}

impl Runner {
    /// Runs `work` on a pool and waits for it. Its flag is raised when the device is removed.
    pub fn run<T: Send>(&self, work: impl FnOnce(&AtomicBool) -> T + Send) -> Result<T> {
        let (stop, started) = (AtomicBool::new(false), Instant::now());
        let (sender, receiver) = mpsc::channel();
        let result = self.pools.with(|pool| {
            pool.in_place_scope(|scope| {
                let stop = &stop;
                scope.spawn(move |_| _ = sender.send(work(stop)));
                loop {
                    match receiver.recv_timeout(WATCH_INTERVAL) {
                        Err(RecvTimeoutError::Timeout) => {
                            stop.store(self.must_stop(started), Relaxed)
                        }
                        ended => break ended,
                    }
                }
            })
        })?;
        self.vitals.draw_micros.fetch_add(started.elapsed().as_micros() as u64, Relaxed);
        self.vitals.check()?;
        Ok(result.expect("the scope passes a panic on"))
    }

    /// Fails once the device is removed or the call cancelled.
    pub fn check(&self) -> Result {
        self.vitals.check()?;
        if self.cancel.is_raised() { Err(RunnerError::Cancelled.into()) } else { Ok(()) }
    }

    fn must_stop(&self, started: Instant) -> bool {
        if self.cancel.is_raised() {
            self.vitals.remove("its caller left in the middle of a draw");
        } else if started.elapsed() > self.timeout {
            self.vitals.remove(format_args!("its draws ran past the limit of {:?}", self.timeout));
        }
        self.vitals.removed.get().is_some()
    }
}

errors! {
    /// Why a device's work does not start or go on.
    enum RunnerError {
        NoThreads { error: rayon::ThreadPoolBuildError } => EOutofmemory:
            "cannot start threads to draw: {error}";
        Removed { reason: String } => DxgiErrorDeviceRemoved: "the device was removed: {reason}";
        Cancelled => EFail: "the caller cancelled the batch";
    }
}
