//! Reorders a plan for its stages.
//!
//! The selects that merge a skipped region's results move into it, where they overwrite the values
//! that they replace. So a vector that skips the region skips them too.
//!
//! Loads come in groups, each of which starts a stage. Their offsets are then stored a stage
//! earlier, so reading them lane by lane waits for no store, which saves a third of a load's time.
//! And that stage can ask for the memory in advance.

use crate::backend::liveness::Liveness;
use crate::backend::plan::{Home, RoutinePlan};
use crate::ir::inst::{Effect, Inst, Nesting, control};
use crate::ir::{Binary, Ternary, Value};
use rustc_hash::{FxHashMap, FxHashSet};

/// More would make the records too large for a strip to stay in the cache.
const LARGEST_GROUP: usize = 4;
/// How far a load is looked for, which keeps this linear.
const REACH: usize = 96;

struct Reordering<'a> {
    old: &'a RoutinePlan,
    new: RoutinePlan,
    moved: Vec<Option<Value>>,
    /// The second word of each pair.
    parts: FxHashMap<Value, Value>,
    lengths: FxHashMap<u32, Value>,
}

/// The same plan, with each load's offset clamped by a step of its own.
pub(super) fn reordered(old: &RoutinePlan) -> RoutinePlan {
    let part = |(at, inst)| if let Inst::Part(whole, _) = inst { Some((whole, at)) } else { None };
    let mut pass = Reordering {
        old,
        new: old.without_steps(),
        moved: vec![None; old.insts.len()],
        parts: old.steps().filter_map(part).collect(),
        lengths: FxHashMap::default(),
    };
    let (liveness, mut open) = (Liveness::new(old), Vec::new());
    for value in (0..old.insts.len() as u32).map(Value) {
        if pass.moved[value.index()].is_none() && pass.is_load(value) {
            pass.move_group(&pass.group_from(value));
        }
        match old.insts[value.index()].nesting() {
            Nesting::Opens => open.push(value),
            Nesting::Closes => {
                pass.move_merges(open.pop().expect("regions nest"), value, &liveness)
            }
            Nesting::Stays => {}
        }
        pass.move_with_operands(value);
    }
    pass.new
}

/// The slot to whose length `reordered` has clamped an offset, if the value is such a one.
pub(super) fn clamped_to(plan: &RoutinePlan, value: Value) -> Option<u32> {
    let Inst::Binary(Binary::UMin, _, length) = plan.insts[value.index()] else { return None };
    if let Home::Length(slot) = plan.home(length) { Some(slot) } else { None }
}

impl Reordering<'_> {
    fn is_load(&self, value: Value) -> bool {
        matches!(self.old.insts[value.index()], Inst::Load { .. })
            && self.old.home(value) == Home::Computed
    }

    /// A load, and the next ones in straight code that need neither it nor each other.
    fn group_from(&self, first: Value) -> Vec<Value> {
        let (mut group, mut waiting) = (Vec::new(), FxHashSet::default());
        for (value, &inst) in
            (first.0..).map(Value).zip(&self.old.insts[first.index()..]).take(REACH)
        {
            let is_fence = matches!(inst, control!())
                || matches!(inst.effect(), Effect::Reads(_) | Effect::Writes(_));
            if is_fence || group.len() == LARGEST_GROUP {
                break;
            }
            let mut waits = false;
            inst.operands(|operand| waits |= waiting.contains(&operand));
            let joins = !waits && self.moved[value.index()].is_none() && self.is_load(value);
            group.extend(joins.then_some(value));
            waiting.extend((waits || joins).then_some(value));
        }
        group
    }

    /// Moves, of the selects after a region, those that are the last to read what they replace.
    fn move_merges(&mut self, start: Value, end: Value, liveness: &Liveness) {
        let Inst::Skip(skipped) = self.old.insts[start.index()] else { return };
        let after = (end.0..).map(Value).zip(&self.old.insts[end.index()..]).skip(1).take(REACH);
        for (value, &inst) in after.take_while(|(_, inst)| !matches!(inst, control!())) {
            if let Inst::Ternary(Ternary::Select, mask, new, old) = inst
                && (mask, self.old.home(old)) == (skipped, Home::Computed)
                && new < end
                && old < start
                && !matches!(self.old.insts[old.index()], Inst::Phi { .. })
                && liveness.next_use(old, end.0) == Some(value.0)
                && liveness.next_use(old, value.0 + 1).is_none()
            {
                let (merge, old) = (self.move_with_operands(value), self.move_with_operands(old));
                self.new.overwrites.insert(merge, old);
            }
        }
    }

    fn move_group(&mut self, group: &[Value]) {
        let mut loads = Vec::new();
        for &load in group {
            let Inst::Load { slot, offset, pair } = self.old.insts[load.index()] else { continue };
            let offset = self.move_with_operands(offset);
            let length = *(self.lengths.entry(slot))
                .or_insert_with(|| self.new.append(Inst::Length(slot), Home::Length(slot)));
            let offset =
                self.new.append(Inst::Binary(Binary::UMin, offset, length), Home::Computed);
            loads.push((load, Inst::Load { slot, offset, pair }));
        }
        for (load, inst) in loads {
            self.moved[load.index()] = Some(self.new.append(inst, Home::Computed));
            if let Some(&part) = self.parts.get(&load) {
                self.move_with_operands(part);
            }
        }
    }

    /// It recurses only over what a group needs, and so at most `REACH` deep.
    fn move_with_operands(&mut self, value: Value) -> Value {
        if let Some(moved) = self.moved[value.index()] {
            return moved;
        }
        let mut inst = self.old.insts[value.index()];
        inst.visit(|operand| *operand = self.move_with_operands(*operand));
        if let Some(link) = inst.link() {
            *link = self.move_with_operands(*link);
        }
        *self.moved[value.index()].insert(self.new.append(inst, self.old.home(value)))
    }
}
