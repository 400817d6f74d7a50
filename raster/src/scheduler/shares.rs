//! Decides which ready job runs next. It is plain data, and is told the time.
//!
//! Processors go to the group of queues that has had the least of them, and within it to the queue
//! that has. A caller with a small [`Appetite`] has a head start in both.
//!
//! A job cannot be paused, and may never end, so four rules keep one from stalling others:
//!
//! 1. A job that has run for `QUANTUM` no longer counts as using a processor. Another starts beside
//!    it on a spare thread, and the system shares the processors between the two.
//! 2. Jobs that run for `LONG` may hold only some of the threads: of a group's, and of all.
//! 3. One that holds a thread which another is owed is interrupted, and starts again later.
//! 4. While occasional callers are about, the system is told to favour them over jobs that overrun.

use super::appetite::{Appetite, HEAD_START};
use slab::Slab;
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

const QUANTUM: Duration = Duration::from_millis(10);
const LONG: Duration = Duration::from_millis(100);
/// How far its group may be ahead of the others before an occasional caller has to wait for that.
const EXCUSED_DEBT: Duration = Duration::from_secs(1);
/// An occasional caller is expected back for this long.
const RECENT: Duration = Duration::from_secs(1);

/// A job's place in its own queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Rank {
    /// Commands, and the short steps that start other jobs. They go first, and are not held up by
    /// their queue's long jobs.
    Call,
    /// By the spawner's number, and then by age, so a job that waits or yields keeps its place.
    /// No two jobs have the same pair.
    Work(u64, u64),
}

#[derive(Debug, Default)]
struct GroupShare {
    served: Duration,
    /// What its latest queue to run had been served. A queue saves nothing up while it is idle.
    clock: Duration,
    load: ThreadLoad,
    /// That of the queues which have no caller's.
    appetite: Appetite,
}

#[derive(Debug)]
struct QueueShare<J> {
    group: usize,
    served: Duration,
    appetite: Appetite,
    calls: VecDeque<J>,
    work: BTreeMap<(u64, u64), J>,
    running_work: usize,
    /// About how long its longest recent job ran.
    longest: Duration,
}

impl<J> QueueShare<J> {
    fn is_empty(&self) -> bool {
        self.calls.is_empty() && self.work.is_empty()
    }

    fn next_is_long(&self) -> bool {
        self.calls.is_empty() && self.longest >= LONG
    }
}

/// Threads that are in use, or that may be.
#[derive(Clone, Copy, Debug, Default)]
struct ThreadLoad {
    all: usize,
    long: usize,
}

impl ThreadLoad {
    fn has_room(self, most: Self, is_long: bool) -> bool {
        self.all < most.all && !(is_long && self.long >= most.long)
    }
}

#[derive(Debug)]
struct RunningJob {
    queue: usize,
    is_work: bool,
    started: Instant,
    /// Its queue's `longest` when it started; zero for a call.
    expected: Duration,
    stop: Arc<AtomicBool>,
}

impl RunningJob {
    fn age(&self, now: Instant) -> Duration {
        now.saturating_duration_since(self.started)
    }

    fn is_long(&self, now: Instant) -> bool {
        self.age(now).max(self.expected) >= LONG
    }
}

#[derive(Debug)]
pub(super) struct Shares<J> {
    processors: usize,
    groups: Slab<GroupShare>,
    queues: Slab<QueueShare<J>>,
    /// The queues that have a ready job, and how many jobs those are.
    waiting: Vec<usize>,
    ready: usize,
    running: Vec<RunningJob>,
    load: ThreadLoad,
    /// As a group's, among groups.
    clock: Duration,
    /// The last caller with a small appetite to start a job, and when.
    occasional: Option<(Appetite, Instant)>,
}

impl<J> Shares<J> {
    pub fn new(processors: usize) -> Self {
        let (groups, queues, waiting, running, load, clock) = Default::default();
        Self {
            processors,
            groups,
            queues,
            waiting,
            ready: 0,
            running,
            load,
            clock,
            occasional: None,
        }
    }

