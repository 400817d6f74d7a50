//! Emits the frame of a routine: its entry, the loops over groups of lanes, and the shader's own
//! loops and skipped regions.

use super::assembler::{Assembler, Label, VectorPlace};
use super::registers::{CodeShape, Occupants, Registers};
use crate::backend::liveness::Liveness;
use crate::backend::plan::{Home, RoutinePlan, never_a_step};
use crate::ir::Value;
use crate::ir::inst::{Inst, Uniformity, local};
use rustc_hash::FxHashMap;

/// Chooses the machine instructions for everything but control flow.
pub(super) trait InstructionSet: Assembler + Sized {
    /// Emits every copy of an instruction. `wish` gives the register that a copy would like.
    fn compute(
        registers: &mut Registers<Self>,
        value: Value,
        inst: Inst,
        wish: impl Fn(usize) -> Option<u8>,
    );
}

/// Which values are the same in all lanes, such as loop counters, and so need only one copy.
fn shared_values(plan: &RoutinePlan, liveness: &Liveness) -> Vec<bool> {
    let mut shared: Vec<bool> =
        plan.homes.iter().map(|home| !matches!(home, Home::Input(_))).collect();
    for round in 0.. {
        let mut changed = false;
        for (at, inst) in plan.steps() {
            let mut same = shared[at.index()] && inst.uniformity() != Uniformity::Lane;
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

/// Emits a whole routine. Returns how many vectors it needs for spills.
pub(super) fn emit_routine(
    asm: &mut impl InstructionSet,
    plan: &RoutinePlan,
    shape: CodeShape,
) -> usize {
    let liveness = Liveness::new(plan);
    let shared = shared_values(plan, &liveness);
    asm.enter(plan);
    let (exit, mut spills) = (asm.label(), 0);
    // Interleaved groups run while they are over half full, and single vectors after them.
    for copies in (shape.copies > 1).then_some(shape.copies).into_iter().chain([1]) {
        let (top, done, lanes) = (asm.label(), asm.label(), (copies * asm.lanes()) as u32);
        asm.bind(top);
        asm.jump_if_few_left(if copies > 1 { lanes / 2 } else { 0 }, done);
        let mut registers =
            Registers::new(asm, plan, &liveness, &shared, CodeShape { copies, ..shape });
        registers.asm.set_muted(true);
        walk(&mut registers, exit);
        spills = spills.max(registers.restart());
        registers.asm.set_muted(false);
        walk(&mut registers, exit);
        asm.advance(lanes);
        asm.jump(top);
        asm.bind(done);
    }
    asm.bind(exit);
    asm.leave();
    spills
}

/// A loop or a skipped region whose end is yet to come.
struct OpenRegion {
    start: Value,
    /// The top of a loop's body; where a skip goes.
    label: Label,
    /// What the registers held there.
    occupants: Occupants,
    phis: Vec<Value>,
}

fn walk<A: InstructionSet>(registers: &mut Registers<A>, exit: Label) {
    let plan = registers.plan;
    let mut open: Vec<OpenRegion> = Vec::new();
    let mut in_header = false;
    // A phi's next value would like the phi's register, which saves a move.
    let mut wishes: FxHashMap<(Value, usize), u8> = FxHashMap::default();
    for (value, inst) in plan.steps() {
        if in_header && !matches!(inst, Inst::Phi { .. }) {
            in_header = false;
            if let Some(region) = open.last_mut() {
                registers.asm.bind(region.label);
                region.occupants = registers.occupants;
            }
        }
        match inst {
            Inst::Loop | Inst::Skip(_) => {
                let label = registers.asm.label();
                if let Inst::Skip(mask) = inst {
                    registers.jump_if_none(value, mask, label);
                    registers.release_all();
                }
                in_header = inst == Inst::Loop;
                open.push(OpenRegion {
                    start: value,
                    label,
                    occupants: registers.occupants,
                    phis: Vec::new(),
                });
            }
            Inst::Phi { first, .. } => {
                let copies = registers.copies_of(value);
                for copy in 0..copies {
                    registers.begin(value, copy, copies);
                    let register = registers.overwritable(first, None);
                    registers.release(&[first]);
                    registers.define(value, register);
                    wishes.extend(
                        registers.liveness.partner(value).map(|next| ((next, copy), register)),
                    );
                }
                open.last_mut().into_iter().for_each(|region| region.phis.push(value));
            }
            Inst::EndLoop(again) => open
                .pop()
                .into_iter()
                .for_each(|region| registers.end_loop(&region, value, again, exit)),
            Inst::EndSkip => open.pop().into_iter().for_each(|region| registers.end_skip(&region)),
            Inst::Next { .. } | Inst::Part(..) => {}
            Inst::Lane
            | Inst::Alive
            | Inst::Unary(..)
            | Inst::Binary(..)
            | Inst::Ternary(..)
            | Inst::Load { .. }
            | local!()
            | Inst::Output(..) => {
                A::compute(registers, value, inst, |copy| wishes.get(&(value, copy)).copied());
            }
            never_a_step!() => unreachable!("the plan lowers {inst:?}"),
        }
    }
}

impl<A: Assembler> Registers<'_, A> {
    /// Jumps if no lane of any copy of the mask is set. It changes no register.
    fn jump_if_none(&mut self, position: Value, mask: Value, target: Label) {
        self.begin(position, 0, 1);
        let any = self.asm.temporaries()[0];
        let mut so_far = match self.place(self.item_in(mask, 0)) {
            VectorPlace::Register(register) => register,
            memory @ (VectorPlace::Vector(..) | VectorPlace::Word(..)) => {
                self.asm.copy(VectorPlace::Register(any), memory);
                any
            }
        };
        for copy in 1..self.copies_of(mask) {
            let next = self.place(self.item_in(mask, copy));
            self.asm.or(any, so_far, next);
            so_far = any;
        }
        self.asm.jump_if_none(so_far, target);
    }

    /// The jump over a region lands on loads of what the region brought into registers.
    fn end_skip(&mut self, region: &OpenRegion) {
        let mut loads = Vec::new();
        for (register, (now, before)) in (0..).zip(self.occupants.into_iter().zip(region.occupants))
        {
            let Some(item) = now.map(|occupant| occupant.item) else { continue };
            let is_older =
                item.value < region.start || self.plan.home(item.value) != Home::Computed;
            if is_older && before.map(|occupant| occupant.item) != Some(item) {
                loads.extend(self.home(item).map(|home| (VectorPlace::Register(register), home)));
            }
        }
        let joined = self.asm.label();
        if !loads.is_empty() {
            self.asm.jump(joined);
        }
        self.asm.bind(region.label);
        loads.into_iter().for_each(|(to, from)| self.asm.copy(to, from));
        self.asm.bind(joined);
    }

    fn end_loop(&mut self, region: &OpenRegion, end: Value, again: Value, exit: Label) {
        let done = self.asm.label();
        self.jump_if_none(end, again, done);
        let next_of = |phi| self.liveness.partner(phi).unwrap_or(phi);
        let nexts: FxHashMap<Value, Value> =
            region.phis.iter().map(|&phi| (phi, next_of(phi))).collect();
        let mut moves = Vec::new();
        for (register, occupant) in (0..).zip(region.occupants) {
            let Some(occupant) = occupant else { continue };
            let wanted = match nexts.get(&occupant.item.value) {
                Some(&next) => self.item_in(next, occupant.item.copy()),
                None if occupant.due.0 <= end.0 => occupant.item,
                None => continue,
            };
            moves.push((VectorPlace::Register(register), self.place(wanted)));
        }
        for &phi in &region.phis {
            for copy in 0..self.copies_of(phi) {
                if let Some(slot) = self.home(self.item_in(phi, copy)) {
                    moves.push((slot, self.place(self.item_in(nexts[&phi], copy))));
                }
            }
        }
        move_at_once(self.asm, moves);
        self.asm.jump_unless_cancelled(region.label);
        self.asm.jump(exit);
        self.asm.bind(done);
        self.release_all();
    }
}

/// Emits copies, each given as target and source, as if all read before any wrote.
fn move_at_once(asm: &mut impl Assembler, mut moves: Vec<(VectorPlace, VectorPlace)>) {
    if asm.is_muted() {
        return;
    }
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
