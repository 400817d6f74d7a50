//! What the register allocator and the control flow need of an instruction set.

use crate::backend::batch::WideVector;
use crate::backend::plan::RoutinePlan;

/// The most registers that hold values, on any processor.
pub(super) const MAX_REGISTERS: usize = 30;

/// A pointer that generated code keeps at hand. Most are fields of its `CallFrame`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Pointer {
    Frame,
    /// These three are those of the vector being run.
    Inputs,
    Outputs,
    Record,
    /// Its entry in the list being run.
    Entry,
    Slots,
    Uniforms,
    Constants,
    Spills,
    /// The instruction set's own, which lasts for one instruction of the IR.
    Row,
}

/// Where a vector is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum VectorPlace {
    Register(u8),
    /// A whole vector at a byte offset.
    Vector(Pointer, usize),
    /// One word, for every lane.
    Word(Pointer, usize),
}

/// A place in the code, numbered by the assembler that made it.
#[derive(Clone, Copy)]
pub(super) struct Label(pub usize);

/// What one stage needs of the loop around it.
#[derive(Clone, Copy)]
pub(super) struct StageUses {
    /// The list of vectors that it runs over, and the one that it writes, which may be the same.
    pub list: usize,
    pub kept: Option<usize>,
    /// The slots in a vector's record.
    pub record: usize,
    pub inputs: bool,
    pub outputs: bool,
}

/// Appends machine code at one vector width. No method changes a register that holds a value,
/// unless it is given as the target.
pub(super) trait Assembler {
    /// The lanes in a vector.
    fn lanes(&self) -> usize;
    /// Whether an operand may be one word in memory, for all lanes.
    fn broadcasts_operands(&self) -> bool;
    /// Two registers that hold no value, above all those that do.
    fn temporaries(&self) -> [u8; 2];

    /// Adds a vector to the pool of constants.
    fn constant(&mut self, lanes: [u32; 16]) -> VectorPlace;
    /// Copies a vector. From memory to memory it passes through the first temporary.
    fn copy(&mut self, to: VectorPlace, from: VectorPlace);

    fn label(&mut self) -> Label;
    fn bind(&mut self, label: Label);
    fn jump(&mut self, target: Label);
    /// Jumps if no lane of a mask is set.
    fn jump_if_none(&mut self, mask: u8, target: Label);
    fn jump_unless_cancelled(&mut self, target: Label);
    /// Jumps if the stage that has just ended left this list empty.
    fn jump_if_none_kept(&mut self, list: usize, target: Label);

    /// Starts a stage's loop over a list that is not empty, and gives the top of that loop.
    fn begin_vectors(&mut self, uses: StageUses) -> Label;
    /// Puts the vector being run on the stage's other list, unless no lane of `mask` is set.
    fn keep_vector(&mut self, mask: Option<u8>);
    fn end_vectors(&mut self, uses: StageUses, top: Label);

    /// Starts the routine, whose one argument is its `CallFrame`.
    fn enter(&mut self, plan: &RoutinePlan);
    /// Returns from the routine.
    fn leave(&mut self);
    /// The code and its constants, unless something could not be encoded.
    fn finish(self) -> Option<(Vec<u8>, Vec<WideVector>)>;
}
