//! Plays a script's steps on a device, and fetches the frames that they present.
//!
//! Invariant: nothing is sent after a Present until its frame is here, so the latest frame of the
//! swap chain is always the one wanted.

use std::collections::{HashMap, hash_map::Entry};

use farpixel_client::{
    Client, Error, Format, FrameEncoding, Frames, Watch,
    proto::{
        CHUNK_BYTES, ExecuteStreamRequest, ExecuteStreamResponse, GetWatchTokenRequest,
        command::Call, device_service_client::DeviceServiceClient,
    },
};
use farpixel_scene::Picture;
use prost::Message;
use tokio::sync::mpsc;
use tonic::{Status, Streaming};

use super::{
    json::{Document, Node},
    script::{DeviceRequest, Presented, Script, ScriptStep},
};
use crate::failure::{Failure, Result};

/// Far below what a device allows in a batch.
const BATCH_COMMANDS: usize = 4096;

pub struct Player<'a> {
    document: &'a Document<'a>,
    script: &'a Script<'a>,
    client: Client,
    device: String,
    batches: mpsc::UnboundedSender<ExecuteStreamRequest>,
    answers: Streaming<ExecuteStreamResponse>,
    watched: HashMap<u64, Frames>,
}

fn broken(status: Status) -> Failure {
    Error::from(status).into()
}

fn ended() -> Failure {
    broken(Status::unavailable("the server ended the stream"))
}

impl<'a> Player<'a> {
    /// Makes the script's device, which ends with the player.
    pub async fn new(
        client: Client,
        document: &'a Document<'a>,
        script: &'a Script<'a>,
    ) -> Result<Self> {
        let mut stub = DeviceServiceClient::new(client.transport());
        let create = || {
            let mut stub = stub.clone();
            async move {
                match script.device {
                    DeviceRequest::Direct3d11(request) => {
                        stub.create_device(request).await.map(|it| it.into_inner().device)
                    }
                    DeviceRequest::Direct3d9(request) => {
                        stub.create_device9(request).await.map(|it| it.into_inner().device)
                    }
                }
            }
        };
        let device = client.retrying(create).await.map_err(|error| match error {
            farpixel_client::Error::Refused(refusal) => {
                document.failure(script.refused(script.device_node, &refusal))
            }
            other => other.into(),
        })?;
        let (batches, mut queued) = mpsc::unbounded_channel();
        let first = ExecuteStreamRequest {
            device: device.clone(),
            owns_device: true,
            ..Default::default()
        };
        batches.send(first).map_err(|_| ended())?;
        let requests = futures_util::stream::poll_fn(move |context| queued.poll_recv(context));
        let mut answers = stub.execute_stream(requests).await.map_err(broken)?.into_inner();
        answers.message().await.map_err(broken)?;
        Ok(Self { document, script, client, device, batches, answers, watched: HashMap::new() })
    }

    /// Runs steps, with no round trip between them. One that is refused or dropped is a failure.
    pub async fn play(&mut self, steps: &[ScriptStep<'a>]) -> Result<()> {
        // A new swap chain may have an old one's id.
        if steps.iter().any(|step| matches!(step.command.call, Some(Call::CreateSwapChain(_)))) {
            self.watched.clear();
        }
        let batches = batches(steps);
        for batch in &batches {
            let commands = batch.iter().map(|step| step.command.clone()).collect();
            // If the stream has ended, its answers say why.
            let _ = self.batches.send(ExecuteStreamRequest { commands, ..Default::default() });
        }
        for batch in batches {
            let answer = self.answers.message().await.map_err(broken)?.ok_or_else(ended)?;
            if let Some(refusal) = answer.dropped.first().or(answer.failure.as_ref()) {
                let step = refusal.command_index.and_then(|index| batch.get(index as usize));
                let node: Node = step.map_or(self.script.device_node, |step| step.node);
                return Err(self.document.failure(self.script.refused(node, refusal)));
            }
        }
        Ok(())
    }

    /// The frame of the Present that was played last.
    pub async fn frame(&mut self, Presented { swap_chain, opaque }: Presented) -> Result<Picture> {
        let frames = match self.watched.entry(swap_chain) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(place) => {
                let request = GetWatchTokenRequest { device: self.device.clone(), swap_chain };
                let mut stub = DeviceServiceClient::new(self.client.transport());
                let answer = stub.get_watch_token(request).await.map_err(broken)?;
                let watch = Watch { encoding: FrameEncoding::Lossless, ..Default::default() };
                place.insert(self.client.watch(&answer.into_inner().watch_token, watch).await?)
            }
        };
        let frame = frames.next().await?.filter(|it| !it.data.is_empty()).ok_or_else(ended)?;
        let red_first =
            matches!(frame.header.format(), Format::R8g8b8a8Unorm | Format::R8g8b8a8UnormSrgb);
        let pixels = frame.data.as_chunks().0.iter().map(|&[first, green, third, alpha]| {
            let (red, blue) = if red_first { (first, third) } else { (third, first) };
            [red, green, blue, if opaque { 255 } else { alpha }]
        });
        let size = [frame.header.width, frame.header.height];
        Ok(Picture::from_rgba8(size, pixels.collect::<Vec<_>>().into_flattened()))
    }
}

/// Groups steps into runs that each fit a message.
fn batches<'s, 'a>(mut steps: &'s [ScriptStep<'a>]) -> Vec<&'s [ScriptStep<'a>]> {
    let mut batches = Vec::new();
    while !steps.is_empty() {
        let mut bytes = 0;
        let fitting = steps.iter().take(BATCH_COMMANDS).take_while(|step| {
            bytes += step.command.encoded_len();
            bytes <= CHUNK_BYTES
        });
        let batch;
        (batch, steps) = steps.split_at(fitting.count().max(1));
        batches.push(batch);
    }
    batches
}
