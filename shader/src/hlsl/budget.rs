//! Bounds the time and memory of one compilation.

use super::diagnostic::{Result, SourceSpan};
use super::limits;
use farpixel_lanes::meter;
use std::cell::Cell;

/// The most that a step of checking or binding leaves behind: a constant's word, or a byte of a name.
const KEPT_BYTES: usize = 16;

/// The work that one compilation has done.
#[derive(Clone, Default)]
pub struct WorkBudget(Cell<usize>);

impl WorkBudget {
    /// For work whose results stay.
    pub fn charge(&self, work: usize, span: SourceSpan) -> Result<()> {
        self.spend(work, span)?;
        Ok(meter::keep(work * KEPT_BYTES)?)
    }

    /// For work whose memory is paid for apart.
    #[inline]
    pub fn spend(&self, work: usize, span: SourceSpan) -> Result<()> {
        self.0.set(self.0.get().saturating_add(work));
        if self.is_spent() {
            return Err(span.past_limit(limits::WORK, "steps of checking, inlining and unrolling"));
        }
        Ok(meter::step(work)?)
    }

    /// Forgets what was charged since `earlier` was cloned from it.
    pub fn rewind(&self, earlier: &Self) {
        self.0.set(earlier.0.get());
    }

    pub fn is_spent(&self) -> bool {
        self.0.get() > limits::WORK
    }
}
