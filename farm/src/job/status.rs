//! A summary of a job, for people and for scripts.

use std::collections::{BTreeMap, HashSet};

use serde::Serialize;

use super::Job;
use crate::record::JobStage;

/// How far a job has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum State {
    /// Its files are on their way, or its submitter died.
    Uploading,
    /// No worker has recorded anything yet.
    Queued,
    /// Some of it is left to draw.
    Running,
    /// All of it is drawn.
    Done,
    /// Some of it was given up, and the rest is drawn.
    Failed,
    /// It was stopped.
    Cancelled,
}

/// What `farm status --json` prints. Times are in seconds since 1970.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The job's id.
    pub id: String,
    /// The name of its first input.
    pub name: String,
    /// How far it has come.
    pub state: State,
    /// `high`, `normal` or `low`.
    pub priority: &'static str,
    /// The version of its records.
    pub format_version: u32,
    /// The [`PIXEL_VERSION`](crate::PIXEL_VERSION) of the workers that draw it, or drew it.
    pub pixel_version: u32,
    /// How many models or shaders it has.
    pub inputs: usize,
    /// The tiles of all frames of all inputs.
    pub pieces: u64,
    /// How many of those are drawn.
    pub drawn: u64,
    /// How many were given up.
    pub failed: u64,
    /// The room that its pixels take on the broker.
    pub bytes: u64,
    /// How many tasks have ended.
    pub tasks: u64,
    /// How many pieces each worker drew.
    pub workers: BTreeMap<String, u64>,
    /// What was given up, in order.
    pub failures: Vec<Loss>,
    /// When it was submitted.
    pub submitted: f64,
    /// When it ended.
    pub ended: Option<f64>,
    /// The earliest that it will be deleted.
    pub expires: Option<f64>,
}

/// Frames of one input that cannot be had.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Loss {
    /// The input's name.
    pub input: String,
    /// The first and the last of them.
    pub frames: [u32; 2],
    /// Why they were given up.
    pub reason: String,
}

impl Job {
    /// Sums it up.
    pub fn status(&self) -> Status {
        let (head, outcomes) = (&self.head, || self.ledger.outcomes.values());
        let mut workers = BTreeMap::<String, u64>::new();
        for outcome in outcomes().filter(|outcome| !outcome.drawn.is_empty()) {
            *workers.entry(outcome.worker.clone()).or_default() += outcome.drawn.len() as u64;
        }
        let bundles: HashSet<_> = outcomes().map(|outcome| &outcome.bundle).collect();
        let failed = outcomes().map(|outcome| outcome.given_up).sum();
        let (state, ended) = match head.stage() {
            _ if self.ledger.open.is_empty() => {
                (if failed == 0 { State::Done } else { State::Failed }, Some(self.ledger.time))
            }
            JobStage::Uploading => (State::Uploading, None),
            JobStage::Cancelled => (State::Cancelled, Some(self.head_time)),
            _ if self.ledger.tasks == 0 => (State::Queued, None),
            _ => (State::Running, None),
        };
        Status {
            id: self.id.clone(),
            name: self.label(0),
            state,
            priority: head.priority().name(),
            format_version: head.format,
            pixel_version: self.pixel_version(),
            inputs: self.grid.plan.inputs.len(),
            pieces: self.grid.pieces(),
            drawn: workers.values().sum(),
            failed,
            bytes: bundles.into_iter().map(|it| it.length).fold(0, u64::saturating_add),
            tasks: self.ledger.tasks,
            workers,
            failures: self.losses(),
            submitted: head.submitted,
            ended,
            expires: ended.map(|ended| ended.max(self.head_time) + head.keep_seconds),
        }
    }

    /// The share of its pieces that are drawn or given up, from 0 to 1.
    pub fn progress(&self) -> f64 {
        let left: u64 = self.ledger.open.values().map(|task| task.end - task.start).sum();
        1.0 - left as f64 / self.grid.pieces() as f64
    }

    fn label(&self, input: usize) -> String {
        String::from_utf8_lossy(&self.grid.plan.inputs[input].long_name).into_owned()
    }

    fn losses(&self) -> Vec<Loss> {
        let mut losses = Vec::<Loss>::new();
        for outcome in self.ledger.outcomes.values().filter(|outcome| outcome.given_up > 0) {
            let start = outcome.task.start + outcome.drawn.len() as u64;
            let [first, last] = [start, start + outcome.given_up - 1].map(|at| self.grid.place(at));
            let (input, reason) = (self.label(first.input), outcome.reason.clone());
            match losses.last_mut() {
                Some(before)
                    if (&before.input, &before.reason) == (&input, &reason)
                        && first.frame <= before.frames[1] + 1 =>
                {
                    before.frames[1] = last.frame;
                }
                _ => losses.push(Loss { input, frames: [first.frame, last.frame], reason }),
            }
        }
        losses
    }
}
