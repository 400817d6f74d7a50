//! Keeps the process's resident memory near what is charged.
//!
//! Budgets count what is in use. Beside that lie caches, and freed memory that the allocator keeps.
//! Both give way near the limit, and when nobody draws.

use std::time::{Duration, Instant};

use farpixel_server::Server;

use crate::failure::{Failure, Result};

const LOOK: Duration = Duration::from_millis(20);
/// Far below the limit, there is no hurry.
const SLOW_LOOK: Duration = Duration::from_millis(250);
const IDLE: Duration = Duration::from_secs(10);
/// A lower limit is too small for the process itself.
const LEAST_LIMIT: u64 = 128 << 20;
/// So much may lie unused while devices exist.
const SLACK_BYTES: u64 = 128 << 20;

pub fn keep_low(server: Server, limit: u64) -> Result<()> {
    allocator::prepare();
    let limit = limit.max(LEAST_LIMIT);
    let watch = move || {
        let (mut last_tidied, mut was_used) = (Instant::now(), false);
        let mut is_used = false;
        loop {
            let resident = resident_bytes();
            is_used |= server.device_count() > 0;
            if resident > limit / 16 * 15 {
                let started = Instant::now();
                allocator::give_back();
                if resident_bytes() > limit {
                    server.release_caches();
                }
                // The allocator is locked meanwhile, so it gets most of the time to itself.
                std::thread::sleep(4 * started.elapsed());
            } else if last_tidied.elapsed() > IDLE {
                if !is_used && (was_used || resident > SLACK_BYTES / 2) {
                    server.release_caches();
                    allocator::give_back();
                } else if resident > server.memory_bytes() + SLACK_BYTES {
                    allocator::give_back();
                }
                (last_tidied, was_used) = (Instant::now(), std::mem::take(&mut is_used));
            }
            std::thread::sleep(if resident > limit / 4 { LOOK } else { SLOW_LOOK });
        }
    };
    let thread = std::thread::Builder::new().name("farpixel-memory".into()).spawn(watch);
    thread.map(drop).map_err(|error| Failure::new("cannot start threads").cause(error))
}

/// It is 0 where the system does not say.
fn resident_bytes() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kibibytes =
        status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.split_whitespace().next());
    kibibytes.and_then(|text| text.parse::<u64>().ok()).unwrap_or(0) << 10
}

/// glibc keeps what is freed until it is asked.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[allow(unsafe_code, reason = "the allocator has no other interface")]
mod allocator {
    /// Left alone, each arena keeps up to 64 MiB at its end, out of `malloc_trim`'s reach. Setting
    /// either threshold freezes the other, and messages are too frequent to be mapped one by one.
    pub fn prepare() {
        // SAFETY: `mallopt` takes no pointer, and locks what it changes.
        unsafe {
            libc::mallopt(libc::M_MMAP_THRESHOLD, 5 << 20);
            libc::mallopt(libc::M_TRIM_THRESHOLD, 8 << 20);
        }
    }

    pub fn give_back() {
        // SAFETY: `malloc_trim` takes no pointer, locks each arena, and touches only free memory.
        unsafe { libc::malloc_trim(0) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
mod allocator {
    pub fn prepare() {}

    pub fn give_back() {}
}
