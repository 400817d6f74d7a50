//! The parts of primitives that wait in a tile to be shaded.
//!
//! Invariant: the list is all opaque or all not. Opaque fragments are shaded only where no later
//! one covers them, which changes no result.

use super::setup::Slopes;
use crate::pipeline::ShadingOrder;
use crate::tiling::BLOCKS;

/// The list is shaded before it passes this length, which keeps it in cache.
const ROOM: usize = 1 << 13;

/// The pixels of one primitive in one block.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Fragment {
    /// Its group times 8, plus its lane there.
    pub primitive: u32,
    /// The pixels with a sample to shade.
    pub lanes: u16,
    pub block: u8,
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
}

#[derive(Debug)]
pub(super) struct Fragments {
    list: Box<[Fragment; ROOM]>,
    len: usize,
    /// One for each fragment, if the targets are multisampled.
    pub masks: Vec<SampleMasks>,
    /// Those after the kept ones are only storage.
    pub groups: Vec<PrimitiveGroup>,
    kept_groups: usize,
    is_opaque: bool,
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
            is_opaque: false,
        }
    }
}

/// Appends the fragments of one group, with the list's length in a register.
pub(super) struct Writer<'a> {
    /// The name of the group's first primitive.
    pub first_name: u32,
    list: &'a mut [Fragment; ROOM],
    masks: &'a mut Vec<SampleMasks>,
    len: usize,
    home: &'a mut usize,
}

impl Writer<'_> {
    #[inline(always)]
    pub fn push_if(&mut self, is_wanted: bool, fragment: Fragment) {
        // Written either way, so that nothing branches. The list is shaded before it is full, so
        // the remainder only spares a bounds check.
        debug_assert!(self.len < ROOM);
        self.list[self.len % ROOM] = fragment;
        self.len += usize::from(is_wanted);
    }

    #[inline(always)]
    pub fn push_multisampled(&mut self, fragment: Fragment, masks: SampleMasks) {
        self.push_if(true, fragment);
        self.masks.push(masks);
    }
}

impl Drop for Writer<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        *self.home = self.len;
    }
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

    /// Only opaque draws can wait for each other.
    pub fn must_flush_before(&self, order: ShadingOrder) -> bool {
        !self.is_opaque || order != ShadingOrder::Opaque
    }

    pub fn clear(&mut self) {
        self.len = 0;
        self.masks.clear();
        self.kept_groups = 0;
    }

    /// The open group's slopes, and a writer for its fragments.
    #[inline(always)]
    pub fn writer(&mut self) -> (&Slopes, Writer<'_>) {
        let (list, masks, first_name) =
            (&mut *self.list, &mut self.masks, 8 * self.kept_groups as u32);
        let writer = Writer { first_name, list, masks, len: self.len, home: &mut self.len };
        (&self.groups[self.kept_groups].slopes, writer)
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
        self.is_opaque = order == ShadingOrder::Opaque;
    }

    /// Takes from each opaque fragment the samples that a later one covers.
    pub fn hide_covered(&mut self) {
        if !self.is_opaque {
            return;
        }
        if self.masks.is_empty() {
            let mut taken = [0u16; BLOCKS];
            for fragment in self.list[..self.len].iter_mut().rev() {
                let taken = &mut taken[usize::from(fragment.block)];
                fragment.lanes &= !*taken;
                *taken |= fragment.lanes;
            }
            return;
        }
        // The masks of all eight samples, as one number.
        let mut taken = [0u128; BLOCKS];
        for (fragment, masks) in self.list[..self.len].iter_mut().zip(&mut self.masks).rev() {
            let taken = &mut taken[usize::from(fragment.block)];
            let live = bytemuck::cast::<_, u128>(masks.live) & !*taken;
            *taken |= live;
            masks.live = bytemuck::cast(live);
            fragment.lanes = masks.live.iter().fold(0, |any, lanes| any | lanes);
        }
    }
}
