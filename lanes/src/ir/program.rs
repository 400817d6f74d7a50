//! A finished program: a flat list of instructions in SSA form.
//!
//! Invariants: operands come before their users; a loop's phis follow its `Loop`; outputs lie
//! outside every region; a value made in a skipped region is garbage, and is used after it only
//! behind a select on the region's mask.

use super::{Access, Binary, Ternary, Unary};
use std::fmt;

/// The result of one instruction: 32 bits in each lane, with no type.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Value(pub(crate) u32);

impl Value {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "v{}", self.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Inst {
    Const(u32),
    Input(u32),
    /// The lane's position in its batch.
    Lane,
    /// The mask of lanes that are not padding.
    Alive,
    Unary(Unary, Value),
    Binary(Binary, Value, Value),
    Ternary(Ternary, Value, Value, Value),
    /// The word at a fixed offset of a memory slot, or zero past its end.
    Word {
        slot: u32,
        offset: u32,
    },
    /// The bytes in a memory slot.
    Length(u32),
    /// The word at an offset clamped to the slot's length. `Part(_, 1)` of a pair is the next word.
    Load {
        slot: u32,
        offset: Value,
        pair: bool,
    },
    /// A word of a constant buffer.
    Constant {
        slot: u32,
        offset: Value,
    },
    /// An entry of one of the program's tables.
    Table {
        table: u32,
        index: Value,
    },
    /// One of the program's accesses, whose result matters only under the mask.
    Access {
        access: u32,
        mask: Value,
    },
    Part(Value, u8),
    /// Starts a body that runs once, then again while any lane of `EndLoop`'s mask is set.
    Loop,
    Phi {
        header: Value,
        first: Value,
    },
    /// The phi's value in the next round.
    Next {
        phi: Value,
        value: Value,
    },
    EndLoop(Value),
    /// Starts a region that may be jumped over if no lane of the mask is set.
    Skip(Value),
    EndSkip,
    Output(u32, Value),
    /// The mask of lanes that were discarded.
    Discard(Value),
    Nop,
}

impl Inst {
    /// Visits the operands, but for those of an access and the links between a loop's parts.
    pub(crate) fn visit(&mut self, mut each: impl FnMut(&mut Value)) {
        use Inst::*;
        match self {
            Ternary(_, a, b, c) => [a, b, c].into_iter().for_each(each),
            Binary(_, a, b) => [a, b].into_iter().for_each(each),
            Unary(_, a) | Part(a, _) | EndLoop(a) | Skip(a) | Output(_, a) | Discard(a) => each(a),
            Load { offset, .. } | Constant { offset, .. } => each(offset),
            Table { index: a, .. } | Access { mask: a, .. } => each(a),
            Phi { first: a, .. } | Next { value: a, .. } => each(a),
            Const(_) | Input(_) | Lane | Alive | Word { .. } | Length(_) | Loop | EndSkip | Nop => {
            }
        }
    }

    pub(crate) fn operands(mut self, mut each: impl FnMut(Value)) {
        self.visit(|value| each(*value));
    }

    /// Whether it gives the same in all lanes, and for a whole draw, if its operands do.
    pub(crate) fn keeps_uniform(self) -> bool {
        use Inst::*;
        matches!(
            self,
            Const(_)
                | Unary(..)
                | Binary(..)
                | Ternary(..)
                | Word { .. }
                | Length(_)
                | Load { pair: false, .. }
                | Constant { .. }
                | Table { .. }
        )
    }
}

/// The code of a shader, or of a whole stage of the pipeline.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Program {
    pub(crate) insts: Vec<Inst>,
    pub(crate) accesses: Vec<Access>,
    pub(crate) tables: Vec<Vec<u32>>,
}

impl Program {
    /// How many instructions it has.
    pub fn instruction_count(&self) -> usize {
        self.insts.len()
    }

    /// The inputs that it reads.
    pub fn inputs(&self) -> impl Iterator<Item = u32> {
        self.insts.iter().filter_map(|inst| match inst {
            Inst::Input(index) => Some(*index),
            _ => None,
        })
    }

    /// The reads of shader resources that it makes.
    pub fn accesses(&self) -> &[Access] {
        &self.accesses
    }

    /// Its accesses, so that a front end can give them their slots. Leave their values alone.
    pub fn accesses_mut(&mut self) -> &mut [Access] {
        &mut self.accesses
    }

    /// The slot of each read of a constant buffer, so that a front end can renumber them.
    pub fn constant_slots_mut(&mut self) -> impl Iterator<Item = &mut u32> {
        let insts = self.insts.iter_mut();
        insts.filter_map(
            |inst| if let Inst::Constant { slot, .. } = inst { Some(slot) } else { None },
        )
    }

    /// Whether it can discard.
    pub fn discards(&self) -> bool {
        self.insts.iter().any(|inst| matches!(inst, Inst::Discard(_)))
    }

    /// Whether a lane reads the others of its quad. An access's own derivatives do not count.
    pub fn uses_quads(&self) -> bool {
        self.insts.iter().any(|inst| matches!(inst, Inst::Unary(Unary::Quad(_), _)))
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for (index, inst) in self.insts.iter().enumerate() {
            match *inst {
                Inst::Access { access, mask } => {
                    writeln!(f, "v{index} = {:?} if {mask:?}", self.accesses[access as usize])?;
                }
                Inst::Const(bits) => {
                    writeln!(f, "v{index} = {bits:#x} ({})", f32::from_bits(bits))?
                }
                _ => writeln!(f, "v{index} = {inst:?}")?,
            }
        }
        Ok(())
    }
}
