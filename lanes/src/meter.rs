//! Lets whoever runs a compiler stop it, and makes the compiler pay for its working memory.
//!
//! Each pass announces the bytes that it is about to take, by the worst case of its tables, and the
//! steps of its work. Outside [`within`] that only counts.
//!
//! Invariant: a refusal stands until `within` ends, which then discards the result. So a pass that
//! cannot fail may ignore one, as long as a later check sees it soon.

use scoped_tls_hkt::scoped_thread_local;
use std::cell::Cell;

/// Between two questions. A step is about a token or an instruction, of up to 200 ns.
const STEPS: usize = 4096;
/// What is asked for beyond the need, besides an eighth of it. It covers all that is not announced.
const SPARE_BYTES: i64 = 32 << 10;

/// The work was told to stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MeterRefusal;

/// Whether work may go on.
pub type Metered<T = ()> = Result<T, MeterRefusal>;

/// It counts down, so that announcing is a subtraction and a branch.
#[derive(Clone)]
struct MeterReading {
    /// Until the next question: bytes beyond the spare ones, and steps. Negative means that it is due.
    room: Cell<i64>,
    steps: Cell<i64>,
    granted: Cell<i64>,
    is_refused: Cell<bool>,
    /// The address of the deepest frame seen. Stack that has been touched stays resident.
    stack: Cell<usize>,
}

impl MeterReading {
    const fn new(stack: usize) -> Self {
        let (room, steps, granted) = (Cell::new(-SPARE_BYTES), Cell::new(0), Cell::new(0));
        Self { room, steps, granted, is_refused: Cell::new(false), stack: Cell::new(stack) }
    }

    fn copy_from(&self, other: &Self) {
        self.room.set(other.room.get());
        self.steps.set(other.steps.get());
        self.granted.set(other.granted.get());
        self.is_refused.set(other.is_refused.get());
        self.stack.set(other.stack.get());
    }

    #[cold]
    fn ask(&self) -> Metered {
        if !ALLOWS.is_set() {
            self.room.set(i64::MAX / 2);
        } else if !self.is_refused.get() {
            if self.room.get() < 0 {
                let held = self.granted.get() - SPARE_BYTES - self.room.get();
                self.room.set(held / 8 + SPARE_BYTES);
                self.granted.set(held + SPARE_BYTES + self.room.get());
            }
            self.is_refused.set(!ALLOWS.with(|allows| allows(self.granted.get() as u64)));
        }
        self.steps.set(if self.is_refused.get() { -1 } else { STEPS as i64 - 1 });
        if self.is_refused.get() { Err(MeterRefusal) } else { Ok(()) }
    }
}

thread_local!(static READING: MeterReading = const { MeterReading::new(0) });
scoped_thread_local!(static ALLOWS: for<'a> &'a (dyn Fn(u64) -> bool + 'a));

#[inline]
fn stack_address() -> usize {
    let local = 0u8;
    (&raw const local).addr()
}

/// Runs `work`, which asks `allows` at its start and every millisecond or so whether it may go on,
/// holding so many bytes in all. That number never falls.
pub fn within<T>(allows: &dyn Fn(u64) -> bool, work: impl FnOnce() -> T) -> Metered<T> {
    struct OuterReading(MeterReading);
    impl Drop for OuterReading {
        fn drop(&mut self) {
            READING.with(|reading| reading.copy_from(&self.0));
        }
    }
    let _even_after_a_panic = OuterReading(READING.with(Clone::clone));
    READING.with(|reading| reading.copy_from(&MeterReading::new(stack_address())));
    ALLOWS.set(allows, || {
        check()?;
        let result = work();
        step(0).map(|()| result)
    })
}

/// Announces some steps of work.
#[inline]
pub fn step(steps: usize) -> Metered {
    READING.with(|reading| {
        reading.steps.set(reading.steps.get() - steps as i64);
        if reading.steps.get() < 0 { reading.ask() } else { Ok(()) }
    })
}

/// Asks at once, between two long passes.
pub fn check() -> Metered {
    step(STEPS)
}

/// Announces a step, the stack down to here, and bytes that stay until the work ends.
#[inline]
pub fn keep(bytes: usize) -> Metered {
    READING.with(|reading| {
        let deeper = reading.stack.get().saturating_sub(stack_address());
        reading.stack.set(reading.stack.get() - deeper);
        reading.room.set(reading.room.get() - (bytes + deeper) as i64);
        if reading.room.get() < 0 { reading.ask() } else { step(1) }
    })
}

/// Bytes that count until this drops.
#[derive(Debug, Default)]
pub struct MeteredBytes(usize);

impl MeteredBytes {
    /// Announces this many.
    pub fn new(bytes: usize) -> Metered<Self> {
        let mut new = Self::default();
        new.add(bytes).map(|()| new)
    }

    /// Announces more.
    #[inline]
    pub fn add(&mut self, bytes: usize) -> Metered {
        self.0 += bytes;
        keep(bytes)
    }

    /// Announces what it lacks of this many, for room that is used again and again.
    #[inline]
    pub fn cover(&mut self, bytes: usize) -> Metered {
        if bytes > self.0 { self.add(bytes - self.0) } else { Ok(()) }
    }
}

impl Drop for MeteredBytes {
    fn drop(&mut self) {
        READING.with(|reading| reading.room.set(reading.room.get() + self.0 as i64));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn room_that_is_given_back_is_not_asked_for_again() {
        let most = Cell::new(0);
        let allows = |bytes| most.replace(bytes) <= bytes;
        let work = || (0..100).try_for_each(|_| MeteredBytes::new(1 << 20).map(drop));
        assert_eq!(within(&allows, work), Ok(Ok(())));
        assert!((1 << 20..2 << 20).contains(&most.get()), "{most:?}");
    }

    #[test]
    fn a_refusal_stands_until_the_work_ends_and_no_longer() {
        let questions = Cell::new(0);
        let allows = |_| questions.replace(questions.get() + 1) != 1;
        let ignoring = || assert!(check().is_err() && check().is_err() && step(0).is_err());
        assert_eq!((within(&allows, ignoring), questions.get()), (Err(MeterRefusal), 2));
        assert_eq!(keep(1 << 30).and(check()), Ok(()));
    }
}
