//! No files of a crate import each other, directly or by way of others.
//!
//! A file imports the file that defines an item which it names. Declaring a module, or passing a
//! name on with `pub use`, is no import.

use crate::modules::{Crate, Kind};
use crate::resolve::Resolver;
use crate::workspace::{crates, made_up};
use petgraph::{algo::tarjan_scc, graphmap::DiGraphMap};
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// For each file and each file that it imports, the items that it takes.
fn imports(tree: &Crate) -> BTreeMap<(&Path, &Path), BTreeSet<&str>> {
    let mut imports = BTreeMap::<_, BTreeSet<_>>::new();
    let mut resolver = Resolver::new(tree);
    for (id, module) in tree.modules.iter().enumerate() {
        let mentions = &module.mentions;
        let private_uses = mentions.uses.iter().filter(|leaf| leaf.is_private);
        let paths = private_uses.map(|leaf| &leaf.path).chain(&mentions.paths);
        let mut found: Vec<_> = paths.flat_map(|path| resolver.resolve(id, path)).collect();
        // Calling a trait's method uses the trait without naming it.
        for leaf in &mentions.uses {
            let in_scope = match leaf.name {
                Some(_) => resolver.resolve(id, &leaf.path),
                None => resolver.traits(id, &leaf.path),
            };
            found.extend(in_scope.into_iter().filter(|(_, item)| match &item.kind {
                Kind::Trait { methods } => methods.iter().any(|m| mentions.methods.contains(m)),
                _ => false,
            }));
        }
        for (holder, item) in found {
            let file = &*tree.modules[holder].file;
            if file != module.file && !matches!(item.kind, Kind::Module(_)) {
                imports.entry((&*module.file, file)).or_default().insert(&*item.name);
            }
        }
    }
    imports
}

/// Each knot of files, as a line for every import within it.
fn circles(tree: &Crate) -> Vec<String> {
    let imports = imports(tree);
    let knots = tarjan_scc(&DiGraphMap::<_, ()>::from_edges(imports.keys().copied()));
    let describe = |files: Vec<&Path>| {
        let within = imports.iter().filter(|((a, b), _)| files.contains(a) && files.contains(b));
        let lines = within.map(|((from, to), items)| {
            let items = Vec::from_iter(items.iter().copied()).join(", ");
            format!("{} -> {}: {items}", from.display(), to.display()).replace('\\', "/")
        });
        lines.collect::<Vec<_>>().join("\n")
    };
    knots.into_iter().filter(|files| files.len() > 1).map(describe).collect()
}

#[test]
fn no_files_of_a_crate_import_each_other() {
    let found: Vec<_> =
        crates(&["lib", "cdylib", "bin", "example"]).iter().flat_map(circles).collect();
    assert!(
        found.is_empty(),
        "{} circles of imports. Move what the files of each share to a file below them.\n\n{}\n",
        found.len(),
        found.join("\n\n")
    );
}

/// The circles of a crate in which `b` imports `a`, and `a` and the root hold this code.
fn circles_with(root: &str, a: &str) -> Vec<String> {
    let b = "use crate::a::A;
        pub struct B; pub fn make() {} pub const MOST: u8 = 1; pub enum Side { Left }
        pub trait Shine { fn shine(&self); } struct Hidden; handles!(Made);
        macro_rules! shout { () => {} }";
    let (root, a) = (format!("mod b; mod a; {root}"), format!("pub struct A; {a}"));
    circles(&made_up(&[("lib.rs", &root), ("a.rs", &a), ("b/mod.rs", b)]))
}

#[test]
fn every_way_to_name_an_item_is_an_import() {
    for (root, a, item) in [
        ("", "use crate::b::B;", "B"),
        ("", "use crate::{b::{self, B as Other}};", "B"),
        ("", "use super::b; fn f() { b::make() }", "make"),
        ("", "fn f() { use crate::b::make; }", "make"),
        ("", "fn f(_: Vec<super::b::B>) {}", "B"),
        ("", "fn f() { self::super::b::B::new() }", "B"),
        ("", "impl crate::b::B {}", "B"),
        ("", "fn f() { assert!(g([0..crate::b::MOST])) }", "MOST"),
        ("", "macro_rules! m { () => { $crate::b::make() } }", "make"),
        ("", "mod inner { use super::super::b::B; }", "B"),
        ("", "use crate::b::*; fn f(x: u8) { match x { MOST => {} } }", "MOST"),
        ("", "use crate::b::*; fn f() { A.shine() }", "Shine"),
        ("", "use crate::b::Side::*;", "Side"),
        ("", "use crate::b::Made;", "Made"),
        ("", "fn f() { shout!() }", "shout"),
        ("", "pub use crate::b::B; fn f(_: B) {}", "B"),
        ("", "#[cfg(not(test))] use crate::b::B;", "B"),
        ("pub use b::B as Renamed;", "use crate::Renamed;", "B"),
        ("pub use b::*; pub use a::*;", "use super::*; fn f() { make() }", "make"),
    ] {
        let expected = format!("a.rs -> b/mod.rs: {item}\nb/mod.rs -> a.rs: A");
        assert_eq!(circles_with(root, a), [expected], "{a}");
    }
}

#[test]
fn what_names_no_item_of_the_other_file_is_no_import() {
    for a in [
        "",
        "pub use crate::b::B; pub(crate) use crate::b::*;",
        "use crate::b::*; struct B; fn f(_: B) {}",
        "use crate::b::*; use other::B; fn f(_: B) {}",
        "use crate::b::*; fn f(_: Hidden) {}",
        "use crate::b::*; fn f(make: u8) -> u8 { make }",
        "use crate::b::*; fn f() { dbg!(x.make(), X { make: 1 }) }",
        "#[cfg(test)] mod tests { use crate::b::B; }",
        "#[cfg(all(unix, test))] mod in_a_file;",
        "impl A { #[cfg(test)] fn f(_: crate::b::B) {} }",
        "/// Unlike [`crate::b::B`].\nconst TEXT: &str = \"crate::b::B\";",
    ] {
        assert_eq!(circles_with("pub use a::A; pub use b::B;", a), [""; 0], "{a}");
    }
}

#[test]
fn a_long_circle_is_shown_without_the_files_beside_it() {
    let tree = made_up(&[
        ("lib.rs", "mod read; mod user; pub use read::read; pub struct Root;"),
        ("read.rs", "#[cfg_attr(unix, path = \"other.rs\")] mod part; pub fn read(_: part::P) {}"),
        ("read/part.rs", "pub struct P;"),
        ("other.rs", "pub struct P; fn f() { crate::user::call() }"),
        ("user.rs", "pub fn call(_: crate::Root) { crate::read() }"),
    ]);
    let expected = "other.rs -> user.rs: call\nread.rs -> other.rs: P\nuser.rs -> read.rs: read";
    assert_eq!(circles(&tree), [expected]);
}

#[test]
fn a_parent_and_its_child_can_be_a_circle() {
    let tree = made_up(&[
        ("main.rs", "mod child; struct Shared; fn main() { child::run() }"),
        ("child.rs", "use super::*; pub fn run() { Shared; }"),
    ]);
    assert_eq!(circles(&tree), ["child.rs -> main.rs: Shared\nmain.rs -> child.rs: run"]);
}
