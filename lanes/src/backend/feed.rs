//! The one loop that feeds a routine: fill a batch, run it, drain it.

use super::batch::{BATCH, Batch, Memory, Row, Scratch};
use super::path::CodePath;
use super::routine::Routine;
use crate::ir::Program;
use std::sync::atomic::{AtomicBool, Ordering};

/// Where a routine's lanes come from, and where its results go.
///
/// Mark both methods `#[inline(always)]`, and they compile at the SIMD level of the kernel that
/// calls [`Feeder::run`].
pub trait LaneFeed {
    /// Fills a row for each of [`Routine::inputs`]. Gives how many lanes it filled, up to
    /// [`BATCH`], or `None` when no more are to come.
    fn fill(&mut self, inputs: &mut [Row]) -> Option<usize>;
    /// Takes a row for each of [`Routine::outputs`], for the lanes just filled.
    fn drain(&mut self, outputs: &[Row], lanes: usize);
}

/// What a routine reads besides its inputs: the same for all of its batches.
#[derive(Clone, Copy, Debug)]
pub struct Environment<'a> {
    /// What [`Routine::prepare`] appended for this memory; more words may follow.
    pub uniforms: &'a [u32],
    /// The memory slots.
    pub memory: &'a [Memory<'a>],
    /// Raising it ends the feeding, and every loop of the routine.
    pub cancel: &'a AtomicBool,
}

impl Default for Environment<'_> {
    /// For a routine that reads nothing but its inputs, and is never cancelled.
    fn default() -> Self {
        static NEVER: AtomicBool = AtomicBool::new(false);
        Self { uniforms: &[], memory: &[], cancel: &NEVER }
    }
}

/// The rows and the working memory that routines run in. Keep one for each thread.
#[derive(Debug, Default)]
pub struct Feeder {
    inputs: Vec<Row>,
    outputs: Vec<Row>,
    scratch: Scratch,
}

#[inline(always)]
fn first_rows(rows: &mut Vec<Row>, count: usize) -> &mut [Row] {
    #[cold]
    fn grow(rows: &mut Vec<Row>, count: usize) {
        rows.resize(count, Row::default());
    }
    if rows.len() < count {
        grow(rows, count);
    }
    &mut rows[..count]
}

impl Feeder {
    /// Runs batches until `feed` has no more, and then returns true. Once `cancel` is raised it
    /// returns false, and a batch that may have been cut short is not drained.
    #[inline(always)]
    pub fn run(
        &mut self,
        routine: &Routine,
        environment: Environment,
        feed: &mut impl LaneFeed,
    ) -> bool {
        let Environment { uniforms, memory, cancel } = environment;
        let inputs = first_rows(&mut self.inputs, routine.inputs().len());
        let outputs = first_rows(&mut self.outputs, routine.outputs().len());
        while let Some(lanes) = feed.fill(inputs) {
            let batch = Batch { lanes, uniforms, memory, inputs, outputs, cancel };
            routine.run(batch, &mut self.scratch);
            if cancel.load(Ordering::Relaxed) {
                return false;
            }
            feed.drain(outputs, lanes);
        }
        true
    }

    /// As [`Self::run`], where filling and draining share nothing that changes.
    #[inline(always)]
    pub fn run_with(
        &mut self,
        routine: &Routine,
        environment: Environment,
        fill: impl FnMut(&mut [Row]) -> Option<usize>,
        drain: impl FnMut(&[Row], usize),
    ) -> bool {
        self.run(routine, environment, &mut Closures { fill, drain })
    }

    /// The rows that were drained last; more may follow them.
    #[inline(always)]
    pub fn outputs(&self) -> &[Row] {
        &self.outputs
    }
}

struct Closures<F, D> {
    fill: F,
    drain: D,
}

impl<F: FnMut(&mut [Row]) -> Option<usize>, D: FnMut(&[Row], usize)> LaneFeed for Closures<F, D> {
    #[inline(always)]
    fn fill(&mut self, inputs: &mut [Row]) -> Option<usize> {
        (self.fill)(inputs)
    }

    #[inline(always)]
    fn drain(&mut self, outputs: &[Row], lanes: usize) {
        (self.drain)(outputs, lanes);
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
    let routine = Routine::new(program, path).expect("nothing is evaluated under a meter");
    Feeder::default().evaluate(&routine, lanes, memory, input)
}

impl Feeder {
    /// See [`evaluate`].
    pub(super) fn evaluate(
        &mut self,
        routine: &Routine,
        lanes: usize,
        memory: &[Memory],
        input: impl Fn(u32, usize) -> u32,
    ) -> Vec<Vec<u32>> {
        let mut uniforms = Vec::new();
        routine.prepare(memory, &mut uniforms);
        let count = routine.outputs().iter().max().map_or(0, |&last| last as usize + 1);
        let (mut results, mut firsts) = (vec![Vec::new(); count], (0..lanes).step_by(BATCH));
        let fill = |rows: &mut [Row]| {
            let first = firsts.next()?;
            let filled = BATCH.min(lanes - first);
            for (row, &index) in rows.iter_mut().zip(routine.inputs()) {
                let word = |lane| if lane < filled { input(index, first + lane) } else { 0 };
                *row = Row(std::array::from_fn(word));
            }
            Some(filled)
        };
        let drain = |rows: &[Row], filled: usize| {
            for (row, &index) in rows.iter().zip(routine.outputs()) {
                results[index as usize].extend_from_slice(&row.0[..filled]);
            }
        };
        let environment = Environment { uniforms: &uniforms, memory, ..Environment::default() };
        self.run_with(routine, environment, fill, drain);
        results
    }
}
