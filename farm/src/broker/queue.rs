//! The queues of tasks, and a worker's hold on one.

use std::time::Duration;

use async_nats::{
    StatusCode,
    jetstream::{self, AckKind},
};
use serde_json::json;

use super::{
    Farm,
    calls::BrokerCall,
    layout::{self, FarmStream},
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
    farm: Farm,
    message: async_nats::Message,
    /// How many workers have held this task before, and fallen silent.
    pub lapses: u32,
    pub priority: Priority,
}

impl Farm {
    /// Does nothing if the task is in the queue already.
    pub(crate) async fn enqueue(&self, head: &Head, task: &Task) -> Result<()> {
        self.put_if(&layout::task(head, task), 0, encoded(task)).await.map(drop)
    }

    /// Whether the queue of the job's pixel version holds any.
    pub(crate) async fn has_tasks(&self, job: &str, head: &Head) -> Result<bool> {
        Ok(self.next(&layout::tasks_in(head.pixels, head.priority(), job), 0).await?.is_some())
    }

    /// A call of the API about one of this pixel version's queues.
    pub(super) fn about_queue(&self, call: &str, priority: Priority) -> String {
        let (stream, queue) = (FarmStream::Tasks.name(), layout::queue(self.pixels, priority));
        format!("CONSUMER.{call}.{stream}.{queue}")
    }

    pub(crate) async fn load(&self, priority: Priority) -> Result<Load> {
        let info = self.call(&self.about_queue("INFO", priority), &json!({})).await?;
        let info = info.unwrap_or_default();
        let gone = || Error::Unreachable("the farm's queue is gone".into());
        Ok(Load {
            lease: layout::lease_in(&info).ok_or_else(gone)?,
            waiting: info["num_pending"].as_u64().unwrap_or(0),
            held: info["num_ack_pending"].as_u64().unwrap_or(0),
        })
    }

    /// Asks for one task, and waits that long for it if there is none.
    pub(crate) async fn pull(&self, priority: Priority, wait: Duration) -> Result<Option<Lease>> {
        let request = json!({"batch": 1, "no_wait": wait.is_zero(), "expires": wait.as_nanos()});
        let mut answers = self.ask(&self.about_queue("MSG.NEXT", priority), &request).await?;
        let message = answers.next(wait).await?;
        match message.status {
            None => {
                let context = answers.session.jetstream.clone();
                let message = jetstream::Message { message, context };
                let lapses = message.info().map_or(0, |info| info.delivered - 1);
                let (message, lapses) = (message.message, lapses.try_into().unwrap_or(0));
                Ok(Some(Lease { farm: self.clone(), message, lapses, priority }))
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

    /// Tells the task from every other.
    pub fn subject(&self) -> &str {
        &self.message.subject
    }

    fn reply(&self) -> &str {
        self.message.reply.as_deref().unwrap_or_default()
    }

    pub async fn renew(&self) -> Result<()> {
        self.farm.tell(self.reply(), AckKind::Progress.into()).await
    }

    /// Takes the task off the queue. If that has no leader to hear it, the task comes again.
    pub async fn finish(&self) -> Result<()> {
        let (subject, payload) = (self.reply().into(), AckKind::Ack.into());
        self.farm.request(BrokerCall { subject, payload, ..Default::default() }, |_| Ok(())).await
    }

    /// Puts the task at the back of the queue, for another worker. A subject holds one message, so
    /// the copy replaces it, and starts with no lapse. The lease must still be finished.
    pub async fn pass_on(&self, task: &Task) -> Result<()> {
        match self.farm.put(self.subject(), encoded(&task.after_lapses(self.lapses))).await {
            // A task that is lost is queued again by a sweep.
            Err(error) if error.is_no_room() => Ok(()),
            result => result,
        }
    }

    /// Leaves the task in the queue, where it rests for a while. That counts as a lapse.
    pub async fn decline(&self, rest: Duration) {
        drop(self.farm.tell(self.reply(), AckKind::Nak(Some(rest)).into()).await);
    }
}
