//! Parses preprocessed tokens into the syntax tree, by recursive descent.
//!
//! Invariant: the tree is at most [`NESTING`](super::limits::NESTING) deep, so every later pass may recurse.

mod declaration;
mod effect;
mod expression;
mod parser;
mod statement;

use super::ast::Item;
use super::diagnostic::Result;
use super::lex::{Kind, Token};
use parser::Parser;
use rustc_hash::FxHashMap;

pub fn parse<'a>(tokens: &[Token<'a>]) -> Result<Vec<Item<'a>>> {
    let mut parser = Parser {
        tokens,
        at: 0,
        depth: 0,
        is_half_closed: false,
        is_type: FxHashMap::default(),
        shadowed: Vec::new(),
    };
    let mut items = Vec::new();
    while parser.peek().kind != Kind::End {
        items.extend(parser.item()?);
    }
    Ok(items)
}
