//! Preprocesses HLSL. The first file is the source, and the others are there to be included.
#![no_main]

use farpixel_shader::Stage;
use farpixel_shader::hlsl::{Compilation, find_includes};

farpixel_fuzz::target!(preprocess);

fn preprocess(bytes: &[u8]) -> bool {
    let files = farpixel_fuzz::files(bytes);
    let text = &String::from_utf8_lossy(files[0].1);
    let (name, entry_point, stage) = ("a.hlsl", "main", Stage::Pixel);
    let source = Compilation { name, text, entry_point, stage, defines: &[], includes: &[] };
    find_includes(&source, |path| {
        let (_, text) = files.iter().find(|(name, _)| path.ends_with(name))?;
        Some(String::from_utf8_lossy(text).into_owned())
    });
    // Only the compiler reports faults, and `run.py` gives this target the seeds that it took.
    true
}
