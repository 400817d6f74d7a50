//! Gives slots to the buffers, textures and samplers that a program uses, as fxc would, and
//! describes them for reflection.
//!
//! What asks for a register reserves it, used or not. The rest take the lowest free slots, in order
//! of declaration.

use super::budget::WorkBudget;
use super::diagnostic::{Result, SourceSpan, bail};
use super::hir::{self, Module, Storage, Uniform};
use super::layout::PackingRule;
use super::lower::{Handle, Lowered};
use super::types::{Base, Object, Type};
use crate::{
    CONSTANT_BUFFER_SLOTS, ConstantBuffer, Dimension, Interface, RESOURCE_SLOTS, Resource,
    SAMPLER_SLOTS, SamplerBinding, Scalar, Variable,
};
use farpixel_lanes::ir::{AccessKind, Lookup, Program};
use farpixel_lanes::meter;
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::BTreeSet;

/// The slots of one class of register.
struct Slots {
    class: char,
    reserved: Vec<bool>,
    /// The slot of each handle or buffer that is used.
    given: FxHashMap<u32, u32>,
}

impl Slots {
    fn new(class: char, count: usize) -> Self {
        Self { class, reserved: vec![false; count], given: FxHashMap::default() }
    }

    fn reserve(&mut self, first: Option<u32>, count: usize) {
        self.reserved
            .iter_mut()
            .skip(first.map_or(usize::MAX, |first| first as usize))
            .take(count)
            .for_each(|it| *it = true);
    }

    fn is_free(&self, first: usize, count: usize) -> bool {
        self.reserved.get(first..first + count).is_some_and(|slots| !slots.contains(&true))
    }

    /// The first of `count` slots in a row.
    fn allot(&mut self, asked: Option<u32>, count: usize) -> u32 {
        let lowest = || (0..self.reserved.len()).find(|&first| self.is_free(first, count));
        let first = asked.unwrap_or_else(|| lowest().unwrap_or(self.reserved.len()) as u32);
        self.reserve(Some(first), count);
        first
    }

    fn give(&mut self, user: u32, slot: u32, name: &str, span: SourceSpan) -> Result<u32> {
        let (class, count) = (self.class, self.reserved.len());
        if slot as usize >= count {
            bail!(span, "`{name}` does not fit in the registers {class}0 to {class}{}", count - 1);
        }
        if self.given.values().any(|&taken| taken == slot) {
            bail!(span, "`{name}` needs the register {class}{slot}, which is already in use");
        }
        self.given.insert(user, slot);
        Ok(slot)
    }
}

/// A leaf in its lists, and then its description in others.
const LEAF_BYTES: usize = 4 * size_of::<Leaf>() + 4 * size_of::<Variable>();

/// A numeric value, an array of them or an object, somewhere inside a uniform.
struct Leaf<'a> {
    name: String,
    ty: &'a Type,
    row_major: bool,
    /// In words of its buffer.
    offset: u32,
    /// The number of its first component in the uniform.
    component: usize,
}

impl<'a> Leaf<'a> {
    fn all_of(
        variable: &'a hir::DeclaredVariable,
        uniform: &Uniform,
        budget: &WorkBudget,
    ) -> Result<Vec<Self>> {
        let (name, ty) = (variable.name.clone(), &variable.ty);
        let mut pending = vec![Self {
            name,
            ty,
            row_major: uniform.row_major,
            offset: uniform.offset,
            component: 0,
        }];
        let mut leaves = Vec::new();
        while let Some(whole) = pending.pop() {
            let mut add = |name: String, ty, row_major, offset: u32, component: usize| {
                budget.charge(name.len(), variable.span)?;
                meter::keep(LEAF_BYTES)?;
                pending.push(Self {
                    name,
                    ty,
                    row_major,
                    offset: whole.offset + offset,
                    component: whole.component + component,
                });
                Result::Ok(())
            };
            match whole.ty {
                Type::Array(element, length) if whole.ty.innermost().numeric().is_none() => {
                    let stride = PackingRule::Constant.stride(element, whole.row_major);
                    for index in (0..*length).rev() {
                        add(
                            format!("{}[{index}]", whole.name),
                            &**element,
                            whole.row_major,
                            index * stride,
                            index as usize * element.size(),
                        )?;
                    }
                }
                Type::Struct(definition) => {
                    let (offsets, components) = (
                        &definition.layout(PackingRule::Constant).0,
                        &definition.layout(PackingRule::Value).0,
                    );
                    for (at, field) in definition.fields.iter().enumerate().rev() {
                        add(
                            format!("{}.{}", whole.name, field.name),
                            &field.ty,
                            field.row_major,
                            offsets[at],
                            components[at] as usize,
                        )?;
                    }
                }
                _ => leaves.push(whole),
            }
        }
        Ok(leaves)
    }

