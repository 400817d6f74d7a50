//! Accepts connections, and hands each to the version of HTTP that it speaks.

use super::socket::{ByteStream, PeerSocket};
use super::{Answerer, http1, http2};
use crate::link::{CallerLink, LinkKind};
use crate::metrics::Counted;
use crate::pace;
use crate::state::ServerState;
use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

/// Connections beyond the limit that may be waiting to show a token.
const LOBBY: usize = 128;
/// For a TLS handshake, and for the first bytes after it.
const HANDSHAKE: Duration = Duration::from_secs(30);
const FIRST_BYTES: Duration = Duration::from_secs(5);
/// A process that is out of file descriptors fails every accept at once, and must not spin.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// Whether sockets speak TLS, and with which certificates. Clones share it.
#[derive(Clone, Default)]
pub(crate) struct Security {
    #[cfg(feature = "tls")]
    pub acceptor: Arc<parking_lot::Mutex<Option<tokio_rustls::TlsAcceptor>>>,
}

impl Security {
    async fn open(&self, stream: TcpStream) -> io::Result<Box<dyn ByteStream>> {
        stream.set_nodelay(true)?;
        // With megabytes in the kernel, a slow reader could not be told from one who has stopped.
        #[cfg(target_os = "linux")]
        let _unless_the_kernel_is_old =
            socket2::SockRef::from(&stream).set_tcp_notsent_lowat(128 << 10);
        #[cfg(feature = "tls")]
        if let Some(acceptor) = { self.acceptor.lock().clone() } {
            return Ok(Box::new(acceptor.accept(stream).await?));
        }
        Ok(Box::new(stream))
    }
}

#[derive(Clone)]
pub(crate) struct Listener {
    pub state: Arc<ServerState>,
    pub security: Security,
    pub answerer: Answerer,
    /// When it changes or closes, connections end with the calls that they have.
    pub draining: watch::Receiver<()>,
}

impl Listener {
    pub async fn accept(self, listener: TcpListener) -> Infallible {
        let ServerState { strangers, commons, metrics, .. } = &*self.state;
        loop {
            match listener.accept().await {
                Ok((stream, address)) => {
                    if strangers.count() >= (commons.seats.free() as usize).saturating_add(LOBBY) {
                        strangers.evict();
                        metrics.refused("too_many_connections");
                    }
                    let link = CallerLink::new(LinkKind::Socket, Default::default());
                    strangers.add(&link, address.ip());
                    pace::spawn(&link, self.clone().attend(stream, link.clone()));
                }
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    let pause =
                        if strangers.evict() { PAUSE_AFTER_ERROR / 100 } else { PAUSE_AFTER_ERROR };
                    sleep(pause).await;
                }
            }
        }
    }

    async fn attend(self, stream: TcpStream, link: Arc<CallerLink>) {
        let Self { state, security, answerer, mut draining } = self;
        let _counted = Counted::new(&state.metrics.connections);
        let speak = async {
            let greeted = async {
                let stream = timeout(HANDSHAKE, security.open(stream)).await.ok()?.ok()?;
                let mut socket = PeerSocket::new(stream);
                let is_http2 = timeout(FIRST_BYTES, socket.speaks_http2()).await.ok()?.ok()?;
                Some((socket, is_http2))
            };
            let (socket, is_http2) = tokio::select! {
                greeted = greeted => greeted?,
                _ = draining.changed() => return None,
            };
            let (link, drain) = (link.clone(), async { _ = draining.changed().await });
            match is_http2 {
                true => {
                    Box::pin(http2::serve_socket(
                        socket,
                        link,
                        answerer,
                        &state.commons.windows,
                        drain,
                    ))
                    .await
                }
                false => Box::pin(http1::serve(socket, link, answerer, drain)).await,
            }
            Some(())
        };
        tokio::select! {
            _ = speak => {}
            () = link.evict.notified() => {}
        }
        state.strangers.remove(&link);
    }
}
