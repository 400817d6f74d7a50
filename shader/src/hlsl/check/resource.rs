//! Checks reads of textures and buffers: their methods and indices, and Direct3D 9's `tex2D`.

use super::call::describe;
use super::checker::Checker;
use super::declaration::zero;
use crate::Dimension::{self, *};
use crate::hlsl::ast::Name;
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::hir::{BuiltIn, Expr, ExprKind, Packed, Read, Role};
use crate::hlsl::types::{Base, NumericShape, Object, Type};
use std::rc::Rc;

/// About how many operations a read takes.
const OPERATIONS: usize = 80;

/// One way to call a method.
struct Signature {
    read: Read,
    result: Type,
    inputs: Vec<(Role, Type)>,
    /// How many of the last inputs may be left out. If none is, a status may follow.
    optional: usize,
}

impl Signature {
    fn new(read: Read, result: Type) -> Self {
        Self { read, result, inputs: Vec::new(), optional: 0 }
    }

    fn with(mut self, role: Role, ty: Type) -> Self {
        self.inputs.push((role, ty));
        self
    }

    fn maybe(mut self, role: Role, ty: Option<Type>) -> Self {
        self.optional += usize::from(ty.is_some());
        self.inputs.extend(ty.map(|ty| (role, ty)));
        self
    }
}

fn floats(count: usize) -> Type {
    Type::vector(Base::Float, count)
}

fn sampler(comparison: bool, dimension: Option<Dimension>) -> Type {
    Type::Object(Rc::new(Object::Sampler { comparison, dimension }))
}

fn is_multisampled(dimension: Dimension) -> bool {
    matches!(dimension, Texture2DMs | Texture2DMsArray)
}

fn is_buffer(dimension: Dimension) -> bool {
    matches!(dimension, Buffer | ByteAddressBuffer | StructuredBuffer)
}

fn coordinate_count(dimension: Dimension) -> usize {
    dimension.axes() + usize::from(dimension.is_array())
}

fn offset_type(dimension: Dimension) -> Option<Type> {
    (!dimension.is_cube()).then(|| Type::vector(Base::Int, dimension.axes()))
}

/// The methods that take a sampler.
fn filtering(
    name: &str,
    dimension: Dimension,
    element: &Type,
    arguments: usize,
) -> Option<Signature> {
    let (offset, min_level) = (offset_type(dimension), Some(Type::FLOAT));
    let start = |read, result, comparison| {
        let signature = Signature::new(read, result).with(Role::Sampler, sampler(comparison, None));
        let signature = signature.with(Role::Coordinates, floats(coordinate_count(dimension)));
        if comparison { signature.with(Role::Reference, Type::FLOAT) } else { signature }
    };
    let (sample, gradient) =
        (start(Read::Sample, element.clone(), false), floats(dimension.axes()));
    let level_of_detail = |part: usize| {
        let signature = Signature::new(Read::LevelOfDetail(part..part + 1), Type::FLOAT);
        signature
            .with(Role::Sampler, sampler(false, None))
            .with(Role::Coordinates, gradient.clone())
    };
    Some(match name {
        "Sample" => sample.maybe(Role::Offset, offset).maybe(Role::MinLevel, min_level),
        "SampleBias" => sample
            .with(Role::Bias, Type::FLOAT)
            .maybe(Role::Offset, offset)
            .maybe(Role::MinLevel, min_level),
        "SampleLevel" => sample.with(Role::Level, Type::FLOAT).maybe(Role::Offset, offset),
        "SampleGrad" => {
            let sample =
                sample.with(Role::GradientX, gradient.clone()).with(Role::GradientY, gradient);
            sample.maybe(Role::Offset, offset).maybe(Role::MinLevel, min_level)
        }
        "SampleCmp" | "SampleCmpLevelZero" if dimension == Texture3D => return None,
        "SampleCmp" => start(Read::Sample, Type::FLOAT, true)
            .maybe(Role::Offset, offset)
            .maybe(Role::MinLevel, min_level),
        "SampleCmpLevelZero" => start(Read::Sample, Type::FLOAT, true).maybe(Role::Offset, offset),
        "CalculateLevelOfDetail" => level_of_detail(0),
        "CalculateLevelOfDetailUnclamped" => level_of_detail(1),
        _ if dimension.axes() != 2 && !dimension.is_cube() => return None,
        _ => {
            let rest = name.strip_prefix("Gather")?;
            let (comparison, channel) =
                rest.strip_prefix("Cmp").map_or((false, rest), |channel| (true, channel));
            let index =
                ["", "Red", "Green", "Blue", "Alpha"].iter().position(|&it| it == channel)?;
            let result =
                Type::vector(if comparison { Base::Float } else { element.numeric()?.0 }, 4);
            let gather = start(Read::Gather(index.saturating_sub(1) as u8), result, comparison);
            match offset {
                Some(offset) if index > 0 && arguments >= gather.inputs.len() + 4 => {
                    (0..4).fold(gather, |gather, _| gather.with(Role::Offset, offset.clone()))
                }
                offset => gather.maybe(Role::Offset, offset),
            }
        }
    })
}