    fn is_sampler(&self) -> bool {
        matches!(self.ty.object(), Some(Object::Sampler { .. }))
    }

    fn is_resource(&self) -> bool {
        matches!(self.ty.object(), Some(Object::Resource { .. }))
    }

    fn describe(self, defaults: Option<&[u32]>) -> Option<Variable> {
        let (base, shape) = self.ty.innermost().numeric().filter(|it| it.0 != Base::Double)?;
        let words = PackingRule::Constant.size(self.ty, self.row_major);
        let default_value = defaults.map(|defaults| {
            let mut laid_out = vec![0; words as usize];
            for (offset, &bits) in PackingRule::Constant
                .offsets(self.ty, self.row_major)
                .into_iter()
                .zip(&defaults[self.component..])
            {
                laid_out[offset as usize] = bits;
            }
            laid_out.into_iter().flat_map(u32::to_le_bytes).collect()
        });
        Some(Variable {
            name: self.name,
            byte_offset: self.offset * 4,
            byte_size: words * 4,
            scalar: base.scalar(),
            rows: shape.rows() as u8,
            columns: shape.columns() as u8,
            column_major: shape.is_matrix() && !self.row_major,
            elements: if let Type::Array(..) = self.ty {
                (self.ty.size() / shape.size()) as u32
            } else {
                0
            },
            default_value,
        })
    }
}

fn lookup(kind: &mut AccessKind) -> Option<&mut Lookup> {
    match kind {
        AccessKind::Sample { lookup, .. }
        | AccessKind::Gather { lookup, .. }
        | AccessKind::LevelOfDetail(lookup) => Some(lookup),
        _ => None,
    }
}

fn uniform(variable: &hir::DeclaredVariable) -> Option<&Uniform> {
    if let Storage::Uniform(uniform) = &variable.storage { Some(uniform) } else { None }
}

pub fn bind(
    module: &Module,
    lowered: Lowered,
    budget: &WorkBudget,
) -> Result<(Interface, Program)> {
    let Lowered { mut program, inputs, outputs, handles } = lowered;
    let early_depth_stencil = module.functions[module.entry_point].early_depth_stencil;
    let mut interface = Interface { inputs, outputs, early_depth_stencil, ..Interface::default() };
    interface.constant_buffers = bind_constants(module, &mut program, budget)?;

    let mut used = BTreeSet::new();
    for access in program.accesses_mut() {
        used.extend(lookup(&mut access.kind).map(|lookup| lookup.sampler));
        used.extend((access.resource > 0).then_some(access.resource));
    }
    let used: Vec<_> =
        used.into_iter().map(|number| (handles[number as usize - 1], number)).collect();
    let mut binder = ObjectBinder {
        numbers: used.iter().copied().collect(),
        textures: Slots::new('t', RESOURCE_SLOTS),
        samplers: Slots::new('s', SAMPLER_SLOTS),
        interface,
    };
    binder.bind(module, &used, budget)?;
    for access in program.accesses_mut() {
        access.resource = binder.textures.given.get(&access.resource).copied().unwrap_or(0);
        if let Some(lookup) = lookup(&mut access.kind) {
            lookup.sampler = binder.samplers.given.get(&lookup.sampler).copied().unwrap_or(0);
        }
    }
    Ok((binder.interface, program))
}

