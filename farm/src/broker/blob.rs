//! Bytes of any length, stored in chunks under their digest.
//!
//! JetStream's object store names chunks at random, so an upload that is cut off can be neither
//! resumed nor found, and a second upload deletes the chunks that a reader is on. Here a chunk's
//! subject follows from the content, and writing it again changes nothing.

use std::io::{self, Read};

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use sha2::{Digest, Sha256};

use super::Farm;
use crate::{
    error::{Error, Result},
    record::Blob,
};

/// With its headers, a chunk fits the broker's default limit of 1 MiB.
pub const CHUNK_BYTES: usize = 960 << 10;
pub(super) const CHUNKS_IN_FLIGHT: usize = 4;

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Sixteen hexadecimal digits.
pub fn random_id() -> io::Result<String> {
    let mut random = [0; 8];
    getrandom::fill(&mut random).map_err(|error| io::Error::other(error.to_string()))?;
    Ok(hex(&random))
}

pub fn read_chunk(reader: &mut impl Read) -> io::Result<Vec<u8>> {
    let mut chunk = Vec::new();
    reader.take(CHUNK_BYTES as u64).read_to_end(&mut chunk).map(|_| chunk)
}

/// The digest of each chunk of some bytes.
#[derive(Default)]
pub struct Chunks {
    pub digests: Vec<[u8; 32]>,
    length: u64,
}

impl Chunks {
    pub fn of(bytes: &[u8]) -> Self {
        let mut chunks = Self::default();
        bytes.chunks(CHUNK_BYTES).for_each(|chunk| chunks.add(chunk));
        chunks
    }

    pub fn read(mut reader: impl Read) -> io::Result<Self> {
        let mut chunks = Self::default();
        loop {
            match read_chunk(&mut reader)? {
                chunk if chunk.is_empty() => return Ok(chunks),
                chunk => chunks.add(&chunk),
            }
        }
    }

    fn add(&mut self, chunk: &[u8]) {
        self.digests.push(Sha256::digest(chunk).into());
        self.length += chunk.len() as u64;
    }

    pub fn blob(&self) -> Blob {
        Blob { digest: Sha256::digest(self.digests.as_flattened()).to_vec(), length: self.length }
    }
}

impl Blob {
    pub fn of(bytes: &[u8]) -> Self {
        Chunks::of(bytes).blob()
    }

    /// Never empty, so that it is one word of a subject.
    pub fn name(&self) -> String {
        format!("{:0>64}", hex(&self.digest[..self.digest.len().min(32)]))
    }
}

impl Farm {
    /// Stores `bytes`, whose digest is `blob`'s, under the subject `place`.
    pub(crate) async fn write_blob(&self, place: &str, blob: &Blob, bytes: &Bytes) -> Result<()> {
        let write = |index: usize| async move {
            let start = index * CHUNK_BYTES;
            let chunk = bytes.slice(start..bytes.len().min(start + CHUNK_BYTES));
            self.put(&format!("{place}.{}.{index}", blob.name()), chunk).await
        };
        let indices = stream::iter(0..bytes.len().div_ceil(CHUNK_BYTES));
        indices.map(write).buffer_unordered(CHUNKS_IN_FLIGHT).try_collect().await
    }

    /// The length is not trusted: memory is taken only as chunks arrive.
    pub(crate) async fn read_blob(
        &self,
        place: &str,
        blob: &Blob,
        what: &'static str,
    ) -> Result<Bytes> {
        let read = |index: u64| async move {
            let length = (blob.length - index * CHUNK_BYTES as u64).min(CHUNK_BYTES as u64);
            let subject = format!("{place}.{}.{index}", blob.name());
            self.get_constant(&subject, length as usize).await?.ok_or(Error::Damaged(what))
        };
        let indices = stream::iter(0..blob.length.div_ceil(CHUNK_BYTES as u64));
        let mut arriving = indices.map(read).buffered(CHUNKS_IN_FLIGHT);
        let (mut bytes, mut chunks) = (Vec::new(), Chunks::default());
        while let Some(chunk) = arriving.try_next().await? {
            bytes.try_reserve(chunk.len()).map_err(io::Error::from)?;
            bytes.extend_from_slice(&chunk);
            chunks.add(&chunk);
        }
        bytes.shrink_to_fit();
        if chunks.blob() == *blob { Ok(bytes.into()) } else { Err(Error::Damaged(what)) }
    }
}
