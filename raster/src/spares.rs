//! The chunks that the process keeps between jobs, so that a frame allocates none.
//!
//! A device pays for a chunk while it has it. The spares belong to none, and are bounded.

use crate::PassError;
use crate::geometry::Chunk;
use crate::rent::Rent;
use parking_lot::Mutex;
use std::ops::Deref;

const MAX_SPARE_BYTES: usize = 64 << 20;
/// What a chunk counts for at least, as it has reserved much that it has not touched.
const LEAST_BYTES: usize = 256 << 10;

struct SpareChunks {
    /// The latest to come back is the likeliest to be in cache.
    chunks: Vec<Chunk>,
    bytes: usize,
}

static SPARES: Mutex<SpareChunks> = Mutex::new(SpareChunks { chunks: Vec::new(), bytes: 0 });

/// Drops the bins that no pass is using.
pub fn release_spares() {
    *SPARES.lock() = SpareChunks { chunks: Vec::new(), bytes: 0 };
}

/// A chunk that goes back to the spares on drop.
#[derive(Debug)]
pub(crate) struct LentChunk {
    pub chunk: Chunk,
    rent: Rent,
}

impl LentChunk {
    pub fn new(rent: Rent) -> Self {
        let mut spares = SPARES.lock();
        let spare = spares.chunks.pop();
        spares.bytes -= spare.as_ref().map_or(0, |chunk| chunk.byte_size().max(LEAST_BYTES));
        Self { chunk: spare.unwrap_or_default(), rent }
    }

    /// Pays for what it has grown to, or at least for what it holds now.
    pub fn pay(&mut self) -> Result<(), PassError> {
        self.rent.resize(self.chunk.byte_size()).or_else(|_| {
            self.chunk.shrink_to_fit();
            self.rent.resize(self.chunk.byte_size())
        })
    }
}

impl Deref for LentChunk {
    type Target = Chunk;

    #[inline(always)]
    fn deref(&self) -> &Chunk {
        &self.chunk
    }
}

impl Drop for LentChunk {
    fn drop(&mut self) {
        let (bytes, mut spares) = (self.chunk.byte_size().max(LEAST_BYTES), SPARES.lock());
        if spares.bytes + bytes <= MAX_SPARE_BYTES {
            spares.bytes += bytes;
            spares.chunks.push(std::mem::take(&mut self.chunk));
        }
    }
}
