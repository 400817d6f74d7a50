//! Emits loads from a different address in each lane.

use super::assembler::{MEMORY, PAIR_MASKS, SPILLS, X86, at, frame_field};
use super::encodings;
use crate::backend::batch::WideVector;
use crate::backend::jit::assembler::{Assembler, Pointer, VectorPlace};
use crate::backend::jit::frame::CallFrame;
use crate::backend::jit::registers::{MAX_COPIES, Registers};
use crate::ir::{Binary, Value};
use iced_x86::{Code, Instruction, MemoryOperand, Register};
use std::mem::offset_of;

impl Registers<'_, X86> {
    pub(super) fn load(&mut self, value: Value, slot: u32, offset: Value) {
        let (copies, entry) = (self.copies_of(value), slot as usize * size_of::<[usize; 2]>());
        let [even, odd] = self.asm.temporaries();
        let slots = frame_field(offset_of!(CallFrame, slots));
        self.asm.emit(Instruction::with2(Code::Mov_r64_rm64, MEMORY, slots));
        self.asm.copy(
            VectorPlace::Register(odd),
            VectorPlace::Word(Pointer::Memory, entry + size_of::<usize>()),
        );
        self.asm.emit(Instruction::with2(Code::Mov_r64_rm64, MEMORY, at(MEMORY, entry)));
        for copy in 0..copies {
            self.begin(value, copy, copies);
            let offsets = self.source(offset, true);
            self.asm.binary(Binary::UMin, even, odd, offsets);
            self.stage(copy, even);
            self.release(&[offset]);
        }
        self.gather(value);
    }

    /// Puts a vector in one of the first spill slots, from which its lanes are read one by one.
    pub(super) fn stage(&mut self, slot: usize, register: u8) {
        debug_assert!(slot < MAX_COPIES, "later slots hold values");
        let slot = VectorPlace::Vector(Pointer::Spills, slot * size_of::<WideVector>());
        self.asm.copy(slot, VectorPlace::Register(register));
    }

    /// Defines a value as the words at each copy's staged offsets from `MEMORY`; it reads 8 bytes
    /// at each. Plain loads, merged, are on most processors far quicker than a gather instruction.
    ///
    /// In every four lanes, `even` has the pairs of lanes 0 and 1, and `odd` those of 2 and 3. So
    /// one shuffle takes all the first words (0x88: 0, 2, 0, 2) and another all the second (0xDD).
    pub(super) fn gather(&mut self, value: Value) {
        let (copies, [even, odd]) = (self.copies_of(value), self.asm.temporaries());
        for copy in 0..copies {
            self.begin(value, copy, copies);
            let low = self.vacant(None);
            self.reserve(value, low);
            if copies < self.copies {
                self.load_pair(even, 0, 0, Register::None);
                self.asm.copy(VectorPlace::Register(odd), VectorPlace::Register(even));
            } else {
                self.load_pairs(even, low, copy, 0);
                self.load_pairs(odd, low, copy, 2);
            }
            if let Some(second) = self.liveness.partner(value) {
                let high = self.vacant(None);
                self.asm.op(
                    encodings::SHUFFLE,
                    high,
                    Some(even),
                    VectorPlace::Register(odd),
                    Some(0xDD),
                );
                self.define(second, high);
            }
            self.asm.op(
                encodings::SHUFFLE,
                low,
                Some(even),
                VectorPlace::Register(odd),
                Some(0x88),
            );
            self.define(value, low);
        }
    }

    /// Broadcasts the 8 bytes at one lane's offset.
    fn load_pair(&mut self, to: u8, copy: usize, lane: usize, mask: Register) {
        let offset = at(SPILLS, copy * size_of::<WideVector>() + lane * 4);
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
                // The immediate has a bit for each word, so two bits take one pair.
                let forms = [Code::VEX_Vpblendd_ymm_ymm_ymmm256_imm8; 2];
                self.asm.op(
                    forms,
                    to,
                    Some(to),
                    VectorPlace::Register(spare),
                    Some(3 << (2 * pair)),
                );
            }
        }
    }
}
