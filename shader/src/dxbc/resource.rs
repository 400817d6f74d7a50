//! The instructions that read textures and buffers, or ask the rasterizer.

use super::decode::{Instruction, RegisterKind, TokenOperand, bits};
use super::fault::{Result, damaged};
use super::opcode::Opcode::*;
use super::registers::Machine;
use super::registers::Taken::{Float, Integer};
use crate::Dimension;
use crate::semantics::{InputEvaluator, snapped};
use crate::shared::element_start;
use farpixel_lanes::ir::{Access, AccessKind, Level, Lookup, Value};

/// A declared resource, as one instruction names it.
#[derive(Clone, Copy)]
struct Named {
    slot: u32,
    dimension: Dimension,
    stride: u32,
    swizzle: [usize; 4],
}

impl Named {
    fn coordinates(self) -> usize {
        self.dimension.axes() + usize::from(self.dimension.is_array())
    }

    fn is_multisampled(self) -> bool {
        matches!(self.dimension, Dimension::Texture2DMs | Dimension::Texture2DMsArray)
    }

    fn is_untyped(self) -> bool {
        matches!(self.dimension, Dimension::ByteAddressBuffer | Dimension::StructuredBuffer)
    }

    fn swizzled(self, values: [Value; 4]) -> [Value; 4] {
        self.swizzle.map(|component| values[component])
    }
}

