//! One worker's turn at one task.
//!
//! Invariant: the pictures are stored, then the outcome is recorded, then the tasks that follow are
//! queued, and only then is the task acknowledged. A lease fences nobody, so two workers may get
//! this far with one task; both then act on the outcome that was recorded first.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;

use super::{Shift, split, studio::PieceFault};
use crate::{
    PIXEL_VERSION,
    broker::{
        layout,
        queue::{Lease, Load},
        store::encoded,
    },
    error::{Error, Result},
    grid::Grid,
    record::{self, Blob, Head, JobStage, Piece, Task, TaskOutcome},
};

/// A turn ends at these, whatever time is left.
const MOST_PIECES: u64 = 256;
const MOST_BYTES: usize = 16 << 20;
/// A turn that has to load its scene lasts this many times as long as the loading, within reason.
const TURN_TO_LOADING: u32 = 5;
const LONGEST_STRETCH: Duration = Duration::from_secs(60);
/// An input is given up whole once this many of its pieces have each killed all their workers.
const MOST_DEADLY: u32 = 3;
const REASON_CHARACTERS: usize = 2000;
const PLANS_BYTES: u64 = 64 << 20;
const CANCEL_POLL: Duration = Duration::from_secs(2);

/// A task, and what has been made of it so far.
struct TaskTurn<'a> {
    head: &'a Head,
    grid: Arc<Grid>,
    outcome: TaskOutcome,
    bundle: Vec<u8>,
    /// What is left. It may be empty.
    rest: Task,
    /// Something failed, and it may be this worker's fault.
    faulted: bool,
}

impl TaskTurn<'_> {
    fn advance(&mut self, pieces: u64) {
        self.rest.start += pieces;
        self.rest.failures = 0;
    }

    /// Gives up the next piece, or all of this task's that are of its input.
    fn give_up(&mut self, whole_input: bool, reason: &str) {
        let input = self.grid.place(self.rest.start).input;
        let end =
            if whole_input { self.grid.first_piece(input + 1, 0) } else { self.rest.start + 1 };
        self.outcome.given_up = end.min(self.rest.end) - self.rest.start;
        self.outcome.reason = reason.chars().take(REASON_CHARACTERS).collect();
        tracing::error!(job = self.rest.job, piece = self.rest.start, reason, "given up");
        self.advance(self.outcome.given_up);
    }

    fn fail(&mut self, whole_input: bool, reason: &str) {
        self.faulted = true;
        self.rest.failures += 1;
        if self.rest.failures >= self.head.tries {
            self.give_up(whole_input, reason);
        } else {
            tracing::warn!(job = self.rest.job, piece = self.rest.start, reason, "failed");
        }
    }

    fn is_abandoned(&self) -> bool {
        let input = self.grid.place(self.rest.start).input as u32;
        self.head.deadly.get(&input).is_some_and(|&pieces| pieces >= MOST_DEADLY)
    }
}

impl Shift {
    /// Returns whether something failed that may be this worker's fault.
    pub(super) async fn take_turn(&mut self, lease: &Lease) -> Result<bool> {
        let Some(task) = lease.task().ok().filter(|task| task.start < task.end) else {
            tracing::error!("dropped a message that is no task");
            return lease.finish().await.map(|()| false);
        };
        let (head, load) = tokio::join!(self.farm.head(&task.job), self.farm.load(lease.priority));
        let head = match head {
            Ok((head, _)) if head.stage() != JobStage::Accepted => None,
            Ok((head, _)) if head.pixels == PIXEL_VERSION => Some(head),
            Ok(_) | Err(Error::LaterFormat(_)) => {
                tracing::warn!(job = task.job, "declined a job of another version");
                lease.decline(Duration::from_secs(60)).await;
                return Ok(false);
            }
            Err(Error::NoSuchJob(_) | Error::Damaged(_)) => None,
            Err(error) => return Err(error),
        };
        let mut faulted = false;
        if let Some(head) = head {
            let load = load?;
            self.lease.send_replace(load.lease);
            let known = match lease.lapses() {
                0 => None,
                _ => self.outcome(&task).await?,
            };
            match known {
                Some(outcome) => self.follow_up(&head, &outcome).await?,
                None => faulted = self.work(&head, task, lease.lapses(), load).await?,
            }
        }
        lease.finish().await.map(|()| faulted)
    }

    async fn work(&mut self, head: &Head, task: Task, lapses: u32, load: Load) -> Result<bool> {
        let mut outcome = TaskOutcome {
            task: task.clone(),
            worker: self.worker.name.clone(),
            ..TaskOutcome::default()
        };
        let grid = match self.grid(&task.job, head).await {
            Ok(grid) if task.end <= grid.pieces() => grid,
            Err(error @ Error::Unreachable(_)) => return Err(error),
            _ => {
                outcome.given_up = task.end - task.start;
                outcome.reason = Error::Damaged("the job's plan").to_string();
                return self.record(head, outcome, Bytes::new()).await.map(|()| false);
            }
        };
        let failures = task.failures.saturating_add(lapses);
        let mut rest = Task { turn: task.turn.wrapping_add(1), failures, ..task };
        if lapses > 0 && rest.start >= rest.alone_until {
            rest.alone_until = rest.start + MOST_PIECES;
        }
        let mut turn = TaskTurn { head, grid, outcome, bundle: Vec::new(), rest, faulted: false };

        let time = self.worker.turn;
        let at_once = failures == 0 && split::is_wanted_at_once(&turn.rest, load, time);
        if turn.is_abandoned() {
            turn.give_up(true, "other frames or tiles of it killed their workers");
        } else if failures >= head.tries {
            let input = turn.grid.place(turn.rest.start).input as u32;
            let count = |head: &mut Head| {
                *head.deadly.entry(input).or_default() += 1;
                true
            };
            self.farm.update_head(&turn.rest.job, count).await?;
            turn.give_up(false, &format!("its worker died or was cut off, in {failures} tries"));
        } else if !at_once {
            let (job, share) = (turn.rest.job.clone(), split::share(&turn.rest, load, time));
            tokio::select! {
                biased;
                () = self.stopped() => {}
                drawn = self.draw(&mut turn, share) => drawn?,
                () = self.cancelled(&job) => return Ok(false),
            }
        }

        let TaskTurn { mut outcome, bundle, rest, faulted, .. } = turn;
        let whole = rest.start == outcome.task.start;
        if (at_once && whole) || split::is_wanted_after(&rest, load, time) {
            outcome.next = split::halves(rest);
        } else if rest.start < rest.end {
            outcome.next = vec![rest];
        }
        self.record(head, outcome, bundle.into()).await.map(|()| faulted)
    }

