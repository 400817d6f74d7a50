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
const SPARE_BYTES: usize = 32 << 10;

/// The work was told to stop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MeterRefusal;

/// Whether work may go on.
pub type Metered<T = ()> = Result<T, MeterRefusal>;

#[derive(Clone, Copy)]
struct MeterReading {
    held: usize,
    granted: usize,
    steps: usize,
    is_refused: bool,
    /// The address of the deepest frame seen. Stack that has been touched stays resident.
    stack: usize,
}

const UNMETERED: MeterReading =
    MeterReading { held: 0, granted: usize::MAX, steps: 0, is_refused: false, stack: 0 };

thread_local!(static READING: Cell<MeterReading> = const { Cell::new(UNMETERED) });
scoped_thread_local!(static ALLOWS: for<'a> &'a (dyn Fn(u64) -> bool + 'a));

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
            READING.set(self.0);
        }
    }
    let first = MeterReading { granted: 0, stack: stack_address(), ..UNMETERED };
    let _even_after_a_panic = OuterReading(READING.replace(first));
    ALLOWS.set(allows, || {
        ask()?;
        let result = work();
        step(0).map(|()| result)
    })
}

#[cold]
fn ask() -> Metered {
    let mut reading = READING.get();
    if ALLOWS.is_set() && !reading.is_refused {
        if reading.held >= reading.granted.saturating_sub(SPARE_BYTES) {
            reading.granted = reading.held.saturating_add(reading.held / 8 + 2 * SPARE_BYTES);
        }
        reading.is_refused = !ALLOWS.with(|allows| allows(reading.granted as u64));
    }
    READING.set(MeterReading { steps: 0, ..reading });
    if reading.is_refused { Err(MeterRefusal) } else { Ok(()) }
}

#[inline]
fn count(steps: usize, bytes: usize) -> Metered {
    let mut reading = READING.get();
    let deeper = reading.stack.saturating_sub(stack_address());
    reading.stack -= deeper;
    reading.held = reading.held.saturating_add(bytes).saturating_add(deeper);
    reading.steps = reading.steps.saturating_add(steps);
    READING.set(reading);
    let is_covered = reading.held <= reading.granted.saturating_sub(SPARE_BYTES);
    if is_covered && reading.steps < STEPS && !reading.is_refused { Ok(()) } else { ask() }
}

/// Announces some steps of work.
#[inline]
pub fn step(steps: usize) -> Metered {
    count(steps, 0)
}

/// Asks at once, between two long passes.
pub fn check() -> Metered {
    step(STEPS)
}

/// Announces a step, and bytes that stay until the work ends.
#[inline]
pub fn keep(bytes: usize) -> Metered {
    count(1, bytes)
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
        self.0 = self.0.saturating_add(bytes);
        keep(bytes)
    }

    /// Announces what it lacks of this many, for room that is used again and again.
    #[inline]
    pub fn cover(&mut self, bytes: usize) -> Metered {
        self.add(bytes.saturating_sub(self.0))
    }
}

impl Drop for MeteredBytes {
    fn drop(&mut self) {
        let reading = READING.get();
        READING.set(MeterReading { held: reading.held.saturating_sub(self.0), ..reading });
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
        assert_eq!(keep(usize::MAX).and(check()), Ok(()));
    }
}
