//! Defines and expands macros, by C's rules.
//!
//! Invariant: every token copied and every byte pasted is charged first, so expansion ends soon.

use crate::hlsl::diagnostic::{Result, SourceMap, SourceSpan, bail};
use crate::hlsl::lex::{self, Kind, LISTED_TOKEN_BYTES, Token, spell};
use crate::hlsl::limits;
use farpixel_lanes::meter::{self, MeteredBytes};
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;
use typed_arena::Arena;

const VARIADIC: &str = "__VA_ARGS__";

struct Macro<'a> {
    /// How many it takes; `None` unless it is function-like.
    parameters: Option<usize>,
    variadic: bool,
    /// Each token, with the parameter that it names.
    body: Vec<(Token<'a>, Option<usize>)>,
}

enum Pending<'a> {
    Token(Token<'a>),
    /// The end of a macro's text, past which it may expand again.
    EndOf(&'a str),
}

pub struct Macros<'a> {
    arena: &'a Arena<u8>,
    definitions: FxHashMap<&'a str, Rc<Macro<'a>>>,
    expanding: FxHashSet<&'a str>,
    in_condition: bool,
    depth: usize,
    copied_tokens: usize,
    pasted_bytes: usize,
    /// The tokens copied before the outermost expansion began, and the room for the largest one.
    copied_before: usize,
    room: MeteredBytes,
}

/// The macro name that starts a directive's operands.
pub fn name<'a>(tokens: &[Token<'a>], directive: SourceSpan) -> Result<&'a str> {
    match tokens.first() {
        Some(token) if token.kind == Kind::Name => Ok(token.text),
        other => bail!(other.map_or(directive, |token| token.span), "expected a macro's name"),
    }
}

