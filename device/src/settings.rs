//! What an operator chooses for all the devices of a process.

use crate::machine;
use farpixel_lanes::{CodePath, CodePathError};
use farpixel_raster::scheduler::trace;
use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

const MAX_THREADS: usize = 1024;
/// Used where the system does not say how much memory it has.
const FALLBACK_MEMORY: u64 = 8 << 30;

/// The code path and the limits of a server. Start from [`Settings::from_env`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// How many processors its work may keep busy. Servers of one process that have the same number
    /// share their threads.
    pub threads: usize,
    /// The SIMD level, and whether shaders are compiled to machine code.
    pub code_path: CodePath,
    /// The bytes that devices, files, messages and connections together may hold.
    pub memory_limit: u64,
    /// The bytes that one device may hold.
    pub device_memory_limit: u64,
    /// The bytes that the devices of one token may hold together.
    pub token_memory_limit: u64,
    /// How many devices may exist at once.
    pub max_devices: usize,
    /// How many devices one token may have.
    pub max_token_devices: usize,
    /// How many objects one device may have.
    pub max_objects: usize,
    /// How many calls and streams one token may have open.
    pub max_token_calls: usize,
    /// How many connections may be open.
    pub max_connections: usize,
    /// A pass that takes longer removes its device.
    pub draw_timeout: Duration,
    /// Compiling a shader or reading a file fails if it takes longer.
    pub parse_timeout: Duration,
    /// A call that has waited this long for memory or for its turn is shed.
    pub queue_timeout: Duration,
    /// A device with no call and no open stream for this long is destroyed.
    pub idle_timeout: Duration,
}

/// An environment variable with a value that makes no sense.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SettingsError {
    /// `FARPIXEL_THREADS` is out of range.
    #[error("FARPIXEL_THREADS is {0:?}, but it takes a number from 1 to {MAX_THREADS}")]
    Threads(String),
    /// `FARPIXEL_SIMD` or `FARPIXEL_JIT` is unknown.
    #[error(transparent)]
    CodePath(#[from] CodePathError),
    /// The file that `FARPIXEL_TRACE` names cannot be written.
    #[error("FARPIXEL_TRACE is {0:?}, but that cannot be written: {1}")]
    Trace(PathBuf, String),
}

impl Settings {
    /// The defaults, with `FARPIXEL_THREADS`, `FARPIXEL_SIMD` and `FARPIXEL_JIT` applied. Devices
    /// may hold three quarters of the memory that the machine and its cgroups allow. With
    /// `FARPIXEL_TRACE`, the process's jobs are traced from here on.
    pub fn from_env() -> Result<Self, SettingsError> {
        let threads = match std::env::var_os("FARPIXEL_THREADS").filter(|text| !text.is_empty()) {
            Some(text) => parse_threads(&text.to_string_lossy())?,
            None => std::thread::available_parallelism().map_or(1, NonZero::get),
        };
        if let Some(path) = std::env::var_os("FARPIXEL_TRACE").filter(|path| !path.is_empty()) {
            let failed = |error: std::io::Error| {
                SettingsError::Trace(path.clone().into(), error.to_string())
            };
            trace::start(path.as_ref()).map_err(failed)?;
        }
        Ok(Self {
            threads,
            code_path: CodePath::from_env()?,
            memory_limit: machine::memory_bytes().map_or(FALLBACK_MEMORY, |bytes| bytes / 4 * 3),
            device_memory_limit: u64::MAX,
            token_memory_limit: u64::MAX,
            max_devices: 1024,
            max_token_devices: usize::MAX,
            max_objects: 1 << 22,
            max_token_calls: 4096,
            max_connections: 1000,
            draw_timeout: Duration::from_secs(300),
            parse_timeout: Duration::from_secs(300),
            queue_timeout: Duration::from_secs(300),
            idle_timeout: Duration::from_secs(600),
        })
    }
}

fn parse_threads(text: &str) -> Result<usize, SettingsError> {
    let threads = text.trim().parse().ok().filter(|count| (1..=MAX_THREADS).contains(count));
    threads.ok_or_else(|| SettingsError::Threads(text.to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thread_count_is_a_number_from_1_to_1024() {
        assert_eq!(parse_threads("7").ok(), Some(7));
        for bad in ["0", "-1", "many", "1025"] {
            assert!(parse_threads(bad).unwrap_err().to_string().contains(bad));
        }
    }
}
