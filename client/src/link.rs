//! A socket that fails once its link is dead, and never because it is slow.
//!
//! HTTP/2's pings make a quiet server speak. But their timeout is of no use: a ping waits behind
//! an upload, and its answer behind a download. So any byte that moves counts as a sign of life.

use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioIo;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep};
use tonic::codegen::{Service, StdError};
use tonic::transport::{Channel, Endpoint, Uri};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// The timeout is counted in this many steps, so a process that was paused loses only one of them.
const STEPS: u32 = 8;
const NEVER: Duration = Duration::from_secs(365 * 24 * 3600);

/// Connects, and again after a failure, with sockets that fail after `timeout` of silence.
pub(crate) async fn connect(
    endpoint: Endpoint,
    timeout: Duration,
) -> Result<Channel, tonic::transport::Error> {
    let mut tcp = HttpConnector::new();
    tcp.enforce_http(false);
    tcp.set_nodelay(true);
    // It shares this time among a name's addresses.
    tcp.set_connect_timeout(Some(CONNECT_TIMEOUT));
    let connector = tower::service_fn(move |uri: Uri| {
        let connecting = tcp.call(uri);
        async move {
            let socket = connecting.await?.into_inner();
            Ok::<_, StdError>(TokioIo::new(WatchedSocket::new(socket, timeout)))
        }
    });
    endpoint
        // For the name's lookup and the TLS handshake too.
        .connect_timeout(2 * CONNECT_TIMEOUT)
        .http2_keep_alive_interval(timeout / 4)
        .keep_alive_while_idle(true)
        .keep_alive_timeout(NEVER)
        .connect_with_connector(connector)
        .await
}

struct WatchedSocket {
    socket: TcpStream,
    timeout: Duration,
    step: Pin<Box<Sleep>>,
    silent_steps: u32,
    was_full: bool,
}

impl WatchedSocket {
    fn new(socket: TcpStream, timeout: Duration) -> Self {
        // Otherwise megabytes can wait in the kernel, and their leaving cannot be seen.
        #[cfg(target_os = "linux")]
        let _ = socket2::SockRef::from(&socket).set_tcp_notsent_lowat(128 << 10);
        let step = Box::pin(tokio::time::sleep(timeout / STEPS));
        Self { socket, timeout, step, silent_steps: 0, was_full: false }
    }

    /// What a read or write that must wait gives.
    fn wait<T>(&mut self, context: &mut Context<'_>) -> Poll<io::Result<T>> {
        while self.silent_steps <= STEPS {
            std::task::ready!(self.step.as_mut().poll(context));
            self.silent_steps += 1;
            self.step.as_mut().reset(Instant::now() + self.timeout / STEPS);
        }
        let message = format!("the link to the server has been silent for {:?}", self.timeout);
        Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, message)))
    }
}

impl AsyncRead for WatchedSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Poll::Ready(read) = Pin::new(&mut self.socket).poll_read(context, buffer) else {
            return self.wait(context);
        };
        self.silent_steps = 0;
        Poll::Ready(read)
    }
}

impl AsyncWrite for WatchedSocket {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.socket).poll_write_vectored(context, slices);
        let was_full = std::mem::replace(&mut self.was_full, written.is_pending());
        if written.is_pending() {
            return self.wait(context);
        }
        // A write succeeds on a dead link too. But only the other end makes room in a full socket.
        if was_full {
            self.silent_steps = 0;
        }
        written
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
