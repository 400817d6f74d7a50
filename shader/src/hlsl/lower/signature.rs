//! The entry point: turns its parameters and result into signature elements, by their semantics.

use super::expression::double_free;
use super::lowerer::Lowerer;
use super::place::StoragePlace;
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::hir::{Expr, ExprKind, Position};
use crate::hlsl::types::{SignatureUse, Type};
use crate::semantics::{self, Direction, InputEvaluator};
use crate::{Element, Interpolation, Location, Scalar, Stage, SystemValue};
use farpixel_lanes::ir::Value;

/// One element, with the components of the whole value that it carries.
struct SignatureRegister {
    element: Element,
    components: Vec<usize>,
}

/// Splits a parameter or a result into registers.
struct Splitter<'a> {
    name: &'a str,
    span: SourceSpan,
    registers: Vec<SignatureRegister>,
    components: usize,
}

/// What a value takes from the parameter or field around it.
#[derive(Clone, Copy, Default)]
struct Inherited {
    interpolation: Option<Interpolation>,
    location: Option<Location>,
}

/// A semantic's name, and the index that its next register takes.
struct Numbering<'a> {
    name: &'a str,
    next: u32,
}

impl<'a> Splitter<'a> {
    /// An outer semantic overrides those of the fields inside it.
    fn declared(
        &mut self,
        ty: &'a Type,
        row_major: bool,
        varying: &'a SignatureUse,
        outer: Option<&mut Numbering<'a>>,
        inherited: Inherited,
    ) -> Result<()> {
        let mut inherited = Inherited {
            interpolation: inherited.interpolation.or(varying.interpolation),
            location: inherited.location.or(varying.location),
        };
        let mut own = varying.semantic.as_deref().map(|mut semantic| {
            if let Some(at) = semantic
                .len()
                .checked_sub(CENTROID.len())
                .filter(|&at| semantic[at..].eq_ignore_ascii_case(CENTROID))
            {
                semantic = &semantic[..at];
                inherited.location.get_or_insert(Location::Centroid);
            }
            let name = semantic.trim_end_matches(|letter: char| letter.is_ascii_digit());
            Numbering { name, next: semantic[name.len()..].parse().unwrap_or(0) }
        });
        match outer {
            Some(outer) => self.split(ty, row_major, Some(outer), inherited),
            None => self.split(ty, row_major, own.as_mut(), inherited),
        }
    }

    fn split(
        &mut self,
        ty: &'a Type,
        row_major: bool,
        mut numbering: Option<&mut Numbering<'a>>,
        inherited: Inherited,
    ) -> Result<()> {
        match ty {
            Type::Void => Ok(()),
            Type::Object(_) => {
                self.components += 1;
                Ok(())
            }
            Type::Array(element, length) => (0..*length).try_for_each(|_| {
                self.split(element, row_major, numbering.as_deref_mut(), inherited)
            }),
            Type::Struct(definition) => definition.fields.iter().try_for_each(|field| {
                self.name = &field.name;
                self.declared(
                    &field.ty,
                    field.row_major,
                    &field.varying,
                    numbering.as_deref_mut(),
                    inherited,
                )
            }),
            Type::Numeric(base, shape) => {
                double_free(ty, self.span)?;
                let Some(numbering) = numbering else {
                    bail!(self.span, "`{}` needs a semantic", self.name)
                };
                let all: Vec<_> = (self.components..self.components + shape.size()).collect();
                let vectors: Vec<Vec<_>> = if shape.is_matrix() && !row_major {
                    (0..shape.columns())
                        .map(|column| {
                            all[column..].iter().step_by(shape.columns()).copied().collect()
                        })
                        .collect()
                } else {
                    all.chunks(shape.columns()).map(Vec::from).collect()
                };
                self.components += shape.size();
                for components in vectors {
                    if self.registers.len() == semantics::ELEMENTS {
                        return Err(self
                            .span
                            .past_limit(semantics::ELEMENTS, "elements in a signature"));
                    }
                    let element = Element {
                        semantic: numbering.name.to_owned(),
                        index: numbering.next,
                        system_value: None,
                        components: components.len() as u8,
                        scalar: base.scalar(),
                        interpolation: if base.is_float() {
                            inherited.interpolation.unwrap_or_default()
                        } else {
                            Interpolation::Flat
                        },
                        location: inherited
                            .location
                            .filter(|_| base.is_float())
                            .unwrap_or_default(),
                    };
                    numbering.next = numbering.next.saturating_add(1);
                    self.registers.push(SignatureRegister { element, components });
                }
                Ok(())
            }
        }
    }
}

/// Direct3D 9 spelled the modifier as a suffix of the semantic.
const CENTROID: &str = "_centroid";

/// A parameter or the result of the entry point.
struct Port<'a> {
    name: &'a str,
    span: SourceSpan,
    ty: &'a Type,
    row_major: bool,
    varying: &'a SignatureUse,
}

impl Port<'_> {
    fn registers(&self, stage: Stage, direction: Direction) -> Result<Vec<SignatureRegister>> {
        let mut splitter =
            Splitter { name: self.name, span: self.span, registers: Vec::new(), components: 0 };
        splitter.declared(self.ty, self.row_major, self.varying, None, Inherited::default())?;
        for register in &mut splitter.registers {
            semantics::classify(&mut register.element, stage, direction).map_err(|refusal| {
                match refusal {
                    semantics::Refusal::Invalid(message) => self.span.error(message),
                    semantics::Refusal::Unsupported(feature) => self.span.unsupported(feature),
                }
            })?;
        }
        Ok(splitter.registers)
    }
}

