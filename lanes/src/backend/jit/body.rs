//! Emits the instructions that compute values.

use super::Frame;
use super::assembler::{FRAME, MEMORY, OUTPUTS, Place, SPILLS, at};
use super::encodings::{self, Forms};
use super::registers::Registers;
use crate::backend::batch::Vector;
use crate::backend::plan::Home;
use crate::ir::program::Inst;
use crate::ir::{Binary, Ternary, Unary, Value};
use iced_x86::{Code, Instruction, MemoryOperand, Register};
use std::mem::offset_of;

/// Mask registers that choose the second, third and fourth pair of words in each half of a
/// vector, and then its upper half.
pub(super) const PAIR_MASKS: [(Register, u32); 4] =
    [(Register::K1, 0x22), (Register::K2, 0x44), (Register::K3, 0x88), (Register::K4, 0xF0)];

impl Registers<'_> {
    /// Emits every copy of an instruction. `wish` gives the register that a copy would like.
    pub fn compute(&mut self, value: Value, inst: Inst, wish: impl Fn(usize) -> Option<u8>) {
        if let Inst::Load { slot, offset, .. } = inst {
            return self.load(value, slot, offset);
        }
        let copies = if let Inst::Output(..) = inst { self.copies } else { self.copies_of(value) };
        for copy in 0..copies {
            self.begin(value, copy, copies);
            let register = match inst {
                Inst::Lane | Inst::Alive => self.lane(copy, inst == Inst::Alive),
                Inst::Unary(op, a) => self.unary(op, a, wish(copy)),
                Inst::Binary(op, a, b) => self.binary(op, a, b, wish(copy)),
                Inst::Ternary(op, a, b, c) => self.ternary(op, [a, b, c], wish(copy)),
                Inst::Output(row, a) => {
                    let from = Place::Register(self.register(a));
                    self.asm.copy(Place::Vector(OUTPUTS, self.row_offset(row, copy)), from);
                    self.release(&[a]);
                    continue;
                }
                _ => continue,
            };
            self.define(value, register);
        }
    }

    fn lane(&mut self, copy: usize, test_alive: bool) -> u8 {
        let (to, first) = (self.vacant(None), copy * self.asm.lanes());
        let steps = self.asm.constant(std::array::from_fn(|lane| (first + lane) as u32));
        self.asm.copy(Place::Register(to), Place::Word(FRAME, offset_of!(Frame, position)));
        self.asm.op(encodings::binary(Binary::IAdd), to, Some(to), steps, None);
        if test_alive {
            let lanes = self.asm.temporaries()[0];
            self.asm.copy(Place::Register(lanes), Place::Word(FRAME, offset_of!(Frame, lanes)));
            self.asm.compare(encodings::binary(Binary::IGt), to, lanes, Place::Register(to), None);
        }
        to
    }

    fn simple(&mut self, forms: Forms, a: Value, immediate: Option<u8>, wish: Option<u8>) -> u8 {
        let from = Place::Register(self.register(a));
        self.release(&[a]);
        let to = self.vacant(wish);
        self.asm.op(forms, to, None, from, immediate);
        to
    }

    fn unary(&mut self, op: Unary, a: Value, wish: Option<u8>) -> u8 {
        let (forms, immediate) = match op {
            Unary::Sqrt => (encodings::SQRT, None),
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
            self.asm.op(encodings::binary(op), to, Some(first), last, None);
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
            let [mask, yes, no] = [0, 1, 2].map(|operand| [0xF0u8, 0xCC, 0xAA][position(operand)]);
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
            Place::Register(yes) => {
                Instruction::with4(code, target, no, self.asm.register(yes), mask)
            }
            Place::Vector(base, offset) | Place::Word(base, offset) => {
                Instruction::with4(code, target, no, at(base, offset), mask)
            }
        });
        to
    }

    /// Plain loads, merged into vectors: on most processors far quicker than a gather instruction.
    fn load(&mut self, value: Value, slot: u32, offset: Value) {
        let (copies, entry) = (self.copies_of(value), slot as usize * size_of::<[usize; 2]>());
        let [even, odd] = self.asm.temporaries();
        let slots = at(FRAME, offset_of!(Frame, slots));
        self.asm.emit(Instruction::with2(Code::Mov_r64_rm64, MEMORY, slots));
        self.asm.copy(Place::Register(odd), Place::Word(MEMORY, entry + size_of::<usize>()));
        self.asm.emit(Instruction::with2(Code::Mov_r64_rm64, MEMORY, at(MEMORY, entry)));
        for copy in 0..copies {
            self.begin(value, copy, copies);
            let offsets = self.source(offset, true);
            self.asm.op(encodings::binary(Binary::UMin), even, Some(odd), offsets, None);
            self.asm.copy(Place::Vector(SPILLS, copy * size_of::<Vector>()), Place::Register(even));
            self.release(&[offset]);
        }
        for copy in 0..copies {
            self.begin(value, copy, copies);
            let low = self.vacant(None);
            self.reserve(value, low);
            if copies < self.copies {
                self.load_pair(even, 0, 0, Register::None);
                self.asm.copy(Place::Register(odd), Place::Register(even));
            } else {
                self.load_pairs(even, low, copy, 0);
                self.load_pairs(odd, low, copy, 2);
            }
            if let Some(second) = self.liveness.partner(value) {
                let high = self.vacant(None);
                self.asm.op(encodings::SHUFFLE, high, Some(even), Place::Register(odd), Some(0xDD));
                self.define(second, high);
            }
            self.asm.op(encodings::SHUFFLE, low, Some(even), Place::Register(odd), Some(0x88));
            self.define(value, low);
        }
    }

    /// Broadcasts the 8 bytes at one lane's offset.
    fn load_pair(&mut self, to: u8, copy: usize, lane: usize, mask: Register) {
        let offset = at(SPILLS, copy * size_of::<Vector>() + lane * 4);
        self.asm.emit(Instruction::with2(Code::Mov_r32_rm32, Register::EAX, offset));
        let address = MemoryOperand::with_base_index(MEMORY, Register::RAX);
        self.asm.broadcast(encodings::BROADCAST_PAIR, to, address, mask);
    }

    /// Loads two neighbouring lanes of every four, from lane `first`.
    fn load_pairs(&mut self, to: u8, spare: u8, copy: usize, first: usize) {
        let lane = |pair: usize| first + pair / 2 * 4 + pair % 2;
        if self.asm.wide {
            for (half, register) in [to, spare].into_iter().enumerate() {
                self.load_pair(register, copy, lane(4 * half), Register::None);
                for pair in 1..4 {
                    self.load_pair(register, copy, lane(4 * half + pair), PAIR_MASKS[pair - 1].0);
                }
            }
            let (to, spare) = (self.asm.register(to), self.asm.register(spare));
            let merge =
                Instruction::with3(Code::EVEX_Vpblendmq_zmm_k1z_zmm_zmmm512b64, to, to, spare);
            self.asm.emit_under(PAIR_MASKS[3].0, merge);
        } else {
            self.load_pair(to, copy, lane(0), Register::None);
            for pair in 1..4 {
                self.load_pair(spare, copy, lane(pair), Register::None);
                let forms = [Code::VEX_Vpblendd_ymm_ymm_ymmm256_imm8; 2];
                self.asm.op(forms, to, Some(to), Place::Register(spare), Some(3 << (2 * pair)));
            }
        }
    }
}
