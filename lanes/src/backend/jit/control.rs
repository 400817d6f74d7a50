//! Emits the frame of a routine: a loop over vectors for each stage, and the shader's control flow.
//!
//! Each open region has a list of the vectors that run it. The stage before a region writes that
//! list, and the last stage of a loop drops from it the vectors that are done. So lanes that
//! disagree cost no branch, and a finished vector costs nothing while others go on.

use super::assembler::{Assembler, Label, StageUses, VectorPlace};
use super::registers::Registers;
use super::stages::{CodeStage, StageEnd, Stages};
use crate::backend::liveness::Liveness;
use crate::backend::plan::{Home, RoutinePlan};
use crate::ir::Value;
use crate::ir::inst::Inst;
use crate::meter::{self, Metered};
use rustc_hash::FxHashMap;
use std::cmp::Reverse;

/// Chooses the machine instructions for everything but control flow.
pub(super) trait InstructionSet: Assembler + Sized {
    fn compute(registers: &mut Registers<Self>, value: Value, inst: Inst);
    /// What an instruction saves if a constant or uniform operand is in a register already.
    fn saving(&self, inst: Inst, operand: Value, home: Home) -> u32;
}

const MOST_WIDENED: usize = 128;

/// A loop or a skipped region whose end is yet to come.
struct OpenRegion {
    /// The top of a loop's body; where a skip goes.
    label: Label,
    phis: Vec<Value>,
}

/// Emits a whole routine. Returns how many vectors it needs for spills.
pub(super) fn emit_routine(
    asm: &mut impl InstructionSet,
    plan: &RoutinePlan,
    liveness: &Liveness,
    stages: &Stages,
    registers: usize,
) -> Metered<usize> {
    asm.enter(plan);
    let (exit, mut open) = (asm.label(), Vec::<OpenRegion>::new());
    let mut r = Registers::new(asm, plan, liveness, stages, registers);
    if !r.asm.broadcasts_operands() {
        let mut words = Vec::new();
        plan.steps().for_each(|(_, inst)| inst.operands(|operand| words.push(operand)));
        words.retain(|&word| matches!(plan.home(word), Home::Uniform(_) | Home::Length(_)));
        // More would push the records out of the cache.
        words.into_iter().take(MOST_WIDENED).for_each(|word| r.widen(word));
    }
    for stage in &stages.list {
        meter::step(1 + stage.steps.len())?;
        let list = open.len();
        r.emit_stage(stage, stages.record, list, open.last().map_or(&[], |region| &region.phis));
        match stage.end {
            StageEnd::Cut => {}
            StageEnd::Skip(_) => {
                let label = r.asm.label();
                r.asm.jump_if_none_kept(list + 1, label);
                open.push(OpenRegion { label, phis: Vec::new() });
            }
            StageEnd::Loop => {
                let label = r.asm.label();
                r.asm.bind(label);
                let phis = stage.steps.iter().filter(|step| matches!(step.1, Inst::Phi { .. }));
                open.push(OpenRegion { label, phis: phis.map(|step| step.0).collect() });
            }
            StageEnd::EndSkip => r.asm.bind(open.pop().expect("regions nest").label),
            StageEnd::EndLoop(_) => {
                let done = r.asm.label();
                r.asm.jump_if_none_kept(list, done);
                r.asm.jump_unless_cancelled(open.pop().expect("regions nest").label);
                r.asm.jump(exit);
                r.asm.bind(done);
            }
        }
    }
    r.asm.bind(exit);
    r.asm.leave();
    Ok(r.most_spills)
}

