//! Leaves out the selects of an array that is accessed by index many times, so that an unrolled
//! loop over it does not compile in quadratic time.
//!
//! An omission takes the selects' place. It has their facts, so all folds and fuses as they would,
//! but not their value. Invariant: a load stands in for every omission that is used. Where one
//! cannot, [`Builder::build`] starts again and leaves nothing out.

use super::builder::{Builder, TooLarge};
use super::graph::{ValueFacts, ZERO};
use super::inst::Inst;
use super::mirror::Mirror;
use super::op::Binary;
use super::program::Program;
use super::scopes::Var;
use super::subscript::Subscript;
use super::value::Value;

/// So many accesses keep their selects, as does any among fewer elements. They cost little, and most
/// shaders then need no second attempt.
const WHOLE_ACCESSES: u32 = 8;
const FEWEST_CHOICES: usize = 32;

/// What a choice between two values is known to be.
fn either(a: ValueFacts, b: ValueFacts) -> ValueFacts {
    let (mask, never_nan, unit) = (a.mask && b.mask, a.never_nan && b.never_nan, a.unit && b.unit);
    let mut facts = ValueFacts::default();
    (facts.mask, facts.never_nan, facts.unit) = (mask, never_nan, unit);
    facts.varies = a.varies || b.varies;
    facts
}

/// What some operands take in a map as it doubles, and again in the queue of a pass.
fn map_entry_bytes(operands: &Vec<Value>) -> usize {
    128 + 3 * operands.capacity() * size_of::<Value>()
}

impl Builder {
    /// Runs a front end, which must do the same each time, and gives its result with its program.
    /// That rounds as one from [`Builder::new`] does, and may be far quicker to make.
    pub fn build<T, E>(
        mut front_end: impl FnMut(&Self) -> Result<T, E>,
    ) -> Result<(T, Result<Program, TooLarge>), E> {
        let abridged = Self::new();
        abridged.mirrors.borrow_mut().may_omit = true;
        let result = front_end(&abridged)?;
        if let Some(program) = abridged.finish_if_whole().transpose() {
            return Ok((result, program));
        }
        let whole = Self::new();
        Ok((front_end(&whole)?, whole.finish()))
    }

    /// The offsets that an access chooses among, if its selects are worth leaving out.
    fn wide_access(&self, subscripts: &[Subscript]) -> Option<Vec<u32>> {
        let is_open = |it: &Subscript| self.as_constant(it.index()).is_none();
        let is_wide = self.choices(subscripts) >= FEWEST_CHOICES && subscripts.iter().all(is_open);
        (is_wide && self.mirrors.borrow().may_omit && !self.is_too_large())
            .then(|| Subscript::offsets(subscripts))
    }

    /// Counts a wide access, and says whether its memory has had enough whole ones.
    fn has_had_enough(&self, mirror: &Mirror) -> bool {
        let accesses = &mut self.mirrors.borrow_mut().memories[mirror.memory].wide_accesses;
        *accesses += 1;
        *accesses > WHOLE_ACCESSES
    }

    /// A new value with these facts. Through a load it depends on all that the memory does, so
    /// nothing that was stored is taken for dead.
    fn omission(&self, load: Value, facts: ValueFacts, operands: Vec<Value>) -> Value {
        let graph = &mut *self.graph.borrow_mut();
        let one = graph.constant(1);
        graph.pay(map_entry_bytes(&operands));
        let omission = graph.push(Inst::Binary(Binary::Xor, load, one));
        if !graph.too_large {
            let own = &mut graph.facts[omission.index()];
            *own = facts;
            (own.prefers_memory, own.is_omission) = (true, true);
            self.mirrors.borrow_mut().omissions.insert(omission, operands);
        }
        omission
    }

    fn load_for_omissions(
        &self,
        mirror: &Mirror,
        index: Value,
        base: Value,
        saved: usize,
    ) -> Value {
        let number = self.mirrors.borrow().memories[mirror.memory].number;
        let load = self.load_local(number, index);
        let graph = &mut *self.graph.borrow_mut();
        // A region is worth skipping or not as it would be with the selects.
        graph.cost += saved as u64;
        graph.push(Inst::Binary(Binary::Xor, load, base))
    }

    /// As [`Self::choose`] from offset 0, but it may give an omission. `place` gives the index and
    /// the base of the word that is read.
    pub(super) fn abridged_read(
        &self,
        mirror: &Mirror,
        subscripts: &[Subscript],
        plain: &impl Fn(u32) -> Value,
        place: impl FnOnce() -> [Value; 2],
    ) -> Value {
        let Some(offsets) = self.wide_access(subscripts) else {
            return self.choose(subscripts, 0, plain);
        };
        let choices = offsets.len();
        let indices = subscripts.iter().map(Subscript::index);
        let operands: Vec<_> = offsets.into_iter().map(plain).chain(indices).collect();
        let facts_of = |value: Value| self.graph.borrow().facts(value);
        // Equal selects would be shared, and folding knows it.
        let known = self.mirrors.borrow().wide_reads.get(&operands).copied();
        if let Some(known) = known.filter(|&known| !facts_of(known).hidden) {
            return known;
        }
        let (elements, indices) = operands.split_at(choices);
        let mut facts = elements.iter().copied().map(facts_of).fold(facts_of(elements[0]), either);
        facts.varies |= matches!(indices, &[only] if facts_of(only).varies);
        let is_choice = facts.varies && !facts.mask && elements.iter().any(|&it| it != elements[0]);
        let read = if is_choice && self.has_had_enough(mirror) {
            let [index, base] = place();
            let load = self.load_for_omissions(mirror, index, base, choices);
            let omission = self.omission(load, facts, operands.clone());
            self.graph.borrow_mut().hide_with_region(omission);
            omission
        } else {
            self.choose(subscripts, 0, plain)
        };
        self.graph.borrow_mut().pay(map_entry_bytes(&operands));
        self.mirrors.borrow_mut().wide_reads.insert(operands, read);
        read
    }

    /// In place of the selects that write `value` where some subscripts point, if each variable
    /// there is a choice already. Returns whether it was.
    pub(super) fn abridged_write(
        &self,
        mirror: &Mirror,
        subscripts: &[Subscript],
        variable: impl Fn(u32) -> Var,
        value: Value,
        base: Value,
    ) -> bool {
        let Some(offsets) = self.wide_access(subscripts).filter(|_| self.has_had_enough(mirror))
        else {
            return false;
        };
        let elements = offsets.into_iter().map(variable).map(|var| (var, self.get(var)));
        let elements: Vec<_> = elements.collect();
        let facts = |value| self.graph.borrow().facts(value);
        let is_choice = |&(_, before): &(Var, Value)| {
            let graph = self.graph.borrow();
            let is_dear = graph.facts(before).prefers_memory && !graph.facts(before).mask;
            is_dear && graph.can_be_stood_in_for(before)
        };
        if !elements.iter().all(is_choice) {
            return false;
        }
        self.mirrors.borrow_mut().memories[mirror.memory].omitted_writes += 1;
        let load = self.load_for_omissions(mirror, ZERO, base, elements.len());
        for (var, before) in elements {
            let (old, new) = (facts(before), either(facts(before), facts(value)));
            if !old.is_omission || (old.never_nan, old.unit) != (new.never_nan, new.unit) {
                let indices = subscripts.iter().map(Subscript::index);
                let operands = indices.chain([before, value]).collect();
                self.set(var, self.omission(load, new, operands));
            }
        }
        true
    }
}
