//! A routine's machine code, and the call into it.
//!
//! Invariant: generated code reads and writes only what [`MachineCode::run`] checks: rows up to
//! `BATCH` lanes, uniforms, its own constants, spill slots and locals, and memory at clamped
//! offsets.

use super::assembler::Assembler;
use super::control::emit_routine;
use super::frame::CallFrame;
use super::pages::CodePages;
use super::registers::{CodeShape, MAX_COPIES};
use super::x86::X86;
use crate::backend::batch::{BATCH, Batch, Scratch, ScratchNeeds, WideVector};
use crate::backend::path::Simd;
use crate::backend::plan::RoutinePlan;
use crate::ir::inst::Inst;

const SHORT: usize = 400;
/// A longer program gains nothing from interleaving, and would take long to compile twice.
const LONGEST_INTERLEAVED: usize = 6000;

#[derive(Debug)]
pub(in crate::backend) struct MachineCode {
    pages: CodePages,
    constants: Vec<WideVector>,
    needs: ScratchNeeds,
    inputs: usize,
    outputs: usize,
    uniforms: usize,
    slots: usize,
}

/// Four copies pay only in AVX-512's many registers, and only where little else hides latency: in
/// a loop, or in a short program.
fn best_shape(plan: &RoutinePlan, simd: Simd) -> CodeShape {
    let waits = plan.insts.len() < SHORT || plan.insts.contains(&Inst::Loop);
    let copies = match plan.insts.len() {
        LONGEST_INTERLEAVED.. => 1,
        _ if simd == Simd::Avx512 && waits => MAX_COPIES,
        _ => 2,
    };
    CodeShape { copies, registers: usize::MAX }
}

impl MachineCode {
    pub fn byte_size(&self) -> usize {
        self.pages.byte_size() + size_of_val(&*self.constants)
    }

    pub fn name(&mut self, name: impl FnOnce() -> String) {
        self.pages.name(name);
    }

    /// Gives nothing if the level has no JIT, or if the system refuses executable memory.
    pub fn new(plan: &RoutinePlan, ceiling: Simd, shape: Option<CodeShape>) -> Option<Self> {
        let simd = ceiling.min(Simd::detected());
        if simd == Simd::Portable {
            return None;
        }
        let shape = shape.unwrap_or_else(|| best_shape(plan, simd));
        let mut asm = X86::new(simd == Simd::Avx512);
        // Offsets into local memory are 32-bit displacements.
        let local_bytes = i32::try_from(plan.local_rows * shape.copies * asm.lanes() * 4).ok()?;
        let spills = emit_routine(&mut asm, plan, shape);
        let (bytes, constants) = asm.finish()?;
        Some(Self {
            pages: CodePages::new(&bytes)?,
            constants,
            needs: ScratchNeeds::new(
                spills,
                (local_bytes as usize).div_ceil(size_of::<WideVector>()),
            ),
            inputs: plan.inputs.len(),
            outputs: plan.outputs.len(),
            uniforms: plan.prologue.len(),
            slots: plan.slots,
        })
    }

    #[allow(unsafe_code, reason = "calls generated code")]
    pub fn run(&self, batch: Batch, scratch: &mut Scratch) {
        assert!(batch.lanes <= BATCH, "too many lanes");
        assert!(
            batch.inputs.len() >= self.inputs && batch.outputs.len() >= self.outputs,
            "too few rows"
        );
        assert!(batch.uniforms.len() >= self.uniforms, "too few uniforms");
        scratch.slots.clear();
        scratch.slots.extend((0..self.slots).map(|slot| {
            let memory = batch.memory.get(slot).copied().unwrap_or_default();
            [memory.start().expose_provenance(), memory.length() as usize]
        }));
        let [spills, locals] = scratch.fit(self.needs).map(|vectors| vectors.as_mut_ptr());
        let mut frame = CallFrame {
            inputs: batch.inputs.as_ptr(),
            outputs: batch.outputs.as_mut_ptr(),
            uniforms: batch.uniforms.as_ptr(),
            constants: self.constants.as_ptr(),
            spills,
            locals,
            slots: scratch.slots.as_ptr(),
            cancel: batch.cancel,
            lanes: batch.lanes as u32,
            position: 0,
        };
        // SAFETY: the code is mapped read-execute while `self` lives, follows the System V ABI, and
        // uses only instructions that `new` detected. The asserts cover the rows and uniforms
        // that it names, and its groups divide `BATCH`; `spills`, `locals` and `slots` have the sizes
        // that it was compiled for. It clamps each offset to the slot's length, after which a
        // `Memory` always has the 8 bytes that it reads. It clamps each index of a local too, and
        // the journals that it trusts are zero or its own work, since `needs` is its alone.
        unsafe {
            let entry: unsafe extern "sysv64" fn(*mut CallFrame) =
                std::mem::transmute(self.pages.code().as_ptr());
            entry(&mut frame);
        }
    }
}
