//! Emits the instructions that compute values.

use super::assembler::{X86, address};
use super::encodings::{self, Forms};
use crate::backend::jit::assembler::{Assembler, Pointer, VectorPlace};
use crate::backend::jit::control::InstructionSet;
use crate::backend::jit::frame::CallFrame;
use crate::backend::jit::registers::Registers;
use crate::backend::plan::{Home, never_a_step};
use crate::ir::inst::{Inst, control};
use crate::ir::{Binary, Ternary, Unary, Value};
use iced_x86::{Code, Instruction};
use std::mem::offset_of;

impl InstructionSet for X86 {
    fn compute(
        r: &mut Registers<Self>,
        value: Value,
        inst: Inst,
        wish: impl Fn(usize) -> Option<u8>,
    ) {
        let plan = r.plan;
        let rows = |local| plan.locals[usize::from(local)];
        match inst {
            Inst::Lane | Inst::Alive => {
                r.each_copy(value, |r, copy| r.lane(copy, inst == Inst::Alive))
            }
            Inst::Unary(op, a) => r.each_copy(value, |r, copy| r.unary(op, a, wish(copy))),
            Inst::Binary(op, a, b) => r.each_copy(value, |r, copy| r.binary(op, a, b, wish(copy))),
            Inst::Ternary(op, a, b, c) => {
                r.each_copy(value, |r, copy| r.ternary(op, [a, b, c], wish(copy)))
            }
            Inst::Load { slot, offset, .. } => r.load(value, slot, offset),
            Inst::ClearLocal(local) => r.clear_local(rows(local)),
            Inst::LoadLocal { local, index } => r.load_local(value, rows(local), index),
            Inst::StoreLocal { local, index, value: word, mask } => {
                r.store_local(value, rows(local), [index, word, mask])
            }
            Inst::Output(row, a) => r.output(value, row, a),
            Inst::Part(..) | control!() | never_a_step!() => {
                unreachable!("{inst:?} is not for the instruction set")
            }
        }
    }
}

impl Registers<'_, X86> {
    /// An operand that may stay in memory; as one word only if the instruction `broadcasts`.
    pub(super) fn source(&mut self, value: Value, broadcasts: bool) -> VectorPlace {
        match self.place(self.item(value)) {
            place @ VectorPlace::Vector(..) => place,
            place @ VectorPlace::Word(..) if broadcasts && self.asm.wide => place,
            VectorPlace::Word(..) | VectorPlace::Register(_) => {
                VectorPlace::Register(self.register(value))
            }
        }
    }

    fn output(&mut self, position: Value, row: u32, value: Value) {
        for copy in 0..self.copies {
            self.begin(position, copy, self.copies);
            let from = VectorPlace::Register(self.register(value));
            self.asm.copy(VectorPlace::Vector(Pointer::Outputs, self.row_offset(row, copy)), from);
            self.release(&[value]);
        }
    }

    fn lane(&mut self, copy: usize, test_alive: bool) -> u8 {
        let (to, first) = (self.vacant(None), copy * self.asm.lanes());
        let steps = self.asm.constant(std::array::from_fn(|lane| (first + lane) as u32));
        self.asm.copy(
            VectorPlace::Register(to),
            VectorPlace::Word(Pointer::Frame, offset_of!(CallFrame, position)),
        );
        self.asm.binary(Binary::IAdd, to, to, steps);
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

    fn simple(&mut self, forms: Forms, a: Value, immediate: Option<u8>, wish: Option<u8>) -> u8 {
        let from = VectorPlace::Register(self.register(a));
        self.release(&[a]);
        let to = self.vacant(wish);
        self.asm.op(forms, to, None, from, immediate);
        to
    }

    fn unary(&mut self, op: Unary, a: Value, wish: Option<u8>) -> u8 {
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
                let to = self.vacant(wish);
                self.asm.op(encodings::SHUFFLE_BYTES, to, Some(first), pattern, None);
                return to;
            }
            Unary::Neg | Unary::Abs | Unary::Not | Unary::Reinterpret | Unary::Computed => {
                unreachable!("the plan lowers {op:?}")
            }
        };
        self.simple(forms, a, immediate, wish)
    }

    fn in_register(&self, value: Value) -> bool {
        self.register_of(self.item(value)).is_some()
    }

    fn binary(&mut self, op: Binary, a: Value, b: Value, wish: Option<u8>) -> u8 {
        if let (Some(forms), Home::Constant(count)) = (encodings::shift(op), self.plan.home(b)) {
            return self.simple(forms, a, Some(count.min(32) as u8), wish);
        }
        let predicates = encodings::predicates(op);
        let swap =
            (op.commutes() || predicates.is_some()) && !self.in_register(a) && self.in_register(b);
        let (a, b) = if swap { (b, a) } else { (a, b) };
        let (first, last) = (self.register(a), self.source(b, encodings::broadcasts(op)));
        self.release(&[a, b]);
        let to = self.vacant(wish);
        if op.is_comparison() {
            let predicate = predicates.map(|predicates| predicates[usize::from(swap)]);
            self.asm.compare(encodings::binary(op), to, first, last, predicate);
        } else {
            self.asm.binary(op, to, first, last);
        }
        to
    }

    fn ternary(&mut self, op: Ternary, operands: [Value; 3], wish: Option<u8>) -> u8 {
        if op == Ternary::Select && !self.asm.wide {
            return self.blend(operands, wish);
        }
        // The first operand is overwritten, and the last may be in memory.
        let mut order = [2, 1, 0];
        let is_wished = |value| wish.is_some() && self.register_of(self.item(value)) == wish;
        order.sort_by_key(|&i| {
            (!self.dies(operands[i]), !is_wished(operands[i]), self.in_register(operands[i]))
        });
        if !self.in_register(operands[order[1]]) {
            order.swap(1, 2);
        }
        let [target, second, last] = order.map(|i| operands[i]);
        if self.in_register(target) {
            self.register(target);
        }
        let (second, last) = (self.register(second), self.source(last, true));
        let to = self.overwritable(target, wish);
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

    fn blend(&mut self, operands @ [mask, yes, no]: [Value; 3], wish: Option<u8>) -> u8 {
        let (mask, no, yes) = (self.register(mask), self.register(no), self.source(yes, false));
        self.release(&operands);
        let to = self.vacant(wish);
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
