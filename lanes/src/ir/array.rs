//! Arrays: words that are read and written at offsets known only at run time.
//!
//! What an access means is given by selects over a value for each element. The builder folds and
//! fuses by those values alone, so no rounding depends on where an array is kept. An array with a
//! [`LocalMemory`] is also written through to it, and a load stands in for each read that selects
//! would make dear. `promote` then keeps one of the two forms, and the other is pruned.
//! `abridge` leaves the selects out where there would be very many.

use super::builder::Builder;
use super::graph::{TRUE, ZERO};
use super::inst::Inst;
use super::limits::{MAX_INSTRUCTIONS, MAX_LOCAL_WORDS};
use super::mirror::{LocalMemory, MemoryState, Mirror, MirrorBase, StandIn};
use super::op::Binary;
use super::scopes::Var;
use super::subscript::Subscript;
use super::value::Value;
use std::cell::{Cell, OnceCell};
use std::ops::Range;
use std::rc::Rc;

/// Among fewer elements than this, selects are quicker than memory.
const FEWEST_IN_MEMORY: usize = 8;
/// A base must save this many stores, since every access pays for it.
const WORTH_A_BASE: usize = 32;
/// The most instructions that mirroring may add before it is given up.
const MOST_UNCOUNTED: usize = MAX_INSTRUCTIONS / 4;
/// What a memory, a mirror or a stand-in takes in all the tables that know of it.
const RECORD_BYTES: usize = 256;

#[derive(Clone)]
enum Elements {
    Fixed(Rc<[Value]>),
    Mutable(Rc<[Var]>),
}

/// A row of words, which lives as long as a [`Var`] would. A clone is the same array.
#[derive(Clone)]
pub struct WordArray {
    elements: Elements,
    mirror: Option<Rc<Mirror>>,
}

impl WordArray {
    /// An array that never changes, and has no memory.
    pub fn fixed(values: Vec<Value>) -> Self {
        Self { elements: Elements::Fixed(values.into()), mirror: None }
    }

    /// How many words it has.
    pub fn words(&self) -> usize {
        match &self.elements {
            Elements::Fixed(values) => values.len(),
            Elements::Mutable(variables) => variables.len(),
        }
    }

    /// Whether it can be written.
    pub fn is_mutable(&self) -> bool {
        matches!(self.elements, Elements::Mutable(_))
    }
}

impl Builder {
    /// Room for an array of this many words, if memory can be of use to one. Arrays that are never
    /// in use at once, such as those of one declaration, may take the same room in turn.
    pub fn local_memory(&self, words: usize) -> Option<LocalMemory> {
        let words =
            (FEWEST_IN_MEMORY..=MAX_LOCAL_WORDS).contains(&words).then_some(words as u32)?;
        self.graph.borrow_mut().pay(RECORD_BYTES);
        let (number, memories) = (self.new_local(words)?, &mut self.mirrors.borrow_mut().memories);
        memories.push(MemoryState {
            number,
            words,
            version: 0,
            is_written_by_index: false,
            is_spoiled: false,
            wide_accesses: 0,
            omitted_writes: 0,
        });
        Some(LocalMemory(memories.len() - 1))
    }

    /// Declares an array. With a `memory` of its size, an access costs the same however long it is.
    /// Its first values may then go to a table, so the program must be linked before it runs.
    pub fn array(
        &self,
        values: Vec<Value>,
        is_mutable: bool,
        memory: Option<LocalMemory>,
    ) -> WordArray {
        let memory = memory.filter(|_| !self.is_unreachable() && self.can_mirror());
        let mirror = memory.map(|LocalMemory(memory)| {
            let MemoryState { number, words, .. } = self.mirrors.borrow().memories[memory];
            assert_eq!(words as usize, values.len(), "the memory is for an array of another size");
            let mirror = self.mirror(memory, 0, self.best_base(&values), is_mutable);
            self.mirrors.borrow_mut().take_over(&mirror);
            self.uncounted(|| {
                self.clear_local(number);
                for (index, &value) in (0u32..).zip(&values) {
                    let index = self.value(index);
                    let difference = self.xor(value, self.base_at(&mirror, index));
                    self.store_local(
                        number,
                        index,
                        difference,
                        if difference == ZERO { ZERO } else { TRUE },
                    );
                }
            });
            mirror
        });
        self.with_elements(values, is_mutable, mirror)
    }

