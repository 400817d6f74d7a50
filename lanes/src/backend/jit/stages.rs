//! Cuts a routine into stages: straight code that runs over many vectors before the next begins.
//!
//! A processor overlaps the rounds of a loop only as far as its scheduler sees ahead. A stage is
//! kept so shallow that this hides its latency, whatever the shader's chains and however few the
//! registers. Control flow ends a stage too. A value that a later stage reads goes through memory:
//! each vector has a record of its own, with a slot for it.

use crate::backend::liveness::{Liveness, assign_slots};
use crate::backend::plan::{Home, RoutinePlan, never_a_step};
use crate::ir::inst::{Inst, control, local};
use crate::ir::{Binary, Unary, Value};

/// What follows a stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum StageEnd {
    Cut,
    Skip(Value),
    EndSkip,
    /// The stage's last steps are the loop's phis, which take their first values.
    Loop,
    EndLoop(Value),
}

pub(super) struct CodeStage {
    pub steps: Vec<(Value, Inst)>,
    pub end: StageEnd,
    /// The last position that belongs to it.
    pub last: u32,
}

pub(super) struct Stages {
    pub list: Vec<CodeStage>,
    /// Each value's slot in a vector's record, and how many there are.
    pub slots: Vec<Option<u32>>,
    pub record: usize,
    /// The most regions that are open at once.
    pub nesting: usize,
}

/// Roughly how many operations an instruction is, and the cycles until its result.
fn cost(inst: Inst) -> (u32, u32) {
    match inst {
        Inst::Load { .. } | local!() => (4, 16),
        Inst::Unary(Unary::Sqrt, _) | Inst::Binary(Binary::Div, ..) => (1, 14),
        Inst::Unary(op, _) if op.is_arithmetic() => (1, 6),
        Inst::Binary(op, ..) if op.is_arithmetic() => (1, 4),
        Inst::Ternary(..) => (1, 4),
        Inst::Unary(..) | Inst::Binary(..) | Inst::Lane | Inst::Alive | Inst::Output(..) => (1, 2),
        Inst::Part(..) | control!() | never_a_step!() => (0, 0),
    }
}

/// A shorter stage costs more in its loop and its stores than it hides.
const FEWEST_OPERATIONS: u32 = 12;
/// In steps. A longer loop would not fit a cache of decoded instructions.
const LONGEST_STAGE: usize = 256;

struct Cutter<'a> {
    plan: &'a RoutinePlan,
    liveness: &'a Liveness,
    longest_wait: u32,
    /// The cycle of its stage at which each value is ready.
    ready: Vec<u32>,
}

impl Cutter<'_> {
    /// How many of these steps of straight code make its first stage.
    fn first_stage(&mut self, steps: &[(Value, Inst)]) -> usize {
        // A group of loads starts a stage, after the one that stores its offsets.
        let needs_cut = |&(_, inst): &(Value, Inst)| matches!(inst, Inst::Load { offset, .. } if offset >= steps[0].0);
        let is_cut = steps.iter().take(LONGEST_STAGE).position(needs_cut);
        let steps = &steps[..is_cut.unwrap_or(steps.len().min(LONGEST_STAGE))];
        let (mut operations, mut waits, mut end) = (0, 0, None);
        for (index, &(value, inst)) in steps.iter().enumerate() {
            let (mut start, (count, latency)) = (0, cost(inst));
            inst.operands(|operand| {
                start =
                    start.max(if operand < steps[0].0 { 0 } else { self.ready[operand.index()] })
            });
            self.ready[value.index()] = start + latency;
            (operations, waits) = (operations + count, waits + count * start);
            if waits > self.longest_wait * operations && operations > FEWEST_OPERATIONS {
                end = Some(index.max(1));
                break;
            }
        }
        let is_worth_it = |&end: &usize| steps.len() - end > FEWEST_OPERATIONS as usize / 2;
        end.filter(is_worth_it).map_or(steps.len(), |end| self.narrowest(&steps[..=end]))
    }

    /// The cut, in the last third of some steps, that the fewest of their values cross.
    fn narrowest(&self, steps: &[(Value, Inst)]) -> usize {
        let mut changes = vec![0i32; steps.len() + 1];
        for (index, &(value, _)) in steps.iter().enumerate() {
            let (_, last_use) = self.liveness.interval(self.plan, value);
            changes[index + 1] += 1;
            changes[steps.partition_point(|step| step.0.0 <= last_use)] -= 1;
        }
        (1..changes.len()).for_each(|cut| changes[cut] += changes[cut - 1]);
        let cuts = (2 * steps.len() / 3).max(1)..steps.len();
        cuts.rev().min_by_key(|&cut| changes[cut]).unwrap_or(steps.len())
    }
}

