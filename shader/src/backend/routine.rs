//! A program made ready to run, and the data that it runs on.

use super::CodePath;
use super::interpreter::Interpreter;
use super::plan::Plan;
use crate::ir::Program;
use bytemuck::{Pod, Zeroable};
use std::sync::atomic::AtomicBool;

/// The most lanes that one call runs.
pub const BATCH: usize = 256;

/// Spare bytes that must follow the contents of a [`Memory`], so that a wide load at its end stays
/// inside. Their value never matters.
pub const SLACK: usize = 8;

/// One input or output of every lane of a batch. The spare lanes at its end let the pipeline
/// write whole vectors at any position, and keep rows out of each other's cache sets.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
pub struct Row(pub [u32; BATCH + 16]);

impl Default for Row {
    fn default() -> Self {
        Self::zeroed()
    }
}

/// The bytes of one memory slot.
#[derive(Clone, Copy, Debug)]
pub struct Memory<'a>(&'a [u8]);

impl Default for Memory<'_> {
    fn default() -> Self {
        Self(&[0; SLACK])
    }
}

impl<'a> Memory<'a> {
    /// Contents followed by [`SLACK`] bytes. Anything shorter than those is empty.
    pub fn new(with_slack: &'a [u8]) -> Self {
        if with_slack.len() < SLACK { Self::default() } else { Self(with_slack) }
    }

    /// The contents' size; at least [`SLACK`] more bytes follow.
    pub(super) fn length(self) -> u32 {
        u32::try_from(self.0.len() - SLACK).unwrap_or(u32::MAX)
    }

    #[cfg(target_arch = "x86_64")]
    pub(super) fn start(self) -> *const u8 {
        self.0.as_ptr()
    }

    #[inline(always)]
    pub(super) fn load(self, offset: u32) -> u64 {
        let bytes = self.0[offset.min(self.length()) as usize..].first_chunk();
        bytes.map_or(0, |bytes| u64::from_le_bytes(*bytes))
    }

    pub(super) fn word(self, offset: u32) -> u32 {
        if offset < self.length().saturating_sub(3) { self.load(offset) as u32 } else { 0 }
    }
}

/// One call's data.
#[derive(Debug)]
pub struct Batch<'a> {
    /// How many lanes matter, up to [`BATCH`]. Outputs past them are garbage.
    pub lanes: usize,
    /// What [`Routine::prepare`] appended for this draw; more words may follow.
    pub uniforms: &'a [u32],
    /// The memory slots.
    pub memory: &'a [Memory<'a>],
    /// A row for each of [`Routine::inputs`].
    pub inputs: &'a [Row],
    /// A row for each of [`Routine::outputs`].
    pub outputs: &'a mut [Row],
    /// Raising it ends every loop, and leaves the outputs garbage.
    pub cancel: &'a AtomicBool,
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Vector(pub [u32; 16]);

/// Working memory for routines. Keep one for each thread.
#[derive(Debug, Default)]
pub struct Scratch {
    vectors: Vec<Vector>,
    /// The start and length of each memory slot, as machine code reads them.
    #[cfg(target_arch = "x86_64")]
    pub(super) slots: Vec<[usize; 2]>,
}

impl Scratch {
    pub(super) fn vectors(&mut self, count: usize) -> &mut [Vector] {
        if self.vectors.len() < count {
            self.vectors.resize(count, Vector::zeroed());
        }
        &mut self.vectors[..count]
    }
}

#[derive(Debug)]
enum Engine {
    Interpreter(Interpreter),
    #[cfg(target_arch = "x86_64")]
    Jit(super::jit::Compiled),
}

/// A linked program, ready to run.
#[derive(Debug)]
pub struct Routine {
    plan: Plan,
    engine: Engine,
}

impl Routine {
    /// Compiles a program. Where the system refuses executable memory, it is interpreted.
    pub fn new(program: &Program, path: CodePath) -> Self {
        Self::with_input_order(program, path, |index| index)
    }

