//! Makes room on a full broker, which refuses every write but still deletes.

use std::time::Duration;

use crate::{
    Farm,
    broker::{layout, store::encoded},
    error::{Error, Result},
    record::{Head, JobStage},
};

/// For a write that may be left out when there is no room for it.
pub(crate) fn unless_full<T>(written: Result<T>) -> Result<Option<T>> {
    match written {
        Err(error) if error.is_no_room() => Ok(None),
        written => written.map(Some),
    }
}

impl Farm {
    /// Stops a job, and deletes all of it at once, with the files that no other job needs.
    pub async fn delete(&self, job: &str) -> Result<()> {
        if !self.exists().await? {
            return Err(Error::NoSuchJob(job.into()));
        }
        match self.head(job).await {
            // So that its workers stop, and a sweep finishes what this may not.
            Ok((mut head, entry)) => {
                head.set_stage(JobStage::Expired);
                unless_full(self.put(&entry.subject, encoded(&head)).await)?;
            }
            Err(Error::Damaged(_)) => {}
            Err(error) => return Err(error),
        }
        self.delete_job(job).await?;
        self.sweep_if_due(Duration::ZERO).await;
        Ok(())
    }

    /// Deletes the largest cancelled job, as `needy` has no room. Returns whether there was one.
    pub(crate) async fn delete_cancelled(&self, needy: &str) -> Result<bool> {
        let mut sizes = Vec::new();
        for entry in self.scan(&layout::head("*"), 0).await? {
            let id = layout::word(&entry.subject, 2);
            let is_cancelled = |head: Head| head.stage() == JobStage::Cancelled;
            if id != needy && Head::parse(&entry.payload).is_ok_and(is_cancelled) {
                let bytes = self.job(id).await.map_or(0, |job| job.status().bytes);
                sizes.push((bytes, id.to_owned()));
            }
        }
        let Some((bytes, job)) = sizes.into_iter().max() else { return Ok(false) };
        tracing::warn!(job, bytes, "deleting a cancelled job, to make room");
        self.delete_job(&job).await?;
        self.sweep_if_due(Duration::ZERO).await;
        Ok(true)
    }
}