    /// A copy of some of an array's words that shares its memory, and so costs nothing at run
    /// time. Once either is written the other is slow, until [`Self::copy_back`]. Gives nothing
    /// if there is no memory to share.
    pub fn shared_copy(
        &self,
        array: &WordArray,
        words: Range<u32>,
        is_mutable: bool,
    ) -> Option<WordArray> {
        let source = self.current_mirror(array)?;
        let mirror =
            self.mirror(source.memory, source.start + words.start, source.base.clone(), is_mutable);
        let values = words.map(|offset| self.plain(array, offset)).collect();
        Some(self.with_elements(values, is_mutable, Some(mirror)))
    }

    /// Assigns a shared copy of a whole array to it, at no cost at run time, and returns true. If
    /// the memory no longer holds the copy, does nothing and returns false.
    pub fn copy_back(&self, copy: &WordArray, array: &WordArray) -> bool {
        let (Some(from), Some(to), Elements::Mutable(variables)) =
            (self.current_mirror(copy), &array.mirror, &array.elements)
        else {
            return false;
        };
        let is_whole =
            (from.memory, from.start, copy.words()) == (to.memory, to.start, array.words());
        if is_whole {
            (0..)
                .zip(&**variables)
                .for_each(|(offset, &var)| self.set(var, self.plain(copy, offset)));
            to.version.set(from.version.get());
        }
        is_whole
    }

    /// The words of an array that never changes, if all are known now.
    pub fn as_constants(&self, array: &WordArray) -> Option<Vec<u32>> {
        let Elements::Fixed(values) = &array.elements else { return None };
        values.iter().map(|&value| self.as_constant(value)).collect()
    }

    /// The word at each of `offsets` from where some subscripts point. An index that is out of
    /// range chooses the element that [`Self::pick`] does.
    pub fn read(&self, array: &WordArray, subscripts: &[Subscript], offsets: &[u32]) -> Vec<Value> {
        let is_wide = self.choices(subscripts) >= FEWEST_IN_MEMORY;
        let word = |&offset: &u32| {
            let Some(mirror) = is_wide.then(|| self.current_mirror(array)).flatten() else {
                return self.choose(subscripts, offset, &|at| self.element(array, at));
            };
            let index = || {
                self.uncounted(|| {
                    self.iadd(self.chosen_displacement(subscripts), mirror.start + offset)
                })
            };
            let place = || [index(), Self::common_base(mirror)];
            let plain =
                self.abridged_read(mirror, subscripts, &|at| self.plain(array, offset + at), place);
            let first = offset + subscripts.iter().map(|it| it.offset(0)).sum::<u32>();
            if plain == self.plain(array, first) {
                return self.element(array, first);
            }
            self.stand_in(mirror, plain, index(), true)
        };
        offsets.iter().map(word).collect()
    }

    /// Writes words of a mutable array in the active lanes, each at its offset from where some
    /// subscripts point. Where an index is out of range, nothing is written.
    pub fn write(
        &self,
        array: &WordArray,
        subscripts: &[Subscript],
        words: impl IntoIterator<Item = (u32, Value)>,
    ) {
        let Elements::Mutable(variables) = &array.elements else {
            panic!("a fixed array is written")
        };
        let (mirror, targets) = (self.current_mirror(array), OnceCell::new());
        let is_wide = mirror.is_some() && self.choices(subscripts) >= FEWEST_IN_MEMORY;
        for (offset, value) in words {
            let is_abridged = mirror.filter(|_| is_wide).is_some_and(|mirror| {
                let variable = |at| variables[(offset + at) as usize];
                self.abridged_write(mirror, subscripts, variable, value, Self::common_base(mirror))
            });
            let targets: &[_] =
                if is_abridged { &[] } else { targets.get_or_init(|| self.targets(subscripts)) };
            let original =
                if self.omits_writes(array) { value } else { self.graph.borrow().original(value) };
            for &(chosen, start) in targets {
                let var = variables[(start + offset) as usize];
                let before = self.get(var);
                // An element that is assigned its own stand-in has not changed.
                let value = if original == before { before } else { value };
                let after =
                    if subscripts.is_empty() { value } else { self.select(chosen, value, before) };
                if is_wide && after != value && after != before {
                    self.graph.borrow_mut().facts[after.index()].prefers_memory = true;
                }
                self.set(var, after);
            }
            if let Some(mirror) = mirror {
                self.write_through(mirror, subscripts, offset, value, is_wide);
            }
        }
    }

