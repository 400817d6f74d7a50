//! The stream that owns a device: batches go out, and their answers come back in order.

use crate::additions::{scope_of, wire_fields};
use crate::capabilities::ServerCheck;
use crate::proto::device_service_client::DeviceServiceClient;
use crate::proto::{DestroyDeviceRequest, ExecuteStreamRequest, ExecuteStreamResponse};
use crate::retry::Retries;
use crate::{Error, Refusal};
use bytes::{BufMut, Bytes};
use prost::Message;
use std::collections::HashMap;
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::codec::{Codec, EncodeBuf, Encoder};
use tonic::codegen::http::uri::PathAndQuery;
use tonic::{Request, Status, Streaming};
use tonic_prost::ProstDecoder;

/// The field number of `ExecuteStreamRequest.commands`.
pub(crate) const COMMANDS_FIELD: u32 = 2;

pub(crate) struct BatchExchange {
    check: ServerCheck,
    /// The places of `ExecuteStreamRequest` and `Command` among the scopes.
    scopes: Option<[usize; 2]>,
    /// Encoded requests.
    batches: mpsc::UnboundedReceiver<Bytes>,
    /// What was sent before the first answer, in case a busy server turns the stream away.
    opening: Vec<Bytes>,
    /// For a batch's number, why the server was made to refuse one of its commands.
    withheld: HashMap<u64, Refusal>,
    sent: u64,
    answered: u64,
}

impl BatchExchange {
    pub fn new(check: ServerCheck, batches: mpsc::UnboundedReceiver<Bytes>) -> Self {
        let scopes =
            scope_of("farpixel.v1.ExecuteStreamRequest").zip(scope_of("farpixel.v1.Command"));
        let (scopes, opening, withheld) = (scopes.map(Into::into), Vec::new(), HashMap::new());
        Self { check, scopes, batches, opening, withheld, sent: 0, answered: 0 }
    }

    /// Reports each answer, until the stream ends. Gives the reason for that.
    pub async fn run(&mut self, mut report: impl FnMut(ExecuteStreamResponse)) -> Error {
        let (mut retries, mut turned_away) = (Retries::new(self.check.retry_time), None);
        loop {
            let error = match self.run_once(&mut report).await {
                Ok(()) => Status::unavailable("the server ended the stream").into(),
                Err(error) => error,
            };
            // It can open again only with every batch so far.
            if self.answered > 0 || self.opening.len() as u64 != self.sent {
                return error;
            }
            if let Err(error) = retries.pause_after(error.clone()).await {
                return turned_away.filter(|_| error.is_removal()).unwrap_or(error);
            }
            turned_away = Some(error);
        }
    }

    /// Destroys the device if no stream came to own it, as it would stay until it expired.
    pub async fn leave(self, device: String) {
        if self.answered == 0 {
            let Self { check, .. } = { self };
            let destroy = || {
                let mut stub = DeviceServiceClient::new(check.transport.clone());
                let request = DestroyDeviceRequest { device: device.clone() };
                async move { stub.destroy_device(request).await }
            };
            drop(Retries::new(check.retry_time).run(destroy).await);
        }
    }

    async fn run_once(
        &mut self,
        report: &mut impl FnMut(ExecuteStreamResponse),
    ) -> Result<(), Error> {
        let (wire, requests) = mpsc::unbounded_channel();
        self.opening.iter().for_each(|batch| drop(wire.send(batch.clone())));
        let mut grpc = tonic::client::Grpc::new(self.check.transport.clone());
        grpc.ready().await.map_err(|error| Status::unavailable(error.to_string()))?;
        let path = PathAndQuery::from_static("/farpixel.v1.DeviceService/ExecuteStream");
        let call =
            grpc.streaming(Request::new(UnboundedReceiverStream::new(requests)), path, Encoded);
        let mut call = std::pin::pin!(call);
        let mut answers: Streaming<_> = loop {
            tokio::select! {
                opened = &mut call => break opened?.into_inner(),
                Some(batch) = self.batches.recv() => drop(wire.send(self.prepare(batch).await?)),
            }
        };
        loop {
            tokio::select! {
                answer = answers.message() => match answer? {
                    Some(answer) => report(self.explain(answer)),
                    None => return Ok(()),
                },
                // If the stream has ended, its answers say why.
                Some(batch) = self.batches.recv() => drop(wire.send(self.prepare(batch).await?)),
            }
        }
    }

    async fn prepare(&mut self, mut batch: Bytes) -> Result<Bytes, Error> {
        self.sent += 1;
        if let Some([request, command]) = self.scopes
            && self.check.doubts().first_in(request, &batch).is_some()
        {
            let shortfall = self.check.shortfall().await?;
            let (mut kept, mut index) = (Vec::with_capacity(batch.len()), 0);
            for field in wire_fields(&batch) {
                let is_command = field.number == COMMANDS_FIELD;
                let (scope, bytes) =
                    if is_command { (command, field.contents) } else { (request, field.whole) };
                match shortfall.additions.first_in(scope, bytes) {
                    None => kept.extend_from_slice(field.whole),
                    // Every server refuses an empty command, and then skips what follows as usual.
                    Some(name) => {
                        let command_index = Some(index);
                        let refusal = || Refusal { command_index, ..shortfall.refusal(name) };
                        self.withheld.entry(self.sent).or_insert_with(refusal);
                        let commands = vec![Default::default()];
                        let empty = ExecuteStreamRequest { commands, ..Default::default() };
                        kept.extend(empty.encode_to_vec());
                    }
                }
                index += u32::from(is_command);
            }
            batch = kept.into();
        }
        if self.answered == 0 {
            self.opening.push(batch.clone());
        }
        Ok(batch)
    }

    fn explain(&mut self, mut answer: ExecuteStreamResponse) -> ExecuteStreamResponse {
        self.opening = Vec::new();
        self.answered += 1;
        if let (Some(ours), Some(theirs)) =
            (self.withheld.remove(&self.answered), &mut answer.failure)
            && (ours.command_index, ours.hresult) == (theirs.command_index, theirs.hresult)
        {
            *theirs = ours;
        }
        answer
    }
}

/// Sends requests that are already encoded.
struct Encoded;

impl Codec for Encoded {
    type Encode = Bytes;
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
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, batch: Bytes, wire: &mut EncodeBuf<'_>) -> Result<(), Status> {
        wire.put_slice(&batch);
        Ok(())
    }
}
