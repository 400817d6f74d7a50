//! x86-64, with AVX2 or AVX-512, under the System V calling convention.

mod assembler;
mod body;
mod encodings;
mod locals;
mod memory;

pub(super) use assembler::X86;
