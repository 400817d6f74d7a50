//! Evaluates the expression of an `#if`, once its macros are expanded.

use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::lex::{self, Kind, Token};
use crate::hlsl::limits;

#[derive(Clone, Copy)]
struct Integer {
    value: i64,
    unsigned: bool,
}

impl From<bool> for Integer {
    fn from(holds: bool) -> Self {
        Self { value: holds.into(), unsigned: false }
    }
}

struct Evaluator<'a> {
    tokens: &'a [Token<'a>],
    directive: SourceSpan,
    depth: usize,
}

pub fn evaluate(tokens: &[Token], directive: SourceSpan) -> Result<bool> {
    let mut evaluator = Evaluator { tokens, directive, depth: 0 };
    let result = evaluator.conditional(true)?;
    match evaluator.tokens.first() {
        Some(extra) => bail!(extra.span, "unexpected `{}` in the condition", extra.text),
        None => Ok(result.value != 0),
    }
}

// In these methods `live` is false on the side of `&&`, `||` or `?:` that does not count.
impl Evaluator<'_> {
    fn eat(&mut self, text: &str) -> bool {
        let found = self.tokens.first().is_some_and(|token| token.text == text);
        self.tokens = &self.tokens[usize::from(found)..];
        found
    }

    fn expect(&mut self, text: &str) -> Result<()> {
        if !self.eat(text) {
            bail!(self.directive, "the condition lacks a `{text}`");
        }
        Ok(())
    }

    fn nested(
        &mut self,
        live: bool,
        rule: fn(&mut Self, bool) -> Result<Integer>,
    ) -> Result<Integer> {
        if self.depth == limits::NESTING {
            return Err(self.directive.past_limit(limits::NESTING, "levels of nesting"));
        }
        self.depth += 1;
        let result = rule(self, live);
        self.depth -= 1;
        result
    }

    fn conditional(&mut self, live: bool) -> Result<Integer> {
        let condition = self.binary(0, live)?;
        if !self.eat("?") {
            return Ok(condition);
        }
        let holds = condition.value != 0;
        let yes = self.nested(live && holds, Self::conditional)?;
        self.expect(":")?;
        let no = self.nested(live && !holds, Self::conditional)?;
        Ok(Integer { unsigned: yes.unsigned || no.unsigned, ..if holds { yes } else { no } })
    }

    fn binary(&mut self, above: u8, live: bool) -> Result<Integer> {
        let mut left = self.unary(live)?;
        while let Some((operator, rest)) = self.tokens.split_first()
            && let Some(precedence) = lex::precedence(operator.text).filter(|&it| it > above)
        {
            self.tokens = rest;
            let decided = operator.text == if left.value == 0 { "&&" } else { "||" };
            let right = self.binary(precedence, live && !decided)?;
            left = match apply(operator.text, left, right) {
                Some(result) => result,
                None if live => bail!(operator.span, "the condition divides by zero"),
                None => left,
            };
        }
        Ok(left)
    }

    fn unary(&mut self, live: bool) -> Result<Integer> {
        let Some(token) = self.tokens.split_off_first() else {
            bail!(self.directive, "the condition ends where a value should be");
        };
        match token.text {
            "(" => {
                let inner = self.nested(live, Self::conditional)?;
                self.expect(")").map(|()| inner)
            }
            "+" | "-" | "~" | "!" => {
                let operand = self.nested(live, Self::unary)?;
                Ok(match token.text {
                    "-" => Integer { value: operand.value.wrapping_neg(), ..operand },
                    "~" => Integer { value: !operand.value, ..operand },
                    "!" => (operand.value == 0).into(),
                    _ => operand,
                })
            }
            _ if token.kind == Kind::Name => Ok(false.into()),
            text => match lex::integer(token) {
                Some((value, unsigned)) => Ok(Integer { value: value as i64, unsigned }),
                None => bail!(token.span, "expected an integer in the condition, found `{text}`"),
            },
        }
    }
}

/// `None` for a division by zero.
fn apply(operator: &str, left: Integer, right: Integer) -> Option<Integer> {
    let is_shift = matches!(operator, "<<" | ">>");
    let unsigned = left.unsigned || (right.unsigned && !is_shift);
    let widen = |value: i64| if unsigned { i128::from(value as u64) } else { i128::from(value) };
    let (a, b) = (widen(left.value), widen(right.value));
    let value = match operator {
        "+" => a + b,
        "-" => a - b,
        "*" => a.wrapping_mul(b),
        "/" => a.checked_div(b)?,
        "%" => a.checked_rem(b)?,
        "<<" => a << (b & 63),
        ">>" => a >> (b & 63),
        "&" => a & b,
        "|" => a | b,
        "^" => a ^ b,
        "&&" => return Some((a != 0 && b != 0).into()),
        "||" => return Some((a != 0 || b != 0).into()),
        "==" => return Some((a == b).into()),
        "!=" => return Some((a != b).into()),
        "<" => return Some((a < b).into()),
        ">" => return Some((a > b).into()),
        "<=" => return Some((a <= b).into()),
        _ => return Some((a >= b).into()),
    };
    Some(Integer { value: value as i64, unsigned })
}
