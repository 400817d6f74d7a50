//! A connection's bytes, and when they last moved.

use crate::link::Moment;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio::sync::watch;

/// How HTTP/2's preface starts. No method of HTTP/1 has that name.
const PREFACE: &[u8] = b"PRI ";

pub(super) trait ByteStream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> ByteStream for T {}

pub(super) struct PeerSocket {
    stream: Box<dyn ByteStream>,
    /// Read to tell the protocol, and still to be passed on.
    peeked: Vec<u8>,
    /// When the peer last sent something, or made room for more.
    pub last_heard: Arc<Moment>,
    /// Whether a write waits for the peer.
    pub is_blocked: watch::Sender<bool>,
}

impl PeerSocket {
    pub fn new(stream: Box<dyn ByteStream>) -> Self {
        Self {
            stream,
            peeked: Vec::new(),
            last_heard: Arc::default(),
            is_blocked: watch::Sender::new(false),
        }
    }

    pub async fn speaks_http2(&mut self) -> io::Result<bool> {
        self.peeked = vec![0; PREFACE.len()];
        self.stream.read_exact(&mut self.peeked).await?;
        Ok(self.peeked == PREFACE)
    }

    fn note<T>(&self, written: Poll<T>) -> Poll<T> {
        let is_blocked = written.is_pending();
        if *self.is_blocked.borrow() != is_blocked && self.is_blocked.send_replace(is_blocked) {
            self.last_heard.mark();
        }
        written
    }
}

impl AsyncRead for PeerSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        buffer: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        if self.peeked.is_empty() {
            ready!(Pin::new(&mut self.stream).poll_read(context, buffer))?;
            self.last_heard.mark();
        } else {
            let count = self.peeked.len().min(buffer.remaining());
            buffer.put_slice(self.peeked.drain(..count).as_slice());
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for PeerSocket {
    fn poll_write(
        self: Pin<&mut Self>,
        context: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(context, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write_vectored(context, parts);
        self.note(written)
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
