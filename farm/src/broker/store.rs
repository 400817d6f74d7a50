//! Reads and writes single messages.
//!
//! Invariant: whatever decides something is read from a stream's leader, and written only if the
//! subject is still as it was read.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use async_nats::jetstream::{
    self, ErrorCode,
    message::{PublishMessage, StreamMessage},
    stream::{RawMessageError, RawMessageErrorKind},
};
use bytes::Bytes;
use futures_util::StreamExt;
use prost::Message;
use serde_json::json;
use tokio::time::timeout;

use super::{
    Farm,
    layout::{self, FarmStream},
    retry::{answer_in, judge, retry},
};
use crate::{
    error::{Error, Result},
    record::{Head, JobStage},
};

const SCAN_BATCH: usize = 500;

/// A stored message.
#[derive(Clone, Debug)]
pub struct StoredMessage {
    pub subject: String,
    pub sequence: u64,
    /// By the broker's clock, in seconds since 1970.
    pub time: f64,
    pub payload: Bytes,
}

impl From<StreamMessage> for StoredMessage {
    fn from(message: StreamMessage) -> Self {
        Self {
            subject: message.subject.to_string(),
            sequence: message.sequence,
            time: message.time.unix_timestamp_nanos() as f64 / 1e9,
            payload: message.payload,
        }
    }
}

/// By this machine's clock, in seconds since 1970.
pub fn now() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

impl Farm {
    async fn stream(&self, subject: &str) -> Result<jetstream::stream::Stream<()>> {
        let stream = self.jetstream.get_stream_no_info(FarmStream::of(subject).name()).await;
        stream.map_err(|error| judge(&error))
    }

    /// The first message after `sequence` whose subject matches.
    pub(crate) async fn next(&self, subject: &str, sequence: u64) -> Result<Option<StoredMessage>> {
        let stream = self.stream(subject).await?;
        retry(|| async {
            found(stream.get_first_raw_message_by_subject(subject, sequence + 1).await)
        })
        .await
    }

    pub(crate) async fn get(&self, subject: &str) -> Result<Option<StoredMessage>> {
        let stream = self.stream(subject).await?;
        retry(|| async { found(stream.get_last_raw_message_by_subject(subject).await) }).await
    }

    /// As [`Self::get`], for a message that never changes: any replica may answer, and in binary.
    pub(super) async fn get_constant(&self, subject: &str) -> Result<Option<Bytes>> {
        let stream = self.stream(subject).await?;
        match timeout(Duration::from_secs(5), stream.direct_get_last_for_subject(subject)).await {
            Ok(Ok(message)) => Ok(Some(message.payload)),
            _ => Ok(self.get(subject).await?.map(|entry| entry.payload)),
        }
    }

    /// Every matching message after `sequence`, in order.
    pub(crate) async fn scan(
        &self,
        subject: &str,
        mut sequence: u64,
    ) -> Result<Vec<StoredMessage>> {
        let mut entries = Vec::new();
        while let Some(first) = self.next(subject, sequence).await? {
            let after = first.sequence;
            entries.push(first);
            // A replica may lag or fail, but skips nothing; the leader has the last word.
            let batch = self.read_batch(subject, after, &mut entries);
            drop(timeout(Duration::from_secs(3), batch).await);
            sequence = entries.last().map_or(after, |entry| entry.sequence);
        }
        Ok(entries)
    }

    async fn read_batch(
        &self,
        subject: &str,
        after: u64,
        entries: &mut Vec<StoredMessage>,
    ) -> Option<()> {
        let request = json!({"seq": after + 1, "next_by_subj": subject, "batch": SCAN_BATCH});
        let api = format!("$JS.API.DIRECT.GET.{}", FarmStream::of(subject).name());
        let mut answers = self.ask(api, &request).await.ok()?;
        loop {
            let answer = answers.next().await.filter(|answer| answer.status.is_none())?;
            // Each names the one before it, which shows a message lost on the way.
            let before = answer.headers.as_ref()?.get("Nats-Last-Sequence")?.as_str().parse().ok();
            let last = entries.last()?.sequence;
            if before != Some(if last == after { 0 } else { last }) {
                return None;
            }
            entries.push(StreamMessage::try_from(answer).ok()?.into());
        }
    }

