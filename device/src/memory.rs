//! Budgets, and the blocks of bytes charged to them.
//!
//! Invariant: bytes are charged before they are allocated, and a charge lives exactly as long as
//! what it pays for. So a budget reads zero once everything is dropped.

use crate::error::{Error, Result, errors};
use farpixel_proto::Hresult;
use farpixel_raster::SLACK;
use memmap2::MmapMut;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Blocks start on a cache line, so that tiles of neighbouring threads share none.
const ALIGNMENT: usize = 64;
/// A block of this size or more is mapped, in huge pages where the system has them: they are
/// several times faster to fill for the first time, and miss the TLB less.
const HUGE_PAGE_BYTES: usize = 2 << 20;

/// A limit on bytes, inside its parent's.
#[derive(Debug)]
pub(crate) struct Budget {
    name: &'static str,
    unit: &'static str,
    limit: u64,
    used: AtomicU64,
    exhausted: Hresult,
    parent: Option<Arc<Budget>>,
}

impl Budget {
    pub fn new(
        name: &'static str,
        limit: u64,
        exhausted: Hresult,
        parent: Option<Arc<Budget>>,
    ) -> Arc<Self> {
        Arc::new(Self { name, unit: "bytes", limit, used: AtomicU64::new(0), exhausted, parent })
    }

    /// A limit on how many there are of something.
    pub fn counting(
        name: &'static str,
        unit: &'static str,
        limit: u64,
        parent: Option<Arc<Budget>>,
    ) -> Arc<Self> {
        Arc::new(Self {
            name,
            unit,
            limit,
            used: AtomicU64::new(0),
            exhausted: Hresult::EOutofmemory,
            parent,
        })
    }

    pub fn used(&self) -> u64 {
        self.used.load(Relaxed)
    }

    pub fn charge(self: &Arc<Self>, bytes: u64) -> Result<Charge> {
        self.take(bytes)?;
        Ok(Charge { budget: self.clone(), bytes })
    }

    fn take(&self, bytes: u64) -> Result {
        let within = |used: u64| used.checked_add(bytes).filter(|&sum| sum <= self.limit);
        if let Err(used) = self.used.fetch_update(Relaxed, Relaxed, within) {
            let Self { name, unit, limit, .. } = *self;
            let cause = MemoryError::Exhausted { name, free: limit - used, limit, unit, bytes };
            return Err(Error::from(cause).with_hresult(self.exhausted));
        }
        let taken = self.parent.as_ref().map_or(Ok(()), |parent| parent.take(bytes));
        let taken = taken.map_err(|error| error.with_hresult(self.exhausted));
        taken.inspect_err(|_| _ = self.used.fetch_sub(bytes, Relaxed))
    }

    fn give_back(&self, bytes: u64) {
        self.used.fetch_sub(bytes, Relaxed);
        self.parent.iter().for_each(|parent| parent.give_back(bytes));
    }
}

/// Bytes taken from a budget until this drops.
#[derive(Debug)]
pub struct Charge {
    budget: Arc<Budget>,
    bytes: u64,
}

impl Charge {
    /// How many it holds.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Takes more. If that fails, it holds what it did.
    pub fn grow(&mut self, bytes: u64) -> Result {
        self.budget.take(bytes)?;
        self.bytes += bytes;
        Ok(())
    }

    /// Takes or gives back the difference.
    pub fn resize(&mut self, bytes: u64) -> Result {
        match self.bytes.checked_sub(bytes) {
            Some(spare) => self.budget.give_back(spare),
            None => self.budget.take(bytes - self.bytes)?,
        }
        self.bytes = bytes;
        Ok(())
    }

    /// Gives everything back.
    pub fn clear(&mut self) {
        self.budget.give_back(std::mem::take(&mut self.bytes));
    }
}

impl farpixel_raster::Allowance for Charge {
    fn covers(&mut self, bytes: u64) -> bool {
        self.resize(bytes).is_ok()
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.clear();
    }
}

#[derive(Debug)]
enum BlockStorage {
    Heap(Vec<u8>),
    Mapped(MmapMut),
}

