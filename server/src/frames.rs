//! StreamFrames: sends a watcher one frame for each credit, encoded while the next is drawn.

use crate::caller::{Caller, STALL_GRACE};
use crate::encode::Encoder;
use crate::pace;
use farpixel_device::{Delivery, Feed, Watcher};
use farpixel_proto::{FrameEncoding, FrameMode, StreamFramesRequest, StreamFramesResponse};
use std::sync::atomic::Ordering::Relaxed;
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
    let is_guest = !request.watch_token.is_empty();
    let encoder = Encoder::new(
        encoding,
        bounded("jpeg_quality", request.jpeg_quality, DEFAULT_JPEG_QUALITY, 100)? as u8,
        is_guest,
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
    let feed = feed.map_err(|error| state.refuse(error))?;
    let watcher = feed.clone().join(patience).map_err(|error| state.refuse(error))?;
    let name = farpixel_device::random_token().map_err(|error| state.refuse(error))?;

    let credits = state.credits.open(&name);
    state.credits.grant(&name, request.credits);
    let (messages, receiver) = mpsc::channel(2);
    let link = caller.link.clone();
    let task = async move {
        let _ = messages
            .try_send(Ok(StreamFramesResponse { watcher: name.clone(), ..Default::default() }));
        let mut failure = None;
        let dismiss = async {
            until_outstayed(&caller, &feed, &watcher).await;
            // With it, the watcher learns of the end.
            credits.add_permits(1);
            std::future::pending().await
        };
        tokio::select! {
            () = messages.closed() => {}
            () = dismiss, if is_guest => {}
            result = send(&caller, &watcher, encoder, &credits, &messages) => failure = result.err(),
        }
        state.credits.close(&name);
        drop(watcher);
        if let Some(status) = failure {
            let _ = messages.send(Err(status)).await;
        }
    };
    pace::spawn(&link, task.in_current_span());
    Ok(receiver)
}

/// Takes the last frame from a guest, some time after the swap chain is gone. It is the owner's
/// memory, which a guest that does not read would hold for ever.
async fn until_outstayed(caller: &Caller, feed: &Feed, watcher: &Watcher) {
    while !feed.has_ended() {
        tokio::time::sleep(STALL_GRACE / 3).await;
    }
    tokio::time::sleep(STALL_GRACE).await;
    watcher.skip_all();
    caller.has_outstayed.store(true, Relaxed);
}

async fn send(
    caller: &Caller,
    watcher: &Watcher,
    mut encoder: Encoder,
    credits: &Semaphore,
    messages: &mpsc::Sender<Message>,
) -> Result<(), Status> {
    let queue = caller.queue()?;
    let (mut charge, mut grants, mut granted) = (caller.charge(0)?, Vec::new(), 0);
    // The credit comes first, so that the frame taken is the newest when it can be sent.
    while let Ok(credit) = credits.acquire().await {
        credit.forget();
        // A guest takes only the latest frame, so it can wait for memory before it takes one.
        if encoder.is_guest {
            let bytes = std::future::poll_fn(|context| watcher.poll_next_bytes(context)).await;
            let more = encoder.held_bytes(bytes, bytes).saturating_sub(granted);
            if more > 0 {
                grants.push(caller.frame_room(more).await?);
                granted += more;
            }
        }
        let frame = match std::future::poll_fn(|context| watcher.poll_next(context)).await {
            Delivery::Frame(frame) => frame,
            Delivery::Ended => break,
            Delivery::CutOff => {
                return Err(Status::deadline_exceeded(
                    "this watcher kept a Present waiting for too long",
                ));
            }
        };
        let frame_bytes = frame.pixels.len() as u64;
        let most = encoder.held_bytes(frame_bytes, frame_bytes);
        let before = charge.bytes();
        caller.recharge(&mut charge, before + most.saturating_sub(granted))?;
        let turn = caller.share.encoders.acquire().await;
        let job = queue.work("encode", 0, async move { (encoder.encode(frame), encoder) });
        let encoded;
        (encoded, encoder) =
            job.await.map_err(|_| Status::internal("the server stopped the call"))?;
        drop(turn);
        let encoded = encoded?;
        let encoded_bytes = encoded[0].header.map_or(0, |header| header.encoded_bytes);
        let held = encoder.held_bytes(frame_bytes, encoded_bytes);
        caller.recharge(&mut charge, held.saturating_sub(granted))?;
        for message in encoded {
            messages.send(Ok(message)).await.map_err(|_| Status::cancelled("the watcher left"))?;
        }
        caller.state.metrics.frames.inc();
    }
    Ok(())
}
