//! Cuts text into the tokens that the preprocessor and the parser share.

use super::diagnostic::{Result, SourceSpan, bail};
use super::limits;
use farpixel_lanes::meter::{self, MeteredBytes};
use logos::{Lexer, Logos};

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    #[regex("[A-Za-z_][A-Za-z0-9_]*")]
    Name,
    #[regex(r"\.?[0-9]", rest_of_number)]
    Number,
    #[token("\"", rest_of_string)]
    String,
    #[regex(r"'([^'\\\r\n]|\\[a-z0\\'])'")]
    Character,
    #[regex(r"[-+*/%&|^<>=!]=?|<<=?|>>=?|\+\+|--|&&|\|\||::|##|\.\.\.|[(){}\[\];:,.?~#]")]
    Symbol,
    /// Anything else. It is an error only if it reaches the parser.
    Stray,
    /// Follows the last token.
    End,
    #[regex(r"[ \t\x0b\x0c\x00\x1a\u{a0}\u{feff}]+|\\[ \t]*(\r\n|\r|\n)")]
    #[token("//", rest_of_line_comment)]
    Space,
    #[token("/*")]
    CommentStart,
    #[regex(r"\r\n|\r|\n")]
    Newline,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub text: &'a str,
    pub span: SourceSpan,
    pub kind: Kind,
    pub starts_line: bool,
    pub follows_space: bool,
    /// It names a macro that was being expanded when it was read, so it never expands.
    pub painted: bool,
    /// Whether `#pragma pack_matrix(row_major)` holds here.
    pub row_major: bool,
}

impl<'a> Token<'a> {
    pub fn new(kind: Kind, text: &'a str, span: SourceSpan) -> Self {
        let (starts_line, follows_space, painted, row_major) = (false, false, false, false);
        Self { text, span, kind, starts_line, follows_space, painted, row_major }
    }
}

/// A token in a list that has just doubled.
pub const LISTED_TOKEN_BYTES: usize = 2 * size_of::<Token>();
/// A byte of text that is copied, escaped as `#` does, and copied again into a message.
pub const SPELLED_BYTE_BYTES: usize = 16;

/// The tokens of `text`, whose first byte is at position `start`. `paid` pays for their list.
pub fn tokenize<'a>(text: &'a str, start: u32, paid: &mut MeteredBytes) -> Result<Vec<Token<'a>>> {
    let mut tokens = Vec::new();
    let (mut starts_line, mut follows_space) = (true, false);
    let mut lexer = Kind::lexer(text);
    while let Some(kind) = lexer.next() {
        let range = lexer.span();
        let span = SourceSpan { start: start + range.start as u32, length: range.len() as u32 };
        meter::step(1)?;
        match kind.unwrap_or(Kind::Stray) {
            Kind::Newline => (starts_line, follows_space) = (true, true),
            Kind::Space => follows_space = true,
            Kind::CommentStart => {
                let Some(length) = lexer.remainder().find("*/") else {
                    bail!(span, "this comment is never closed");
                };
                lexer.bump(length + 2);
                follows_space = true;
            }
            Kind::Name | Kind::Number if range.len() > limits::TOKEN_BYTES => {
                return Err(span.past_limit(limits::TOKEN_BYTES, "bytes in a name or number"));
            }
            _ if tokens.len() == limits::TOKENS => {
                return Err(span.past_limit(limits::TOKENS, "tokens"));
            }
            kind => {
                if tokens.len() == tokens.capacity() {
                    paid.add(size_of_val(&*tokens))?;
                }
                // A string has no limit of its own.
                if range.len() > limits::TOKEN_BYTES {
                    meter::keep(range.len() * SPELLED_BYTE_BYTES)?;
                }
                let token = Token::new(kind, lexer.slice(), span);
                tokens.push(Token { starts_line, follows_space, ..token });
                (starts_line, follows_space) = (false, false);
            }
        }
    }
    Ok(tokens)
}

