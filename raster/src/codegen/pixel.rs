//! The pixel routine: the shader, its sampling, blending, and packing for each render target.

use super::blend::{self, Operands};
use super::resources::{ResourceKey, RoutineBindings, STATE_WORDS};
use super::{sample, texel};
use crate::{BlendFactor, CodePath, Format, MAX_TARGETS, Samples, TargetBlend};
use farpixel_lanes::backend::Routine;
use farpixel_lanes::ir::{Access, AccessKind, Builder, Inlined, Linker, TooLarge, Unary, Value};
use farpixel_shader::{Interpolation, Location, Scalar, Shader, ShaderId, SystemValue};
use std::ops::Range;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct PixelKey {
    pub shader: ShaderId,
    pub resources: ResourceKey,
    pub targets: [Option<(Format, TargetBlend)>; MAX_TARGETS],
    pub samples: Samples,
    pub alpha_to_coverage: bool,
    /// Whether a line's coverage is multiplied into alpha.
    pub smooth_lines: bool,
}

/// Which word of which render target. A tile holds a plane of each for every sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TargetWord {
    pub target: usize,
    pub word: usize,
    /// None stands for each sample being shaded.
    pub sample: Option<usize>,
}

/// A value that the vertex stage passes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Varying {
    pub interpolation: Interpolation,
    pub location: Location,
    /// The pixel shader's input; none for the distance across a smooth line.
    pub input: Option<u32>,
}

/// What an input row holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PixelInput {
    Varying(Varying),
    /// A component of `SV_Position`.
    Position(usize, Location),
    IsFrontFace,
    PrimitiveId,
    SampleIndex,
    Coverage,
    Stored(TargetWord),
}

/// What an output row holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PixelOutput {
    Texel(TargetWord),
    /// One bit for each sample that survives.
    Keep,
    Depth,
}

#[derive(Debug)]
pub(crate) struct PixelRoutine {
    pub routine: Routine,
    pub bindings: RoutineBindings,
    /// The first input rows, in the order of a vertex's record.
    pub varyings: Vec<Varying>,
    /// The runs of them that are interpolated alike: first those in perspective at the pixel's
    /// centre or centroid, then the rest.
    pub usual_kinds: Vec<Range<usize>>,
    pub other_kinds: Vec<Range<usize>>,
    /// The other inputs, with their rows.
    pub system_inputs: Vec<(PixelInput, usize)>,
    pub stored: Vec<(TargetWord, usize)>,
    pub texels: Vec<(TargetWord, usize)>,
    pub keep_row: Option<usize>,
    pub depth_row: Option<usize>,
    pub uses_quads: bool,
    /// Whether an input depends on which samples a primitive covers.
    pub needs_coverage: bool,
    pub per_sample: bool,
    /// Whether it replaces all of every bound target, wherever it runs.
    pub is_opaque: bool,
}

struct PixelLinker<'a> {
    shader: &'a Shader,
    key: &'a PixelKey,
    bindings: RoutineBindings,
    known: Vec<PixelInput>,
}

impl PixelLinker<'_> {
    fn read(&mut self, b: &Builder, input: PixelInput) -> Value {
        let index = self.known.iter().position(|known| *known == input).unwrap_or_else(|| {
            self.known.push(input);
            self.known.len() - 1
        });
        let value = b.input(index as u32);
        match input {
            PixelInput::Varying(Varying { interpolation: Interpolation::Flat, .. }) => value,
            PixelInput::Varying(_) | PixelInput::Position(..) => b.unary(Unary::Computed, value),
            _ => value,
        }
    }
}

