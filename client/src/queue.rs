//! Records commands, and streams them to the server in batches.
//!
//! Invariant: batches enter the stream in the order of their commands, because one lock covers
//! both recording and sealing.

use crate::Error;
use crate::capabilities::ServerCheck;
use crate::exchange::{BatchExchange, COMMANDS_FIELD};
use crate::proto::command::Call;
use crate::proto::{
    Command, ExecuteStreamRequest, ExecuteStreamResponse, UpdateSubresource, Upload, WriteMapped,
};
use bytes::Bytes;
use prost::Message;
use prost::encoding::{WireType, encode_key, encode_varint, encoded_len_varint, key_len};
use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use tokio::sync::{mpsc, oneshot, watch};

/// A batch leaves at this size, so that the server works while the caller records.
const BATCH_BYTES: usize = 48 << 10;
/// How much may be unanswered. With a near server's, the same few buffers serve a whole upload.
const NEAR_WINDOW_BYTES: usize = 2 << 20;
const FAR_WINDOW_BYTES: usize = 32 << 20;
/// Any network may take this long to answer, and would rather not be waited for.
const FAR: Duration = Duration::from_millis(5);
/// A frame is few bytes and much work, so it counts as this part of the window.
const FRAMES_AHEAD: usize = 8;

/// A command that carries bytes, by its field numbers in the API.
pub(crate) trait Carrier: Message {
    /// Its field of `Command`.
    const CALL: u32;
    /// The path from it to the bytes.
    const BYTES: &[u32];
}

impl Carrier for UpdateSubresource {
    const CALL: u32 = 3;
    const BYTES: &[u32] = &[4, 1];
}

impl Carrier for WriteMapped {
    const CALL: u32 = 5;
    const BYTES: &[u32] = &[4];
}

impl Carrier for Upload {
    const CALL: u32 = 34;
    const BYTES: &[u32] = &[4];
}

#[derive(Debug)]
pub(crate) struct Queue {
    recording: Mutex<Recording>,
    progress: watch::Sender<Progress>,
    /// Dropping it ends the stream.
    _alive: oneshot::Sender<()>,
}

#[derive(Debug)]
struct Recording {
    /// An encoded `ExecuteStreamRequest`; appending a field to an encoded message extends it.
    batch: Vec<u8>,
    sent: u64,
    /// The weights of the last batches sent, as many as fit the window, and their sum.
    recent: VecDeque<usize>,
    weight: usize,
    window: usize,
    stream: mpsc::UnboundedSender<Bytes>,
}

impl Recording {
    fn seal(&mut self) {
        if !self.batch.is_empty() {
            self.send(0);
        }
    }

    fn send(&mut self, least_weight: usize) {
        // Each batch costs some memory besides its bytes.
        let weight = self.batch.len().max(least_weight).max(1 << 10);
        self.recent.push_back(weight);
        (self.sent, self.weight) = (self.sent + 1, self.weight + weight);
        while self.weight > self.window {
            self.weight -= self.recent.pop_front().unwrap_or(self.weight);
        }
        // If the stream has ended, `flush` says why.
        let _ = self.stream.send(std::mem::take(&mut self.batch).into());
    }
}

#[derive(Debug, Default)]
struct Progress {
    answered: u64,
    /// The failure, or else the first dropped call, since the last report.
    unreported: Option<Error>,
    ended: Option<Error>,
}

impl Progress {
    fn note(&mut self, response: ExecuteStreamResponse) {
        self.answered += 1;
        if let Some(failure) = response.failure {
            self.unreported = Some(Error::Refused(Box::new(failure)));
        } else if self.unreported.is_none() {
            self.unreported = response.dropped.into_iter().next().map(Box::new).map(Error::Dropped);
        }
    }
}

/// Tells of a refused call, without taking the report from [`Queue::flush`].
#[derive(Debug)]
pub(crate) struct Refusals(watch::Receiver<Progress>);

impl Refusals {
    pub async fn next(&mut self) -> Error {
        let is_refused =
            |progress: &Progress| matches!(progress.unreported, Some(Error::Refused(_)));
        let refused = self.0.wait_for(is_refused).await.ok().and_then(|it| it.unreported.clone());
        match refused {
            Some(error) => error,
            None => std::future::pending().await,
        }
    }
}

