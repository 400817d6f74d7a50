//! A finished program: a flat list of instructions in SSA form.
//!
//! `verify` states and checks its invariants, but for one: a value made in a skipped region is
//! garbage, and matters after it only behind a select on the region's mask.

use super::access::Access;
use super::inst::Inst;
use super::op::Unary;
use super::value::Value;

/// The code of a shader, or of a whole stage of the pipeline. It displays as readable text.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub struct Program {
    pub(crate) insts: Vec<Inst>,
    pub(crate) accesses: Vec<Access>,
    pub(crate) tables: Vec<Vec<u32>>,
    /// The words in each local memory, of which every lane has its own.
    pub(crate) locals: Vec<u32>,
}

impl Program {
    /// How many instructions it has.
    pub fn instruction_count(&self) -> usize {
        self.insts.len()
    }

    /// The words of local memory that each lane needs.
    pub fn local_words(&self) -> usize {
        self.locals.iter().map(|&words| words as usize).sum()
    }

    /// The instructions, each with its position.
    pub(crate) fn numbered(&self) -> impl Iterator<Item = (Value, Inst)> {
        (0..).map(Value).zip(self.insts.iter().copied())
    }

    /// Visits the operands of one of its instructions, those of an access included.
    pub(crate) fn operands(&self, inst: Inst, mut each: impl FnMut(Value)) {
        inst.operands(&mut each);
        if let Inst::Access { access, .. } = inst {
            self.accesses[access as usize].operands(each);
        }
    }

    /// For each instruction, whether it is a phi that keeps its first value.
    pub(crate) fn unchanging_phis(&self) -> Vec<bool> {
        let mut unchanging = vec![false; self.insts.len()];
        for &inst in &self.insts {
            if let Inst::Next { phi, value } = inst {
                unchanging[phi.index()] = phi == value;
            }
        }
        unchanging
    }

    /// The inputs that it reads.
    pub fn inputs(&self) -> impl Iterator<Item = u32> {
        self.insts
            .iter()
            .filter_map(|inst| if let Inst::Input(index) = *inst { Some(index) } else { None })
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
