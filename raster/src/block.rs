//! The memory that holds a buffer or a texture.

use farpixel_lanes::backend::SLACK;
use memmap2::MmapMut;
use std::fmt::Debug;
use std::io;
use std::ops::{Deref, DerefMut};

/// Blocks start on a cache line, so that tiles of neighbouring threads share none.
const ALIGNMENT: usize = 64;
/// A block of this size or more is mapped, in huge pages where the system has them: they are
/// several times faster to fill for the first time, and miss the TLB less.
const HUGE_PAGE_BYTES: usize = 2 << 20;

#[derive(Debug)]
enum Pages {
    Heap(Vec<u8>),
    Mapped(MmapMut),
}

impl Pages {
    fn zeroed(len: usize) -> io::Result<Self> {
        if len < HUGE_PAGE_BYTES {
            return Ok(Self::Heap(vec![0; len]));
        }
        let map = MmapMut::map_anon(len)?;
        // Only advice, which a kernel may refuse. The second takes the page faults at creation, as
        // a driver would, and not in the first frame.
        #[cfg(target_os = "linux")]
        {
            const MOST_POPULATED: usize = 64 << 20;
            let _ = map.advise(memmap2::Advice::HugePage);
            let _ = map.advise_range(memmap2::Advice::PopulateWrite, 0, len.min(MOST_POPULATED));
        }
        Ok(Self::Mapped(map))
    }

    fn bytes(&self) -> &[u8] {
        match self {
            Self::Heap(bytes) => bytes,
            Self::Mapped(bytes) => bytes,
        }
    }

    fn bytes_mut(&mut self) -> &mut [u8] {
        match self {
            Self::Heap(bytes) => bytes,
            Self::Mapped(bytes) => bytes,
        }
    }
}

/// Bytes that routines can read: aligned, and followed by the slack that a wide load needs.
#[derive(Debug)]
pub struct MemoryBlock {
    pages: Pages,
    start: usize,
    len: usize,
    _receipt: Box<dyn Debug + Send + Sync>,
}

impl MemoryBlock {
    /// A block always starts as zeros, so it never shows an earlier owner's bytes. `receipt` is
    /// whatever paid for it, and is dropped with it.
    pub fn zeroed(len: usize, receipt: impl Debug + Send + Sync + 'static) -> io::Result<Self> {
        let pages = Pages::zeroed(len.saturating_add(ALIGNMENT - 1 + SLACK))?;
        let start = pages.bytes().as_ptr().align_offset(ALIGNMENT);
        Ok(Self { pages, start, len, _receipt: Box::new(receipt) })
    }

    pub(crate) fn with_slack(&self) -> &[u8] {
        &self.pages.bytes()[self.start..][..self.len + SLACK]
    }
}

impl Deref for MemoryBlock {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.pages.bytes()[self.start..][..self.len]
    }
}

impl DerefMut for MemoryBlock {
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.pages.bytes_mut()[self.start..][..self.len]
    }
}
