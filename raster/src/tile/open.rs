//! A tile while it is drawn.

use super::batch::{BatchPacking, Places};
use super::covered::CoveredBlocks;
use super::fragments::{Fragments, PrimitiveGroup};
use super::interpolate::NamedPrimitive;
use super::nearest::NearestFirst;
use super::planes::Planes;
use crate::pass::RunningPass;
use crate::spares::LentChunk;
use std::sync::atomic::AtomicBool;

#[derive(Debug, Default)]
pub(super) struct ShadeScratch {
    pub places: Places,
    /// A batch is of one of these two, and the other is then empty.
    pub packing: BatchPacking,
    pub covered: CoveredBlocks,
    pub nearest: NearestFirst,
}

/// A tile that is being drawn.
pub(super) struct OpenTile<'a> {
    pub pass: &'a RunningPass,
    pub chunks: &'a [LentChunk],
    /// Its first pixel.
    pub origin: [i32; 2],
    pub stop: &'a AtomicBool,
    pub planes: &'a mut Planes,
    pub fragments: &'a mut Fragments,
    pub shading: &'a mut ShadeScratch,
    /// What it will add to the occlusion counters.
    pub counts: &'a mut Vec<(u32, u64)>,
}

/// The primitive that a fragment names.
#[inline(always)]
pub(super) fn named<'a>(
    groups: &'a [PrimitiveGroup],
    chunks: &'a [LentChunk],
    name: usize,
) -> NamedPrimitive<'a> {
    let (group, lane) = (&groups[name / 8], name % 8);
    let chunk = &chunks[group.chunk];
    let primitive = &chunk.primitives[group.primitives[lane] as usize];
    NamedPrimitive { primitive, records: &chunk.records, slopes: &group.slopes, lane }
}
