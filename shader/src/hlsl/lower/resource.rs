//! Lowers reads of textures and buffers to the IR's accesses.

use super::lowerer::{Handle, Lowerer};
use crate::Dimension;
use crate::hlsl::diagnostic::{Result, SourceSpan, bail};
use crate::hlsl::hir::{Expr, Packed, Read, Role};
use crate::hlsl::layout::PackingRule;
use crate::hlsl::types::{Object, Type};
use farpixel_lanes::ir::{Access, AccessKind, Level, Lookup, Value};

/// The inputs of one read, lowered.
struct ReadArguments {
    resource: u32,
    dimension: Dimension,
    sampler: u32,
    values: Vec<(Role, Vec<Value>)>,
    zero: Value,
}

impl ReadArguments {
    fn all(&self, role: Role) -> impl Iterator<Item = &[Value]> {
        self.values.iter().filter(move |(it, _)| *it == role).map(|(_, values)| &values[..])
    }

    fn scalar(&self, role: Role) -> Option<Value> {
        self.all(role).next().map(|values| values[0])
    }

    fn padded<const N: usize>(&self, values: Option<&[Value]>) -> [Value; N] {
        std::array::from_fn(|at| {
            values.and_then(|values| values.get(at).copied()).unwrap_or(self.zero)
        })
    }

    fn vector<const N: usize>(&self, role: Role) -> [Value; N] {
        self.padded(self.all(role).next())
    }

    fn lookup(&self) -> Lookup {
        let (coordinates, offsets) = (self.vector(Role::Coordinates), self.vector(Role::Offset));
        Lookup {
            sampler: self.sampler,
            coordinates,
            offsets,
            reference: self.scalar(Role::Reference),
        }
    }
}