    /// As [`Self::new`], with the input rows sorted by a key of their indices.
    pub fn with_input_order<K: Ord>(
        program: &Program,
        path: CodePath,
        key: impl Fn(u32) -> K,
    ) -> Self {
        let mut inputs: Vec<u32> = program.inputs().collect();
        inputs.sort_by_key(|&index| key(index));
        Self::from_plan(Plan::new(program, inputs), path)
    }

    fn from_plan(plan: Plan, path: CodePath) -> Self {
        #[cfg(target_arch = "x86_64")]
        if path.jit
            && let Some(compiled) = super::jit::Compiled::new(&plan, path.simd, None)
        {
            return Self { plan, engine: Engine::Jit(compiled) };
        }
        Self { engine: Engine::Interpreter(Interpreter::new(&plan, path.level())), plan }
    }

    /// The memory that its plan and its code hold.
    pub fn byte_size(&self) -> usize {
        let Plan { insts, homes, prologue, .. } = &self.plan;
        let code = match &self.engine {
            Engine::Interpreter(interpreter) => interpreter.byte_size(),
            #[cfg(target_arch = "x86_64")]
            Engine::Jit(compiled) => compiled.byte_size(),
        };
        size_of_val(&**insts) + size_of_val(&**homes) + size_of_val(&**prologue) + code
    }

    #[cfg(all(test, target_arch = "x86_64"))]
    pub(super) fn with_shape(
        program: &Program,
        simd: super::Simd,
        shape: super::jit::Shape,
    ) -> Self {
        let plan = Plan::new(program, program.inputs().collect());
        let compiled = super::jit::Compiled::new(&plan, simd, Some(shape)).unwrap();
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

    /// Runs one batch.
    pub fn run(&self, batch: Batch, scratch: &mut Scratch) {
        match &self.engine {
            Engine::Interpreter(interpreter) => interpreter.run(batch, scratch),
            #[cfg(target_arch = "x86_64")]
            Engine::Jit(compiled) => compiled.run(batch, scratch),
        }
    }

    /// Runs any number of lanes, simply and slowly. See [`evaluate`].
    pub(super) fn evaluate(
        &self,
        lanes: usize,
        memory: &[Memory],
        input: impl Fn(u32, usize) -> u32,
    ) -> Vec<Vec<u32>> {
        let mut uniforms = Vec::new();
        self.prepare(memory, &mut uniforms);
        let count = self.outputs().iter().max().map_or(0, |&last| last as usize + 1);
        let mut results = vec![Vec::new(); count];
        let mut outputs = vec![Row::default(); self.outputs().len()];
        let (cancel, mut scratch) = (&AtomicBool::new(false), Scratch::default());
        for first in (0..lanes).step_by(BATCH) {
            let lanes = BATCH.min(lanes - first);
            let row = |&index: &u32| {
                Row(std::array::from_fn(
                    |lane| if lane < lanes { input(index, first + lane) } else { 0 },
                ))
            };
            let inputs: &Vec<Row> = &self.inputs().iter().map(row).collect();
            let batch =
                Batch { lanes, uniforms: &uniforms, memory, inputs, outputs: &mut outputs, cancel };
            self.run(batch, &mut scratch);
            for (&index, row) in self.outputs().iter().zip(&outputs) {
                results[index as usize].extend_from_slice(&row.0[..lanes]);
            }
        }
        results
    }
}

/// Runs a program once, for tests and tools. `input` takes an input's index and a lane; the result
/// has the lanes of each output, by index. Constant buffers, tables, accesses and discards mean
/// nothing until [`crate::ir::Builder::inline`] has linked them, and read as zero.
pub fn evaluate(
    program: &Program,
    path: CodePath,
    lanes: usize,
    memory: &[Memory],
    input: impl Fn(u32, usize) -> u32,
) -> Vec<Vec<u32>> {
    Routine::new(program, path).evaluate(lanes, memory, input)
}
