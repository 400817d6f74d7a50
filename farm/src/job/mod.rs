//! Follows one job, by reading its tasks' outcomes in the order that they were recorded.

mod cancel;
mod ledger;
mod pictures;
mod status;
mod tiled;

use std::{
    collections::HashSet,
    time::{Duration, Instant},
};

use bytes::Bytes;

use self::ledger::Ledger;
pub use self::{
    status::{Loss, State, Status},
    tiled::TiledPicture,
};
use crate::{
    Farm,
    broker::layout,
    error::{Error, Result},
    grid::Grid,
    record::{self, Blob, Head, JobStage},
    room::unless_full,
};

const LONGEST_POLL: Duration = Duration::from_millis(100);
const REQUEUE_AFTER: Duration = Duration::from_secs(5);

/// A job on a farm, as it stood when it was last read.
pub struct Job {
    farm: Farm,
    id: String,
    head: Head,
    /// When the head was written.
    head_time: f64,
    grid: Grid,
    ledger: Ledger,
    /// The bundle that was read last, since the next picture is likely in it too.
    bundle: Option<(Blob, Bytes)>,
}

impl Farm {
    /// The id of every job, in no order.
    pub async fn jobs(&self) -> Result<Vec<String>> {
        if !self.exists().await? {
            return Ok(Vec::new());
        }
        let heads = self.scan(&layout::head("*"), 0).await?;
        let mut ids: Vec<_> = heads.iter().map(|it| layout::word(&it.subject, 2).into()).collect();
        // A head that is rewritten during the scan comes twice.
        ids.sort();
        ids.dedup();
        Ok(ids)
    }

    /// Reads a job, and all that has become of it.
    pub async fn job(&self, id: &str) -> Result<Job> {
        if !self.exists().await? {
            return Err(Error::NoSuchJob(id.into()));
        }
        let (head, entry) = self.head(id).await?;
        let grid = match self.grid(id, &head).await {
            Err(Error::Damaged(_)) if head.stage() == JobStage::Uploading => {
                return Err(Error::NoSuchJob(id.into()));
            }
            grid => grid?,
        };
        let mut job = Job::new(self, id.into(), head, entry.time, grid);
        job.read_outcomes().await?;
        Ok(job)
    }

    pub(crate) async fn grid(&self, job: &str, head: &Head) -> Result<Grid> {
        const WHAT: &str = "the job's plan";
        let plan = self.read_blob(&layout::results(job), &head.plan, WHAT).await?;
        Grid::new(record::parse(&plan, WHAT)?).map_err(|_| Error::Damaged(WHAT))
    }
}

impl Job {
    pub(crate) fn new(farm: &Farm, id: String, head: Head, head_time: f64, grid: Grid) -> Self {
        let ledger = Ledger::new(head.first_task(&id, grid.pieces()));
        Self { farm: farm.clone(), id, head, head_time, grid, ledger, bundle: None }
    }

    /// Sixteen hexadecimal digits.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// Whether it is cancelled, or every piece is drawn or given up.
    pub fn has_ended(&self) -> bool {
        self.head.stage() == JobStage::Cancelled || self.ledger.open.is_empty()
    }

    /// The input and the number of each frame that is drawn whole, in the order that they came.
    pub fn frames(&self) -> &[(usize, u32)] {
        &self.ledger.frames
    }

    /// Waits until a worker has recorded something, or the job has ended. After
    /// [`Error::Redrawn`], [`Self::frames`] starts again from none.
    pub async fn wait_for_news(&mut self) -> Result<()> {
        let (mut checked, mut poll) = (Instant::now(), Duration::from_millis(5));
        while !self.has_ended() && !self.read_outcomes().await? {
            tokio::time::sleep(poll).await;
            poll = poll.mul_f64(1.2).min(LONGEST_POLL);
            self.read_head().await?;
            if checked.elapsed() > REQUEUE_AFTER {
                checked = Instant::now();
                if !self.farm.has_tasks(&self.id, &self.head).await? {
                    self.read_outcomes().await?;
                    unless_full(self.requeue().await)?;
                }
            }
        }
        Ok(())
    }

    pub(crate) fn pieces(&self) -> u64 {
        self.grid.pieces()
    }

    pub(crate) fn pixel_version(&self) -> u32 {
        self.ledger.pixels.unwrap_or(self.head.pixels)
    }

    pub(crate) fn has_outcomes(&self) -> bool {
        self.ledger.tasks > 0
    }

    /// The names of the blobs that hold its pixels.
    pub(crate) fn bundles(&self) -> HashSet<String> {
        self.ledger.outcomes.values().map(|outcome| outcome.bundle.name()).collect()
    }

    async fn read_head(&mut self) -> Result<()> {
        let (head, entry) = self.farm.head(&self.id).await?;
        self.follow(head, entry.time)
    }

    /// Starts again if the job has, and fails if that voids any frame.
    fn follow(&mut self, head: Head, time: f64) -> Result<()> {
        let has_restarted = head.first_turn != self.head.first_turn;
        let voids_frames = has_restarted && !self.frames().is_empty();
        if has_restarted {
            self.ledger = Ledger::new(head.first_task(&self.id, self.pieces()));
        }
        (self.head, self.head_time) = (head, time);
        if voids_frames { Err(Error::Redrawn(self.head.pixels)) } else { Ok(()) }
    }

    /// Queues the tasks that have no outcome: the submitter died before it could, or the broker
    /// lost them.
    pub(crate) async fn requeue(&self) -> Result<()> {
        for task in self.ledger.open.values().filter(|_| self.head.stage() == JobStage::Accepted) {
            self.farm.enqueue(&self.head, task).await?;
        }
        Ok(())
    }

    /// Returns whether there were new ones.
    async fn read_outcomes(&mut self) -> Result<bool> {
        let entries = self.farm.scan(&layout::outcomes(&self.id), self.ledger.sequence).await?;
        entries.iter().try_for_each(|entry| self.ledger.add(entry, &self.grid))?;
        Ok(!entries.is_empty())
    }
}
