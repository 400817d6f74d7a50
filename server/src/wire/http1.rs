//! HTTP/1, which gRPC-Web may use.

use super::Answerer;
use super::socket::PeerSocket;
use crate::caller::Caller;
use crate::link::CallerLink;
use hyper::body::Incoming;
use hyper_util::rt::{TokioIo, TokioTimer};
use parking_lot::Mutex;
use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use tonic::body::Body;
use tonic::codegen::http::Request;
use tower::ServiceExt;

const BUFFER_BYTES: usize = 64 << 10;

pub(super) async fn serve(
    socket: PeerSocket,
    link: Arc<CallerLink>,
    answerer: Answerer,
    drain: impl Future<Output = ()>,
) {
    let (mut is_blocked, answering) = (socket.is_blocked.subscribe(), Mutex::new(None::<Caller>));
    let service = hyper::service::service_fn(|mut request: Request<Incoming>| {
        request.extensions_mut().insert(link.clone());
        let (response, answering) = (answerer.clone().oneshot(request.map(Body::new)), &answering);
        async move {
            let response = response.await?;
            *answering.lock() = response.extensions().get().cloned();
            Ok::<_, Infallible>(response)
        }
    });
    let mut builder = hyper::server::conn::http1::Builder::new();
    builder.timer(TokioTimer::new()).max_buf_size(BUFFER_BYTES);
    let served = async {
        let mut connection = pin!(builder.serve_connection(TokioIo::new(socket), service));
        tokio::select! {
            _ = &mut connection => return,
            () = drain => connection.as_mut().graceful_shutdown(),
        }
        let _the_peer_left = connection.await;
    };
    // Closing the connection is the only way to break an answer off.
    let unread = async {
        loop {
            let caller = answering.lock().clone().filter(|_| *is_blocked.borrow_and_update());
            let must_end = async {
                match caller {
                    Some(caller) => caller.unread().await,
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                () = must_end => return,
                changed = is_blocked.changed() => if changed.is_err() { return },
            }
        }
    };
    tokio::select! {
        () = served => {}
        () = unread => {}
    }
}