impl Lowerer<'_> {
    /// The handle of a texture, buffer or sampler.
    pub(super) fn object(&mut self, object: &Expr) -> Result<u32> {
        let value = self.scalar(object)?;
        let handle = match self.b.as_constant(value) {
            None => {
                bail!(object.span, "which `{}` this is must be known at compile time", object.ty)
            }
            Some(handle) => handle,
        };
        if !(1..=self.handles.len() as u32).contains(&handle) {
            bail!(object.span, "this `{}` has not been given a value", object.ty);
        }
        Ok(handle)
    }

    fn gather_inputs(&mut self, roles: &[Role], arguments: &[Expr]) -> Result<ReadArguments> {
        let zero = self.b.value(0);
        let mut inputs = ReadArguments {
            resource: 0,
            dimension: Dimension::Texture2D,
            sampler: 0,
            values: Vec::new(),
            zero,
        };
        for (&role, argument) in roles.iter().zip(arguments) {
            match argument.ty.object() {
                Some(&Object::Resource { dimension, .. }) => {
                    (inputs.resource, inputs.dimension) = (self.object(argument)?, dimension)
                }
                Some(_) => inputs.sampler = self.object(argument)?,
                None => inputs.values.push((role, self.value(argument)?)),
            }
        }
        Ok(inputs)
    }

    fn access(&self, inputs: &ReadArguments, kind: AccessKind) -> [Value; 4] {
        self.b.access(Access { resource: inputs.resource, dimension: inputs.dimension, kind })
    }

    /// Gives the read's result, then its outputs.
    pub(super) fn read(
        &mut self,
        read: &Read,
        roles: &[Role],
        arguments: &[Expr],
        whole: &Expr,
    ) -> Result<Vec<Value>> {
        let (b, span, mut inputs) = (self.b, whole.span, self.gather_inputs(roles, arguments)?);
        let level = inputs.scalar(Role::Level).unwrap_or(inputs.zero);
        let texel = match read {
            Read::Sample => self.sample(&inputs, span)?,
            Read::Combined(dimension, packed) => {
                self.separate(&mut inputs, *dimension, *packed);
                self.sample(&inputs, span)?
            }
            Read::Gather(channel) => {
                let gather = |offsets| {
                    self.access(
                        &inputs,
                        AccessKind::Gather {
                            lookup: Lookup { offsets, ..inputs.lookup() },
                            channel: *channel,
                        },
                    )
                };
                match &inputs.all(Role::Offset).collect::<Vec<_>>()[..] {
                    // Each component comes from the footprint at its own offset.
                    offsets @ [_, _, _, _] => {
                        std::array::from_fn(|at| gather(inputs.padded(Some(offsets[at])))[at])
                    }
                    _ => gather(inputs.vector(Role::Offset)),
                }
            }
            Read::LevelOfDetail(part) => {
                self.require_pixel_stage("a level of detail from derivatives", span)?;
                return Ok(self.access(&inputs, AccessKind::LevelOfDetail(inputs.lookup()))
                    [part.clone()]
                .into());
            }
            Read::Load => {
                let (mut coordinates, offsets) =
                    (inputs.vector::<4>(Role::Coordinates), inputs.vector::<4>(Role::Offset));
                let count = inputs.dimension.axes() + usize::from(inputs.dimension.is_array());
                let packed_level = std::mem::replace(&mut coordinates[count], inputs.zero);
                let coordinates =
                    std::array::from_fn(|axis| b.iadd(coordinates[axis], offsets[axis]));
                self.access(
                    &inputs,
                    AccessKind::Load { coordinates, level_or_sample: b.or(level, packed_level) },
                )
            }
            Read::Words => self.access(
                &inputs,
                AccessKind::Words(b.and(inputs.vector::<1>(Role::Coordinates)[0], !3)),
            ),
            Read::Size => return Ok(self.size(&inputs, &arguments[0].ty)),
            Read::SamplePosition => self.access(&inputs, AccessKind::SamplePosition(level)),
            Read::TargetSamplePosition | Read::TargetSampleCount => {
                self.require_pixel_stage("the render target's samples", span)?;
                let answer = crate::semantics::target_samples(b, level);
                if *read == Read::TargetSampleCount { [answer[2]; 4] } else { answer }
            }
        };
        let result = texel
            .into_iter()
            .zip(whole.ty.components())
            .map(|(word, ty)| self.math.import(word, ty.scalar()));
        // No resource is tiled, so the status says that all of it is mapped.
        Ok(result.chain([b.value(true)]).collect())
    }

    fn sample(&self, inputs: &ReadArguments, span: SourceSpan) -> Result<[Value; 4]> {
        let level = if let Some(level) = inputs.scalar(Role::Level) {
            Level::Explicit(level)
        } else if inputs.scalar(Role::GradientX).is_some() {
            Level::Gradients(inputs.vector(Role::GradientX), inputs.vector(Role::GradientY))
        } else {
            self.require_pixel_stage("a sample with no level or gradients", span)?;
            Level::Implicit(inputs.scalar(Role::Bias).unwrap_or(inputs.zero))
        };
        Ok(self.access(
            inputs,
            AccessKind::Sample {
                lookup: inputs.lookup(),
                level,
                min_level: inputs.scalar(Role::MinLevel),
            },
        ))
    }

    /// Turns a Direct3D 9 lookup into one of a texture. As in fxc, `tex1D` reads a 2D texture.
    fn separate(&mut self, inputs: &mut ReadArguments, dimension: Dimension, packed: Packed) {
        let (b, given) = (self.b, inputs.vector::<4>(Role::Coordinates));
        let mut coordinates = given[..dimension.axes()].to_vec();
        match packed {
            Packed::Nothing => {}
            Packed::Bias => inputs.values.push((Role::Bias, vec![given[3]])),
            Packed::Level => inputs.values.push((Role::Level, vec![given[3]])),
            Packed::Divisor => coordinates.iter_mut().for_each(|it| *it = b.div(*it, given[3])),
        }
        inputs.dimension = dimension;
        if dimension == Dimension::Texture1D {
            coordinates.push(b.value(0.5));
            inputs.dimension = Dimension::Texture2D;
        }
        inputs.values.insert(0, (Role::Coordinates, coordinates));
        inputs.resource = self.handle(Handle::Partner(inputs.sampler, inputs.dimension));
    }

    /// What `GetDimensions` writes, in its order.
    fn size(&self, inputs: &ReadArguments, ty: &Type) -> Vec<Value> {
        let (b, dimension) = (self.b, inputs.dimension);
        let size = self
            .access(inputs, AccessKind::Size(inputs.scalar(Role::Level).unwrap_or(inputs.zero)));
        if let Some(Object::Resource {
            dimension: Dimension::StructuredBuffer,
            element,
            row_major,
        }) = ty.object()
        {
            let stride = PackingRule::Structured.size(element, *row_major) * 4;
            return vec![b.udiv_rem(size[0], stride).0, b.value(stride)];
        }
        let count =
            dimension.axes() - usize::from(dimension.is_cube()) + usize::from(dimension.is_array());
        size[..count].iter().copied().chain([size[3]]).collect()
    }
}
