//! The machine-code back end. It works on several vectors at once, so that one vector's latency
//! hides behind the others.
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
mod x86;

pub(super) use compiled::MachineCode;
#[cfg(test)]
pub(super) use registers::CodeShape;
