//! Tells Linux's `perf` the names of generated code, when `FARPIXEL_PERF_MAP` is 1.
//!
//! `perf` reads `/tmp/perf-PID.map`: a line of `START SIZE NAME` for each symbol, with both numbers
//! in hexadecimal. A line cannot be taken back, so named code must keep its addresses for good.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::sync::OnceLock;

/// Makes a new file that only this user can read.
fn create(path: &Path) -> io::Result<File> {
    // What is there is an earlier process's, or planted. Neither call follows a link, and if the
    // first fails where it matters, so does the second.
    let _absent = fs::remove_file(path);
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.append(true).create_new(true).open(path)
}

fn line(start: usize, size: usize, name: &str) -> String {
    format!("{start:x} {size:x} {}\n", name.replace(char::is_control, ""))
}

/// Names some code, if the map is wanted. Returns whether it did.
pub(super) fn record(code: &[u8], name: impl FnOnce() -> String) -> bool {
    static MAP: OnceLock<Option<File>> = OnceLock::new();
    let map = MAP.get_or_init(|| {
        std::env::var_os("FARPIXEL_PERF_MAP").filter(|given| given == "1")?;
        let path = format!("/tmp/perf-{}.map", std::process::id());
        // `eprintln!` would panic on a full disk.
        let warn = |error: &io::Error| {
            _ = writeln!(io::stderr(), "FARPIXEL_PERF_MAP: cannot create {path}: {error}")
        };
        create(Path::new(&path)).inspect_err(warn).ok()
    });
    // One write to a file in append mode, so threads' lines do not mix.
    map.as_ref().is_some_and(|mut map| {
        map.write_all(line(code.as_ptr().addr(), code.len(), &name()).as_bytes()).is_ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_add_a_line() {
        assert_eq!(line(0x7F00, 255, "pixel a\n10 10 b\u{1b}"), "7f00 ff pixel a10 10 b\n");
    }

    #[cfg(unix)]
    #[test]
    fn a_link_in_the_maps_place_is_not_followed() {
        let folder = tempfile::tempdir().unwrap();
        let (map, other) = (folder.path().join("map"), folder.path().join("other"));
        fs::write(&other, "kept").unwrap();
        std::os::unix::fs::symlink(&other, &map).unwrap();
        create(&map).unwrap().write_all(b"new").unwrap();
        assert_eq!([&map, &other].map(|path| fs::read_to_string(path).unwrap()), ["new", "kept"]);
    }
}
