//! One worker's turn at one task: whether it is this worker's to draw, and what a failure costs.

use std::{
    pin::pin,
    sync::{Arc, PoisonError},
    time::{Duration, Instant},
};

use bytes::Bytes;
use tokio::time::timeout;

use super::{
    Shift,
    fault::{FaultKind, PieceFault},
    floor::Hand,
    split,
};
use crate::{
    broker::queue::{Lease, Load},
    error::{Error, Result},
    grid::Grid,
    record::{Blob, Head, InputName, JobStage, Piece, TURN_PIECES, Task, TaskOutcome},
    room::unless_full,
};

/// A turn ends at this, whatever time is left.
const MOST_BYTES: usize = 16 << 20;
/// A turn that has to load its scene lasts this many times as long as the loading, within reason.
const TURN_TO_LOADING: u32 = 5;
const LONGEST_STRETCH: Duration = Duration::from_secs(60);
/// A piece is overdue after this many turns, or times the last piece, and never very soon.
const OVERDUE_TIMES: u32 = 4;
const SOONEST_OVERDUE: Duration = Duration::from_secs(5);
/// An input is given up whole once this many of its pieces were deadly.
const MOST_DEADLY: u32 = 3;
const REASON_CHARACTERS: usize = 2000;
const PLANS_BYTES: u64 = 64 << 20;
const MOST_JOBS: usize = 1024;

/// A task, and what has been made of it so far.
struct TaskTurn<'a> {
    head: &'a Head,
    grid: Arc<Grid>,
    outcome: TaskOutcome,
    bundle: Vec<u8>,
    /// What is left. It may be empty.
    rest: Task,
}

impl TaskTurn<'_> {
    fn advance(&mut self, pieces: u64) {
        self.rest.start += pieces;
        self.rest.failures = 0;
    }

    /// That of the next piece.
    fn input(&self) -> InputName {
        let input = self.grid.place(self.rest.start).input as u32;
        InputName { job: self.rest.job.clone(), input }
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

    /// Why the next piece is not worth trying, if it is not.
    fn abandonment(&self) -> Option<String> {
        let (Head { deadly, deadly_reasons, .. }, input) = (self.head, self.input().input);
        deadly.get(&input).filter(|&&pieces| pieces >= MOST_DEADLY)?;
        Some(match deadly_reasons.get(&input) {
            Some(reason) => format!("other frames or tiles of it were given up: {reason}"),
            None => "other frames or tiles of it were given up".into(),
        })
    }
}

