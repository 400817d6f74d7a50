//! A routine's machine code, and the call into it.
//!
//! Invariant: generated code reads and writes only what [`MachineCode::run`] checks: rows up to
//! `BATCH` lanes, uniforms, its own constants, lists, spill slots, records and locals, and memory
//! at clamped offsets.

use super::assembler::Assembler;
use super::control::emit_routine;
use super::frame::{CallFrame, MOST_VECTORS, VectorList};
use super::pages::CodePages;
use super::reorder::reordered;
use super::stages::Stages;
use super::x86::X86;
use crate::backend::batch::{BATCH, Batch, Scratch, ScratchNeeds, WideVector};
use crate::backend::liveness::Liveness;
use crate::backend::path::Simd;
use crate::backend::plan::RoutinePlan;
use crate::meter;

/// Fewer vectors than this cannot hide each other's latency.
const SHORTEST_STRIP: usize = 4;
const LIST_VECTORS: usize = size_of::<VectorList>() / size_of::<WideVector>();

/// How code is laid out. Tests choose it, to force cuts and spills.
#[derive(Clone, Copy, Debug)]
pub(in crate::backend) struct CodeShape {
    /// The cycles that a stage's operations may wait on average.
    pub longest_wait: u32,
    /// The most that the records and locals of a strip may take.
    pub strip_bytes: usize,
    /// The most registers that hold values; at least 4.
    pub registers: usize,
}

impl Default for CodeShape {
    /// A scheduler of a hundred entries that starts four a cycle, and half of a first-level cache.
    fn default() -> Self {
        Self { longest_wait: 24, strip_bytes: 16 << 10, registers: usize::MAX }
    }
}

#[derive(Debug)]
pub(in crate::backend) struct MachineCode {
    pages: CodePages,
    constants: Vec<WideVector>,
    needs: ScratchNeeds,
    inputs: usize,
    outputs: usize,
    uniforms: usize,
    slots: usize,
    /// The lanes in a vector and in a strip.
    width: usize,
    strip: usize,
    /// The offset of each vector in a strip.
    vectors: [u32; MOST_VECTORS],
    /// Where the spills and the records start in the scratch vectors, after the lists.
    first_spill: usize,
    first_record: usize,
}

impl MachineCode {
    pub fn byte_size(&self) -> usize {
        self.pages.byte_size() + size_of_val(&*self.constants)
    }

    pub fn name(&mut self, name: impl FnOnce() -> String) {
        self.pages.name(name);
    }

    /// Gives nothing if the level has no JIT, if the system refuses executable memory, or if the
    /// meter refuses.
    pub fn new(given: &RoutinePlan, ceiling: Simd, shape: CodeShape) -> Option<Self> {
        let simd = ceiling.min(Simd::detected());
        if simd == Simd::Portable {
            return None;
        }
        let plan = &reordered(given);
        meter::check().ok()?;
        let (mut asm, liveness) = (X86::new(simd == Simd::Avx512), Liveness::new(plan));
        meter::check().ok()?;
        let (stages, width) = (Stages::new(plan, &liveness, shape.longest_wait), asm.lanes());
        let fitting = shape.strip_bytes / (4 * (stages.record + plan.local_rows).max(1));
        let strip = 1 << fitting.clamp(SHORTEST_STRIP * width, BATCH).ilog2();
        // Offsets into records and local memory are 32-bit displacements.
        i32::try_from((stages.record + plan.local_rows) * strip * 4).ok()?;
        let spills = emit_routine(&mut asm, plan, &liveness, &stages, shape.registers).ok()?;
        let (bytes, constants) = asm.finish()?;
        let first_spill = (stages.nesting + 1) * LIST_VECTORS;
        let vectors = |rows: usize| rows * strip * 4 / size_of::<WideVector>();
        let first_record = first_spill + spills;
        Some(Self {
            pages: CodePages::new(&bytes)?,
            constants,
            needs: ScratchNeeds::new(
                first_record + vectors(stages.record),
                vectors(plan.local_rows),
            ),
            width,
            strip,
            vectors: std::array::from_fn(|vector| (4 * width * vector) as u32),
            first_spill,
            first_record,
            inputs: given.inputs.len(),
            outputs: given.outputs.len(),
            uniforms: given.uniform_count(),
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
        let slots = scratch.slots.as_ptr();
        let [vectors, locals] = scratch.fit(self.needs);
        for first in (0..batch.lanes).step_by(self.strip) {
            let (lists, rest) = vectors.split_at_mut(self.first_spill);
            let (spills, records) = rest.split_at_mut(self.first_record - self.first_spill);
            let lists: &mut [VectorList] = bytemuck::cast_slice_mut(lists);
            let (all, count) = (&mut lists[0], (batch.lanes - first).min(self.strip));
            all.entries = self.vectors;
            all.end = all.entries[..(count + self.width - 1) >> self.width.trailing_zeros()]
                .as_ptr_range()
                .end
                .addr() as u64;
            let mut frame = CallFrame {
                inputs: batch.inputs.as_ptr().cast::<u32>().wrapping_add(first),
                outputs: batch.outputs.as_mut_ptr().cast::<u32>().wrapping_add(first),
                uniforms: batch.uniforms.as_ptr(),
                constants: self.constants.as_ptr(),
                spills: spills.as_mut_ptr(),
                lists: lists.as_mut_ptr(),
                records: records.as_mut_ptr(),
                locals: locals.as_mut_ptr(),
                slots,
                cancel: batch.cancel,
                lanes: batch.lanes as u32,
                position: first as u32,
            };
            // SAFETY: the code is mapped read-execute while `self` lives, follows the System V ABI,
            // and uses only instructions that `new` detected. The asserts cover the rows and
            // uniforms that it names, and strips divide `BATCH`. The first list is not empty and
            // names only vectors of the strip, and the others are parts of it. All its scratch
            // memory has the sizes that it was compiled for. It clamps each offset to the slot's
            // length, after which a `Memory` always has the 8 bytes that it reads. It clamps each
            // index of a local too, and the journals that it trusts are zero or its own work, since
            // `needs` is its alone.
            unsafe {
                let entry: unsafe extern "sysv64" fn(*mut CallFrame) =
                    std::mem::transmute(self.pages.code().as_ptr());
                entry(&mut frame);
            }
        }
    }
}
