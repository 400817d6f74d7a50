//! A type's name has one meaning in the workspace, so a search for it finds one thing.

use crate::modules::Crate;
use crate::workspace::{crates, made_up};
use std::collections::BTreeMap;

/// Names that mean the same thing in several places.
struct Shared {
    names: &'static [&'static str],
    /// How the paths of the files that may define them start.
    places: &'static [&'static str],
    reason: &'static str,
}

const SHARED: &[Shared] = &[
    Shared {
        names: &["Error", "Result"],
        places: &[""],
        reason: "how the crate or the part around it fails, as in the standard library",
    },
    Shared {
        names: &["Args", "Arguments"],
        places: &["cli/src/", "bench/src/"],
        reason: "the command line of the command that the file runs",
    },
    Shared {
        names: &["Buffer", "Case", "Expr", "ExprKind", "Function", "Loop", "Statement", "Struct"],
        places: &["shader/src/hlsl/ast", "shader/src/hlsl/hir", "shader/src/hlsl/types"],
        reason: "one piece of HLSL, before and after its types are checked",
    },
    Shared {
        names: &["Device", "Frame", "Resource", "Shader", "SwapChain"],
        places: &["client/src/", "device/src/", "shader/src/compiled", "shader/src/interface"],
        reason: "one object of the API: the client's handle, and what the server holds for it",
    },
];

/// Each name that is defined twice and not `shared` there, with its files.
fn clashes(crates: &[Crate], shared: &[Shared]) -> Vec<String> {
    let mut files = BTreeMap::<&str, Vec<String>>::new();
    for module in crates.iter().flat_map(|tree| &tree.modules) {
        for name in &module.mentions.types {
            files.entry(name).or_default().push(module.file.to_string_lossy().replace('\\', "/"));
        }
    }
    let describe = |(name, files): (&str, Vec<String>)| {
        let entry = shared.iter().find(|entry| entry.names.contains(&name));
        let allows = |entry: &Shared| {
            files.iter().all(|file| entry.places.iter().any(|place| file.starts_with(place)))
        };
        let meaning = entry.map_or(String::new(), |entry| format!(" (it means {})", entry.reason));
        (files.len() > 1 && !entry.is_some_and(allows))
            .then(|| format!("{name}: {}{meaning}", files.join(", ")))
    };
    files.into_iter().filter_map(describe).collect()
}

#[test]
fn a_type_name_has_one_meaning() {
    let found = clashes(&crates(&["lib", "cdylib", "bin"]), SHARED);
    assert!(
        found.is_empty(),
        "{} names have several meanings. Give the less public types more specific names.\n\n{}\n",
        found.len(),
        found.join("\n")
    );
}

#[test]
fn every_kind_of_type_clashes_within_a_crate_and_across_crates() {
    let first = made_up(&[
        ("a/lib.rs", "mod b; struct S; enum E {} trait T {} type A = u8; struct Alone;"),
        ("a/b.rs", "fn f() { enum S {} } flags! { pub struct E: u8 {} }"),
    ]);
    let second = made_up(&[("c/lib.rs", "struct T; mod inner { trait A {} }")]);
    assert_eq!(
        clashes(&[first, second], &[]),
        [
            "A: a/lib.rs, c/lib.rs",
            "E: a/lib.rs, a/b.rs",
            "S: a/lib.rs, a/b.rs",
            "T: a/lib.rs, c/lib.rs"
        ]
    );
}

#[test]
fn tests_re_exports_and_associated_types_define_no_name() {
    let other = "pub use crate::Item; impl Iterator for X { type Item = u8; }
        #[cfg(test)] mod tests { struct Item; }";
    let tree = made_up(&[("lib.rs", "mod other; struct Item;"), ("other.rs", other)]);
    assert_eq!(clashes(&[tree], &[]), [""; 0]);
}

#[test]
fn a_shared_name_is_allowed_only_in_its_places() {
    let shared = [Shared { names: &["Twin"], places: &["a/", "b/"], reason: "a twin" }];
    let twins = |files: [&str; 2]| files.map(|file| made_up(&[(file, "struct Twin;")]));
    assert_eq!(clashes(&twins(["a/lib.rs", "b/lib.rs"]), &shared), [""; 0]);
    assert_eq!(
        clashes(&twins(["a/lib.rs", "c/lib.rs"]), &shared),
        ["Twin: a/lib.rs, c/lib.rs (it means a twin)"]
    );
}
