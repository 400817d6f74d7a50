//! The parser's place in the tokens, and the steps that every rule takes.

use crate::hlsl::ast::{Name, Path};
use crate::hlsl::diagnostic::{Error, Result, SourceSpan};
use crate::hlsl::lex::{Kind, Token};
use crate::hlsl::{limits, names};
use farpixel_lanes::meter;
use rustc_hash::FxHashMap;

pub struct Parser<'a, 'b> {
    /// Ends with [`Kind::End`], which is never consumed.
    pub tokens: &'b [Token<'a>],
    pub at: usize,
    pub depth: usize,
    /// Whether the first half of the `>>` here has closed a template.
    pub is_half_closed: bool,
    /// Whether each declared name is a type here: `(a) - b` reads differently if it is.
    pub is_type: FxHashMap<&'a str, bool>,
    /// What to put back in `is_type` as scopes close.
    pub shadowed: Vec<(&'a str, Option<bool>)>,
}

impl<'a, 'b> Parser<'a, 'b> {
    pub fn ahead(&self, distance: usize) -> &'b Token<'a> {
        &self.tokens[(self.at + distance).min(self.tokens.len() - 1)]
    }

    pub fn peek(&self) -> &'b Token<'a> {
        self.ahead(0)
    }

    pub fn advance(&mut self) -> &'b Token<'a> {
        let token = self.peek();
        self.at += usize::from(token.kind != Kind::End);
        token
    }

    pub fn sees(&self, text: &str) -> bool {
        self.peek().text == text
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.sees(text);
        self.at += usize::from(found);
        found
    }

    pub fn expect(&mut self, text: &str) -> Result<()> {
        if self.eat(text) {
            return Ok(());
        }
        let mut error = self.expected(&format!("`{text}`"));
        // A missing semicolon is easier to see at the end of its line than on the next.
        if text == ";" && self.peek().starts_line && self.at > 0 {
            error.span = self.tokens[self.at - 1].span;
        }
        Err(error)
    }

    pub fn expected(&self, what: &str) -> Error {
        let Token { kind, text, span, .. } = self.peek();
        span.error(match kind {
            Kind::End => format!("expected {what}, but the source ends"),
            Kind::Stray if text.starts_with('"') => "this string is never closed".to_owned(),
            _ => format!("expected {what}, found `{text}`"),
        })
    }

    /// Any word, reserved or not.
    pub fn word(&mut self) -> Result<Name<'a>> {
        if self.peek().kind != Kind::Name {
            return Err(self.expected("a name"));
        }
        meter::step(1)?;
        let Token { text, span, .. } = *self.advance();
        Ok(Name { text, span })
    }

    pub fn name(&mut self) -> Result<Name<'a>> {
        if names::is_reserved(self.peek().text) {
            return Err(self.expected("a name"));
        }
        self.word()
    }

    pub fn path(&mut self) -> Result<Path<'a>> {
        let mut qualifiers = Vec::new();
        let span = self.peek().span;
        if self.eat("::") {
            qualifiers.push(Name { text: "", span });
        }
        loop {
            let name = self.name()?;
            if !self.eat("::") {
                return Ok(Path { qualifiers, name });
            }
            qualifiers.push(name);
        }
    }

    /// Things with commas between them, up to and including `close`.
    pub fn list<T>(
        &mut self,
        close: &str,
        mut one: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut list = Vec::new();
        while !self.eat(close) {
            if !list.is_empty() && !self.eat(",") {
                return Err(self.expected(&format!("`,` or `{close}`")));
            }
            if close == "}" && !list.is_empty() && self.eat(close) {
                break;
            }
            list.push(one(self)?);
        }
        Ok(list)
    }

    pub fn deepen(&mut self, span: SourceSpan) -> Result<()> {
        self.depth += 1;
        if self.depth > limits::NESTING {
            return Err(span.past_limit(limits::NESTING, "levels of nesting"));
        }
        // For the stack.
        Ok(meter::keep(0)?)
    }

    /// Parses one level down.
    pub fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let depth = self.depth;
        self.deepen(self.peek().span)?;
        let result = rule(self);
        self.depth = depth;
        result
    }

    /// Parses a part whose declarations end with it.
    pub fn scoped<T>(&mut self, rule: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let mark = self.shadowed.len();
        let result = rule(self);
        for (name, was) in self.shadowed.drain(mark..).rev() {
            match was {
                Some(was) => self.is_type.insert(name, was),
                None => self.is_type.remove(name),
            };
        }
        result
    }

    pub fn declare(&mut self, name: &'a str, is_type: bool) {
        self.shadowed.push((name, self.is_type.insert(name, is_type)));
    }

    /// If a type's name starts `distance` tokens ahead, the distance to the token after it.
    pub fn type_name_ahead(&self, mut distance: usize) -> Option<usize> {
        distance += usize::from(self.ahead(distance).text == "::");
        while self.ahead(distance + 1).text == "::" {
            distance += 2;
        }
        let Token { kind, text, .. } = *self.ahead(distance);
        let built_in = || names::built_in_type(text).is_some();
        let is_type =
            kind == Kind::Name && self.is_type.get(text).copied().unwrap_or_else(built_in);
        is_type.then_some(distance + 1)
    }
}