impl BlockStorage {
    fn zeroed(len: usize) -> std::io::Result<Self> {
        if len < HUGE_PAGE_BYTES {
            return Ok(Self::Heap(vec![0; len]));
        }
        let map = MmapMut::map_anon(len)?;
        // Only advice, which a kernel may refuse. The second takes the page faults at creation, as
        // a driver would, and not in the first frame.
        #[cfg(target_os = "linux")]
        {
            const MOST_POPULATED: usize = 64 << 20;
            let _ = map.advise(memmap2::Advice::HugePage);
            let _ = map.advise_range(memmap2::Advice::PopulateWrite, 0, len.min(MOST_POPULATED));
        }
        Ok(Self::Mapped(map))
    }

    fn bytes(&self) -> &[u8] {
        match self {
            Self::Heap(bytes) => bytes,
            Self::Mapped(bytes) => bytes,
        }
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        match self {
            Self::Heap(bytes) => bytes,
            Self::Mapped(bytes) => bytes,
        }
    }
}

/// One version of a resource's contents.
#[derive(Debug)]
pub(crate) struct Block {
    storage: BlockStorage,
    start: usize,
    len: usize,
    charge: Charge,
}

impl Block {
    /// A block always starts as zeros, so it never shows an earlier owner's bytes.
    pub fn zeroed(budget: &Arc<Budget>, len: u64) -> Result<Self> {
        let charge = budget.charge(len)?;
        let len = len as usize;
        let storage =
            BlockStorage::zeroed(len.saturating_add(ALIGNMENT - 1 + SLACK)).map_err(|error| {
                Error::from(MemoryError::System { len, error }).with_hresult(budget.exhausted)
            })?;
        let start = storage.bytes().as_ptr().addr().wrapping_neg() % ALIGNMENT;
        Ok(Self { storage, start, len, charge })
    }

    pub fn budget(&self) -> &Arc<Budget> {
        &self.charge.budget
    }

    /// The contents and the spare bytes that the rasterizer wants after them.
    pub fn with_slack(&self) -> &[u8] {
        &self.storage.bytes()[self.start..][..self.len + SLACK]
    }

    pub fn with_slack_mut(&mut self) -> &mut [u8] {
        &mut self.storage.bytes_mut()[self.start..][..self.len + SLACK]
    }
}

impl Deref for Block {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.storage.bytes()[self.start..][..self.len]
    }
}

impl DerefMut for Block {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.storage.bytes_mut()[self.start..][..self.len]
    }
}

/// Shares a version with the wire, without a copy.
pub(crate) fn share(block: Arc<Block>) -> bytes::Bytes {
    struct SharedBlock(Arc<Block>);
    impl AsRef<[u8]> for SharedBlock {
        fn as_ref(&self) -> &[u8] {
            &self.0
        }
    }
    bytes::Bytes::from_owner(SharedBlock(block))
}

errors! {
    /// Why something cannot be paid for. A budget may answer with an HRESULT of its own.
    enum MemoryError {
        Exhausted { name: &'static str, free: u64, limit: u64, unit: &'static str, bytes: u64 } =>
            EOutofmemory["A9"]:
            "{name} has {free} of {limit} {unit} free, but the call needs {bytes}";
        System { len: usize, error: std::io::Error } => EOutofmemory:
            "the system cannot give {len} bytes: {error}";
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_charge_that_the_parent_refuses_leaves_the_child_as_it_was() {
        let server = Budget::new("the server", 100, Hresult::EOutofmemory, None);
        let device = || Budget::new("the device", 80, Hresult::EOutofmemory, Some(server.clone()));
        let (first, second) = (device(), device());
        let held = first.charge(80).unwrap();
        assert!(first.charge(1).unwrap_err().to_string().contains("the device has 0 of 80"));
        assert!(second.charge(21).unwrap_err().to_string().contains("the server has 20 of 100"));
        assert!(second.charge(u64::MAX).is_err());
        assert_eq!(second.used(), 0);
        drop(held);
        assert_eq!((server.used(), first.used()), (0, 0));
    }

    #[test]
    fn a_budget_answers_for_its_parent_with_its_own_hresult() {
        let server = Budget::new("the server", 100, Hresult::EOutofmemory, None);
        let video = Budget::new("video", 200, Hresult::D3derrOutofvideomemory, Some(server));
        let error = video.charge(101).unwrap_err();
        assert!(matches!(
            error.cause(),
            Some(MemoryError::Exhausted { name: "the server", free: 100, bytes: 101, .. })
        ));
        assert_eq!(error.hresult(), Hresult::D3derrOutofvideomemory);
    }
}
