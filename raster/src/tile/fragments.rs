//! The parts of primitives that wait in a tile to be shaded.
//!
//! Invariant: the whole list has one shading order. Opaque fragments are shaded only where no later
//! one covers them, which changes no result.

use super::setup::Slopes;
use super::slope::DepthPlane;
use crate::pipeline::ShadingOrder;
use crate::tiling::BLOCKS;
use std::ops::Range;

/// The list is shaded before it passes this length, which keeps it in cache.
const ROOM: usize = 1 << 13;

/// The pixels of one primitive in one block; never none.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(8))]
pub(super) struct Fragment {
    /// Its group times 8, plus its lane there.
    pub primitive: u32,
    /// The pixels with a sample to shade.
    pub lanes: u16,
    pub block: u8,
    /// If not zero, it stands for this many covered blocks side by side, which go the short way.
    pub run: u8,
}

/// For each sample, the lanes inside the primitive, and those of them that are still to be drawn.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SampleMasks {
    pub covered: [u16; 8],
    pub live: [u16; 8],
}

/// Up to eight primitives of one chunk.
#[derive(Debug, Default)]
pub(super) struct PrimitiveGroup {
    pub slopes: Slopes,
    pub chunk: usize,
    pub primitives: [u32; 8],
    /// A bit for each that faces the front, if the stencil test asks.
    pub fronts: u8,
}

impl PrimitiveGroup {
    /// The depth of the one in a lane, and whether it faces the front.
    #[inline(always)]
    pub fn surface(&self, lane: usize) -> (DepthPlane, bool) {
        (DepthPlane::new(&self.slopes, lane), self.fronts >> (lane % 8) & 1 == 1)
    }
}

#[derive(Debug)]
pub(super) struct Fragments {
    list: Box<[Fragment; ROOM]>,
    len: usize,
    /// One for each fragment if the targets are multisampled; else only storage.
    pub masks: Vec<SampleMasks>,
    /// Those after the kept ones are only storage.
    pub groups: Vec<PrimitiveGroup>,
    kept_groups: usize,
    order: ShadingOrder,
}

impl Default for Fragments {
    fn default() -> Self {
        let list = Box::new([Fragment::default(); ROOM]);
        Self {
            list,
            len: 0,
            masks: Vec::new(),
            groups: Vec::new(),
            kept_groups: 0,
            order: ShadingOrder::Opaque,
        }
    }
}

/// Some of the list, to be thinned out.
pub(super) struct FragmentsPart<'a> {
    pub list: &'a mut [Fragment],
    /// Empty unless the targets are multisampled.
    pub masks: &'a mut [SampleMasks],
    /// The fragments before this one are only room.
    pub first: usize,
}

impl Fragments {
    #[inline(always)]
    pub fn list(&self) -> &[Fragment] {
        &self.list[..self.len]
    }

    /// Whether another group might not fit.
    #[inline(always)]
    pub fn is_full(&self) -> bool {
        self.len + 8 * BLOCKS >= ROOM
    }

    /// Only draws that are tested at the same time can wait for each other.
    pub fn must_flush_before(&self, order: ShadingOrder) -> bool {
        order != self.order
    }

    pub fn clear(&mut self) {
        self.len = 0;
        self.kept_groups = 0;
    }

    /// Makes room for fragments of the open group, and gives the name of its first primitive.
    #[inline(always)]
    pub fn append(
        &mut self,
        count: usize,
        has_masks: bool,
    ) -> (u32, &mut [Fragment], &mut [SampleMasks]) {
        let added = self.len..self.len + count;
        self.len = added.end;
        if has_masks && self.masks.is_empty() {
            self.masks.resize(ROOM, SampleMasks::default());
        }
        let masks = if has_masks { &mut self.masks[added.clone()] } else { &mut [] };
        (8 * self.kept_groups as u32, &mut self.list[added], masks)
    }

    /// The groups, and a range of the list with the room from `room` up to it.
    #[inline(always)]
    pub fn part(
        &mut self,
        room: usize,
        range: Range<usize>,
        has_masks: bool,
    ) -> (&[PrimitiveGroup], FragmentsPart<'_>) {
        let masks = if has_masks { &mut self.masks[room..range.end] } else { &mut [] };
        let list = &mut self.list[room..range.end];
        (&self.groups, FragmentsPart { list, masks, first: range.start - room })
    }

    #[inline(always)]
    pub fn truncate(&mut self, len: usize) {
        self.len = len;
    }

    /// The place of the group that is being rasterized.
    #[inline(always)]
    pub fn open_group(&mut self) -> &mut PrimitiveGroup {
        if self.groups.len() == self.kept_groups {
            self.groups.push(PrimitiveGroup::default());
        }
        &mut self.groups[self.kept_groups]
    }

    /// Ends a group that made fragments.
    #[inline(always)]
    pub fn keep(&mut self, order: ShadingOrder) {
        self.kept_groups += 1;
        self.order = order;
    }

    /// Takes from each opaque fragment the samples that a later one covers. Those of which
    /// something is left move to the end of the list, and it gives where they start.
    pub fn hide_covered(&mut self, has_masks: bool) -> usize {
        if self.order != ShadingOrder::Opaque {
            return 0;
        }
        // Each is written either way, so that nothing branches. The remainders spare bounds checks.
        let mut start = self.len;
        if !has_masks {
            let mut taken = [0u16; BLOCKS];
            for index in (0..self.len).rev() {
                let mut fragment = self.list[index % ROOM];
                if fragment.run > 0 {
                    // A run is shaded whole if any of it shows; what hides the rest comes later.
                    let taken = &mut taken[usize::from(fragment.block)..][..fragment.run.into()];
                    fragment.lanes = taken
                        .iter_mut()
                        .fold(0, |any, taken| any | !std::mem::replace(taken, u16::MAX));
                } else {
                    let taken = &mut taken[usize::from(fragment.block)];
                    (fragment.lanes, *taken) = (fragment.lanes & !*taken, *taken | fragment.lanes);
                }
                self.list[(start - 1) % ROOM] = fragment;
                start -= usize::from(fragment.lanes != 0);
            }
            return start;
        }
        // The masks of all eight samples, as one number.
        let mut taken = [0u128; BLOCKS];
        for index in (0..self.len).rev() {
            let (fragment, masks) = (self.list[index % ROOM], self.masks[index]);
            let taken = &mut taken[usize::from(fragment.block)];
            let live = bytemuck::cast::<_, u128>(masks.live) & !*taken;
            *taken |= live;
            let lanes = [64, 32, 16].into_iter().fold(live, |any, by| any | any >> by) as u16;
            self.masks[start - 1] = SampleMasks { live: bytemuck::cast(live), ..masks };
            self.list[(start - 1) % ROOM] = Fragment { lanes, ..fragment };
            start -= usize::from(lanes != 0);
        }
        start
    }
}