impl Linker for PixelLinker<'_> {
    fn input(&mut self, b: &Builder, index: u32) -> Value {
        let Some(element) = self.shader.interface.inputs.get(index as usize / 4) else {
            return b.value(0);
        };
        let location =
            if self.key.samples.count == 1 { Location::Center } else { element.location };
        let input = match element.system_value {
            Some(SystemValue::Position) => PixelInput::Position(index as usize % 4, location),
            Some(SystemValue::IsFrontFace) => PixelInput::IsFrontFace,
            Some(SystemValue::PrimitiveId) => PixelInput::PrimitiveId,
            Some(SystemValue::SampleIndex) => PixelInput::SampleIndex,
            Some(SystemValue::Coverage) => PixelInput::Coverage,
            _ => {
                let interpolation = if element.scalar == Scalar::Float {
                    element.interpolation
                } else {
                    Interpolation::Flat
                };
                let location =
                    if interpolation == Interpolation::Flat { Location::Center } else { location };
                PixelInput::Varying(Varying { interpolation, location, input: Some(index) })
            }
        };
        self.read(b, input)
    }

    fn constant(&mut self, b: &Builder, slot: u32, byte_offset: Value) -> Value {
        self.bindings.constant(b, slot, byte_offset)
    }

    fn table_entry(&mut self, b: &Builder, table: &[u32], index: Value) -> Value {
        self.bindings.table_entry(b, table, index)
    }

    fn access(&mut self, b: &Builder, access: &Access) -> [Value; 4] {
        let AccessKind::TargetSamplePosition(index) = access.kind else {
            return sample::access(b, &mut self.bindings, &self.key.resources, access);
        };
        let Samples { count, centered } = self.key.samples;
        sample::sample_position(b, b.value(count), b.select(centered, count, index))
    }
}

/// The components of one of a shader's system outputs, where it sets them.
fn system_output(
    shader: &Shader,
    inlined: &Inlined,
    wanted: SystemValue,
    index: usize,
) -> Option<[Option<Value>; 4]> {
    let mut outputs = shader.interface.outputs.iter();
    let at = outputs.position(|element| {
        element.system_value == Some(wanted) && element.index as usize == index
    })?;
    Some([0, 1, 2, 3].map(|component| inlined.output(4 * at as u32 + component)))
}

fn uses_second_source(blend: TargetBlend) -> bool {
    use BlendFactor::*;
    let mut factors = blend
        .equations
        .into_iter()
        .flatten()
        .flat_map(|equation| [equation.source, equation.destination]);
    factors.any(|factor| matches!(factor, Src1Color | InvSrc1Color | Src1Alpha | InvSrc1Alpha))
}

/// The samples that survive discards, `SV_Coverage` and alpha to coverage.
fn kept_samples(
    b: &Builder,
    shader: &Shader,
    key: &PixelKey,
    inlined: &Inlined,
    alpha: Option<Value>,
) -> Value {
    let coverage =
        system_output(shader, inlined, SystemValue::Coverage, 0).and_then(|output| output[0]);
    let keep = b.not(inlined.discarded);
    match (coverage, alpha.filter(|_| key.alpha_to_coverage)) {
        (Some(coverage), _) => b.and(keep, coverage),
        (None, Some(alpha)) => {
            let count =
                b.unary(Unary::TruncToInt, b.mad(b.saturate(alpha), key.samples.count as f32, 0.5));
            b.and(keep, b.isub(b.shl(1, count), 1))
        }
        (None, None) => keep,
    }
}

impl PixelRoutine {
    pub fn has_unusual_inputs(&self) -> bool {
        !self.other_kinds.is_empty() || !self.system_inputs.is_empty()
    }

    /// Whether it writes just the pixels that it is given, and does not ask which those are.
    pub fn keeps_coverage(&self) -> bool {
        self.keep_row.is_none() && self.depth_row.is_none() && !self.needs_coverage
    }

