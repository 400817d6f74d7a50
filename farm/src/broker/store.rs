//! Reads and writes single messages.
//!
//! Invariant: whatever decides something is read from a stream's leader, and written only if the
//! subject is still as it was read.

use std::{
    collections::BTreeSet,
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use async_nats::{
    HeaderMap, header,
    jetstream::{self, ErrorCode, message::StreamMessage, stream::RawMessage},
};
use bytes::Bytes;
use prost::Message;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    Farm,
    calls::BrokerCall,
    layout::{self, FarmStream},
};
use crate::{
    error::{Error, Result},
    record::{Head, JobStage},
};

const SCAN_BATCH: usize = 500;
/// A batch shares its connection with leases.
const SCAN_BYTES: usize = 128 << 10;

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
    /// The first message after `sequence` whose subject matches.
    pub(crate) async fn next(&self, subject: &str, sequence: u64) -> Result<Option<StoredMessage>> {
        self.read(subject, json!({"next_by_subj": subject, "seq": sequence + 1}), 0).await
    }

    pub(crate) async fn get(&self, subject: &str) -> Result<Option<StoredMessage>> {
        self.read(subject, json!({"last_by_subj": subject}), 0).await
    }

    /// As [`Self::get`], for a message of this length that never changes: any replica may answer,
    /// and in binary.
    pub(super) async fn get_constant(&self, subject: &str, length: usize) -> Result<Option<Bytes>> {
        let api = self.api(&format!("DIRECT.GET.{}.{subject}", FarmStream::of(subject).name()));
        let call = BrokerCall { subject: api, answer_bytes: length, ..BrokerCall::default() };
        match self.request(call, Ok).await?.filter(|answer| answer.status.is_none()) {
            Some(answer) => Ok(Some(answer.payload)),
            None => {
                let entry = self.read(subject, json!({"last_by_subj": subject}), length).await?;
                Ok(entry.map(|entry| entry.payload))
            }
        }
    }

    /// A missing stream is an error, not an empty one: a broker says the same while it recovers,
    /// and a worker must not drop a task over that.
    async fn read(
        &self,
        subject: &str,
        request: Value,
        answer_bytes: usize,
    ) -> Result<Option<StoredMessage>> {
        #[derive(Deserialize)]
        struct ReadAnswer {
            message: RawMessage,
        }
        let api = format!("STREAM.MSG.GET.{}", FarmStream::of(subject).name());
        let call = BrokerCall { answer_bytes, ..self.api_call(&api, &request) };
        let is_absent = |error: &jetstream::Error| error.kind() == ErrorCode::NO_MESSAGE_FOUND;
        let Ok(ReadAnswer { message }) = self.call_expecting(call, is_absent).await? else {
            return Ok(None);
        };
        let message = StreamMessage::try_from(message).map_err(|_| Error::Damaged("a message"))?;
        Ok(Some(message.into()))
    }

    /// The matching subjects that hold a message.
    pub(crate) async fn subjects(&self, filter: &str) -> Result<BTreeSet<String>> {
        let api = format!("STREAM.INFO.{}", FarmStream::of(filter).name());
        let mut subjects = BTreeSet::new();
        loop {
            let offset = subjects.len();
            let request = json!({"subjects_filter": filter, "offset": offset});
            let info = self.call(&api, &request).await?.unwrap_or_default();
            let page = info["state"]["subjects"].as_object();
            subjects.extend(page.into_iter().flat_map(|counts| counts.keys().cloned()));
            if subjects.len() == offset || info["total"].as_u64() <= Some(subjects.len() as u64) {
                return Ok(subjects);
            }
        }
    }

    /// Whatever is written to the stream from now on has a higher sequence.
    pub(crate) async fn last_sequence(&self, stream: FarmStream) -> Result<u64> {
        let info = self.call(&format!("STREAM.INFO.{}", stream.name()), &json!({})).await?;
        Ok(info.and_then(|info| info["state"]["last_seq"].as_u64()).unwrap_or(0))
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
            self.read_batch(subject, after, &mut entries).await;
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
        let request = json!({
            "seq": after + 1, "next_by_subj": subject, "batch": SCAN_BATCH, "max_bytes": SCAN_BYTES
        });
        let api = format!("DIRECT.GET.{}", FarmStream::of(subject).name());
        let mut answers = self.ask(&api, &request).await.ok()?;
        loop {
            let answer =
                answers.next(Duration::ZERO).await.ok().filter(|it| it.status.is_none())?;
            // Each names the one before it, which shows a message lost on the way.
            let before = answer.headers.as_ref()?.get("Nats-Last-Sequence")?.as_str().parse().ok();
            let last = entries.last()?.sequence;
            if before != Some(if last == after { 0 } else { last }) {
                return None;
            }
            entries.push(StreamMessage::try_from(answer).ok()?.into());
        }
    }

    pub(crate) async fn put(&self, subject: &str, payload: Bytes) -> Result<()> {
        self.publish(subject, None, payload).await.map(drop)
    }

    /// Writes only if the subject's message has this sequence, where 0 stands for none. Returns
    /// the new sequence. `None` may also mean that this very write landed, on an earlier try.
    pub(crate) async fn put_if(
        &self,
        subject: &str,
        sequence: u64,
        payload: Bytes,
    ) -> Result<Option<u64>> {
        let mut headers = HeaderMap::new();
        headers.insert(header::NATS_EXPECTED_LAST_SUBJECT_SEQUENCE, sequence.to_string());
        self.publish(subject, Some(headers), payload).await
    }

    async fn publish(
        &self,
        subject: &str,
        headers: Option<HeaderMap>,
        payload: Bytes,
    ) -> Result<Option<u64>> {
        #[derive(Deserialize)]
        struct WriteAnswer {
            seq: u64,
        }
        let call = BrokerCall { subject: subject.into(), headers, payload, answer_bytes: 0 };
        let is_late = |it: &jetstream::Error| it.kind() == ErrorCode::STREAM_WRONG_LAST_SEQUENCE;
        Ok(self.call_expecting(call, is_late).await?.ok().map(|WriteAnswer { seq }| seq))
    }

    /// Deletes the matching messages, or only those up to a sequence, and returns how many. Even a
    /// full broker does this.
    pub(crate) async fn purge(&self, subject: &str, through: Option<u64>) -> Result<u64> {
        let api = format!("STREAM.PURGE.{}", FarmStream::of(subject).name());
        let request = json!({"filter": subject, "seq": through.map_or(0, |last| last + 1)});
        Ok(self.call(&api, &request).await?.and_then(|it| it["purged"].as_u64()).unwrap_or(0))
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
