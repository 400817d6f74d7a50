//! Encodes instructions, at one vector width, with labels and a pool of constants.

use super::encodings::{self, Forms};
use crate::backend::batch::WideVector;
use crate::backend::jit::assembler::{Assembler, Label, Pointer, StageUses, VectorPlace};
use crate::backend::jit::frame::{CallFrame, VectorList};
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
// These it saves.
const RECORD: Register = Register::RBX;
/// The entry being run and the end of its list, and the end of the list being written.
pub(super) const ENTRY: Register = Register::RBP;
const END: Register = Register::R12;
const KEPT: Register = Register::R13;
const LISTS: Register = Register::R14;
pub(super) const SLOTS: Register = Register::R15;
const SAVED: [Register; 6] = [RECORD, ENTRY, END, KEPT, LISTS, SLOTS];

/// Mask registers that choose the second, third and fourth pair of words in each half of a
/// vector, and then its upper half.
pub(super) const PAIR_MASKS: [(Register, u32); 4] =
    [(Register::K1, 0x22), (Register::K2, 0x44), (Register::K3, 0x88), (Register::K4, 0xF0)];

/// The second opcode byte of a conditional jump.
#[derive(Clone, Copy)]
pub(super) enum Condition {
    Zero = 0x84,
    NotZero = 0x85,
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

fn list_start(list: usize) -> MemoryOperand {
    at(LISTS, list * size_of::<VectorList>() + offset_of!(VectorList, entries))
}

fn list_end(list: usize) -> MemoryOperand {
    at(LISTS, list * size_of::<VectorList>() + offset_of!(VectorList, end))
}

pub(super) fn address(pointer: Pointer, offset: usize) -> MemoryOperand {
    let base = match pointer {
        Pointer::Frame => FRAME,
        Pointer::Inputs => INPUTS,
        Pointer::Outputs => OUTPUTS,
        Pointer::Uniforms => UNIFORMS,
        Pointer::Constants => CONSTANTS,
        Pointer::Spills => SPILLS,
        Pointer::Record => RECORD,
        Pointer::Entry => ENTRY,
        Pointer::Slots => SLOTS,
        Pointer::Row => ROW,
    };
    at(base, offset)
}

pub(in crate::backend::jit) struct X86 {
    /// AVX-512, and not AVX2.
    pub(super) wide: bool,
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
        match instruction.and_then(|instruction| self.encoder.encode(&instruction, 0)) {
            Ok(length) => self.length += length,
            Err(error) => {
                debug_assert!(false, "{error}");
                self.failed = true;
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
        let opcode: &[u8] = if let Some(when) = when { &[0x0F, when as u8] } else { &[0xE9] };
        opcode.iter().chain(&[0; 4]).for_each(|&byte| self.encoder.write_u8(byte));
        self.length += opcode.len() + 4;
        self.jumps.push((self.length, target));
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

    /// Points at the running vector's part of an array in the frame, where each has so many vectors.
    pub(super) fn point_at_part(&mut self, pointer: Register, field: usize, vectors: usize) {
        let (low, entry) = (Register::EAX + (pointer as u32 - Register::RAX as u32), at(ENTRY, 0));
        self.emit(match vectors {
            1 => Instruction::with2(Code::Mov_r32_rm32, low, entry),
            _ => Instruction::with3(Code::Imul_r32_rm32_imm32, low, entry, vectors as u32),
        });
        self.emit(Instruction::with2(Code::Add_r64_rm64, pointer, frame_field(field)));
    }

    /// Sets the zero flag if no lane of a mask is set.
    fn test(&mut self, mask: u8) {
        let mask = self.register(mask);
        if self.wide {
            let code = Code::EVEX_Vptestmd_kr_k1_zmm_zmmm512b32;
            self.emit(Instruction::with3(code, Register::K0, mask, mask));
            self.emit(Instruction::with2(Code::VEX_Kortestw_kr_kr, Register::K0, Register::K0));
        } else {
            self.emit(Instruction::with2(Code::VEX_Vtestps_ymm_ymmm256, mask, mask));
        }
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

    fn broadcasts_operands(&self) -> bool {
        self.wide
    }

    fn temporaries(&self) -> [u8; 2] {
        if self.wide { [30, 31] } else { [14, 15] }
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
        self.test(mask);
        self.jump_when(Some(Condition::Zero), target);
    }

    fn jump_unless_cancelled(&mut self, target: Label) {
        let cancel = frame_field(offset_of!(CallFrame, cancel));
        self.emit(Instruction::with2(Code::Mov_r64_rm64, Register::RAX, cancel));
        self.emit(Instruction::with2(Code::Cmp_rm8_imm8, at(Register::RAX, 0), 0));
        self.jump_when(Some(Condition::Zero), target);
    }

    fn jump_if_none_kept(&mut self, list: usize, target: Label) {
        self.emit(Instruction::with2(Code::Lea_r64_m, Register::RAX, list_start(list)));
        self.emit(Instruction::with2(Code::Cmp_r64_rm64, Register::RAX, KEPT));
        self.jump_when(Some(Condition::Zero), target);
    }

    fn begin_vectors(&mut self, uses: StageUses) -> Label {
        self.emit(Instruction::with2(Code::Lea_r64_m, ENTRY, list_start(uses.list)));
        self.emit(Instruction::with2(Code::Mov_r64_rm64, END, list_end(uses.list)));
        if let Some(kept) = uses.kept {
            self.emit(Instruction::with2(Code::Lea_r64_m, KEPT, list_start(kept)));
        }
        let top = self.label();
        self.bind(top);
        let pointers = [
            (RECORD, offset_of!(CallFrame, records), uses.record),
            (INPUTS, offset_of!(CallFrame, inputs), uses.inputs.into()),
            (OUTPUTS, offset_of!(CallFrame, outputs), uses.outputs.into()),
        ];
        for (pointer, field, vectors) in pointers.into_iter().filter(|pointer| pointer.2 > 0) {
            self.point_at_part(pointer, field, vectors);
        }
        top
    }

    fn keep_vector(&mut self, mask: Option<u8>) {
        // It is written either way, and counted only if it stays.
        self.emit(Instruction::with2(Code::Mov_r32_rm32, Register::EAX, at(ENTRY, 0)));
        self.emit(Instruction::with2(Code::Mov_rm32_r32, at(KEPT, 0), Register::EAX));
        let Some(mask) = mask else {
            return self.emit(Instruction::with2(Code::Add_rm64_imm8, KEPT, 4));
        };
        self.emit(Instruction::with2(Code::Lea_r64_m, Register::RAX, at(KEPT, 4)));
        self.test(mask);
        self.emit(Instruction::with2(Code::Cmovne_r64_rm64, KEPT, Register::RAX));
    }

    fn end_vectors(&mut self, uses: StageUses, top: Label) {
        self.emit(Instruction::with2(Code::Add_rm64_imm8, ENTRY, 4));
        self.emit(Instruction::with2(Code::Cmp_r64_rm64, ENTRY, END));
        self.jump_when(Some(Condition::NotZero), top);
        if let Some(kept) = uses.kept {
            self.emit(Instruction::with2(Code::Mov_rm64_r64, list_end(kept), KEPT));
        }
    }

    fn enter(&mut self, plan: &RoutinePlan) {
        let pointers = [
            (UNIFORMS, offset_of!(CallFrame, uniforms)),
            (CONSTANTS, offset_of!(CallFrame, constants)),
            (SPILLS, offset_of!(CallFrame, spills)),
            (LISTS, offset_of!(CallFrame, lists)),
            (SLOTS, offset_of!(CallFrame, slots)),
        ];
        SAVED.into_iter().for_each(|saved| self.emit(Instruction::with1(Code::Push_r64, saved)));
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

    fn leave(&mut self) {
        for saved in SAVED.into_iter().rev() {
            self.emit(Instruction::with1(Code::Pop_r64, saved));
        }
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
