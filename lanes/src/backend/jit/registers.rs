//! Assigns registers in one walk over a stage, evicting the value that is needed last.
//!
//! Invariant: a stage starts with nothing in registers but what it hoists, and a value that a
//! later stage reads is stored in its record as soon as it is made.

use super::assembler::{Assembler, MAX_REGISTERS, Pointer, VectorPlace};
use super::stages::{CodeStage, Stages};
use crate::backend::batch::{Row, WideVector};
use crate::backend::liveness::Liveness;
use crate::backend::plan::{Home, RoutinePlan};
use crate::ir::Value;

/// The first spill slots carry the offsets and values of loads and stores.
pub(super) const STAGING_SLOTS: usize = 2;
/// An instruction reads three registers and writes one.
const FEWEST_REGISTERS: usize = 4;

#[derive(Clone, Copy)]
struct Occupant {
    value: Value,
    /// The position at which it is needed next.
    due: u32,
}

pub(super) struct Registers<'a, A> {
    pub asm: &'a mut A,
    pub plan: &'a RoutinePlan,
    pub liveness: &'a Liveness,
    stages: &'a Stages,
    shared: Vec<bool>,
    usable: usize,
    occupants: [Option<Occupant>; MAX_REGISTERS],
    places: Vec<Option<u8>>,
    /// The slot of each value that was evicted in its own stage, or widened for all stages.
    spilled: Vec<Option<u32>>,
    first_spill: usize,
    spills_in_stage: usize,
    pub most_spills: usize,
    /// A bit for each register that the instruction being built reads.
    pinned: u32,
    /// A bit for each that holds one constant or uniform for the whole stage.
    hoisted: u32,
    position: u32,
    stage_last: u32,
}

impl<'a, A: Assembler> Registers<'a, A> {
    pub fn new(
        asm: &'a mut A,
        plan: &'a RoutinePlan,
        liveness: &'a Liveness,
        stages: &'a Stages,
        registers: usize,
    ) -> Self {
        const { assert!(MAX_REGISTERS <= u32::BITS as usize, "`pinned` has a bit for each") };
        Self {
            usable: registers.min(asm.temporaries()[0].into()),
            asm,
            plan,
            liveness,
            stages,
            shared: liveness.shared_values(plan),
            occupants: [None; MAX_REGISTERS],
            places: vec![None; plan.insts.len()],
            spilled: vec![None; plan.insts.len()],
            first_spill: STAGING_SLOTS,
            spills_in_stage: STAGING_SLOTS,
            most_spills: STAGING_SLOTS,
            pinned: 0,
            hoisted: 0,
            position: 0,
            stage_last: 0,
        }
    }

    /// Copies a word to a whole vector in memory, which an instruction can take as its operand.
    pub fn widen(&mut self, value: Value) {
        if let Some(word @ VectorPlace::Word(..)) = self.home(value) {
            self.spilled[value.index()] = Some(self.first_spill as u32);
            self.first_spill += 1;
            self.most_spills = self.first_spill;
            let vector = self.place(value);
            self.asm.copy(vector, word);
        }
    }

    /// Empties the registers, and loads those that the stage can spare with the first of `wanted`.
    pub fn begin_stage(&mut self, stage: &CodeStage, wanted: &[Value]) {
        for register in 0..self.usable as u8 {
            self.vacate(register);
        }
        (self.hoisted, self.stage_last, self.spills_in_stage) = (0, stage.last, self.first_spill);
        let needed = (self.most_alive(stage) + 2).max(FEWEST_REGISTERS);
        for (register, &value) in (needed as u8..self.usable as u8).zip(wanted) {
            let from = self.place(value);
            self.asm.copy(VectorPlace::Register(register), from);
            self.occupy(register, value, u32::MAX);
            self.hoisted |= 1 << register;
        }
    }

    /// The most values of single lanes that wait at once for a later step of the stage.
    fn most_alive(&self, stage: &CodeStage) -> usize {
        let (mut alive, mut most) = (Vec::new(), 0);
        for &(value, inst) in &stage.steps {
            let mut note = |value| {
                if matches!(self.plan.home(value), Home::Computed | Home::Input(_))
                    && !alive.contains(&value)
                {
                    alive.push(value);
                }
            };
            inst.operands(&mut note);
            note(value);
            let due = |&waiting: &Value| self.liveness.next_use(waiting, value.0 + 1);
            alive.retain(|waiting| due(waiting).is_some_and(|due| due < stage.last));
            most = most.max(alive.len());
            if most >= self.usable {
                break;
            }
        }
        most
    }

    /// Whether a value is the same in all lanes of a vector.
    pub fn is_shared(&self, value: Value) -> bool {
        self.shared[value.index()]
    }

    /// Starts the instruction at a position.
    pub fn begin(&mut self, position: u32) {
        (self.position, self.pinned) = (position, 0);
    }

