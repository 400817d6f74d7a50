//! The HLSL front end: shader models 4.0 to 5.0, as fxc takes them.
//!
//! Text goes through `preprocess` and `parse` to the `ast`, through `check` to the typed `hir`, and
//! through `lower` to the lane IR; `bind` then gives out slots.

mod ast;
mod bind;
mod budget;
mod check;
mod diagnostic;
mod hir;
mod intrinsics;
mod layout;
mod lex;
mod limits;
mod lower;
mod names;
mod parse;
mod preprocess;
mod thread;
mod types;

pub use crate::error::CompileError;

use crate::{Shader, Stage};
use diagnostic::SourceMap;
use farpixel_lanes::meter;
use preprocess::{Loader, normalize_path};
use rustc_hash::FxHashMap;
use thread::on_large_stack;
use typed_arena::Arena;

/// What a byte of a path or of the entry point's name takes while it is split up and folded.
const PATH_BYTE_BYTES: usize = 48;

/// What to compile, and how.
#[derive(Clone, Debug)]
pub struct Compilation<'a> {
    /// The name that diagnostics give the text.
    pub name: &'a str,
    /// The source text.
    pub text: &'a str,
    /// The function to compile.
    pub entry_point: &'a str,
    /// The stage to compile it for.
    pub stage: Stage,
    /// Macros to define first, as name and value.
    pub defines: &'a [(String, String)],
    /// The files that `#include` may name, as path and text. No path is ever opened.
    pub includes: &'a [(String, String)],
}

impl<'a> Compilation<'a> {
    fn preprocess(
        &self,
        arena: &'a Arena<u8>,
        map: &mut SourceMap<'a>,
        load: Loader<'a, '_>,
    ) -> diagnostic::Result<Vec<lex::Token<'a>>> {
        let version = [("__SHADER_TARGET_MAJOR", "5"), ("__SHADER_TARGET_MINOR", "0")];
        let defines = self.defines.iter().map(|(name, value)| (name.as_str(), value.as_str()));
        preprocess::run(
            (self.name, self.text),
            version.into_iter().chain(defines),
            arena,
            map,
            load,
        )
    }
}

/// Compiles one entry point.
pub fn compile(source: &Compilation) -> Result<Shader, CompileError> {
    compile_within(source, &|_| true)
}

/// As [`compile`], but asks `allows` at the start, and then every millisecond or so, whether it may
/// go on and hold so many bytes in all. That number never falls. After a refusal it soon returns an
/// error. `allows` is called on this thread.
pub fn compile_within(
    source: &Compilation,
    allows: &dyn Fn(u64) -> bool,
) -> Result<Shader, CompileError> {
    on_large_stack(source.text.len(), allows, || {
        let paths = source.includes.iter().map(|(path, _)| path.len() + 8).sum::<usize>();
        meter::keep((paths + source.name.len() + source.entry_point.len()) * PATH_BYTE_BYTES)?;
        let (arena, mut map) = (Arena::new(), SourceMap::default());
        // Paths come from Windows too, where their case does not matter.
        let normalized: Vec<_> = source
            .includes
            .iter()
            .map(|(path, text)| (normalize_path(path), text.as_str()))
            .collect();
        let folded = normalized.iter().map(|(path, text)| (path.to_lowercase(), *text));
        let files: FxHashMap<_, _> = folded.chain(normalized.iter().cloned()).collect();
        let mut load =
            |path: &str| files.get(path).or_else(|| files.get(&path.to_lowercase())).copied();
        let tokens = source.preprocess(&arena, &mut map, &mut load);
        tokens
            .and_then(|tokens| compile_tokens(&tokens, source))
            .map_err(|fault| map.report(source.name, *fault))
    })
}

/// The files that a source includes, for a client to send as [`Compilation::includes`].
///
/// `read` is asked for each path that an `#include` could mean, with forward slashes: beside each
/// file that is open, then as written. Any fault in the source is left for [`compile`] to report.
pub fn find_includes(
    source: &Compilation,
    mut read: impl FnMut(&str) -> Option<String> + Send,
) -> Vec<(String, String)> {
    let mut found = Vec::new();
    let _left_for_compile = on_large_stack(source.text.len(), &|_| true, || {
        let (arena, mut known) = (Arena::new(), FxHashMap::default());
        let mut load = |path: &str| {
            *known.entry(path.to_owned()).or_insert_with(|| {
                let text = read(path)?;
                let kept = &*arena.alloc_str(&text);
                found.push((path.to_owned(), text));
                Some(kept)
            })
        };
        Ok(source.preprocess(&arena, &mut SourceMap::default(), &mut load).is_ok())
    });
    found
}

/// The most that a token becomes in the syntax tree and the checked module together.
fn tree_bytes(token: &lex::Token) -> usize {
    match token.text {
        // A list, which has room for four from the start.
        "{" | ";" => 2048,
        "(" | "[" | ":" | "<" => 1024,
        text => 448 + 4 * text.len().min(limits::TOKEN_BYTES),
    }
}

fn compile_tokens(tokens: &[lex::Token], source: &Compilation) -> diagnostic::Result<Shader> {
    meter::keep(tokens.iter().map(tree_bytes).sum())?;
    let (items, budget) = (parse::parse(tokens)?, budget::WorkBudget::default());
    let module = check::check(&items, source.entry_point, source.stage, &budget)?;
    let lowered = lower::lower(&module, source.stage, &budget)?;
    let (interface, program) = bind::bind(&module, lowered, &budget)?;
    meter::check()?;
    Ok(Shader::new(source.stage, interface, program))
}
