//! One device's jobs in the scheduler: how far its commands may run ahead of them, how long they
//! may take, and how their failures reach the caller.
//!
//! A command never blocks. One that needs a job's result returns [`wait_for`]'s error, having
//! changed nothing that matters, and is run again once that job has ended.

use crate::error::cause::{Cause, Sentence, Wording};
use crate::error::{Error, Fault, Result, errors, refuse};
use crate::memory::Budget;
use crate::sync::lock;
use farpixel_proto::Hresult;
use farpixel_raster::PassError;
use farpixel_raster::scheduler::{Alarm, JobQueue, Promise, Ticket};
use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::task::Wake;
use std::time::{Duration, Instant};

/// How many passes, and how many copies, commands may be ahead of.
const MAX_DRAWING: usize = 8;
const MAX_COPYING: usize = 1024;
/// Each pass that commands run ahead of needs this much free memory. So where memory is short they
/// wait for each, and nothing fails that would fit by itself.
const PASS_HEADROOM: u64 = 256 << 20;
/// How long the draws of a caller who has left may go on.
const GRACE: Duration = Duration::from_millis(25);

/// The cause of an error that no caller ever sees.
#[derive(Debug)]
pub(crate) struct MustWait(pub Ticket);

impl Cause for MustWait {
    fn verdict(&self) -> (Hresult, Fault) {
        (Hresult::DxgiErrorWasStillDrawing, Fault::Other)
    }

    fn wording(&self) -> Wording {
        let sentence = Sentence::Plain("the device is drawing".into());
        Wording { rule: String::new(), sentence, location: None }
    }
}

pub(crate) fn wait_for(job: &Ticket) -> Result {
    if job.is_done() { Ok(()) } else { Err(MustWait(job.clone()).into()) }
}

/// What can be asked of a device while it draws.
#[derive(Debug)]
pub(crate) struct Vitals {
    /// Halting it removes the device.
    pub queue: JobQueue,
    pub passes: AtomicU64,
    /// Those of all devices.
    all_passes: Arc<AtomicU64>,
    pub versioned_bytes: AtomicU64,
    /// Set until a call has reported it.
    has_lost_draws: AtomicBool,
    timeout: Duration,
    progress: Mutex<DrawProgress>,
}

#[derive(Debug)]
struct DrawProgress {
    /// The numbers of the jobs that have not ended, oldest first.
    unfinished: VecDeque<u64>,
    started: u64,
    /// When the device began to draw, or last finished something.
    since: Instant,
    /// For the oldest job. A pass is not timed while it may be waiting for earlier ones.
    deadline: Option<Alarm>,
}

struct Overrun(JobQueue, Duration);

impl Wake for Overrun {
    fn wake(self: Arc<Self>) {
        self.0.halt(format_args!("its draws ran past the limit of {:?}", self.1));
    }
}

impl Vitals {
    pub fn new(queue: JobQueue, timeout: Duration, all_passes: Arc<AtomicU64>) -> Arc<Self> {
        let (passes, versioned_bytes, has_lost_draws) = Default::default();
        let progress = DrawProgress {
            unfinished: VecDeque::new(),
            started: 0,
            since: Instant::now(),
            deadline: None,
        }
        .into();
        Arc::new(Self {
            queue,
            passes,
            all_passes,
            versioned_bytes,
            has_lost_draws,
            timeout,
            progress,
        })
    }

    /// Removes the device. The first reason stands.
    pub fn remove(&self, reason: impl ToString) -> Error {
        JobError::Removed { reason: self.queue.halt(reason).to_owned() }.into()
    }

    pub fn check(&self) -> Result {
        let Some(reason) = self.queue.halt_reason() else { return Ok(()) };
        refuse!(JobError::Removed { reason: reason.to_owned() })
    }

    pub fn has_lost_draws(&self) -> bool {
        self.has_lost_draws.load(Ordering::Acquire)
    }

    pub fn is_drawing(&self) -> bool {
        !lock(&self.progress).unfinished.is_empty()
    }

