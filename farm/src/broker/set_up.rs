//! Makes the farm's streams and consumers on the broker.

use std::time::Duration;

use async_nats::jetstream::{
    self, ErrorCode,
    consumer::{AckPolicy, pull},
    stream::{self, DiscardPolicy, RetentionPolicy},
};
use serde_json::{Value, json};

use super::{
    Farm,
    calls::check_version,
    layout::{self, FarmStream, lease_in},
    retry::judge,
};
use crate::{Priority, error::Result};

const USUAL_LEASE: Duration = Duration::from_secs(10);
const MOST_WORKERS: i64 = 100_000;

impl Farm {
    /// Makes what is missing, and applies the settings that were given.
    pub(crate) async fn set_up(&self) -> Result<()> {
        for stream in FarmStream::ALL {
            self.set_up_stream(stream).await?;
        }
        for priority in Priority::ALL {
            self.set_up_consumer(priority).await?;
        }
        Ok(())
    }

    /// Whether anyone has submitted to this farm or worked for it.
    pub(crate) async fn exists(&self) -> Result<bool> {
        Ok(self.stream_info(FarmStream::Jobs).await?.is_some())
    }

    async fn stream_info(&self, stream: FarmStream) -> Result<Option<Value>> {
        self.call(&format!("STREAM.INFO.{}", stream.name()), &json!({})).await
    }

    /// Writes a configuration back whole, so that what an operator has added to it stays.
    async fn set_up_stream(&self, stream: FarmStream) -> Result<()> {
        let info = match self.stream_info(stream).await? {
            Some(info) => Some(info),
            None => self.create_stream(stream).await?,
        };
        let Some(info) = info else { return Ok(()) };
        let mut config = info["config"].clone();
        if self.is_remote {
            check_version(config["metadata"]["_nats.ver"].as_str().unwrap_or("2.10 or earlier"))?;
        }
        if let Some(replicas) = self.broker.replicas {
            config["num_replicas"] = replicas.into();
        }
        let held = info["state"]["bytes"].as_i64().unwrap_or(0);
        match self.max_bytes(stream).filter(|&bytes| config["max_bytes"] != bytes) {
            // The broker would drop the oldest messages to meet it, and more may be on their way.
            Some(bytes) if held > bytes / 10 * 9 && !has_limit_below(&config, bytes) => {
                tracing::warn!(stream = stream.name(), held, "too full to lower its capacity");
            }
            Some(bytes) => config["max_bytes"] = bytes.into(),
            None => {}
        }
        if stream == FarmStream::Results
            && config["num_replicas"].as_u64() > Some(1)
            && !has_limit_below(&config, i64::MAX)
        {
            tracing::warn!("the farm has no capacity, and a cluster stops at its max_file_store");
        }
        if config != info["config"] {
            let update = self.api_call(&format!("STREAM.UPDATE.{}", stream.name()), &config);
            drop(self.call_expecting::<Value>(update, |_| false).await?);
        }
        Ok(())
    }

    /// Returns what the broker says of it, unless someone else was quicker.
    async fn create_stream(&self, stream: FarmStream) -> Result<Option<Value>> {
        const NAME_IN_USE: ErrorCode = ErrorCode(10058);
        const NO_SUCH_TIER: ErrorCode = ErrorCode(10120);
        let api = format!("STREAM.CREATE.{}", stream.name());
        let expected = |error: &jetstream::Error| {
            [NAME_IN_USE, NO_SUCH_TIER, ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED]
                .contains(&error.kind())
        };
        // Beyond a leaf node, only trying tells whether JetStream runs on a cluster.
        let may_be_cluster = self.is_remote || self.is_clustered;
        let mut replicas = self.broker.replicas.unwrap_or(if may_be_cluster { 3 } else { 1 });
        loop {
            let create = self.api_call(&api, &json!(self.stream_config(stream, replicas)));
            match self.call_expecting(create, expected).await? {
                Ok(info) => return Ok(Some(info)),
                Err(error) if error.kind() == NAME_IN_USE => return Ok(None),
                Err(_) if self.broker.replicas.is_none() && replicas > 1 => replicas = 1,
                Err(error) => return Err(judge(&error)),
            }
        }
    }

    /// The stream's share of the capacity, if one was given.
    fn max_bytes(&self, stream: FarmStream) -> Option<i64> {
        let percent = match stream {
            FarmStream::Tasks => 1,
            FarmStream::Jobs => 4,
            FarmStream::Assets => 30,
            FarmStream::Results => 65,
        };
        Some(((self.broker.capacity? / 100).max(1) * percent).try_into().unwrap_or(i64::MAX))
    }

    fn stream_config(&self, stream: FarmStream, replicas: usize) -> stream::Config {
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
            num_replicas: replicas,
            max_bytes: self.max_bytes(stream).unwrap_or(-1),
            ..Default::default()
        }
    }

    async fn set_up_consumer(&self, priority: Priority) -> Result<()> {
        let name = layout::queue(self.pixels, priority);
        let lease = self.broker.lease.unwrap_or(USUAL_LEASE);
        let info = self.call(&self.about_queue("INFO", priority), &json!({})).await?;
        let kept = |info: Value| self.broker.lease.is_none() || Some(lease) == lease_in(&info);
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
        let api = format!("{}.{}", self.about_queue("CREATE", priority), config.filter_subject);
        let request = json!({"stream_name": FarmStream::Tasks.name(), "config": config});
        self.call_expecting::<Value>(self.api_call(&api, &request), |_| false).await.map(drop)
    }
}

fn has_limit_below(config: &Value, bytes: i64) -> bool {
    config["max_bytes"].as_i64().is_some_and(|limit| (1..bytes).contains(&limit))
}
