//! Assigns registers in one walk over the code, evicting the value that is needed last.
//!
//! A value that is ever evicted is stored where it is made, so evicting costs nothing and control
//! flow needs only loads. The walk therefore runs twice: muted, to learn which values those are,
//! and again to emit. Invariant: no choice of register depends on what is spilled.

use super::assembler::{Assembler, MAX_REGISTERS, Pointer, VectorPlace};
use crate::backend::batch::{Row, WideVector};
use crate::backend::liveness::{Liveness, assign_slots};
use crate::backend::plan::{Home, RoutinePlan};
use crate::ir::Value;

/// The most vectors in flight.
pub(super) const MAX_COPIES: usize = 4;

/// How code is laid out. Tests choose it, to force spills.
#[derive(Clone, Copy, Debug)]
pub(in crate::backend) struct CodeShape {
    /// The vectors in flight: 1, 2 or 4.
    pub copies: usize,
    /// The most registers that hold values; at least 4.
    pub registers: usize,
}

/// One of the interleaved copies of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ValueCopy {
    pub value: Value,
    copy: usize,
}

impl ValueCopy {
    pub fn copy(self) -> usize {
        self.copy
    }

    fn index(self) -> usize {
        self.value.index() * MAX_COPIES + self.copy
    }
}

#[derive(Clone, Copy)]
pub(super) struct Occupant {
    pub item: ValueCopy,
    /// When it is needed next: a position, then a copy.
    pub due: (u32, usize),
}

/// What each register holds.
pub(super) type Occupants = [Option<Occupant>; MAX_REGISTERS];

/// The first spill slots carry the offsets of loads and stores.
const FIRST_SLOT: usize = MAX_COPIES;

pub(super) struct Registers<'a, A> {
    pub asm: &'a mut A,
    pub plan: &'a RoutinePlan,
    pub liveness: &'a Liveness,
    shared: &'a [bool],
    pub copies: usize,
    usable: usize,
    pub occupants: Occupants,
    places: Vec<Option<u8>>,
    /// The slot of each item that is ever evicted.
    slots: Vec<Option<u32>>,
    /// A bit for each register that the instruction being built reads.
    pinned: u32,
    position: u32,
    copy: usize,
    is_last_copy: bool,
}

impl<'a, A: Assembler> Registers<'a, A> {
    pub fn new(
        asm: &'a mut A,
        plan: &'a RoutinePlan,
        liveness: &'a Liveness,
        shared: &'a [bool],
        shape: CodeShape,
    ) -> Self {
        const { assert!(MAX_REGISTERS <= u32::BITS as usize, "`pinned` has a bit for each") };
        debug_assert!(shape.copies <= MAX_COPIES, "copies of two values would share an index");
        let items = plan.insts.len() * MAX_COPIES;
        Self {
            usable: shape.registers.min(asm.temporaries()[0].into()),
            asm,
            plan,
            liveness,
            shared,
            copies: shape.copies,
            occupants: [None; MAX_REGISTERS],
            places: vec![None; items],
            slots: vec![None; items],
            pinned: 0,
            position: 0,
            copy: 0,
            is_last_copy: true,
        }
    }

    /// Ends the muted walk: gives each evicted item a slot. Returns how many vectors that takes.
    pub fn restart(&mut self) -> usize {
        self.occupants = [None; MAX_REGISTERS];
        self.places.fill(None);
        let spilled: Vec<usize> =
            (0..self.slots.len()).filter(|&item| self.slots[item].is_some()).collect();
        let interval =
            |&item: &usize| self.liveness.interval(self.plan, Value((item / MAX_COPIES) as u32));
        let (slots, count) = assign_slots(&spilled.iter().map(interval).collect::<Vec<_>>());
        for (item, slot) in spilled.into_iter().zip(slots) {
            self.slots[item] = Some(slot);
        }
        FIRST_SLOT + count
    }

    /// Whether a value is the same in all lanes.
    pub fn is_shared(&self, value: Value) -> bool {
        self.shared[value.index()]
    }

    pub fn copies_of(&self, value: Value) -> usize {
        if self.is_shared(value) { 1 } else { self.copies }
    }

    pub fn item_in(&self, value: Value, copy: usize) -> ValueCopy {
        ValueCopy { value, copy: copy.min(self.copies_of(value) - 1) }
    }

    /// The copy of a value that the current instruction uses.
    pub fn item(&self, value: Value) -> ValueCopy {
        self.item_in(value, self.copy)
    }

    /// Starts one of the `copies` copies of the instruction at `position`.
    pub fn begin(&mut self, position: Value, copy: usize, copies: usize) {
        (self.position, self.copy, self.is_last_copy) = (position.0, copy, copy + 1 == copies);
        self.pinned = 0;
    }

    /// Defines each copy of a value as the register that `emit` computes it in.
    pub fn each_copy(&mut self, value: Value, mut emit: impl FnMut(&mut Self, usize) -> u8) {
        let copies = self.copies_of(value);
        for copy in 0..copies {
            self.begin(value, copy, copies);
            let register = emit(self, copy);
            self.define(value, register);
        }
    }