    /// Draws pieces until the turn is over. It may be dropped at any point.
    async fn draw(&self, turn: &mut TaskTurn<'_>, share: u64) -> Result<()> {
        let (start, first, mut time) = (Instant::now(), turn.rest.start, self.worker.turn);
        let alone = turn.rest.failures > 0 || first < turn.rest.alone_until;
        let end = first + if alone { 1 } else { share.min(MOST_PIECES) };
        tracing::info!(job = turn.rest.job, piece = first, "drawing");
        for piece in first..end {
            let began = Instant::now();
            let drawing = match self.studio.draw(&turn.rest.job, &turn.grid, piece).await {
                Ok(drawing) => drawing,
                Err(PieceFault::Broker(error)) => return Err(error),
                Err(PieceFault::Job { whole_input, reason }) => {
                    turn.fail(whole_input, &reason);
                    break;
                }
            };
            if piece == first {
                time = time.max((drawing.loading * TURN_TO_LOADING).min(LONGEST_STRETCH));
            }
            let layers = drawing.layers.iter().map(|layer| Blob::of(layer)).collect();
            turn.outcome.drawn.push(Piece { layers });
            drawing.layers.iter().for_each(|layer| turn.bundle.extend_from_slice(layer));
            turn.rest.piece_seconds = began.elapsed().as_secs_f64();
            turn.advance(1);
            if start.elapsed() >= time
                || turn.bundle.len() >= MOST_BYTES
                || (piece + 1 < end && turn.is_abandoned())
            {
                break;
            }
        }
        Ok(())
    }

    async fn cancelled(&self, job: &str) {
        loop {
            tokio::time::sleep(CANCEL_POLL).await;
            match self.farm.head(job).await {
                Ok((head, _)) if head.stage() != JobStage::Accepted => break,
                Err(Error::NoSuchJob(_)) => break,
                _ => {}
            }
        }
        tracing::info!(job, "stopped, as the job has ended");
    }

    async fn record(&self, head: &Head, mut outcome: TaskOutcome, bundle: Bytes) -> Result<()> {
        outcome.bundle = Blob::of(&bundle);
        let Task { job, start, .. } = &outcome.task;
        loop {
            match self.store(head, &outcome, &bundle).await {
                // Letting go would count against the task, and the next worker would fare no better.
                Err(error @ Error::Refused(_)) => tracing::warn!(job, %error, "waiting for room"),
                Err(error) => return Err(error),
                Ok(()) => break,
            }
            tokio::select! {
                () = self.cancelled(job) => return Ok(()),
                () = tokio::time::sleep(2 * CANCEL_POLL) => {}
            }
        }
        let (drawn, given_up) = (outcome.drawn.len(), outcome.given_up);
        tracing::debug!(job, piece = start, drawn, given_up, next = outcome.next.len(), "recorded");
        Ok(())
    }

    async fn store(&self, head: &Head, outcome: &TaskOutcome, bundle: &Bytes) -> Result<()> {
        let Self { farm, .. } = self;
        farm.write_blob(&layout::results(&outcome.task.job), &outcome.bundle, bundle).await?;
        loop {
            if farm.put_if(&layout::outcome(&outcome.task), 0, encoded(outcome)).await?.is_some() {
                let queued = outcome.next.iter().map(|task| farm.enqueue(head, task));
                return futures_util::future::try_join_all(queued).await.map(drop);
            } else if let Some(first) = self.outcome(&outcome.task).await? {
                return self.follow_up(head, &first).await;
            }
        }
    }

    async fn outcome(&self, task: &Task) -> Result<Option<TaskOutcome>> {
        let entry = self.farm.get(&layout::outcome(task)).await?;
        Ok(entry.map(|entry| record::parse(&entry.payload, "").unwrap_or_default()))
    }

    /// Whoever recorded an outcome may have died before queueing what follows from it.
    async fn follow_up(&self, head: &Head, outcome: &TaskOutcome) -> Result<()> {
        for task in outcome.next.iter().filter(|task| task.job == outcome.task.job) {
            if self.outcome(task).await?.is_none() {
                self.farm.enqueue(head, task).await?;
            }
        }
        Ok(())
    }

    async fn grid(&mut self, job: &str, head: &Head) -> Result<Arc<Grid>> {
        let grid = match self.grids.take(&head.plan) {
            Some((grid, _)) => grid,
            None => Arc::new(self.farm.grid(job, head).await?),
        };
        self.grids.shrink(PLANS_BYTES, 1024);
        self.grids.put(head.plan.clone(), grid.clone(), head.plan.length);
        Ok(grid)
    }
}
