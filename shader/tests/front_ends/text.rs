//! The IR that each shader of `snapshots/` compiles to, as text, against the `.ir` file beside it.
//!
//! `FARPIXEL_UPDATE_SNAPSHOTS=1` writes those files anew. Read what changed before committing it.

use crate::harness::compile;
use std::{fs, path::Path};

#[test]
fn shaders_compile_to_their_snapshots() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/snapshots");
    for name in ["arithmetic", "array", "branch", "loop", "resources"] {
        let read = |path: &Path| fs::read_to_string(path).unwrap().replace("\r\n", "\n");
        let [source, snapshot] = ["hlsl", "ir"].map(|kind| folder.join(name).with_extension(kind));
        let text = compile(&read(&source)).program.to_string();
        if std::env::var_os("FARPIXEL_UPDATE_SNAPSHOTS").is_some() {
            fs::write(&snapshot, &text).unwrap();
        }
        assert!(text == read(&snapshot), "{name}.hlsl now compiles to\n{text}");
    }
}