    /// Makes a request whose answers come under their own subjects.
    pub(super) async fn ask(
        &self,
        subject: String,
        request: &serde_json::Value,
    ) -> Result<async_nats::Subscriber> {
        let inbox = self.client.new_inbox();
        let answers = self.client.subscribe(inbox.clone()).await.map_err(|error| judge(&error))?;
        let sent = self.client.publish_with_reply(subject, inbox, request.to_string().into()).await;
        sent.map(|()| answers).map_err(|error| judge(&error))
    }

    pub(crate) async fn put(&self, subject: &str, payload: Bytes) -> Result<()> {
        self.publish(subject, PublishMessage::build().payload(payload)).await.map(drop)
    }

    /// Writes only if the subject's message has this sequence, where 0 stands for none. Returns
    /// the new sequence. `None` may also mean that this very write landed, on an earlier try.
    pub(crate) async fn put_if(
        &self,
        subject: &str,
        sequence: u64,
        payload: Bytes,
    ) -> Result<Option<u64>> {
        let message = PublishMessage::build().expected_last_subject_sequence(sequence);
        self.publish(subject, message.payload(payload)).await
    }

    async fn publish(&self, subject: &str, message: PublishMessage) -> Result<Option<u64>> {
        retry(|| async {
            let sent = self.jetstream.send_publish(subject.to_owned(), message.clone()).await;
            match sent.map_err(|error| judge(&error))?.await {
                Ok(ack) => Ok(Some(ack.sequence)),
                Err(error) => match answer_in(&error).map(|answer| answer.error_code()) {
                    Some(ErrorCode::STREAM_WRONG_LAST_SEQUENCE) => Ok(None),
                    _ => Err(judge(&error)),
                },
            }
        })
        .await
    }

    /// Deletes the matching messages, or only those up to a sequence.
    pub(crate) async fn purge(&self, subject: &str, through: Option<u64>) -> Result<()> {
        let api = format!("STREAM.PURGE.{}", FarmStream::of(subject).name());
        let request = json!({"filter": subject, "seq": through.map_or(0, |last| last + 1)});
        retry(|| self.call(api.clone(), &request)).await.map(drop)
    }

    /// A job's head, and the message that holds it.
    pub(crate) async fn head(&self, job: &str) -> Result<(Head, StoredMessage)> {
        let entry = match layout::is_job_id(job) {
            true => self.get(&layout::head(job)).await?,
            false => None,
        };
        match entry.map(|entry| (Head::parse(&entry.payload), entry)) {
            Some((Ok(head), entry)) if head.stage() != JobStage::Expired => Ok((head, entry)),
            Some((Err(error), _)) => Err(error),
            _ => Err(Error::NoSuchJob(job.into())),
        }
    }

    /// Changes a job's head, unless `change` returns false. Returns the head as it then is.
    pub(crate) async fn update_head(
        &self,
        job: &str,
        change: impl Fn(&mut Head) -> bool,
    ) -> Result<Head> {
        loop {
            let (mut head, entry) = self.head(job).await?;
            if !change(&mut head)
                || self.put_if(&entry.subject, entry.sequence, encoded(&head)).await?.is_some()
            {
                return Ok(head);
            }
        }
    }
}

pub fn encoded(message: &impl Message) -> Bytes {
    message.encode_to_vec().into()
}

/// A missing stream is an error, not an empty one: a broker says the same while it recovers, and
/// a worker must not drop a task over that.
fn found(read: Result<StreamMessage, RawMessageError>) -> Result<Option<StoredMessage>> {
    match read {
        Ok(message) => Ok(Some(message.into())),
        Err(error) if error.kind() == RawMessageErrorKind::NoMessageFound => Ok(None),
        Err(error) => Err(judge(&error)),
    }
}
