//! Decides which task a worker takes next, and when.
//!
//! Invariant: a worker has several hands, but only the one that holds the *floor* may take a task.
//! It keeps the floor until the task is done, or until a piece is overdue. So a worker draws one
//! job at a time, and yet a shader that hangs holds up no other job.

use std::{
    collections::HashSet,
    sync::{self, PoisonError},
    time::{Duration, Instant},
};

use tokio::{
    sync::{Mutex, MutexGuard},
    time::sleep,
};

use crate::{
    Farm, Priority,
    broker::queue::Lease,
    error::{Error, Result},
};

/// How long an idle worker waits on one queue before it looks at the others.
pub(super) const IDLE_WAIT: Duration = Duration::from_millis(500);

#[derive(Default)]
struct Rota {
    turns: u64,
    last: Priority,
    /// The tasks that were passed on since one was last worked at.
    passed: HashSet<String>,
    /// For each priority, when its queue was last found to hold only tasks for others.
    barren: [Option<Instant>; 3],
}

#[derive(Default)]
pub(super) struct Floor {
    rota: Mutex<Rota>,
    /// The jobs of the hands that have left the floor.
    overdue: sync::Mutex<Vec<String>>,
}

/// A hand, from when it gets the floor to the end of its task.
pub(super) struct Hand<'a> {
    floor: &'a Floor,
    rota: Option<MutexGuard<'a, Rota>>,
    overdue_job: Option<String>,
}

impl Floor {
    pub async fn take(&self) -> Hand<'_> {
        Hand { floor: self, rota: Some(self.rota.lock().await), overdue_job: None }
    }

    fn overdue(&self) -> sync::MutexGuard<'_, Vec<String>> {
        self.overdue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn is_overdue(&self, job: &str) -> bool {
        self.overdue().iter().any(|other| other == job)
    }
}

impl Hand<'_> {
    /// Lower priorities come first now and then, so that they are slowed but never starved.
    pub async fn pull(&mut self, farm: &Farm) -> Result<Option<Lease>> {
        use Priority::{High, Low, Normal};
        let Some(rota) = self.rota.as_deref_mut() else { return Ok(None) };
        if !farm.is_connected() {
            return Err(Error::Unreachable("the connection is lost".into()));
        }
        let order = match rota.turns % 16 {
            15 => [Low, High, Normal],
            3 | 7 | 11 => [Normal, High, Low],
            _ => [High, Normal, Low],
        };
        let looks = order.map(|priority| (priority, Duration::ZERO));
        for (priority, wait) in looks.into_iter().chain([(rota.last, IDLE_WAIT)]) {
            if rota.barren[priority as usize].is_some_and(|since| since.elapsed() < IDLE_WAIT) {
                sleep(wait).await;
            } else if let Some(lease) = farm.pull(priority, wait).await? {
                (rota.turns, rota.last) = (rota.turns + 1, priority);
                return Ok(Some(lease));
            }
        }
        Ok(None)
    }

    /// A task that comes round a second time shows that its queue has nothing for this worker.
    pub fn note_passed(&mut self, lease: &Lease) {
        if let Some(rota) = self.rota.as_deref_mut()
            && !rota.passed.insert(lease.subject().into())
        {
            rota.passed.clear();
            rota.barren[lease.priority as usize] = Some(Instant::now());
        }
    }

    pub fn note_worked(&mut self) {
        self.rota.iter_mut().for_each(|rota| rota.passed.clear());
    }

    /// Lets another hand take the tasks of other jobs.
    pub fn leave_floor(&mut self, job: &str) {
        if self.rota.is_some() {
            self.floor.overdue().push(job.into());
            (self.overdue_job, self.rota) = (Some(job.into()), None);
        }
    }

    pub fn has_floor(&self) -> bool {
        self.rota.is_some()
    }

    /// Whether another hand is at an overdue piece.
    pub fn has_company(&self) -> bool {
        self.floor.overdue().len() > usize::from(!self.has_floor())
    }
}

impl Drop for Hand<'_> {
    fn drop(&mut self) {
        self.floor.overdue().retain(|job| Some(job) != self.overdue_job.as_ref());
    }
}