    fn write_through(
        &self,
        mirror: &Mirror,
        subscripts: &[Subscript],
        offset: u32,
        value: Value,
        is_wide: bool,
    ) {
        let number = {
            let mirrors = &mut *self.mirrors.borrow_mut();
            mirrors.take_over(mirror);
            mirrors.memories[mirror.memory].is_written_by_index |= is_wide;
            mirrors.memories[mirror.memory].number
        };
        self.uncounted(|| {
            let index = self.iadd(self.displacement(subscripts), mirror.start + offset);
            let mask = self.and(self.active(), self.in_range(subscripts));
            self.store_local(number, index, self.xor(value, self.base_at(mirror, index)), mask);
        });
    }

    fn with_elements(
        &self,
        values: Vec<Value>,
        is_mutable: bool,
        mirror: Option<Rc<Mirror>>,
    ) -> WordArray {
        if !is_mutable {
            return WordArray { mirror, ..WordArray::fixed(values) };
        }
        let variable = |value| {
            let var = self.var(value);
            self.flow.borrow_mut().variables[var.0].is_mirrored = mirror.is_some();
            var
        };
        WordArray {
            elements: Elements::Mutable(values.into_iter().map(variable).collect()),
            mirror,
        }
    }

    /// An element's value as selects compute it.
    fn plain(&self, array: &WordArray, offset: u32) -> Value {
        match &array.elements {
            Elements::Fixed(values) => values[offset as usize],
            Elements::Mutable(variables) => self.get(variables[offset as usize]),
        }
    }

    /// An element's value, from memory if writes by index may have made it dear.
    fn element(&self, array: &WordArray, offset: u32) -> Value {
        let plain = self.plain(array, offset);
        let is_dear = array.mirror.is_some() && self.graph.borrow().facts(plain).prefers_memory;
        let value = is_dear.then(|| self.current_mirror(array)).flatten().map_or(plain, |mirror| {
            self.stand_in(
                mirror,
                plain,
                self.uncounted(|| self.value(mirror.start + offset)),
                false,
            )
        });
        if is_dear && value == plain && self.omits_writes(array) && !self.is_unreachable() {
            self.mirrors.borrow_mut().lacks_selects = true;
        }
        value
    }

    /// Whether a plain value that has not changed says nothing of its element.
    fn omits_writes(&self, array: &WordArray) -> bool {
        let memories = &self.mirrors.borrow().memories;
        array.mirror.as_ref().is_some_and(|mirror| memories[mirror.memory].omitted_writes > 0)
    }

    /// The one value that a mirror's zeros stand for, if it is not a table.
    fn common_base(mirror: &Mirror) -> Value {
        if let MirrorBase::Same(base) = mirror.base { base } else { ZERO }
    }

