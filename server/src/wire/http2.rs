//! HTTP/2, straight on `h2`: neither tonic nor hyper lets a server resize a connection's windows, or
//! end a stream that nobody reads.

use super::Answerer;
use super::socket::PeerSocket;
use super::window::{Inflow, WIDEST_BYTES, Windows};
use crate::caller::Caller;
use crate::link::{CallerLink, LinkKind, Moment};
use crate::pace;
use bytes::Bytes;
use farpixel_device::{Appetite, Budget};
use h2::server::{Builder, Connection, SendResponse};
use h2::{Ping, PingPong, Reason, SendStream};
use http_body::Body as _;
use http_body_util::BodyExt;
use hyper_util::rt::TokioIo;
use std::convert::Infallible;
use std::future::{pending, poll_fn, ready};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{sleep, timeout};
use tonic::body::Body;
use tonic::codegen::http::{Request, Response};
use tonic::transport::{Channel, Endpoint};
use tower::ServiceExt;

/// On one connection. Each device of the Rust client keeps one open.
const MAX_STREAMS: u32 = 4096;
/// A connection keeps a buffer of its longest frame, so only a pipe has long ones.
const SOCKET_FRAME_BYTES: u32 = 64 << 10;
const PIPE_FRAME_BYTES: u32 = 1 << 20;
const HEADER_BYTES: u32 = 16 << 10;
const KEEPALIVE: Duration = Duration::from_secs(30);

fn builder(frame_bytes: u32) -> Builder {
    let mut builder = Builder::new();
    builder
        .max_concurrent_streams(MAX_STREAMS)
        .max_frame_size(frame_bytes)
        .max_header_list_size(HEADER_BYTES)
        .initial_window_size(WIDEST_BYTES / 2)
        // Past each of these, h2 ends the connection and so its devices. Its defaults are reached by
        // a caller who cancels a few dozen calls at once, or sends many short batches to a busy device.
        .max_pending_accept_reset_streams(4 * MAX_STREAMS as usize)
        .max_local_error_reset_streams(Some(1 << 20))
        .data_frame_budget(WIDEST_BYTES as usize / 2);
    builder
}

pub(super) async fn serve_socket(
    socket: PeerSocket,
    link: Arc<CallerLink>,
    answerer: Answerer,
    window_memory: &Arc<Budget>,
    drain: impl Future<Output = ()>,
) {
    let last_heard = socket.last_heard.clone();
    let handshake = builder(SOCKET_FRAME_BYTES).handshake(socket);
    let Ok(Ok(mut connection)) = timeout(KEEPALIVE, handshake).await else { return };
    let pings = connection.ping_pong().expect("it is taken once");
    let windows = Windows::new(window_memory, link.clone(), last_heard.clone());
    tokio::select! {
        () = accept_calls(connection, link, answerer, Some(windows), drain) => {}
        () = until_silent(pings, &last_heard) => {}
    }
}

/// A channel that reaches `answerer` inside this process.
pub(crate) fn pipe_to(answerer: Answerer, kind: LinkKind, appetite: Appetite) -> Channel {
    // A guest pays for its pipe, and there may be many.
    let window = if kind == LinkKind::GuestPipe { 4 * PIPE_FRAME_BYTES } else { WIDEST_BYTES };
    let runtime = tokio::runtime::Handle::current();
    let connect = tower::service_fn(move |_| {
        let ((near, far), answerer) =
            (tokio::io::duplex(PIPE_FRAME_BYTES as usize), answerer.clone());
        let mut builder = builder(PIPE_FRAME_BYTES);
        builder.initial_window_size(window / 2).initial_connection_window_size(window);
        let link = CallerLink::new(kind, appetite.clone());
        let _inside = runtime.enter();
        pace::spawn(&link.clone(), async move {
            if let Ok(connection) = builder.handshake(far).await {
                accept_calls(connection, link, answerer, None, pending()).await;
            }
        });
        ready(Ok::<_, Infallible>(TokioIo::new(near)))
    });
    Endpoint::from_static("http://in-memory")
        .initial_stream_window_size(window / 2)
        .initial_connection_window_size(window)
        .max_frame_size(PIPE_FRAME_BYTES)
        .connect_with_connector_lazy(connect)
}