fn method(name: &str, dimension: Dimension, element: &Type, arguments: usize) -> Option<Signature> {
    let load = |count| {
        Signature::new(Read::Load, element.clone())
            .with(Role::Coordinates, Type::vector(Base::Int, count))
    };
    let count = coordinate_count(dimension);
    Some(match (name, dimension) {
        (_, ByteAddressBuffer) => {
            let words = ["Load", "Load2", "Load3", "Load4"].iter().position(|&it| it == name)? + 1;
            Signature::new(Read::Words, Type::vector(Base::Uint, words))
                .with(Role::Coordinates, Type::UINT)
        }
        ("Load", Buffer) => load(1),
        _ if is_buffer(dimension) => return None,
        ("Load", Texture2DMs | Texture2DMsArray) => {
            load(count).with(Role::Level, Type::INT).maybe(Role::Offset, offset_type(dimension))
        }
        ("GetSamplePosition", Texture2DMs | Texture2DMsArray) => {
            Signature::new(Read::SamplePosition, floats(2)).with(Role::Level, Type::INT)
        }
        _ if is_multisampled(dimension) => return None,
        ("Load", _) if !dimension.is_cube() => {
            load(count + 1).maybe(Role::Offset, offset_type(dimension))
        }
        _ => return filtering(name, dimension, element, arguments),
    })
}

/// `tex2D`, `texCUBElod` and their kin.
fn combined(name: &str, arguments: usize) -> Option<Signature> {
    let kinds = [
        ("tex1D", Texture1D),
        ("tex2D", Texture2D),
        ("tex3D", Texture3D),
        ("texCUBE", TextureCube),
    ];
    let (suffix, dimension) =
        kinds.into_iter().find_map(|(prefix, it)| Some((name.strip_prefix(prefix)?, it)))?;
    let packed = match suffix {
        "" | "grad" => Packed::Nothing,
        "bias" => Packed::Bias,
        "lod" => Packed::Level,
        "proj" => Packed::Divisor,
        _ => return None,
    };
    let axes = floats(dimension.axes());
    let signature = Signature::new(Read::Combined(dimension, packed), floats(4))
        .with(Role::Sampler, sampler(false, Some(dimension)))
        .with(Role::Coordinates, if packed == Packed::Nothing { axes.clone() } else { floats(4) });
    let has_gradients = suffix == "grad" || (suffix.is_empty() && arguments == 4);
    Some(if has_gradients {
        signature.with(Role::GradientX, axes.clone()).with(Role::GradientY, axes)
    } else {
        signature
    })
}

/// The shape and element of a resource. `attempt` says what was tried on anything else.
fn resource_type(value: &Expr, attempt: &str, span: SourceSpan) -> Result<(Dimension, Type)> {
    match value.ty.object() {
        Some(Object::Resource { dimension, element, .. }) => Ok((*dimension, element.clone())),
        Some(Object::Unsupported { feature, .. }) => Err(span.unsupported(feature)),
        _ => bail!(span, "`{}` has no {attempt}", value.ty),
    }
}