    /// Each limit leaves a thread for every processor to short jobs, and a group's limits leave as
    /// many to other groups.
    fn limits(&self) -> [ThreadLoad; 2] {
        [1, 2].map(|n| ThreadLoad {
            long: n * self.processors + 2,
            all: (n + 1) * self.processors + 2,
        })
    }

    /// The most jobs that ever run at once.
    pub fn threads(&self) -> usize {
        self.limits()[1].all + 1
    }

    pub fn is_idle(&self) -> bool {
        self.running.is_empty() && self.waiting.is_empty()
    }

    pub fn add_group(&mut self) -> usize {
        self.groups.insert(GroupShare::default())
    }

    pub fn remove_group(&mut self, group: usize) {
        self.groups.remove(group);
    }

    pub fn add_queue(&mut self, group: usize) -> usize {
        let (served, calls, work, longest) = Default::default();
        let appetite = self.groups[group].appetite.clone();
        self.queues.insert(QueueShare {
            group,
            served,
            appetite,
            calls,
            work,
            running_work: 0,
            longest,
        })
    }

    pub fn set_appetite(&mut self, queue: usize, appetite: Appetite) {
        self.queues[queue].appetite = appetite;
    }

    /// It has no job, ready or running.
    pub fn remove_queue(&mut self, queue: usize) {
        let removed = self.queues.remove(queue);
        debug_assert!(removed.is_empty() && removed.running_work == 0);
    }

    pub fn push(&mut self, key: usize, rank: Rank, job: J) {
        let queue = &mut self.queues[key];
        if queue.is_empty() {
            let group = &mut self.groups[queue.group];
            (group.served, queue.served) =
                (group.served.max(self.clock), queue.served.max(group.clock));
            self.waiting.push(key);
        }
        self.ready += 1;
        match rank {
            Rank::Call => queue.calls.push_back(job),
            Rank::Work(number, age) => _ = queue.work.insert((number, age), job),
        }
    }

    /// Counts the threads in use, and gives the processors that are free.
    fn survey(&mut self, now: Instant) -> usize {
        let queues = self.waiting.iter().chain(self.running.iter().map(|job| &job.queue));
        queues
            .for_each(|&queue| self.groups[self.queues[queue].group].load = ThreadLoad::default());
        self.load = ThreadLoad::default();
        for job in &self.running {
            for load in [&mut self.load, &mut self.groups[self.queues[job.queue].group].load] {
                (load.all, load.long) = (load.all + 1, load.long + usize::from(job.is_long(now)));
            }
        }
        let young = self.running.iter().filter(|job| job.age(now) < QUANTUM);
        self.processors.saturating_sub(young.count())
    }

    /// The waiting queues that could use another thread, each with its place in `waiting`.
    fn hungry(&self) -> impl Iterator<Item = (usize, &QueueShare<J>)> {
        let queues = self.waiting.iter().map(|&key| &self.queues[key]).enumerate();
        queues.filter(|(_, queue)| !queue.calls.is_empty() || queue.running_work < self.processors)
    }

    fn fairness(&self, queue: &QueueShare<J>, now: Instant) -> (Duration, Duration) {
        let (served, recent) = (self.groups[queue.group].served, queue.appetite.recent(now));
        let excused = if recent < HEAD_START { EXCUSED_DEBT } else { Duration::ZERO };
        (served - served.saturating_sub(self.clock).min(excused) + recent, queue.served)
    }

    /// Whether its group, and then the whole scheduler, has a thread for a queue's next job.
    /// One more is kept for callers with a small appetite, as others' new jobs may turn out long.
    fn rooms(&self, queue: &QueueShare<J>, now: Instant) -> [bool; 2] {
        let (kept, is_long) = (usize::from(!queue.appetite.is_large(now)), queue.next_is_long());
        let [of_group, of_all] =
            self.limits().map(|most| ThreadLoad { all: most.all + kept, ..most });
        let group = self.groups[queue.group].load;
        [group.has_room(of_group, is_long), self.load.has_room(of_all, is_long)]
    }

