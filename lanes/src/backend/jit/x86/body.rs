//! Emits the instructions that compute values.

use super::assembler::{X86, address};
use super::encodings::{self, Forms};
use crate::backend::batch::Row;
use crate::backend::jit::assembler::{Assembler, Pointer, VectorPlace};
use crate::backend::jit::control::InstructionSet;
use crate::backend::jit::frame::CallFrame;
use crate::backend::jit::registers::Registers;
use crate::backend::jit::reorder::clamped_to;
use crate::backend::plan::{Home, never_a_step};
use crate::ir::inst::{Inst, control};
use crate::ir::{Binary, Ternary, Unary, Value};
use iced_x86::{Code, Instruction};
use std::mem::offset_of;

impl InstructionSet for X86 {
    fn compute(r: &mut Registers<Self>, value: Value, inst: Inst) {
        let plan = r.plan;
        let rows = |local| plan.locals[usize::from(local)];
        let result = match inst {
            Inst::Lane | Inst::Alive => r.lane(inst == Inst::Alive),
            Inst::Unary(op, a) => r.unary(op, a),
            Inst::Binary(op, a, b) => r.binary(op, a, b),
            Inst::Ternary(op, a, b, c) => r.ternary(op, [a, b, c]),
            Inst::Load { slot, offset, .. } => r.load(value, slot, offset),
            Inst::LoadLocal { local, index } => r.load_local(value, rows(local), index),
            Inst::ClearLocal(local) => return r.clear_local(rows(local)),
            Inst::StoreLocal { local, index, value, mask } => {
                return r.store_local(rows(local), [index, value, mask]);
            }
            Inst::Output(row, a) => return r.output(row, a),
            Inst::Part(..) | control!() | never_a_step!() => {
                unreachable!("{inst:?} is not for the instruction set")
            }
        };
        r.define(value, result);
        // The loads of a group lie close together, or where their neighbours' did.
        let is_last_of_group = matches!(plan.insts.get(value.index() + 1), Some(Inst::Load { .. }));
        if let Some(slot) = clamped_to(plan, value).filter(|_| is_last_of_group) {
            r.prefetch(slot, result);
        }
    }

    fn saving(&self, inst: Inst, operand: Value, home: Home) -> u32 {
        let is_count = matches!(inst, Inst::Binary(op, _, b) if b == operand && encodings::shift(op).is_some());
        match home {
            Home::Constant(_) if is_count => 0,
            Home::Constant(_) | Home::Uniform(_) | Home::Length(_) => 1,
            Home::Input(_) | Home::Computed => 0,
        }
    }
}

