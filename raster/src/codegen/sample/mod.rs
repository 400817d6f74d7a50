//! Turns a shader's reads of textures and buffers into plain loads.

mod address;
mod cube;
mod filter;
mod level;
mod texture;

use super::resources::{ResourceKey, RoutineBindings, SlotSource, ViewWord};
use crate::Samples;
use farpixel_lanes::ir::{Access, AccessKind, Builder, Lookup, Value};
use farpixel_shader::Dimension;
use texture::{BoundTexture, SampledTexture};

/// Whether a view can stand for a declaration: arrays and multisampled textures mix with plain ones.
fn is_compatible(view: Dimension, declared: Dimension) -> bool {
    let family = |dimension| match dimension {
        Dimension::StructuredBuffer => Dimension::ByteAddressBuffer,
        Dimension::Texture1DArray => Dimension::Texture1D,
        Dimension::Texture2DArray | Dimension::Texture2DMs | Dimension::Texture2DMsArray => {
            Dimension::Texture2D
        }
        Dimension::TextureCubeArray => Dimension::TextureCube,
        single => single,
    };
    family(view) == family(declared)
}

pub(super) fn access(
    b: &Builder,
    bindings: &mut RoutineBindings,
    key: &ResourceKey,
    access: &Access,
) -> [Value; 4] {
    let zero = b.value(0);
    let Some(view) =
        key.view(access.resource).filter(|view| is_compatible(view.dimension, access.dimension))
    else {
        return [zero; 4];
    };
    let (slot, words) =
        (bindings.slot(SlotSource::View(access.resource)), bindings.view_words(access.resource));
    let Some(format) = view.format else {
        return match access.kind {
            AccessKind::Words(offset) => {
                // Saturating, so that the later words cannot wrap round to the start.
                [0, 4, 8, 12].map(|step: u32| b.word(slot, b.iadd(b.umin(offset, !15), step)))
            }
            AccessKind::Size(_) => [b.length(slot), zero, zero, zero],
            _ => [zero; 4],
        };
    };
    let texture = BoundTexture { b, key: view, format, dimension: access.dimension, slot, words };
    let mut sampling = |lookup| {
        let &Lookup { sampler, .. } = lookup;
        SampledTexture {
            b,
            texture,
            sampler: key.sampler(sampler),
            words: bindings.sampler_words(sampler),
            lookup,
        }
    };
    match &access.kind {
        AccessKind::Sample { lookup, level, min_level } => {
            sampling(lookup).sample(level, *min_level)
        }
        AccessKind::Gather { lookup, channel } => {
            sampling(lookup).gather(usize::from(*channel % 4))
        }
        AccessKind::LevelOfDetail(lookup) => sampling(lookup).level_of_detail(),
        AccessKind::Load { coordinates, level_or_sample } => {
            texture.load(coordinates, *level_or_sample)
        }
        AccessKind::Size(level) => texture.size(*level),
        AccessKind::SamplePosition(index) => {
            sample_position(b, texture.word(ViewWord::Samples, 0), *index)
        }
        AccessKind::Words(_) | AccessKind::TargetSamplePosition(_) => [zero; 4],
    }
}

/// A sample's offset from the pixel's centre in the standard pattern, then the count.
pub(super) fn sample_position(b: &Builder, count: Value, index: Value) -> [Value; 4] {
    let coordinate = |axis: usize| {
        let nibbles = [2, 4, 8].into_iter().fold(b.value(0), |otherwise, samples: u32| {
            let offsets = Samples { count: samples, centered: false }.offsets();
            let packed =
                offsets.iter().rev().fold(0, |packed, offset| packed << 4 | offset[axis] & 15);
            b.select(b.ieq(count, samples), packed, otherwise)
        });
        let sixteenths = b.sar(b.shl(b.shr(nibbles, b.shl(index, 2)), 28), 28);
        b.select(b.ult(index, count), b.mul(b.int_to_float(sixteenths), 1.0 / 16.0), 0.0)
    };
    [coordinate(0), coordinate(1), count, b.value(0)]
}
