//! What every target shares. `run.py` drives them through two variables:
//!
//! - `FARPIXEL_FUZZ_CORPUS` names a folder of seeds. The target adds its own, and removes those that
//!   its parser refuses.
//! - `FARPIXEL_FUZZ_EDGES` names a file for the addresses of the edges, and of those that are reached.

mod edges;
mod watchdog;

use std::{env, fs, path::Path};

/// Makes a target of a function that tells whether it took an input for valid, and of its seeds.
#[macro_export]
macro_rules! target {
    ($parse:expr) => {
        $crate::target!($parse, Vec::new);
    };
    ($parse:expr, $seeds:expr) => {
        libfuzzer_sys::fuzz_target!(init: $crate::start($parse, $seeds), |bytes: &[u8]| {
            $crate::run($parse, bytes);
        });
    };
}

pub fn start(parse: fn(&[u8]) -> bool, seeds: fn() -> Vec<Vec<u8>>) {
    watchdog::start();
    let Some(folder) = env::var_os("FARPIXEL_FUZZ_CORPUS") else { return };
    for (number, seed) in seeds().iter().enumerate() {
        assert!(parse(seed), "seed {number} is refused");
        fs::write(Path::new(&folder).join(format!("made-{number}")), seed).unwrap();
    }
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if !watchdog::watch(|| parse(&fs::read(&path).unwrap())) {
            fs::remove_file(path).unwrap();
        }
    }
    std::process::exit(0);
}

pub fn run(parse: fn(&[u8]) -> bool, bytes: &[u8]) {
    watchdog::watch(|| parse(bytes));
    edges::note();
}

/// Splits an input into files: each is a line with its name and then its content, with a mark
/// between one and the next. There is at least one.
pub fn files(mut rest: &[u8]) -> Vec<(String, &[u8])> {
    const MARK: &[u8] = b"<<file>>";
    let mut files = Vec::new();
    loop {
        let end = rest.windows(MARK.len()).position(|window| window == MARK);
        let mut parts = rest[..end.unwrap_or(rest.len())].splitn(2, |&byte| byte == b'\n');
        let name = String::from_utf8_lossy(parts.next().unwrap_or_default());
        files.push((name.into_owned(), parts.next().unwrap_or_default()));
        let Some(end) = end else { return files };
        rest = &rest[end + MARK.len()..];
    }
}