    pub fn count_pass(&self) {
        self.passes.fetch_add(1, Ordering::Relaxed);
        self.all_passes.fetch_add(1, Ordering::Relaxed);
    }

    fn restart_deadline(&self, progress: &mut DrawProgress) {
        let end =
            progress.since.checked_add(self.timeout).filter(|_| !progress.unfinished.is_empty());
        let overrun = || Arc::new(Overrun(self.queue.clone(), self.timeout)).into();
        progress.deadline = end.map(|end| self.queue.alarm(end, overrun()));
    }
}

/// Keeps the deadline over one job that draws, and adds its time to its frame's.
#[derive(Debug)]
pub(crate) struct Stopwatch {
    pub vitals: Arc<Vitals>,
    number: u64,
    frame_nanos: Arc<AtomicU64>,
}

impl Stopwatch {
    fn start(vitals: &Arc<Vitals>, frame_nanos: Arc<AtomicU64>) -> Self {
        let mut progress = lock(&vitals.progress);
        let number = progress.started;
        progress.started += 1;
        progress.unfinished.push_back(number);
        if progress.unfinished.len() == 1 {
            progress.since = Instant::now();
            vitals.restart_deadline(&mut progress);
        }
        Self { vitals: vitals.clone(), number, frame_nanos }
    }

    /// A pass that cannot be paid for is given up. Any other failure removes the device.
    pub fn stop<T>(self, result: Result<T, PassError>) -> Option<T> {
        match result {
            Ok(result) => return Some(result),
            Err(PassError::OutOfMemory) => {
                self.vitals.has_lost_draws.store(true, Ordering::Release)
            }
            Err(error) => _ = self.vitals.remove(error),
        }
        None
    }
}

impl Drop for Stopwatch {
    fn drop(&mut self) {
        let mut progress = lock(&self.vitals.progress);
        let was_oldest = progress.unfinished.front() == Some(&self.number);
        progress.unfinished.retain(|&number| number != self.number);
        let time = std::mem::replace(&mut progress.since, Instant::now()).elapsed();
        self.frame_nanos.fetch_add(time.as_nanos() as u64, Ordering::Relaxed);
        if was_oldest {
            self.vitals.restart_deadline(&mut progress);
        }
    }
}

/// The jobs that one call has started. Dropping this before they have ended tells that their
/// caller has left, which removes the device if they go on drawing.
#[derive(Debug)]
#[must_use = "dropping it may remove the device"]
pub struct StartedJobs {
    vitals: Arc<Vitals>,
    ended: Ticket,
}

impl StartedJobs {
    pub(crate) fn nothing(vitals: &Arc<Vitals>) -> Self {
        Self { vitals: vitals.clone(), ended: Ticket::default() }
    }

    /// Waits for them, with no thread. It fails if the device is removed by then.
    pub async fn end(self) -> Result {
        self.ended.clone().await;
        self.vitals.check()
    }
}

impl Drop for StartedJobs {
    fn drop(&mut self) {
        if self.ended.is_done() {
            return;
        }
        let (vitals, ended) = (Arc::clone(&self.vitals), self.ended.clone());
        let reaper = async move {
            while !ended.is_done() && vitals.queue.check().is_ok() {
                vitals.queue.sleep(GRACE).await;
                if !ended.is_done() && vitals.is_drawing() {
                    vitals.remove("its caller left in the middle of a draw");
                }
            }
        };
        self.vitals.queue.call("grace", reaper).detach();
    }
}

/// Starts a device's jobs, and knows those that have not ended.
#[derive(Debug)]
pub(crate) struct Jobs {
    pub vitals: Arc<Vitals>,
    /// Pays for the passes' working memory.
    working: Arc<Budget>,
    /// Oldest first.
    drawing: VecDeque<Ticket>,
    copying: VecDeque<Ticket>,
    /// Each job of the call in progress holds a share of it.
    call: Option<Promise>,
    /// The time drawn since the last Present.
    frame_nanos: Arc<AtomicU64>,
    has_new_jobs: bool,
}

