//! Checks calls to intrinsic functions.

use super::call::describe;
use super::checker::Checker;
use super::declaration::zero;
use super::expression::converted;
use super::operator::{common, numeric};
use crate::Scalar;
use crate::features;
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::hir::{BuiltIn, Expr, ExprKind, Position};
use crate::hlsl::intrinsics::{self, Domain, Form, Intrinsic};
use crate::hlsl::types::{Base, NumericShape, Type};

/// About how many operations an intrinsic takes for each component of its first input.
const OPERATIONS: usize = 4;

fn base_of(scalar: Scalar) -> Base {
    match scalar {
        Scalar::Float => Base::Float,
        Scalar::Int => Base::Int,
        Scalar::Uint => Base::Uint,
        Scalar::Bool => Base::Bool,
    }
}

/// The type of component that an intrinsic computes in, if it takes `given`.
fn computed_in(domain: Domain, given: Base) -> Option<Base> {
    Some(match domain {
        Domain::Float if !given.is_float() => Base::Float,
        Domain::Float | Domain::Any => given,
        Domain::Integer if given.is_float() => Base::Int,
        Domain::Number | Domain::Integer => given.arithmetic(),
        Domain::Unsigned => Base::Uint,
        Domain::Boolean => Base::Bool,
        Domain::Bits if matches!(given, Base::Bool | Base::Double) => return None,
        Domain::Bits => given,
    })
}

/// Unlike an operator, an intrinsic cuts any two matrices down, but never mixes one with a vector.
fn smallest(a: NumericShape, b: NumericShape) -> Option<NumericShape> {
    match (a, b) {
        (NumericShape::Scalar, other) | (other, NumericShape::Scalar) => Some(other),
        (NumericShape::Vector(_), NumericShape::Vector(_)) => a.common(b),
        (NumericShape::Matrix(a, b), NumericShape::Matrix(c, d)) => {
            Some(NumericShape::Matrix(a.min(c), b.min(d)))
        }
        _ => None,
    }
}

fn product_shape(left: NumericShape, right: NumericShape) -> NumericShape {
    match (left, right) {
        (NumericShape::Scalar, other) | (other, NumericShape::Scalar) => other,
        (NumericShape::Vector(_), NumericShape::Vector(_)) => NumericShape::Scalar,
        (NumericShape::Vector(_), NumericShape::Matrix(_, size))
        | (NumericShape::Matrix(size, _), NumericShape::Vector(_)) => NumericShape::Vector(size),
        (NumericShape::Matrix(rows, _), NumericShape::Matrix(_, columns)) => {
            NumericShape::Matrix(rows, columns)
        }
    }
}

/// The shapes that the inputs are converted to, and the result's. `None` if they do not fit.
fn shapes(intrinsic: &Intrinsic, inputs: &[Expr]) -> Option<(Vec<NumericShape>, NumericShape)> {
    let given: Vec<_> = inputs.iter().map(|input| input.ty.shape()).collect();
    let met =
        |count: usize| given[..count].iter().copied().try_fold(NumericShape::Scalar, smallest);
    let all = |shape: NumericShape| vec![shape; inputs.len()];
    let has_matrix = given.iter().any(|shape| shape.is_matrix());
    match intrinsic.form {
        Form::Same | Form::Gives(_) | Form::Writes(_) => {
            met(inputs.len()).map(|shape| (all(shape), shape))
        }
        Form::Reduces | Form::Consumes => Some((given, NumericShape::Scalar)),
        Form::Vectors | Form::Measures | Form::Refraction | Form::Fixed(..) if has_matrix => None,
        Form::Vectors => met(inputs.len()).map(|shape| (all(shape), shape)),
        Form::Measures => met(inputs.len()).map(|shape| (all(shape), NumericShape::Scalar)),
        Form::Refraction => met(2).map(|shape| (vec![shape, shape, NumericShape::Scalar], shape)),
        Form::Fixed(sizes, _) => {
            let mut shapes: Vec<_> = sizes.iter().map(|&size| NumericShape::of(size)).collect();
            let fits = given
                .iter()
                .zip(&shapes)
                .all(|(from, to)| from.converts_to(*to) && (to.size() > 1 || from.size() == 1));
            shapes.pop().filter(|_| fits).map(|result| (shapes, result))
        }
        Form::Product => Some((given.clone(), product_shape(given[0], given[1]))),
        Form::Transpose | Form::Determinant => match (intrinsic.form, given[0]) {
            (_, NumericShape::Vector(_)) => None,
            (_, NumericShape::Scalar) => Some((given, NumericShape::Scalar)),
            (Form::Transpose, NumericShape::Matrix(rows, columns)) => {
                Some((given, NumericShape::Matrix(columns, rows)))
            }
            (_, NumericShape::Matrix(rows, columns)) => Some((
                all(NumericShape::Matrix(rows.min(columns), rows.min(columns))),
                NumericShape::Scalar,
            )),
        },
    }
}

