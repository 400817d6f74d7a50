//! Where each value of a plan is used, and slots for the values that live in memory.

use super::plan::{Home, RoutinePlan, never_a_step};
use crate::ir::Value;
use crate::ir::inst::{Inst, Nesting, local};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

pub(super) struct Liveness {
    /// Positions in ascending order. A value that a loop needs again is also used at its end.
    uses: Vec<Vec<u32>>,
    /// The end of a region; a phi's next value; the second word of a pair, and its first.
    partners: Vec<Option<Value>>,
}

impl Liveness {
    pub fn new(plan: &RoutinePlan) -> Self {
        let mut partners = vec![None; plan.insts.len()];
        let mut open = Vec::new();
        for (at, inst) in plan.steps() {
            match inst.nesting() {
                Nesting::Opens => open.push(at),
                Nesting::Closes => {
                    if let Some(start) = open.pop() {
                        partners[start.index()] = Some(at);
                    }
                }
                Nesting::Stays => {}
            }
            if let Inst::Next { phi, value } = inst {
                partners[phi.index()] = Some(value);
            } else if let Inst::Part(first, _) = inst {
                (partners[first.index()], partners[at.index()]) = (Some(at), Some(first));
            }
        }
        let mut uses = vec![Vec::new(); plan.insts.len()];
        let mut loops: Vec<(Value, u32)> = Vec::new();
        for (at, inst) in plan.steps() {
            let (position, around) = match inst {
                Inst::Part(..) => continue,
                Inst::Next { .. } => (loops.last().map_or(at.0, |open| open.1), &loops[..]),
                Inst::Phi { .. } => (at.0, &loops[..loops.len().saturating_sub(1)]),
                Inst::Lane
                | Inst::Alive
                | Inst::Unary(..)
                | Inst::Binary(..)
                | Inst::Ternary(..)
                | Inst::Load { .. }
                | local!()
                | Inst::Loop
                | Inst::EndLoop(_)
                | Inst::Skip(_)
                | Inst::EndSkip
                | Inst::Output(..) => (at.0, &loops[..]),
                never_a_step!() => unreachable!("the plan lowers {inst:?}"),
            };
            inst.operands(|operand| {
                let is_computed = plan.home(operand) == Home::Computed;
                let outside = around.iter().filter(|open| !is_computed || operand < open.0);
                uses[operand.index()].extend(outside.map(|open| open.1).chain([position]));
            });
            if inst == Inst::Loop {
                loops.extend(partners[at.index()].map(|end| (at, end.0)));
            } else if let Inst::EndLoop(_) = inst {
                loops.pop();
            }
        }
        for positions in &mut uses {
            positions.sort_unstable();
            positions.dedup();
        }
        Self { uses, partners }
    }

    pub fn partner(&self, value: Value) -> Option<Value> {
        self.partners[value.index()]
    }

    /// The first use at or after a position.
    #[cfg(target_arch = "x86_64")]
    pub fn next_use(&self, value: Value, from: u32) -> Option<u32> {
        let uses = &self.uses[value.index()];
        uses.get(uses.partition_point(|&position| position < from)).copied()
    }

    /// Which values are the same in all lanes, such as loop counters.
    #[cfg(target_arch = "x86_64")]
    pub fn shared_values(&self, plan: &RoutinePlan) -> Vec<bool> {
        let mut shared: Vec<bool> =
            plan.homes.iter().map(|home| !matches!(home, Home::Input(_))).collect();
        for round in 0.. {
            let mut changed = false;
            for (at, inst) in plan.steps() {
                let mut same =
                    shared[at.index()] && inst.uniformity() != crate::ir::inst::Uniformity::Lane;
                inst.operands(|operand| same &= shared[operand.index()]);
                if let Inst::Phi { .. } = inst {
                    // Giving up on long chains of phis keeps this linear.
                    same &= round < 6 && self.partner(at).is_none_or(|next| shared[next.index()]);
                }
                changed |= std::mem::replace(&mut shared[at.index()], same) != same;
            }
            if !changed {
                break;
            }
        }
        shared
    }

    /// The positions from which and up to which a computed value needs a place.
    pub fn interval(&self, plan: &RoutinePlan, value: Value) -> (u32, u32) {
        let last = self.uses[value.index()].last().copied().unwrap_or(value.0);
        let inst = plan.insts[value.index()];
        if let Inst::Phi { header, .. } = inst {
            (value.0, last.max(self.partner(header).map_or(0, |end| end.0)))
        } else if let Inst::Part(first, _) = inst {
            (first.0, last)
        } else {
            (value.0, last)
        }
    }
}

/// Gives overlapping intervals different slots. Returns each one's slot, and how many there are.
pub(super) fn assign_slots(intervals: &[(u32, u32)]) -> (Vec<u32>, usize) {
    let mut order: Vec<usize> = (0..intervals.len()).collect();
    order.sort_by_key(|&index| intervals[index].0);
    let mut slots = vec![0; intervals.len()];
    let (mut taken, mut free) = (BinaryHeap::new(), Vec::new());
    for index in order {
        let (start, end) = intervals[index];
        while let Some(&Reverse((until, slot))) = taken.peek()
            && until < start
        {
            taken.pop();
            free.push(slot);
        }
        slots[index] = free.pop().unwrap_or(taken.len() as u32);
        taken.push(Reverse((end, slots[index])));
    }
    (slots, taken.len() + free.len())
}
