//! The scheduler as its users see it: groups of queues, on which jobs are spawned.

use super::appetite::Appetite;
use super::shares::Rank;
use super::trace::{self, SliceId};
use super::workers::{Alarm, Enrolment, Ready, Scheduler, running_since, with_stop_flag};
use async_task::Task;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

/// Queues that together get one share of the processors, as the devices of one token do.
#[derive(Clone, Debug)]
pub struct QueueGroup(Arc<Enrolment>);

impl QueueGroup {
    /// A group in the process's scheduler, which keeps this many processors busy. The first one
    /// starts the threads.
    pub fn new(processors: usize) -> std::io::Result<Self> {
        Ok(Self(Enrolment::of_group(Scheduler::with(processors.max(1))?)))
    }

    /// A new queue, with an even part of the group's share.
    pub fn queue(&self) -> JobQueue {
        JobQueue { enrolment: Enrolment::of_queue(&self.0), halt: Arc::default() }
    }
}

/// A job gave no result, because it panicked or its queue was halted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the queue was halted")]
pub struct Halted;

/// The jobs of one device.
///
/// A job that is spawned or woken by another starts when that one ends or waits. One that has more
/// to do first calls [`Self::hand_out`].
#[derive(Clone, Debug)]
pub struct JobQueue {
    enrolment: Arc<Enrolment>,
    halt: Arc<OnceLock<String>>,
}

impl JobQueue {
    /// Counts its time from now on as this caller's.
    pub fn bill(&self, caller: &Appetite) {
        self.enrolment.set_appetite(caller.clone());
    }

    /// Spawns commands, or short steps that start other jobs. They go before the queue's other work.
    /// `name` is what the trace shows.
    pub fn call<T: Send + 'static>(
        &self,
        name: &'static str,
        job: impl Future<Output = T> + Send + 'static,
    ) -> Spawned<T> {
        self.spawn(name, Rank::Call, job)
    }

    /// Spawns work. Of the queue's ready jobs, those of the lowest rank run first.
    pub fn work<T: Send + 'static>(
        &self,
        name: &'static str,
        rank: u64,
        job: impl Future<Output = T> + Send + 'static,
    ) -> Spawned<T> {
        static SPAWNED: AtomicU64 = AtomicU64::new(0);
        self.spawn(name, Rank::Work(rank, SPAWNED.fetch_add(1, Ordering::Relaxed)), job)
    }

    fn spawn<T: Send + 'static>(
        &self,
        name: &'static str,
        rank: Rank,
        job: impl Future<Output = T> + Send + 'static,
    ) -> Spawned<T> {
        let (queue, mut previous) = (self.clone(), trace::current());
        let guarded = async move {
            let mut job = pin!(job);
            let poll = |context: &mut Context| {
                trace::follow(previous);
                let polled = catch_unwind(AssertUnwindSafe(|| job.as_mut().poll(context)));
                previous = trace::current();
                match polled {
                    Ok(progress) => progress.map(Ok),
                    Err(panic) => Poll::Ready(Err(queue.halt_for_panic(&*panic))),
                }
            };
            (std::future::poll_fn(poll).await, trace::current())
        };
        let queue = self.enrolment.clone();
        let (runnable, task) = async_task::spawn(guarded, move |runnable| {
            queue.scheduler.push(rank, Ready { runnable, name, queue: queue.clone() })
        });
        runnable.schedule();
        Spawned(task)
    }

    /// Starts the jobs that are ready, beside the one that calls this.
    pub fn hand_out(&self) {
        self.enrolment.scheduler.hand_out();
        trace::split();
    }

    /// Runs work that may never end, inside a job. When its flag is raised it should return none
    /// soon, having changed nothing that matters: it is then run again later, unless the queue was
    /// halted.
    pub async fn interruptible<T>(
        &self,
        mut work: impl FnMut(&AtomicBool) -> Option<T>,
    ) -> Result<T, Halted> {
        loop {
            self.check()?;
            match with_stop_flag(&mut work) {
                Some(result) => return Ok(result),
                None => debug_assert!(with_stop_flag(|stop| stop.load(Ordering::Relaxed))),
            }
            yield_now().await;
        }
    }

    /// Ends its interruptible work, now and from now on. The first reason stands, and is returned.
    pub fn halt(&self, reason: impl ToString) -> &str {
        let reason = self.halt.get_or_init(|| reason.to_string());
        self.enrolment.stop_jobs();
        reason
    }

    /// A panic halts its queue, and spares the process.
    pub fn halt_for_panic(&self, panic: &(dyn std::any::Any + Send)) -> Halted {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        self.halt(format_args!("a bug in farpixel ({text})"));
        Halted
    }

    /// Why it was halted, if it was.
    pub fn halt_reason(&self) -> Option<&str> {
        self.halt.get().map(String::as_str)
    }

    /// Fails once it is halted.
    pub fn check(&self) -> Result<(), Halted> {
        self.halt.get().map_or(Ok(()), |_| Err(Halted))
    }

    /// Waits for a few milliseconds more than this.
    pub async fn sleep(&self, time: Duration) {
        let (end, mut alarm) = (Instant::now() + time, None);
        std::future::poll_fn(|context| {
            if Instant::now() >= end {
                return Poll::Ready(());
            }
            alarm.replace(self.alarm(end, context.waker().clone()));
            Poll::Pending
        })
        .await
    }

    /// Wakes `waker` at a time.
    pub fn alarm(&self, at: Instant, waker: Waker) -> Alarm {
        self.enrolment.scheduler.alarm(at, waker)
    }
}

/// A job's result. Dropping this cancels the job at its next wait.
#[derive(Debug)]
#[must_use = "dropping it cancels the job"]
pub struct Spawned<T>(Task<(Result<T, Halted>, Option<SliceId>)>);

impl<T> Spawned<T> {
    /// Lets the job run to its end unwatched.
    pub fn detach(self) {
        self.0.detach();
    }
}

impl<T> Future for Spawned<T> {
    type Output = Result<T, Halted>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(context).map(|(result, last_slice)| {
            trace::follow(last_slice);
            result
        })
    }
}

/// Call it between the parts of a job. It yields if the job has run for a while, which keeps shares
/// fine and the job from counting as long.
pub async fn yield_if_due() {
    const TURN: Duration = Duration::from_millis(2);
    if running_since().is_some_and(|start| start.elapsed() > TURN) {
        yield_now().await;
    }
}

/// Lets the scheduler choose again between this job and others.
pub async fn yield_now() {
    let mut has_yielded = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await
}
