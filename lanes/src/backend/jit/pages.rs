//! Executable memory. Invariant: a page is writable, then executable, never both.

use super::perf_map;
use memmap2::{Mmap, MmapMut};

#[derive(Debug)]
pub(super) struct CodePages {
    /// Empty only while it is dropped.
    pages: Option<Mmap>,
    is_named: bool,
}

impl CodePages {
    /// Gives nothing if the system refuses executable memory.
    pub fn new(code: &[u8]) -> Option<Self> {
        let mut pages = MmapMut::map_anon(code.len()).ok()?;
        pages.copy_from_slice(code);
        Some(Self { pages: Some(pages.make_exec().ok()?), is_named: false })
    }

    pub fn code(&self) -> &[u8] {
        self.pages.as_deref().unwrap_or_default()
    }

    pub fn byte_size(&self) -> usize {
        const PAGE_BYTES: usize = 4096;
        self.code().len().next_multiple_of(PAGE_BYTES)
    }

    pub fn name(&mut self, name: impl FnOnce() -> String) {
        self.is_named = self.is_named || perf_map::record(self.code(), name);
    }
}

impl Drop for CodePages {
    /// Named code gives back its memory but not its addresses, where later code would be profiled
    /// under its name.
    #[allow(unsafe_code, reason = "discards the contents of a mapping")]
    fn drop(&mut self) {
        let Some(pages) = self.pages.take().filter(|_| self.is_named) else { return };
        #[cfg(unix)]
        // SAFETY: nothing borrows the pages, and they are forgotten without being read again.
        let _kept_if_refused =
            unsafe { pages.unchecked_advise(memmap2::UncheckedAdvice::DontNeed) };
        std::mem::forget(pages);
    }
}
