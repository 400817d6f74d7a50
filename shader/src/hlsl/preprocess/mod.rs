//! The preprocessor: directives and includes here, macros and `#if` expressions beside it.
//!
//! Invariant: no path is ever opened. Included text comes from the caller's [`Loader`].

mod condition;
mod macros;

use super::diagnostic::{Result, SourceMap, SourceSpan, bail};
use super::lex::{self, Kind, LISTED_TOKEN_BYTES, SPELLED_BYTE_BYTES, Token, spell};
use super::limits;
use farpixel_lanes::meter::{self, MeteredBytes};
use macros::Macros;
use rustc_hash::FxHashSet;
use typed_arena::Arena;

/// Gives the text of the file at a path in the form of [`normalize_path`].
pub type Loader<'a, 'b> = &'b mut dyn FnMut(&str) -> Option<&'a str>;

/// What a directive leaves behind besides its tokens: a macro's entry, or a file's name.
const DIRECTIVE_BYTES: usize = 256;

/// One open `#if`.
struct Conditional {
    span: SourceSpan,
    active: bool,
    /// No later branch may be taken.
    settled: bool,
    seen_else: bool,
}

struct Preprocessor<'a, 'b> {
    arena: &'a Arena<u8>,
    map: &'b mut SourceMap<'a>,
    load: Loader<'a, 'b>,
    macros: Macros<'a>,
    open_files: Vec<&'a str>,
    included_once: FxHashSet<String>,
    includes: usize,
    row_major: bool,
    /// Text not yet expanded. It waits across conditionals, which may sit in a macro's arguments.
    waiting: Vec<Token<'a>>,
    output: Vec<Token<'a>>,
    /// For the most tokens that have been worked on at once.
    room: MeteredBytes,
}

/// The tokens of a file once every directive and macro is gone, closed by [`Kind::End`].
pub fn run<'a, 'b>(
    (name, text): (&'a str, &'a str),
    defines: impl Iterator<Item = (&'a str, &'a str)>,
    arena: &'a Arena<u8>,
    map: &'b mut SourceMap<'a>,
    load: Loader<'a, 'b>,
) -> Result<Vec<Token<'a>>> {
    let mut preprocessor = Preprocessor {
        arena,
        map,
        load,
        macros: Macros::new(arena),
        open_files: Vec::new(),
        included_once: FxHashSet::default(),
        includes: 0,
        row_major: false,
        waiting: Vec::new(),
        output: Vec::new(),
        room: MeteredBytes::default(),
    };
    for (name, value) in defines {
        meter::keep(DIRECTIVE_BYTES + 5 * (name.len() + value.len()))?;
        let line = arena.alloc_str(&format!("{name} {value}"));
        let (tokens, _paid) = preprocessor.read("<define>", line, SourceSpan::NOWHERE)?;
        preprocessor.macros.define(&tokens, SourceSpan::NOWHERE)?;
    }
    preprocessor.file(name, text, SourceSpan::NOWHERE)?;
    let mut tokens = preprocessor.output;
    tokens.push(Token::new(
        Kind::End,
        "",
        tokens.last().map_or(SourceSpan::NOWHERE, |last| last.span),
    ));
    Ok(tokens)
}