impl Registers<'_, X86> {
    /// An operand that may stay in memory; as one word only if the instruction `broadcasts`.
    pub(super) fn source(&mut self, value: Value, broadcasts: bool) -> VectorPlace {
        match self.place(value) {
            place @ VectorPlace::Vector(..) => place,
            place @ VectorPlace::Word(..) if broadcasts && self.asm.wide => place,
            VectorPlace::Word(..) | VectorPlace::Register(_) => {
                VectorPlace::Register(self.register(value))
            }
        }
    }

    fn output(&mut self, row: u32, value: Value) {
        let from = VectorPlace::Register(self.register(value));
        self.asm.copy(VectorPlace::Vector(Pointer::Outputs, row as usize * size_of::<Row>()), from);
        self.release(&[value]);
    }

    fn lane(&mut self, test_alive: bool) -> u8 {
        let (to, [first, _]) = (self.vacant(), self.asm.temporaries());
        let steps = self.asm.constant(std::array::from_fn(|lane| lane as u32));
        let position = VectorPlace::Word(Pointer::Frame, offset_of!(CallFrame, position));
        self.asm.copy(VectorPlace::Register(first), position);
        self.asm.copy(VectorPlace::Register(to), VectorPlace::Word(Pointer::Entry, 0));
        self.asm.op(encodings::SHR, to, None, VectorPlace::Register(to), Some(2));
        self.asm.binary(Binary::IAdd, to, to, steps);
        self.asm.binary(Binary::IAdd, to, to, VectorPlace::Register(first));
        if test_alive {
            let lanes = self.asm.temporaries()[0];
            self.asm.copy(
                VectorPlace::Register(lanes),
                VectorPlace::Word(Pointer::Frame, offset_of!(CallFrame, lanes)),
            );
            self.asm.compare(
                encodings::binary(Binary::IGt),
                to,
                lanes,
                VectorPlace::Register(to),
                None,
            );
        }
        to
    }

    fn simple(&mut self, forms: Forms, a: Value, immediate: Option<u8>) -> u8 {
        let from = VectorPlace::Register(self.register(a));
        self.release(&[a]);
        let to = self.vacant();
        self.asm.op(forms, to, None, from, immediate);
        to
    }

    fn unary(&mut self, op: Unary, a: Value) -> u8 {
        let (forms, immediate) = match op {
            Unary::Sqrt => (encodings::SQRT, None),
            // The low two bits are the direction, and 8 keeps the precision exception quiet.
            Unary::Round => (encodings::ROUND, Some(8)),
            Unary::Floor => (encodings::ROUND, Some(9)),
            Unary::Ceil => (encodings::ROUND, Some(10)),
            Unary::Trunc => (encodings::ROUND, Some(11)),
            Unary::ToFloat => (encodings::TO_FLOAT, None),
            Unary::TruncToInt => (encodings::TRUNC_TO_INT, None),
            Unary::RoundToInt => (encodings::ROUND_TO_INT, None),
            Unary::Quad(lanes) => (encodings::PERMUTE, Some(lanes)),
            Unary::ShrHalves(count) => (encodings::SHR_HALVES, Some(count)),
            Unary::Bytes(from) => {
                // A shuffle's indices count within 16 bytes, and one with its top bit set gives 0.
                let lane = |lane: usize| {
                    u32::from_le_bytes(
                        from.map(|byte| if byte < 4 { byte + lane as u8 % 4 * 4 } else { 0x80 }),
                    )
                };
                let (pattern, first) =
                    (self.asm.constant(std::array::from_fn(lane)), self.register(a));
                self.release(&[a]);
                let to = self.vacant();
                self.asm.op(encodings::SHUFFLE_BYTES, to, Some(first), pattern, None);
                return to;
            }
            Unary::Neg | Unary::Abs | Unary::Not | Unary::Reinterpret | Unary::Computed => {
                unreachable!("the plan lowers {op:?}")
            }
        };
        self.simple(forms, a, immediate)
    }

    fn in_register(&self, value: Value) -> bool {
        self.register_of(value).is_some()
    }

    fn binary(&mut self, op: Binary, a: Value, b: Value) -> u8 {
        if let (Some(forms), Home::Constant(count)) = (encodings::shift(op), self.plan.home(b)) {
            return self.simple(forms, a, Some(count.min(32) as u8));
        }
        let predicates = encodings::predicates(op);
        let swap =
            (op.commutes() || predicates.is_some()) && !self.in_register(a) && self.in_register(b);
        let (a, b) = if swap { (b, a) } else { (a, b) };
        let (first, last) = (self.register(a), self.source(b, encodings::broadcasts(op)));
        self.release(&[a, b]);
        let to = self.vacant();
        if op.is_comparison() {
            let predicate = predicates.map(|predicates| predicates[usize::from(swap)]);
            self.asm.compare(encodings::binary(op), to, first, last, predicate);
        } else {
            self.asm.binary(op, to, first, last);
        }
        to
    }

    fn ternary(&mut self, op: Ternary, operands: [Value; 3]) -> u8 {
        if op == Ternary::Select && !self.asm.wide {
            return self.blend(operands);
        }
        // The first operand is overwritten, and the last may be in memory.
        let mut order = [2, 1, 0];
        order.sort_by_key(|&i| (!self.dies(operands[i]), self.in_register(operands[i])));
        if !self.in_register(operands[order[1]]) {
            order.swap(1, 2);
        }
        let [target, second, last] = order.map(|i| operands[i]);
        if self.in_register(target) {
            self.register(target);
        }
        let (second, last) = (self.register(second), self.source(last, true));
        let to = self.overwritable(target);
        let position = |operand: usize| order.iter().position(|&i| i == operand).unwrap_or(0);
        if op == Ternary::Select {
            // The immediate is a truth table: the formula itself, applied to the tables of the
            // first, second and third operand, which hold all eight combinations between them.
            let [mask, yes, no] = [0, 1, 2].map(|operand| [0xF0u8, 0xCC, 0xAA][position(operand)]);
            debug_assert_eq!((mask & yes & no, mask | yes | no), (0x80, 0xFE), "three operands");
            let forms = [Code::EVEX_Vpternlogd_zmm_k1z_zmm_zmmm512b32_imm8; 2];
            self.asm.op(forms, to, Some(second), last, Some(mask & yes | !mask & no));
        } else {
            self.asm.op(encodings::fused(op, position(2)), to, Some(second), last, None);
        }
        self.release(&operands);
        to
    }

    fn blend(&mut self, operands @ [mask, yes, no]: [Value; 3]) -> u8 {
        let (mask, no, yes) = (self.register(mask), self.register(no), self.source(yes, false));
        self.release(&operands);
        let to = self.vacant();
        let [target, no, mask] = [to, no, mask].map(|register| self.asm.register(register));
        let code = Code::VEX_Vblendvps_ymm_ymm_ymmm256_ymm;
        self.asm.emit(match yes {
            VectorPlace::Register(yes) => {
                Instruction::with4(code, target, no, self.asm.register(yes), mask)
            }
            VectorPlace::Vector(base, offset) | VectorPlace::Word(base, offset) => {
                Instruction::with4(code, target, no, address(base, offset), mask)
            }
        });
        to
    }
}
