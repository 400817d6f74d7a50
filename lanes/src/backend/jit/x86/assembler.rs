//! Encodes instructions, at one vector width, with labels and a pool of constants.

use super::encodings::{self, Forms};
use crate::backend::batch::WideVector;
use crate::backend::jit::assembler::{Assembler, Label, Pointer, VectorPlace};
use crate::backend::jit::frame::CallFrame;
use crate::backend::plan::RoutinePlan;
use crate::ir::Binary;
use iced_x86::{Code, Encoder, IcedError, Instruction, MemoryOperand, Register};
use rustc_hash::FxHashMap;
use std::mem::offset_of;

// These and `RAX` are all the general registers that a routine may change without saving them.
const FRAME: Register = Register::RDI;
const INPUTS: Register = Register::RSI;
const OUTPUTS: Register = Register::RDX;
const UNIFORMS: Register = Register::R8;
const CONSTANTS: Register = Register::R9;
pub(super) const SPILLS: Register = Register::R10;
pub(super) const MEMORY: Register = Register::R11;
pub(super) const ROW: Register = Register::RCX;

/// Mask registers that choose the second, third and fourth pair of words in each half of a
/// vector, and then its upper half.
pub(super) const PAIR_MASKS: [(Register, u32); 4] =
    [(Register::K1, 0x22), (Register::K2, 0x44), (Register::K3, 0x88), (Register::K4, 0xF0)];

/// The second opcode byte of a conditional jump.
#[derive(Clone, Copy)]
pub(super) enum Condition {
    Zero = 0x84,
    NotZero = 0x85,
    NotGreater = 0x8E,
}

pub(super) fn at(base: Register, offset: usize) -> MemoryOperand {
    MemoryOperand::with_base_displ(base, offset as i64)
}

pub(super) fn indexed(base: Register, index: Register, offset: usize) -> MemoryOperand {
    MemoryOperand::with_base_index_scale_displ_size(
        base,
        index,
        1,
        offset as i64,
        u32::from(offset != 0),
    )
}

pub(super) fn frame_field(offset: usize) -> MemoryOperand {
    at(FRAME, offset)
}

pub(super) fn address(pointer: Pointer, offset: usize) -> MemoryOperand {
    let base = match pointer {
        Pointer::Frame => FRAME,
        Pointer::Inputs => INPUTS,
        Pointer::Outputs => OUTPUTS,
        Pointer::Uniforms => UNIFORMS,
        Pointer::Constants => CONSTANTS,
        Pointer::Spills => SPILLS,
        Pointer::Memory => MEMORY,
        Pointer::Row => ROW,
    };
    at(base, offset)
}

pub(in crate::backend::jit) struct X86 {
    /// AVX-512, and not AVX2.
    pub(super) wide: bool,
    muted: bool,
    encoder: Encoder,
    length: usize,
    failed: bool,
    labels: Vec<usize>,
    /// The end of each jump, and its target.
    jumps: Vec<(usize, Label)>,
    constants: FxHashMap<[u32; 16], usize>,
}

impl X86 {
    pub fn new(wide: bool) -> Self {
        Self {
            wide,
            muted: false,
            encoder: Encoder::new(64),
            length: 0,
            failed: false,
            labels: Vec::new(),
            jumps: Vec::new(),
            constants: FxHashMap::default(),
        }
    }

    pub(super) fn register(&self, number: u8) -> Register {
        (if self.wide { Register::ZMM0 } else { Register::YMM0 }) + u32::from(number)
    }

    pub(super) fn emit(&mut self, instruction: Result<Instruction, IcedError>) {
        if !self.muted {
            match instruction.and_then(|instruction| self.encoder.encode(&instruction, 0)) {
                Ok(length) => self.length += length,
                Err(error) => {
                    debug_assert!(false, "{error}");
                    self.failed = true;
                }
            }
        }
    }

    pub(super) fn emit_under(
        &mut self,
        mask: Register,
        instruction: Result<Instruction, IcedError>,
    ) {
        self.emit(instruction.map(|mut instruction| {
            instruction.set_op_mask(mask);
            instruction
        }));
    }

