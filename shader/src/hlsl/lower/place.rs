//! Places: variables and parts of them, which are narrowed first and read or written last.
//!
//! So `lights[i].color.x` reads one word of a constant buffer, not the whole array.

use super::expression::{double_free, picked_by_conversion};
use super::{Handle, Lowerer};
use crate::Dimension;
use crate::hlsl::diagnostic::{Result, Span, bail};
use crate::hlsl::hir::{Expr, ExprKind, Storage, Uniform, VariableId};
use crate::hlsl::layout::Packing;
use crate::hlsl::types::{Object, Type};
use crate::shared::{element_start, pick};
use farpixel_lanes::ir::{Access, AccessKind, Value, Var};
use std::cell::OnceCell;
use std::rc::Rc;

/// From this many candidates on, reading a table beats choosing among constants.
const TABLE_ENTRIES: usize = 5;

struct Values {
    values: Vec<Value>,
    /// The table that holds them, if they are all constant.
    table: OnceCell<Option<u32>>,
}

#[derive(Clone)]
enum Root {
    Values(Rc<Values>),
    Variables(Rc<[Var]>),
    /// One of the module's buffers.
    Constants(usize),
    /// The element of a structured buffer that starts at a byte.
    Element {
        resource: u32,
        start: Value,
    },
}

/// An index that is not known to be constant and in range.
#[derive(Clone)]
struct Step {
    index: Value,
    count: u32,
    stride: u32,
    /// The offset of each element, where a swizzle has left them at no one stride.
    scattered: Option<Vec<u32>>,
}

impl Step {
    fn offset(&self, element: u32) -> u32 {
        self.scattered.as_ref().map_or(element * self.stride, |offsets| offsets[element as usize])
    }
}

#[derive(Clone)]
pub struct Place {
    root: Root,
    /// In words from the root's start, as are all offsets here.
    start: u32,
    row_major: bool,
    steps: Vec<Step>,
    /// Where its components lie from `start`, if not as their type would have them.
    picked: Option<Vec<u32>>,
}

impl Place {
    fn new(root: Root, start: u32, row_major: bool) -> Self {
        Self { root, start, row_major, steps: Vec::new(), picked: None }
    }

    pub fn of_values(values: Vec<Value>) -> Self {
        Self::new(Root::Values(Rc::new(Values { values, table: OnceCell::new() })), 0, false)
    }

    pub fn of_variables(variables: impl Iterator<Item = Var>) -> Self {
        Self::new(Root::Variables(variables.collect()), 0, false)
    }

    pub fn can_change(&self) -> bool {
        matches!(self.root, Root::Variables(_))
    }

    fn packing(&self) -> Packing {
        match self.root {
            Root::Values(_) | Root::Variables(_) => Packing::Value,
            Root::Constants(_) => Packing::Constant,
            Root::Element { .. } => Packing::Structured,
        }
    }

    fn offsets(&self, ty: &Type) -> Vec<u32> {
        self.picked.clone().unwrap_or_else(|| self.packing().offsets(ty, self.row_major))
    }

    fn pick(mut self, ty: &Type, components: impl Iterator<Item = usize>) -> Self {
        let offsets = self.offsets(ty);
        self.picked = Some(components.map(|component| offsets[component]).collect());
        self
    }

    /// How many elements its variable indices choose among.
    fn candidates(&self) -> usize {
        self.steps.iter().fold(1, |product, step| product.saturating_mul(step.count as usize))
    }
}

