//! The machine-code back end. It runs a routine in short `stages`, each over many vectors, so that
//! one vector's latency hides behind the others.
//!
//! The register allocator (`registers`) and the control flow (`control`) know no processor. An
//! instruction set is a folder, like `x86`, that implements [`assembler::Assembler`] for them and
//! [`control::InstructionSet`] with them.

mod assembler;
mod compiled;
mod control;
mod frame;
mod pages;
mod perf_map;
mod registers;
mod reorder;
mod stages;
mod x86;

#[cfg(test)]
pub(super) use compiled::CodeShape;
pub(super) use compiled::MachineCode;
