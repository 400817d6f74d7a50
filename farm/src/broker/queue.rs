//! The queues of tasks, and a worker's hold on one.

use std::time::Duration;

use async_nats::{
    StatusCode,
    jetstream::{self, AckKind},
};
use futures_util::StreamExt;
use serde_json::json;
use tokio::time::timeout;

use super::{
    Farm,
    layout::{self, FarmStream},
    retry::{judge, retry},
    store::encoded,
};
use crate::{
    Priority,
    error::{Error, Result},
    record::{self, Head, Task},
};

/// How busy the queue of one priority is.
#[derive(Clone, Copy, Debug)]
pub struct Load {
    pub waiting: u64,
    /// The tasks that workers hold.
    pub held: u64,
    pub lease: Duration,
}

/// A task that the broker has lent to this worker.
pub struct Lease {
    message: jetstream::Message,
    pub priority: Priority,
}

impl Farm {
    /// Does nothing if the task is in the queue already.
    pub(crate) async fn enqueue(&self, head: &Head, task: &Task) -> Result<()> {
        self.put_if(&layout::task(head, task), 0, encoded(task)).await.map(drop)
    }

    pub(crate) async fn has_tasks(&self, job: &str) -> Result<bool> {
        Ok(self.next(&layout::tasks(job), 0).await?.is_some())
    }

    pub(crate) async fn load(&self, priority: Priority) -> Result<Load> {
        let api =
            format!("CONSUMER.INFO.{}.{}", FarmStream::Tasks.name(), layout::consumer(priority));
        let request = json!({});
        let info = retry(|| self.call(api.clone(), &request)).await?.unwrap_or_default();
        let gone = || Error::Unreachable("the farm's queue is gone".into());
        Ok(Load {
            lease: layout::lease_in(&info).ok_or_else(gone)?,
            waiting: info["num_pending"].as_u64().unwrap_or(0),
            held: info["num_ack_pending"].as_u64().unwrap_or(0),
        })
    }

    /// Asks for one task, and waits that long for it if there is none.
    pub(crate) async fn pull(&self, priority: Priority, wait: Duration) -> Result<Option<Lease>> {
        let (stream, consumer) = (FarmStream::Tasks.name(), layout::consumer(priority));
        let request = json!({"batch": 1, "no_wait": wait.is_zero(), "expires": wait.as_nanos()});
        let answer = async {
            let api = format!("$JS.API.CONSUMER.MSG.NEXT.{stream}.{consumer}");
            Ok::<_, Error>(self.ask(api, &request).await?.next().await)
        };
        let answer = timeout(wait + Duration::from_secs(5), answer).await.unwrap_or(Ok(None))?;
        let message = answer.ok_or_else(|| Error::Unreachable("timed out".into()))?;
        match message.status {
            None => {
                let message = jetstream::Message { message, context: self.jetstream.clone() };
                Ok(Some(Lease { message, priority }))
            }
            Some(StatusCode::NOT_FOUND | StatusCode::TIMEOUT) => Ok(None),
            Some(status) => Err(Error::Unreachable(format!(
                "its queue says {status} {}",
                message.description.unwrap_or_default()
            ))),
        }
    }
}

impl Lease {
    pub fn task(&self) -> Result<Task> {
        record::parse(&self.message.payload, "a task")
    }

    /// How many workers have held this task before, and fallen silent.
    pub fn lapses(&self) -> u32 {
        self.message.info().map_or(0, |info| u32::try_from(info.delivered - 1).unwrap_or(0))
    }

    pub async fn renew(&self) {
        drop(self.message.ack_with(AckKind::Progress).await);
    }

    /// Takes the task off the queue.
    pub async fn finish(&self) -> Result<()> {
        retry(|| async { self.message.double_ack().await.map_err(|error| judge(&*error)) }).await
    }

    /// Leaves the task in the queue, where it rests for a while.
    pub async fn decline(&self, rest: Duration) {
        drop(self.message.ack_with(AckKind::Nak(Some(rest))).await);
    }
}