    /// When an item is needed after the current instruction.
    fn due(&self, item: ValueCopy) -> Option<(u32, usize)> {
        let waits =
            !self.is_last_copy && (item.copy > self.copy || self.copies_of(item.value) == 1);
        let from = self.position + u32::from(!waits);
        self.liveness.next_use(item.value, from).map(|position| (position, item.copy))
    }

    pub fn register_of(&self, item: ValueCopy) -> Option<u8> {
        self.places[item.index()]
    }

    /// Whether the current instruction is the last to read a value that is in a register.
    pub fn dies(&self, value: Value) -> bool {
        let item = self.item(value);
        self.register_of(item).is_some() && self.due(item).is_none()
    }

    /// An item's place in memory, if it has one.
    pub fn home(&mut self, item: ValueCopy) -> Option<VectorPlace> {
        Some(match self.plan.home(item.value) {
            Home::Constant(bits) => self.asm.constant([bits; 16]),
            Home::Uniform(index) => VectorPlace::Word(Pointer::Uniforms, index as usize * 4),
            Home::Input(row) => {
                VectorPlace::Vector(Pointer::Inputs, self.row_offset(row, item.copy))
            }
            Home::Computed => {
                let slot = FIRST_SLOT + self.slots[item.index()]? as usize;
                VectorPlace::Vector(Pointer::Spills, slot * size_of::<WideVector>())
            }
        })
    }

    pub fn row_offset(&self, row: u32, copy: usize) -> usize {
        row as usize * size_of::<Row>() + copy * self.asm.lanes() * 4
    }

    /// Where an item can be read now.
    pub fn place(&mut self, item: ValueCopy) -> VectorPlace {
        let place = self.register_of(item).map(VectorPlace::Register).or_else(|| self.home(item));
        place.expect("a live value is in a register or was evicted")
    }

    fn vacate(&mut self, register: u8) -> Option<ValueCopy> {
        let item = self.occupants[usize::from(register)].take()?.item;
        self.places[item.index()] = None;
        Some(item)
    }

    fn occupy(&mut self, register: u8, item: ValueCopy, due: (u32, usize)) {
        self.occupants[usize::from(register)] = Some(Occupant { item, due });
        self.places[item.index()] = Some(register);
    }

    /// An empty register, pinned. It may be one that the current instruction reads last.
    pub fn vacant(&mut self, wish: Option<u8>) -> u8 {
        let is_empty = |register: &u8| self.occupants[usize::from(*register)].is_none();
        let all = 0..self.usable as u8;
        let empty = wish.filter(is_empty).or_else(|| all.clone().find(is_empty));
        let register = empty.unwrap_or_else(|| {
            let loose = all.filter(|register| self.pinned >> register & 1 == 0);
            let due =
                |register: &u8| self.occupants[usize::from(*register)].map(|occupant| occupant.due);
            loose.max_by_key(due).expect("an instruction reads at most three registers")
        });
        if let Some(evicted) = self.vacate(register) {
            self.slots[evicted.index()].get_or_insert(0);
        }
        self.pinned |= 1 << register;
        register
    }

    /// An operand in a register, pinned.
    pub fn register(&mut self, value: Value) -> u8 {
        let item = self.item(value);
        let register = self.register_of(item).unwrap_or_else(|| {
            let (from, register) = (self.place(item), self.vacant(None));
            self.asm.copy(VectorPlace::Register(register), from);
            self.occupy(register, item, (self.position, self.copy));
            register
        });
        self.pinned |= 1 << register;
        register
    }

    /// A register with an operand's value, to be overwritten. Call it after the other operands.
    pub fn overwritable(&mut self, value: Value, wish: Option<u8>) -> u8 {
        if self.dies(value) {
            return self.register(value);
        }
        let from = self.place(self.item(value));
        if let VectorPlace::Register(register) = from {
            self.pinned |= 1 << register;
        }
        let register = self.vacant(wish);
        self.asm.copy(VectorPlace::Register(register), from);
        register
    }

    fn review(&mut self, item: ValueCopy) {
        if let Some(register) = self.register_of(item) {
            match self.due(item) {
                Some(due) => self.occupy(register, item, due),
                None => drop(self.vacate(register)),
            }
        }
    }

    /// Notes that the current instruction has read these values.
    pub fn release(&mut self, values: &[Value]) {
        values.iter().for_each(|&value| self.review(self.item(value)));
    }

    /// Frees every register whose value is not needed after the current instruction.
    pub fn release_all(&mut self) {
        self.occupants.into_iter().flatten().for_each(|occupant| self.review(occupant.item));
    }

    /// Keeps a register from `vacant` for a result that is not yet written.
    pub fn reserve(&mut self, value: Value, register: u8) {
        self.occupy(register, self.item(value), (self.position, self.copy));
    }

    /// Notes that a register now holds a result.
    pub fn define(&mut self, value: Value, register: u8) {
        let item = self.item(value);
        self.reserve(value, register);
        self.review(item);
        if let Some(slot) = self.home(item) {
            self.asm.copy(slot, VectorPlace::Register(register));
        }
    }
}
