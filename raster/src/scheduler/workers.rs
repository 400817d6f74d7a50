//! The threads that run jobs, and the one that watches the clock for them.
//!
//! Invariant: no job is run, woken or dropped under the lock, as each of those may take it.

use super::appetite::Appetite;
use super::priority::SystemThread;
use super::shares::{Rank, Shares};
use super::trace;
use async_task::Runnable;
use parking_lot::{Condvar, Mutex, MutexGuard};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::Waker;
use std::time::{Duration, Instant};

const STACK_BYTES: usize = 8 << 20;
/// How often the watch looks for alarms and for jobs that overrun.
const TICK: Duration = Duration::from_millis(4);

thread_local! {
    static STOP: Arc<AtomicBool> = Arc::default();
    static RUNNING_SINCE: Cell<Option<Instant>> = const { Cell::new(None) };
    /// The scheduler that this thread works for.
    static EMPLOYER: Cell<Option<&'static Scheduler>> = const { Cell::new(None) };
}

/// Runs `work` with the flag that asks this thread's job to return soon.
pub(super) fn with_stop_flag<R>(work: impl FnOnce(&AtomicBool) -> R) -> R {
    STOP.with(|stop| work(stop))
}

/// When this thread last took up a job.
pub(super) fn running_since() -> Option<Instant> {
    RUNNING_SINCE.get()
}

/// A job that can run now.
pub(super) struct Ready {
    pub runnable: Runnable,
    pub name: &'static str,
    pub queue: Arc<Enrolment>,
}

/// A thread that runs jobs.
struct WorkerThread {
    stop: Arc<AtomicBool>,
    system: SystemThread,
    is_lowered: AtomicBool,
    roused: Condvar,
}

struct Roster {
    shares: Shares<Ready>,
    /// Those at the usual priority. One that is lowered ends with its job.
    workers: Vec<Arc<WorkerThread>>,
    /// Those that wait for a job. The last is roused first, as its memory is the warmest.
    parked: Vec<Arc<WorkerThread>>,
    /// Those that are on their way to look for a job, and those that have ended.
    summoned: usize,
    ended: usize,
    alarms: BTreeMap<(Instant, u64), Waker>,
    /// Counts jobs and alarms, so that the watch can tell when all is quiet.
    events: u64,
    is_watched: bool,
}

pub(super) struct Scheduler {
    processors: usize,
    roster: Mutex<Roster>,
    needs_watch: Condvar,
}