    /// When this stage needs a value after the current instruction.
    fn due(&self, value: Value) -> Option<u32> {
        if self.register_of(value).is_some_and(|register| self.hoisted >> register & 1 == 1) {
            return Some(u32::MAX);
        }
        self.liveness.next_use(value, self.position + 1).filter(|&due| due <= self.stage_last)
    }

    pub fn register_of(&self, value: Value) -> Option<u8> {
        self.places[value.index()]
    }

    /// Whether the current instruction is the last to read a value that is in a register.
    pub fn dies(&self, value: Value) -> bool {
        self.register_of(value).is_some() && self.due(value).is_none()
    }

    /// A value's place in memory, if it has one.
    pub fn home(&mut self, value: Value) -> Option<VectorPlace> {
        if let Some(slot) = self.spilled[value.index()] {
            return Some(VectorPlace::Vector(
                Pointer::Spills,
                slot as usize * size_of::<WideVector>(),
            ));
        }
        Some(match (self.plan.home(value), self.stages.slots[value.index()]) {
            (Home::Constant(bits), _) => self.asm.constant([bits; 16]),
            (Home::Uniform(index), _) => VectorPlace::Word(Pointer::Uniforms, index as usize * 4),
            (Home::Length(slot), _) => {
                VectorPlace::Word(Pointer::Slots, (2 * slot as usize + 1) * size_of::<usize>())
            }
            (Home::Input(row), _) => {
                VectorPlace::Vector(Pointer::Inputs, row as usize * size_of::<Row>())
            }
            (Home::Computed, Some(slot)) => {
                VectorPlace::Vector(Pointer::Record, slot as usize * self.asm.lanes() * 4)
            }
            (Home::Computed, None) => return None,
        })
    }

    /// Where a value can be read now.
    pub fn place(&mut self, value: Value) -> VectorPlace {
        let place = self.register_of(value).map(VectorPlace::Register).or_else(|| self.home(value));
        place.expect("a live value is in a register or in memory")
    }

    fn vacate(&mut self, register: u8) -> Option<Value> {
        let value = self.occupants[usize::from(register)].take()?.value;
        self.places[value.index()] = None;
        Some(value)
    }

    fn occupy(&mut self, register: u8, value: Value, due: u32) {
        self.occupants[usize::from(register)] = Some(Occupant { value, due });
        self.places[value.index()] = Some(register);
    }

    fn store(&mut self, value: Value, register: u8) {
        if let Some(slot) = self.home(value) {
            self.asm.copy(slot, VectorPlace::Register(register));
        }
    }

    /// An empty register, pinned. It may be one that the current instruction reads last.
    pub fn vacant(&mut self) -> u8 {
        let mut all = 0..self.usable as u8;
        let occupant = |register: &u8| self.occupants[usize::from(*register)];
        let loose =
            all.clone().filter(|register| (self.pinned | self.hoisted) >> register & 1 == 0);
        let register = all
            .find(|register| occupant(register).is_none())
            .or_else(|| loose.max_by_key(|register| occupant(register).map(|held| held.due)))
            .expect("an instruction reads at most three registers");
        if let Some(evicted) = self.vacate(register)
            && self.home(evicted).is_none()
        {
            self.spilled[evicted.index()] = Some(self.spills_in_stage as u32);
            self.spills_in_stage += 1;
            self.most_spills = self.most_spills.max(self.spills_in_stage);
            self.store(evicted, register);
        }
        self.pinned |= 1 << register;
        register
    }

    /// An operand in a register, pinned.
    pub fn register(&mut self, value: Value) -> u8 {
        let register = self.register_of(value).unwrap_or_else(|| {
            let (from, register) = (self.place(value), self.vacant());
            self.asm.copy(VectorPlace::Register(register), from);
            self.occupy(register, value, self.position);
            register
        });
        self.pinned |= 1 << register;
        register
    }

    /// A register with an operand's value, to be overwritten. Call it after the other operands.
    pub fn overwritable(&mut self, value: Value) -> u8 {
        if self.dies(value) {
            return self.register(value);
        }
        let from = self.place(value);
        if let VectorPlace::Register(register) = from {
            self.pinned |= 1 << register;
        }
        let register = self.vacant();
        self.asm.copy(VectorPlace::Register(register), from);
        register
    }

    /// Notes that the current instruction has read these values.
    pub fn release(&mut self, values: &[Value]) {
        for &value in values {
            match (self.register_of(value), self.due(value)) {
                (Some(register), Some(due)) => self.occupy(register, value, due),
                (Some(register), None) => drop(self.vacate(register)),
                (None, _) => {}
            }
        }
    }

    /// Keeps a register from `vacant` for a result that is not yet written.
    pub fn reserve(&mut self, value: Value, register: u8) {
        self.occupy(register, value, self.position);
    }

    /// Notes that a register now holds a result.
    pub fn define(&mut self, value: Value, register: u8) {
        self.reserve(value, register);
        self.release(&[value]);
        self.store(value, register);
    }
}