    fn fairest(&self, now: Instant) -> Option<usize> {
        let able = self.hungry().filter(|(_, queue)| self.rooms(queue, now) == [true; 2]);
        able.min_by_key(|(_, queue)| self.fairness(queue, now)).map(|(place, _)| place)
    }

    /// How many more threads could find a job now, at most. The pool has that many that run none.
    pub fn vacancies(&mut self, now: Instant) -> usize {
        let free = if self.ready == 0 { 0 } else { self.survey(now) };
        let most = free.min(self.ready).min(self.threads() - self.running.len());
        if most > 0 && self.hungry().any(|(_, queue)| self.rooms(queue, now) == [true; 2]) {
            most
        } else {
            0
        }
    }

    /// Takes the next job for the thread that owns `stop`, if one may start.
    pub fn start(&mut self, now: Instant, stop: &Arc<AtomicBool>) -> Option<J> {
        if self.ready == 0 || self.survey(now) == 0 {
            return None;
        }
        let place = self.fairest(now)?;
        let key = self.waiting[place];
        let reached = self.fairness(&self.queues[key], now).0.saturating_sub(HEAD_START);
        let queue = &mut self.queues[key];
        let is_work = queue.calls.is_empty();
        let job = queue.calls.pop_front().or_else(|| Some(queue.work.pop_first()?.1));
        if queue.is_empty() {
            self.waiting.remove(place);
        }
        let group = &mut self.groups[queue.group];
        (self.clock, group.clock) = (self.clock.max(reached), group.clock.max(queue.served));
        queue.running_work += usize::from(is_work);
        self.ready -= 1;
        if !queue.appetite.is_large(now) {
            self.occasional = Some((queue.appetite.clone(), now));
        }
        stop.store(false, Ordering::Relaxed);
        let (stop, expected) = (stop.clone(), if is_work { queue.longest } else { Duration::ZERO });
        self.running.push(RunningJob { queue: key, is_work, started: now, expected, stop });
        job
    }

    /// Ends the job of the thread that owns `stop`.
    pub fn finish(&mut self, now: Instant, stop: &Arc<AtomicBool>) {
        let Some(at) = self.running.iter().position(|job| Arc::ptr_eq(&job.stop, stop)) else {
            return;
        };
        let job = self.running.swap_remove(at);
        let (queue, ran) = (&mut self.queues[job.queue], job.age(now));
        queue.served += ran;
        queue.appetite.add(now, ran);
        // One endless shader must not leave its whole group minutes in debt.
        self.groups[queue.group].served += ran.min(LONG);
        if job.is_work {
            queue.running_work -= 1;
            queue.longest = ran.max(queue.longest / 2);
        }
    }

    /// Raises the flag of every running job of a queue.
    pub fn stop_queue(&self, queue: usize) {
        let jobs = self.running.iter().filter(|job| job.queue == queue);
        jobs.for_each(|job| job.stop.store(true, Ordering::Relaxed));
    }

    /// The flags of the jobs that take processor time from an occasional caller.
    pub fn overrunning(&self, now: Instant) -> impl Iterator<Item = &Arc<AtomicBool>> {
        let occasional =
            self.occasional.as_ref().filter(|(_, at)| now.saturating_duration_since(*at) < RECENT);
        let is_in_the_way = move |job: &&RunningJob| {
            let appetite = &self.queues[job.queue].appetite;
            // A call may hold a lock that others need.
            job.is_work
                && occasional.is_some_and(|(other, _)| !other.is_same(appetite))
                && job.age(now) >= if appetite.is_large(now) { QUANTUM } else { LONG }
        };
        self.running.iter().filter(is_in_the_way).map(|job| &job.stop)
    }

    /// Raises the flag of one job that keeps a waiting one from a thread.
    pub fn interrupt(&mut self, now: Instant) {
        if self.ready == 0 || self.survey(now) == 0 {
            return;
        }
        let pairs = self.hungry().filter_map(|(_, queue)| Some((queue, self.victim(queue, now)?)));
        if let Some((_, victim)) = pairs.min_by_key(|(queue, _)| self.fairness(queue, now)) {
            victim.stop.store(true, Ordering::Relaxed);
        }
    }