fn bind_constants(
    module: &Module,
    program: &mut Program,
    budget: &WorkBudget,
) -> Result<Vec<ConstantBuffer>> {
    let mut reads: Vec<_> = program.constant_slots_mut().collect();
    let mut slots = Slots::new('b', CONSTANT_BUFFER_SLOTS);
    module
        .buffers
        .iter()
        .filter(|buffer| !buffer.is_texture)
        .for_each(|buffer| slots.reserve(buffer.register, 1));
    let mut buffers = Vec::new();
    for number in reads.iter().map(|read| **read).collect::<BTreeSet<_>>() {
        let buffer = &module.buffers[number as usize];
        let slot = slots.allot(buffer.register, 1);
        slots.give(number, slot, &buffer.name, buffer.span)?;
        let variables = describe_buffer(module, buffer, budget)?;

        buffers.push(ConstantBuffer {
            name: buffer.name.clone(),
            slot,
            byte_size: buffer.words.next_multiple_of(4) * 4,
            variables,
        });
    }
    reads.iter_mut().for_each(|read| **read = slots.given[&**read]);
    Ok(buffers)
}

/// A buffer's variables, by offset.
fn describe_buffer(
    module: &Module,
    buffer: &hir::Buffer,
    budget: &WorkBudget,
) -> Result<Vec<Variable>> {
    let mut described = Vec::new();
    for variable in buffer.variables.iter().map(|&id| &module.variables[id]) {
        let Some(uniform) = uniform(variable) else { continue };
        let leaves = Leaf::all_of(variable, uniform, budget)?.into_iter();
        described.extend(
            leaves
                .filter_map(|leaf| leaf.describe(uniform.default_value.as_deref()))
                .map(|it| (it, variable.span)),
        );
    }
    described.sort_by_key(|(variable, _)| variable.byte_offset);
    for [(first, _), (second, span)] in described.array_windows() {
        if first.byte_offset + first.byte_size > second.byte_offset {
            bail!(span, "`{}` overlaps `{}`", second.name, first.name);
        }
    }
    Ok(described.into_iter().map(|(variable, _)| variable).collect())
}

/// The textures that go with one uniform's Direct3D 9 samplers.
struct Partners {
    span: SourceSpan,
    count: usize,
    /// The samplers' own register.
    preferred: Option<u32>,
    /// With their handles' numbers, and slots that count from the first.
    textures: Vec<(u32, Resource)>,
}

struct ObjectBinder {
    /// The number of each handle that is used.
    numbers: FxHashMap<Handle, u32>,
    textures: Slots,
    samplers: Slots,
    interface: Interface,
}

impl ObjectBinder {
    fn bind(&mut self, module: &Module, used: &[(Handle, u32)], budget: &WorkBudget) -> Result<()> {
        let mut holders = Vec::new();
        for (id, variable) in
            module.variables.iter().enumerate().filter(|(_, it)| it.ty.has_objects())
        {
            let Some(uniform) = uniform(variable) else { continue };
            let (samplers, mut resources): (Vec<_>, Vec<_>) =
                Leaf::all_of(variable, uniform, budget)?.into_iter().partition(Leaf::is_sampler);
            resources.retain(Leaf::is_resource);
            self.samplers.reserve(uniform.sampler_register, samplers.len());
            self.textures.reserve(uniform.texture_register, resources.len());
            holders.push((id, uniform, samplers, resources));
        }
        module
            .buffers
            .iter()
            .filter(|buffer| buffer.is_texture)
            .for_each(|buffer| self.textures.reserve(buffer.register, 1));

        // As in fxc, the longest arrays of samplers come first, and end at the last one used.
        let mut by_length: Vec<_> = holders.iter().collect();
        by_length.sort_by_key(|(_, _, samplers, _)| Reverse(samplers.len()));
        let mut partners = Vec::new();
        for (id, uniform, samplers, _) in by_length {
            let count = samplers
                .iter()
                .rposition(|leaf| self.number(*id, leaf).is_some())
                .map_or(0, |last| last + 1);
            self.bind_leaves(module, *id, uniform.sampler_register, &samplers[..count])?;
            partners.extend(self.partners(&module.variables[*id], *id, &samplers[..count])?);
        }
        // The textures of Direct3D 9's samplers come before the others, the longest arrays first.
        partners.sort_by_key(|it| {
            (Reverse(it.count), it.textures.iter().map(|(number, _)| *number).min())
        });
        for Partners { span, count, preferred, textures } in partners {
            let first = self.textures.allot(
                preferred.filter(|&slot| self.textures.is_free(slot as usize, count)),
                count,
            );
            for (number, texture) in textures {
                self.add_resource(
                    number,
                    Resource { slot: first + texture.slot, ..texture },
                    span,
                )?;
            }
        }
        for &(handle, number) in used {
            if let Handle::TextureBuffer(buffer) = handle {
                let hir::Buffer { name, span, register, .. } = &module.buffers[buffer];
                let (name, slot) = (name.clone(), self.textures.allot(*register, 1));
                self.add_resource(
                    number,
                    Resource {
                        name,
                        slot,
                        dimension: Dimension::Buffer,
                        scalar: Scalar::Uint,
                        stride: 0,
                    },
                    *span,
                )?;
            }
        }
        holders.iter().try_for_each(|(id, uniform, _, resources)| {
            self.bind_leaves(module, *id, uniform.texture_register, resources)
        })
    }