impl Machine<'_> {
    /// A resource of a kind that `suits` the instruction.
    fn named(&self, operand: &TokenOperand, suits: impl Fn(Named) -> bool) -> Result<Named> {
        let slot = operand.number(RegisterKind::Resource)?;
        let declared = self.interface.resources.iter().find(|resource| resource.slot == slot);
        let named = declared.map(|it| Named {
            slot,
            dimension: it.dimension,
            stride: it.stride,
            swizzle: operand.swizzle,
        });
        named
            .filter(|&it| suits(it))
            .map_or_else(|| damaged(format!("t{slot} is not declared as its use requires")), Ok)
    }

    fn access(&self, resource: Named, kind: AccessKind) -> [Value; 4] {
        self.b.access(Access { resource: resource.slot, dimension: resource.dimension, kind })
    }

    fn target_samples(&self, sample: Value) -> Result<[Value; 4]> {
        self.require_pixel_stage().map(|()| crate::semantics::target_samples(self.b, sample))
    }

    /// The four values that an instruction gives to its destination.
    pub fn read_resource(
        &mut self,
        instruction: &Instruction,
        sources: &[TokenOperand],
    ) -> Result<[Value; 4]> {
        let (b, zero, token) = (self.b, self.b.value(0), instruction.token);
        Ok(match (instruction.opcode, sources) {
            (Load | LoadSample, [address, resource, sample @ ..]) => {
                let resource =
                    self.named(resource, |it| !it.is_untyped() && !it.dimension.is_cube())?;
                let mut coordinates = self.vector::<4>(address, resource.coordinates(), Integer)?;
                for (coordinate, offset) in
                    coordinates.iter_mut().zip(instruction.offsets).take(resource.dimension.axes())
                {
                    *coordinate = b.iadd(*coordinate, offset);
                }
                let level_or_sample = match sample {
                    [sample] => self.component(sample, 0, Integer)?,
                    _ if resource.dimension == Dimension::Buffer => zero,
                    _ => self.component(address, 3, Integer)?,
                };
                resource.swizzled(
                    self.access(resource, AccessKind::Load { coordinates, level_or_sample }),
                )
            }
            (LoadRaw, [offset, resource]) => {
                let (resource, offset) =
                    (self.named(resource, Named::is_untyped)?, self.component(offset, 0, Integer)?);
                resource.swizzled(self.access(resource, AccessKind::Words(b.and(offset, !3))))
            }
            (LoadStructured, [index, offset, resource]) => {
                let resource = self.named(resource, |it| it.stride > 0)?;
                let start = element_start(b, self.component(index, 0, Integer)?, resource.stride);
                let offset = b.and(b.iadd(start, self.component(offset, 0, Integer)?), !3);
                resource.swizzled(self.access(resource, AccessKind::Words(offset)))
            }
            (ResourceInfo, [level, resource]) => {
                let (resource, level) = (
                    self.named(resource, |it| !it.is_untyped())?,
                    self.component(level, 0, Integer)?,
                );
                resource.swizzled(self.size(resource, level, bits(token, 11, 2)))
            }
            (BufferInfo, [resource]) => {
                let resource = self
                    .named(resource, |it| it.is_untyped() || it.dimension == Dimension::Buffer)?;
                [b.udiv_rem(
                    self.access(resource, AccessKind::Size(zero))[0],
                    resource.stride.max(1),
                )
                .0; 4]
            }
            (SampleInfo | SamplePosition, [source, index @ ..]) => {
                let index =
                    index.first().map_or(Ok(zero), |index| self.component(index, 0, Integer))?;
                let [x, y, count, _] = match source.file {
                    RegisterKind::Rasterizer => self.target_samples(index)?,
                    _ => self.access(
                        self.named(source, Named::is_multisampled)?,
                        AccessKind::SamplePosition(index),
                    ),
                };
                let count = if bits(token, 11, 1) == 1 { count } else { b.uint_to_float(count) };
                let values = if instruction.opcode == SampleInfo {
                    [count, zero, zero, zero]
                } else {
                    [x, y, zero, zero]
                };
                source.swizzle.map(|component| values[component])
            }
            (EvaluateAtCentroid, [input]) => self.evaluate(input, None)?,
            (EvaluateAtSample, [input, index]) => {
                let index = self.component(index, 0, Integer)?;
                let [x, y, ..] = self.target_samples(index)?;
                self.evaluate(input, Some([x, y]))?
            }
            (EvaluateSnapped, [input, steps]) => {
                let offset = self.vector(steps, 2, Integer)?.map(|steps| snapped(b, steps));
                self.evaluate(input, Some(offset))?
            }
            (
                GatherOffset | GatherOffsetCompare,
                [address, offsets, resource, sampler, reference @ ..],
            ) => {
                let (resource, mut lookup) =
                    self.lookup(instruction, [address, resource, sampler], reference.first())?;
                // Six bits of each offset count.
                lookup.offsets =
                    self.vector(offsets, 2, Integer)?.map(|offset| b.sar(b.shl(offset, 26), 26));
                self.gather(resource, lookup, sampler)?
            }
            (Gather | GatherCompare, [address, resource, sampler, reference @ ..]) => {
                let (resource, lookup) =
                    self.lookup(instruction, [address, resource, sampler], reference.first())?;
                self.gather(resource, lookup, sampler)?
            }
            (_, [address, resource, sampler, extra @ ..]) => {
                self.sample(instruction, [address, resource, sampler], extra)?
            }
            _ => return instruction.wrong_operands(),
        })
    }

    fn lookup(
        &mut self,
        instruction: &Instruction,
        [address, resource, sampler]: [&TokenOperand; 3],
        reference: Option<&TokenOperand>,
    ) -> Result<(Named, Lookup)> {
        let resource = self.named(resource, |it| {
            !it.is_untyped() && !it.is_multisampled() && it.dimension != Dimension::Buffer
        })?;
        let sampler = sampler.number(RegisterKind::Sampler)?;
        if self.interface.samplers.iter().all(|declared| declared.slot != sampler) {
            return damaged(format!("it uses s{sampler} without declaring it"));
        }
        let coordinates = self.vector(address, resource.coordinates(), Float)?;
        let reference =
            reference.map(|reference| self.component(reference, 0, Float)).transpose()?;
        Ok((
            resource,
            Lookup {
                sampler,
                coordinates,
                offsets: instruction.offsets.map(|offset| self.b.value(offset)),
                reference,
            },
        ))
    }

    fn gather(
        &self,
        resource: Named,
        lookup: Lookup,
        sampler: &TokenOperand,
    ) -> Result<[Value; 4]> {
        if resource.dimension.axes() != 2 && !resource.dimension.is_cube() {
            return damaged("it gathers from a texture that is neither flat nor a cube");
        }
        Ok(resource.swizzled(
            self.access(resource, AccessKind::Gather { lookup, channel: sampler.swizzle[0] as u8 }),
        ))
    }

    fn sample(
        &mut self,
        instruction: &Instruction,
        operands: [&TokenOperand; 3],
        extra: &[TokenOperand],
    ) -> Result<[Value; 4]> {
        let (opcode, zero) = (instruction.opcode, self.b.value(0));
        let reference =
            extra.first().filter(|_| matches!(opcode, SampleCompare | SampleCompareLevelZero));
        let (resource, lookup) = self.lookup(instruction, operands, reference)?;
        let level = match (opcode, extra) {
            (LevelOfDetail, []) => {
                self.require_pixel_stage()?;
                let [clamped, unclamped, ..] =
                    self.access(resource, AccessKind::LevelOfDetail(lookup));
                return Ok(resource.swizzled([clamped, unclamped, zero, zero]));
            }
            (Sample, []) | (SampleCompare, [_]) => Level::Implicit(zero),
            (SampleBias, [bias]) => Level::Implicit(self.component(bias, 0, Float)?),
            (SampleCompareLevelZero, [_]) => Level::Explicit(zero),
            (SampleLevel, [level]) => Level::Explicit(self.component(level, 0, Float)?),
            (SampleGradients, [x, y]) => {
                let axes = resource.dimension.axes();
                Level::Gradients(self.vector(x, axes, Float)?, self.vector(y, axes, Float)?)
            }
            _ => return instruction.wrong_operands(),
        };
        if let Level::Implicit(_) = level {
            self.require_pixel_stage()?;
        }
        Ok(resource
            .swizzled(self.access(resource, AccessKind::Sample { lookup, level, min_level: None })))
    }

    /// `form` asks for floats, for their reciprocals, or for integers.
    fn size(&self, resource: Named, level: Value, form: u32) -> [Value; 4] {
        let (b, mut size) = (self.b, self.access(resource, AccessKind::Size(level)));
        if resource.is_multisampled() {
            size[3] = b.umin(size[3], 1);
        }
        let axes = resource.dimension.axes() - usize::from(resource.dimension.is_cube());
        std::array::from_fn(|at| match form {
            2 => size[at],
            1 if at < axes => b.rcp(b.uint_to_float(size[at])),
            _ => b.uint_to_float(size[at]),
        })
    }

    fn evaluate(
        &mut self,
        operand: &TokenOperand,
        offset: Option<[Value; 2]>,
    ) -> Result<[Value; 4]> {
        self.require_pixel_stage()?;
        let register = self
            .inputs
            .get(operand.number(RegisterKind::Input)? as usize)
            .copied()
            .unwrap_or_default();
        let (b, inputs) = (self.b, &mut self.interface.inputs);
        let mut interpolator = InputEvaluator { b, inputs };
        Ok(operand.swizzle.map(|component| {
            register[component].map_or(b.value(0), |input| interpolator.evaluate(input, offset))
        }))
    }
}
