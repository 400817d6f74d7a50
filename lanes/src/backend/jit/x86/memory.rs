//! Emits loads from a different address in each lane.

use super::assembler::{MEMORY, PAIR_MASKS, SLOTS, X86, address, at};
use super::encodings;
use crate::backend::batch::WideVector;
use crate::backend::jit::assembler::{Assembler, Pointer, VectorPlace};
use crate::backend::jit::registers::{Registers, STAGING_SLOTS};
use crate::backend::jit::reorder::clamped_to;
use crate::ir::Value;
use iced_x86::{Code, Instruction, MemoryOperand, Register};

fn slot_start(slot: u32) -> MemoryOperand {
    at(SLOTS, slot as usize * size_of::<[usize; 2]>())
}

impl Registers<'_, X86> {
    pub(super) fn load(&mut self, value: Value, slot: u32, offset: Value) -> u8 {
        assert_eq!(clamped_to(self.plan, offset), Some(slot), "no load may leave its slot");
        self.asm.emit(Instruction::with2(Code::Mov_r64_rm64, MEMORY, slot_start(slot)));
        let Some(VectorPlace::Vector(pointer, offsets)) = self.home(offset) else {
            unreachable!("a stage ends before each group of loads")
        };
        self.gather(value, (pointer, offsets))
    }

    /// Asks for the first lane's cache line and the next, a stage before they are loaded. Unlike a
    /// load this holds nothing up, so the misses of a whole strip overlap. It cannot fault.
    pub(super) fn prefetch(&mut self, slot: u32, offsets: u8) {
        self.asm.first_lane(Register::EAX, VectorPlace::Register(offsets));
        self.asm.emit(Instruction::with2(Code::Add_r64_rm64, Register::RAX, slot_start(slot)));
        for ahead in [0, 64] {
            self.asm.emit(Instruction::with1(Code::Prefetcht0_m8, at(Register::RAX, ahead)));
        }
    }

    /// Puts a vector in one of the first spill slots, from which its lanes are read one by one.
    pub(super) fn stage(&mut self, slot: usize, register: u8) {
        debug_assert!(slot < STAGING_SLOTS, "later slots hold values");
        let slot = VectorPlace::Vector(Pointer::Spills, slot * size_of::<WideVector>());
        self.asm.copy(slot, VectorPlace::Register(register));
    }

    /// Loads the words at a stored vector of offsets from `MEMORY`; it reads 8 bytes at each.
    /// Plain loads, merged, are on most processors far quicker than a gather instruction.
    ///
    /// In every four lanes, `even` has the pairs of lanes 0 and 1, and `odd` those of 2 and 3. So
    /// one shuffle takes all the first words (0x88: 0, 2, 0, 2) and another all the second (0xDD).
    pub(super) fn gather(&mut self, value: Value, offsets: (Pointer, usize)) -> u8 {
        let ([even, odd], low) = (self.asm.temporaries(), self.vacant());
        self.reserve(value, low);
        if self.is_shared(value) {
            self.load_pair(even, offsets, 0, Register::None);
            self.asm.copy(VectorPlace::Register(odd), VectorPlace::Register(even));
        } else {
            self.load_pairs(even, low, offsets, 0);
            self.load_pairs(odd, low, offsets, 2);
        }
        let odd = VectorPlace::Register(odd);
        if let Some(second) = self.liveness.partner(value) {
            let high = self.vacant();
            self.asm.op(encodings::SHUFFLE, high, Some(even), odd, Some(0xDD));
            self.define(second, high);
        }
        self.asm.op(encodings::SHUFFLE, low, Some(even), odd, Some(0x88));
        low
    }

    fn lane_address(&mut self, (pointer, offsets): (Pointer, usize), lane: usize) -> MemoryOperand {
        let offset = address(pointer, offsets + lane * 4);
        self.asm.emit(Instruction::with2(Code::Mov_r32_rm32, Register::EAX, offset));
        MemoryOperand::with_base_index(MEMORY, Register::RAX)
    }

    /// Broadcasts the 8 bytes at one lane's offset.
    fn load_pair(&mut self, to: u8, offsets: (Pointer, usize), lane: usize, mask: Register) {
        let address = self.lane_address(offsets, lane);
        self.asm.broadcast(encodings::BROADCAST_PAIR, to, address, mask);
    }

    /// Loads two neighbouring lanes of every four, from lane `first`.
    fn load_pairs(&mut self, to: u8, spare: u8, offsets: (Pointer, usize), first: usize) {
        let lane = |pair: usize| first + pair / 2 * 4 + pair % 2;
        if self.asm.wide {
            for (half, register) in [to, spare].into_iter().enumerate() {
                self.load_pair(register, offsets, lane(4 * half), Register::None);
                for pair in 1..4 {
                    self.load_pair(
                        register,
                        offsets,
                        lane(4 * half + pair),
                        PAIR_MASKS[pair - 1].0,
                    );
                }
            }
            let (to, spare) = (self.asm.register(to), self.asm.register(spare));
            let merge =
                Instruction::with3(Code::EVEX_Vpblendmq_zmm_k1z_zmm_zmmm512b64, to, to, spare);
            self.asm.emit_under(PAIR_MASKS[3].0, merge);
        } else {
            let [to_half, spare_half] =
                [to, spare].map(|number| Register::XMM0 + u32::from(number));
            for (half, register) in [to_half, spare_half].into_iter().enumerate() {
                let low = self.lane_address(offsets, lane(2 * half));
                self.asm.emit(Instruction::with2(Code::VEX_Vmovq_xmm_xmmm64, register, low));
                let high = self.lane_address(offsets, lane(2 * half + 1));
                self.asm.emit(Instruction::with3(
                    Code::VEX_Vmovhps_xmm_xmm_m64,
                    register,
                    register,
                    high,
                ));
            }
            let (code, to) = (Code::VEX_Vinsertf128_ymm_ymm_xmmm128_imm8, self.asm.register(to));
            self.asm.emit(Instruction::with4(code, to, to, spare_half, 1));
        }
    }
}
