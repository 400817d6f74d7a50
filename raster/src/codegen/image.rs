//! Routines that work on whole images: resolving samples and shrinking a level.

use super::resources::{DRAW_WORDS, ResourceKey, RoutineBindings, SamplerKey, ViewKey};
use super::{sample, texel};
use crate::{CodePath, Filter, Format, Sampler};
use farpixel_lanes::backend::Routine;
use farpixel_lanes::ir::{Access, AccessKind, Builder, Level, Lookup, TooLarge};

/// Input `4 * sample + word` is a stored word; the outputs are the words of their mean. Integers
/// have no mean, and take the first sample.
pub(crate) fn resolver(format: Format, samples: u32, path: CodePath) -> Result<Routine, TooLarge> {
    let builder = Builder::new();
    let (b, count) = (&builder, texel::word_count(format));
    let words = |sample: u32| {
        [0, 1, 2, 3]
            .map(|word| if word < count { b.input(4 * sample + word as u32) } else { b.value(0) })
    };
    let result = words(0).map(|word| b.var(word));
    let pairs = (1..samples).flat_map(|sample| words(sample).into_iter().zip(words(0)));
    let differences = pairs.fold(b.value(0), |any, (word, first)| b.or(any, b.xor(word, first)));
    // Most pixels lie inside one triangle.
    b.when(b.and(b.ine(differences, 0), !format.is_integer()), || {
        let colors: Vec<_> =
            (0..samples).map(|sample| texel::unpack(b, format, &words(sample))).collect();
        let mean = |index: usize| {
            colors.iter().fold(b.value(0.0), |sum, color| {
                b.add(sum, b.mul(color[index], 1.0 / samples as f32))
            })
        };
        result
            .iter()
            .zip(texel::pack(b, format, [0, 1, 2, 3].map(mean)))
            .for_each(|(&var, word)| b.set(var, word));
    });
    (0..count).for_each(|word| b.output(word as u32, b.get(result[word])));
    Ok(Routine::new(&builder.finish()?, path)?.named(|| format!("resolve {format:?} x{samples}")))
}

/// Samples view 0 with a linear filter. The inputs are a texel's x, y and z in the smaller level,
/// whose size the draw's words give; the outputs are its words.
#[derive(Debug)]
pub(crate) struct Shrinker {
    pub routine: Routine,
    pub bindings: RoutineBindings,
}

impl Shrinker {
    pub fn new(view: ViewKey, format: Format, path: CodePath) -> Result<Self, TooLarge> {
        let builder = Builder::new();
        let (b, mut bindings) = (&builder, RoutineBindings::default());
        let sampler = SamplerKey::new(&Sampler { mip_filter: Filter::Point, ..Sampler::default() });
        let key = ResourceKey { views: vec![(0, view)], samplers: vec![(0, sampler)] };
        let center = |axis: u32| {
            b.div(
                b.add(b.int_to_float(b.input(axis)), 0.5),
                b.int_to_float(b.word(DRAW_WORDS, 4 * axis)),
            )
        };
        let zero = b.value(0);
        let lookup = Lookup {
            sampler: 0,
            coordinates: [center(0), center(1), center(2), zero],
            offsets: [zero; 3],
            reference: None,
        };
        let kind = AccessKind::Sample { lookup, level: Level::Explicit(zero), min_level: None };
        let color = sample::access(
            b,
            &mut bindings,
            &key,
            &Access { resource: 0, dimension: view.dimension, kind },
        );
        (0..)
            .zip(texel::pack(b, format, color))
            .take(texel::word_count(format))
            .for_each(|(index, word)| b.output(index, word));
        let routine =
            Routine::new(&builder.finish()?, path)?.named(|| format!("shrink {format:?}"));
        Ok(Self { routine, bindings })
    }
}
