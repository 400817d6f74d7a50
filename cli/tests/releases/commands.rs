//! Every command, argument and flag in a release's help is still in today's.

use std::collections::BTreeSet;

use crate::common::{Folder, stdout_of_success};

/// What a page of help lets a script rely on, and what it demands of one.
#[derive(Default)]
struct Page {
    offers: BTreeSet<String>,
    demands: Vec<String>,
}

impl Page {
    fn parse(help: &str) -> Self {
        let (mut page, mut positions) = (Self::default(), 0);
        let usage = help.lines().find_map(|line| line.strip_prefix("Usage: ")).unwrap();
        // The name of a value may change.
        let demand = |word: &str| word.split_inclusive('<').next().map(str::to_owned);
        page.demands =
            usage.split(' ').filter(|it| it.starts_with(['<', '-'])).flat_map(demand).collect();

        let entries = help.lines().filter(|line| line.starts_with("  ")).map(str::trim_start);
        for entry in entries.filter(|entry| entry.starts_with(['-', '<', '['])) {
            let (head, text) = entry.split_once("  ").unwrap_or((entry, ""));
            let flags: Vec<_> = head.split([',', ' ']).filter(|it| it.starts_with('-')).collect();
            let name = match flags.last() {
                Some(&long) => {
                    let value = if head.contains('<') { "a value" } else { "no value" };
                    page.offers
                        .extend(flags.iter().map(|it| format!("{it} is {long}, with {value}")));
                    long.to_owned()
                }
                None => {
                    positions += 1;
                    page.offers.insert(format!("argument {positions}"));
                    format!("argument {positions}")
                }
            };
            if head.ends_with("...") {
                page.offers.insert(format!("{name} repeats"));
            }
            let note = |label| text.split_once(label)?.1.split(']').next();
            let variable = note("[env: ").and_then(|it| it.split('=').next());
            page.offers.extend(variable.map(|it| format!("{name} is also {it}")));
            let values = note("[possible values: ").into_iter().flat_map(|it| it.split(", "));
            page.offers.extend(values.map(|it| format!("{name} can be {it}")));
        }
        page
    }

    fn broken_in(&self, today: &Self) -> Vec<String> {
        let mut broken: Vec<_> = self.offers.difference(&today.offers).cloned().collect();
        let mut released = self.demands.iter();
        if !today.demands.iter().all(|demand| released.any(|it| it == demand)) {
            broken.push("it demands no more".into());
        }
        broken
    }
}

/// `released` has each page of help below a line such as `$ farpixel farm submit`.
pub fn broken_since(released: &str) -> Vec<String> {
    let (folder, mut broken) = (Folder::with(&[]), Vec::new());
    let pages: Vec<_> = released.split("$ farpixel").skip(1).collect();
    assert!(!pages.is_empty(), "the record is empty");
    for page in pages {
        let (command, help) = page.split_once('\n').unwrap();
        let today = folder.command(format!("{command} -h").trim()).output().unwrap();
        let lost = match today.status.success() {
            true => Page::parse(help).broken_in(&Page::parse(&stdout_of_success(today))),
            false => vec!["it is a command".into()],
        };
        broken.extend(lost.iter().map(|line| format!("farpixel{command}: {line}")));
    }
    broken
}

#[test]
fn spellings_that_the_help_leaves_out_hold() {
    let folder = Folder::with(&[]);
    folder.succeed("render --ortho --no-shadow -h");
    folder.succeed("view --size 8 --frames 1 -h");
    folder.fail("render --never-a-flag -h");
}

const HELP: &str = "Draws

Usage: farpixel draw [OPTIONS] <FILE>... [OUT]

Arguments:
  <FILE>...  Models
  [OUT]      A picture

Options:
  -s, --size <WxH>  In pixels [env: SIZE=] [default: 8]
      --up <AXIS>   Up [possible values: y, z]
      --edges       With edges
";

fn broken_by(old: &str, new: &str) -> Vec<String> {
    assert!(HELP.contains(old), "{old}");
    Page::parse(HELP).broken_in(&Page::parse(&HELP.replace(old, new)))
}

#[test]
fn each_kind_of_break_is_caught() {
    for (old, new, lost) in [
        ("--edges", "--lines", "--edges is --edges, with no value"),
        ("--edges ", "--edges <N> ", "--edges is --edges, with no value"),
        ("--up <AXIS>", "--up", "--up is --up, with a value"),
        ("-s, ", "    ", "-s is --size, with a value"),
        ("SIZE=", "EXTENT=", "--size is also SIZE"),
        ("y, z", "x, y", "--up can be z"),
        ("<FILE>...", "<FILE>", "argument 1 repeats"),
        ("  [OUT]      A picture\n", "", "argument 2"),
        ("[OUT]", "<OUT>", "it demands no more"),
        ("[OPTIONS]", "[OPTIONS] --up <AXIS>", "it demands no more"),
    ] {
        assert_eq!(broken_by(old, new), [lost], "{old} to {new}");
    }
    assert_eq!(
        broken_since(&format!("$ farpixel draw\n{HELP}")),
        ["farpixel draw: it is a command"]
    );
}

#[test]
fn adding_and_rewording_break_nothing() {
    for (old, new) in [
        ("y, z", "x, y, z"),
        ("    --edges", "-e, --edges"),
        ("Options:\n", "Options:\n      --new <N>  New [env: NEW=]\n"),
        ("FILE", "MODEL"),
        ("<FILE>", "[FILE]"),
        ("In pixels", "Width and height"),
    ] {
        assert_eq!(broken_by(old, new), [""; 0], "{old} to {new}");
    }
}
