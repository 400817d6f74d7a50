//! Finds the workspace's crates, and parses them.

use crate::modules::Crate;
use serde_json::Value;
use std::path::Path;
use std::process::Command;

/// Every Cargo target of one of these kinds, with paths from the workspace's root.
pub fn crates(kinds: &[&str]) -> Vec<Crate> {
    let output = Command::new(env!("CARGO"))
        .args(["metadata", "--format-version=1", "--no-deps", "--offline"])
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let metadata: Value = serde_json::from_slice(&output.stdout).unwrap();
    let root = Path::new(metadata["workspace_root"].as_str().unwrap());
    let list = |value: &Value| value.as_array().unwrap().clone();
    let crates: Vec<_> = list(&metadata["packages"])
        .iter()
        .flat_map(|package| list(&package["targets"]))
        .filter(|target| list(&target["kind"]).iter().any(|kind| kinds.iter().any(|k| kind == k)))
        .map(|target| {
            let file = Path::new(target["src_path"].as_str().unwrap()).strip_prefix(root).unwrap();
            Crate::parse(file, &|file| std::fs::read_to_string(root.join(file)).ok())
        })
        .collect();
    assert!(!crates.is_empty(), "Cargo lists no target of the kinds {kinds:?}");
    crates
}

/// A crate of these files and their text. The first is its root.
pub fn made_up(files: &[(&str, &str)]) -> Crate {
    Crate::parse(Path::new(files[0].0), &|wanted| {
        files.iter().find(|(file, _)| Path::new(file) == wanted).map(|(_, text)| text.to_string())
    })
}
