//! The declarations that open a shader's code.

use super::decode::{Instruction, RegisterKind, TokenOperand, bits, next};
use super::fault::{BlobFault, Result, damaged};
use super::opcode::Opcode::*;
use super::registers::{Machine, RegisterFile};
use crate::{
    CONSTANT_BUFFER_SLOTS, ConstantBuffer, Dimension, Interpolation, Location, RESOURCE_SLOTS,
    Resource, SAMPLER_SLOTS, SamplerBinding, Scalar,
};

/// Registers in one constant buffer.
pub const CONSTANT_REGISTERS: u32 = 4096;
/// Temporary registers, the indexable ones included.
const TEMPS: usize = 4096;
const IMMEDIATE_BUFFER_CLASS: u32 = 3;

/// The slot that a declaration names, if it exists and is not yet `taken`.
fn free_slot(
    words: &mut &[u32],
    file: RegisterKind,
    slots: usize,
    mut taken: impl Iterator<Item = u32>,
) -> Result<(u32, TokenOperand)> {
    let operand = TokenOperand::read(words)?;
    let slot = operand.number(file)?;
    if slot as usize >= slots || taken.any(|other| other == slot) {
        return damaged(format!("it cannot declare {file:?} {slot}"));
    }
    Ok((slot, operand))
}

fn dimension(number: u32) -> Result<Dimension> {
    use Dimension::*;
    let numbered = [
        Buffer,
        Texture1D,
        Texture2D,
        Texture2DMs,
        Texture3D,
        TextureCube,
        Texture1DArray,
        Texture2DArray,
        Texture2DMsArray,
        TextureCubeArray,
    ];
    numbered
        .get(number.wrapping_sub(1) as usize)
        .map_or_else(|| damaged("a resource has no known shape"), |&it| Ok(it))
}

impl Machine<'_> {
    /// Whether the instruction was a declaration.
    pub fn declare(&mut self, instruction: &Instruction) -> Result<bool> {
        let (token, words, interface) =
            (instruction.token, &mut { instruction.words }, &mut self.interface);
        match instruction.opcode {
            DeclareResource | DeclareRawResource | DeclareStructuredResource => {
                let (slot, _) = free_slot(
                    words,
                    RegisterKind::Resource,
                    RESOURCE_SLOTS,
                    interface.resources.iter().map(|it| it.slot),
                )?;
                let (dimension, scalar, stride) = match instruction.opcode {
                    DeclareRawResource => (Dimension::ByteAddressBuffer, Scalar::Uint, 0),
                    DeclareStructuredResource => {
                        (Dimension::StructuredBuffer, Scalar::Uint, next(words)?.max(4))
                    }
                    _ => {
                        let scalar = match bits(next(words)?, 0, 4) {
                            3 => Scalar::Int,
                            4 | 6 => Scalar::Uint,
                            _ => Scalar::Float,
                        };
                        (dimension(bits(token, 11, 5))?, scalar, 0)
                    }
                };
                interface.resources.push(Resource {
                    name: format!("t{slot}"),
                    slot,
                    dimension,
                    scalar,
                    stride,
                });
            }
            DeclareConstantBuffer => {
                let taken = interface.constant_buffers.iter().map(|it| it.slot);
                let (slot, operand) =
                    free_slot(words, RegisterKind::ConstantBuffer, CONSTANT_BUFFER_SLOTS, taken)?;
                let size = operand
                    .indices
                    .get(1)
                    .map(|size| size.base)
                    .filter(|size| (1..CONSTANT_REGISTERS).contains(size));
                let (name, byte_size) =
                    (format!("b{slot}"), size.unwrap_or(CONSTANT_REGISTERS) * 16);
                interface.constant_buffers.push(ConstantBuffer {
                    name,
                    slot,
                    byte_size,
                    variables: Vec::new(),
                });
            }
            DeclareSampler => {
                let (slot, _) = free_slot(
                    words,
                    RegisterKind::Sampler,
                    SAMPLER_SLOTS,
                    interface.samplers.iter().map(|it| it.slot),
                )?;
                interface.samplers.push(SamplerBinding {
                    name: format!("s{slot}"),
                    slot,
                    comparison: bits(token, 11, 4) == 1,
                });
            }
            DeclarePixelInput | DeclareSystemPixelInput => {
                self.declare_interpolation(&TokenOperand::read(words)?, bits(token, 11, 4))
            }
            DeclareTemps => self.temps = self.allocate(next(words)?, false)?,
            DeclareIndexableTemp => {
                let (number, registers) = (next(words)?, self.allocate(next(words)?, true)?);
                self.indexable_temps.insert(number, registers);
            }
            DeclareGlobalFlags => {
                self.may_refactor = bits(token, 11, 1) == 1;
                interface.early_depth_stencil = bits(token, 13, 1) == 1;
            }
            CustomData if token >> 11 == IMMEDIATE_BUFFER_CLASS => {
                if self
                    .immediate_buffer
                    .replace(self.b.table(words.get(1..).unwrap_or_default()))
                    .is_some()
                {
                    return damaged("it has two immediate buffers");
                }
            }
            // The signatures say all that these do.
            CustomData
            | DeclareIndexRange
            | DeclareInput
            | DeclareGeneratedInput
            | DeclareSystemInput
            | DeclareGeneratedPixelInput
            | DeclareOutput
            | DeclareGeneratedOutput
            | DeclareSystemOutput => {}
            _ => return Ok(false),
        }
        Ok(true)
    }

    fn allocate(&mut self, count: u32, is_indexable: bool) -> Result<RegisterFile> {
        let held = self.temps.count()
            + self.indexable_temps.values().map(RegisterFile::count).sum::<usize>();
        if held + count as usize > TEMPS {
            return Err(BlobFault::PastLimit(TEMPS, "temporary registers"));
        }
        self.charge(self.indexable_temps.len() + count as usize * 4)?;
        Ok(RegisterFile::new(self.b, count as usize, is_indexable))
    }

    fn declare_interpolation(&mut self, operand: &TokenOperand, mode: u32) {
        let Some(register) = operand
            .number(RegisterKind::Input)
            .ok()
            .and_then(|number| self.inputs.get(number as usize))
        else {
            return;
        };
        for input in
            (0..4).filter(|lane| operand.mask >> lane & 1 == 1).filter_map(|lane| register[lane])
        {
            let element = &mut self.interface.inputs[input as usize / 4];
            if element.scalar == Scalar::Float {
                (element.interpolation, element.location) = match mode {
                    1 => (Interpolation::Flat, Location::Center),
                    3 => (Interpolation::Perspective, Location::Centroid),
                    4 => (Interpolation::NoPerspective, Location::Center),
                    5 => (Interpolation::NoPerspective, Location::Centroid),
                    6 => (Interpolation::Perspective, Location::Sample),
                    7 => (Interpolation::NoPerspective, Location::Sample),
                    _ => (Interpolation::Perspective, Location::Center),
                };
            }
        }
    }
}
