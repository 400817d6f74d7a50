//! Emits the frame of a routine: its entry, the loops over groups of lanes, and the shader's own
//! loops and skipped regions.

use super::assembler::{
    Assembler, CONSTANTS, FRAME, INPUTS, Label, OUTPUTS, Place, SPILLS, UNIFORMS, When, at,
};
use super::body::PAIR_MASKS;
use super::registers::{Registers, Tenants};
use super::{Frame, Shape, encodings};
use crate::backend::liveness::Liveness;
use crate::backend::plan::{Home, Plan};
use crate::ir::program::Inst;
use crate::ir::{Binary, Value};
use iced_x86::{Code, Instruction, Register};
use rustc_hash::FxHashMap;
use std::mem::offset_of;

/// Emits a whole routine. Returns how many vectors of scratch memory it needs.
pub(super) fn emit_routine(
    asm: &mut Assembler,
    plan: &Plan,
    liveness: &Liveness,
    shared: &[bool],
    shape: Shape,
) -> usize {
    let bases = [
        (INPUTS, offset_of!(Frame, inputs)),
        (OUTPUTS, offset_of!(Frame, outputs)),
        (UNIFORMS, offset_of!(Frame, uniforms)),
        (CONSTANTS, offset_of!(Frame, constants)),
        (SPILLS, offset_of!(Frame, spills)),
    ];
    for (register, field) in bases {
        asm.emit(Instruction::with2(Code::Mov_r64_rm64, register, at(FRAME, field)));
    }
    if asm.wide && plan.slots > 0 {
        for (mask, bits) in PAIR_MASKS {
            asm.emit(Instruction::with2(Code::Mov_r32_imm32, Register::EAX, bits));
            asm.emit(Instruction::with2(Code::VEX_Kmovw_kr_r32, mask, Register::EAX));
        }
    }
    let (exit, mut spills) = (asm.label(), 0);
    // Interleaved groups run while they are over half full, and single vectors after them.
    for copies in (shape.copies > 1).then_some(shape.copies).into_iter().chain([1]) {
        let (top, done, lanes) = (asm.label(), asm.label(), (copies * asm.lanes()) as u32);
        let position = at(FRAME, offset_of!(Frame, position));
        asm.bind(top);
        asm.emit(Instruction::with2(
            Code::Mov_r32_rm32,
            Register::EAX,
            at(FRAME, offset_of!(Frame, lanes)),
        ));
        asm.emit(Instruction::with2(Code::Sub_r32_rm32, Register::EAX, position));
        asm.emit(Instruction::with2(
            Code::Cmp_rm32_imm32,
            Register::EAX,
            if copies > 1 { lanes / 2 } else { 0 },
        ));
        asm.jump(Some(When::NotGreater), done);
        let mut registers = Registers::new(asm, plan, liveness, shared, Shape { copies, ..shape });
        registers.asm.muted = true;
        walk(&mut registers, exit);
        spills = spills.max(registers.restart());
        registers.asm.muted = false;
        walk(&mut registers, exit);
        asm.emit(Instruction::with2(Code::Add_rm32_imm32, position, lanes));
        for rows in [INPUTS, OUTPUTS] {
            asm.emit(Instruction::with2(Code::Add_rm64_imm32, rows, lanes as i32 * 4));
        }
        asm.jump(None, top);
        asm.bind(done);
    }
    asm.bind(exit);
    asm.emit(Ok(Instruction::with(Code::VEX_Vzeroupper)));
    asm.emit(Ok(Instruction::with(Code::Retnq)));
    spills
}

/// A loop or a skipped region whose end is yet to come.
struct Open {
    start: Value,
    /// The top of a loop's body; where a skip goes.
    label: Label,
    /// What the registers held there.
    tenants: Tenants,
    phis: Vec<Value>,
}

fn walk(registers: &mut Registers, exit: Label) {
    let plan = registers.plan;
    let mut open: Vec<Open> = Vec::new();
    let mut in_header = false;
    // A phi's next value would like the phi's register, which saves a move.
    let mut wishes: FxHashMap<(Value, usize), u8> = FxHashMap::default();
    for (value, inst) in plan.steps() {
        if in_header && !matches!(inst, Inst::Phi { .. }) {
            in_header = false;
            if let Some(region) = open.last_mut() {
                registers.asm.bind(region.label);
                region.tenants = registers.tenants;
            }
        }
        match inst {
            Inst::Loop | Inst::Skip(_) => {
                let label = registers.asm.label();
                if let Inst::Skip(mask) = inst {
                    registers.test_any(value, mask);
                    registers.release_all();
                    registers.asm.jump(Some(When::Zero), label);
                }
                in_header = inst == Inst::Loop;
                open.push(Open {
                    start: value,
                    label,
                    tenants: registers.tenants,
                    phis: Vec::new(),
                });
            }
            Inst::Phi { first, .. } => {
                let copies = registers.copies_of(value);
                for copy in 0..copies {
                    registers.begin(value, copy, copies);
                    let register = registers.overwritable(first, None);
                    registers.release(&[first]);
                    registers.define(value, register);
                    wishes.extend(
                        registers.liveness.partner(value).map(|next| ((next, copy), register)),
                    );
                }
                open.last_mut().into_iter().for_each(|region| region.phis.push(value));
            }
            Inst::EndLoop(again) => open
                .pop()
                .into_iter()
                .for_each(|region| registers.end_loop(&region, value, again, exit)),
            Inst::EndSkip => open.pop().into_iter().for_each(|region| registers.end_skip(&region)),
            Inst::Next { .. } | Inst::Part(..) => {}
            _ => registers.compute(value, inst, |copy| wishes.get(&(value, copy)).copied()),
        }
    }
}

