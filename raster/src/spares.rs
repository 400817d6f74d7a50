//! Working memory that a renderer keeps between jobs, so that a frame allocates none.

use crate::geometry::Chunk;
use crate::rent::{Rent, RentLedger};
use crate::{DrawList, PassError};
use parking_lot::Mutex;
use std::ops::Deref;
use std::sync::Arc;

/// A list that has grown larger than this is freed rather than kept for the next pass.
const MAX_LIST_BYTES: usize = 8 << 20;

#[derive(Debug)]
pub(crate) struct Spares {
    pub ledger: RentLedger,
    /// The latest to come back is the likeliest to be in cache.
    chunks: Mutex<Vec<(Chunk, Rent)>>,
    list: Mutex<DrawList>,
}

impl Spares {
    pub fn new(ledger: RentLedger) -> Arc<Self> {
        Arc::new(Self { ledger, chunks: Mutex::default(), list: Mutex::default() })
    }

    pub fn chunk(self: &Arc<Self>) -> LentChunk {
        let spare = self.chunks.lock().pop();
        let (chunk, rent) = spare.unwrap_or_else(|| (Chunk::default(), self.ledger.rent()));
        LentChunk { chunk, rent: Some(rent), home: self.clone() }
    }

    pub fn list(&self) -> DrawList {
        std::mem::take(&mut self.list.lock())
    }

    pub fn keep_list(&self, mut list: DrawList) {
        if (1..=MAX_LIST_BYTES).contains(&list.clear()) {
            *self.list.lock() = list;
        }
    }

    pub fn trim(&self) {
        self.chunks.lock().clear();
    }
}

/// A chunk that goes back to its spares on drop.
#[derive(Debug)]
pub(crate) struct LentChunk {
    pub chunk: Chunk,
    /// Taken only by the drop.
    rent: Option<Rent>,
    home: Arc<Spares>,
}

impl LentChunk {
    /// Pays for what it has grown to.
    pub fn pay(&mut self) -> Result<(), PassError> {
        self.rent.iter_mut().try_for_each(|rent| rent.resize(self.chunk.byte_size()))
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
        if let Some(rent) = self.rent.take().filter(|rent| rent.bytes() >= self.chunk.byte_size()) {
            self.home.chunks.lock().push((std::mem::take(&mut self.chunk), rent));
        }
    }
}
