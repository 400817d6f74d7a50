//! Encodes instructions, at one vector width, with labels and a pool of constants.

use super::encodings::{self, Forms};
use crate::backend::batch::Vector;
use iced_x86::{Code, Encoder, IcedError, Instruction, MemoryOperand, Register};
use rustc_hash::FxHashMap;

pub(super) const FRAME: Register = Register::RDI;
pub(super) const INPUTS: Register = Register::RSI;
pub(super) const OUTPUTS: Register = Register::RDX;
pub(super) const UNIFORMS: Register = Register::R8;
pub(super) const CONSTANTS: Register = Register::R9;
pub(super) const SPILLS: Register = Register::R10;
pub(super) const MEMORY: Register = Register::R11;

/// Where a vector is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Place {
    Register(u8),
    /// A whole vector at an offset from a base.
    Vector(Register, usize),
    /// One word, for every lane.
    Word(Register, usize),
}

#[derive(Clone, Copy)]
pub(super) struct Label(usize);

/// The second opcode byte of a conditional jump.
#[derive(Clone, Copy)]
pub(super) enum When {
    Zero = 0x84,
    NotGreater = 0x8E,
}

pub(super) fn at(base: Register, offset: usize) -> MemoryOperand {
    MemoryOperand::with_base_displ(base, offset as i64)
}

pub(super) struct Assembler {
    pub wide: bool,
    /// While set, nothing is emitted.
    pub muted: bool,
    encoder: Encoder,
    length: usize,
    failed: bool,
    labels: Vec<usize>,
    /// The end of each jump, and its target.
    jumps: Vec<(usize, Label)>,
    constants: FxHashMap<[u32; 16], usize>,
}

impl Assembler {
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

    pub fn lanes(&self) -> usize {
        if self.wide { 16 } else { 8 }
    }

    /// Two registers that hold no value, above those that do.
    pub fn temporaries(&self) -> [u8; 2] {
        if self.wide { [30, 31] } else { [14, 15] }
    }

    pub fn register(&self, number: u8) -> Register {
        (if self.wide { Register::ZMM0 } else { Register::YMM0 }) + u32::from(number)
    }

    pub fn constant(&mut self, lanes: [u32; 16]) -> Place {
        let next = self.constants.len();
        Place::Vector(CONSTANTS, *self.constants.entry(lanes).or_insert(next) * size_of::<Vector>())
    }

    pub fn emit(&mut self, instruction: Result<Instruction, IcedError>) {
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

    pub fn emit_under(&mut self, mask: Register, instruction: Result<Instruction, IcedError>) {
        self.emit(instruction.map(|mut instruction| {
            instruction.set_op_mask(mask);
            instruction
        }));
    }

    /// `to = op(first, last, immediate)`, with the operands that the instruction has.
    pub fn op_into(
        &mut self,
        forms: Forms,
        to: Register,
        first: Option<u8>,
        last: Place,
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
            Place::Register(last) => build!(self.register(last)),
            Place::Vector(base, offset) => build!(at(base, offset)),
            Place::Word(base, offset) => {
                build!(MemoryOperand { is_broadcast: true, ..at(base, offset) })
            }
        });
    }

    pub fn op(
        &mut self,
        forms: Forms,
        to: u8,
        first: Option<u8>,
        last: Place,
        immediate: Option<u8>,
    ) {
        self.op_into(forms, self.register(to), first, last, immediate);
    }

    /// A comparison, whose result fills each lane.
    pub fn compare(&mut self, forms: Forms, to: u8, first: u8, last: Place, predicate: Option<u8>) {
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

    pub fn broadcast(&mut self, forms: Forms, to: u8, from: MemoryOperand, mask: Register) {
        self.emit_under(
            mask,
            Instruction::with2(forms[usize::from(self.wide)], self.register(to), from),
        );
    }

    /// Copies a vector. From memory to memory it passes through the first temporary.
    pub fn copy(&mut self, to: Place, from: Place) {
        match (to, from) {
            _ if to == from => {}
            (Place::Register(to), Place::Word(base, offset)) => {
                self.broadcast(encodings::BROADCAST, to, at(base, offset), Register::None);
            }
            (Place::Register(to), _) => self.op(encodings::LOAD, to, None, from, None),
            (Place::Vector(base, offset) | Place::Word(base, offset), Place::Register(from)) => {
                let code = encodings::STORE[usize::from(self.wide)];
                self.emit(Instruction::with2(code, at(base, offset), self.register(from)));
            }
            _ => {
                let between = Place::Register(self.temporaries()[0]);
                self.copy(between, from);
                self.copy(to, between);
            }
        }
    }

    /// Sets the zero flag if no bit of the register is set.
    pub fn test(&mut self, mask: u8) {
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
    }

    pub fn label(&mut self) -> Label {
        self.labels.push(0);
        Label(self.labels.len() - 1)
    }

    pub fn bind(&mut self, label: Label) {
        self.labels[label.0] = self.length;
    }

    pub fn jump(&mut self, when: Option<When>, target: Label) {
        if !self.muted {
            let opcode: &[u8] = if let Some(when) = when { &[0x0F, when as u8] } else { &[0xE9] };
            opcode.iter().chain(&[0; 4]).for_each(|&byte| self.encoder.write_u8(byte));
            self.length += opcode.len() + 4;
            self.jumps.push((self.length, target));
        }
    }

    /// The code and its constants.
    pub fn finish(mut self) -> Option<(Vec<u8>, Vec<Vector>)> {
        let mut code = self.encoder.take_buffer();
        for (end, target) in self.jumps {
            let distance = i32::try_from(self.labels[target.0] as i64 - end as i64).ok()?;
            code[end - 4..end].copy_from_slice(&distance.to_le_bytes());
        }
        let mut constants = vec![Vector([0; 16]); self.constants.len()];
        for (lanes, index) in self.constants {
            constants[index] = Vector(lanes);
        }
        (!self.failed).then_some((code, constants))
    }
}
