//! Parses expressions.
//!
//! A chain such as `a + b + c` nests to the left without the parser recursing, so the tree's
//! height is counted apart: each link adds one to the tallest operand before it.

use super::parser::Parser;
use crate::hlsl::ast::{Expr, ExprKind};
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::lex::{self, Kind, Token};
use crate::hlsl::types::Base;
use crate::hlsl::{limits, names};

impl<'a> Parser<'a, '_> {
    /// Makes a node above operands that are parsed already.
    fn node(&self, span: SourceSpan, kind: ExprKind<'a>) -> Result<Expr<'a>> {
        let expression = Expr::new(span, kind);
        if self.depth + expression.height > limits::NESTING {
            return Err(span.past_limit(limits::NESTING, "levels of nesting"));
        }
        Ok(expression)
    }

    pub(super) fn expression(&mut self) -> Result<Expr<'a>> {
        let mut left = self.assignment()?;
        while self.sees(",") {
            let (span, right) = (self.advance().span, self.assignment()?);
            left = self.node(span, ExprKind::Comma(Box::new([left, right])))?;
        }
        Ok(left)
    }

    pub(super) fn assignment(&mut self) -> Result<Expr<'a>> {
        let left = self.binary(0)?;
        let Token { text, span, .. } = *self.peek();
        match text {
            "?" => {
                self.advance();
                let yes = self.nested(Self::expression)?;
                self.expect(":")?;
                let no = self.nested(Self::assignment)?;
                self.node(span, ExprKind::Conditional(Box::new([left, yes, no])))
            }
            "=" | "+=" | "-=" | "*=" | "/=" | "%=" | "&=" | "|=" | "^=" | "<<=" | ">>=" => {
                self.advance();
                let value = self.nested(Self::assignment)?;
                self.node(span, ExprKind::Assign(&text[..text.len() - 1], Box::new([left, value])))
            }
            _ => Ok(left),
        }
    }

    /// An expression that stops at `>` and `>>`.
    pub(super) fn template_argument(&mut self) -> Result<Expr<'a>> {
        self.binary(lex::precedence(">>").unwrap_or_default())
    }

    fn binary(&mut self, above: u8) -> Result<Expr<'a>> {
        let mut left = self.nested(Self::unary)?;
        while let Some(precedence) = lex::precedence(self.peek().text).filter(|&it| it > above) {
            let (operator, right) = (self.advance(), self.binary(precedence)?);
            left =
                self.node(operator.span, ExprKind::Binary(operator.text, Box::new([left, right])))?;
        }
        Ok(left)
    }

    fn unary(&mut self) -> Result<Expr<'a>> {
        let Token { text, span, .. } = *self.peek();
        let kind = match text {
            "+" | "-" | "!" | "~" | "++" | "--" => {
                self.advance();
                ExprKind::Prefix(text, Box::new(self.nested(Self::unary)?))
            }
            "(" if self.sees_cast() => {
                self.advance();
                let (ty, lengths) = (Box::new(self.type_spec()?), self.lengths()?);
                self.expect(")")?;
                ExprKind::Cast(ty, lengths, Box::new(self.nested(Self::unary)?))
            }
            _ => return self.postfix(),
        };
        self.node(span, kind)
    }

    /// Tells `(float3)x` from `(float3(x))`.
    fn sees_cast(&self) -> bool {
        if self.ahead(1).text == "struct" || self.modifier_ahead(1).is_some() {
            return true;
        }
        let Some(mut after) = self.type_name_ahead(1) else { return false };
        if self.ahead(after).text == "<" {
            let close = (after..after + limits::PARAMETERS).find(|&at| self.ahead(at).text == ">");
            after = close.map_or(after, |close| close + 1);
        }
        matches!(self.ahead(after).text, ")" | "[")
    }

    fn postfix(&mut self) -> Result<Expr<'a>> {
        let mut operand = self.primary()?;
        loop {
            let Token { text, mut span, .. } = *self.peek();
            if !matches!(text, "[" | "." | "++" | "--") {
                return Ok(operand);
            }
            self.advance();
            let kind = match text {
                "[" => {
                    let index = self.expression()?;
                    self.expect("]")?;
                    ExprKind::Index(Box::new([operand, index]))
                }
                "." => {
                    let name = self.word()?;
                    span = name.span;
                    if self.eat("(") {
                        ExprKind::MethodCall(
                            Box::new(operand),
                            name,
                            self.list(")", Self::assignment)?,
                        )
                    } else {
                        ExprKind::Member(Box::new(operand), name)
                    }
                }
                _ => ExprKind::Postfix(text, Box::new(operand)),
            };
            operand = self.node(span, kind)?;
        }
    }

    fn primary(&mut self) -> Result<Expr<'a>> {
        if let Some(state) = self.effect_state()? {
            return Ok(state);
        }
        let token = self.peek();
        let constructs = |after| matches!(self.ahead(after).text, "(" | "<");
        let kind = match (token.kind, token.text) {
            (Kind::Number | Kind::Character, _) => number(self.advance())?,
            (Kind::String, _) => {
                while self.peek().kind == Kind::String {
                    self.advance();
                }
                ExprKind::String
            }
            (_, "true" | "false") => {
                ExprKind::Literal(Base::Bool, if self.advance().text == "true" { !0 } else { 0 })
            }
            (_, "(") => {
                self.advance();
                let inner = self.expression()?;
                return self.expect(")").map(|()| inner);
            }
            (_, text) if text == "unsigned" || self.type_name_ahead(0).is_some_and(constructs) => {
                let ty = Box::new(self.type_spec()?);
                self.expect("(")?;
                ExprKind::Construct(ty, self.list(")", Self::assignment)?)
            }
            (Kind::Name, text) | (_, text @ "::") if !names::is_reserved(text) => {
                let path = self.path()?;
                if self.eat("(") {
                    ExprKind::Call(path, self.list(")", Self::assignment)?)
                } else {
                    ExprKind::Path(path)
                }
            }
            _ => return Err(self.expected("an expression")),
        };
        self.node(token.span, kind)
    }
}

fn number(token: &Token) -> Result<ExprKind<'static>> {
    if let Some((value, unsigned)) = lex::integer(token) {
        // As in fxc, a decimal that is too large for an `int` wraps round.
        let unsigned = unsigned || (token.text.starts_with('0') && value as u32 > i32::MAX as u32);
        return Ok(ExprKind::Literal(if unsigned { Base::Uint } else { Base::Int }, value as u32));
    }
    let (digits, suffix) = match token.text.strip_suffix("#INF") {
        Some(_) => ("inf", ""),
        None => {
            token.text.split_at(token.text.trim_end_matches(['f', 'F', 'h', 'H', 'l', 'L']).len())
        }
    };
    let is_octal_mistake = suffix.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    match digits.parse::<f32>() {
        Ok(value) if suffix.len() <= 1 && !is_octal_mistake => {
            let base = if suffix.eq_ignore_ascii_case("h") { Base::Half } else { Base::Float };
            Ok(ExprKind::Literal(base, value.to_bits()))
        }
        _ => bail!(token.span, "`{}` is not a number", token.text),
    }
}
