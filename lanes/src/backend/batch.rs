//! The data that a routine runs on.

use bytemuck::{Pod, Zeroable};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

/// The most lanes that one call runs.
pub const BATCH: usize = 256;

/// Spare bytes that must follow the contents of a [`Memory`], so that a wide load at its end stays
/// inside. Their value never matters.
pub const SLACK: usize = 8;

/// One input or output of every lane of a batch. The spare lanes at its end let the pipeline
/// write whole vectors at any position, and keep rows out of each other's cache sets.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Row(pub [u32; BATCH + 16]);

impl Default for Row {
    fn default() -> Self {
        Self::zeroed()
    }
}

/// The bytes of one memory slot.
#[derive(Clone, Copy, Debug)]
pub struct Memory<'a>(&'a [u8]);

impl Default for Memory<'_> {
    fn default() -> Self {
        Self(&[0; SLACK])
    }
}

impl<'a> Memory<'a> {
    /// Contents followed by [`SLACK`] bytes. Anything shorter than those is empty.
    pub fn new(with_slack: &'a [u8]) -> Self {
        if with_slack.len() < SLACK { Self::default() } else { Self(with_slack) }
    }

    /// The contents' size; at least [`SLACK`] more bytes follow.
    pub(super) fn length(self) -> u32 {
        u32::try_from(self.0.len() - SLACK).unwrap_or(u32::MAX)
    }

    #[cfg(target_arch = "x86_64")]
    pub(super) fn start(self) -> *const u8 {
        self.0.as_ptr()
    }

    #[inline(always)]
    pub(super) fn load(self, offset: u32) -> u64 {
        let bytes = self.0[offset.min(self.length()) as usize..].first_chunk();
        bytes.map_or(0, |bytes| u64::from_le_bytes(*bytes))
    }

    /// Zero unless it lies wholly inside.
    #[inline(always)]
    pub(super) fn word(self, offset: u32) -> u32 {
        let rest = self.0[..self.length() as usize].get(offset as usize..);
        rest.and_then(<[u8]>::first_chunk).map_or(0, |bytes| u32::from_le_bytes(*bytes))
    }
}

/// One call's data.
#[derive(Debug)]
pub struct Batch<'a> {
    /// How many lanes matter, up to [`BATCH`]. Outputs past them are garbage.
    pub lanes: usize,
    /// What [`Routine::prepare`](super::Routine::prepare) appended for this draw; more words may follow.
    pub uniforms: &'a [u32],
    /// The memory slots.
    pub memory: &'a [Memory<'a>],
    /// A row for each of [`Routine::inputs`](super::Routine::inputs).
    pub inputs: &'a [Row],
    /// A row for each of [`Routine::outputs`](super::Routine::outputs).
    pub outputs: &'a mut [Row],
    /// Raising it ends every loop, and leaves the outputs garbage.
    pub cancel: &'a AtomicBool,
}

/// Room for the widest vector of any processor.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct WideVector(pub [u32; 16]);

/// Working memory for routines. Keep one for each thread.
#[derive(Debug, Default)]
pub struct Scratch {
    vectors: Vec<WideVector>,
    /// Local memory, as the routine with this serial number left it.
    locals: (u64, Vec<WideVector>),
    /// The start and length of each memory slot, as machine code reads them.
    #[cfg(target_arch = "x86_64")]
    pub(super) slots: Vec<[usize; 2]>,
}

/// What one routine needs of a [`Scratch`].
#[derive(Clone, Copy, Debug)]
pub(super) struct ScratchNeeds {
    vectors: usize,
    locals: usize,
    serial: u64,
}

impl ScratchNeeds {
    /// Vectors for values, and vectors for local memory.
    pub fn new(vectors: usize, locals: usize) -> Self {
        static LAST_SERIAL: AtomicU64 = AtomicU64::new(0);
        Self { vectors, locals, serial: LAST_SERIAL.fetch_add(1, Ordering::Relaxed) + 1 }
    }
}

impl Scratch {
    /// Vectors that hold garbage, and local memory that is zero or as the same routine left it.
    pub(super) fn fit(&mut self, needs: ScratchNeeds) -> [&mut [WideVector]; 2] {
        if self.vectors.len() < needs.vectors {
            self.vectors.resize(needs.vectors, WideVector::zeroed());
        }
        let (serial, locals) = &mut self.locals;
        if needs.locals > 0 && std::mem::replace(serial, needs.serial) != needs.serial {
            locals.clear();
            locals.resize(needs.locals, WideVector::zeroed());
        }
        [&mut self.vectors[..needs.vectors], &mut locals[..needs.locals]]
    }
}
