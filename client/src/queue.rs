//! Records commands, and streams them to the server in batches.
//!
//! Invariant: batches enter the stream in the order of their commands, because one lock covers
//! both recording and sealing.

use crate::Error;
use crate::connection::Transport;
use crate::proto::command::Call;
use crate::proto::{
    Command, ExecuteStreamRequest, ExecuteStreamResponse, UpdateSubresource, Upload, WriteMapped,
};
use bytes::BufMut;
use prost::Message;
use prost::encoding::{WireType, encode_key, encode_varint, encoded_len_varint, key_len};
use std::sync::{Mutex, MutexGuard, PoisonError};
use tokio::sync::{mpsc, oneshot, watch};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::codec::{Codec, EncodeBuf, Encoder};
use tonic::codegen::http::uri::PathAndQuery;
use tonic::{Request, Status};
use tonic_prost::ProstDecoder;

/// A batch leaves at this size, so that the server works while the caller records.
const BATCH_BYTES: usize = 48 << 10;
/// The field number of `ExecuteStreamRequest.commands`.
const COMMANDS_FIELD: u32 = 2;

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
    stream: mpsc::UnboundedSender<Vec<u8>>,
}

impl Recording {
    fn seal(&mut self) {
        if !self.batch.is_empty() {
            self.sent += 1;
            // If the stream has ended, `flush` says why.
            let _ = self.stream.send(std::mem::take(&mut self.batch));
        }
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
    pub fn open(transport: Transport, device: String) -> Self {
        let (stream, batches) = mpsc::unbounded_channel();
        let first = ExecuteStreamRequest { device, owns_device: true, ..Default::default() };
        let mut recording = Recording { batch: first.encode_to_vec(), sent: 0, stream };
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
            let status = tokio::select! {
                ended = exchange(transport, batches, &reporter) => ended.err(),
                () = unwanted => return,
            };
            let status =
                status.unwrap_or_else(|| Status::unavailable("the server ended the stream"));
            reporter.send_modify(|progress| progress.ended = Some(status.into()));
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

    /// Sends what is recorded.
    pub fn send(&self) {
        self.recording().seal();
    }

    /// Sends what is recorded, waits for the server to run it, and reports what went wrong since
    /// the last report.
    pub async fn flush(&self) -> Result<(), Error> {
        let sent = {
            let mut recording = self.recording();
            recording.seal();
            recording.sent
        };
        let done = |progress: &Progress| progress.answered >= sent || progress.ended.is_some();
        drop(self.progress.subscribe().wait_for(done).await);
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

async fn exchange(
    transport: Transport,
    batches: mpsc::UnboundedReceiver<Vec<u8>>,
    progress: &watch::Sender<Progress>,
) -> Result<(), Status> {
    let mut grpc = tonic::client::Grpc::new(transport);
    grpc.ready().await.map_err(|error| Status::unavailable(error.to_string()))?;
    let path = PathAndQuery::from_static("/farpixel.v1.DeviceService/ExecuteStream");
    let request = Request::new(UnboundedReceiverStream::new(batches));
    let mut responses = grpc.streaming(request, path, Encoded).await?.into_inner();
    while let Some(response) = responses.message().await? {
        progress.send_modify(|progress| progress.note(response));
    }
    Ok(())
}

/// Sends requests that are already encoded.
struct Encoded;

impl Codec for Encoded {
    type Encode = Vec<u8>;
    type Decode = ExecuteStreamResponse;
    type Encoder = Self;
    type Decoder = ProstDecoder<ExecuteStreamResponse>;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self::Decoder {
        ProstDecoder::new(Default::default())
    }
}

impl Encoder for Encoded {
    type Item = Vec<u8>;
    type Error = Status;

    fn encode(&mut self, batch: Vec<u8>, wire: &mut EncodeBuf<'_>) -> Result<(), Status> {
        wire.put_slice(&batch);
        Ok(())
    }
}