impl Jobs {
    pub fn new(vitals: Arc<Vitals>, working: Arc<Budget>) -> Self {
        let (drawing, copying, call, frame_nanos, has_new_jobs) = Default::default();
        Self { vitals, working, drawing, copying, call, frame_nanos, has_new_jobs }
    }

    pub fn begin_call(&mut self) -> StartedJobs {
        StartedJobs {
            vitals: self.vitals.clone(),
            ended: self.call.insert(Promise::default()).ticket(),
        }
    }

    pub fn end_call(&mut self) {
        self.call = None;
    }

    /// Starts a job of the renderer, which is to stop the watch that it is given.
    pub fn draw<F>(&mut self, name: &'static str, job: impl FnOnce(Stopwatch) -> F)
    where
        F: Future<Output: Send> + Send + 'static,
    {
        let watch = Stopwatch::start(&self.vitals, self.frame_nanos.clone());
        let (ticket, job) = self.track(job(watch));
        self.drawing.push_back(ticket);
        self.vitals.queue.call(name, job).detach();
    }

    /// Starts a job that only moves bytes. It goes first, as others are likely to wait for it.
    pub fn copy(
        &mut self,
        name: &'static str,
        job: impl Future<Output = ()> + Send + 'static,
    ) -> Ticket {
        let (ticket, job) = self.track(job);
        self.copying.push_back(ticket.clone());
        self.vitals.queue.work(name, 0, job).detach();
        ticket
    }

    /// The job has let go of all that it held by the time that its ticket, or its call's, is done.
    fn track<F: Future>(&mut self, job: F) -> (Ticket, impl Future<Output = ()> + use<F>) {
        let promises = (Promise::default(), self.call.clone());
        self.has_new_jobs = true;
        (promises.0.ticket(), async move {
            let _promises = promises;
            job.await;
        })
    }

    /// The time that the jobs since the last call of this take, in nanoseconds, once they end.
    pub fn end_frame(&mut self) -> Arc<AtomicU64> {
        std::mem::take(&mut self.frame_nanos)
    }

    /// Lets new jobs start beside the commands, and waits if those are too far ahead.
    #[inline]
    pub fn pace(&mut self) -> Result {
        if self.has_new_jobs { self.catch_up() } else { Ok(()) }
    }

    #[cold]
    fn catch_up(&mut self) -> Result {
        self.drawing.retain(|job| !job.is_done());
        while self.copying.pop_front_if(|job| job.is_done()).is_some() {}
        let passes = MAX_DRAWING.min((self.working.free() / PASS_HEADROOM) as usize);
        for (jobs, most) in [(&self.drawing, passes), (&self.copying, MAX_COPYING)] {
            if jobs.len() > most {
                refuse!(MustWait(jobs[0].clone()));
            }
        }
        self.has_new_jobs = false;
        self.vitals.queue.hand_out();
        Ok(())
    }

    /// Fails if the device is removed, and once for draws that were given up.
    #[inline]
    pub fn check(&mut self) -> Result {
        self.vitals.check()?;
        if self.vitals.has_lost_draws() {
            // No waiting Present may find the flag lowered.
            self.wait_for_all()?;
            self.vitals.has_lost_draws.store(false, Ordering::Release);
            refuse!(JobError::LostDraws);
        }
        Ok(())
    }

    pub fn wait_for_all(&mut self) -> Result {
        for jobs in [&mut self.copying, &mut self.drawing] {
            jobs.iter().rev().try_for_each(wait_for)?;
            jobs.clear();
        }
        self.has_new_jobs = false;
        Ok(())
    }
}

errors! {
    /// Why a device's work does not start or go on.
    enum JobError {
        NoThreads { error: std::io::Error } => EOutofmemory: "cannot start threads to draw: {error}";
        Removed { reason: String } => DxgiErrorDeviceRemoved: "the device was removed: {reason}";
        LostDraws => EOutofmemory as LostDraws:
            "there is no memory for the code and bins of the waiting draws, so they are given up \
                and their targets may be partly drawn";
    }
}