    /// `to = op(first, last, immediate)`, with the operands that the instruction has.
    pub(super) fn op_into(
        &mut self,
        forms: Forms,
        to: Register,
        first: Option<u8>,
        last: VectorPlace,
        immediate: Option<u8>,
    ) {
        if self.muted {
            return;
        }
        let (code, first) =
            (forms[usize::from(self.wide)], first.map(|first| self.register(first)));
        macro_rules! build {
            ($last:expr) => {
                match (first, immediate.map(u32::from)) {
                    (None, None) => Instruction::with2(code, to, $last),
                    (None, Some(immediate)) => Instruction::with3(code, to, $last, immediate),
                    (Some(first), None) => Instruction::with3(code, to, first, $last),
                    (Some(first), Some(immediate)) => {
                        Instruction::with4(code, to, first, $last, immediate)
                    }
                }
            };
        }
        self.emit(match last {
            VectorPlace::Register(last) => build!(self.register(last)),
            VectorPlace::Vector(base, offset) => build!(address(base, offset)),
            VectorPlace::Word(base, offset) => {
                build!(MemoryOperand { is_broadcast: true, ..address(base, offset) })
            }
        });
    }

    pub(super) fn op(
        &mut self,
        forms: Forms,
        to: u8,
        first: Option<u8>,
        last: VectorPlace,
        immediate: Option<u8>,
    ) {
        self.op_into(forms, self.register(to), first, last, immediate);
    }

    /// A comparison, whose result fills each lane.
    pub(super) fn compare(
        &mut self,
        forms: Forms,
        to: u8,
        first: u8,
        last: VectorPlace,
        predicate: Option<u8>,
    ) {
        if self.wide {
            self.op_into(forms, Register::K0, Some(first), last, predicate);
            self.emit(Instruction::with2(
                Code::EVEX_Vpmovm2d_zmm_kr,
                self.register(to),
                Register::K0,
            ));
        } else {
            self.op(forms, to, Some(first), last, predicate);
        }
    }

    pub(super) fn broadcast(&mut self, forms: Forms, to: u8, from: MemoryOperand, mask: Register) {
        self.emit_under(
            mask,
            Instruction::with2(forms[usize::from(self.wide)], self.register(to), from),
        );
    }

    pub(super) fn jump_when(&mut self, when: Option<Condition>, target: Label) {
        if !self.muted {
            let opcode: &[u8] = if let Some(when) = when { &[0x0F, when as u8] } else { &[0xE9] };
            opcode.iter().chain(&[0; 4]).for_each(|&byte| self.encoder.write_u8(byte));
            self.length += opcode.len() + 4;
            self.jumps.push((self.length, target));
        }
    }

    /// An operation that is no comparison.
    pub(super) fn binary(&mut self, op: Binary, to: u8, first: u8, last: VectorPlace) {
        self.op(encodings::binary(op), to, Some(first), last, None);
    }

    pub(super) fn store(&mut self, to: MemoryOperand, from: u8) {
        self.emit(Instruction::with2(
            encodings::STORE[usize::from(self.wide)],
            to,
            self.register(from),
        ));
    }

    /// Copies a vector's first word to a general register.
    pub(super) fn first_lane(&mut self, to: Register, from: VectorPlace) {
        self.emit(match from {
            VectorPlace::Register(from) => Instruction::with2(
                encodings::FIRST_LANE[usize::from(self.wide)],
                to,
                Register::XMM0 + u32::from(from),
            ),
            VectorPlace::Vector(base, offset) | VectorPlace::Word(base, offset) => {
                Instruction::with2(Code::Mov_r32_rm32, to, address(base, offset))
            }
        });
    }
}

impl Assembler for X86 {
    fn lanes(&self) -> usize {
        if self.wide { 16 } else { 8 }
    }

    fn temporaries(&self) -> [u8; 2] {
        if self.wide { [30, 31] } else { [14, 15] }
    }

    fn set_muted(&mut self, muted: bool) {
        self.muted = muted;
    }

    fn is_muted(&self) -> bool {
        self.muted
    }

    fn constant(&mut self, lanes: [u32; 16]) -> VectorPlace {
        let next = self.constants.len();
        VectorPlace::Vector(
            Pointer::Constants,
            *self.constants.entry(lanes).or_insert(next) * size_of::<WideVector>(),
        )
    }

    fn copy(&mut self, to: VectorPlace, from: VectorPlace) {
        match (to, from) {
            _ if to == from => {}
            (VectorPlace::Register(to), VectorPlace::Word(base, offset)) => {
                self.broadcast(encodings::BROADCAST, to, address(base, offset), Register::None);
            }
            (VectorPlace::Register(to), _) => self.op(encodings::LOAD, to, None, from, None),
            (
                VectorPlace::Vector(base, offset) | VectorPlace::Word(base, offset),
                VectorPlace::Register(from),
            ) => self.store(address(base, offset), from),
            (
                VectorPlace::Vector(..) | VectorPlace::Word(..),
                VectorPlace::Vector(..) | VectorPlace::Word(..),
            ) => {
                let between = VectorPlace::Register(self.temporaries()[0]);
                self.copy(between, from);
                self.copy(to, between);
            }
        }
    }

