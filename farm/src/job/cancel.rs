//! Stops a job, even on a broker so full that it refuses the few bytes that say so.

use std::collections::BTreeSet;

use super::{Job, ledger::Ledger};
use crate::{
    broker::{layout, store::now},
    error::{Error, Result},
    record::{Head, JobStage},
};

impl Job {
    /// Stops the job, unless it has ended. What is drawn stays until it expires, or until another
    /// job needs the room. If the broker is full, the last pieces may have to go at once.
    pub async fn cancel(&mut self) -> Result<()> {
        if self.ledger.open.is_empty() {
            return Ok(());
        }
        let cancel = |head: &mut Head| {
            let going = matches!(head.stage(), JobStage::Uploading | JobStage::Accepted);
            going.then(|| head.set_stage(JobStage::Cancelled)).is_some()
        };
        let mut outcomes = 0;
        let head = loop {
            match self.farm.update_head(&self.id, cancel).await {
                Err(error) if error.is_no_room() => {}
                head => break head?,
            }
            // Shedding by an outdated head would take a later version's pixels for strays.
            if let Err(error) = self.read_head().await
                && !matches!(error, Error::Redrawn(_))
            {
                return Err(error);
            }
            if !self.shed(outcomes).await? {
                // Nothing of it is left to fetch, and its workers stop at this too.
                self.farm.delete_job(&self.id).await?;
                break Head { stage: JobStage::Cancelled.into(), ..self.head.clone() };
            }
            // Waiting workers may take the room first.
            outcomes = (2 * outcomes).max(1);
        };
        drop(self.follow(head, now()));
        self.farm.purge(&layout::tasks(&self.id), None).await.map(drop)
    }

    /// Deletes the job's tasks, its last `count` outcomes, and the pixels that no outcome names.
    /// Returns false if it was to delete outcomes, and there were none.
    async fn shed(&mut self, count: usize) -> Result<bool> {
        let (farm, results) = (self.farm.clone(), layout::results(&self.id));
        farm.purge(&layout::tasks(&self.id), None).await?;
        let recorded = farm.scan(&layout::outcomes(&self.id), 0).await?;
        for entry in recorded.iter().rev().take(count) {
            farm.purge(&entry.subject, None).await?;
        }
        let chunks = farm.subjects(&format!("{results}.>")).await?;
        self.ledger = Ledger::new(self.head.first_task(&self.id, self.pieces()));
        self.read_outcomes().await?;
        let mut needed = self.bundles();
        needed.insert(self.head.plan.name());
        let stored: BTreeSet<_> = chunks.iter().map(|chunk| layout::word(chunk, 3)).collect();
        for blob in stored.into_iter().filter(|blob| !needed.contains(*blob)) {
            farm.purge(&format!("{results}.{blob}.*"), None).await?;
        }
        Ok(count == 0 || !recorded.is_empty())
    }
}
