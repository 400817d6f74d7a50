//! Where each value of a plan is used, and slots for the values that live in memory.

use super::plan::{Home, Plan};
use crate::ir::Value;
use crate::ir::program::Inst;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

pub(super) struct Liveness {
    /// Positions in ascending order. A value that a loop needs again is also used at its end.
    uses: Vec<Vec<u32>>,
    /// The end of a region; a phi's next value; the second word of a pair, and its first.
    partners: Vec<Option<Value>>,
}

impl Liveness {
    pub fn new(plan: &Plan) -> Self {
        let mut partners = vec![None; plan.insts.len()];
        let mut open = Vec::new();
        for (at, inst) in plan.steps() {
            match inst {
                Inst::Loop | Inst::Skip(_) => open.push(at),
                Inst::EndLoop(_) | Inst::EndSkip => {
                    if let Some(start) = open.pop() {
                        partners[start.index()] = Some(at);
                    }
                }
                Inst::Next { phi, value } => partners[phi.index()] = Some(value),
                Inst::Part(first, _) => {
                    (partners[first.index()], partners[at.index()]) = (Some(at), Some(first));
                }
                _ => {}
            }
        }
        let mut uses = vec![Vec::new(); plan.insts.len()];
        let mut loops: Vec<(Value, u32)> = Vec::new();
        for (at, inst) in plan.steps() {
            let (position, around) = match inst {
                Inst::Part(..) => continue,
                Inst::Next { .. } => (loops.last().map_or(at.0, |open| open.1), &loops[..]),
                Inst::Phi { .. } => (at.0, &loops[..loops.len().saturating_sub(1)]),
                _ => (at.0, &loops[..]),
            };
            inst.operands(|operand| {
                let is_computed = plan.home(operand) == Home::Computed;
                let outside = around.iter().filter(|open| !is_computed || operand < open.0);
                uses[operand.index()].extend(outside.map(|open| open.1).chain([position]));
            });
            match inst {
                Inst::Loop => loops.extend(partners[at.index()].map(|end| (at, end.0))),
                Inst::EndLoop(_) => drop(loops.pop()),
                _ => {}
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

    /// The positions from which and up to which a computed value needs a place.
    pub fn interval(&self, plan: &Plan, value: Value) -> (u32, u32) {
        let last = self.uses[value.index()].last().copied().unwrap_or(value.0);
        match plan.insts[value.index()] {
            Inst::Phi { header, .. } => {
                (value.0, last.max(self.partner(header).map_or(0, |end| end.0)))
            }
            Inst::Part(first, _) => (first.0, last),
            _ => (value.0, last),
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