    fn number(&self, id: hir::VariableId, leaf: &Leaf) -> Option<u32> {
        self.numbers.get(&Handle::Object(id, leaf.component)).copied()
    }

    fn partners(
        &self,
        variable: &hir::DeclaredVariable,
        id: hir::VariableId,
        samplers: &[Leaf],
    ) -> Result<Option<Partners>> {
        let mut textures: Vec<(u32, Resource)> = Vec::new();
        for (leaf, slot) in samplers.iter().zip(0..) {
            for dimension in [Dimension::Texture2D, Dimension::Texture3D, Dimension::TextureCube] {
                let partner = self
                    .number(id, leaf)
                    .and_then(|sampler| self.numbers.get(&Handle::Partner(sampler, dimension)));
                let texture = || Resource {
                    name: leaf.name.clone(),
                    slot,
                    dimension,
                    scalar: Scalar::Float,
                    stride: 0,
                };
                textures.extend(partner.map(|&number| (number, texture())));
            }
        }
        let Some((_, last)) = textures.last() else { return Ok(None) };
        if textures.iter().any(|(_, other)| other.dimension != last.dimension) {
            bail!(variable.span, "`{}` samples textures of two different shapes", variable.name);
        }
        let preferred = uniform(variable).and_then(|it| it.sampler_register);
        Ok(Some(Partners {
            span: variable.span,
            count: last.slot as usize + 1,
            preferred,
            textures,
        }))
    }

    fn add_resource(&mut self, number: u32, resource: Resource, span: SourceSpan) -> Result<()> {
        self.textures.give(number, resource.slot, &resource.name, span)?;
        self.interface.resources.push(resource);
        Ok(())
    }

    /// Binds one uniform's samplers, or its resources. If any is used, all take slots.
    fn bind_leaves(
        &mut self,
        module: &Module,
        id: hir::VariableId,
        asked: Option<u32>,
        leaves: &[Leaf],
    ) -> Result<()> {
        let (span, mut first) = (module.variables[id].span, None);
        for (leaf, position) in leaves.iter().zip(0..) {
            let Some(number) = self.number(id, leaf) else {
                continue;
            };
            let slots = if leaf.is_sampler() { &mut self.samplers } else { &mut self.textures };
            let slot = first
                .get_or_insert_with(|| slots.allot(asked, leaves.len()))
                .saturating_add(position);
            let name = leaf.name.clone();
            match leaf.ty.object() {
                Some(&Object::Sampler { comparison, .. }) => {
                    slots.give(number, slot, &name, span)?;
                    self.interface.samplers.push(SamplerBinding { name, slot, comparison });
                }
                Some(&Object::Resource { dimension, ref element, row_major }) => {
                    let is_structured = dimension == Dimension::StructuredBuffer;
                    let stride = if is_structured {
                        PackingRule::Structured.size(element, row_major) * 4
                    } else {
                        0
                    };
                    let scalar = element.components().first().map_or(Scalar::Uint, Type::scalar);
                    self.add_resource(
                        number,
                        Resource { name, slot, dimension, scalar, stride },
                        span,
                    )?;
                }
                _ => {}
            }
        }
        Ok(())
    }
}