    /// Of the jobs that should make way for a queue's next, the one that loses the least by it.
    fn victim(&self, waiter: &QueueShare<J>, now: Instant) -> Option<&RunningJob> {
        let scope = self.rooms(waiter, now).iter().position(|has_room| !has_room)?;
        let load = [self.groups[waiter.group].load, self.load][scope];
        let has_too_many = load.long > self.limits()[scope].long;
        let must_yield = |job: &&RunningJob| {
            let (owner, age) = (&self.queues[job.queue], job.age(now));
            // Long jobs take turns that double, so that one which can end does.
            let has_had_its_turn = age >= (4 * waiter.longest).max(2 * job.expected);
            (scope == 1 || owner.group == waiter.group)
                && job.is_work
                && age >= LONG
                && !job.stop.load(Ordering::Relaxed)
                && if waiter.next_is_long() { has_had_its_turn } else { has_too_many }
                && !(std::ptr::eq(owner, waiter) && waiter.calls.is_empty())
        };
        self.running.iter().filter(must_yield).min_by_key(|job| job.age(now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ENDLESS: u64 = u64::MAX;

    /// A job, with its queue, its length in milliseconds and its rank.
    type Simulated = (usize, u64, Rank);

    /// Runs `Shares` on a clock that moves a millisecond at a time.
    struct Simulation {
        shares: Shares<Simulated>,
        now: Instant,
        /// Each with the time that it has run.
        running: Vec<(Simulated, u64, Arc<AtomicBool>)>,
        /// By queue.
        finished: [usize; 64],
        interruptions: usize,
        most_threads: usize,
    }

    impl Simulation {
        fn new(processors: usize) -> Self {
            let (shares, now, running) = (Shares::new(processors), Instant::now(), Vec::new());
            Self { shares, now, running, finished: [0; 64], interruptions: 0, most_threads: 0 }
        }

        fn device(&mut self, group: usize, jobs: u64, length: u64) -> usize {
            let queue = self.shares.add_queue(group);
            let ranks = (0..jobs).map(|age| Rank::Work(0, age));
            ranks.for_each(|rank| self.shares.push(queue, rank, (queue, length, rank)));
            queue
        }

        fn run(&mut self, milliseconds: u64) {
            for _ in 0..milliseconds {
                self.shares.interrupt(self.now);
                assert!(
                    self.running.len() + self.shares.vacancies(self.now) <= self.shares.threads()
                );
                let mut stop = Arc::default();
                while let Some(job) = self.shares.start(self.now, &stop) {
                    self.running.push((job, 0, std::mem::take(&mut stop)));
                }
                self.most_threads = self.most_threads.max(self.running.len());
                self.now += Duration::from_millis(1);
                self.running.retain_mut(|(job, ran, stop)| {
                    *ran += 1;
                    let (has_ended, is_stopped) = (*ran == job.1, stop.load(Ordering::Relaxed));
                    if has_ended || is_stopped {
                        self.shares.finish(self.now, stop);
                        self.finished[job.0] += usize::from(has_ended);
                    }
                    if is_stopped && !has_ended {
                        self.interruptions += 1;
                        self.shares.push(job.0, job.2, *job);
                    }
                    !has_ended && !is_stopped
                });
            }
        }
    }

    #[test]
    fn processors_are_shared_by_group_and_then_by_queue() {
        let mut world = Simulation::new(2);
        let [crowd, single] = [(); 2].map(|()| world.shares.add_group());
        let many = [1, 2, 4, 1].map(|length| (world.device(crowd, 2000, length), length));
        let one = world.device(single, 2000, 1);
        world.run(1000);
        assert_eq!(world.most_threads, 2);
        assert!(world.finished[one].abs_diff(1000) <= 8, "{:?}", world.finished);
        for (queue, length) in many {
            assert!((world.finished[queue] as u64 * length).abs_diff(250) <= 8);
        }
    }

    #[test]
    fn an_idle_queue_saves_nothing_up() {
        let mut world = Simulation::new(1);
        let group = world.shares.add_group();
        let early = world.device(group, 2000, 1);
        world.run(1000);
        let late = world.device(group, 2000, 1);
        world.run(100);
        assert_eq!([world.finished[early] - 1000, world.finished[late]], [50, 50]);
    }

    #[test]
    fn an_occasional_caller_goes_ahead_of_floods_but_its_token_gains_a_bounded_time() {
        let mut world = Simulation::new(1);
        let groups = [(); 5].map(|()| world.shares.add_group());
        let floods = groups.map(|group| world.device(group, 50_000, 1));
        world.run(1000);
        for group in [groups[0], world.shares.add_group()] {
            let occasional = world.device(group, 30, 1);
            world.shares.set_appetite(occasional, Appetite::default());
            world.run(32);
            assert_eq!(world.finished[occasional], 30);
        }
        let before = world.finished[floods[1]];
        for _ in 0..50 {
            let fresh = world.device(groups[0], 100, 1);
            world.shares.set_appetite(fresh, Appetite::default());
        }
        world.run(4000);
        // A fifth of the time, less its part of what one token may be ahead.
        assert!(world.finished[floods[1]] - before >= (4000 - 1100) / 5);
    }

    #[test]
    fn a_job_overruns_only_beside_another_caller() {
        let mut world = Simulation::new(1);
        let group = world.shares.add_group();
        world.device(group, 1, ENDLESS);
        world.device(group, 5, 1);
        world.run(200);
        assert_eq!(world.shares.overrunning(world.now).count(), 0);
        let occasional = world.device(group, 1, 1);
        world.shares.set_appetite(occasional, Appetite::default());
        world.run(2);
        assert_eq!(world.shares.overrunning(world.now).count(), 1);
    }

    #[test]
    fn calls_go_first_and_then_the_lowest_rank() {
        let mut shares = Shares::new(4);
        let group = shares.add_group();
        let queue = shares.add_queue(group);
        let ranks = [Rank::Work(2, 0), Rank::Work(1, 1), Rank::Call, Rank::Work(1, 2)];
        (0..).zip(ranks).for_each(|(job, rank)| shares.push(queue, rank, job));
        let now = Instant::now();
        assert_eq!([(); 4].map(|()| shares.start(now, &Arc::default()).unwrap()), [2, 1, 3, 0]);
    }

    #[test]
    fn no_number_of_endless_jobs_holds_up_a_short_one() {
        for (groups, endless) in [(1, 1), (1, 3), (1, 40), (2, 6), (20, 40)] {
            let mut world = Simulation::new(2);
            let groups: Vec<_> = (0..groups).map(|_| world.shares.add_group()).collect();
            for index in 0..endless {
                world.device(groups[index % groups.len()], 9, ENDLESS);
            }
            world.run(5000);
            for group in [groups[0], world.shares.add_group()] {
                let neighbour = world.device(group, 10, 1);
                world.run(12);
                assert_eq!(world.finished[neighbour], 10, "beside {endless}");
            }
            assert!(world.most_threads <= 3 * 2 + 3);
        }
    }

    #[test]
    fn a_long_job_ends_among_endless_ones() {
        let mut world = Simulation::new(2);
        let group = world.shares.add_group();
        (0..6).for_each(|_| _ = world.device(group, 9, ENDLESS));
        world.run(1000);
        let patient = world.device(group, 1, 700);
        world.run(20_000);
        assert_eq!(world.finished[patient], 1);
    }

    #[test]
    fn long_jobs_that_are_alike_or_alone_are_left_to_end() {
        for (devices, most_interruptions) in [(1, 0), (2, 0), (10, 20)] {
            let mut world = Simulation::new(2);
            let group = world.shares.add_group();
            (0..devices).for_each(|_| _ = world.device(group, 20, 300));
            world.run(20_000);
            assert_eq!(world.finished.iter().sum::<usize>(), 20 * devices);
            assert!(world.interruptions <= most_interruptions, "{}", world.interruptions);
        }
    }
}