fn rest_of_line_comment(lexer: &mut Lexer<Kind>) {
    loop {
        let rest = lexer.remainder();
        let end = rest.find(['\r', '\n']).unwrap_or(rest.len());
        if end == rest.len() || !rest[..end].ends_with('\\') {
            return lexer.bump(end);
        }
        lexer.bump(end + if rest[end..].starts_with("\r\n") { 2 } else { 1 });
    }
}

/// Takes the string, or the rest of the line as a stray token if it is not closed.
fn rest_of_string(lexer: &mut Lexer<Kind>) -> bool {
    let rest = lexer.remainder().as_bytes();
    let mut at = 0;
    while at < rest.len() && !matches!(rest[at], b'"' | b'\r' | b'\n') {
        let escapes = rest[at] == b'\\' && rest.get(at + 1).is_some_and(u8::is_ascii);
        at += if rest[at..].starts_with(b"\\\r\n") { 3 } else { 1 + usize::from(escapes) };
    }
    let closed = rest.get(at) == Some(&b'"');
    lexer.bump(at + usize::from(closed));
    closed
}

/// Unlike C's, a number stops before a swizzle, as in `1.xxx` and `0.5.rgb`.
fn rest_of_number(lexer: &mut Lexer<Kind>) {
    let rest = lexer.remainder().as_bytes();
    let byte = |at: usize| rest.get(at).copied().unwrap_or(0);
    let digits_end =
        |from: usize| from + rest[from..].iter().take_while(|b| b.is_ascii_digit()).count();
    let mut at = digits_end(0);
    if byte(at) == b'.' && !lexer.slice().starts_with('.') && !b"xyzwrgba".contains(&byte(at + 1)) {
        at = digits_end(at + 1);
        at += usize::from(rest[at..].starts_with(b"#INF"));
    }
    if matches!(byte(at), b'e' | b'E')
        && matches!(byte(at + 1), b'+' | b'-')
        && byte(at + 2).is_ascii_digit()
    {
        at += 2;
    }
    while byte(at).is_ascii_alphanumeric() || byte(at) == b'_' {
        at += 1;
    }
    lexer.bump(at);
}

/// The value of an integer or character literal, and whether it is marked unsigned.
pub fn integer(token: &Token) -> Option<(u64, bool)> {
    if token.kind == Kind::Character {
        let character = match &token.text[1..token.text.len() - 1] {
            "\\n" => '\n',
            "\\r" => '\r',
            "\\t" => '\t',
            "\\0" => '\0',
            other => other.chars().next_back()?,
        };
        return Some((character.into(), false));
    }
    let digits = token.text.trim_end_matches(['u', 'U', 'l', 'L']);
    let unsigned = token.text[digits.len()..].contains(['u', 'U']);
    let (digits, radix) = match digits.as_bytes() {
        [b'0', b'x' | b'X', _, ..] => (&digits[2..], 16),
        [b'0', ..] => (digits, 8),
        [b'1'..=b'9', ..] => (digits, 10),
        _ => return None,
    };
    let append = |value: u64, digit: char| {
        Some(value.wrapping_mul(radix.into()).wrapping_add(digit.to_digit(radix)?.into()))
    };
    Some((digits.chars().try_fold(0, append)?, unsigned))
}

/// How tightly a binary operator binds, in C's order.
pub fn precedence(operator: &str) -> Option<u8> {
    Some(match operator {
        "||" => 1,
        "&&" => 2,
        "|" => 3,
        "^" => 4,
        "&" => 5,
        "==" | "!=" => 6,
        "<" | ">" | "<=" | ">=" => 7,
        "<<" | ">>" => 8,
        "+" | "-" => 9,
        "*" | "/" | "%" => 10,
        _ => return None,
    })
}

/// Tokens written out as they stood.
pub fn spell(tokens: &[Token]) -> Result<String> {
    let mut text = String::new();
    for token in tokens {
        meter::keep((1 + token.text.len()) * SPELLED_BYTE_BYTES)?;
        if token.follows_space && !text.is_empty() {
            text.push(' ');
        }
        text.push_str(token.text);
        if text.len() > limits::PASTED_BYTES {
            break;
        }
    }
    Ok(text)
}
