//! Lists the program's edges. libFuzzer can name them only with a sanitizer, which needs nightly Rust.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{LazyLock, Mutex};
use std::{env, slice};

// The linker's bounds of LLVM's tables: for each edge a counter, and an address with flags.
unsafe extern "C" {
    static __executable_start: u8;
    static __start___sancov_cntrs: AtomicU8;
    static __stop___sancov_cntrs: AtomicU8;
    static __start___sancov_pcs: [usize; 2];
}

fn all() -> impl Iterator<Item = (&'static AtomicU8, usize)> {
    let (first, end) = (&raw const __start___sancov_cntrs, &raw const __stop___sancov_cntrs);
    let count = end.addr() - first.addr();
    // SAFETY: both sections are mapped for good, and have one entry for each edge.
    let (counters, places) = unsafe {
        let places = slice::from_raw_parts(&raw const __start___sancov_pcs, count);
        (slice::from_raw_parts(first, count), places)
    };
    let start = (&raw const __executable_start).addr();
    counters.iter().zip(places.iter().map(move |[address, _]| address.wrapping_sub(start)))
}

struct EdgeLog {
    file: BufWriter<File>,
    reached: Vec<bool>,
}

static LOG: LazyLock<Option<Mutex<EdgeLog>>> = LazyLock::new(|| {
    let mut file = BufWriter::new(File::create(env::var_os("FARPIXEL_FUZZ_EDGES")?).unwrap());
    all().for_each(|(_, address)| writeln!(file, "edge {address:#x}").unwrap());
    Some(Mutex::new(EdgeLog { file, reached: vec![false; all().count()] }))
});

/// Writes down the edges that the last input was the first to reach.
pub fn note() {
    let Some(log) = &*LOG else { return };
    let EdgeLog { file, reached } = &mut *log.lock().unwrap();
    for ((counter, address), reached) in all().zip(reached) {
        if counter.load(Relaxed) != 0 && !std::mem::replace(reached, true) {
            writeln!(file, "reached {address:#x}").unwrap();
        }
    }
    file.flush().unwrap();
}