/// What an intrinsic that is not built needs.
fn missing_feature(name: &str, arguments: usize) -> Option<&'static str> {
    Some(match name {
        "asdouble" | "fma" => features::DOUBLES,
        "asuint" if arguments == 3 => features::DOUBLES,
        "noise" => "`noise`, which only Direct3D 9's texture shaders have",
        _ if name.starts_with("Interlocked") => features::UNORDERED_ACCESS,
        _ if name.contains("MemoryBarrier") && name != "DeviceMemoryBarrier" => features::COMPUTE,
        _ if name.starts_with("Process") && name.contains("TessFactors") => features::TESSELLATION,
        _ if name.starts_with("Wave") || name.starts_with("QuadRead") => {
            "wave operations (shader model 6)"
        }
        _ => return None,
    })
}

impl Checker<'_> {
    /// `None` if no intrinsic has the name.
    pub(super) fn intrinsic(
        &mut self,
        name: &str,
        arguments: Vec<Expr>,
        span: SourceSpan,
    ) -> Result<Option<Expr>> {
        if let Some(feature) = missing_feature(name, arguments.len()) {
            return Err(span.unsupported(feature));
        }
        if let Some(intrinsic) = intrinsics::named(name) {
            return self.arithmetic(intrinsic, arguments, span).map(Some);
        }
        let position = match name {
            // With no debugger and nothing to write to, these do nothing.
            "printf" | "errorf" | "abort" | "DeviceMemoryBarrier" => {
                return Ok(Some(zero(span, Type::Void)));
            }
            "EvaluateAttributeCentroid" | "EvaluateAttributeAtCentroid" => Position::Centroid,
            "EvaluateAttributeAtSample" => Position::Sample,
            "EvaluateAttributeSnapped" => Position::Snapped,
            _ => return self.resource_function(name, arguments, span),
        };
        let extra = match position {
            Position::Centroid => None,
            Position::Sample => Some(Type::UINT),
            Position::Snapped => Some(Type::vector(Base::Int, 2)),
        };
        if arguments.len() != 1 + usize::from(extra.is_some()) {
            bail!(span, "`{name}` cannot take {}", describe(&arguments));
        }
        numeric(&arguments[0], name)?;
        let ty = arguments[0].ty.clone();
        let types = [ty.clone()].into_iter().chain(extra);
        let inputs = arguments
            .into_iter()
            .zip(types)
            .map(|(it, ty)| self.convert(it, &ty))
            .collect::<Result<_>>()?;
        let operation = BuiltIn::Interpolate(position);
        Ok(Some(Expr::new(span, ty, ExprKind::BuiltIn { operation, inputs, outputs: Vec::new() })))
    }

    fn arithmetic(
        &mut self,
        intrinsic: &'static Intrinsic,
        mut inputs: Vec<Expr>,
        span: SourceSpan,
    ) -> Result<Expr> {
        let (name, form) = (intrinsic.name, intrinsic.form);
        let count = intrinsic.inputs + if let Form::Writes(outputs) = form { outputs } else { 0 };
        if inputs.len() != count {
            bail!(span, "`{name}` takes {count} arguments, but is given {}", inputs.len());
        }
        let targets = inputs.split_off(intrinsic.inputs);
        let given = match common(&inputs, name) {
            Ok((base, _)) => base,
            Err(_) => inputs.iter().try_fold(Base::Bool, |base, input| {
                numeric(input, name).map(|it| it.0.max(base))
            })?,
        };
        let (Some(base), Some((shapes, shape))) =
            (computed_in(intrinsic.domain, given), shapes(intrinsic, &inputs))
        else {
            bail!(span, "`{name}` cannot take {}", describe(&inputs));
        };
        self.count_operations(shapes[0].size().max(shape.size()) * OPERATIONS);
        let inputs = inputs
            .into_iter()
            .zip(shapes)
            .map(|(input, shape)| converted(input, Type::Numeric(base, shape)))
            .collect();
        let outputs = targets
            .into_iter()
            .map(|it| self.output(it, Type::Numeric(base, shape)))
            .collect::<Result<_>>()?;
        let ty = match form {
            Form::Consumes | Form::Writes(2) => Type::Void,
            Form::Gives(scalar) | Form::Fixed(_, scalar) => Type::Numeric(base_of(scalar), shape),
            _ => Type::Numeric(base, shape),
        };
        Ok(Expr::new(
            span,
            ty,
            ExprKind::BuiltIn { operation: BuiltIn::Intrinsic(intrinsic), inputs, outputs },
        ))
    }

    /// An argument that a built-in function writes a `ty` to.
    pub(super) fn output(&mut self, target: Expr, ty: Type) -> Result<(Type, Expr)> {
        if !ty.converts_to(&target.ty) {
            bail!(target.span, "cannot write `{ty}` to `{}`", target.ty);
        }
        self.write_to(&target).map(|()| (ty, target))
    }
}
