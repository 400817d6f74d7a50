//! The farm's streams, consumers and subjects.
//!
//! Invariant: a subject is made only of numbers, fixed words and checked ids, never of a user's
//! text. Each subject holds one message, so writing anything twice is harmless.

use std::time::Duration;

use serde_json::Value;

use crate::{
    Priority,
    record::{Head, Task},
};

/// When the last sweep began. Each pixel version has its own, as a release may leave alone what a
/// later one has stored.
pub fn sweep(pixels: u32) -> String {
    format!("farpixel.jobs.sweeps.{pixels}")
}

/// Where a worker says that it is at work.
pub fn presence(pixels: u32, worker: &str) -> String {
    format!("farpixel.jobs.workers.{pixels}.{worker}")
}

pub const PRESENCES: &str = "farpixel.jobs.workers.*.*";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FarmStream {
    Tasks,
    Jobs,
    Assets,
    Results,
}

impl FarmStream {
    pub const ALL: [Self; 4] = [Self::Tasks, Self::Jobs, Self::Assets, Self::Results];

    pub fn word(self) -> &'static str {
        match self {
            Self::Tasks => "tasks",
            Self::Jobs => "jobs",
            Self::Assets => "assets",
            Self::Results => "results",
        }
    }

    pub fn name(self) -> String {
        format!("FARPIXEL_{}", self.word().to_uppercase())
    }

    /// The stream that holds one of this module's subjects.
    pub fn of(subject: &str) -> Self {
        Self::ALL.into_iter().find(|it| it.word() == word(subject, 1)).unwrap_or(Self::Jobs)
    }
}

/// A subject's word at `index`. That at 2 is a job's id or an asset's digest, but for tasks.
pub fn word(subject: &str, index: usize) -> &str {
    subject.split('.').nth(index).unwrap_or_default()
}

pub fn is_job_id(text: &str) -> bool {
    text.len() == 16 && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

pub fn head(job: &str) -> String {
    format!("farpixel.jobs.{job}.head")
}

pub fn outcomes(job: &str) -> String {
    format!("farpixel.jobs.{job}.outcomes.*")
}

pub fn outcome(task: &Task) -> String {
    format!("farpixel.jobs.{}.outcomes.{}-{}", task.job, task.start, task.turn)
}

/// Where a job's plan and bundles are.
pub fn results(job: &str) -> String {
    format!("farpixel.results.{job}")
}

pub const ASSETS: &str = "farpixel.assets";

pub fn tasks(job: &str) -> String {
    format!("farpixel.tasks.*.{job}.*")
}

/// A job's tasks in the queue of one pixel version.
pub fn tasks_in(pixels: u32, priority: Priority, job: &str) -> String {
    format!("farpixel.tasks.{}.{job}.*", queue(pixels, priority))
}

/// Workers of other pixel versions have other queues, and never see the task.
pub fn task(head: &Head, task: &Task) -> String {
    let queue = queue(head.pixels, head.priority());
    format!("farpixel.tasks.{queue}.{}.{}-{}", task.job, task.start, task.turn)
}

/// The name of the consumer that the workers of one pixel version share. `f1` is the format of
/// the tasks in it.
pub fn queue(pixels: u32, priority: Priority) -> String {
    format!("f1p{pixels}-{}", priority.name())
}

/// The lease, from what the broker says of a consumer.
pub(super) fn lease_in(info: &Value) -> Option<Duration> {
    info["config"]["ack_wait"].as_u64().map(Duration::from_nanos)
}