/// Splits `a, b) body` into the parameters and the body.
fn parameter_list<'a, 'b>(
    tokens: &'b [Token<'a>],
    span: SourceSpan,
) -> Result<(Vec<&'a str>, &'b [Token<'a>])> {
    let Some(close) = tokens.iter().position(|token| token.text == ")") else {
        bail!(span, "the macro's parameter list is never closed");
    };
    let mut names = Vec::new();
    for parameter in tokens[..close].split(|token| token.text == ",").filter(|_| close > 0) {
        if names.len() == limits::PARAMETERS {
            return Err(span.past_limit(limits::PARAMETERS, "parameters"));
        }
        names.push(match parameter {
            [dots] if dots.text == "..." => VARIADIC,
            [name] if name.kind == Kind::Name && !names.contains(&name.text) => name.text,
            _ => bail!(span, "a macro's parameters are different names, with commas between"),
        });
    }
    Ok((names, &tokens[close + 1..]))
}

impl<'a> Macros<'a> {
    pub fn new(arena: &'a Arena<u8>) -> Self {
        Self {
            arena,
            definitions: FxHashMap::default(),
            expanding: FxHashSet::default(),
            in_condition: false,
            depth: 0,
            copied_tokens: 0,
            pasted_bytes: 0,
            copied_before: 0,
            room: MeteredBytes::default(),
        }
    }

    pub fn is_defined(&self, name: &str) -> bool {
        self.definitions.contains_key(name) || matches!(name, "__LINE__" | "__FILE__")
    }

    pub fn undefine(&mut self, name: &str) {
        self.definitions.remove(name);
    }

    /// Takes the operands of `#define`.
    pub fn define(&mut self, tokens: &[Token<'a>], directive: SourceSpan) -> Result<()> {
        let name = name(tokens, directive)?;
        let (names, body) = match &tokens[1..] {
            [open, rest @ ..] if open.text == "(" && !open.follows_space => {
                let (names, body) = parameter_list(rest, open.span)?;
                (Some(names), body)
            }
            body => (None, body),
        };
        meter::keep(body.len() * size_of::<(Token, Option<usize>)>())?;
        let parameter = |token: &Token| names.iter().flatten().position(|&name| name == token.text);
        let definition = Macro {
            parameters: names.as_ref().map(Vec::len),
            variadic: names.iter().flatten().last() == Some(&VARIADIC),
            body: body.iter().map(|token| (*token, parameter(token))).collect(),
        };
        self.definitions.insert(name, Rc::new(definition));
        Ok(())
    }

    /// Expands the operands of `#if`, where `defined` is an operator.
    pub fn expand_condition(
        &mut self,
        tokens: &[Token<'a>],
        map: &SourceMap<'a>,
    ) -> Result<Vec<Token<'a>>> {
        self.in_condition = true;
        let expanded = self.expand(tokens, map);
        self.in_condition = false;
        expanded
    }

    pub fn expand(&mut self, tokens: &[Token<'a>], map: &SourceMap<'a>) -> Result<Vec<Token<'a>>> {
        if self.depth == 0 {
            self.copied_before = self.copied_tokens;
        }
        let mut input: Vec<_> = tokens.iter().rev().copied().map(Pending::Token).collect();
        let mut output = Vec::with_capacity(tokens.len());
        while let Some(token) = self.next(&mut input) {
            meter::step(1)?;
            if token.kind != Kind::Name || token.painted {
                output.push(token);
            } else if let Some(definition) = self.definitions.get(token.text).cloned() {
                let arguments = match definition.parameters {
                    None => Vec::new(),
                    Some(count) if self.eat(&mut input, "(") => {
                        self.arguments(&mut input, &token, count, definition.variadic)?
                    }
                    Some(_) => {
                        output.push(token);
                        continue;
                    }
                };
                let text = self.substitute(&definition, &token, &arguments, map)?;
                self.expanding.insert(token.text);
                input.push(Pending::EndOf(token.text));
                input.extend(text.into_iter().rev().map(Pending::Token));
            } else {
                output.push(self.built_in(token, &mut input, map)?);
            }
        }
        Ok(output)
    }

    fn next(&mut self, input: &mut Vec<Pending<'a>>) -> Option<Token<'a>> {
        loop {
            match input.pop()? {
                Pending::EndOf(name) => drop(self.expanding.remove(name)),
                Pending::Token(mut token) => {
                    token.painted |=
                        token.kind == Kind::Name && self.expanding.contains(token.text);
                    return Some(token);
                }
            }
        }
    }

    fn eat(&mut self, input: &mut Vec<Pending<'a>>, text: &str) -> bool {
        let other = match self.next(input) {
            Some(token) if token.text == text => return true,
            other => other,
        };
        input.extend(other.map(Pending::Token));
        false
    }

    fn built_in(
        &mut self,
        token: Token<'a>,
        input: &mut Vec<Pending<'a>>,
        map: &SourceMap<'a>,
    ) -> Result<Token<'a>> {
        let (kind, text) = match token.text {
            "__LINE__" => (Kind::Number, map.locate(token.span).1.to_string()),
            "__FILE__" => (Kind::String, format!("{:?}", map.locate(token.span).0)),
            "defined" if self.in_condition => {
                let parenthesized = self.eat(input, "(");
                let name = name(self.next(input).as_slice(), token.span)?;
                if parenthesized && !self.eat(input, ")") {
                    bail!(token.span, "expected `)` after `defined({name}`");
                }
                (Kind::Number, u8::from(self.is_defined(name)).to_string())
            }
            _ => return Ok(token),
        };
        Ok(Token { kind, text: self.keep(&text, token.span)?, ..token })
    }

    fn arguments(
        &mut self,
        input: &mut Vec<Pending<'a>>,
        name: &Token,
        count: usize,
        variadic: bool,
    ) -> Result<Vec<Vec<Token<'a>>>> {
        let (mut arguments, mut current) = (Vec::new(), Vec::new());
        let mut depth = 0;
        loop {
            let Some(token) = self.next(input) else {
                bail!(name.span, "the arguments of the macro `{}` are never closed", name.text);
            };
            self.charge(1, name.span)?;
            match token.text {
                ")" if depth == 0 => break,
                "," if depth == 0 && !(variadic && arguments.len() + 1 == count) => {
                    arguments.push(std::mem::take(&mut current));
                }
                text => {
                    depth += i32::from(text == "(") - i32::from(text == ")");
                    current.push(token);
                }
            }
        }
        if count > 0 || !arguments.is_empty() || !current.is_empty() {
            arguments.push(current);
        }
        if variadic && arguments.len() + 1 == count {
            arguments.push(Vec::new());
        }
        if arguments.len() != count {
            let (name, span, given) = (name.text, name.span, arguments.len());
            bail!(span, "the macro `{name}` takes {count} arguments, but is given {given}");
        }
        Ok(arguments)
    }

    /// A macro's text with its arguments in place. Its own tokens point at the place of use.
    fn substitute(
        &mut self,
        definition: &Macro<'a>,
        name: &Token,
        arguments: &[Vec<Token<'a>>],
        map: &SourceMap<'a>,
    ) -> Result<Vec<Token<'a>>> {
        let span = name.span;
        let mut expanded: Vec<Option<Vec<Token>>> = vec![None; arguments.len()];
        let mut output: Vec<Token> = Vec::new();
        let (mut pasting, mut left_is_empty) = (false, true);
        let mut body = definition.body.iter().peekable();
        while let Some(&(token, parameter)) = body.next() {
            self.charge(1, span)?;
            let mut own = [Token { span, ..token }];
            let following = body.peek().map(|(next, parameter)| (next.text, *parameter));
            let piece: &[Token] = match (token.text, parameter, following) {
                ("##", ..) => {
                    pasting = true;
                    continue;
                }
                ("#", _, Some((_, Some(index)))) => {
                    body.next();
                    own[0].text = self.keep(&format!("{:?}", spell(&arguments[index])?), span)?;
                    own[0].kind = Kind::String;
                    self.charge(arguments[index].len(), span)?;
                    &own
                }
                (_, Some(index), Some(("##", _))) => &arguments[index],
                (_, Some(index), _) if pasting => &arguments[index],
                (_, Some(index), _) => match &mut expanded[index] {
                    Some(tokens) => tokens,
                    empty => empty.insert(self.expand_argument(&arguments[index], span, map)?),
                },
                (_, None, _) => &own,
            };
            self.charge(piece.len(), span)?;
            if let Some((first, rest)) = piece.split_first() {
                match output.pop_if(|_| pasting && !left_is_empty) {
                    Some(left) => output.extend(self.paste(&left, first, span)?),
                    None => output.push(Token { follows_space: token.follows_space, ..*first }),
                }
                output.extend(rest);
            }
            left_is_empty = piece.is_empty() && (left_is_empty || !pasting);
            pasting = false;
        }
        if let Some(first) = output.first_mut() {
            first.follows_space = name.follows_space;
        }
        Ok(output)
    }

    fn expand_argument(
        &mut self,
        tokens: &[Token<'a>],
        span: SourceSpan,
        map: &SourceMap<'a>,
    ) -> Result<Vec<Token<'a>>> {
        if self.depth == limits::NESTING {
            return Err(span.past_limit(limits::NESTING, "levels of macro arguments"));
        }
        // For the stack.
        meter::keep(0)?;
        self.depth += 1;
        let expanded = self.expand(tokens, map);
        self.depth -= 1;
        expanded
    }

    /// As in fxc, a paste need not give a single token.
    fn paste(&mut self, left: &Token, right: &Token, span: SourceSpan) -> Result<Vec<Token<'a>>> {
        let text = self.keep(&[left.text, right.text].concat(), span)?;
        let mut paid = MeteredBytes::default();
        let mut tokens =
            lex::tokenize(text, 0, &mut paid).map_err(|fault| span.error(fault.message))?;
        tokens.iter_mut().for_each(|token| token.span = span);
        if let Some(first) = tokens.first_mut() {
            first.follows_space = left.follows_space;
        }
        self.charge(tokens.len(), span)?;
        Ok(tokens)
    }

    fn keep(&mut self, text: &str, span: SourceSpan) -> Result<&'a str> {
        self.pasted_bytes += text.len();
        if self.pasted_bytes > limits::PASTED_BYTES {
            return Err(span.past_limit(limits::PASTED_BYTES, "bytes made by # and ##"));
        }
        // The arena doubles, and a message may quote the text.
        meter::keep(6 * text.len())?;
        Ok(self.arena.alloc_str(text))
    }

    fn charge(&mut self, tokens: usize, span: SourceSpan) -> Result<()> {
        self.copied_tokens += tokens;
        if self.copied_tokens > limits::EXPANDED_TOKENS {
            return Err(span.past_limit(limits::EXPANDED_TOKENS, "tokens copied by macros"));
        }
        meter::step(tokens)?;
        let copied = self.copied_tokens - self.copied_before;
        Ok(self.room.cover(copied * 3 * LISTED_TOKEN_BYTES)?)
    }
}