impl Registers<'_> {
    /// Sets the zero flag if no lane of any copy of the mask is set. It changes no register.
    fn test_any(&mut self, position: Value, mask: Value) {
        self.begin(position, 0, 1);
        let any = self.asm.temporaries()[0];
        let mut so_far = match self.place(self.item_in(mask, 0)) {
            Place::Register(register) => register,
            memory => {
                self.asm.copy(Place::Register(any), memory);
                any
            }
        };
        for copy in 1..self.copies_of(mask) {
            let next = self.place(self.item_in(mask, copy));
            self.asm.op(encodings::binary(Binary::Or), any, Some(so_far), next, None);
            so_far = any;
        }
        self.asm.test(so_far);
    }

    /// The jump over a region lands on loads of what the region brought into registers.
    fn end_skip(&mut self, region: &Open) {
        let mut loads = Vec::new();
        for (register, (now, before)) in (0..).zip(self.tenants.into_iter().zip(region.tenants)) {
            let Some(item) = now.map(|tenant| tenant.item) else { continue };
            let is_older =
                item.value < region.start || self.plan.home(item.value) != Home::Computed;
            if is_older && before.map(|tenant| tenant.item) != Some(item) {
                loads.extend(self.home(item).map(|home| (Place::Register(register), home)));
            }
        }
        let joined = self.asm.label();
        if !loads.is_empty() {
            self.asm.jump(None, joined);
        }
        self.asm.bind(region.label);
        loads.into_iter().for_each(|(to, from)| self.asm.copy(to, from));
        self.asm.bind(joined);
    }

    fn end_loop(&mut self, region: &Open, end: Value, again: Value, exit: Label) {
        let done = self.asm.label();
        self.test_any(end, again);
        self.asm.jump(Some(When::Zero), done);
        let next_of = |phi| self.liveness.partner(phi).unwrap_or(phi);
        let nexts: FxHashMap<Value, Value> =
            region.phis.iter().map(|&phi| (phi, next_of(phi))).collect();
        let mut moves = Vec::new();
        for (register, tenant) in (0..).zip(region.tenants) {
            let Some(tenant) = tenant else { continue };
            let wanted = match nexts.get(&tenant.item.value) {
                Some(&next) => self.item_in(next, tenant.item.copy()),
                None if tenant.due.0 <= end.0 => tenant.item,
                None => continue,
            };
            moves.push((Place::Register(register), self.place(wanted)));
        }
        for &phi in &region.phis {
            for copy in 0..self.copies_of(phi) {
                if let Some(slot) = self.home(self.item_in(phi, copy)) {
                    moves.push((slot, self.place(self.item_in(nexts[&phi], copy))));
                }
            }
        }
        move_at_once(self.asm, moves);
        self.asm.emit(Instruction::with2(
            Code::Mov_r64_rm64,
            Register::RAX,
            at(FRAME, offset_of!(Frame, cancel)),
        ));
        self.asm.emit(Instruction::with2(Code::Cmp_rm8_imm8, at(Register::RAX, 0), 0));
        self.asm.jump(Some(When::Zero), region.label);
        self.asm.jump(None, exit);
        self.asm.bind(done);
        self.release_all();
    }
}

/// Emits copies, each given as target and source, as if all read before any wrote.
fn move_at_once(asm: &mut Assembler, mut moves: Vec<(Place, Place)>) {
    if asm.muted {
        return;
    }
    moves.retain(|(to, from)| to != from);
    let mut readers: FxHashMap<Place, usize> = FxHashMap::default();
    moves.iter().for_each(|(_, from)| *readers.entry(*from).or_default() += 1);
    while !moves.is_empty() {
        let before = moves.len();
        moves.retain(|&(to, from)| {
            let waits = readers.get(&to).is_some_and(|&count| count > 0);
            if !waits {
                asm.copy(to, from);
                readers.entry(from).and_modify(|count| *count -= 1);
            }
            waits
        });
        if moves.len() == before {
            // Only cycles are left: set one place aside.
            let (blocked, aside) = (moves[0].0, Place::Register(asm.temporaries()[1]));
            asm.copy(aside, blocked);
            readers.remove(&blocked);
            moves
                .iter_mut()
                .filter(|(_, from)| *from == blocked)
                .for_each(|(_, from)| *from = aside);
        }
        moves.reverse();
    }
}
