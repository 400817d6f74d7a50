//! Accepts connections, up to the limit.

use crate::metrics::Counted;
use crate::state::ServerState;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio_stream::{Stream, StreamExt};
use tonic::transport::server::{Connected, TcpIncoming};

/// A process that is out of file descriptors fails every accept at once, and must not spin.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

pub(crate) struct Connection {
    stream: TcpStream,
    _counted: Counted,
}

/// The connections of a listener. One past the limit is closed at once.
pub(crate) fn accept(
    listener: TcpListener,
    state: Arc<ServerState>,
) -> impl Stream<Item = io::Result<Connection>> {
    let pause = async |accepted: io::Result<TcpStream>| {
        if let Err(error) = &accepted {
            tracing::warn!(%error, "cannot accept a connection");
            tokio::time::sleep(PAUSE_AFTER_ERROR).await;
        }
        accepted.ok()
    };
    TcpIncoming::from(listener).with_nodelay(Some(true)).then(pause).filter_map(move |stream| {
        let (stream, metrics) = (stream?, &state.metrics);
        if metrics.connections.get() as usize >= state.devices.settings().max_connections {
            metrics.refused("too_many_connections");
            return None;
        }
        Some(Ok(Connection { stream, _counted: Counted::new(&metrics.connections) }))
    })
}

impl Connected for Connection {
    type ConnectInfo = ();

    fn connect_info(&self) {}
}

impl AsyncRead for Connection {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Connection {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
