//! Lowers expressions to their components.

use super::lowerer::Lowerer;
use crate::Scalar;
use crate::features;
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::hir::{BuiltIn, Expr, ExprKind};
use crate::hlsl::intrinsics::{Call, Emit, Intrinsic};
use crate::hlsl::types::{Base, NumericShape, Operator, Type};
use farpixel_lanes::ir::Value;

/// Refuses to compute a `double` in 32 bits.
pub fn double_free(ty: &Type, span: SourceSpan) -> Result<()> {
    if let Type::Numeric(Base::Double, _) = ty {
        Err(span.unsupported(features::DOUBLES))
    } else {
        Ok(())
    }
}

/// Which component of `from` each one of `to` comes from.
pub fn picked_by_conversion(from: &Type, to: &Type) -> impl Iterator<Item = usize> + use<> {
    let (is_broadcast, shapes) = (from.size() == 1, (from.shape(), to.shape()));
    (0..to.size()).map(move |at| match shapes {
        _ if is_broadcast => 0,
        (NumericShape::Matrix(_, wide), NumericShape::Matrix(_, narrow)) => {
            at / usize::from(narrow) * usize::from(wide) + at % usize::from(narrow)
        }
        _ => at,
    })
}

impl Lowerer<'_> {
    pub(super) fn scalar(&mut self, expression: &Expr) -> Result<Value> {
        Ok(self.value(expression)?[0])
    }

    pub(super) fn value(&mut self, expression: &Expr) -> Result<Vec<Value>> {
        double_free(&expression.ty, expression.span)?;
        self.charge(expression.ty.size(), expression.span)?;
        self.nested(expression.span, |this| this.compute(expression))
    }

    fn compute(&mut self, expression: &Expr) -> Result<Vec<Value>> {
        let (b, span, ty) = (self.b, expression.span, &expression.ty);
        Ok(match &expression.kind {
            ExprKind::Literal(bits) => vec![b.value(*bits); ty.size()],
            ExprKind::Variable(_)
            | ExprKind::Field(..)
            | ExprKind::Index(_)
            | ExprKind::Swizzle(..) => {
                let place = self.place(expression)?;
                self.load(&place, ty, span)?
            }
            ExprKind::Convert(operand) => {
                let values = self.value(operand)?;
                self.convert(&values, &operand.ty, ty, span)?
            }
            ExprKind::Construct(parts) => {
                let (mut values, components) = (Vec::new(), ty.components());
                for part in parts {
                    for (value, from) in self.value(part)?.into_iter().zip(part.ty.components()) {
                        values.push(self.convert_component(
                            value,
                            &from,
                            &components[values.len()],
                            span,
                        )?);
                    }
                }
                values
            }
            ExprKind::Negate(operand) => {
                let negate = |x| if ty.scalar() == Scalar::Float { b.neg(x) } else { b.ineg(x) };
                self.value(operand)?.into_iter().map(negate).collect()
            }
            ExprKind::Not(operand) => self.value(operand)?.into_iter().map(|x| b.not(x)).collect(),
            ExprKind::Binary(operator, operands) => self.binary(*operator, operands, span)?,
            ExprKind::Select(operands) => {
                let (tests, yes, no) = (
                    self.value(&operands[0])?,
                    self.value(&operands[1])?,
                    self.value(&operands[2])?,
                );
                tests
                    .into_iter()
                    .cycle()
                    .zip(yes.into_iter().zip(no))
                    .map(|(test, (yes, no))| b.select(test, yes, no))
                    .collect()
            }
            ExprKind::Sequence(operands) => {
                self.value(&operands[0]).and_then(|_| self.value(&operands[1]))?
            }
            ExprKind::Assign { target, value, gives_previous } => {
                self.assign(target, value, *gives_previous)?
            }
            ExprKind::Previous => {
                let Some(target) = self.targets.last().cloned() else {
                    bail!(span, "nothing is assigned to here")
                };
                self.load(&target, ty, span)?
            }
            ExprKind::Call(function, arguments) => self.call(*function, arguments, span)?,
            ExprKind::BuiltIn { operation, inputs, outputs } => {
                let mut values = match operation {
                    BuiltIn::Intrinsic(intrinsic) => self.intrinsic(intrinsic, inputs, span)?,
                    BuiltIn::Read(read, roles) => self.read(read, roles, inputs, expression)?,
                    BuiltIn::Interpolate(position) => self.interpolate(*position, inputs, span)?,
                };
                let mut at = ty.size();
                for (written, target) in outputs {
                    let converted =
                        self.convert(&values[at..at + written.size()], written, &target.ty, span)?;
                    let place = self.place(target)?;
                    self.store(&place, &target.ty, &converted, span)?;
                    at += written.size();
                }
                values.truncate(ty.size());
                values
            }
        })
    }

    fn convert_component(
        &self,
        value: Value,
        from: &Type,
        to: &Type,
        span: SourceSpan,
    ) -> Result<Value> {
        double_free(from, span).and(double_free(to, span))?;
        Ok(self.math.convert(value, from.scalar(), to.scalar()))
    }

    pub(super) fn convert(
        &self,
        values: &[Value],
        from: &Type,
        to: &Type,
        span: SourceSpan,
    ) -> Result<Vec<Value>> {
        self.charge(from.extent().weight + to.extent().weight, span)?;
        let sources = from.components();
        let pairs = picked_by_conversion(from, to).zip(to.components());
        pairs.map(|(at, to)| self.convert_component(values[at], &sources[at], &to, span)).collect()
    }

    fn binary(
        &mut self,
        operator: Operator,
        [left, right]: &[Expr; 2],
        span: SourceSpan,
    ) -> Result<Vec<Value>> {
        let (scalar, left, right) = (left.ty.scalar(), self.value(left)?, self.value(right)?);
        // A zero that only our own unrolling reveals is no fault of the source.
        if matches!(operator, Operator::Divide | Operator::Remainder)
            && scalar != Scalar::Float
            && self.copies == 1
            && right.iter().any(|&divisor| self.b.as_constant(divisor) == Some(0))
        {
            bail!(span, "this divides an integer by zero");
        }
        Ok(left
            .into_iter()
            .zip(right)
            .map(|(x, y)| self.math.apply(operator, scalar, x, y))
            .collect())
    }

    fn assign(&mut self, target: &Expr, value: &Expr, gives_previous: bool) -> Result<Vec<Value>> {
        let place = self.place(target)?;
        let previous =
            if gives_previous { Some(self.load(&place, &target.ty, target.span)?) } else { None };
        self.targets.push(place.clone());
        let values = self.value(value)?;
        self.targets.pop();
        self.store(&place, &target.ty, &values, target.span)?;
        Ok(previous.unwrap_or(values))
    }

    fn intrinsic(
        &mut self,
        intrinsic: &Intrinsic,
        arguments: &[Expr],
        span: SourceSpan,
    ) -> Result<Vec<Value>> {
        if intrinsic.needs_pixel_stage {
            self.require_pixel_stage(&format!("`{}`", intrinsic.name), span)?;
        }
        let inputs =
            arguments.iter().map(|argument| self.value(argument)).collect::<Result<Vec<_>>>()?;
        Ok(match intrinsic.emit {
            Emit::Each(emit) => {
                let operands = |at: usize| inputs.iter().map(|input| input[at]).collect::<Vec<_>>();
                (0..inputs[0].len())
                    .map(|at| emit(self.b, arguments[0].ty.scalar(), &operands(at)))
                    .collect()
            }
            Emit::Whole(emit) => emit(&Call {
                math: self.math,
                types: arguments.iter().map(|it| &it.ty).collect(),
                inputs: &inputs,
            }),
        })
    }
}