impl Checker<'_> {
    fn read(
        &mut self,
        read: Read,
        result: Type,
        inputs: Vec<(Role, Expr)>,
        outputs: Vec<(Type, Expr)>,
        span: SourceSpan,
    ) -> Expr {
        self.count_operations(OPERATIONS);
        let (roles, inputs) = inputs.into_iter().unzip();
        Expr::new(
            span,
            result,
            ExprKind::BuiltIn { operation: BuiltIn::Read(read, roles), inputs, outputs },
        )
    }

    fn apply(
        &mut self,
        signature: Signature,
        object: Option<Expr>,
        mut arguments: Vec<Expr>,
        name: Name,
    ) -> Result<Expr> {
        let Signature { read, result, inputs: parameters, optional } = signature;
        let has_status = object.is_some()
            && matches!(read, Read::Sample | Read::Gather(_) | Read::Load | Read::Words);
        if !(parameters.len() - optional..=parameters.len() + usize::from(has_status))
            .contains(&arguments.len())
        {
            bail!(name.span, "`{}` cannot take {}", name.text, describe(&arguments));
        }
        let status = arguments.split_off(parameters.len().min(arguments.len()));
        let outputs = status
            .into_iter()
            .map(|target| self.output(target, Type::UINT))
            .collect::<Result<_>>()?;
        let mut inputs: Vec<_> =
            object.map(|object| (Role::Resource, object)).into_iter().collect();
        for (argument, (role, ty)) in arguments.into_iter().zip(parameters) {
            let argument = self.convert(argument, &ty)?;
            if role == Role::Offset
                && argument.is_constant
                && !matches!(read, Read::Gather(_))
                && self
                    .evaluate(&argument)?
                    .iter()
                    .flatten()
                    .any(|&offset| !(-8..8).contains(&(offset as i32)))
            {
                bail!(argument.span, "a texel offset must be from -8 to 7");
            }
            inputs.push((role, argument));
        }
        if name.text == "SampleCmpLevelZero" {
            inputs.push((Role::Level, zero(name.span, Type::FLOAT)));
        }
        Ok(self.read(read, result, inputs, outputs, name.span))
    }

    pub(super) fn resource_method(
        &mut self,
        object: Expr,
        name: Name,
        mut arguments: Vec<Expr>,
    ) -> Result<Expr> {
        let Name { text, span } = name;
        let (dimension, element) = resource_type(&object, &format!("method `{text}`"), span)?;
        if text == "GetDimensions" {
            return self.dimensions(object, dimension, arguments, span);
        }
        if (text, dimension, arguments.len()) == ("Load", StructuredBuffer, 1) {
            return self.resource_element(object, arguments.remove(0), None, span);
        }
        let Some(signature) = method(text, dimension, &element, arguments.len()) else {
            bail!(span, "`{}` has no method `{text}`", object.ty);
        };
        self.apply(signature, Some(object), arguments, name)
    }

    fn dimensions(
        &mut self,
        object: Expr,
        dimension: Dimension,
        mut arguments: Vec<Expr>,
        span: SourceSpan,
    ) -> Result<Expr> {
        let has_second = dimension == StructuredBuffer || is_multisampled(dimension);
        let count = coordinate_count(dimension) - usize::from(dimension.is_cube())
            + usize::from(has_second);
        let mut inputs = vec![(Role::Resource, object)];
        if arguments.len() == count + 2 && !is_buffer(dimension) && !is_multisampled(dimension) {
            inputs.push((Role::Level, self.convert(arguments.remove(0), &Type::UINT)?));
        } else if arguments.len() != count {
            bail!(
                span,
                "`GetDimensions` of `{}` cannot take {}",
                inputs[0].1.ty,
                describe(&arguments)
            );
        }
        let outputs = arguments
            .into_iter()
            .map(|target| self.output(target, Type::UINT))
            .collect::<Result<_>>()?;
        Ok(self.read(Read::Size, Type::Void, inputs, outputs, span))
    }

    pub(super) fn resource_member(
        &mut self,
        object: Expr,
        name: &str,
        span: SourceSpan,
    ) -> Result<Expr> {
        let (dimension, _) = resource_type(&object, &format!("member `{name}`"), span)?;
        if name != "Length" || dimension.is_cube() {
            bail!(span, "`{}` has no member `{name}`", object.ty);
        }
        let ty = Type::vector(Base::Uint, coordinate_count(dimension));
        Ok(self.read(Read::Size, ty, vec![(Role::Resource, object)], Vec::new(), span))
    }

    pub(super) fn resource_element(
        &mut self,
        object: Expr,
        position: Expr,
        level: Option<Expr>,
        span: SourceSpan,
    ) -> Result<Expr> {
        let (dimension, element) = resource_type(&object, "elements", span)?;
        if dimension.is_cube()
            || dimension == ByteAddressBuffer
            || (is_buffer(dimension) && level.is_some())
        {
            bail!(span, "`{}` cannot be indexed in this way", object.ty);
        }
        let shape = NumericShape::of(coordinate_count(dimension));
        if position.ty.size() > shape.size() {
            bail!(
                position.span,
                "`{}` takes {} coordinates, not `{}`",
                object.ty,
                shape.size(),
                position.ty
            );
        }
        let position = self.convert(position, &Type::Numeric(Base::Uint, shape))?;
        if dimension == StructuredBuffer {
            return Ok(Expr::new(span, element, ExprKind::Index(Box::new([object, position]))));
        }
        let level = self.convert(level.unwrap_or(zero(span, Type::UINT)), &Type::UINT)?;
        let inputs =
            vec![(Role::Resource, object), (Role::Coordinates, position), (Role::Level, level)];
        Ok(self.read(Read::Load, element, inputs, Vec::new(), span))
    }

    /// `None` if no such function has the name.
    pub(super) fn resource_function(
        &mut self,
        name: &str,
        arguments: Vec<Expr>,
        span: SourceSpan,
    ) -> Result<Option<Expr>> {
        let signature = match name {
            "GetRenderTargetSampleCount" => Some(Signature::new(
                Read::TargetSampleCount,
                Type::Numeric(Base::Uint, NumericShape::Vector(1)),
            )),
            "GetRenderTargetSamplePosition" => Some(
                Signature::new(Read::TargetSamplePosition, floats(2)).with(Role::Level, Type::INT),
            ),
            _ => combined(name, arguments.len()),
        };
        signature
            .map(|signature| self.apply(signature, None, arguments, Name { text: name, span }))
            .transpose()
    }
}
