//! What a builder knows of the local memories that mirror its arrays.
//!
//! Invariant: while a mirror is current, its memory holds the array's elements, each xor'ed with
//! its base, in every active lane. Copies of an array share a memory; once one of them writes it,
//! the others are no longer current, and do without.

use super::inst::LocalNumber;
use super::scopes::ScopeMark;
use super::value::Value;
use rustc_hash::FxHashMap;
use std::cell::{Cell, OnceCell};
use std::rc::Rc;

/// Room for an [`WordArray`](super::WordArray) in each lane's local memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LocalMemory(pub(super) usize);

pub(super) struct MemoryState {
    pub number: LocalNumber,
    pub words: u32,
    /// How often it has been written.
    pub version: u32,
    pub is_written_by_index: bool,
    /// Some load of it may be wrong, so none is kept.
    pub is_spoiled: bool,
    pub wide_accesses: u32,
    /// Writes that changed no element's plain value, although they may have changed the element.
    pub omitted_writes: u32,
}

/// What a zero in memory stands for. Elements that start as their base need no store.
#[derive(Clone)]
pub(super) enum MirrorBase {
    Same(Value),
    /// A constant for each word, and their table once one is needed.
    Table(Rc<(Vec<u32>, OnceCell<u32>)>),
}

/// One array's claim on a memory.
#[derive(Clone)]
pub(super) struct Mirror {
    pub memory: usize,
    /// The word at which the array starts.
    pub start: u32,
    pub base: MirrorBase,
    /// Where the array was made, in the program and among the scopes.
    pub made_at: Value,
    pub scope: ScopeMark,
    /// Made with every lane active, and never written: right in inactive lanes too.
    pub is_right_everywhere: bool,
    /// The version of the memory that holds this array.
    pub version: Cell<u32>,
    /// The last loop that it was noted in.
    pub noted_in: Cell<Option<Value>>,
}

/// A load that stands in for an element's plain value, the one that selects compute.
pub(super) struct StandIn {
    pub value: Value,
    pub plain: Value,
    pub memory: usize,
    pub version: u32,
    pub omitted_writes: u32,
    pub index: Value,
    pub scope: ScopeMark,
    /// It saves a tree of selects.
    pub is_by_index: bool,
    /// It equals `plain` in inactive lanes too.
    pub is_right_everywhere: bool,
}

#[derive(Default)]
pub(super) struct Mirrors {
    pub memories: Vec<MemoryState>,
    /// In the order of the program.
    pub stand_ins: Vec<StandIn>,
    /// The last of them for each plain value.
    pub latest: FxHashMap<Value, usize>,
    /// What derivatives are taken of where some lanes may be inactive.
    pub seen_while_inactive: Vec<Value>,
    /// Whether selects may be left out.
    pub may_omit: bool,
    /// Each omission, with values that its selects would surely have depended on.
    pub omissions: FxHashMap<Value, Vec<Value>>,
    /// The plain value of each wide read, omitted or not, by its elements and indices.
    pub wide_reads: FxHashMap<Vec<Value>, Value>,
    /// An element was read whose writes were omitted, and no load could stand in for it.
    pub lacks_selects: bool,
    /// The start of each open loop, and the mirrors from before it that it uses.
    loops: Vec<(Value, Vec<Rc<Mirror>>)>,
}

impl Mirrors {
    pub fn is_current(&self, mirror: &Mirror) -> bool {
        let memory = &self.memories[mirror.memory];
        !memory.is_spoiled && memory.version == mirror.version.get()
    }

    /// Makes a mirror the only current one of its memory.
    pub fn take_over(&mut self, mirror: &Mirror) {
        let memory = &mut self.memories[mirror.memory];
        memory.version += 1;
        mirror.version.set(memory.version);
    }

    pub fn note_use(&mut self, mirror: &Rc<Mirror>) {
        if let Some((start, used)) = self.loops.last_mut()
            && mirror.made_at <= *start
            && mirror.noted_in.replace(Some(*start)) != Some(*start)
        {
            used.push(mirror.clone());
        }
    }

    pub fn begin_loop(&mut self, start: Value) {
        self.loops.push((start, Vec::new()));
    }

    /// The next round runs the same code, so what was current when it was used must be so now.
    pub fn end_loop(&mut self) {
        for mirror in self.loops.pop().into_iter().flat_map(|(_, used)| used) {
            self.memories[mirror.memory].is_spoiled |= !self.is_current(&mirror);
            self.note_use(&mirror);
        }
    }
}
