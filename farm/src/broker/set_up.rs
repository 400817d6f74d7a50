//! Makes the farm's streams and consumers on the broker.

use std::time::Duration;

use async_nats::jetstream::{
    consumer::{AckPolicy, pull},
    response::Response,
    stream::{self, DiscardPolicy, RetentionPolicy},
};
use serde_json::{Value, json};

use super::{
    Farm,
    layout::{FarmStream, consumer, lease_in},
    retry::{judge, retry},
};
use crate::{
    Priority,
    error::{Error, Result},
};

const USUAL_LEASE: Duration = Duration::from_secs(10);
const MOST_WORKERS: i64 = 100_000;

impl Farm {
    /// Makes what is missing, and applies the settings that were given.
    pub(crate) async fn set_up(&self) -> Result<()> {
        for stream in FarmStream::ALL {
            retry(|| self.set_up_stream(stream)).await?;
        }
        for priority in Priority::ALL {
            retry(|| self.set_up_consumer(priority)).await?;
        }
        Ok(())
    }

    /// Whether anyone has submitted to this farm or worked for it.
    pub(crate) async fn exists(&self) -> Result<bool> {
        let (api, request) = (format!("STREAM.INFO.{}", FarmStream::Jobs.name()), json!({}));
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
                _ => Err(judge(&error)),
            },
            Err(error) => Err(Error::Unreachable(error.to_string())),
        }
    }

    /// Writes a configuration back whole, so that what an operator has added to it stays.
    async fn set_up_stream(&self, stream: FarmStream) -> Result<()> {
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

    fn stream_config(&self, stream: FarmStream) -> stream::Config {
        let clustered = self.client.server_info().cluster.is_some_and(|name| !name.is_empty());
        stream::Config {
            name: stream.name(),
            subjects: vec![format!("farpixel.{}.>", stream.word())],
            retention: match stream {
                FarmStream::Tasks => RetentionPolicy::WorkQueue,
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
        let (stream, name) = (FarmStream::Tasks.name(), consumer(priority));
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
        made.map(drop).map_err(|error| judge(&error))
    }
}
