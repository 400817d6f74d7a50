//! Reads a model or a volume within the memory that it asks for. The first file is the main one.
//! The format is told from the content, so the seeds choose it.
#![no_main]

#[path = "../../tests/counting.rs"]
mod counting;

use std::io::{self, Cursor, Write};
use std::sync::Arc;

use farpixel_asset::{MemorySource, paid_by, read};

const MOST_BYTES: u64 = 256 << 20;
const UNPAID_BYTES: u64 = 256 << 10;
/// The name of a first file that stands for a ZIP file of the others, since hardly any change to a
/// real one gets past its checksums.
const PACKAGE: &str = "package";

farpixel_fuzz::target!(read_files);

fn package(parts: &[(String, &[u8])]) -> io::Result<Vec<u8>> {
    let stored =
        zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, content) in parts {
        archive.start_file(name, stored)?;
        archive.write_all(content)?;
    }
    Ok(archive.finish()?.into_inner())
}

fn read_files(bytes: &[u8]) -> bool {
    let files = farpixel_fuzz::files(bytes);
    let ((name, main), others) = (&files[0], &files[1..]);
    let source = match name.as_str() {
        PACKAGE => MemorySource::new(name, package(others).unwrap_or_default()),
        _ => others.iter().fold(MemorySource::new(name, main.to_vec()), |source, (path, side)| {
            source.with_file(path, side.to_vec())
        }),
    };
    let payer = |more: u64| {
        let total = counting::granted().saturating_add(more);
        (total <= MOST_BYTES).then(|| counting::grant(total)).is_some()
    };
    let (result, heap) = counting::measure(|| paid_by(payer, Arc::default(), || read(&source)));
    assert!(heap.unpaid <= UNPAID_BYTES, "{heap:?}");
    result.is_ok()
}