impl Scheduler {
    /// The process's scheduler. Servers that ask for different numbers of processors get one each.
    pub fn with(processors: usize) -> io::Result<&'static Self> {
        static ALL: Mutex<Vec<&'static Scheduler>> = Mutex::new(Vec::new());
        let mut all = ALL.lock();
        if let Some(known) = all.iter().find(|known| known.processors == processors) {
            return Ok(known);
        }
        let shares = Shares::new(processors);
        let (threads, (workers, parked, summoned, ended, alarms, events, is_watched)) =
            (shares.threads(), Default::default());
        let scheduler: &Self = Box::leak(Box::new(Self {
            processors,
            roster: Roster { shares, workers, parked, summoned, ended, alarms, events, is_watched }
                .into(),
            needs_watch: Condvar::new(),
        }));
        (0..threads).try_for_each(|_| scheduler.hire())?;
        std::thread::Builder::new().name("farpixel-watch".into()).spawn(|| scheduler.watch())?;
        all.push(scheduler);
        Ok(scheduler)
    }

    fn hire(&'static self) -> io::Result<()> {
        let thread =
            std::thread::Builder::new().name("farpixel-job".into()).stack_size(STACK_BYTES);
        thread.spawn(|| self.work()).map(drop)
    }

    pub fn push(&'static self, rank: Rank, job: Ready) {
        let mut roster = self.roster.lock();
        roster.shares.push(job.queue.key, rank, job);
        self.note_event(&mut roster);
        // A worker will look for a job in a moment, so a chain of small ones wakes no thread.
        if !EMPLOYER.get().is_some_and(|employer| std::ptr::eq(employer, self)) {
            self.summon(roster, Instant::now());
        }
    }

    /// Starts the ready jobs that there are processors for.
    pub fn hand_out(&'static self) {
        self.summon(self.roster.lock(), Instant::now());
    }

    fn note_event(&self, roster: &mut Roster) {
        roster.events += 1;
        if !std::mem::replace(&mut roster.is_watched, true) {
            self.needs_watch.notify_one();
        }
    }

    fn summon(&'static self, mut roster: MutexGuard<Roster>, now: Instant) {
        let wanted = roster.shares.vacancies(now).saturating_sub(roster.summoned);
        for _ in 0..wanted {
            // A thread that is still starting looks for a job by itself.
            let Some(worker) = roster.parked.pop() else { break };
            roster.summoned += 1;
            MutexGuard::unlocked(&mut roster, || worker.roused.notify_one());
        }
    }

    fn work(&'static self) {
        EMPLOYER.set(Some(self));
        let (stop, system) = (STOP.with(Arc::clone), SystemThread::current());
        let own = Arc::new(WorkerThread {
            stop: stop.clone(),
            system,
            is_lowered: false.into(),
            roused: Condvar::new(),
        });
        let is_among =
            |list: &[Arc<WorkerThread>]| list.iter().any(|other| Arc::ptr_eq(other, &own));
        let mut roster = self.roster.lock();
        roster.workers.push(own.clone());
        loop {
            let (mut now, mut last_queue) = (Instant::now(), None);
            while let Some(Ready { runnable, name, queue }) = roster.shares.start(now, &stop) {
                self.summon(roster, now);
                let key = last_queue.insert(queue).key;
                RUNNING_SINCE.set(Some(now));
                trace::slice(name, key, || _ = runnable.run());
                now = Instant::now();
                roster = self.roster.lock();
                roster.shares.finish(now, &stop);
                if own.is_lowered.load(Relaxed) {
                    roster.ended += 1;
                    self.note_event(&mut roster);
                    self.summon(roster, now);
                    return trace::flush();
                }
            }
            // It counts as parked from here, so a job that comes meanwhile rouses it.
            roster.parked.push(own.clone());
            MutexGuard::unlocked(&mut roster, || {
                drop(last_queue);
                trace::flush();
            });
            own.roused.wait_while(&mut roster, |roster| is_among(&roster.parked));
            roster.summoned -= 1;
        }
    }

    fn watch(&'static self) {
        let (mut seen, mut last_busy) = (0, Instant::now());
        loop {
            let mut roster = self.roster.lock();
            let is_quiet = roster.shares.is_idle() && roster.alarms.is_empty();
            if std::mem::replace(&mut seen, roster.events) != seen || !is_quiet {
                last_busy = Instant::now();
            } else if last_busy.elapsed() > 25 * TICK {
                roster.is_watched = false;
                self.needs_watch.wait_while(&mut roster, |roster| !roster.is_watched);
            }
            let now = Instant::now();
            let later = roster.alarms.split_off(&(now, u64::MAX));
            let due = std::mem::replace(&mut roster.alarms, later);
            roster.shares.interrupt(now);
            let Roster { shares, workers, ended, .. } = &mut *roster;
            for stop in shares.overrunning(now) {
                let overruns = |worker: &mut Arc<WorkerThread>| Arc::ptr_eq(&worker.stop, stop);
                workers.extract_if(.., overruns).for_each(|worker| {
                    worker.is_lowered.store(true, Relaxed);
                    worker.system.lower();
                });
            }
            // A new thread has its parent's priority, so only this one replaces those that ended.
            while *ended > 0 && self.hire().is_ok() {
                *ended -= 1;
            }
            self.summon(roster, now);
            due.into_values().for_each(Waker::wake);
            std::thread::sleep(TICK);
        }
    }

    pub fn alarm(&'static self, at: Instant, waker: Waker) -> Alarm {
        let mut roster = self.roster.lock();
        self.note_event(&mut roster);
        let key = (at, roster.events);
        roster.alarms.insert(key, waker);
        Alarm { scheduler: self, key }
    }
}

impl std::fmt::Debug for Scheduler {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "Scheduler({} processors)", self.processors)
    }
}

/// Wakes a waker a few milliseconds after its time, unless this is dropped first.
#[derive(Debug)]
pub struct Alarm {
    scheduler: &'static Scheduler,
    key: (Instant, u64),
}

impl Drop for Alarm {
    fn drop(&mut self) {
        let waker = self.scheduler.roster.lock().alarms.remove(&self.key);
        drop(waker);
    }
}

/// The place of a group, or of one of its queues, in a scheduler.
#[derive(Debug)]
pub(super) struct Enrolment {
    pub scheduler: &'static Scheduler,
    key: usize,
    /// A queue's group, which must outlive it.
    group: Option<Arc<Enrolment>>,
}

impl Enrolment {
    pub fn of_group(scheduler: &'static Scheduler) -> Arc<Self> {
        let key = scheduler.roster.lock().shares.add_group();
        Arc::new(Self { scheduler, key, group: None })
    }

    pub fn of_queue(group: &Arc<Self>) -> Arc<Self> {
        let key = group.scheduler.roster.lock().shares.add_queue(group.key);
        Arc::new(Self { scheduler: group.scheduler, key, group: Some(group.clone()) })
    }

    pub fn set_appetite(&self, appetite: Appetite) {
        self.scheduler.roster.lock().shares.set_appetite(self.key, appetite);
    }

    /// Asks a queue's running jobs to return.
    pub fn stop_jobs(&self) {
        self.scheduler.roster.lock().shares.stop_queue(self.key);
    }
}

impl Drop for Enrolment {
    fn drop(&mut self) {
        let shares = &mut self.scheduler.roster.lock().shares;
        match self.group {
            Some(_) => shares.remove_queue(self.key),
            None => shares.remove_group(self.key),
        }
    }
}