fn position_of(elements: &[Element], element: &Element) -> Option<usize> {
    elements.iter().position(|other| {
        other.index == element.index && other.semantic.eq_ignore_ascii_case(&element.semantic)
    })
}

fn append(elements: &mut Vec<Element>, element: Element, span: SourceSpan) -> Result<usize> {
    if elements.len() == semantics::ELEMENTS {
        return Err(span.past_limit(semantics::ELEMENTS, "elements in a signature"));
    }
    elements.push(element);
    Ok(elements.len() - 1)
}

impl Lowerer<'_> {
    /// Lowers the whole shader, and gives its output signature.
    pub(super) fn entry_point(&mut self, stage: Stage) -> Result<Vec<Element>> {
        let module = self.module;
        let function = &module.functions[module.entry_point];
        if let Some(Err(fault)) = &function.body {
            return Err(fault.clone());
        }
        let (mut places, mut written): (Vec<StoragePlace>, Vec<_>) = Default::default();
        for parameter in &function.parameters {
            let variable = &module.variables[parameter.variable];
            let (span, ty) = (variable.span, &variable.ty);
            self.charge(ty.extent().weight, span)?;
            let port = Port {
                name: &variable.name,
                span,
                ty,
                row_major: parameter.row_major,
                varying: &parameter.varying,
            };
            let uniform = module.uniform_arguments.iter().find(|(it, _)| *it == parameter.variable);
            let uniform =
                uniform.map(|&(_, id)| Expr::new(span, ty.clone(), ExprKind::Variable(id)));
            let place = match &uniform {
                Some(uniform) if parameter.is_uniform => {
                    self.starting_as(parameter.variable, uniform, true)?
                }
                _ => {
                    let mut values =
                        uniform.map_or(Ok(self.zeros(ty.size())), |it| self.value(&it))?;
                    if parameter.copies_in {
                        self.read_inputs(&port, stage, &mut values)?;
                    }
                    self.holding(parameter.variable, values)
                }
            };
            written.extend(parameter.copies_out.then(|| (port, place.clone())));
            places.push(place);
        }
        let result =
            StoragePlace::of_values(self.inline(module.entry_point, places, function.span)?);
        let (span, row_major) = (function.span, function.result_row_major);
        written.insert(
            0,
            (
                Port {
                    name: &function.name,
                    span,
                    ty: &function.result,
                    row_major,
                    varying: &function.result_varying,
                },
                result,
            ),
        );
        let mut outputs = Vec::new();
        for (port, place) in written {
            let values = self.load(&place, port.ty, port.span)?;
            for SignatureRegister { element, components } in
                port.registers(stage, Direction::Output)?
            {
                let same_system_value = |other: &Element| {
                    element.system_value.is_some()
                        && (other.system_value, other.index)
                            == (element.system_value, element.index)
                };
                if position_of(&outputs, &element).is_some()
                    || outputs.iter().any(same_system_value)
                {
                    bail!(
                        port.span,
                        "two outputs have the semantic {}{}",
                        element.semantic,
                        element.index
                    );
                }
                let first = append(&mut outputs, element, port.span)? as u32 * 4;
                (first..)
                    .zip(components)
                    .for_each(|(output, component)| self.b.output(output, values[component]));
            }
        }
        if stage == Stage::Vertex {
            semantics::adopt_legacy_position(&mut outputs);
        }
        Ok(outputs)
    }

    fn read_inputs(&mut self, port: &Port, stage: Stage, values: &mut [Value]) -> Result<()> {
        let b = self.b;
        for SignatureRegister { mut element, components } in
            port.registers(stage, Direction::Input)?
        {
            let scalar = element.scalar;
            let is_signed_face =
                element.system_value == Some(SystemValue::IsFrontFace) && scalar == Scalar::Float;
            if is_signed_face {
                (element.scalar, element.interpolation) = (Scalar::Bool, Interpolation::Flat);
            }
            let layout = |it: &Element| (it.scalar == Scalar::Float, it.components);
            let position = match position_of(&self.inputs, &element) {
                Some(known) if layout(&self.inputs[known]) == layout(&element) => known,
                Some(_) => bail!(
                    port.span,
                    "two inputs of different types have the semantic {}{}",
                    element.semantic,
                    element.index
                ),
                None => append(&mut self.inputs, element, port.span)?,
            };
            for (input, component) in (position as u32 * 4..).zip(components) {
                values[component] = if is_signed_face {
                    b.select(b.input(input), 1.0, -1.0)
                } else {
                    self.math.import(b.input(input), scalar)
                };
            }
        }
        Ok(())
    }

    /// The `EvaluateAttribute` functions.
    pub(super) fn interpolate(
        &mut self,
        position: Position,
        arguments: &[Expr],
        span: SourceSpan,
    ) -> Result<Vec<Value>> {
        self.require_pixel_stage("an input evaluated elsewhere in the pixel", span)?;
        let (b, mut values) = (self.b, self.value(&arguments[0])?);
        let offset = match position {
            Position::Centroid => None,
            Position::Sample => {
                let [x, y, ..] = semantics::target_samples(b, self.scalar(&arguments[1])?);
                Some([x, y])
            }
            Position::Snapped => self
                .value(&arguments[1])
                .map(|steps| Some([0, 1].map(|axis| semantics::snapped(b, steps[axis]))))?,
        };
        for value in &mut values {
            let Some(input) =
                (0..self.inputs.len() as u32 * 4).find(|&input| b.input(input) == *value)
            else {
                bail!(
                    arguments[0].span,
                    "only an unchanged input of the shader can be evaluated elsewhere"
                );
            };
            *value = InputEvaluator { b, inputs: &mut self.inputs }.evaluate(input, offset);
        }
        Ok(values)
    }
}
