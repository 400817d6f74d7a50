//! Lets whoever runs a reader stop it, and makes the reader pay for its memory.
//!
//! Invariant: a reader announces memory before it takes it, on the thread that called it. A refusal
//! stands until [`paid_by`] ends, so no reader can turn one into a warning.

use std::{
    cell::RefCell,
    collections::HashMap,
    hash::{BuildHasher, Hash},
    io::{self, Read},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use crate::error::{ReadError, Result};

/// Paid beyond the need, for all that is too small to announce.
const SPARE_BYTES: u64 = 128 << 10;

struct ReadBudget {
    payer: Box<dyn Fn(u64) -> bool>,
    stop: Arc<AtomicBool>,
    held: u64,
    /// Nothing is paid back, so what is freed pays for what comes next.
    paid: u64,
    refused: Option<u64>,
}

thread_local! {
    static BUDGET: RefCell<Option<ReadBudget>> = const { RefCell::new(None) };
}

/// Runs a reader that must ask `payer` for the further bytes that it is about to take, up to what
/// sending the result to a device takes. It fails with [`ReadError::OutOfMemory`] if the payer
/// refuses, and with [`ReadError::Stopped`] soon after `stop` is set.
pub fn paid_by<T>(
    payer: impl Fn(u64) -> bool + 'static,
    stop: Arc<AtomicBool>,
    read: impl FnOnce() -> T,
) -> T {
    struct OuterBudget(Option<ReadBudget>);
    impl Drop for OuterBudget {
        fn drop(&mut self) {
            BUDGET.set(self.0.take());
        }
    }
    let budget = ReadBudget { payer: Box::new(payer), stop, held: 0, paid: 0, refused: None };
    let _even_after_a_panic = OuterBudget(BUDGET.replace(Some(budget)));
    read()
}

impl ReadBudget {
    fn hold(&mut self, held: u64) -> Result<()> {
        self.held = held;
        if self.stop.load(Ordering::Relaxed) {
            return Err(ReadError::Stopped);
        }
        let short = held.saturating_add(SPARE_BYTES).saturating_sub(self.paid);
        if short > 0 && self.refused.is_none() {
            // In steps, so that small things do not each cost a payment.
            let more = short.max(SPARE_BYTES).max(self.paid / 32);
            match (self.payer)(more) {
                true => self.paid = self.paid.saturating_add(more),
                false => self.refused = Some(held),
            }
        }
        self.refused.map_or(Ok(()), |bytes| Err(ReadError::OutOfMemory(bytes)))
    }
}

fn change(held: impl FnOnce(u64) -> u64) -> Result<()> {
    BUDGET.with_borrow_mut(|budget| budget.as_mut().map_or(Ok(()), |it| it.hold(held(it.held))))
}

/// Announces bytes that are about to be taken, and that stay.
pub(crate) fn keep(bytes: usize) -> Result<()> {
    change(|held| held.saturating_add(bytes as u64))
}

/// Fails once the reader is stopped or refused.
pub(crate) fn check() -> Result<()> {
    keep(0)
}

/// As [`check`], in some rounds of a tight loop.
#[inline]
pub(crate) fn check_in_round(round: usize) -> Result<()> {
    if round.is_multiple_of(1024) { check() } else { Ok(()) }
}

/// Runs `make`, after which only the `bytes` of its result stay of all that it kept, if known.
pub(crate) fn keeping_only<T>(
    bytes: impl FnOnce(&T) -> Option<usize>,
    make: impl FnOnce() -> Result<T>,
) -> Result<T> {
    let before = BUDGET.with_borrow(|budget| budget.as_ref().map_or(0, |it| it.held));
    let made = make()?;
    let kept = bytes(&made);
    change(|held| kept.map_or(held, |kept| before + kept as u64)).map(|()| made)
}

/// Bytes that count until this drops.
#[derive(Default)]
#[must_use]
pub(crate) struct Loan(usize);

impl Loan {
    pub fn of(bytes: usize) -> Result<Self> {
        let mut loan = Self(0);
        loan.add(bytes).map(|()| loan)
    }

    /// For jobs of these sizes, of which each thread of the pool runs one at a time.
    pub fn for_parallel(jobs: impl Iterator<Item = usize>) -> Result<Self> {
        let mut jobs: Vec<_> = jobs.collect();
        jobs.sort_unstable();
        Self::of(jobs.iter().rev().take(rayon::current_num_threads()).sum())
    }

    pub fn add(&mut self, bytes: usize) -> Result<()> {
        self.0 = self.0.saturating_add(bytes);
        keep(bytes)
    }

    /// An empty vector with room for `count` items, or an error where `with_capacity` would abort.
    pub fn reserve<T>(&mut self, count: usize) -> Result<Vec<T>> {
        // `reserve` announces them.
        self.0 = self.0.saturating_add(count.saturating_mul(size_of::<T>()));
        reserve(count)
    }

    /// Adds what it lacks of this many, for room that is used again and again.
    #[inline]
    pub fn cover(&mut self, bytes: usize) -> Result<()> {
        if bytes > self.0 { self.add(bytes - self.0) } else { Ok(()) }
    }
}

impl Drop for Loan {
    #[inline]
    fn drop(&mut self) {
        if self.0 > 0 {
            let _seen_by_the_next_check = change(|held| held.saturating_sub(self.0 as u64));
        }
    }
}

/// For the threads of the pool, which only skip their work. The reader's next [`check`] fails.
pub(crate) fn is_stopped() -> impl Fn() -> bool + Send + Sync {
    let stop = BUDGET.with_borrow(|budget| budget.as_ref().map(|it| it.stop.clone()));
    move || stop.as_ref().is_some_and(|stop| stop.load(Ordering::Relaxed))
}

/// Makes room for exactly `more` items, which is more than there is.
#[cold]
fn grow_by<T>(items: &mut Vec<T>, more: usize) -> Result<()> {
    let bytes = items.len().saturating_add(more).saturating_mul(size_of::<T>());
    keep(bytes - items.capacity() * size_of::<T>())?;
    items.try_reserve_exact(more).map_err(|_| ReadError::OutOfMemory(bytes as u64))
}

/// A vector that pays as it grows, and fails where it would abort.
pub(crate) trait PaidGrowth<T> {
    fn make_room(&mut self, more: usize) -> Result<()>;
    fn try_push(&mut self, item: T) -> Result<()>;
}

impl<T> PaidGrowth<T> for Vec<T> {
    #[inline]
    fn make_room(&mut self, more: usize) -> Result<()> {
        match more > self.capacity() - self.len() {
            true => grow_by(self, more.max(self.len())),
            false => Ok(()),
        }
    }

    #[inline]
    fn try_push(&mut self, item: T) -> Result<()> {
        self.make_room(1).map(|()| self.push(item))
    }
}

/// An empty vector that has paid for room for `count` items.
pub(crate) fn reserve<T>(count: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    items.make_room(count).map(|()| items)
}

/// `count` zeros that are paid for, or an error where `vec!` would abort.
pub(crate) fn zeroed<T: bytemuck::Zeroable>(count: usize) -> Result<Vec<T>> {
    let bytes = count.saturating_mul(size_of::<T>());
    keep(bytes)?;
    bytemuck::allocation::try_zeroed_vec(count).map_err(|()| ReadError::OutOfMemory(bytes as u64))
}

/// Pays for a map's next table, if one more entry needs it.
#[inline]
pub(crate) fn make_room_in<K: Hash + Eq, V>(
    map: &mut HashMap<K, V, impl BuildHasher>,
) -> Result<()> {
    if map.len() == map.capacity() {
        // Twice the slots, of which an eighth stay free, each with a byte of its own.
        keep((map.len() + 4) * (size_of::<(K, V)>() + 1) * 16 / 7)?;
        map.reserve(1);
    }
    Ok(())
}

/// Appends at most `most` bytes, paying and checking as it goes. The inner error is the reader's.
pub(crate) fn read_into(
    bytes: &mut Vec<u8>,
    reader: impl Read,
    most: u64,
) -> Result<io::Result<()>> {
    const PIECE_BYTES: u64 = 1 << 20;
    let mut reader = reader.take(most);
    while reader.limit() > 0 {
        let piece = reader.limit().min(PIECE_BYTES);
        check()?;
        if piece as usize > bytes.capacity() - bytes.len() {
            // It doubles, but never past the end.
            grow_by(bytes, reader.limit().min(piece.max(bytes.len() as u64)) as usize)?;
        }
        match reader.by_ref().take(piece).read_to_end(bytes) {
            Ok(read) if read as u64 == piece => {}
            last => return Ok(last.map(drop)),
        }
    }
    Ok(Ok(()))
}
