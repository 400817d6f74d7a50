//! Deletes expired jobs and the assets that no job needs, and requeues jobs that lost their tasks.
//!
//! Invariant: every step is safe to repeat and to cut short. Taking turns only saves work.

use std::{collections::HashSet, time::Duration};

use bytes::Bytes;

use crate::{
    Farm,
    broker::{
        layout,
        store::{StoredMessage, encoded, now},
    },
    error::{Error, Result},
    record::{Blob, Head, JobStage},
    room::unless_full,
};

pub(crate) const USUAL_INTERVAL: Duration = Duration::from_secs(60);
/// A worker that has not said for this long that it is at work is forgotten.
const ABSENCE_SECONDS: f64 = 600.0;

impl Farm {
    /// Sweeps, unless someone has within `interval`. What fails is left to the next sweep.
    pub(crate) async fn sweep_if_due(&self, interval: Duration) {
        let swept = async {
            let mark = &layout::sweep(self.pixels);
            let last = self.get(mark).await?;
            if last.as_ref().is_some_and(|last| (now() - last.time).abs() < interval.as_secs_f64())
            {
                return Ok(());
            }
            match self.put_if(mark, last.map_or(0, |last| last.sequence), Bytes::new()).await {
                // Jobs expire by the broker's clock, whatever this machine's says.
                Ok(Some(_)) => self.sweep(self.get(mark).await?.map_or(0.0, |it| it.time)).await,
                Ok(None) => Ok(()),
                Err(error) if error.is_no_room() => self.sweep(now()).await,
                Err(error) => Err(error),
            }
        };
        if let Err(error) = swept.await {
            tracing::warn!(%error, "cannot sweep");
        }
    }

    /// It needs no room on the broker.
    async fn sweep(&self, now: f64) -> Result<()> {
        let claims = self.claims().await?;
        let (mut needed, mut all_known) = (HashSet::new(), true);
        for entry in self.scan(&layout::head("*"), 0).await? {
            match self.sweep_job(&entry, now).await {
                Ok(assets) => needed.extend(assets),
                // With no plan it has claimed nothing yet, or can never be drawn.
                Err(Error::NoSuchJob(_) | Error::Damaged(_)) => {}
                Err(error @ Error::Unreachable(_)) => return Err(error),
                Err(_) => all_known = false,
            }
        }
        for claim in claims.iter().filter(|_| all_known) {
            if !needed.contains(layout::word(&claim.subject, 2)) {
                self.delete_asset(claim).await?;
            }
        }
        let presences = self.scan(layout::PRESENCES, 0).await?;
        if let Some(absent) = presences.iter().rfind(|it| now - it.time > ABSENCE_SECONDS) {
            self.purge(layout::PRESENCES, Some(absent.sequence)).await?;
        }
        // A worker that was cut off may have written to a job after it was deleted.
        for subject in [format!("{}.>", layout::results("*")), layout::outcomes("*")] {
            while let Some(oldest) = self.next(&subject, 0).await? {
                let job = layout::word(&oldest.subject, 2);
                if self.get(&layout::head(job)).await?.is_some() {
                    break;
                }
                self.delete_job(job).await?;
            }
        }
        Ok(())
    }

    /// Returns the names of the assets that the job still needs.
    async fn sweep_job(&self, entry: &StoredMessage, now: f64) -> Result<Vec<String>> {
        let (id, mut head) = (layout::word(&entry.subject, 2), Head::parse(&entry.payload)?);
        if has_expired(&head, entry, now) {
            head.set_stage(JobStage::Expired);
            let marked = self.put_if(&entry.subject, entry.sequence, encoded(&head)).await;
            if unless_full(marked)?.is_none_or(|sequence| sequence.is_some()) {
                tracing::info!(job = id, "expired");
                return self.delete_job(id).await.map(|()| Vec::new());
            }
        } else if head.stage() == JobStage::Accepted && !self.has_tasks(id, &head).await? {
            let job = self.job(id).await?;
            // Unless it has been taken over since.
            let end = |latest: &mut Head| {
                (*latest == head).then(|| latest.set_stage(JobStage::Ended)).is_some()
            };
            if !job.has_ended() {
                unless_full(job.requeue().await)?;
            } else if unless_full(self.update_head(id, end).await)?.is_none()
                && job.status().expires.is_some_and(|expires| expires < now)
            {
                return self.delete_job(id).await.map(|()| Vec::new());
            }
        }
        Ok(self.grid(id, &head).await?.plan.assets().map(Blob::name).collect())
    }

    /// The head goes after the rest, so that another sweep can finish the work.
    pub(crate) async fn delete_job(&self, job: &str) -> Result<()> {
        let results = format!("{}.>", layout::results(job));
        let parts = [layout::tasks(job), results, layout::outcomes(job)];
        // Workers that were waiting for room may write until the head is gone.
        for subject in parts.iter().chain([&layout::head(job)]).chain(&parts) {
            self.purge(subject, None).await?;
        }
        Ok(())
    }
}

fn has_expired(head: &Head, entry: &StoredMessage, now: f64) -> bool {
    match head.stage() {
        JobStage::Accepted => false,
        JobStage::Expired => true,
        JobStage::Uploading | JobStage::Ended | JobStage::Cancelled => {
            now - entry.time > head.keep_seconds
        }
    }
}
