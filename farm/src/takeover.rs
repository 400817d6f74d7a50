//! Gives the unfinished jobs of earlier pixel versions to this one.
//!
//! Invariant: all the outcomes that count for a job are of the version that recorded its first.
//! A worker reads a job's head before each task, and leaves it if the version is not its own. So
//! if a new worker records the first outcome, no old one gets further. If an old one did, the job
//! starts again with turns that no old task has, and the old outcomes belong to no open task.

use futures_util::{StreamExt, TryStreamExt, stream};

use crate::{
    Farm,
    broker::layout::{self, FarmStream},
    error::{Error, Result},
    record::{Head, JobStage, RESTARTED_FORMAT},
};

/// A task's turn counts up from its job's first, and never gets this far.
const TURNS_OF_A_VERSION: u64 = 1 << 32;
const PURGES_IN_FLIGHT: usize = 16;

impl Farm {
    /// The jobs of earlier pixel versions among the heads after `sequence`, and the last sequence.
    pub(crate) async fn older_jobs(&self, sequence: u64) -> Result<(Vec<String>, u64)> {
        let heads = self.scan(&layout::head("*"), sequence).await?;
        let is_older = |head: Head| head.stage() == JobStage::Accepted && head.pixels < self.pixels;
        let older = heads.iter().filter(|entry| Head::parse(&entry.payload).is_ok_and(is_older));
        let jobs = older.map(|entry| layout::word(&entry.subject, 2).into()).collect();
        Ok((jobs, heads.last().map_or(sequence, |entry| entry.sequence)))
    }

    /// Does nothing to a job that has ended, or is this version's already.
    pub(crate) async fn take_over(&self, id: &str) -> Result<()> {
        // Whatever this version draws is written after this, even if the same bytes are there.
        let old_results = self.last_sequence(FarmStream::Results).await?;
        let job = match self.job(id).await {
            Err(Error::NoSuchJob(_) | Error::LaterFormat(_) | Error::Damaged(_)) => return Ok(()),
            job => job?,
        };
        let (older, restarts) = (job.pixel_version(), job.has_outcomes());
        if older >= self.pixels || job.has_ended() {
            return Ok(());
        }
        let first_turn = u64::from(self.pixels) * TURNS_OF_A_VERSION;
        let take = |head: &mut Head| {
            let is_open = head.stage() == JobStage::Accepted
                && head.pixels <= self.pixels
                && head.first_turn < first_turn;
            if is_open {
                head.pixels = self.pixels;
                head.deadly.clear();
                head.deadly_reasons.clear();
            }
            // Otherwise it keeps its format, so the release that submitted it can still fetch it.
            if is_open && restarts {
                (head.format, head.first_turn) = (RESTARTED_FORMAT, first_turn);
            }
            is_open
        };
        let head = self.update_head(id, take).await?;
        if head.pixels != self.pixels || head.stage() != JobStage::Accepted {
            return Ok(());
        }
        tracing::info!(job = id, from = older, restarts, "took over");
        self.enqueue(&head, &head.first_task(id, job.pieces())).await?;
        for pixels in older..self.pixels {
            self.purge(&layout::tasks_in(pixels, head.priority(), id), None).await?;
        }
        let purge = |bundle: String| async move {
            let chunks = format!("{}.{bundle}.*", layout::results(id));
            self.purge(&chunks, Some(old_results)).await.map(drop)
        };
        stream::iter(job.bundles())
            .map(purge)
            .buffer_unordered(PURGES_IN_FLIGHT)
            .try_collect()
            .await
    }
}
