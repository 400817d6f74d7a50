//! Ends the process at an input that takes too long. libFuzzer's own limit goes by the wall clock,
//! which on a busy machine says little.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{process, thread, time::Duration};

use rustix::time::{ClockId, clock_gettime};

/// Of the processor's time. Counting edges makes code five to ten times slower.
const MOST_SECONDS: i64 = 30;

/// Odd while an input runs.
static STEP: AtomicU64 = AtomicU64::new(0);

pub fn start() {
    let now = || (STEP.load(Relaxed), clock_gettime(ClockId::ProcessCPUTime).tv_sec);
    thread::spawn(move || {
        let (mut last_step, mut since) = now();
        loop {
            thread::sleep(Duration::from_secs(1));
            let (step, seconds) = now();
            if step != last_step || step % 2 == 0 {
                (last_step, since) = (step, seconds);
            } else if seconds - since > MOST_SECONDS {
                eprintln!("time-out: an input ran for more than {MOST_SECONDS} s");
                // libFuzzer saves the input.
                process::abort();
            }
        }
    });
}

pub fn watch<T>(parse: impl FnOnce() -> T) -> T {
    STEP.fetch_add(1, Relaxed);
    let result = parse();
    STEP.fetch_add(1, Relaxed);
    result
}
