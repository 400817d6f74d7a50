//! The instructions, and what the passes need to know of each.
//!
//! Invariant: no match over instructions has a wildcard arm, here or anywhere in the crate, so a
//! new one does not compile until every pass has decided what to do with it.

use super::op::{Binary, Ternary, Unary};
use super::value::Value;

/// One of a program's local memories.
pub(crate) type LocalNumber = u16;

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
    /// Zeroes a local memory in every lane, active or not.
    ClearLocal(LocalNumber),
    /// A word of the lane's own local memory; past its end, the last one.
    LoadLocal {
        local: LocalNumber,
        index: Value,
    },
    /// Writes a word of it in the lanes of the mask; past its end, nothing.
    StoreLocal {
        local: LocalNumber,
        index: Value,
        value: Value,
        mask: Value,
    },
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

// Patterns for the families of instructions, which keep exhaustive matches short. An instruction
// that joins one is treated like the rest of it everywhere, so it must truly be alike.

/// Gives a value that depends on its operands alone.
macro_rules! computation {
    () => {
        Inst::Const(_) | Inst::Unary(..) | Inst::Binary(..) | Inst::Ternary(..)
    };
}

/// Reads something that nothing changes while the program runs.
macro_rules! read_only {
    () => {
        Inst::Input(_)
            | Inst::Lane
            | Inst::Alive
            | Inst::Word { .. }
            | Inst::Length(_)
            | Inst::Load { .. }
            | Inst::Constant { .. }
            | Inst::Table { .. }
            | Inst::Access { .. }
            | Inst::Part(..)
    };
}

/// Reads or writes a local memory.
macro_rules! local {
    () => {
        Inst::ClearLocal(_) | Inst::LoadLocal { .. } | Inst::StoreLocal { .. }
    };
}

/// Is a part of a loop, or an end of a region that may be skipped.
macro_rules! control {
    () => {
        Inst::Loop
            | Inst::Phi { .. }
            | Inst::Next { .. }
            | Inst::EndLoop(_)
            | Inst::Skip(_)
            | Inst::EndSkip
    };
}

pub(crate) use {computation, control, local, read_only};

/// What an instruction does besides giving a value.
///
/// One with any effect is never shared, folded or hoisted, and reads and writes keep their order.
/// It runs wherever its region does, so a write must carry a mask of its lanes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    None,
    /// Dropped if its value is unused.
    Reads(LocalNumber),
    /// A root as long as any read of the same memory is kept.
    Writes(LocalNumber),
    /// Seen outside the program, and so always a root. Nothing in the program reads it.
    Escapes,
}

/// Over how many lanes an instruction gives one result, if its operands do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Uniformity {
    /// A whole draw, so the prologue computes it once.
    Draw,
    /// The lanes that run together.
    Group,
    /// Each lane has its own.
    Lane,
}

/// What an instruction does to the regions: loops, and code that may be skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Nesting {
    Opens,
    Closes,
    Stays,
}

impl Inst {
    /// Visits the operands, but for those of an access and the [`Self::link`].
    pub(crate) fn visit(&mut self, mut each: impl FnMut(&mut Value)) {
        use Inst::*;
        match self {
            Ternary(_, a, b, c) | StoreLocal { index: a, value: b, mask: c, .. } => {
                [a, b, c].into_iter().for_each(each)
            }
            Binary(_, a, b) => [a, b].into_iter().for_each(each),
            Unary(_, a) | Part(a, _) | EndLoop(a) | Skip(a) | Output(_, a) | Discard(a) => each(a),
            Load { offset, .. } | Constant { offset, .. } => each(offset),
            Table { index, .. } | LoadLocal { index, .. } => each(index),
            Access { mask: a, .. } | Phi { first: a, .. } | Next { value: a, .. } => each(a),
            Const(_) | Input(_) | Lane | Alive | Word { .. } | Length(_) => {}
            ClearLocal(_) | Loop | EndSkip | Nop => {}
        }
    }

    pub(crate) fn operands(mut self, mut each: impl FnMut(Value)) {
        self.visit(|value| each(*value));
    }

    /// The earlier part of its loop that it names: a phi's `Loop`, or the phi of a `Next`.
    pub(crate) fn link(&mut self) -> Option<&mut Value> {
        use Inst::*;
        match self {
            Phi { header: link, .. } | Next { phi: link, .. } => Some(link),
            computation!() | read_only!() | local!() => None,
            Loop | EndLoop(_) | Skip(_) | EndSkip | Output(..) | Discard(_) | Nop => None,
        }
    }

    /// The local memory that it names.
    pub(crate) fn local(&mut self) -> Option<&mut LocalNumber> {
        use Inst::*;
        match self {
            ClearLocal(local) | LoadLocal { local, .. } | StoreLocal { local, .. } => Some(local),
            computation!() | read_only!() | control!() | Output(..) | Discard(_) | Nop => None,
        }
    }

    pub(crate) fn effect(self) -> Effect {
        use Inst::*;
        match self {
            LoadLocal { local, .. } => Effect::Reads(local),
            ClearLocal(local) | StoreLocal { local, .. } => Effect::Writes(local),
            Output(..) | Discard(_) => Effect::Escapes,
            computation!() | read_only!() | control!() | Nop => Effect::None,
        }
    }

    pub(crate) fn uniformity(self) -> Uniformity {
        use Inst::*;
        match self {
            Const(_) | Unary(..) | Binary(..) | Ternary(..) | Word { .. } | Length(_) => {
                Uniformity::Draw
            }
            Load { pair: false, .. } | Constant { .. } | Table { .. } => Uniformity::Draw,
            Load { pair: true, .. } | Part(..) | Access { .. } | control!() | Nop => {
                Uniformity::Group
            }
            Input(_) | Lane | Alive | local!() | Output(..) | Discard(_) => Uniformity::Lane,
        }
    }

    pub(crate) fn nesting(self) -> Nesting {
        use Inst::*;
        match self {
            Loop | Skip(_) => Nesting::Opens,
            EndLoop(_) | EndSkip => Nesting::Closes,
            computation!() | read_only!() | local!() => Nesting::Stays,
            Phi { .. } | Next { .. } | Output(..) | Discard(_) | Nop => Nesting::Stays,
        }
    }

    /// Whether it can be an operand.
    pub(crate) fn gives_value(self) -> bool {
        use Inst::*;
        match self {
            ClearLocal(_) | StoreLocal { .. } | Output(..) | Discard(_) => false,
            Loop | Next { .. } | EndLoop(_) | Skip(_) | EndSkip | Nop => false,
            computation!() | read_only!() | LoadLocal { .. } | Phi { .. } => true,
        }
    }

    /// About how long it takes, in simple operations.
    pub(crate) fn cost(self) -> u64 {
        use Inst::*;
        match self {
            Access { .. } | Loop => 50,
            Load { .. } | Constant { .. } | Table { .. } | local!() => 14,
            Unary(self::Unary::Sqrt, _) | Binary(self::Binary::Div, ..) => 6,
            Input(_) | Part(..) | Phi { .. } => 0,
            Const(_) | Unary(..) | Binary(..) | Ternary(..) | Lane | Alive | Word { .. } => 1,
            Length(_) | Next { .. } | EndLoop(_) | Skip(_) | EndSkip => 1,
            Output(..) | Discard(_) | Nop => 1,
        }
    }
}