/// Any sign of life counts, since on a slow link a ping waits behind what was sent before it.
async fn until_silent(mut pings: PingPong, last_heard: &Moment) {
    while last_heard.elapsed() < 2 * KEEPALIVE {
        match KEEPALIVE.checked_sub(last_heard.elapsed()) {
            Some(rest) => sleep(rest + Duration::from_millis(1)).await,
            None => {
                let _unless_one_is_under_way = pings.send_ping(Ping::opaque());
                if let Ok(Err(_)) =
                    timeout(KEEPALIVE, poll_fn(|context| pings.poll_pong(context))).await
                {
                    return;
                }
            }
        }
    }
}

async fn accept_calls<T: AsyncRead + AsyncWrite + Unpin>(
    mut connection: Connection<T, Bytes>,
    link: Arc<CallerLink>,
    answerer: Answerer,
    mut windows: Option<Windows>,
    drain: impl Future<Output = ()>,
) {
    let mut drain = pin!(futures_util::FutureExt::fuse(drain));
    loop {
        let next = poll_fn(|context| {
            if drain.as_mut().poll(context).is_ready() {
                connection.graceful_shutdown();
            }
            loop {
                let next = connection.poll_accept(context);
                // A change goes out when the connection is next polled.
                let mut adjust = |windows: &mut Windows| windows.adjust(&mut connection, context);
                if next.is_ready() || !windows.as_mut().is_some_and(&mut adjust) {
                    return next;
                }
            }
        });
        match next.await {
            Some(Ok((request, respond))) => {
                let inflow = |stream| Inflow::new(stream, windows.as_ref());
                let mut request = request.map(inflow).map(Body::new);
                request.extensions_mut().insert(link.clone());
                pace::spawn(&link, answer(answerer.clone(), request, respond));
            }
            Some(Err(error)) if error.is_library() => {
                return tracing::debug!(%error, "closed a connection");
            }
            _ => return,
        }
    }
}

/// Ends as soon as the caller cancels, which drops all that the call has.
async fn answer(
    answerer: Answerer,
    request: Request<Body>,
    mut respond: SendResponse<Bytes>,
) -> Option<()> {
    let Ok(response) = tokio::select! {
        biased;
        _ = poll_fn(|context| respond.poll_reset(context)) => return None,
        response = answerer.oneshot(request) => response,
    };
    let (mut head, mut body) = response.into_parts();
    let (caller, is_whole) = (head.extensions.remove::<Caller>(), body.is_end_stream());
    let mut stream = respond.send_response(Response::from_parts(head, ()), is_whole).ok()?;
    if is_whole {
        return Some(());
    }
    loop {
        let frame = tokio::select! {
            biased;
            _ = poll_fn(|context| stream.poll_reset(context)) => return None,
            frame = body.frame() => frame,
        };
        match frame.map(|frame| frame.map(http_body::Frame::into_data)) {
            Some(Ok(Ok(data))) => send(&mut stream, data, caller.as_ref()).await?,
            Some(Ok(Err(other))) => return stream.send_trailers(other.into_trailers().ok()?).ok(),
            Some(Err(_)) => stream.send_reset(Reason::INTERNAL_ERROR),
            None => return stream.send_data(Bytes::new(), true).ok(),
        }
    }
}

/// Sends no more than the caller has made room for, so that h2 is left holding nothing.
async fn send(
    stream: &mut SendStream<Bytes>,
    mut data: Bytes,
    caller: Option<&Caller>,
) -> Option<()> {
    while !data.is_empty() {
        stream.reserve_capacity(data.len());
        while stream.capacity() == 0 {
            let unread = async {
                match caller {
                    Some(caller) => caller.unread().await,
                    None => pending().await,
                }
            };
            tokio::select! {
                biased;
                capacity = poll_fn(|context| stream.poll_capacity(context)) => { capacity?.ok()?; }
                () = unread => {
                    // gRPC's clients report it as RESOURCE_EXHAUSTED.
                    stream.send_reset(Reason::ENHANCE_YOUR_CALM);
                    return None;
                }
            }
        }
        stream.send_data(data.split_to(stream.capacity().min(data.len())), false).ok()?;
    }
    Some(())
}
