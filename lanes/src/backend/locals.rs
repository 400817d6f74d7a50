//! Where each local memory lies. A row holds one word of every lane that runs together.
//!
//! Clearing must not cost as much as the memory is long, so each store notes its offsets in a
//! journal, and a clear zeroes just those words. Only when the journal is full is all of it wiped.
//!
//! Invariant: unless its journal is full, every word of a memory that is not zero is in the
//! journal. Rows of zeros satisfy that, and it holds from one batch to the next.

use crate::ir::Program;
use crate::ir::inst::Inst;

/// Wiping this many rows takes about as long as undoing one store.
const ROWS_FOR_A_STORE: u32 = 8;
/// A shorter journal saves less than it costs.
const SHORTEST_JOURNAL: u32 = 8;
/// The rows that are wiped at a time.
pub(super) const WIPE_STEP: usize = 4;

/// The rows of one memory: its words, the dump, padding, the journal's entries, and their count.
#[derive(Clone, Copy, Debug)]
pub(super) struct LocalRows {
    pub first: usize,
    pub words: u32,
    /// The count at which the journal is full. Zero if there is none, and every clear wipes.
    pub capacity: u32,
}

impl LocalRows {
    /// The index of the row that takes the stores of lanes which write nothing. No load reads it.
    pub fn dump(self) -> u32 {
        self.words
    }

    /// The row of the first entry, where the rows to wipe end.
    pub fn journal(self) -> usize {
        self.first + (self.words as usize + 1).next_multiple_of(WIPE_STEP)
    }

    /// The row whose first word counts the entries. The one before it takes those that do not fit.
    pub fn count(self) -> usize {
        self.journal() + self.capacity as usize + 1
    }
}

/// The rows of each local memory, and how many there are in all.
pub(super) fn lay_out(program: &Program) -> (Vec<LocalRows>, usize) {
    let mut stores = vec![0; program.locals.len()];
    for &inst in &program.insts {
        if let Inst::StoreLocal { local, .. } = inst {
            stores[usize::from(local)] += 1;
        }
    }
    let mut end = 0;
    let rows = program.locals.iter().zip(stores).map(|(&words, stores)| {
        let capacity = words / ROWS_FOR_A_STORE;
        let is_worth_it = capacity >= SHORTEST_JOURNAL && stores < capacity;
        let rows =
            LocalRows { first: end, words, capacity: if is_worth_it { capacity } else { 0 } };
        end = if is_worth_it { rows.count() + 1 } else { rows.journal() };
        rows
    });
    (rows.collect(), end)
}
