//! Reads a script of `farpixel run`, as if it lay among the examples, and words its mistakes.
#![no_main]
#![allow(dead_code, reason = "the command uses the rest of its files")]

#[path = "../../cli/src/run/data.rs"]
mod data;
#[path = "../../cli/src/failure.rs"]
mod failure;
#[path = "../../cli/src/run/json.rs"]
mod json;
#[path = "../../cli/src/run/message.rs"]
mod message;
#[path = "../../cli/src/outlet.rs"]
mod outlet;
#[path = "../../cli/src/run/script.rs"]
mod script;

use std::path::Path;

use farpixel_scene::{DiskSource, decode_text};

const PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/scripts/a.json");

farpixel_fuzz::target!(read);

fn read(bytes: &[u8]) -> bool {
    let text = decode_text(bytes);
    let read = json::Document::parse(Path::new(PATH), &text).and_then(|document| {
        let script = script::Script::read(document.root, data::Files::new(DiskSource::new(PATH)));
        script.map(drop).map_err(|mistake| document.failure(mistake))
    });
    read.map_err(|failure| failure.to_string()).is_ok()
}
