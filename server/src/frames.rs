//! StreamFrames: sends a watcher one frame for each credit, encoded while the next is drawn.

use crate::caller::{Caller, Work};
use crate::encode::Encoder;
use farpixel_device::{Delivery, Watcher};
use farpixel_proto::{FrameEncoding, FrameMode, StreamFramesRequest, StreamFramesResponse};
use std::time::Duration;
use tokio::sync::{Semaphore, mpsc};
use tonic::Status;
use tracing::Instrument;

const MAX_STALL_MS: u32 = 600_000;
const DEFAULT_STALL_MS: u32 = 10_000;
const DEFAULT_JPEG_QUALITY: u32 = 85;

type Message = Result<StreamFramesResponse, Status>;

fn bounded(field: &str, given: u32, unset: u32, most: u32) -> Result<u32, Status> {
    match given {
        0 => Ok(unset),
        _ if given <= most => Ok(given),
        _ => Err(Status::invalid_argument(format!(
            "{field} is {given}, but it can be at most {most}"
        ))),
    }
}

pub(crate) fn start(
    caller: Caller,
    request: &StreamFramesRequest,
) -> Result<mpsc::Receiver<Message>, Status> {
    let unknown = |field: &str, number| {
        Status::invalid_argument(format!("{field} is {number}, but the enum has no such value"))
    };
    let mode = FrameMode::try_from(request.mode).map_err(|_| unknown("mode", request.mode))?;
    let encoding = FrameEncoding::try_from(request.encoding)
        .map_err(|_| unknown("encoding", request.encoding))?;
    let encoder = Encoder::new(
        encoding,
        bounded("jpeg_quality", request.jpeg_quality, DEFAULT_JPEG_QUALITY, 100)? as u8,
    );
    let stall =
        bounded("stall_timeout_ms", request.stall_timeout_ms, DEFAULT_STALL_MS, MAX_STALL_MS)?;
    let patience = (mode == FrameMode::Every).then_some(Duration::from_millis(stall.into()));
    let state = caller.state.clone();
    let feed = match &*request.watch_token {
        "" => caller.device(&request.device)?.feed(request.swap_chain),
        _ if patience.is_some() => {
            return Err(Status::permission_denied(
                "a watch token cannot make Present wait for every frame",
            ));
        }
        token => state.devices.watched(token),
    };
    let watcher = feed.and_then(|feed| feed.join(patience)).map_err(|error| state.refuse(error))?;
    let name = farpixel_device::random_token().map_err(|error| state.refuse(error))?;

    let credits = state.credits.open(&name);
    state.credits.grant(&name, request.credits);
    let (messages, receiver) = mpsc::channel(2);
    let task = async move {
        let _ = messages
            .try_send(Ok(StreamFramesResponse { watcher: name.clone(), ..Default::default() }));
        tokio::select! {
            () = messages.closed() => {}
            result = send(&caller, watcher, encoder, &credits, &messages) => if let Err(status) = result {
                let _ = messages.send(Err(status)).await;
            }
        }
        state.credits.close(&name);
    };
    tokio::spawn(task.in_current_span());
    Ok(receiver)
}

async fn send(
    caller: &Caller,
    watcher: Watcher,
    mut encoder: Encoder,
    credits: &Semaphore,
    messages: &mpsc::Sender<Message>,
) -> Result<(), Status> {
    let queue =
        caller.state.devices.queue(caller.tenant).map_err(|error| caller.state.refuse(error))?;
    // The credit comes first, so that the frame taken is the newest when it can be sent.
    while let Ok(credit) = credits.acquire().await {
        credit.forget();
        let frame = match std::future::poll_fn(|context| watcher.poll_next(context)).await {
            Delivery::Frame(frame) => frame,
            Delivery::Ended => break,
            Delivery::CutOff => {
                return Err(Status::deadline_exceeded(
                    "this watcher kept a Present waiting for too long",
                ));
            }
        };
        let charge = caller.state.devices.charge(caller.tenant, encoder.working_bytes(&frame));
        let _charge = charge.map_err(|error| caller.state.refuse(error))?;
        let turn = caller.turn(Work::Encode).await;
        let job = queue.work("encode", 0, async move { (encoder.encode(frame), encoder) });
        let encoded;
        (encoded, encoder) =
            job.await.map_err(|_| Status::internal("the server stopped the call"))?;
        drop(turn);
        for message in encoded? {
            messages.send(Ok(message)).await.map_err(|_| Status::cancelled("the watcher left"))?;
        }
        caller.state.metrics.frames.inc();
    }
    Ok(())
}
