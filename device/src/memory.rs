//! Budgets, and the blocks of bytes charged to them.
//!
//! Invariant: bytes are charged before they are allocated, and a charge lives exactly as long as
//! what it pays for. So a budget reads zero once everything is dropped.

use crate::error::{Error, Result, errors};
use farpixel_proto::Hresult;
use farpixel_raster::MemoryBlock;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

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

    /// Zeros, charged to this for as long as they live.
    pub fn block(self: &Arc<Self>, len: u64) -> Result<MemoryBlock> {
        MemoryBlock::zeroed(len as usize, self.charge(len)?).map_err(|error| {
            Error::from(MemoryError::System { len: len as usize, error })
                .with_hresult(self.exhausted)
        })
    }

    /// What it and its parents could still give.
    pub fn free(&self) -> u64 {
        (self.limit - self.used())
            .min(self.parent.as_ref().map_or(u64::MAX, |parent| parent.free()))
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

    /// Moves all that it holds to a new charge.
    pub(crate) fn split_off(&mut self) -> Self {
        Self { budget: self.budget.clone(), bytes: std::mem::take(&mut self.bytes) }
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

/// The bytes that a command brings, wherever they came.
pub(crate) enum SourceBytes<'a> {
    Inline(&'a [u8]),
    Upload(Arc<MemoryBlock>),
}

impl SourceBytes<'_> {
    /// The same bytes, for a job that outlives the command.
    pub fn kept(&self, budget: &Arc<Budget>) -> Result<Arc<MemoryBlock>> {
        match self {
            Self::Inline(bytes) => {
                let mut copy = budget.block(bytes.len() as u64)?;
                copy.copy_from_slice(bytes);
                Ok(Arc::new(copy))
            }
            Self::Upload(block) => Ok(block.clone()),
        }
    }
}

impl std::ops::Deref for SourceBytes<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Inline(bytes) => bytes,
            Self::Upload(block) => block,
        }
    }
}

/// Shares a version with the wire, without a copy.
pub(crate) fn share(block: Arc<MemoryBlock>) -> bytes::Bytes {
    struct WireBytes(Arc<MemoryBlock>);
    impl AsRef<[u8]> for WireBytes {
        fn as_ref(&self) -> &[u8] {
            &self.0
        }
    }
    bytes::Bytes::from_owner(WireBytes(block))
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
