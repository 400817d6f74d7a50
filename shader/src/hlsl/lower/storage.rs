//! Narrows expressions to places, and reads and writes those.

use super::expression::{double_free, picked_by_conversion};
use super::lowerer::{Handle, Lowerer};
use super::place::{Root, StoragePlace};
use crate::Dimension;
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::hir::{Expr, ExprKind, Storage, Uniform, VariableId};
use crate::hlsl::layout::PackingRule;
use crate::hlsl::types::{Object, Type};
use crate::shared::element_start;
use farpixel_lanes::ir::{Access, AccessKind, Subscript, Value};

/// From this many candidates on, reading a table beats choosing among constants.
const TABLE_ENTRIES: usize = 5;

impl Lowerer<'_> {
    pub(super) fn place(&mut self, expression: &Expr) -> Result<StoragePlace> {
        let Expr { span, ty, kind, .. } = expression;
        self.nested(*span, |this| match kind {
            ExprKind::Variable(id) => this.variable(*id, *span),
            ExprKind::Field(whole, index) => {
                let (mut place, Type::Struct(definition)) = (this.place(whole)?, &whole.ty) else {
                    bail!(span, "`{}` has no fields", whole.ty);
                };
                if place.picked.is_some() {
                    let first = definition.layout(PackingRule::Value).0[*index] as usize;
                    return Ok(place.pick(&whole.ty, first..first + ty.size()));
                }
                place.start += definition.layout(place.packing()).0[*index];
                Ok(StoragePlace { row_major: definition.fields[*index].row_major, ..place })
            }
            ExprKind::Swizzle(whole, components) => {
                Ok(this.place(whole)?.pick(&whole.ty, components.iter().copied()))
            }
            ExprKind::Index(operands) => this.element(&operands[0], &operands[1], ty),
            ExprKind::Convert(whole) if whole.ty.is_viewed_as(ty) => {
                this.charge(whole.ty.extent().weight, *span)?;
                Ok(this.place(whole)?.pick(&whole.ty, picked_by_conversion(&whole.ty, ty)))
            }
            _ => this.value(expression).map(StoragePlace::of_values),
        })
    }

    fn variable(&mut self, id: VariableId, span: SourceSpan) -> Result<StoragePlace> {
        if let Some(place) = self.places.get(&id) {
            return Ok(place.clone());
        }
        let variable = &self.module.variables[id];
        double_free(variable.ty.innermost(), span)?;
        self.charge(variable.ty.extent().weight, span)?;
        let place = match (&variable.constant, &variable.storage) {
            (Some(bits), _) => {
                StoragePlace::of_values(bits.iter().map(|&bits| self.b.value(bits)).collect())
            }
            (_, Storage::Uniform(uniform)) if self.stage.is_some() => self.uniform(id, uniform)?,
            _ => bail!(
                span,
                "`{}` has no value yet when static variables are initialized",
                variable.name
            ),
        };
        self.settle(id, place.clone())?;
        Ok(place)
    }

    fn uniform(&mut self, id: VariableId, uniform: &Uniform) -> Result<StoragePlace> {
        let variable = &self.module.variables[id];
        let place =
            StoragePlace::new(Root::Constants(uniform.buffer), uniform.offset, uniform.row_major);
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
                    &StoragePlace { start: place.start + offset, ..place.clone() },
                    ty,
                    variable.span,
                )?[0],
            });
        }
        Ok(StoragePlace::of_values(values))
    }

    fn element(&mut self, whole: &Expr, index: &Expr, ty: &Type) -> Result<StoragePlace> {
        if let Some(Object::Resource { row_major, .. }) = whole.ty.object() {
            let (resource, index) = (self.object(whole)?, self.scalar(index)?);
            let stride = PackingRule::Structured.size(ty, *row_major) * 4;
            let start = element_start(self.b, index, stride);
            return Ok(StoragePlace::new(Root::Element { resource, start }, 0, *row_major));
        }
        let (span, is_written_constant) = (index.span, index.is_constant);
        // As in fxc, the index is evaluated first.
        let (index, mut place) = (self.scalar(index)?, self.place(whole)?);
        let step = match &whole.ty {
            Type::Array(element, count) if place.picked.is_none() => {
                Subscript::new(index, *count, place.packing().stride(element, place.row_major))
            }
            _ if ty.size() == 0 => return Ok(place),
            _ => {
                self.charge(whole.ty.size(), span)?;
                let offsets = place.offsets(&whole.ty);
                let starts: Vec<_> = offsets.iter().step_by(ty.size()).copied().collect();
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
                if is_even {
                    Subscript::new(index, count, stride)
                } else {
                    Subscript::scattered(index, starts)
                }
            }
        };
        match self.b.as_constant(index) {
            Some(known) if known < step.count() => place.start += step.offset(known),
            Some(known) if is_written_constant => {
                bail!(span, "the index {} is outside `{}`", known as i32, whole.ty)
            }
            _ => place.steps.push(step),
        }
        Ok(place)
    }

    /// The builder notes each `Var` that is touched in every branch, loop and call around it.
    fn charge_variables(&self, place: &StoragePlace, ty: &Type, span: SourceSpan) -> Result<()> {
        let each = 1 + self.control_depth + self.callers.len() / 2;
        self.charge(place.candidates().saturating_mul(ty.extent().weight * each), span)
    }

    pub(super) fn load(
        &mut self,
        place: &StoragePlace,
        ty: &Type,
        span: SourceSpan,
    ) -> Result<Vec<Value>> {
        let b = self.b;
        self.charge(ty.extent().weight, span)?;
        let offsets: Vec<_> =
            place.offsets(ty).into_iter().map(|offset| place.start + offset).collect();
        let displacement = b.displacement(&place.steps);
        let words: Vec<_> = match &place.root {
            Root::Array(array, table) => {
                if array.is_mutable() {
                    self.charge_variables(place, ty, span)?;
                } else if place.candidates() >= TABLE_ENTRIES {
                    if table.get().is_none() {
                        // The builder compares a new table with each one before it.
                        self.tables.set(self.tables.get() + 1);
                        self.charge(array.words() + self.tables.get() / 8, span)?;
                    }
                    let new_table = || b.as_constants(array).map(|words| b.table(&words));
                    if let Some(table) = *table.get_or_init(new_table) {
                        return Ok(offsets
                            .iter()
                            .map(|&offset| b.table_entry(table, b.iadd(displacement, offset)))
                            .collect());
                    }
                }
                self.charge((place.candidates() - 1).saturating_mul(offsets.len()), span)?;
                return Ok(b.read(array, &place.steps, &offsets));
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
        b.pick(b.and(word, 3), &b.access(Access { resource, dimension: Dimension::Buffer, kind }))
    }

    pub(super) fn store(
        &mut self,
        place: &StoragePlace,
        ty: &Type,
        values: &[Value],
        span: SourceSpan,
    ) -> Result<()> {
        let (Root::Array(array, _), true) = (&place.root, place.can_change()) else {
            bail!(span, "cannot assign to this here")
        };
        self.charge_variables(place, ty, span)?;
        let offsets = place.offsets(ty).into_iter().map(|offset| place.start + offset);
        self.b.write(array, &place.steps, offsets.zip(values.iter().copied()));
        Ok(())
    }

    /// A copy of a mutable place that shares its local memory, if it has any.
    pub(super) fn shared_copy(
        &self,
        place: &StoragePlace,
        ty: &Type,
        is_mutable: bool,
        span: SourceSpan,
    ) -> Result<Option<StoragePlace>> {
        let source = place.in_array(ty).filter(|_| place.can_change() && ty.extent().has_array);
        let Some(copy) =
            source.and_then(|(array, words)| self.b.shared_copy(array, words, is_mutable))
        else {
            return Ok(None);
        };
        self.charge(ty.extent().weight, span)?;
        self.charge_variables(place, ty, span)?;
        Ok(Some(StoragePlace::of_array(copy)))
    }

    /// Assigns a [`Self::shared_copy`] back to its source. Returns false if it needs a real copy.
    pub(super) fn copy_back(
        &self,
        copy: &StoragePlace,
        source: &StoragePlace,
        ty: &Type,
        span: SourceSpan,
    ) -> Result<bool> {
        let (Some((copy, _)), Some((array, _))) = (copy.in_array(ty), source.in_array(ty)) else {
            return Ok(false);
        };
        if !self.b.copy_back(copy, array) {
            return Ok(false);
        }
        self.charge_variables(source, ty, span).map(|()| true)
    }
}
