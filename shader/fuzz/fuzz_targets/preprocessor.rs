//! Preprocesses any text. After a form feed comes the file that every `#include` finds.
#![no_main]

use farpixel_shader::Stage;
use farpixel_shader::hlsl::{Compilation, find_includes};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let whole = String::from_utf8_lossy(bytes);
    let (text, included) = whole.split_once('\x0c').unwrap_or((&whole, ""));
    let source = Compilation {
        name: "a/b.hlsl",
        text,
        entry_point: "main",
        stage: Stage::Pixel,
        defines: &[],
        includes: &[],
    };
    find_includes(&source, |_| Some(included.to_owned()));
});
