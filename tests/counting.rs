//! An allocator that holds a piece of work to the memory that it has asked for.
//!
//! It counts every thread of the process, so a test that uses it holds [`alone`] throughout.
#![allow(dead_code, reason = "each program uses a part of it")]
#![allow(unsafe_code, reason = "an allocator cannot be written without it")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

static HELD: AtomicI64 = AtomicI64::new(0);
static PEAK: AtomicI64 = AtomicI64::new(0);
static GRANTED: AtomicI64 = AtomicI64::new(0);
static MOST_GRANTED: AtomicI64 = AtomicI64::new(0);
static UNPAID: AtomicI64 = AtomicI64::new(0);

struct Counting;

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn count(change: i64) {
    let held = HELD.fetch_add(change, Relaxed) + change;
    if change > 0 {
        PEAK.fetch_max(held, Relaxed);
        UNPAID.fetch_max(held - GRANTED.load(Relaxed), Relaxed);
    }
}

// SAFETY: every call goes to `System` with its arguments unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as i64);
        // SAFETY: as our caller promises.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        count(layout.size() as i64);
        // SAFETY: as our caller promises.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count(-(layout.size() as i64));
        // SAFETY: as our caller promises.
        unsafe { System.dealloc(block, layout) }
    }

    /// A large block moves by remapping its pages, so it is never held twice.
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(size as i64 - layout.size() as i64);
        // SAFETY: as our caller promises.
        unsafe { System.realloc(block, layout, size) }
    }
}

/// In bytes, beyond what the process held before.
#[derive(Clone, Copy, Debug)]
pub struct HeapUse {
    pub peak: u64,
    /// The most that was granted at any time.
    pub granted: u64,
    /// The most that was held past the grant of that moment.
    pub unpaid: u64,
}

/// Keeps the other tests of this program waiting.
pub fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// From now on, the work may hold this much in all.
pub fn grant(bytes: u64) {
    GRANTED.store(bytes as i64, Relaxed);
    MOST_GRANTED.fetch_max(bytes as i64, Relaxed);
}

pub fn granted() -> u64 {
    GRANTED.load(Relaxed) as u64
}

pub fn measure<T>(work: impl FnOnce() -> T) -> (T, HeapUse) {
    [&HELD, &PEAK, &GRANTED, &MOST_GRANTED, &UNPAID].iter().for_each(|it| it.store(0, Relaxed));
    let result = work();
    let [peak, granted, unpaid] = [&PEAK, &MOST_GRANTED, &UNPAID].map(|it| it.load(Relaxed) as u64);
    (result, HeapUse { peak, granted, unpaid })
}
