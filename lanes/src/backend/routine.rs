//! A program made ready to run.

use super::batch::{Batch, Memory, Scratch};
use super::interpreter::Interpreter;
use super::path::CodePath;
use super::plan::RoutinePlan;
use crate::ir::Program;
use crate::ir::inst::{Inst, local};
use crate::meter::{self, Metered, MeteredBytes};

/// What compiling takes for an instruction: in the plans, their liveness and stages, and as code.
const INSTRUCTION_BYTES: usize = 400;
/// The code that reaches memory lane by lane, as it is assembled and in its pages.
const LOAD_BYTES: usize = 2000;
/// Each loop around an instruction is one more use of its operands.
const LOOP_BYTES: usize = 32;

/// The most memory that compiling a program takes.
fn working_bytes(program: &Program) -> usize {
    let mut loops = 0;
    let each = program.insts.iter().map(|inst| {
        loops = loops + usize::from(*inst == Inst::Loop)
            - usize::from(matches!(inst, Inst::EndLoop(_)));
        let is_load = matches!(inst, Inst::Load { .. } | local!());
        INSTRUCTION_BYTES + usize::from(is_load) * LOAD_BYTES + loops * LOOP_BYTES
    });
    each.sum()
}

#[derive(Debug)]
enum Engine {
    Interpreter(Interpreter),
    #[cfg(target_arch = "x86_64")]
    Jit(super::jit::MachineCode),
}

/// A linked program, ready to run.
#[derive(Debug)]
pub struct Routine {
    plan: RoutinePlan,
    engine: Engine,
}

impl Routine {
    /// Compiles a program. Where the system refuses executable memory, it is interpreted. Only
    /// a [meter] can make it fail.
    pub fn new(program: &Program, path: CodePath) -> Metered<Self> {
        Self::with_input_order(program, path, |index| index)
    }

    /// As [`Self::new`], with the input rows sorted by a key of their indices.
    pub fn with_input_order<K: Ord>(
        program: &Program,
        path: CodePath,
        key: impl Fn(u32) -> K,
    ) -> Metered<Self> {
        let _working = MeteredBytes::new(working_bytes(program))?;
        let mut inputs: Vec<u32> = program.inputs().collect();
        inputs.sort_by_key(|&index| key(index));
        Self::from_plan(RoutinePlan::new(program, inputs), path)
    }

    fn from_plan(plan: RoutinePlan, path: CodePath) -> Metered<Self> {
        meter::check()?;
        #[cfg(target_arch = "x86_64")]
        if path.jit
            && let Some(compiled) =
                super::jit::MachineCode::new(&plan, path.simd, Default::default())
        {
            return Ok(Self { plan, engine: Engine::Jit(compiled) });
        }
        meter::check()?;
        Ok(Self { engine: Engine::Interpreter(Interpreter::new(&plan, path.level())), plan })
    }

    /// Names its machine code for profilers. With `FARPIXEL_PERF_MAP=1`, `name` is called and its
    /// result goes to `/tmp/perf-PID.map`, where `perf report` looks.
    #[cfg_attr(not(target_arch = "x86_64"), allow(unused, reason = "there is no JIT"))]
    pub fn named(mut self, name: impl FnOnce() -> String) -> Self {
        match &mut self.engine {
            Engine::Interpreter(_) => {}
            #[cfg(target_arch = "x86_64")]
            Engine::Jit(compiled) => compiled.name(name),
        }
        self
    }

    /// The memory that its plan and its code hold.
    pub fn byte_size(&self) -> usize {
        let RoutinePlan { insts, homes, words, prologue, .. } = &self.plan;
        let code = match &self.engine {
            Engine::Interpreter(interpreter) => interpreter.byte_size(),
            #[cfg(target_arch = "x86_64")]
            Engine::Jit(compiled) => compiled.byte_size(),
        };
        let prologue = size_of_val(&**words) + size_of_val(&**prologue);
        size_of_val(&**insts) + size_of_val(&**homes) + prologue + code
    }

    #[cfg(all(test, target_arch = "x86_64"))]
    pub(super) fn with_shape(
        program: &Program,
        simd: super::Simd,
        shape: super::jit::CodeShape,
    ) -> Self {
        let plan = RoutinePlan::new(program, program.inputs().collect());
        let compiled = super::jit::MachineCode::new(&plan, simd, shape).unwrap();
        Self { plan, engine: Engine::Jit(compiled) }
    }

    /// Whether it runs as machine code.
    pub fn is_compiled(&self) -> bool {
        !matches!(self.engine, Engine::Interpreter(_))
    }

    /// Whether [`Self::run`] reads memory slots, as [`Self::prepare`] may.
    pub fn reads_memory(&self) -> bool {
        self.plan.slots > 0
    }

    /// The program's index of each input row.
    pub fn inputs(&self) -> &[u32] {
        &self.plan.inputs
    }

    /// The program's index of each output row.
    pub fn outputs(&self) -> &[u32] {
        &self.plan.outputs
    }

    /// Appends the values that are the same for a whole draw.
    pub fn prepare(&self, memory: &[Memory], uniforms: &mut Vec<u32>) {
        self.plan.prepare(memory, uniforms);
    }

    /// Runs one batch. A [`Feeder`](super::Feeder) runs many.
    pub fn run(&self, batch: Batch, scratch: &mut Scratch) {
        match &self.engine {
            Engine::Interpreter(interpreter) => interpreter.run(batch, scratch),
            #[cfg(target_arch = "x86_64")]
            Engine::Jit(compiled) => compiled.run(batch, scratch),
        }
    }
}
