//! Budgets, and the blocks of bytes charged to them.
//!
//! Invariant: bytes are charged before they are allocated, and a charge lives exactly as long as
//! what it pays for. So a budget reads zero once everything is dropped.

use crate::error::{Error, Result, errors};
use crate::sync::lock;
use farpixel_proto::Hresult;
use farpixel_raster::MemoryBlock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

/// A budget that has rivals holds about this many times what it leaves them, at most.
const HELD_PER_LEFT: u64 = 7;
/// How long a budget counts as short after it has refused something.
const SHORT_AFTER_REFUSAL: Duration = Duration::from_secs(2);

/// A limit on bytes, inside its parent's.
#[derive(Debug)]
pub struct Budget {
    name: &'static str,
    unit: &'static str,
    limit: u64,
    used: AtomicU64,
    exhausted: Hresult,
    parent: Option<Arc<Budget>>,
    /// While it is set, this must leave some of its parent to others.
    has_rivals: Option<Arc<AtomicBool>>,
    last_refusal: Mutex<Option<Instant>>,
}

impl Budget {
    fn plain(name: &'static str, limit: u64, parent: Option<Arc<Budget>>) -> Self {
        let (used, has_rivals, last_refusal) = Default::default();
        let (unit, exhausted) = ("bytes", Hresult::EOutofmemory);
        Self { name, unit, limit, used, exhausted, parent, has_rivals, last_refusal }
    }

    pub(crate) fn new(
        name: &'static str,
        limit: u64,
        exhausted: Hresult,
        parent: Option<Arc<Budget>>,
    ) -> Arc<Self> {
        Arc::new(Self { exhausted, ..Self::plain(name, limit, parent) })
    }

    /// A limit on how many there are of something.
    pub fn counting(
        name: &'static str,
        unit: &'static str,
        limit: u64,
        parent: Option<Arc<Budget>>,
    ) -> Arc<Self> {
        Arc::new(Self { unit, ..Self::plain(name, limit, parent) })
    }

    /// A token's part of this. Unless the operator has set it a `limit`, it leaves some to its rivals.
    pub(crate) fn share(self: &Arc<Self>, limit: u64, has_rivals: &Arc<AtomicBool>) -> Arc<Self> {
        let has_rivals = (limit == u64::MAX).then(|| has_rivals.clone());
        let plain = Self::plain("the token", limit, Some(self.clone()));
        Arc::new(Self { unit: self.unit, has_rivals, ..plain })
    }

    /// What is charged to it.
    pub fn used(&self) -> u64 {
        self.used.load(Relaxed)
    }

    /// The least of its own limit and its parents'.
    pub fn limit(&self) -> u64 {
        self.limit.min(self.parent.as_ref().map_or(u64::MAX, |parent| parent.limit()))
    }

    /// Takes bytes, until the result drops.
    pub fn charge(self: &Arc<Self>, bytes: u64) -> Result<Charge> {
        self.take(bytes)?;
        Ok(Charge { budget: self.clone(), bytes })
    }

    /// A charge of no bytes yet.
    pub fn nothing(self: &Arc<Self>) -> Charge {
        Charge { budget: self.clone(), bytes: 0 }
    }

    /// Whether it or a parent has less than a quarter free, or has just refused what could have fitted.
    pub fn is_short(&self) -> bool {
        self.limit - self.used() < self.limit / 4
            || lock(&self.last_refusal).is_some_and(|at| at.elapsed() < SHORT_AFTER_REFUSAL)
            || self.parent.as_ref().is_some_and(|parent| parent.is_short())
    }

    /// Zeros, charged to this for as long as they live.
    pub(crate) fn block(self: &Arc<Self>, len: u64) -> Result<MemoryBlock> {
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
        let Self { name, unit, limit, .. } = *self;
        let before = self.used.fetch_update(Relaxed, Relaxed, within).map_err(|used| {
            self.refuse(
                bytes,
                MemoryError::Exhausted { name, free: limit - used, limit, unit, bytes },
            )
        })?;
        let Some(parent) = &self.parent else { return Ok(()) };
        let is_greedy = |left: u64| before + bytes > (left + 1).saturating_mul(HELD_PER_LEFT);
        let taken = match &self.has_rivals {
            Some(has_rivals)
                if has_rivals.load(Relaxed)
                    && parent.free().checked_sub(bytes).is_some_and(is_greedy) =>
            {
                Err(self.refuse(bytes, MemoryError::PastShare { held: before, unit, bytes }))
            }
            _ => parent.take(bytes).map_err(|error| error.with_hresult(self.exhausted)),
        };
        taken.inspect_err(|_| _ = self.used.fetch_sub(bytes, Relaxed))
    }

    #[cold]
    fn refuse(&self, bytes: u64, cause: MemoryError) -> Error {
        if bytes <= self.limit() {
            *lock(&self.last_refusal) = Some(Instant::now());
        }
        Error::from(cause).with_hresult(self.exhausted)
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
        PastShare { held: u64, unit: &'static str, bytes: u64 } => EOutofmemory["A9"]:
            "the token holds {held} {unit}, and {bytes} more would leave too few to other tokens";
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
    fn a_token_with_rivals_leaves_them_a_seventh_of_what_it_holds() {
        let (server, has_rivals) =
            (Budget::counting("the server", "bytes", 800, None), Arc::default());
        let [first, second] = [(); 2].map(|()| server.share(u64::MAX, &has_rivals));
        drop(first.charge(800).unwrap());
        has_rivals.store(true, Relaxed);
        assert!(first.charge(701).unwrap_err().to_string().contains("too few to other tokens"));
        let _held = first.charge(700).unwrap();
        assert!(second.charge(89).is_err());
        drop(second.charge(88).unwrap());
        drop(server.share(100, &has_rivals).charge(100).unwrap());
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
