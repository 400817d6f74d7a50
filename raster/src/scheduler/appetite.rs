//! How much processor time a caller has used lately.

use parking_lot::Mutex;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// One that has used this much gets no head start, and one that has used none gets all of it.
pub(super) const HEAD_START: Duration = Duration::from_millis(100);
/// Time that was used is forgotten this many times more slowly.
const MEMORY: u32 = 100;

/// Shared by one caller's queues. Those of a caller with a small one go ahead of others, by a
/// bounded time, so that an occasional call does not wait its turn among floods.
#[derive(Clone, Debug, Default)]
pub struct Appetite {
    forgotten_at: Arc<Mutex<Option<Instant>>>,
}

impl Appetite {
    /// The time that it has used and that is not yet forgotten, up to 100 ms.
    pub fn recent(&self, now: Instant) -> Duration {
        let left = self.forgotten_at.lock().map(|at| at.saturating_duration_since(now));
        (left.unwrap_or_default() / MEMORY).min(HEAD_START)
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.forgotten_at, &other.forgotten_at)
    }

    /// Whether it has used up its head start.
    pub fn is_large(&self, now: Instant) -> bool {
        self.recent(now) == HEAD_START
    }

    /// Counts time that was used. The scheduler does so for its own jobs.
    pub fn add(&self, now: Instant, used: Duration) {
        let mut at = self.forgotten_at.lock();
        let from = at.map_or(now, |at| at.max(now));
        *at = Some((from + used * MEMORY).min(now + 2 * HEAD_START * MEMORY));
    }
}