impl<A: InstructionSet> Registers<'_, A> {
    /// `phis` are those of the innermost open region.
    fn emit_stage(&mut self, stage: &CodeStage, record: usize, list: usize, phis: &[Value]) {
        let (kept, mask, phis) = match stage.end {
            StageEnd::Cut | StageEnd::EndSkip if stage.steps.is_empty() => return,
            StageEnd::Cut | StageEnd::EndSkip => (None, None, &[][..]),
            StageEnd::Skip(mask) => (Some(list + 1), Some(mask), &[][..]),
            StageEnd::Loop => (Some(list + 1), None, &[][..]),
            StageEnd::EndLoop(again) => (Some(list), Some(again), phis),
        };
        let is_input = |value| matches!(self.plan.home(value), Home::Input(_));
        let nexts = phis.iter().filter_map(|&phi| self.liveness.partner(phi));
        let mut uses = StageUses {
            list,
            kept,
            record,
            inputs: nexts.chain(mask).any(is_input),
            outputs: false,
        };
        for &(_, inst) in &stage.steps {
            inst.operands(|operand| uses.inputs |= is_input(operand));
            uses.outputs |= matches!(inst, Inst::Output(..));
        }
        self.begin_stage(stage, &self.worth_hoisting(stage));
        let top = self.asm.begin_vectors(uses);
        for &(value, inst) in &stage.steps {
            self.begin(value.0);
            if let Inst::Phi { first, .. } = inst {
                let (from, slot) = (self.place(first), self.place(value));
                self.asm.copy(slot, from);
            } else if !matches!(inst, Inst::Part(..)) {
                A::compute(self, value, inst);
            }
        }
        self.begin(stage.last);
        let mask = mask.map(|mask| self.register(mask));
        if kept.is_some() {
            self.asm.keep_vector(mask);
        }
        if let Some(again) = mask.filter(|_| !phis.is_empty()) {
            self.advance_phis(phis, again, stage.last);
        }
        self.asm.end_vectors(uses, top);
    }

    /// The constants and uniforms of a stage, first those that save the most in a register.
    fn worth_hoisting(&self, stage: &CodeStage) -> Vec<Value> {
        let mut savings: FxHashMap<Value, u32> = FxHashMap::default();
        for &(_, inst) in &stage.steps {
            inst.operands(|operand| {
                if let home @ (Home::Constant(_) | Home::Uniform(_) | Home::Length(_)) =
                    self.plan.home(operand)
                {
                    *savings.entry(operand).or_default() += self.asm.saving(inst, operand, home);
                }
            });
        }
        let mut wanted: Vec<_> = savings.into_iter().filter(|entry| entry.1 > 0).collect();
        wanted.sort_unstable_by_key(|&(value, saving)| (Reverse(saving), value));
        wanted.into_iter().map(|entry| entry.0).collect()
    }

    /// Gives the phis their next values, at the end of their loop.
    fn advance_phis(&mut self, phis: &[Value], again: u8, end: u32) {
        let (mut moves, done) = (Vec::new(), self.asm.label());
        for &phi in phis {
            let next = self.liveness.partner(phi).unwrap_or(phi);
            let slot = self.home(phi).expect("every phi has a slot");
            if self.home(next) != Some(slot) {
                moves.push((slot, self.place(next)));
            }
        }
        // What follows the loop sees a phi as it was in the last round.
        if phis.iter().any(|&phi| self.liveness.next_use(phi, end + 1).is_some()) {
            self.asm.jump_if_none(again, done);
        }
        move_at_once(self.asm, moves);
        self.asm.bind(done);
    }
}

/// Emits copies, each given as target and source, as if all read before any wrote.
fn move_at_once(asm: &mut impl Assembler, mut moves: Vec<(VectorPlace, VectorPlace)>) {
    moves.retain(|(to, from)| to != from);
    let mut readers: FxHashMap<VectorPlace, usize> = FxHashMap::default();
    moves.iter().for_each(|(_, from)| *readers.entry(*from).or_default() += 1);
    while !moves.is_empty() {
        let before = moves.len();
        moves.retain(|&(to, from)| {
            let waits = readers.get(&to).is_some_and(|&count| count > 0);
            if !waits {
                asm.copy(to, from);
                readers.entry(from).and_modify(|count| *count -= 1);
            }
            waits
        });
        if moves.len() == before {
            // Only cycles are left: set one place aside.
            let (blocked, aside) = (moves[0].0, VectorPlace::Register(asm.temporaries()[1]));
            asm.copy(aside, blocked);
            readers.remove(&blocked);
            moves
                .iter_mut()
                .filter(|(_, from)| *from == blocked)
                .for_each(|(_, from)| *from = aside);
        }
        moves.reverse();
    }
}
