//! Checks operators, and finds the type in which their operands meet.

use super::checker::Checker;
use super::expression::converted;
use crate::hlsl::ast;
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::hir::{Expr, ExprKind};
use crate::hlsl::types::{Base, NumericShape, Operator, Type};

pub fn numeric(value: &Expr, user: &str) -> Result<(Base, NumericShape)> {
    match value.ty.numeric() {
        Some(numeric) => Ok(numeric),
        None => {
            bail!(value.span, "`{user}` takes scalars, vectors and matrices, not `{}`", value.ty)
        }
    }
}

/// The base and shape in which values meet. A literal takes on a narrower type of its own kind.
pub fn common<'e>(
    values: impl IntoIterator<Item = &'e Expr>,
    user: &str,
) -> Result<(Base, NumericShape)> {
    let (mut typed, mut literal, mut shape) = (None, None, NumericShape::Scalar);
    for value in values {
        let (base, own) = numeric(value, user)?;
        let Some(met) = shape.common(own) else {
            bail!(
                value.span,
                "`{user}` cannot combine `{}` with `{}`",
                Type::Numeric(base, shape),
                value.ty
            );
        };
        shape = met;
        let is_plain_literal =
            matches!(value.kind, ExprKind::Literal(_)) && matches!(base, Base::Int | Base::Float);
        let group = if is_plain_literal { &mut literal } else { &mut typed };
        *group = Some(base).max(*group);
    }
    let base = match (typed, literal) {
        (Some(typed), Some(literal))
            if typed != Base::Bool && typed.is_float() == literal.is_float() =>
        {
            typed
        }
        _ => typed.max(literal).unwrap_or(Base::Float),
    };
    Ok((base, shape))
}

fn operator_named(text: &str) -> Operator {
    match text {
        "+" => Operator::Add,
        "-" => Operator::Subtract,
        "*" => Operator::Multiply,
        "/" => Operator::Divide,
        "%" => Operator::Remainder,
        "<<" => Operator::ShiftLeft,
        ">>" => Operator::ShiftRight,
        "&" | "&&" => Operator::And,
        "|" | "||" => Operator::Or,
        "^" => Operator::Xor,
        "==" => Operator::Equal,
        "!=" => Operator::NotEqual,
        "<" => Operator::Less,
        "<=" => Operator::LessOrEqual,
        ">" => Operator::Greater,
        _ => Operator::GreaterOrEqual,
    }
}

impl<'a> Checker<'a> {
    pub(super) fn count_operations(&mut self, count: usize) {
        self.body.cost.operations = self.body.cost.operations.saturating_add(count);
    }

    pub(super) fn binary(
        &mut self,
        text: &str,
        left: Expr,
        right: Expr,
        span: SourceSpan,
    ) -> Result<Expr> {
        let (met, shape) = common([&left, &right], text)?;
        let (operand, result) = match text {
            "&&" | "||" => (Base::Bool, Base::Bool),
            "==" | "!=" => (met, Base::Bool),
            "<" | "<=" | ">" | ">=" => (met.arithmetic(), Base::Bool),
            "&" | "|" | "^" | "<<" | ">>" if met.is_float() => {
                bail!(span, "`{text}` takes integers")
            }
            "<<" | ">>" => {
                let base = numeric(&left, text)?.0.arithmetic();
                (base, base)
            }
            _ => (met.arithmetic(), met.arithmetic()),
        };
        self.count_operations(shape.size());
        let operands = [left, right].map(|value| converted(value, Type::Numeric(operand, shape)));
        Ok(Expr::new(
            span,
            Type::Numeric(result, shape),
            ExprKind::Binary(operator_named(text), Box::new(operands)),
        ))
    }

    pub(super) fn prefix(
        &mut self,
        text: &str,
        operand: &'a ast::Expr<'a>,
        span: SourceSpan,
    ) -> Result<Expr> {
        if let "++" | "--" = text {
            return self.step(text, operand, false, span);
        }
        let value = self.expression(operand)?;
        let (base, shape) = numeric(&value, text)?;
        let ty = Type::Numeric(if text == "!" { Base::Bool } else { base.arithmetic() }, shape);
        let value = converted(value, ty.clone());
        let kind = match (text, &value.kind) {
            ("+", _) => return Ok(value),
            ("-", ExprKind::Literal(bits)) if base.is_float() => {
                ExprKind::Literal((-f32::from_bits(*bits)).to_bits())
            }
            ("-", ExprKind::Literal(bits)) => ExprKind::Literal(bits.wrapping_neg()),
            ("-", _) => ExprKind::Negate(Box::new(value)),
            ("~", _) if base.is_float() => bail!(span, "`~` takes integers"),
            _ => ExprKind::Not(Box::new(value)),
        };
        Ok(Expr::new(span, ty, kind))
    }

    /// `++` and `--`.
    pub(super) fn step(
        &mut self,
        text: &str,
        target: &'a ast::Expr<'a>,
        gives_previous: bool,
        span: SourceSpan,
    ) -> Result<Expr> {
        let target = self.expression(target)?;
        self.assign(
            &text[1..],
            target,
            Expr::new(span, Type::INT, ExprKind::Literal(1)),
            gives_previous,
            span,
        )
    }

    /// `operator` is empty for a plain assignment.
    pub(super) fn assign(
        &mut self,
        operator: &str,
        target: Expr,
        mut value: Expr,
        gives_previous: bool,
        span: SourceSpan,
    ) -> Result<Expr> {
        self.write_to(&target)?;
        let ty = target.ty.clone();
        if !operator.is_empty() {
            value = self.binary(
                operator,
                Expr::new(target.span, ty.clone(), ExprKind::Previous),
                value,
                span,
            )?;
        }
        let value = Box::new(self.convert(value, &ty)?);
        Ok(Expr::new(
            span,
            ty,
            ExprKind::Assign { target: Box::new(target), value, gives_previous },
        ))
    }

    pub(super) fn conditional(
        &mut self,
        source: &'a [ast::Expr<'a>; 3],
        span: SourceSpan,
    ) -> Result<Expr> {
        let (condition, yes, no) = (
            self.expression(&source[0])?,
            self.expression(&source[1])?,
            self.expression(&source[2])?,
        );
        let (_, tested) = numeric(&condition, "?:")?;
        let ty = if yes.ty.numeric().is_some() {
            let (base, shape) = common([&yes, &no], "?:")?;
            let is_row = tested.rows() == 1 && shape.rows() == 1 && tested.size() == shape.size();
            if tested.size() > 1 && shape.size() > 1 && tested != shape && !is_row {
                bail!(
                    span,
                    "a `{}` cannot choose between two of `{}`",
                    condition.ty,
                    Type::Numeric(base, shape)
                );
            }
            Type::Numeric(
                base,
                if shape == NumericShape::Scalar || tested.size() > shape.size() {
                    tested
                } else {
                    shape
                },
            )
        } else if yes.ty == no.ty && yes.ty != Type::Void && tested.size() == 1 {
            yes.ty.clone()
        } else {
            bail!(span, "a `{}` cannot choose between `{}` and `{}`", condition.ty, yes.ty, no.ty);
        };
        self.count_operations(ty.size());
        let operands = [
            converted(condition, Type::Numeric(Base::Bool, tested)),
            converted(yes, ty.clone()),
            converted(no, ty.clone()),
        ];
        Ok(Expr::new(span, ty, ExprKind::Select(Box::new(operands))))
    }
}
