//! What the calls on one connection know about it.

use farpixel_device::{Appetite, Charge, JobQueue};
use parking_lot::Mutex;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::{Duration, Instant};
use tokio::sync::Notify;

/// When something last happened. It starts as now.
#[derive(Debug)]
pub(crate) struct Moment(AtomicU64);

fn now_in_milliseconds() -> u64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_millis() as u64
}

impl Default for Moment {
    fn default() -> Self {
        Self(now_in_milliseconds().into())
    }
}

impl Moment {
    pub fn mark(&self) {
        self.0.store(now_in_milliseconds(), Relaxed);
    }

    pub fn elapsed(&self) -> Duration {
        Duration::from_millis(now_in_milliseconds().saturating_sub(self.0.load(Relaxed)))
    }
}

/// Numbers connections and calls, so that the older of two has the lower.
pub(crate) fn next_number() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    NEXT.fetch_add(1, Relaxed)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LinkKind {
    Socket,
    /// From a program to the server that it embeds.
    Pipe,
    /// From a mounted service, for a call that is already let in and paid for. It must never wait
    /// behind the calls that wait for it.
    GuestPipe,
}

#[derive(Debug)]
pub(crate) struct CallerLink {
    pub number: u64,
    pub kind: LinkKind,
    pub appetite: Appetite,
    pub open_calls: Arc<AtomicUsize>,
    pub health_calls: Arc<AtomicUsize>,
    /// The bytes of requests that its calls have read, and when they last did.
    pub received: AtomicU64,
    pub last_received: Moment,
    /// Its seat and its buffers, which the first token that is shown on it pays for.
    pub fare: OnceLock<[Charge; 2]>,
    pub sharing: OnceLock<LinkSharing>,
    /// Closes it at once.
    pub evict: Notify,
}

impl CallerLink {
    pub fn new(kind: LinkKind, appetite: Appetite) -> Arc<Self> {
        let (open_calls, health_calls, received, last_received, fare, evict) = Default::default();
        let number = next_number();
        Arc::new(Self {
            number,
            kind,
            appetite,
            open_calls,
            health_calls,
            received,
            last_received,
            fare,
            sharing: OnceLock::new(),
            evict,
        })
    }
}

/// Where a connection's tasks run when they must take turns with other tokens'.
#[derive(Debug)]
pub(crate) struct LinkSharing {
    pub queue: JobQueue,
    pub crowd: Arc<BusyLinks>,
    /// The second in which the crowd last counted it.
    pub last_counted: AtomicU64,
}

/// Counts the connections that are busy, second by second.
#[derive(Debug)]
pub(crate) struct BusyLinks {
    /// More than these are a crowd.
    few: usize,
    /// A second, and those counted in it.
    counted: Mutex<(u64, usize)>,
    dense_until: AtomicU64,
}

impl BusyLinks {
    pub fn new(few: usize) -> Arc<Self> {
        Arc::new(Self { few, counted: Mutex::default(), dense_until: 0.into() })
    }

    pub fn note(&self, last_counted: &AtomicU64) {
        let second = now_in_milliseconds() / 1000 + 1;
        if last_counted.swap(second, Relaxed) != second {
            let mut counted = self.counted.lock();
            *counted = (second, if counted.0 == second { counted.1 + 1 } else { 1 });
            if counted.1 > self.few {
                self.dense_until.store((second + 2) * 1000, Relaxed);
            }
        }
    }

    pub fn is_dense(&self) -> bool {
        now_in_milliseconds() < self.dense_until.load(Relaxed)
    }
}

/// One of a limited number, until it drops.
#[derive(Debug)]
pub(crate) struct OneOfFew(Arc<AtomicUsize>);

impl OneOfFew {
    pub fn take(count: &Arc<AtomicUsize>, most: usize) -> Option<Self> {
        let taken =
            count.fetch_update(Relaxed, Relaxed, |count| (count < most).then_some(count + 1));
        taken.ok().map(|_| Self(count.clone()))
    }
}

impl Drop for OneOfFew {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}