    /// A load of the word at `index`, which is `plain` in the active lanes.
    fn stand_in(&self, mirror: &Mirror, plain: Value, index: Value, is_by_index: bool) -> Value {
        if !self.graph.borrow().can_be_stood_in_for(plain) {
            return plain;
        }
        let (memory, version) = (mirror.memory, mirror.version.get());
        let mirrors = &mut *self.mirrors.borrow_mut();
        let omitted_writes = mirrors.memories[memory].omitted_writes;
        // Equal values are shared, and folding knows it; so are their stand-ins where that is sound.
        if let Some(known) = mirrors.latest.get(&plain).map(|&known| &mut mirrors.stand_ins[known])
            && !self.graph.borrow().facts(known.value).hidden
            && (omitted_writes == 0
                || (known.memory, known.omitted_writes) == (memory, omitted_writes))
            && (self.flow.borrow().is_open(known.scope)
                || (known.memory, known.version, known.index) == (memory, version, index))
        {
            known.is_by_index |= is_by_index;
            return known.value;
        }
        let value = self.uncounted(|| {
            let word = self.load_local(mirrors.memories[memory].number, index);
            // Left unfolded, or a later rule could reach past the stand-in to the load.
            let base = self.base_at(mirror, index);
            if base == ZERO { word } else { self.share(Inst::Binary(Binary::Xor, word, base)) }
        });
        self.graph.borrow_mut().pay(RECORD_BYTES);
        if !self.is_too_large() {
            self.graph.borrow_mut().stand_in(value, plain);
            mirrors.latest.insert(plain, mirrors.stand_ins.len());
            mirrors.stand_ins.push(StandIn {
                value,
                plain,
                memory,
                version,
                omitted_writes,
                index,
                scope: self.flow.borrow().innermost(),
                is_by_index,
                is_right_everywhere: mirror.is_right_everywhere || self.active() == TRUE,
            });
        }
        value
    }

    fn mirror(&self, memory: usize, start: u32, base: MirrorBase, is_mutable: bool) -> Rc<Mirror> {
        let table = if let MirrorBase::Table(base) = &base { size_of_val(&*base.0) } else { 0 };
        self.graph.borrow_mut().pay(RECORD_BYTES + table);
        Rc::new(Mirror {
            memory,
            start,
            base,
            made_at: self.graph.borrow().end(),
            scope: self.flow.borrow().innermost(),
            is_right_everywhere: !is_mutable && self.active() == TRUE,
            version: Cell::new(self.mirrors.borrow().memories[memory].version),
            noted_in: Cell::new(None),
        })
    }

    fn can_mirror(&self) -> bool {
        self.graph.borrow().uncounted < MOST_UNCOUNTED
    }

    /// An array's mirror, if its memory can be used here.
    fn current_mirror<'a>(&self, array: &'a WordArray) -> Option<&'a Mirror> {
        let mirror = array.mirror.as_ref().filter(|_| !self.is_unreachable())?;
        let mirrors = &mut *self.mirrors.borrow_mut();
        let is_usable = self.can_mirror() && self.flow.borrow().is_open(mirror.scope);
        mirrors.memories[mirror.memory].is_spoiled |= !is_usable;
        mirrors.is_current(mirror).then(|| {
            mirrors.note_use(mirror);
            &**mirror
        })
    }

    fn best_base(&self, values: &[Value]) -> MirrorBase {
        let equal_to = |base: Value| values.iter().filter(|&&value| value == base).count();
        let (common, words) =
            (values[values.len() / 2], values.iter().map(|&value| self.as_constant(value)));
        let (zeros, same) = (equal_to(ZERO), equal_to(common));
        if words.clone().flatten().count() >= zeros.max(same) + WORTH_A_BASE {
            let words = words.map(Option::unwrap_or_default).collect();
            return MirrorBase::Table(Rc::new((words, OnceCell::new())));
        }
        MirrorBase::Same(if same >= zeros + WORTH_A_BASE { common } else { ZERO })
    }

    fn base_at(&self, mirror: &Mirror, index: Value) -> Value {
        match (&mirror.base, self.as_constant(index)) {
            (MirrorBase::Same(base), _) => *base,
            (MirrorBase::Table(base), Some(known)) => {
                self.value(base.0.get(known as usize).copied().unwrap_or(0))
            }
            (MirrorBase::Table(base), None) => {
                self.table_entry(*base.1.get_or_init(|| self.table(&base.0)), index)
            }
        }
    }

    /// Appends code for a mirror. It counts neither towards the limit on size nor towards making a
    /// region worth skipping, since `promote` may drop it, and skipping bears on what is shared.
    fn uncounted<T>(&self, append: impl FnOnce() -> T) -> T {
        let (end, cost, uncounted) = {
            let graph = &mut *self.graph.borrow_mut();
            (graph.end(), graph.cost, std::mem::replace(&mut graph.uncounted, MAX_INSTRUCTIONS))
        };
        let result = append();
        let graph = &mut *self.graph.borrow_mut();
        (graph.cost, graph.uncounted) = (cost, uncounted + graph.end().index() - end.index());
        result
    }
}
