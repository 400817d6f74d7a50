//! What the register allocator and the control flow need of an instruction set.

use crate::backend::batch::WideVector;
use crate::backend::plan::RoutinePlan;

/// The most registers that hold values, on any processor.
pub(super) const MAX_REGISTERS: usize = 30;

/// A pointer that generated code keeps at hand. Most are fields of its `CallFrame`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Pointer {
    Frame,
    /// These two point at the first lane of the group being run.
    Inputs,
    Outputs,
    Uniforms,
    Constants,
    Spills,
    /// These two are the instruction set's own, and last for one instruction of the IR.
    Memory,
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

/// Appends machine code at one vector width. No method changes a register that holds a value,
/// unless it is given as the target.
pub(super) trait Assembler {
    /// The lanes in a vector.
    fn lanes(&self) -> usize;
    /// Two registers that hold no value, above all those that do.
    fn temporaries(&self) -> [u8; 2];
    /// While it is muted, nothing is emitted.
    fn set_muted(&mut self, muted: bool);
    fn is_muted(&self) -> bool;

    /// Adds a vector to the pool of constants.
    fn constant(&mut self, lanes: [u32; 16]) -> VectorPlace;
    /// Copies a vector. From memory to memory it passes through the first temporary.
    fn copy(&mut self, to: VectorPlace, from: VectorPlace);
    /// `to = first | last`, where `last` is a whole vector.
    fn or(&mut self, to: u8, first: u8, last: VectorPlace);

    fn label(&mut self) -> Label;
    fn bind(&mut self, label: Label);
    fn jump(&mut self, target: Label);
    /// Jumps if no bit of a register is set.
    fn jump_if_none(&mut self, mask: u8, target: Label);
    fn jump_unless_cancelled(&mut self, target: Label);
    /// Jumps unless more than this many lanes of the batch are left.
    fn jump_if_few_left(&mut self, lanes: u32, target: Label);

    /// Starts the routine, whose one argument is its `CallFrame`.
    fn enter(&mut self, plan: &RoutinePlan);
    /// Moves on to the next group of lanes.
    fn advance(&mut self, lanes: u32);
    /// Returns from the routine.
    fn leave(&mut self);
    /// The code and its constants, unless something could not be encoded.
    fn finish(self) -> Option<(Vec<u8>, Vec<WideVector>)>;
}
