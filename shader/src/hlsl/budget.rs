//! Bounds the time and memory of one compilation.

use super::diagnostic::{Result, SourceSpan};
use super::limits;
use std::cell::Cell;

/// The work that one compilation has done.
#[derive(Clone, Default)]
pub struct WorkBudget(Cell<usize>);

impl WorkBudget {
    pub fn charge(&self, work: usize, span: SourceSpan) -> Result<()> {
        self.0.set(self.0.get().saturating_add(work));
        if self.is_spent() {
            return Err(span.past_limit(limits::WORK, "steps of checking, inlining and unrolling"));
        }
        Ok(())
    }

    /// Forgets what was charged since `earlier` was cloned from it.
    pub fn rewind(&self, earlier: &Self) {
        self.0.set(earlier.0.get());
    }

    pub fn is_spent(&self) -> bool {
        self.0.get() > limits::WORK
    }
}
