//! Places in the source, and errors that point at them.

use crate::error::{CompileError, STOPPED};
use farpixel_lanes::meter::{self, MeterRefusal};

/// A stretch of source. Positions run through all files in the order that they were read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SourceSpan {
    pub start: u32,
    pub length: u32,
}

impl SourceSpan {
    /// For a fault that belongs to no line.
    pub const NOWHERE: Self = Self { start: u32::MAX, length: 0 };

    pub fn error(self, message: impl Into<String>) -> Error {
        Box::new(SourceFault { span: self, message: message.into(), unsupported: false })
    }

    /// Valid HLSL that needs `feature`, which farpixel lacks.
    pub fn unsupported(self, feature: impl std::fmt::Display) -> Error {
        let message = format!("farpixel does not support {feature}");
        Box::new(SourceFault { span: self, message, unsupported: true })
    }

    /// More of something than its limit allows.
    pub fn past_limit(self, limit: impl std::fmt::Display, what: &str) -> Error {
        self.error(format!("the shader is past the limit of {limit} {what}"))
    }
}

#[derive(Clone, Debug)]
pub struct SourceFault {
    pub span: SourceSpan,
    pub message: String,
    pub unsupported: bool,
}

pub type Error = Box<SourceFault>;
pub type Result<T> = std::result::Result<T, Error>;

impl From<MeterRefusal> for Error {
    fn from(_: MeterRefusal) -> Self {
        SourceSpan::NOWHERE.error(STOPPED)
    }
}

/// Returns an error at a span, with a formatted message.
macro_rules! bail {
    ($span:expr, $($message:tt)+) => { return Err($span.error(format!($($message)+))) };
}
pub(super) use bail;

struct File<'a> {
    name: &'a str,
    text: &'a str,
    start: u32,
    line_starts: Vec<u32>,
    /// From `#line`: the line's true index, the number that it takes, and the file's name there.
    renumberings: Vec<(usize, u32, &'a str)>,
}

impl<'a> File<'a> {
    fn line_index(&self, position: u32) -> usize {
        self.line_starts.partition_point(|&start| start <= position - self.start) - 1
    }

    fn name_and_number(&self, line: usize) -> (&'a str, u32) {
        let before = self.renumberings.partition_point(|&(from, ..)| from <= line);
        let (from, number, name) =
            self.renumberings[..before].last().copied().unwrap_or((0, 1, self.name));
        (name, number.saturating_add((line - from) as u32))
    }
}

/// Every file that one compilation has read.
#[derive(Default)]
pub struct SourceMap<'a> {
    files: Vec<File<'a>>,
    end: u32,
}

impl<'a> SourceMap<'a> {
    /// How many bytes have been read.
    pub fn size(&self) -> usize {
        self.end as usize
    }

    /// Adds a file and returns the position of its first byte.
    pub fn add(&mut self, name: &'a str, text: &'a str) -> Result<u32> {
        let bytes = text.as_bytes();
        let ends_line = |&at: &usize| {
            bytes[at] == b'\n' || (bytes[at] == b'\r' && bytes.get(at + 1) != Some(&b'\n'))
        };
        meter::keep(2 * size_of::<File>())?;
        let mut line_starts = vec![0];
        for at in (0..bytes.len()).filter(ends_line) {
            meter::keep(2 * size_of::<u32>())?;
            line_starts.push(at as u32 + 1);
        }
        let start = self.end;
        self.end += text.len() as u32 + 1;
        self.files.push(File { name, text, start, line_starts, renumberings: Vec::new() });
        Ok(start)
    }

    fn file_index(&self, span: SourceSpan) -> usize {
        self.files.partition_point(|file| file.start <= span.start) - 1
    }

    /// The file name and line number of a span, as `#line` left them.
    pub fn locate(&self, span: SourceSpan) -> (&'a str, u32) {
        let file = &self.files[self.file_index(span)];
        file.name_and_number(file.line_index(span.start))
    }

    /// Gives the line after `directive` a number, and perhaps another file name.
    pub fn renumber(&mut self, directive: SourceSpan, number: u32, name: Option<&'a str>) {
        let name = name.unwrap_or(self.locate(directive).0);
        let index = self.file_index(directive);
        let file = &mut self.files[index];
        file.renumberings.push((file.line_index(directive.start) + 1, number, name));
    }

    /// Dresses a fault for the user. One that has no place is laid on `main_file`.
    pub fn report(&self, main_file: &str, fault: SourceFault) -> CompileError {
        let SourceFault { span, message, unsupported } = fault;
        let message = printable(message.chars().take(MESSAGE_CHARACTERS));
        if span == SourceSpan::NOWHERE {
            let file = printable(main_file.chars().take(MESSAGE_CHARACTERS));
            let rendered = format!("{file}: {message}");
            return CompileError { file, line: 0, column: 0, message, rendered, unsupported };
        }
        let source = &self.files[self.file_index(span)];
        let index = source.line_index(span.start);
        let (name, line) = source.name_and_number(index);
        let line_start = source.line_starts[index] as usize;
        let at = source.text.floor_char_boundary((span.start - source.start) as usize);
        let text = source.text[line_start..].split(['\r', '\n']).next().unwrap_or_default();
        let before = source.text[line_start..at].chars().count();
        let column = before as u32 + 1;
        let file = printable(name.chars().take(MESSAGE_CHARACTERS));
        let excerpt = excerpt(text, line, before, span.length as usize);
        let rendered = format!("{file}:{line}:{column}: {message}\n{excerpt}");
        CompileError { file, line, column, message, rendered, unsupported }
    }
}

/// An error travels in a gRPC trailer, which stock clients cap at 8 KiB.
const MESSAGE_CHARACTERS: usize = 400;
const EXCERPT_CHARACTERS: usize = 160;

/// The user's text without anything that a terminal would obey.
fn printable(text: impl Iterator<Item = char>) -> String {
    text.map(|character| if character.is_control() { ' ' } else { character }).collect()
}

/// The part of a line around the fault, with a mark beneath it.
fn excerpt(text: &str, line: u32, before: usize, length: usize) -> String {
    let skipped = before.saturating_sub(EXCERPT_CHARACTERS * 3 / 4);
    let shown = printable(text.chars().skip(skipped).take(EXCERPT_CHARACTERS));
    let indent = before - skipped;
    let marks = "^".repeat(length.min(shown.chars().count().saturating_sub(indent)).max(1));
    format!("{line:>5} | {}\n{:>5} | {:indent$}{marks}", shown.trim_end(), "", "")
}
