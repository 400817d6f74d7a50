//! Keeps about as many bytes on their way as the link moves in a few seconds.
//!
//! More would only wait in the link's queues, ahead of leases and pings, and the broker closes a
//! connection that does not take what is pending for it within `write_deadline`, usually 10 s.

use std::time::{Duration, Instant};

use tokio::sync::{Mutex, watch};

const QUEUE_TIME: Duration = Duration::from_secs(4);
const MOST_BYTES: usize = 16 << 20;

#[derive(Clone, Copy, Default)]
struct WindowFill {
    bytes: usize,
    /// It starts at zero, as one message may always go.
    limit: usize,
}

#[derive(Default)]
pub(super) struct TransferWindow {
    fill: watch::Sender<WindowFill>,
    /// So that small messages do not keep a large one waiting.
    queue: Mutex<()>,
}

/// One message's place in the window.
pub(super) struct WindowPlace<'a> {
    window: &'a TransferWindow,
    bytes: usize,
    /// Its own bytes, and those ahead of it.
    queued: usize,
    start: Instant,
}

impl TransferWindow {
    pub async fn enter(&self, bytes: usize) -> WindowPlace<'_> {
        let _first = self.queue.lock().await;
        let has_room = |fill: &WindowFill| fill.bytes == 0 || fill.bytes + bytes <= fill.limit;
        drop(self.fill.subscribe().wait_for(has_room).await);
        self.fill.send_modify(|fill| fill.bytes += bytes);
        let queued = self.fill.borrow().bytes;
        WindowPlace { window: self, bytes, queued, start: Instant::now() }
    }

    pub fn is_empty(&self) -> bool {
        self.fill.borrow().bytes == 0
    }
}

impl WindowPlace<'_> {
    pub fn arrived(self) {
        let limit = limit(self.queued, self.start.elapsed());
        self.window.fill.send_modify(|fill| fill.limit = limit);
    }
}

impl Drop for WindowPlace<'_> {
    fn drop(&mut self) {
        self.window.fill.send_modify(|fill| fill.bytes -= self.bytes);
    }
}

fn limit(moved: usize, time: Duration) -> usize {
    MOST_BYTES.min((moved as f64 * QUEUE_TIME.div_duration_f64(time)) as usize)
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[test]
    fn the_limit_is_four_seconds_of_the_rate_that_was_seen() {
        assert_eq!(limit(1_000_000, Duration::from_secs(2)), 2_000_000);
        assert_eq!(limit(1_000_000, Duration::from_secs(40)), 100_000);
        assert_eq!(limit(1_000_000, Duration::ZERO), MOST_BYTES);
    }

    #[test]
    fn one_message_goes_alone_until_one_has_arrived() {
        let window = TransferWindow::default();
        let first = window.enter(1 << 20).now_or_never().unwrap();
        assert!(window.enter(1).now_or_never().is_none());
        first.arrived();
        let both = [(); 2].map(|()| window.enter(1).now_or_never().unwrap());
        drop(both);
        assert!(window.is_empty());
    }
}
