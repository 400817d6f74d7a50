//! Cuts the code into instructions, and an instruction into operands.

use super::fault::{BlobFault, Result, damaged};
use super::opcode::Opcode;
use crate::{Stage, features};
use farpixel_lanes::meter;

/// An index may hold a register that has an index of its own.
const INDEX_DEPTH: usize = 4;

/// Some bits of a word.
pub fn bits(word: u32, first: u32, count: u32) -> u32 {
    word >> first & ((1 << count) - 1)
}

pub struct Instruction<'a> {
    pub opcode: Opcode,
    /// Its first word, which holds its flags.
    pub token: u32,
    /// Whole texels to add to a read's coordinates.
    pub offsets: [i32; 3],
    pub words: &'a [u32],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RegisterKind {
    Temp,
    Input,
    Output,
    IndexableTemp,
    Immediate([u32; 4]),
    Sampler,
    Resource,
    ConstantBuffer,
    ImmediateBuffer,
    Label,
    PrimitiveId,
    Depth,
    Null,
    Rasterizer,
    OutputCoverage,
    InputCoverage,
}

pub struct TokenOperand {
    pub file: RegisterKind,
    /// The components that it writes, a bit for each.
    pub mask: u32,
    /// The component that each one reads.
    pub swizzle: [usize; 4],
    pub negates: bool,
    pub takes_magnitude: bool,
    pub indices: Vec<Index>,
}

pub struct Index {
    pub base: u32,
    pub relative: Option<TokenOperand>,
}

pub fn program(words: &[u32]) -> Result<(Stage, Vec<Instruction<'_>>)> {
    let (&[version, ..], Some(mut rest)) =
        (words, words.get(1).and_then(|&length| words.get(2..length as usize)))
    else {
        return damaged("its code is cut short");
    };
    let stage = match version >> 16 {
        0 => Stage::Pixel,
        1 => Stage::Vertex,
        2 => return Err(BlobFault::Unsupported(features::GEOMETRY)),
        3 | 4 => return Err(BlobFault::Unsupported(features::TESSELLATION)),
        5 => return Err(BlobFault::Unsupported(features::COMPUTE)),
        _ => return Err(BlobFault::Unsupported("shader libraries")),
    };
    if bits(version, 0, 8) > 0x50 {
        return Err(BlobFault::Unsupported("shader model 5.1"));
    }
    let mut instructions = Vec::new();
    while let [token, following @ ..] = rest {
        // In a list that doubles, and perhaps as a label.
        meter::keep(4 * size_of::<Instruction>())?;
        let opcode = Opcode::numbered(bits(*token, 0, 11))?;
        let length = if opcode == Opcode::CustomData {
            following.first().copied().unwrap_or(0)
        } else {
            bits(*token, 24, 7)
        };
        let Some([_, words @ ..]) = rest.split_off(..length as usize) else {
            return damaged("an instruction has an impossible length");
        };
        let mut instruction = Instruction { opcode, token: *token, offsets: [0; 3], words };
        let mut extension = if opcode == Opcode::CustomData { 0 } else { *token };
        while extension >> 31 == 1 {
            extension = next(&mut instruction.words)?;
            if bits(extension, 0, 6) == 1 {
                instruction.offsets =
                    [9, 13, 17].map(|first| (extension << (28 - first)) as i32 >> 28);
            }
        }
        instructions.push(instruction);
    }
    Ok((stage, instructions))
}

pub fn next(words: &mut &[u32]) -> Result<u32> {
    words.split_off_first().map_or_else(|| damaged("an instruction is cut short"), |&word| Ok(word))
}

impl Instruction<'_> {
    pub fn operands(&self) -> Result<Vec<TokenOperand>> {
        let (mut words, mut operands) = (self.words, Vec::new());
        while !words.is_empty() {
            operands.push(TokenOperand::read(&mut words)?);
        }
        Ok(operands)
    }

    /// Whether it is a `printf` or an `errorf`.
    pub fn is_message(&self) -> bool {
        self.opcode == Opcode::CustomData && self.token >> 11 == 4
    }

    pub fn saturates(&self) -> bool {
        bits(self.token, 13, 1) == 1
    }

    pub fn wrong_operands<T>(&self) -> Result<T> {
        damaged(format!("{:?} has the wrong operands", self.opcode))
    }
}

impl TokenOperand {
    pub fn read(words: &mut &[u32]) -> Result<Self> {
        Self::read_nested(words, 0)
    }

    fn read_nested(words: &mut &[u32], depth: usize) -> Result<Self> {
        let token = next(words)?;
        let is_vector = bits(token, 0, 2) == 2;
        let (mask, swizzle) = match bits(token, 2, 2) {
            _ if !is_vector => (1, [0; 4]),
            0 => (bits(token, 4, 4), [0, 1, 2, 3]),
            1 => (0xF, [4, 6, 8, 10].map(|first| bits(token, first, 2) as usize)),
            _ => (1 << bits(token, 4, 2), [bits(token, 4, 2) as usize; 4]),
        };
        let (mut extension, mut modifier) = (token, 0);
        while extension >> 31 == 1 {
            extension = next(words)?;
            modifier |= if bits(extension, 0, 6) == 1 { bits(extension, 6, 2) } else { 0 };
        }
        let file = match bits(token, 12, 8) {
            0 => RegisterKind::Temp,
            1 => RegisterKind::Input,
            2 => RegisterKind::Output,
            3 => RegisterKind::IndexableTemp,
            4 if is_vector => {
                RegisterKind::Immediate([next(words)?, next(words)?, next(words)?, next(words)?])
            }
            4 => RegisterKind::Immediate([next(words)?; 4]),
            5 => return Err(BlobFault::Unsupported(features::DOUBLES)),
            6 => RegisterKind::Sampler,
            7 => RegisterKind::Resource,
            8 => RegisterKind::ConstantBuffer,
            9 => RegisterKind::ImmediateBuffer,
            10 => RegisterKind::Label,
            11 => RegisterKind::PrimitiveId,
            12 | 38 | 39 => RegisterKind::Depth,
            13 => RegisterKind::Null,
            14 => RegisterKind::Rasterizer,
            15 => RegisterKind::OutputCoverage,
            30 => return Err(BlobFault::Unsupported(features::UNORDERED_ACCESS)),
            35 => RegisterKind::InputCoverage,
            other => return damaged(format!("{other} is no register of a vertex or pixel shader")),
        };
        let mut indices = Vec::new();
        for first in (22..).step_by(3).take(bits(token, 20, 2) as usize) {
            let form = bits(token, first, 3);
            if !matches!(form, 0 | 2 | 3) || depth == INDEX_DEPTH {
                return damaged("a register has an impossible index");
            }
            let base = if form == 2 { 0 } else { next(words)? };
            let relative =
                if form == 0 { None } else { Some(Self::read_nested(words, depth + 1)?) };
            indices.push(Index { base, relative });
        }
        Ok(Self {
            file,
            mask,
            swizzle,
            negates: modifier & 1 != 0,
            takes_magnitude: modifier & 2 != 0,
            indices,
        })
    }

    /// The number of a slot or label, which must be of `file`.
    pub fn number(&self, file: RegisterKind) -> Result<u32> {
        match self.indices.first() {
            Some(Index { base, relative: None }) if self.file == file => Ok(*base),
            _ => damaged(format!("an operand should be a fixed {file:?}")),
        }
    }
}