    fn or(&mut self, to: u8, first: u8, last: VectorPlace) {
        self.binary(Binary::Or, to, first, last);
    }

    fn label(&mut self) -> Label {
        self.labels.push(0);
        Label(self.labels.len() - 1)
    }

    fn bind(&mut self, label: Label) {
        self.labels[label.0] = self.length;
    }

    fn jump(&mut self, target: Label) {
        self.jump_when(None, target);
    }

    fn jump_if_none(&mut self, mask: u8, target: Label) {
        let mask = self.register(mask);
        if self.wide {
            self.emit(Instruction::with3(
                Code::EVEX_Vptestmd_kr_k1_zmm_zmmm512b32,
                Register::K0,
                mask,
                mask,
            ));
            self.emit(Instruction::with2(Code::VEX_Kortestw_kr_kr, Register::K0, Register::K0));
        } else {
            self.emit(Instruction::with2(Code::VEX_Vptest_ymm_ymmm256, mask, mask));
        }
        self.jump_when(Some(Condition::Zero), target);
    }

    fn jump_unless_cancelled(&mut self, target: Label) {
        let cancel = frame_field(offset_of!(CallFrame, cancel));
        self.emit(Instruction::with2(Code::Mov_r64_rm64, Register::RAX, cancel));
        self.emit(Instruction::with2(Code::Cmp_rm8_imm8, at(Register::RAX, 0), 0));
        self.jump_when(Some(Condition::Zero), target);
    }

    fn jump_if_few_left(&mut self, lanes: u32, target: Label) {
        let [all, done] =
            [offset_of!(CallFrame, lanes), offset_of!(CallFrame, position)].map(frame_field);
        self.emit(Instruction::with2(Code::Mov_r32_rm32, Register::EAX, all));
        self.emit(Instruction::with2(Code::Sub_r32_rm32, Register::EAX, done));
        self.emit(Instruction::with2(Code::Cmp_rm32_imm32, Register::EAX, lanes));
        self.jump_when(Some(Condition::NotGreater), target);
    }

    fn enter(&mut self, plan: &RoutinePlan) {
        let pointers = [
            (INPUTS, offset_of!(CallFrame, inputs)),
            (OUTPUTS, offset_of!(CallFrame, outputs)),
            (UNIFORMS, offset_of!(CallFrame, uniforms)),
            (CONSTANTS, offset_of!(CallFrame, constants)),
            (SPILLS, offset_of!(CallFrame, spills)),
        ];
        for (register, field) in pointers {
            self.emit(Instruction::with2(Code::Mov_r64_rm64, register, frame_field(field)));
        }
        if self.wide && (plan.slots > 0 || plan.local_rows > 0) {
            for (mask, bits) in PAIR_MASKS {
                self.emit(Instruction::with2(Code::Mov_r32_imm32, Register::EAX, bits));
                self.emit(Instruction::with2(Code::VEX_Kmovw_kr_r32, mask, Register::EAX));
            }
        }
    }

    fn advance(&mut self, lanes: u32) {
        let position = frame_field(offset_of!(CallFrame, position));
        self.emit(Instruction::with2(Code::Add_rm32_imm32, position, lanes));
        for rows in [INPUTS, OUTPUTS] {
            self.emit(Instruction::with2(Code::Add_rm64_imm32, rows, lanes as i32 * 4));
        }
    }

    fn leave(&mut self) {
        self.emit(Ok(Instruction::with(Code::VEX_Vzeroupper)));
        self.emit(Ok(Instruction::with(Code::Retnq)));
    }

    fn finish(mut self) -> Option<(Vec<u8>, Vec<WideVector>)> {
        let mut code = self.encoder.take_buffer();
        for (end, target) in self.jumps {
            let distance = i32::try_from(self.labels[target.0] as i64 - end as i64).ok()?;
            code[end - 4..end].copy_from_slice(&distance.to_le_bytes());
        }
        let mut constants = vec![WideVector([0; 16]); self.constants.len()];
        for (lanes, index) in self.constants {
            constants[index] = WideVector(lanes);
        }
        (!self.failed).then_some((code, constants))
    }
}
