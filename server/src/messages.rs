//! Reads a call's messages. A large one waits for room as soon as its length is known, so what does
//! not fit yet stays with its sender.

use crate::caller::{Caller, FREE_BYTES, STALL_GRACE};
use crate::line::Grant;
use crate::link::LinkKind;
use bytes::{Bytes, BytesMut};
use farpixel_device::{Charge, Error};
use farpixel_proto::{Command, MAX_MESSAGE_BYTES};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::http;

const OWN_SERVICES: &str = "/farpixel.v1.";
const DEVICE_SERVICE: &str = "/farpixel.v1.DeviceService/";
const EXECUTE_STREAM: &str = "/farpixel.v1.DeviceService/ExecuteStream";
/// A decoded command, and what it usually keeps behind a pointer.
const COMMAND_BYTES: usize = 2 * size_of::<Command>();
/// A flag, and the length of the message as four big-endian bytes.
const PREFIX_BYTES: usize = 5;
/// A call that gets no byte for this long has stalled, though others on its connection do.
const STARVED: Duration = Duration::from_secs(60);

pub(crate) struct Inbox {
    body: Body,
    /// What has arrived, and is not yet read.
    arrived: Bytes,
    caller: Caller,
    /// Another's service has its own limit.
    longest: usize,
}

/// How an [`Inbox`] reaches the handler that reads it for itself.
#[derive(Clone)]
struct InboxSlot(Arc<Mutex<Option<Inbox>>>);

/// Puts a request's body behind its caller's share. The result pays for what the handler decodes.
pub(crate) fn meter(request: &mut http::Request<Body>, caller: &Caller) -> impl Send + use<> {
    let (body, path) = (std::mem::take(request.body_mut()), request.uri().path());
    let longest = if path.starts_with(OWN_SERVICES) { MAX_MESSAGE_BYTES } else { usize::MAX };
    let inbox = Inbox { body, arrived: Bytes::new(), caller: caller.clone(), longest };
    let grants = Arc::default();
    if path == EXECUTE_STREAM {
        // tonic would keep a buffer of the largest message for as long as the stream is open.
        request.extensions_mut().insert(InboxSlot(Arc::new(Some(inbox).into())));
    } else {
        let is_for_device = path.starts_with(DEVICE_SERVICE);
        let relay =
            MessageRelay { inbox, is_for_device, unread: 0, paid: 0, grants: Arc::clone(&grants) };
        let frames = futures_util::stream::try_unfold(relay, async |mut relay| {
            Ok::<_, Status>(relay.next().await?.map(|data| (Frame::data(data), relay)))
        });
        *request.body_mut() = Body::new(StreamBody::new(frames));
    }
    grants
}

impl Inbox {
    pub fn of<T>(request: &tonic::Request<T>) -> Result<Self, Status> {
        let slot = request.extensions().get::<InboxSlot>();
        slot.and_then(|slot| slot.0.lock().take())
            .ok_or_else(|| Status::internal("the call has no inbox"))
    }

    /// The next message, and what pays for it. Between messages it holds nothing.
    pub async fn next<T: prost::Message + Default>(
        &mut self,
    ) -> Result<Option<(T, Option<Grant>)>, Status> {
        if self.arrived.is_empty() {
            // Even an empty slice keeps its buffer.
            self.arrived = Bytes::new();
            let Some(data) = arrival(&mut self.body, &self.caller).await? else { return Ok(None) };
            self.arrived = data;
        }
        let Some((prefix, length)) = self.prefix().await? else { return Ok(None) };
        if prefix[0] != 0 {
            return Err(Status::internal(
                "a message is compressed, but the call names no encoding",
            ));
        }
        let grant = self.caller.message_room(length as u64).await?;
        let message = T::decode(self.exactly(length).await?);
        Ok(Some((message.map_err(|error| Status::internal(error.to_string()))?, grant)))
    }

    /// Waits for bytes that the caller owes. It says whether there are any.
    async fn fill(&mut self) -> Result<bool, Status> {
        if self.arrived.is_empty() {
            let caller = &self.caller;
            let stalled = async {
                let started = Instant::now();
                caller.stalling().await;
                // On a slow link, a call's bytes wait behind those of the others.
                while caller.link.last_received.elapsed() < STALL_GRACE
                    && started.elapsed() < STARVED
                {
                    caller.stalling().await;
                }
                caller
                    .state
                    .shed("stalled", "the caller stopped sending, while others needed the memory")
            };
            self.arrived = tokio::select! {
                biased;
                data = arrival(&mut self.body, caller) => data?.unwrap_or_default(),
                status = stalled => return Err(status),
            };
        }
        Ok(!self.arrived.is_empty())
    }

    async fn up_to(&mut self, most: usize) -> Result<Bytes, Status> {
        if !self.fill().await? {
            return Err(Status::internal("the call ends in the middle of a message"));
        }
        Ok(self.arrived.split_to(most.min(self.arrived.len())))
    }

