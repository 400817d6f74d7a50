//! Uniforms: their constant buffers, their offsets and the registers that they ask for.

use super::checker::{Checker, Placement};
use super::type_spec::Qualified;
use crate::Stage;
use crate::hlsl::ast::{self, Declarator, Modifiers, Register, RegisterBindings};
use crate::hlsl::diagnostic::{Result, bail};
use crate::hlsl::hir::{self, Expr, Storage, Uniform, VariableId};
use crate::hlsl::layout::PackingRule;
use crate::hlsl::types::{Base, Object, Type};

/// A constant buffer holds 4096 registers.
const BUFFER_WORDS: u32 = 4096 * 4;

/// How well a register's profile, such as `ps` or `ps_4_0`, suits a stage. Zero if it does not.
fn suitability(register: &Register, stage: Stage) -> Result<u8> {
    let Some(profile) = register.profile else { return Ok(1) };
    let (kind, version) = profile.split_at(2.min(profile.len()));
    let rank = match version {
        "" | "_4_0" | "_4_0_level_9_1" | "_4_0_level_9_3" => Some(2),
        "_5_0" => Some(3),
        // fxc passes over `_4_1` too, unless it compiles for just that model.
        "_1_1" | "_1_2" | "_1_3" | "_1_4" | "_2_0" | "_2_a" | "_2_b" | "_2_x" | "_3_0" | "_4_1"
        | "_5_1" => Some(0),
        _ => None,
    };
    match (kind, stage, rank) {
        ("ps", Stage::Pixel, Some(rank)) | ("vs", Stage::Vertex, Some(rank)) => Ok(rank),
        ("ps" | "vs" | "gs" | "hs" | "ds" | "cs", _, Some(_)) => Ok(0),
        _ => bail!(register.span, "`{profile}` is not a profile"),
    }
}

impl<'a> Checker<'a> {
    /// The register of a class that suits this stage best; of equals, the last.
    pub(super) fn register(
        &mut self,
        bindings: &'a RegisterBindings<'a>,
        class: char,
    ) -> Result<Option<u32>> {
        let mut best = (1, None);
        for (position, register) in bindings.registers.iter().enumerate() {
            let clashes = |other: &Register| {
                (other.profile, other.class) == (register.profile, register.class)
                    && other.index != register.index
            };
            if bindings.registers[..position].iter().any(clashes) {
                bail!(register.span, "this register contradicts an earlier one");
            }
            let rank = suitability(register, self.stage)?;
            if register.class == class && rank >= best.0 {
                let offset = register
                    .offset
                    .as_ref()
                    .map_or(Ok(0), |it| self.constant_integer(it, "a register's number"))?;
                best = (rank, Some(register.index.saturating_add_signed(offset)));
            }
        }
        Ok(best.1)
    }

    pub(super) fn constant_buffer(&mut self, buffer: &'a ast::Buffer<'a>) -> Result<()> {
        let register =
            self.register(&buffer.bindings, if buffer.is_texture { 't' } else { 'b' })?;
        let (name, span) = (self.scopes.qualify(buffer.name.text), buffer.name.span);
        self.module.buffers.push(hir::Buffer {
            name,
            span,
            is_texture: buffer.is_texture,
            register,
            variables: Vec::new(),
            words: 0,
        });
        let outer = std::mem::replace(&mut self.buffer, self.module.buffers.len() - 1);
        self.items(&buffer.items)?;
        self.buffer = outer;
        Ok(())
    }

    pub(super) fn add_uniform(
        &mut self,
        declarator: &'a Declarator<'a>,
        qualified: Qualified,
        initializer: Option<Expr>,
    ) -> Result<VariableId> {
        let (name, bindings) = (declarator.path.name, &declarator.bindings);
        let Qualified { ty, row_major, modifiers } = qualified;
        let default_value = match &initializer {
            Some(_) if matches!(ty.innermost(), Type::Numeric(Base::Double, _)) => None,
            Some(value) => match self.evaluate(value)? {
                None => bail!(
                    value.span,
                    "a uniform's initial value must be constant; is `static` missing?"
                ),
                known => known,
            },
            None => None,
        };
        let is_string = |part: &Type| part.object() == Some(&Object::Inert("string"));
        self.budget.charge(ty.extent().weight, name.span)?;
        if matches!(ty.innermost(), Type::Struct(_)) && ty.components().iter().any(is_string) {
            bail!(name.span, "a uniform struct cannot hold a string");
        }
        self.has_object_arrays |= ty.extent().objects > 1;
        let placement = match bindings.pack_offset {
            Some((_, span)) if self.buffer == hir::GLOBALS => {
                bail!(span, "packoffset works only inside a cbuffer")
            }
            Some((offset, span)) => {
                if PackingRule::Constant.place_after(offset, &ty, row_major) != offset
                    || (ty.shape().is_matrix() && offset % 4 != 0)
                {
                    bail!(span, "a `{ty}` at this offset would not be aligned to its registers");
                }
                Some(Placement::PackOffset(offset))
            }
            None if self.buffer == hir::GLOBALS => self
                .register(bindings, 'c')?
                .map(|index| Placement::Register(index.min(BUFFER_WORDS) * 4)),
            None => (!bindings.registers.is_empty()).then_some(Placement::Anywhere),
        };
        let uniform = Uniform {
            buffer: self.buffer,
            offset: 0,
            row_major,
            default_value,
            texture_register: self.register(bindings, 't')?,
            sampler_register: self.register(bindings, 's')?,
        };
        let variable =
            self.add_variable(name, ty, Storage::Uniform(uniform), modifiers.any(Modifiers::CONST));
        self.module.buffers[self.buffer].variables.push(variable);
        self.placements.extend(placement.map(|placement| (variable, placement)));
        Ok(variable)
    }

    /// Gives each uniform its offset: first those that ask for one, then the rest after them.
    pub(super) fn lay_out_buffers(&mut self) -> Result<()> {
        for buffer in &mut self.module.buffers {
            let (placed, free): (Vec<_>, Vec<_>) = buffer.variables.iter().partition(|&id| {
                !matches!(self.placements.get(id), None | Some(Placement::Anywhere))
            });
            let is_packed =
                placed.iter().any(|id| matches!(self.placements[id], Placement::PackOffset(_)));
            let mut end = 0;
            for id in placed.into_iter().chain(free) {
                let variable = &mut self.module.variables[id];
                let Storage::Uniform(uniform) = &mut variable.storage else { continue };
                let size = PackingRule::Constant.size(&variable.ty, uniform.row_major);
                uniform.offset = match self.placements.get(&id) {
                    Some(Placement::PackOffset(offset) | Placement::Register(offset)) => *offset,
                    _ if size == 0 => end,
                    None if is_packed => {
                        bail!(
                            variable.span,
                            "`{}` needs a packoffset, as others in its buffer have one",
                            variable.name
                        )
                    }
                    _ => PackingRule::Constant.place_after(end, &variable.ty, uniform.row_major),
                };
                end = end.max(uniform.offset + size);
                buffer.words = end;
                let limit = if buffer.is_texture {
                    crate::hlsl::limits::TYPE_COMPONENTS as u32
                } else {
                    BUFFER_WORDS
                };
                if end > limit {
                    return Err(variable
                        .span
                        .past_limit(limit * 4, &format!("bytes in the buffer `{}`", buffer.name)));
                }
            }
        }
        Ok(())
    }
}