impl Queue {
    /// Opens the stream that owns `device`: dropping the queue destroys it.
    pub fn open(check: ServerCheck, device: String, round_trip: Duration) -> Self {
        let (stream, batches) = mpsc::unbounded_channel();
        let first = ExecuteStreamRequest {
            device: device.clone(),
            owns_device: true,
            ..Default::default()
        };
        let window = if round_trip > FAR { FAR_WINDOW_BYTES } else { NEAR_WINDOW_BYTES };
        let (batch, recent) = (first.encode_to_vec(), VecDeque::new());
        let mut recording = Recording { batch, sent: 0, recent, weight: 0, window, stream };
        recording.seal();
        let progress = watch::Sender::new(Progress::default());
        let reporter = progress.clone();
        let (alive, dropped) = oneshot::channel();
        tokio::spawn(async move {
            // Until its first answer the stream does not own the device, which would stay behind.
            let unwanted = async {
                let _ = dropped.await;
                drop(reporter.subscribe().wait_for(|progress| progress.answered > 0).await);
            };
            let mut exchange = BatchExchange::new(check, batches);
            let error = tokio::select! {
                error = exchange.run(|answer| reporter.send_modify(|it| it.note(answer))) => error,
                () = unwanted => return,
            };
            reporter.send_modify(|progress| progress.ended = Some(error));
            exchange.leave(device).await;
        });
        Self { recording: Mutex::new(recording), progress, _alive: alive }
    }

    fn recording(&self) -> MutexGuard<'_, Recording> {
        self.recording.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn record(&self, call: Call) {
        let command = Command { call: Some(call) };
        self.append(|batch| prost::encoding::message::encode(COMMANDS_FIELD, &command, batch));
    }

    /// Records a command whose bytes go straight into the batch, with no copy before it.
    pub fn record_with<C: Carrier>(&self, call: &C, bytes: &[u8]) {
        let framed =
            |length: usize, field: u32| key_len(field) + encoded_len_varint(length as u64) + length;
        let nested = |fields: &[u32]| fields.iter().copied().rfold(bytes.len(), framed);
        let length = call.encoded_len() + nested(C::BYTES);
        self.append(|batch| {
            let open = |batch: &mut Vec<u8>, field, length: usize| {
                encode_key(field, WireType::LengthDelimited, batch);
                encode_varint(length as u64, batch);
            };
            batch.reserve(length + 32);
            open(batch, COMMANDS_FIELD, framed(length, C::CALL));
            open(batch, C::CALL, length);
            call.encode_raw(batch);
            for (depth, &field) in C::BYTES.iter().enumerate() {
                open(batch, field, nested(&C::BYTES[depth + 1..]));
            }
            batch.extend_from_slice(bytes);
        });
    }

    fn append(&self, encode: impl FnOnce(&mut Vec<u8>)) {
        let mut recording = self.recording();
        encode(&mut recording.batch);
        if recording.batch.len() >= BATCH_BYTES {
            recording.seal();
        }
    }

    pub fn refusals(&self) -> Refusals {
        Refusals(self.progress.subscribe())
    }

    /// Sends what is recorded, which ends with a Present.
    pub fn send_frame(&self) {
        let mut recording = self.recording();
        let weight = recording.window / FRAMES_AHEAD;
        recording.send(weight);
    }

    async fn wait_for_answers(&self, count: u64) {
        let done = |progress: &Progress| progress.answered >= count || progress.ended.is_some();
        drop(self.progress.subscribe().wait_for(done).await);
    }

    /// Waits until the unanswered batches fit the window. Reports what is known to have gone wrong.
    pub async fn wait_for_room(&self) -> Result<(), Error> {
        let outside = {
            let recording = self.recording();
            recording.sent - recording.recent.len() as u64
        };
        self.wait_for_answers(outside).await;
        let has_news = {
            let progress = self.progress.borrow();
            progress.unreported.is_some() || progress.ended.is_some()
        };
        if has_news { self.flush().await } else { Ok(()) }
    }

    /// Why the stream has ended, if it has. Its status may be on its way, so this asks.
    pub async fn end(&self) -> Option<Error> {
        let sent = {
            let mut recording = self.recording();
            recording.send(0);
            recording.sent
        };
        self.wait_for_answers(sent).await;
        self.progress.borrow().ended.clone()
    }

    /// Sends what is recorded, waits for the server to run it, and reports what went wrong since
    /// the last report.
    pub async fn flush(&self) -> Result<(), Error> {
        let sent = {
            let mut recording = self.recording();
            recording.seal();
            recording.sent
        };
        self.wait_for_answers(sent).await;
        let mut error = None;
        self.progress.send_if_modified(|progress| {
            error = progress.unreported.take().or_else(|| progress.ended.clone());
            false
        });
        if let Some(Error::Refused(_)) = error {
            let resume = ExecuteStreamRequest { resume: true, ..Default::default() };
            self.recording().batch.extend(resume.encode_to_vec());
        }
        error.map_or(Ok(()), Err)
    }
}