/// The stages that control flow alone would make.
fn straight_runs(plan: &RoutinePlan) -> (Vec<CodeStage>, usize) {
    let (mut runs, mut steps) = (Vec::<CodeStage>::new(), Vec::new());
    let (mut open, mut nesting) = (0, 0);
    for (value, inst) in plan.steps() {
        let end = match inst {
            Inst::Skip(mask) => StageEnd::Skip(mask),
            Inst::EndSkip => StageEnd::EndSkip,
            Inst::Loop => StageEnd::Loop,
            Inst::EndLoop(again) => StageEnd::EndLoop(again),
            Inst::Phi { .. } => {
                let before = runs.last_mut().expect("phis follow their loop at once");
                before.steps.push((value, inst));
                before.last = value.0;
                continue;
            }
            Inst::Next { .. } => continue,
            Inst::Lane
            | Inst::Alive
            | Inst::Unary(..)
            | Inst::Binary(..)
            | Inst::Ternary(..)
            | Inst::Load { .. }
            | Inst::Part(..)
            | local!()
            | Inst::Output(..) => {
                steps.push((value, inst));
                continue;
            }
            never_a_step!() => unreachable!("the plan lowers {inst:?}"),
        };
        open = if matches!(end, StageEnd::Skip(_) | StageEnd::Loop) { open + 1 } else { open - 1 };
        nesting = nesting.max(open);
        runs.push(CodeStage { steps: std::mem::take(&mut steps), end, last: value.0 });
    }
    runs.push(CodeStage { steps, end: StageEnd::Cut, last: plan.insts.len() as u32 });
    (runs, nesting)
}

impl Stages {
    /// A stage ends where its operations have waited `longest_wait` cycles on average.
    pub fn new(plan: &RoutinePlan, liveness: &Liveness, longest_wait: u32) -> Self {
        let ready = vec![0; plan.insts.len()];
        let (mut cutter, mut list) = (Cutter { plan, liveness, longest_wait, ready }, Vec::new());
        let (runs, nesting) = straight_runs(plan);
        for run in runs {
            let phis = run.steps.partition_point(|step| !matches!(step.1, Inst::Phi { .. }));
            let mut start = 0;
            loop {
                let end = start + cutter.first_stage(&run.steps[start..phis]);
                if end == phis {
                    break;
                }
                let (steps, last) = (run.steps[start..end].to_vec(), run.steps[end].0.0 - 1);
                list.push(CodeStage { steps, end: StageEnd::Cut, last });
                start = end;
            }
            list.push(CodeStage { steps: run.steps[start..].to_vec(), ..run });
        }
        let (slots, record) = place_in_record(plan, liveness, &list);
        Self { list, slots, record, nesting }
    }
}

/// Gives a slot to each phi, and to each value that outlives its stage.
fn place_in_record(
    plan: &RoutinePlan,
    liveness: &Liveness,
    stages: &[CodeStage],
) -> (Vec<Option<u32>>, usize) {
    let (mut owners, mut intervals) = (vec![None; plan.insts.len()], Vec::<(u32, u32)>::new());
    for &(value, inst) in stages.iter().flat_map(|stage| &stage.steps) {
        let (start, mut end) = liveness.interval(plan, value);
        if let Some(old) = plan.overwrites.get(&value) {
            let owner: usize = owners[old.index()].expect("it was made before the region");
            (owners[value.index()], intervals[owner]) = (Some(owner), (intervals[owner].0, end));
            continue;
        }
        let is_phi = matches!(inst, Inst::Phi { .. });
        let made_in = &stages[stages.partition_point(|stage| stage.last < start)];
        if owners[value.index()].is_some() || !is_phi && end <= made_in.last {
            continue;
        }
        owners[value.index()] = Some(intervals.len());
        // A next value that is made after its phi's last use goes straight to the phi's slot.
        if let Some(next) = liveness.partner(value).filter(|_| is_phi)
            && next > value
            && plan.home(next) == Home::Computed
            && matches!(plan.insts[next.index()], Inst::Binary(..) | Inst::Ternary(..))
            && owners[next.index()].is_none()
            && !plan.overwrites.contains_key(&next)
            && liveness.next_use(value, next.0 + 1).is_none()
        {
            owners[next.index()] = Some(intervals.len());
            end = end.max(liveness.interval(plan, next).1);
        }
        intervals.push((start, end));
    }
    let (slots, record) = assign_slots(&intervals);
    (owners.into_iter().map(|owner| Some(slots[owner?])).collect(), record)
}
