//! Feeds the readers any bytes. The format is told from the content, so the seeds choose it:
//!
//! ```text
//! cd asset && cargo fuzz run -s none read FOLDER_OF_SEEDS -- -max_total_time=600 -timeout=5
//! ```
#![no_main]

use std::io::{self, Cursor, Write};

use farpixel_asset::{Source, Stream};

/// The input up to this mark is the file, and the rest is every side file that it names.
const MARK: &[u8] = b"<<side file>>";

struct Input {
    main: Vec<u8>,
    side: Vec<u8>,
}

fn stream(bytes: &[u8]) -> io::Result<Stream> {
    Ok(Stream::new(bytes.len() as u64, Cursor::new(bytes.to_vec())))
}

impl Source for Input {
    fn name(&self) -> &str {
        "input"
    }

    fn open(&self) -> io::Result<Stream> {
        stream(&self.main)
    }

    fn open_beside(&self, _: &str) -> io::Result<Stream> {
        stream(&self.side)
    }

    fn list(&self, _: &str) -> Vec<String> {
        Vec::new()
    }
}

/// Packs XML as 3MF, since hardly any change to a ZIP file gets past its checksums.
fn package(xml: &[u8]) -> io::Result<Vec<u8>> {
    let stored =
        zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("3D/3dmodel.model", stored)?;
    archive.write_all(xml)?;
    Ok(archive.finish()?.into_inner())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (main, side) = match bytes.windows(MARK.len()).position(|window| window == MARK) {
        Some(at) => (&bytes[..at], &bytes[at + MARK.len()..]),
        None => (bytes, &[][..]),
    };
    let main = if main.starts_with(b"<") { package(main).unwrap() } else { main.into() };
    drop(farpixel_asset::read(&Input { main, side: side.into() }));
});