/// A path with forward slashes, and with `.` and `..` resolved as far as they can be.
pub fn normalize_path(path: &str) -> String {
    let mut parts = Vec::new();
    for part in path.split(['/', '\\']) {
        match part {
            "" | "." => {}
            ".." if parts.last().is_some_and(|&last| last != "..") => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    format!("{}{}", if path.starts_with('/') { "/" } else { "" }, parts.join("/"))
}

impl<'a> Preprocessor<'a, '_> {
    fn read(
        &mut self,
        name: &'a str,
        text: &'a str,
        from: SourceSpan,
    ) -> Result<(Vec<Token<'a>>, MeteredBytes)> {
        if self.map.size() + text.len() > limits::SOURCE_BYTES {
            return Err(from.past_limit(limits::SOURCE_BYTES, "bytes of source"));
        }
        let text = text.trim_start_matches('\u{feff}');
        let mut paid = MeteredBytes::new(name.len() * SPELLED_BYTE_BYTES)?;
        Ok((lex::tokenize(text, self.map.add(name, text)?, &mut paid)?, paid))
    }

    fn file(&mut self, name: &'a str, text: &'a str, from: SourceSpan) -> Result<()> {
        let (tokens, mut paid) = self.read(name, text, from)?;
        self.open_files.push(name);
        let mut conditionals: Vec<Conditional> = Vec::new();
        for line in tokens.chunk_by(|_, next| !next.starts_line) {
            let active = conditionals.last().is_none_or(|open| open.active);
            meter::step(1)?;
            // They wait in one list, and are expanded from a second into a third.
            self.room.cover((self.waiting.len() + line.len()) * 3 * LISTED_TOKEN_BYTES)?;
            match line {
                [hash] if hash.text == "#" => {}
                [hash, name, rest @ ..] if hash.text == "#" => match name.text {
                    "if" | "ifdef" | "ifndef" => {
                        let holds = active && self.holds(name, rest)?;
                        let (span, settled) = (name.span, holds || !active);
                        paid.add(2 * size_of::<Conditional>())?;
                        conditionals.push(Conditional {
                            span,
                            active: holds,
                            settled,
                            seen_else: false,
                        });
                    }
                    "elif" | "else" | "endif" => self.next_branch(&mut conditionals, name, rest)?,
                    _ if active => self.directive(name, rest)?,
                    _ => {}
                },
                _ if active => self.waiting.extend(line),
                _ => {}
            }
        }
        if let Some(open) = conditionals.last() {
            bail!(open.span, "this #if has no #endif");
        }
        self.open_files.pop();
        self.flush()
    }

    fn flush(&mut self) -> Result<()> {
        let expanded = self.macros.expand(&std::mem::take(&mut self.waiting), self.map)?;
        if let Some(extra) = expanded.get(limits::TOKENS - self.output.len()) {
            return Err(extra.span.past_limit(limits::TOKENS, "tokens"));
        }
        meter::keep(expanded.len() * LISTED_TOKEN_BYTES)?;
        let row_major = self.row_major;
        self.output.extend(expanded.into_iter().map(|token| Token { row_major, ..token }));
        Ok(())
    }

    fn holds(&mut self, directive: &Token, rest: &[Token<'a>]) -> Result<bool> {
        if let "ifdef" | "ifndef" = directive.text {
            let name = macros::name(rest, directive.span)?;
            return Ok(self.macros.is_defined(name) == (directive.text == "ifdef"));
        }
        condition::evaluate(&self.macros.expand_condition(rest, self.map)?, directive.span)
    }

    fn next_branch(
        &mut self,
        conditionals: &mut Vec<Conditional>,
        name: &Token,
        rest: &[Token<'a>],
    ) -> Result<()> {
        let Some(mut open) = conditionals.pop() else {
            bail!(name.span, "#{} has no #if", name.text);
        };
        if name.text != "endif" {
            if open.seen_else {
                bail!(name.span, "#{} follows #else", name.text);
            }
            open.seen_else = name.text == "else";
            open.active = !open.settled && (open.seen_else || self.holds(name, rest)?);
            open.settled |= open.active;
            conditionals.push(open);
        }
        Ok(())
    }

    fn directive(&mut self, name: &Token<'a>, rest: &[Token<'a>]) -> Result<()> {
        self.flush()?;
        meter::keep(DIRECTIVE_BYTES)?;
        match name.text {
            "define" => self.macros.define(rest, name.span)?,
            "undef" => self.macros.undefine(macros::name(rest, name.span)?),
            "include" => self.include(name.span, rest)?,
            "error" => bail!(name.span, "#error {}", spell(rest)?),
            "warning" => {}
            "pragma" => self.pragma(rest),
            "line" => {
                let rest = self.macros.expand(rest, self.map)?;
                self.renumber(name.span, rest.first(), rest.get(1))?;
            }
            _ if name.kind == Kind::Number => self.renumber(name.span, Some(name), rest.first())?,
            other => bail!(name.span, "#{other} is not a preprocessor directive"),
        }
        Ok(())
    }

    fn renumber(
        &mut self,
        span: SourceSpan,
        number: Option<&Token>,
        file: Option<&Token<'a>>,
    ) -> Result<()> {
        let Some(number) = number.and_then(|token| token.text.parse().ok()) else {
            bail!(span, "#line needs a line number");
        };
        self.map.renumber(span, number, file.map(|token| token.text.trim_matches('"')));
        Ok(())
    }

    fn pragma(&mut self, words: &[Token]) {
        match words.iter().map(|token| token.text).collect::<Vec<_>>()[..] {
            ["once"] => {
                let name = self.open_files.last().copied().unwrap_or_default();
                self.included_once.insert(normalize_path(name).to_lowercase());
            }
            ["pack_matrix", "(", "row_major", ")", ..] => self.row_major = true,
            ["pack_matrix", "(", "column_major", ")", ..] => self.row_major = false,
            _ => {}
        }
    }

    fn include(&mut self, directive: SourceSpan, rest: &[Token<'a>]) -> Result<()> {
        let span = rest.first().map_or(directive, |token| token.span);
        let written = match rest {
            [first, ..] if first.kind == Kind::Name => spell(&self.macros.expand(rest, self.map)?)?,
            _ => spell(rest)?,
        };
        let path = match written.split_at_checked(1) {
            Some(("\"", rest)) => rest.split_once('"'),
            Some(("<", rest)) => rest.split_once('>'),
            _ => None,
        };
        let Some((path, _)) = path.filter(|(path, _)| path.len() <= limits::TOKEN_BYTES) else {
            bail!(span, "#include needs a file name in quotes or angle brackets");
        };
        self.includes += 1;
        if self.includes > limits::INCLUDES {
            return Err(span.past_limit(limits::INCLUDES, "includes"));
        }
        if self.open_files.len() > limits::INCLUDE_DEPTH {
            return Err(span.past_limit(limits::INCLUDE_DEPTH, "nested includes"));
        }
        // As in fxc: beside each open file from the innermost out, then the name by itself.
        let folders = self.open_files.iter().rev().filter(|_| !path.starts_with('/'));
        let folders = folders.map(|file| &file[..file.rfind(['/', '\\']).map_or(0, |at| at + 1)]);
        let found = folders.chain([""]).find_map(|folder| {
            let candidate = normalize_path(&format!("{folder}{path}"));
            (self.load)(&candidate).map(|text| (candidate, text))
        });
        let Some((name, text)) = found else {
            bail!(span, "cannot find the included file \"{path}\"");
        };
        meter::keep(4 * name.len())?;
        if self.included_once.contains(&name.to_lowercase()) {
            return Ok(());
        }
        self.file(self.arena.alloc_str(&name), text, span)
    }
}
