//! Compiles HLSL within the memory that it asks for. The first file is the source, and its name is
//! the stage and the entry point, such as `pixel main`. The others are there to be included.
#![no_main]

#[path = "../../tests/counting.rs"]
mod counting;

use farpixel_shader::Stage;
use farpixel_shader::hlsl::{Compilation, compile_within};

const UNPAID_BYTES: u64 = 64 << 10;

farpixel_fuzz::target!(compile);

fn compile(bytes: &[u8]) -> bool {
    let files = farpixel_fuzz::files(bytes).into_iter();
    let files: Vec<_> =
        files.map(|(name, text)| (name, String::from_utf8_lossy(text).into_owned())).collect();
    let ((goal, text), includes) = (&files[0], &files[1..]);
    let (stage, entry_point) = goal.split_once(' ').unwrap_or_default();
    let stage = if stage == "vertex" { Stage::Vertex } else { Stage::Pixel };
    let source = Compilation { name: "a.hlsl", text, entry_point, stage, defines: &[], includes };
    let allows = |bytes| {
        counting::grant(bytes);
        true
    };
    let (result, heap) = counting::measure(|| compile_within(&source, &allows));
    assert!(heap.unpaid <= UNPAID_BYTES, "{heap:?}");
    if let Err(error) = &result {
        assert!(error.rendered.len() < 8192, "the report would not fit a gRPC trailer");
    }
    result.is_ok()
}