    pub fn new(shader: &Shader, key: &PixelKey, path: CodePath) -> Result<Self, TooLarge> {
        let builder = Builder::new();
        let b = &builder;
        let mut inputs =
            PixelLinker { shader, key, bindings: RoutineBindings::after(4), known: Vec::new() };
        let inlined = b.inline(&shader.program, &mut inputs);
        let per_sample = key.samples.count > 1
            && shader.interface.inputs.iter().any(|input| {
                input.location == Location::Sample
                    || input.system_value == Some(SystemValue::SampleIndex)
            });
        let color_of = |target| {
            let set = system_output(shader, &inlined, SystemValue::Target, target)?;
            Some(set.map(|component| component.unwrap_or(b.value(0))))
        };
        let mut outputs: Vec<(PixelOutput, Value)> = Vec::new();
        let is_dual = key.targets[0].is_some_and(|(_, blend)| uses_second_source(blend));
        let mut writes_all = true;
        for (target, (format, blend)) in
            key.targets.iter().enumerate().filter_map(|(target, bound)| Some((target, (*bound)?)))
        {
            let is_written = texel::bits_of_channels(format, blend.write_mask) != [0; 4]
                && !(is_dual && target > 0);
            let Some(mut source) = color_of(target).filter(|_| is_written) else {
                writes_all = false;
                continue;
            };
            if key.smooth_lines && target == 0 && !format.is_integer() {
                let across = Varying {
                    interpolation: Interpolation::NoPerspective,
                    location: Location::Center,
                    input: None,
                };
                source[3] = b.mul(
                    source[3],
                    b.saturate(b.sub(1.0, b.abs(inputs.read(b, PixelInput::Varying(across))))),
                );
            }
            let constant = [0, 4, 8, 12].map(|offset| b.word(STATE_WORDS, offset));
            let operands = Operands {
                source,
                second_source: color_of(1).unwrap_or([b.value(0); 4]),
                constant,
            };
            let reads = blend.equations.is_some()
                || texel::bits_of_channels(format, !blend.write_mask) != [0; 4];
            let samples: Vec<_> = if reads && !per_sample {
                (0..key.samples.count as usize).map(Some).collect()
            } else {
                vec![None]
            };
            for sample in samples {
                let places = [0, 1, 2, 3].map(|word| TargetWord { target, word, sample });
                let stored = places.map(|place| inputs.read(b, PixelInput::Stored(place)));
                let merged = blend::merge(b, format, blend, &operands, &stored);
                outputs.extend(
                    places
                        .map(PixelOutput::Texel)
                        .into_iter()
                        .zip(merged)
                        .take(texel::word_count(format)),
                );
            }
        }
        let keep = kept_samples(b, shader, key, &inlined, color_of(0).map(|color| color[3]));
        outputs
            .extend((b.as_constant(keep) != Some(u32::MAX)).then_some((PixelOutput::Keep, keep)));
        let depth =
            system_output(shader, &inlined, SystemValue::Depth, 0).and_then(|output| output[0]);
        outputs.extend(depth.map(|depth| (PixelOutput::Depth, b.saturate(depth))));
        (0..).zip(&outputs).for_each(|(index, output)| b.output(index, output.1));

        let program = builder.finish()?;
        let order = |index: u32| match inputs.known[index as usize] {
            PixelInput::Varying(varying) => (false, Some(varying)),
            _ => (true, None),
        };
        let routine = Routine::with_input_order(&program, path, order)?
            .named(|| format!("pixel {}", key.shader));
        let row_of = |wanted| outputs.iter().position(|output| output.0 == wanted);
        let (mut varyings, mut system_inputs, mut stored) = (Vec::new(), Vec::new(), Vec::new());
        for (row, &index) in routine.inputs().iter().enumerate() {
            match inputs.known[index as usize] {
                PixelInput::Varying(varying) => varyings.push(varying),
                PixelInput::Stored(place) => stored.push((place, row)),
                other => system_inputs.push((other, row)),
            }
        }
        let kind = |varying: &Varying| (varying.interpolation, varying.location);
        let alike = varyings.chunk_by(|a, b| kind(a) == kind(b));
        let kinds = alike.scan(0, |end, run| Some(std::mem::replace(end, *end + run.len())..*end));
        let (usual_kinds, other_kinds) = kinds.partition(|run| {
            kind(&varyings[run.start]) < (Interpolation::Perspective, Location::Sample)
        });
        let needs_coverage = varyings.iter().any(|varying| varying.location == Location::Centroid)
            || system_inputs.iter().any(|input| {
                matches!(
                    input.0,
                    PixelInput::Coverage | PixelInput::Position(_, Location::Centroid)
                )
            });
        let texel_rows = outputs.iter().enumerate().filter_map(|(row, output)| match output.0 {
            PixelOutput::Texel(place) => Some((place, row)),
            _ => None,
        });
        let (keep_row, depth_row) = (row_of(PixelOutput::Keep), row_of(PixelOutput::Depth));
        Ok(Self {
            routine,
            bindings: inputs.bindings,
            is_opaque: writes_all && stored.is_empty() && keep_row.is_none() && depth_row.is_none(),
            varyings,
            usual_kinds,
            other_kinds,
            needs_coverage,
            system_inputs,
            stored,
            texels: texel_rows.collect(),
            keep_row,
            depth_row,
            uses_quads: program.uses_quads(),
            per_sample,
        })
    }
}
