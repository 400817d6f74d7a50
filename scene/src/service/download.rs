//! Sends picture files to the caller as they are encoded.

use std::io::{self, Write};

use farpixel_client::proto::{CHUNK_BYTES, RenderFileResponse};

use super::{account::Account, thread::JobThread};

/// Writing blocks while the caller does not read, and fails once it has left.
pub(super) struct Download<'a, A> {
    thread: &'a JobThread<A>,
    warnings: Vec<String>,
    piece: Vec<u8>,
}

impl<'a, A: Account> Download<'a, A> {
    pub fn new(thread: &'a JobThread<A>, warnings: Vec<String>) -> Self {
        Self { thread, warnings, piece: Vec::new() }
    }

    pub fn end_file(&mut self) -> io::Result<()> {
        self.send(true)
    }

    fn send(&mut self, end_of_file: bool) -> io::Result<()> {
        let (data, warnings) =
            (std::mem::take(&mut self.piece), std::mem::take(&mut self.warnings));
        let message = RenderFileResponse { data: data.into(), end_of_file, warnings };
        self.thread.send(Ok(message)).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }
}

impl<A: Account> Write for Download<'_, A> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.piece.len() == CHUNK_BYTES {
            self.send(false)?;
            self.thread.resume().map_err(|_| io::ErrorKind::BrokenPipe)?;
        }
        let taken = bytes.len().min(CHUNK_BYTES - self.piece.len());
        self.piece.extend_from_slice(&bytes[..taken]);
        Ok(taken)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
