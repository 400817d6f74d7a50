//! Local memory: words that each lane has to itself, reached by ordered loads and stores.

use super::builder::Builder;
use super::graph::ZERO;
use super::inst::{Inst, LocalNumber};
use super::value::Value;

impl Builder {
    /// Adds a local memory, if a number is left. It must be cleared before anything else.
    pub(crate) fn new_local(&self, words: u32) -> Option<LocalNumber> {
        let locals = &mut self.graph.borrow_mut().program.locals;
        let number = LocalNumber::try_from(locals.len()).ok()?;
        locals.push(words);
        Some(number)
    }

    /// Appends an instruction with an effect, which no equal one can stand for.
    pub(super) fn effect(&self, inst: Inst) -> Value {
        self.graph.borrow_mut().push(inst)
    }

    pub(crate) fn clear_local(&self, local: LocalNumber) {
        self.effect(Inst::ClearLocal(local));
    }

    pub(crate) fn load_local(&self, local: LocalNumber, index: Value) -> Value {
        self.effect(Inst::LoadLocal { local, index })
    }

    pub(crate) fn store_local(&self, local: LocalNumber, index: Value, value: Value, mask: Value) {
        if mask != ZERO {
            self.effect(Inst::StoreLocal { local, index, value, mask });
        }
    }
}
