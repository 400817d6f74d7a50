//! Assigns registers in one walk over the code, evicting the value that is needed last.
//!
//! A value that is ever evicted is stored where it is made, so evicting costs nothing and control
//! flow needs only loads. The walk therefore runs twice: muted, to learn which values those are,
//! and again to emit. Invariant: no choice of register depends on what is spilled.

use super::assembler::{Assembler, INPUTS, Place, SPILLS, UNIFORMS};
use super::{MAX_COPIES, Shape};
use crate::backend::Row;
use crate::backend::batch::Vector;
use crate::backend::liveness::{Liveness, assign_slots};
use crate::backend::plan::{Home, Plan};
use crate::ir::Value;

/// One of the interleaved copies of a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Item {
    pub value: Value,
    copy: usize,
}

impl Item {
    pub fn copy(self) -> usize {
        self.copy
    }

    fn index(self) -> usize {
        self.value.index() * MAX_COPIES + self.copy
    }
}

#[derive(Clone, Copy)]
pub(super) struct Tenant {
    pub item: Item,
    /// When it is needed next: a position, then a copy.
    pub due: (u32, usize),
}

/// What each register holds.
pub(super) type Tenants = [Option<Tenant>; 30];

/// The first spill slots carry the offsets of loads.
const FIRST_SLOT: usize = MAX_COPIES;

pub(super) struct Registers<'a> {
    pub asm: &'a mut Assembler,
    pub plan: &'a Plan,
    pub liveness: &'a Liveness,
    shared: &'a [bool],
    pub copies: usize,
    usable: usize,
    pub tenants: Tenants,
    places: Vec<Option<u8>>,
    /// The slot of each item that is ever evicted.
    slots: Vec<Option<u32>>,
    /// The registers that the instruction being built reads.
    pinned: u32,
    position: u32,
    copy: usize,
    is_last_copy: bool,
}

impl<'a> Registers<'a> {
    pub fn new(
        asm: &'a mut Assembler,
        plan: &'a Plan,
        liveness: &'a Liveness,
        shared: &'a [bool],
        shape: Shape,
    ) -> Self {
        let items = plan.insts.len() * MAX_COPIES;
        Self {
            usable: shape.registers.min(asm.temporaries()[0].into()),
            asm,
            plan,
            liveness,
            shared,
            copies: shape.copies,
            tenants: [None; 30],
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
        self.tenants = [None; 30];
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

    pub fn copies_of(&self, value: Value) -> usize {
        if self.shared[value.index()] { 1 } else { self.copies }
    }

    pub fn item_in(&self, value: Value, copy: usize) -> Item {
        Item { value, copy: copy.min(self.copies_of(value) - 1) }
    }

    /// The copy of a value that the current instruction uses.
    pub fn item(&self, value: Value) -> Item {
        self.item_in(value, self.copy)
    }

    /// Starts one of the `copies` copies of the instruction at `position`.
    pub fn begin(&mut self, position: Value, copy: usize, copies: usize) {
        (self.position, self.copy, self.is_last_copy) = (position.0, copy, copy + 1 == copies);
        self.pinned = 0;
    }

    /// When an item is needed after the current instruction.
    fn due(&self, item: Item) -> Option<(u32, usize)> {
        let waits =
            !self.is_last_copy && (item.copy > self.copy || self.copies_of(item.value) == 1);
        let from = self.position + u32::from(!waits);
        self.liveness.next_use(item.value, from).map(|position| (position, item.copy))
    }

    pub fn register_of(&self, item: Item) -> Option<u8> {
        self.places[item.index()]
    }

    /// Whether the current instruction is the last to read a value that is in a register.
    pub fn dies(&self, value: Value) -> bool {
        let item = self.item(value);
        self.register_of(item).is_some() && self.due(item).is_none()
    }

    /// An item's place in memory, if it has one.
    pub fn home(&mut self, item: Item) -> Option<Place> {
        Some(match self.plan.home(item.value) {
            Home::Constant(bits) => self.asm.constant([bits; 16]),
            Home::Uniform(index) => Place::Word(UNIFORMS, index as usize * 4),
            Home::Input(row) => Place::Vector(INPUTS, self.row_offset(row, item.copy)),
            Home::Computed => {
                let slot = FIRST_SLOT + self.slots[item.index()]? as usize;
                Place::Vector(SPILLS, slot * size_of::<Vector>())
            }
        })
    }

    pub fn row_offset(&self, row: u32, copy: usize) -> usize {
        row as usize * size_of::<Row>() + copy * self.asm.lanes() * 4
    }

    /// Where an item can be read now.
    pub fn place(&mut self, item: Item) -> Place {
        let place = self.register_of(item).map(Place::Register).or_else(|| self.home(item));
        place.expect("a live value is in a register or was evicted")
    }

    fn vacate(&mut self, register: u8) -> Option<Item> {
        let item = self.tenants[usize::from(register)].take()?.item;
        self.places[item.index()] = None;
        Some(item)
    }

    fn occupy(&mut self, register: u8, item: Item, due: (u32, usize)) {
        self.tenants[usize::from(register)] = Some(Tenant { item, due });
        self.places[item.index()] = Some(register);
    }

    /// An empty register, pinned. It may be one that the current instruction reads last.
    pub fn vacant(&mut self, wish: Option<u8>) -> u8 {
        let is_empty = |register: &u8| self.tenants[usize::from(*register)].is_none();
        let all = 0..self.usable as u8;
        let empty = wish.filter(is_empty).or_else(|| all.clone().find(is_empty));
        let register = empty.unwrap_or_else(|| {
            let loose = all.filter(|register| self.pinned >> register & 1 == 0);
            let due = |register: &u8| self.tenants[usize::from(*register)].map(|tenant| tenant.due);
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
            self.asm.copy(Place::Register(register), from);
            self.occupy(register, item, (self.position, self.copy));
            register
        });
        self.pinned |= 1 << register;
        register
    }

    /// An operand that may stay in memory; as one word only if the instruction `broadcasts`.
    pub fn source(&mut self, value: Value, broadcasts: bool) -> Place {
        match self.place(self.item(value)) {
            place @ Place::Vector(..) => place,
            place @ Place::Word(..) if broadcasts && self.asm.wide => place,
            _ => Place::Register(self.register(value)),
        }
    }

    /// A register with an operand's value, to be overwritten. Call it after the other operands.
    pub fn overwritable(&mut self, value: Value, wish: Option<u8>) -> u8 {
        if self.dies(value) {
            return self.register(value);
        }
        let from = self.place(self.item(value));
        if let Place::Register(register) = from {
            self.pinned |= 1 << register;
        }
        let register = self.vacant(wish);
        self.asm.copy(Place::Register(register), from);
        register
    }

    fn review(&mut self, item: Item) {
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
        self.tenants.into_iter().flatten().for_each(|tenant| self.review(tenant.item));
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
            self.asm.copy(slot, Place::Register(register));
        }
    }
}