    async fn exactly(&mut self, length: usize) -> Result<Bytes, Status> {
        if self.arrived.len() >= length {
            return Ok(self.arrived.split_to(length));
        }
        let mut whole = BytesMut::with_capacity(length);
        while whole.len() < length {
            whole.extend_from_slice(&self.up_to(length - whole.len()).await?);
        }
        Ok(whole.freeze())
    }

    /// What comes before the next message, and that message's length.
    async fn prefix(&mut self) -> Result<Option<(Bytes, usize)>, Status> {
        if !self.fill().await? {
            return Ok(None);
        }
        let prefix = self.exactly(PREFIX_BYTES).await?;
        let length = u32::from_be_bytes([prefix[1], prefix[2], prefix[3], prefix[4]]) as usize;
        if length > self.longest {
            self.caller.state.metrics.refused("message_too_long");
            return Err(Status::resource_exhausted(format!(
                "a message has {length} bytes, but the limit is {}",
                self.longest
            )));
        }
        Ok(Some((prefix, length)))
    }
}

/// The body's next bytes, of which there is at least one.
async fn arrival(body: &mut Body, caller: &Caller) -> Result<Option<Bytes>, Status> {
    while let Some(frame) = body.frame().await {
        // tonic would take `CANCELLED` for the request's proper end.
        let frame = frame.map_err(|status| Status::aborted(status.message()))?;
        if let Some(data) = frame.into_data().ok().filter(|data| !data.is_empty()) {
            caller.link.received.fetch_add(data.len() as u64, Relaxed);
            caller.link.last_received.mark();
            return Ok(Some(data));
        }
    }
    Ok(None)
}

/// Passes a body on to tonic, whose buffer grows to the longest message.
struct MessageRelay {
    inbox: Inbox,
    is_for_device: bool,
    /// Of the current message.
    unread: usize,
    paid: u64,
    grants: Arc<Mutex<Vec<Grant>>>,
}

impl MessageRelay {
    async fn next(&mut self) -> Result<Option<Bytes>, Status> {
        if self.unread > 0 {
            let data = self.inbox.up_to(self.unread).await?;
            self.unread -= data.len();
            return Ok(Some(data));
        }
        let Some((prefix, length)) = self.inbox.prefix().await? else { return Ok(None) };
        let (caller, more) = (&self.inbox.caller, (length as u64).saturating_sub(self.paid));
        if more > FREE_BYTES {
            // Files wait in a line of their own, so that no burst of them holds up a device.
            let grant = match self.is_for_device {
                true => caller.message_room(more).await?,
                false => Some(caller.upload_room(more).await?),
            };
            self.grants.lock().extend(grant);
            self.paid += more;
        }
        self.unread = length;
        Ok(Some(prefix))
    }
}

/// Pays for a batch while it waits and runs. Decoding makes a command up to fifty times larger.
pub(crate) fn charge_batch(caller: &Caller, commands: &[Command]) -> Result<Option<Charge>, Error> {
    let bytes = (commands.len() * COMMAND_BYTES) as u64;
    let is_due = bytes > FREE_BYTES && caller.link.kind != LinkKind::GuestPipe;
    is_due.then(|| caller.share.pay_for_batch(bytes)).transpose()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::CallerLink;
    use crate::state::ServerState;
    use prost::Message;

    fn request(path: &str, body: &[u8], frame_bytes: usize) -> http::Request<Body> {
        let state = Arc::new(ServerState::new(crate::Settings::from_env().unwrap()));
        let caller = Caller::new(
            state.clone(),
            state.new_tenant(),
            CallerLink::new(LinkKind::Pipe, Default::default()),
            None,
        );
        let frames: Vec<Result<_, Status>> = body
            .chunks(frame_bytes)
            .map(|data| Ok(Frame::data(Bytes::copy_from_slice(data))))
            .collect();
        let body = Body::new(StreamBody::new(tokio_stream::iter(frames)));
        let mut request = http::Request::post(path).body(body).unwrap();
        meter(&mut request, &caller);
        request
    }

    #[tokio::test]
    async fn messages_are_found_wherever_the_frames_are_cut() {
        let texts = [3, 0, 0, 100, 1].map(|length| "x".repeat(length));
        let framed = |text: &String| {
            [vec![0], (text.encoded_len() as u32).to_be_bytes().into(), text.encode_to_vec()]
                .concat()
        };
        let body: Vec<u8> = texts.iter().flat_map(framed).collect();
        for frame_bytes in 1..=body.len() {
            let relayed = request("/other", &body, frame_bytes).into_body().collect().await;
            assert_eq!(relayed.unwrap().to_bytes(), body);

            let cut = request(EXECUTE_STREAM, &body[..body.len() - 1], frame_bytes);
            let mut inbox = Inbox::of(&tonic::Request::from_http(cut)).unwrap();
            for text in &texts[..4] {
                assert_eq!(&inbox.next::<String>().await.unwrap().unwrap().0, text);
            }
            assert!(inbox.next::<String>().await.unwrap_err().message().contains("in the middle"));
        }
    }
}
