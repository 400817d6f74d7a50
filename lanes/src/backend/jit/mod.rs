//! The x86-64 back end: AVX2 or AVX-512 code that works on several vectors at once, so that one
//! vector's latency hides behind the others.
//!
//! Invariant: generated code reads and writes only what [`Compiled::run`] checks: rows up to
//! `BATCH` lanes, uniforms, its own constants and spill slots, and memory at clamped offsets.

mod assembler;
mod body;
mod control;
mod encodings;
mod pages;
mod perf_map;
mod registers;

use super::batch::Vector;
use super::liveness::Liveness;
use super::plan::{Home, Plan};
use super::{BATCH, Batch, Row, Scratch, Simd};
use crate::ir::program::Inst;
use assembler::Assembler;
use pages::CodePages;
use std::sync::atomic::AtomicBool;

/// The most vectors in flight.
const MAX_COPIES: usize = 4;
const SHORT: usize = 400;
/// A longer program gains nothing from interleaving, and would take long to compile twice.
const LONGEST_INTERLEAVED: usize = 6000;

/// How code is laid out. Tests choose it, to force spills.
#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    /// The vectors in flight: 1, 2 or 4.
    pub copies: usize,
    /// The most registers that hold values; at least 4.
    pub registers: usize,
}

/// The one argument of generated code.
#[repr(C)]
struct Frame {
    inputs: *const Row,
    outputs: *mut Row,
    uniforms: *const u32,
    constants: *const Vector,
    spills: *mut Vector,
    slots: *const [usize; 2],
    cancel: *const AtomicBool,
    lanes: u32,
    /// The first lane of the group being run.
    position: u32,
}

#[derive(Debug)]
pub(super) struct Compiled {
    pages: CodePages,
    constants: Vec<Vector>,
    spills: usize,
    inputs: usize,
    outputs: usize,
    uniforms: usize,
    slots: usize,
}

/// Which values are the same in all lanes, such as loop counters, and so need only one copy.
fn shared_values(plan: &Plan, liveness: &Liveness) -> Vec<bool> {
    let mut shared: Vec<bool> =
        plan.homes.iter().map(|home| !matches!(home, Home::Input(_))).collect();
    for round in 0.. {
        let mut changed = false;
        for (at, inst) in plan.steps() {
            let mut same = shared[at.index()] && !matches!(inst, Inst::Lane | Inst::Alive);
            inst.operands(|operand| same &= shared[operand.index()]);
            if let Inst::Phi { .. } = inst {
                // Giving up on long chains of phis keeps this linear.
                same &= round < 6 && liveness.partner(at).is_none_or(|next| shared[next.index()]);
            }
            changed |= std::mem::replace(&mut shared[at.index()], same) != same;
        }
        if !changed {
            break;
        }
    }
    shared
}

/// Four copies pay only in AVX-512's many registers, and only where little else hides latency: in
/// a loop, or in a short program.
fn best_shape(plan: &Plan, simd: Simd) -> Shape {
    let waits = plan.insts.len() < SHORT || plan.insts.contains(&Inst::Loop);
    let copies = match plan.insts.len() {
        LONGEST_INTERLEAVED.. => 1,
        _ if simd == Simd::Avx512 && waits => MAX_COPIES,
        _ => 2,
    };
    Shape { copies, registers: usize::MAX }
}

impl Compiled {
    pub fn byte_size(&self) -> usize {
        self.pages.byte_size() + size_of_val(&*self.constants)
    }

    pub fn name(&mut self, name: impl FnOnce() -> String) {
        self.pages.name(name);
    }

    /// Gives nothing if the level has no JIT, or if the system refuses executable memory.
    pub fn new(plan: &Plan, ceiling: Simd, shape: Option<Shape>) -> Option<Self> {
        let simd = ceiling.min(Simd::detected());
        if simd == Simd::Portable {
            return None;
        }
        let liveness = Liveness::new(plan);
        let shared = shared_values(plan, &liveness);
        let shape = shape.unwrap_or_else(|| best_shape(plan, simd));
        let mut asm = Assembler::new(simd == Simd::Avx512);
        let spills = control::emit_routine(&mut asm, plan, &liveness, &shared, shape);
        let (bytes, constants) = asm.finish()?;
        Some(Self {
            pages: CodePages::new(&bytes)?,
            constants,
            spills,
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
        let mut frame = Frame {
            inputs: batch.inputs.as_ptr(),
            outputs: batch.outputs.as_mut_ptr(),
            uniforms: batch.uniforms.as_ptr(),
            constants: self.constants.as_ptr(),
            spills: scratch.vectors(self.spills).as_mut_ptr(),
            slots: scratch.slots.as_ptr(),
            cancel: batch.cancel,
            lanes: batch.lanes as u32,
            position: 0,
        };
        // SAFETY: the code is mapped read-execute while `self` lives, follows the System V ABI, and
        // uses only instructions that `new` detected. The asserts cover the rows and uniforms
        // that it names, and its groups divide `BATCH`; `spills` and `slots` have the sizes that
        // it was compiled for. It clamps each offset to the slot's length, after which a `Memory`
        // always has the 8 bytes that it reads.
        unsafe {
            let entry: unsafe extern "sysv64" fn(*mut Frame) =
                std::mem::transmute(self.pages.code().as_ptr());
            entry(&mut frame);
        }
    }
}