impl Shift {
    /// Returns whether something failed that may be this worker's fault.
    pub(super) async fn take_turn(&self, lease: &Lease, hand: &mut Hand<'_>) -> Result<bool> {
        let Some(task) = lease.task().ok().filter(|task| task.start < task.end) else {
            tracing::error!("dropped a message that is no task");
            return lease.finish().await.map(|()| false);
        };
        let (head, load) = tokio::join!(self.farm.head(&task.job), self.farm.load(lease.priority));
        let head = match head {
            // A job that was taken over has new tasks.
            Ok((head, _)) => Some(head).filter(|head| {
                head.stage() == JobStage::Accepted
                    && head.pixels == self.farm.pixels
                    && head.first_turn <= task.turn
            }),
            Err(Error::LaterFormat(_)) => {
                tracing::warn!(job = task.job, "declined a job of a later format");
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
            let known = match lease.lapses {
                0 => None,
                _ => self.outcome(&task).await?,
            };
            if let Some(outcome) = known {
                self.follow_up(&head, &outcome).await?;
            } else if self.was_begun_by_older(&head, &task).await? {
                self.farm.take_over(&task.job).await?;
            } else {
                faulted = self.work(&head, task, lease, load, hand).await?;
            }
        }
        lease.finish().await.map(|()| faulted)
    }

    /// An older worker may have held the job's first task while the job was taken over.
    async fn was_begun_by_older(&self, head: &Head, task: &Task) -> Result<bool> {
        let checked = || self.checked.lock().unwrap_or_else(PoisonError::into_inner);
        let (first, key) = (head.first_task(&task.job, 0), (task.job.clone(), head.first_turn));
        if task.turn == first.turn {
            return Ok(false);
        }
        let known = checked().take(&key);
        if known.is_none()
            && self.outcome(&first).await?.is_some_and(|it| it.pixels() < head.pixels)
        {
            return Ok(true);
        }
        checked().shrink(0, MOST_JOBS);
        checked().put(key, (), 0);
        Ok(false)
    }

    async fn work(
        &self,
        head: &Head,
        task: Task,
        lease: &Lease,
        load: Load,
        hand: &mut Hand<'_>,
    ) -> Result<bool> {
        let mut outcome = TaskOutcome {
            task: task.clone(),
            worker: self.worker.name.clone(),
            pixels: Some(self.farm.pixels),
            ..TaskOutcome::default()
        };
        let grid = match self.grid(&task.job, head).await {
            Ok(grid) if task.end <= grid.pieces() => grid,
            Err(error @ (Error::Unreachable(_) | Error::Refused(_))) => return Err(error),
            _ => {
                outcome.given_up = task.end - task.start;
                outcome.reason = Error::Damaged("the job's plan").to_string();
                return self.record(head, outcome, Bytes::new()).await.map(|()| false);
            }
        };
        let rest = Task { turn: task.turn.wrapping_add(1), ..task.after_lapses(lease.lapses) };
        let (failures, time) = (rest.failures, self.worker.turn);
        let mut turn = TaskTurn { head, grid, outcome, bundle: Vec::new(), rest };

        let at_once = failures == 0 && split::is_wanted_at_once(&turn.rest, load, time);
        let mut fault = None;
        if let Some(reason) = turn.abandonment() {
            turn.give_up(true, &reason);
        } else if failures >= head.tries {
            let reason = format!("its worker died or was cut off, in {failures} tries");
            self.give_up_deadly(&mut turn, false, &reason).await?;
        } else if self.floor.is_overdue(&task.job)
            || self.peers.is_left_to_others(&turn.input(), load.lease).await?
        {
            hand.note_passed(lease);
            return lease.pass_on(&task).await.map(|()| false);
        } else if !at_once {
            let share = split::share(&turn.rest, load, time);
            tokio::select! {
                biased;
                () = self.stopped() => {}
                failed = self.draw(&mut turn, share, hand) => fault = failed,
                () = self.voided(&task.job, head) => return Ok(false),
            }
        }
        hand.note_worked();
        let faulted = fault.is_some();
        if let Some(fault) = fault {
            self.charge(&mut turn, fault, hand, load).await?;
        }

        let TaskTurn { mut outcome, bundle, rest, .. } = turn;
        let whole = rest.start == outcome.task.start;
        if (at_once && whole) || split::is_wanted_after(&rest, load, time) {
            outcome.next = split::halves(rest);
        } else if rest.start < rest.end {
            outcome.next = vec![rest];
        }
        self.record(head, outcome, bundle.into()).await.map(|()| faulted)
    }

    /// Draws pieces until the turn is over, or one fails. It may be dropped at any point.
    async fn draw(
        &self,
        turn: &mut TaskTurn<'_>,
        share: u64,
        hand: &mut Hand<'_>,
    ) -> Option<PieceFault> {
        let (start, first, mut time) = (Instant::now(), turn.rest.start, self.worker.turn);
        let alone = turn.rest.failures > 0 || first < turn.rest.alone_until;
        let end = first + if alone { 1 } else { share.min(TURN_PIECES) };
        let (job, grid) = (turn.rest.job.clone(), turn.grid.clone());
        tracing::info!(job, piece = first, "drawing");
        for piece in first..end {
            let (began, mut drawing) = (Instant::now(), pin!(self.studio.draw(&job, &grid, piece)));
            let usual = Duration::try_from_secs_f64(turn.rest.piece_seconds).unwrap_or_default();
            let due = usual.max(self.worker.turn).saturating_mul(OVERDUE_TIMES);
            let drawing = match timeout(due.max(SOONEST_OVERDUE), &mut drawing).await {
                Ok(drawing) => drawing,
                Err(_) => {
                    tracing::info!(job, piece, "overdue, so other jobs go on beside it");
                    hand.leave_floor(&job);
                    drawing.await
                }
            };
            let drawing = match drawing {
                Ok(drawing) => drawing,
                Err(fault) => return Some(fault),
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
                || !hand.has_floor()
                || (piece + 1 < end && turn.abandonment().is_some())
            {
                break;
            }
        }
        None
    }

    /// Counts a failure against the next piece, unless another worker may do better.
    async fn charge(
        &self,
        turn: &mut TaskTurn<'_>,
        PieceFault { kind, whole_input, mut reason }: PieceFault,
        hand: &Hand<'_>,
        load: Load,
    ) -> Result<()> {
        let (input, piece) = (turn.input(), turn.rest.start);
        let is_deadly = match kind {
            FaultKind::Broker(error) => return Err(error),
            FaultKind::Endless { was_crowded: true } if turn.rest.failures == 0 => true,
            // It would take as long again.
            FaultKind::Endless { .. } => return self.give_up_deadly(turn, false, &reason).await,
            FaultKind::Memory => {
                self.peers.note_too_large(&input).await?;
                if hand.has_company() || self.peers.is_left_to_others(&input, load.lease).await? {
                    tracing::warn!(job = input.job, piece, reason, "left to another worker");
                    return Ok(());
                }
                reason = format!("no worker has the memory for it: {reason}");
                true
            }
            FaultKind::Other => false,
        };
        turn.rest.failures += 1;
        if turn.rest.failures < turn.head.tries {
            tracing::warn!(job = input.job, piece, reason, "failed");
        } else if is_deadly {
            self.give_up_deadly(turn, whole_input, &reason).await?;
        } else {
            turn.give_up(whole_input, &reason);
        }
        Ok(())
    }

    /// For a failure that costs too much to be repeated for every piece of an input.
    async fn give_up_deadly(
        &self,
        turn: &mut TaskTurn<'_>,
        whole_input: bool,
        reason: &str,
    ) -> Result<()> {
        const MOST_REASONS: usize = 16;
        let InputName { job, input } = turn.input();
        turn.give_up(whole_input, reason);
        let count = |head: &mut Head| {
            *head.deadly.entry(input).or_default() += 1;
            // Every turn reads the head, so it must stay small.
            if head.deadly_reasons.len() >= MOST_REASONS {
                head.deadly_reasons.pop_first();
            }
            head.deadly_reasons.insert(input, turn.outcome.reason.clone());
            (head.pixels, head.first_turn) == (turn.head.pixels, turn.head.first_turn)
        };
        // If that was all of the input, there is nobody to warn.
        if turn.grid.first_piece(1, 0) <= turn.outcome.given_up {
            return Ok(());
        }
        match unless_full(self.farm.update_head(&job, count).await) {
            Ok(_) | Err(Error::NoSuchJob(_) | Error::LaterFormat(_)) => Ok(()),
            Err(error) => Err(error),
        }
    }

    async fn grid(&self, job: &str, head: &Head) -> Result<Arc<Grid>> {
        let grids = || self.grids.lock().unwrap_or_else(PoisonError::into_inner);
        let kept = grids().take(&head.plan);
        let grid = match kept {
            Some((grid, _)) => grid,
            None => Arc::new(self.farm.grid(job, head).await?),
        };
        grids().shrink(PLANS_BYTES, MOST_JOBS);
        grids().put(head.plan.clone(), grid.clone(), head.plan.length);
        Ok(grid)
    }
}