impl Lowerer<'_> {
    pub(super) fn place(&mut self, expression: &Expr) -> Result<Place> {
        let Expr { span, ty, kind, .. } = expression;
        self.nested(*span, |this| match kind {
            ExprKind::Variable(id) => this.variable(*id, *span),
            ExprKind::Field(whole, index) => {
                let (mut place, Type::Struct(definition)) = (this.place(whole)?, &whole.ty) else {
                    bail!(span, "`{}` has no fields", whole.ty);
                };
                if place.picked.is_some() {
                    let first = definition.layout(Packing::Value).0[*index] as usize;
                    return Ok(place.pick(&whole.ty, first..first + ty.size()));
                }
                place.start += definition.layout(place.packing()).0[*index];
                Ok(Place { row_major: definition.fields[*index].row_major, ..place })
            }
            ExprKind::Swizzle(whole, components) => {
                Ok(this.place(whole)?.pick(&whole.ty, components.iter().copied()))
            }
            ExprKind::Index(operands) => this.element(&operands[0], &operands[1], ty),
            ExprKind::Convert(whole) if whole.ty.is_viewed_as(ty) => {
                this.charge(whole.ty.extent().weight, *span)?;
                Ok(this.place(whole)?.pick(&whole.ty, picked_by_conversion(&whole.ty, ty)))
            }
            _ => this.value(expression).map(Place::of_values),
        })
    }

    fn variable(&mut self, id: VariableId, span: Span) -> Result<Place> {
        if let Some(place) = self.places.get(&id) {
            return Ok(place.clone());
        }
        let variable = &self.module.variables[id];
        double_free(variable.ty.innermost(), span)?;
        self.charge(variable.ty.extent().weight, span)?;
        let place = match (&variable.constant, &variable.storage) {
            (Some(bits), _) => {
                Place::of_values(bits.iter().map(|&bits| self.b.value(bits)).collect())
            }
            (_, Storage::Uniform(uniform)) if self.stage.is_some() => self.uniform(id, uniform)?,
            _ => bail!(
                span,
                "`{}` has no value yet when static variables are initialized",
                variable.name
            ),
        };
        self.places.insert(id, place.clone());
        Ok(place)
    }

    fn uniform(&mut self, id: VariableId, uniform: &Uniform) -> Result<Place> {
        let variable = &self.module.variables[id];
        let place = Place::new(Root::Constants(uniform.buffer), uniform.offset, uniform.row_major);
        if !variable.ty.has_objects() {
            return Ok(place);
        }
        let mut values = Vec::new();
        for (component, (ty, offset)) in
            variable.ty.components().iter().zip(place.offsets(&variable.ty)).enumerate()
        {
            values.push(match ty {
                Type::Object(_) => self.b.value(self.handle(Handle::Object(id, component))),
                _ => self.load(
                    &Place { start: place.start + offset, ..place.clone() },
                    ty,
                    variable.span,
                )?[0],
            });
        }
        Ok(Place::of_values(values))
    }

    fn element(&mut self, whole: &Expr, index: &Expr, ty: &Type) -> Result<Place> {
        if let Some(Object::Resource { row_major, .. }) = whole.ty.object() {
            let (resource, index) = (self.object(whole)?, self.scalar(index)?);
            let stride = Packing::Structured.size(ty, *row_major) * 4;
            let start = element_start(self.b, index, stride);
            return Ok(Place::new(Root::Element { resource, start }, 0, *row_major));
        }
        let (span, is_written_constant) = (index.span, index.is_constant);
        // As in fxc, the index is evaluated first.
        let (index, mut place) = (self.scalar(index)?, self.place(whole)?);
        let step = match &whole.ty {
            Type::Array(element, count) if place.picked.is_none() => Step {
                index,
                count: *count,
                stride: place.packing().stride(element, place.row_major),
                scattered: None,
            },
            _ if ty.size() == 0 => return Ok(place),
            _ => {
                self.charge(whole.ty.size(), span)?;
                let offsets = place.offsets(&whole.ty);
                let mut starts: Vec<_> = offsets.iter().step_by(ty.size()).copied().collect();
                let shape: Vec<_> =
                    offsets[..ty.size()].iter().map(|it| it.wrapping_sub(starts[0])).collect();
                let is_like_first = |one: &[u32]| {
                    one.iter().zip(&shape).all(|(it, from)| it.checked_sub(one[0]) == Some(*from))
                };
                if !offsets.chunks(ty.size()).all(is_like_first) {
                    return Err(span.unsupported("an index into this cast"));
                }
                place.picked = Some(shape);
                let (count, stride) = (
                    starts.len() as u32,
                    starts.get(1).map_or(0, |second| second.saturating_sub(starts[0])),
                );
                let is_even =
                    starts.iter().zip(0..).all(|(&start, at)| start == starts[0] + at * stride);
                place.start += if is_even { starts[0] } else { 0 };
                Step {
                    index,
                    count,
                    stride,
                    scattered: (!is_even).then(|| std::mem::take(&mut starts)),
                }
            }
        };
        match self.b.as_constant(index) {
            Some(known) if known < step.count => place.start += step.offset(known),
            Some(known) if is_written_constant => {
                bail!(span, "the index {} is outside `{}`", known as i32, whole.ty)
            }
            _ => place.steps.push(step),
        }
        Ok(place)
    }

    /// The words that a place's variable indices add to its start.
    fn displacement(&self, place: &Place) -> Value {
        let b = self.b;
        place.steps.iter().fold(b.value(0), |sum, step| {
            let offset = match &step.scattered {
                Some(offsets) => {
                    pick(b, step.index, &offsets.iter().map(|&it| b.value(it)).collect::<Vec<_>>())
                }
                None => b.imul(step.index, step.stride),
            };
            b.iadd(sum, offset)
        })
    }

    fn choose(&self, steps: &[Step], offset: u32, read: &impl Fn(usize) -> Value) -> Value {
        let Some((step, inner)) = steps.split_first() else { return read(offset as usize) };
        let candidates: Vec<_> =
            (0..step.count).map(|it| self.choose(inner, offset + step.offset(it), read)).collect();
        pick(self.b, step.index, &candidates)
    }

    /// The builder notes each `Var` that is touched in every branch, loop and call around it.
    fn charge_variables(&self, place: &Place, ty: &Type, span: Span) -> Result<()> {
        let each = 1 + self.control_depth + self.callers.len() / 2;
        self.charge(place.candidates().saturating_mul(ty.extent().weight * each), span)
    }

    pub(super) fn load(&mut self, place: &Place, ty: &Type, span: Span) -> Result<Vec<Value>> {
        let b = self.b;
        self.charge(ty.extent().weight, span)?;
        let offsets: Vec<_> =
            place.offsets(ty).into_iter().map(|offset| place.start + offset).collect();
        let in_registers = |read: &dyn Fn(usize) -> Value| {
            self.charge((place.candidates() - 1).saturating_mul(offsets.len()), span)?;
            Ok(offsets.iter().map(|&offset| self.choose(&place.steps, offset, &read)).collect())
        };
        let displacement = self.displacement(place);
        let words: Vec<_> = match &place.root {
            Root::Variables(variables) => {
                self.charge_variables(place, ty, span)?;
                return in_registers(&|at| b.get(variables[at]));
            }
            Root::Values(it) => {
                if place.candidates() >= TABLE_ENTRIES {
                    if it.table.get().is_none() {
                        // The builder compares a new table with each one before it.
                        self.tables.set(self.tables.get() + 1);
                        self.charge(it.values.len() + self.tables.get() / 8, span)?;
                    }
                    let words = || {
                        it.values
                            .iter()
                            .map(|&value| b.as_constant(value))
                            .collect::<Option<Vec<_>>>()
                    };
                    let table = || words().map(|words| b.table(&words));
                    if let Some(table) = *it.table.get_or_init(table) {
                        return Ok(offsets
                            .iter()
                            .map(|&offset| b.table_entry(table, b.iadd(displacement, offset)))
                            .collect());
                    }
                }
                return in_registers(&|at| it.values[at]);
            }
            Root::Constants(buffer) if self.module.buffers[*buffer].is_texture => {
                let resource = self.handle(Handle::TextureBuffer(*buffer));
                offsets
                    .iter()
                    .map(|&offset| self.texture_buffer_word(resource, b.iadd(displacement, offset)))
                    .collect()
            }
            Root::Constants(buffer) => {
                let bytes = b.imul(displacement, 4);
                offsets
                    .iter()
                    .map(|offset| b.constant_buffer(*buffer as u32, b.iadd(bytes, offset * 4)))
                    .collect()
            }
            Root::Element { resource, start } => {
                let start = b.iadd(*start, b.imul(displacement, 4));
                let word = |offset: &u32| {
                    let kind = AccessKind::Words(b.iadd(start, offset * 4));
                    b.access(Access {
                        resource: *resource,
                        dimension: Dimension::StructuredBuffer,
                        kind,
                    })[0]
                };
                offsets.iter().map(word).collect()
            }
        };
        Ok(words
            .into_iter()
            .zip(ty.components())
            .map(|(word, ty)| self.math.import(word, ty.scalar()))
            .collect())
    }

    /// A `tbuffer` is a buffer of four-word texels.
    fn texture_buffer_word(&self, resource: u32, word: Value) -> Value {
        let (b, zero) = (self.b, self.b.value(0));
        let kind = AccessKind::Load {
            coordinates: [b.shr(word, 2), zero, zero, zero],
            level_or_sample: zero,
        };
        pick(b, b.and(word, 3), &b.access(Access { resource, dimension: Dimension::Buffer, kind }))
    }

    pub(super) fn store(
        &mut self,
        place: &Place,
        ty: &Type,
        values: &[Value],
        span: Span,
    ) -> Result<()> {
        let Root::Variables(variables) = &place.root else {
            bail!(span, "cannot assign to this here")
        };
        self.charge_variables(place, ty, span)?;
        let b = self.b;
        let mut targets = vec![(b.value(true), place.start)];
        for step in &place.steps {
            let narrowed = |&(chosen, start): &(Value, u32)| {
                (0..step.count)
                    .map(move |it| (b.and(chosen, b.ieq(step.index, it)), start + step.offset(it)))
            };
            targets = targets.iter().flat_map(narrowed).collect();
        }
        for (offset, &value) in place.offsets(ty).into_iter().zip(values) {
            for &(chosen, start) in &targets {
                let variable = variables[(start + offset) as usize];
                b.set(
                    variable,
                    if place.steps.is_empty() {
                        value
                    } else {
                        b.select(chosen, value, b.get(variable))
                    },
                );
            }
        }
        Ok(())
    }
}
