//! Parses statements.

use super::parser::Parser;
use crate::hlsl::ast::{Case, Expr, Loop, Statement, StatementKind};
use crate::hlsl::diagnostic::Result;
use crate::hlsl::lex::Kind;
use crate::hlsl::names;

impl<'a> Parser<'a, '_> {
    pub(super) fn block(&mut self) -> Result<Vec<Statement<'a>>> {
        self.expect("{")?;
        let statements = self.scoped(|parser| parser.statements_until(&["}"]))?;
        self.expect("}").map(|()| statements)
    }

    fn statements_until(&mut self, ends: &[&str]) -> Result<Vec<Statement<'a>>> {
        let mut statements = Vec::new();
        while !ends.contains(&self.peek().text) && self.peek().kind != Kind::End {
            if !self.eat(";") {
                statements.push(self.statement()?);
            }
        }
        Ok(statements)
    }

    fn statement(&mut self) -> Result<Statement<'a>> {
        let attributes = self.attributes()?;
        let span = self.peek().span;
        Ok(Statement { span, attributes, kind: self.nested(Self::statement_kind)? })
    }

    fn statement_kind(&mut self) -> Result<StatementKind<'a>> {
        if self.sees("{") {
            return self.block().map(StatementKind::Block);
        }
        let start = self.at;
        let kind = match self.advance().text {
            "if" => {
                let (condition, then) = (self.parenthesized()?, Box::new(self.statement()?));
                let otherwise =
                    if self.eat("else") { Some(Box::new(self.statement()?)) } else { None };
                return Ok(StatementKind::If(condition, then, otherwise));
            }
            "for" => return self.for_loop(),
            "while" => {
                let (condition, body) = (Some(self.parenthesized()?), self.statement()?);
                let repeat = Loop { start: None, condition, step: None, body, tests_first: true };
                return Ok(StatementKind::Loop(Box::new(repeat)));
            }
            "do" => {
                let body = self.statement()?;
                self.expect("while")?;
                let condition = Some(self.parenthesized()?);
                let repeat = Loop { start: None, condition, step: None, body, tests_first: false };
                StatementKind::Loop(Box::new(repeat))
            }
            "switch" => {
                return Ok(StatementKind::Switch(self.parenthesized()?, self.scoped(Self::cases)?));
            }
            "return" => StatementKind::Return(self.expression_before(";")?),
            "break" => StatementKind::Break,
            "continue" => StatementKind::Continue,
            "discard" => StatementKind::Discard,
            ";" => return Ok(StatementKind::Block(Vec::new())),
            _ => {
                self.at = start;
                if self.sees_declaration() {
                    let ty = self.type_spec()?;
                    return self.declaration(ty).map(StatementKind::Declaration);
                }
                StatementKind::Expr(self.expression()?)
            }
        };
        self.expect(";").map(|()| kind)
    }

    fn sees_declaration(&self) -> bool {
        let first = self.peek();
        // Two words in a row can only be a declaration, whether or not the first is known.
        let two_words = first.kind == Kind::Name
            && self.ahead(1).kind == Kind::Name
            && !self.ahead(1).starts_line;
        two_words
            || matches!(first.text, "struct" | "class")
            || (names::is_template(first.text) && self.ahead(1).text == "<")
            || self.modifier_ahead(0).is_some()
            || self.type_name_ahead(0).is_some_and(|after| self.ahead(after).kind == Kind::Name)
    }

    fn parenthesized(&mut self) -> Result<Expr<'a>> {
        self.expect("(")?;
        let expression = self.expression()?;
        self.expect(")").map(|()| expression)
    }

    fn expression_before(&mut self, end: &str) -> Result<Option<Expr<'a>>> {
        if self.sees(end) { Ok(None) } else { self.expression().map(Some) }
    }

    fn for_loop(&mut self) -> Result<StatementKind<'a>> {
        self.expect("(")?;
        let start = Some(self.statement()?);
        let condition = self.expression_before(";")?;
        self.expect(";")?;
        let step = self.expression_before(")")?;
        self.expect(")")?;
        let body = self.statement()?;
        Ok(StatementKind::Loop(Box::new(Loop { start, condition, step, body, tests_first: true })))
    }

    fn cases(&mut self) -> Result<Vec<Case<'a>>> {
        self.expect("{")?;
        let mut cases = Vec::new();
        while cases.is_empty() || !self.eat("}") {
            let span = self.peek().span;
            let label = if self.eat("case") {
                Some(self.assignment()?)
            } else if self.eat("default") {
                None
            } else {
                return Err(self.expected("`case` or `default`"));
            };
            self.expect(":")?;
            cases.push(Case {
                span,
                label,
                body: self.statements_until(&["case", "default", "}"])?,
            });
        }
        Ok(cases)
    }
}
