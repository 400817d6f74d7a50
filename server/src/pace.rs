//! Runs a connection's tasks, within its token's share of the processors when there is a crowd.
//!
//! tokio takes tasks in the order that they wake, so a flood of calls would stand ahead of everyone
//! else's. The scheduler is fair, but a task there waits for a job to end. So tasks move to it only
//! while their connection is busy and the server crowded.

use crate::link::{CallerLink, LinkKind};
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::{Duration, Instant};
use tokio::runtime::Handle;

/// One connection with more open calls is a crowd by itself.
const MANY_CALLS: usize = 64;
/// What a connection has lately used, to count toward a crowd; and to take turns in one.
const BUSY: Duration = Duration::from_millis(50);
const NOTICEABLE: Duration = Duration::from_millis(5);

pub(crate) fn spawn(link: &Arc<CallerLink>, task: impl Future<Output: Send> + Send + 'static) {
    let (link, mut task) = (link.clone(), Box::pin(task));
    tokio::spawn(async move {
        loop {
            let here = poll_fn(|context| {
                let started = Instant::now();
                if must_share(&link, started) {
                    return Poll::Ready(link.sharing.get());
                }
                let progress = task.as_mut().poll(context);
                link.appetite.add(started, started.elapsed());
                progress.map(|_| None)
            });
            let Some(sharing) = here.await else { return };
            let (link, runtime) = (link.clone(), Handle::current());
            let there = async move {
                let is_unfinished = poll_fn(|context| match must_share(&link, Instant::now()) {
                    true => {
                        let _inside = runtime.enter();
                        task.as_mut().poll(context).map(|_| false)
                    }
                    false => Poll::Ready(true),
                });
                is_unfinished.await.then_some(task)
            };
            let Ok(Some(unfinished)) = sharing.queue.call("connection", there).await else {
                return;
            };
            task = unfinished;
        }
    });
}

fn must_share(link: &CallerLink, now: Instant) -> bool {
    let Some(sharing) = link.sharing.get() else { return false };
    let has_used = link.appetite.recent(now);
    if link.kind == LinkKind::Socket && has_used >= BUSY {
        sharing.crowd.note(&sharing.last_counted);
    }
    has_used >= NOTICEABLE && sharing.crowd.is_dense() || link.open_calls.load(Relaxed) > MANY_CALLS
}
