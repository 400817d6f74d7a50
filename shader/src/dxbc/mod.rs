//! The DXBC front end: fxc's compiled vertex and pixel shaders, of models 4.0 to 5.0.
//!
//! Invariant: a blob is untrusted. Every offset and count is checked against it before use.

mod arithmetic;
mod container;
mod declarations;
mod decode;
mod definitions;
mod fault;
mod flow;
mod opcode;
mod registers;
mod resource;
mod signature;

pub use container::is_bytecode;

use crate::Shader;
use crate::error::CompileError;
use container::Container;
use decode::Instruction;
use farpixel_lanes::ir::Builder;
use farpixel_lanes::meter;
use fault::{BlobFault, Result, damaged, too_large};

/// The most bytes in a blob.
const BLOB_BYTES: usize = 16 << 20;

/// Reads a compiled vertex or pixel shader.
pub fn load(blob: &[u8]) -> std::result::Result<Shader, CompileError> {
    load_within(blob, &|_| true)
}

/// As [`load`], but asks `allows` as [`compile_within`](crate::hlsl::compile_within) does.
pub fn load_within(
    blob: &[u8],
    allows: &dyn Fn(u64) -> bool,
) -> std::result::Result<Shader, CompileError> {
    meter::within(allows, || translate(blob))?.map_err(|fault| {
        CompileError::bare(fault.to_string(), matches!(fault, BlobFault::Unsupported(_)))
    })
}

fn translate(blob: &[u8]) -> Result<Shader> {
    if blob.len() > BLOB_BYTES {
        return Err(BlobFault::PastLimit(BLOB_BYTES, "bytes of DXBC"));
    }
    let container = Container::open(blob)?;
    let Some(code) = container.chunk(b"SHEX").or(container.chunk(b"SHDR")) else {
        return match (container.chunk(b"DXIL"), container.chunk(b"FX10")) {
            (Some(_), _) => Err(BlobFault::Unsupported("DXIL (shader model 6)")),
            (_, Some(_)) => {
                Err(BlobFault::Unsupported("compiled effects; compile one entry point"))
            }
            _ => damaged("it holds no shader code"),
        };
    };
    let words = code.words()?;
    let program = decode::program(&words);
    // The checksum that fxc writes does not hold for a shader that calls `printf`.
    let prints = program.as_ref().is_ok_and(|(_, code)| code.iter().any(Instruction::is_message));
    if !container.is_intact && !prints {
        return damaged("its checksum does not match its contents");
    }
    let (stage, instructions) = program?;
    let (mut interface, program) = Builder::build(|b| -> Result<_> {
        let mut machine = registers::Machine::new(b, stage, &container)?;
        machine.run(&instructions)?;
        Ok(machine.finish())
    })?;
    let program = program.map_err(|_| too_large())?;
    // The program stays, in a list that may have doubled.
    meter::keep(program.instruction_count() * 64)?;
    if let Some(definitions) = container.chunk(b"RDEF") {
        definitions::name(definitions, &mut interface)?;
    }
    Ok(Shader::new(stage, interface, program))
}
