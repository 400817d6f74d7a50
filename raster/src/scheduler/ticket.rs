//! The edges between jobs: one holds a [`Promise`], and others await its [`Ticket`].

use super::trace::{self, SliceId};
use parking_lot::Mutex;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::{Context, Poll, Waker};

#[derive(Debug)]
struct Completion {
    /// Never rises again from zero, as only a promise can be cloned into another.
    promises: AtomicUsize,
    waiting: Mutex<Vec<Waker>>,
    /// For the trace: the slices that kept its promises.
    causes: Mutex<Vec<SliceId>>,
}

/// Work that is not yet done. It is done once this and all its clones are dropped, so a job that
/// fails or panics leaves nobody waiting.
#[derive(Debug)]
pub struct Promise(Arc<Completion>);

impl Default for Promise {
    fn default() -> Self {
        let (waiting, causes) = Default::default();
        Self(Arc::new(Completion { promises: AtomicUsize::new(1), waiting, causes }))
    }
}

impl Promise {
    /// A way to wait for it.
    pub fn ticket(&self) -> Ticket {
        Ticket(Some(self.0.clone()))
    }
}

impl Clone for Promise {
    fn clone(&self) -> Self {
        self.0.promises.fetch_add(1, Ordering::Relaxed);
        Self(self.0.clone())
    }
}

impl Drop for Promise {
    fn drop(&mut self) {
        if let Some(slice) = trace::current() {
            self.0.causes.lock().push(slice);
        }
        if self.0.promises.fetch_sub(1, Ordering::AcqRel) == 1 {
            let waiting = std::mem::take(&mut *self.0.waiting.lock());
            waiting.into_iter().for_each(Waker::wake);
        }
    }
}

/// Resolves when a [`Promise`] is kept. The default is done from the start.
#[derive(Clone, Debug, Default)]
pub struct Ticket(Option<Arc<Completion>>);

impl Ticket {
    /// Whether awaiting it would not wait.
    pub fn is_done(&self) -> bool {
        self.0.as_ref().is_none_or(|event| event.promises.load(Ordering::Acquire) == 0)
    }
}

impl Future for Ticket {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context) -> Poll<()> {
        let Some(event) = &self.0 else { return Poll::Ready(()) };
        if !self.is_done() {
            let mut waiting = event.waiting.lock();
            // Asked again under the lock, which the last promise takes after it has counted down.
            if !self.is_done() {
                if !waiting.last().is_some_and(|last| last.will_wake(context.waker())) {
                    waiting.push(context.waker().clone());
                }
                return Poll::Pending;
            }
        }
        if trace::current().is_some() {
            trace::follow(event.causes.lock().iter().copied());
        }
        Poll::Ready(())
    }
}
