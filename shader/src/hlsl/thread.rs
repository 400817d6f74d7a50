//! The passes recurse, so they run on a thread whose stack fits their limits, whatever the caller's is.
//!
//! The caller's thread stands between them and whoever allows the work. It asks a little ahead of the
//! need, and then by the clock, so an ordinary compile never waits for an answer.

use super::limits;
use crate::error::CompileError;
use farpixel_lanes::meter::{self, MeterRefusal};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

const BETWEEN_QUESTIONS: Duration = Duration::from_millis(1);
const MOST_AHEAD: u64 = 2 << 20;

/// Enough for most sources of this many bytes, up to the largest that people write.
fn first_request(source_bytes: usize) -> u64 {
    (256 << 10) + 512 * source_bytes.min(8 << 10) as u64
}

/// Bytes that the compiler needs, and a sender whose end it waits for.
type RoomRequest = (u64, Sender<()>);

pub fn on_large_stack<T: Send>(
    source_bytes: usize,
    allows: &dyn Fn(u64) -> bool,
    work: impl FnOnce() -> Result<T, CompileError> + Send,
) -> Result<T, CompileError> {
    // Zero after a refusal.
    let granted = &AtomicU64::new(first_request(source_bytes));
    if !allows(granted.load(Relaxed)) {
        return Err(MeterRefusal.into());
    }
    let (requests, inbox) = mpsc::channel();
    let metered = move || {
        let is_granted = |bytes| {
            if bytes > granted.load(Relaxed) {
                let (done, answered) = mpsc::channel();
                if requests.send((bytes, done)).is_ok() {
                    let _ends_with_the_sender = answered.recv();
                }
            }
            bytes <= granted.load(Relaxed)
        };
        meter::within(&is_granted, work)?
    };
    std::thread::scope(|scope| {
        let thread =
            std::thread::Builder::new().name("hlsl".to_owned()).stack_size(limits::STACK_BYTES);
        let running = thread.spawn_scoped(scope, metered).map_err(|cause| {
            CompileError::bare(format!("cannot start the compiler's thread: {cause}"), false)
        })?;
        let is_allowed = relay(inbox, allows, granted);
        let result = running.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        if is_allowed { result } else { Err(MeterRefusal.into()) }
    })
}

/// Returns true when the compiler ends, and false at a refusal.
fn relay(inbox: Receiver<RoomRequest>, allows: &dyn Fn(u64) -> bool, granted: &AtomicU64) -> bool {
    loop {
        let (bytes, _waiting) = match inbox.recv_timeout(BETWEEN_QUESTIONS) {
            Ok((bytes, waiting)) => (bytes + (bytes / 2).min(MOST_AHEAD), Some(waiting)),
            Err(RecvTimeoutError::Timeout) => (granted.load(Relaxed), None),
            Err(RecvTimeoutError::Disconnected) => return true,
        };
        let is_allowed = allows(bytes);
        granted.store(if is_allowed { bytes } else { 0 }, Relaxed);
        if !is_allowed {
            return false;
        }
    }
}
