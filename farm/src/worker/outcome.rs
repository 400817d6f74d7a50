//! Records what became of a task.
//!
//! Invariant: the pictures are stored, then the outcome is recorded, then the tasks that follow are
//! queued, and only then is the task acknowledged. A lease fences nobody, so two workers may get
//! this far with one task; both then act on the outcome that was recorded first.

use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::time::sleep;

use super::Shift;
use crate::{
    broker::{layout, store::encoded},
    error::{Error, Result},
    record::{self, Blob, Head, JobStage, Task, TaskOutcome},
};

const CANCEL_POLL: Duration = Duration::from_secs(2);
/// A try that found no room has sent chunks for nothing, so the next waits this many times as long.
const PAUSE_TO_TRY: u32 = 4;

impl Shift {
    /// Whether the tasks that were queued under this head are wanted no more.
    async fn is_void(&self, job: &str, head: &Head) -> bool {
        match self.farm.head(job).await {
            Ok((now, _)) => {
                now.stage() != JobStage::Accepted
                    || (now.pixels, now.first_turn) != (head.pixels, head.first_turn)
            }
            Err(error) => matches!(error, Error::NoSuchJob(_) | Error::LaterFormat(_)),
        }
    }

    /// Returns once the job is cancelled, deleted or taken over.
    pub(super) async fn voided(&self, job: &str, head: &Head) {
        sleep(CANCEL_POLL).await;
        while !self.is_void(job, head).await {
            sleep(CANCEL_POLL).await;
        }
        tracing::info!(job, "stopped, as the job has ended or was taken over");
    }

    pub(super) async fn record(
        &self,
        head: &Head,
        mut outcome: TaskOutcome,
        bundle: Bytes,
    ) -> Result<()> {
        outcome.bundle = Blob::of(&bundle);
        let Task { job, start, .. } = &outcome.task;
        let mut told = false;
        loop {
            let began = Instant::now();
            let error = match self.store(head, &outcome, &bundle).await {
                Err(error) if error.is_no_room() => error,
                stored => break stored?,
            };
            let pause = CANCEL_POLL.max(began.elapsed() * PAUSE_TO_TRY);
            if self.is_void(job, head).await {
                return Ok(());
            } else if self.farm.delete_cancelled(job).await? {
                continue;
            } else if !std::mem::replace(&mut told, true) {
                // The next worker would fare no better.
                tracing::warn!(job, %error, "waiting for room");
            }
            tokio::select! {
                // A task with no outcome is queued again by a sweep, and that costs it no try.
                () = self.stopped() => return Ok(()),
                () = self.voided(job, head) => return Ok(()),
                () = sleep(pause) => {}
            }
            if self.is_void(job, head).await {
                return Ok(());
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

    pub(super) async fn outcome(&self, task: &Task) -> Result<Option<TaskOutcome>> {
        let entry = self.farm.get(&layout::outcome(task)).await?;
        Ok(entry.map(|entry| record::parse(&entry.payload, "").unwrap_or_default()))
    }

    /// Whoever recorded an outcome may have died before queueing what follows from it.
    pub(super) async fn follow_up(&self, head: &Head, outcome: &TaskOutcome) -> Result<()> {
        for task in outcome.next.iter().filter(|task| task.job == outcome.task.job) {
            if self.outcome(task).await?.is_none() {
                self.farm.enqueue(head, task).await?;
            }
        }
        Ok(())
    }
}
