//! The farm's streams, consumers and subjects.
//!
//! Invariant: a subject is made only of numbers, fixed words and checked ids, never of a user's
//! text. Each subject holds one message, so writing anything twice is harmless.

use std::time::Duration;

use async_nats::jetstream::{
    consumer::{AckPolicy, pull},
    response::Response,
    stream::{self, DiscardPolicy, RetentionPolicy},
};
use serde_json::{Value, json};

use super::{Farm, store::retry};
use crate::{
    Priority,
    error::{Error, Result},
    record::{FORMAT, Head, PIXEL_VERSION, Task},
};

const USUAL_LEASE: Duration = Duration::from_secs(10);
const MOST_WORKERS: i64 = 100_000;

/// When the last sweep began.
pub const SWEEP: &str = "farpixel.jobs.sweep";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stream {
    Tasks,
    Jobs,
    Assets,
    Results,
}

impl Stream {
    const ALL: [Self; 4] = [Self::Tasks, Self::Jobs, Self::Assets, Self::Results];

    fn word(self) -> &'static str {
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

/// Workers of other versions have other queues, and never see the task.
pub fn task(head: &Head, task: &Task) -> String {
    let queue = queue(head.format, head.pixels, head.priority());
    format!("farpixel.tasks.{queue}.{}.{}-{}", task.job, task.start, task.turn)
}

fn queue(format: u32, pixels: u32, priority: Priority) -> String {
    format!("f{format}p{pixels}-{}", priority.name())
}

/// The consumer that this release's workers share.
pub fn consumer(priority: Priority) -> String {
    queue(FORMAT, PIXEL_VERSION, priority)
}

impl Farm {
    /// Makes what is missing, and applies the settings that were given.
    pub(crate) async fn set_up(&self) -> Result<()> {
        for stream in Stream::ALL {
            retry(|| self.set_up_stream(stream)).await?;
        }
        for priority in Priority::ALL {
            retry(|| self.set_up_consumer(priority)).await?;
        }
        Ok(())
    }

    /// Whether anyone has submitted to this farm or worked for it.
    pub(crate) async fn exists(&self) -> Result<bool> {
        let (api, request) = (format!("STREAM.INFO.{}", Stream::Jobs.name()), json!({}));
        Ok(retry(|| self.call(api.clone(), &request)).await?.is_some())
    }

    /// A call of JetStream's API. What does not exist is `None`.
    pub(super) async fn call(&self, subject: String, request: &Value) -> Result<Option<Value>> {
        const NO_CONSUMER: u64 = 10014;
        const NO_STREAM: u64 = 10059;
        match self.jetstream.request(subject, request).await {
            Ok(Response::Ok(answer)) => Ok(Some(answer)),
            Ok(Response::Err { error }) => match error.error_code().0 {
                NO_CONSUMER | NO_STREAM => Ok(None),
                _ => Err(super::store::judge(&error)),
            },
            Err(error) => Err(Error::Unreachable(error.to_string())),
        }
    }

    /// Writes a configuration back whole, so that what an operator has added to it stays.
    async fn set_up_stream(&self, stream: Stream) -> Result<()> {
        let name = stream.name();
        let (verb, config) = match self.call(format!("STREAM.INFO.{name}"), &json!({})).await? {
            Some(mut info) => match self.replicas {
                Some(replicas) if info["config"]["num_replicas"] != replicas => {
                    info["config"]["num_replicas"] = replicas.into();
                    ("UPDATE", info["config"].take())
                }
                _ => return Ok(()),
            },
            None => ("CREATE", json!(self.stream_config(stream))),
        };
        let made = self.call(format!("STREAM.{verb}.{name}"), &config).await?;
        made.map(drop).ok_or_else(|| Error::Unreachable(format!("{name} is not there yet")))
    }

    fn stream_config(&self, stream: Stream) -> stream::Config {
        let clustered = self.client.server_info().cluster.is_some_and(|name| !name.is_empty());
        stream::Config {
            name: stream.name(),
            subjects: vec![format!("farpixel.{}.>", stream.word())],
            retention: match stream {
                Stream::Tasks => RetentionPolicy::WorkQueue,
                _ => RetentionPolicy::Limits,
            },
            discard: DiscardPolicy::New,
            max_messages_per_subject: 1,
            allow_direct: true,
            num_replicas: self.replicas.unwrap_or(if clustered { 3 } else { 1 }),
            ..Default::default()
        }
    }

    async fn set_up_consumer(&self, priority: Priority) -> Result<()> {
        let (stream, name) = (Stream::Tasks.name(), consumer(priority));
        let lease = self.lease.unwrap_or(USUAL_LEASE);
        let info = self.call(format!("CONSUMER.INFO.{stream}.{name}"), &json!({})).await?;
        let kept = |info: Value| self.lease.is_none() || Some(lease) == lease_in(&info);
        if info.is_some_and(kept) {
            return Ok(());
        }
        let config = pull::Config {
            durable_name: Some(name.clone()),
            filter_subject: format!("farpixel.tasks.{name}.>"),
            ack_policy: AckPolicy::Explicit,
            ack_wait: lease,
            // The workers count deliveries themselves: the broker would drop a task silently.
            max_deliver: -1,
            max_ack_pending: -1,
            max_waiting: MOST_WORKERS,
            ..Default::default()
        };
        let made = self.jetstream.create_consumer_on_stream(config, stream).await;
        made.map(drop).map_err(|error| super::store::judge(&error))
    }
}

/// The lease, from what the broker says of a consumer.
pub(super) fn lease_in(info: &Value) -> Option<Duration> {
    info["config"]["ack_wait"].as_u64().map(Duration::from_nanos)
}
