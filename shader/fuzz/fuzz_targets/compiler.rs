//! Parses, checks and lowers any text: as a vertex shader if it starts with a space.
#![no_main]

use farpixel_shader::Stage;
use farpixel_shader::hlsl::{Compilation, compile};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let text = &String::from_utf8_lossy(bytes);
    let stage = if text.starts_with(' ') { Stage::Vertex } else { Stage::Pixel };
    let source =
        Compilation { name: "a.hlsl", text, entry_point: "main", stage, defines: &[], includes: &[] };
    if let Err(error) = compile(&source) {
        assert!(error.rendered.len() < 8192, "the report would not fit a gRPC trailer");
    }
});
