//! The portable back end and the reference: each step applies one operation to many lanes.

use super::batch::{Batch, Scratch, ScratchNeeds};
use super::liveness::{Liveness, assign_slots};
use super::locals::LocalRows;
use super::plan::{Home, RoutinePlan, never_a_step};
use crate::ir::inst::Inst;
use crate::ir::{Binary, Ternary, Unary, Value};
use fearless_simd::Level;
use std::sync::atomic::Ordering;

const LANES: usize = 64;
type Lanes = [u32; LANES];

#[derive(Debug)]
enum LaneStep {
    Lane(usize),
    Alive(usize),
    Unary(Unary, usize, usize),
    Binary(Binary, usize, usize, usize),
    Ternary(Ternary, usize, usize, usize, usize),
    Load {
        slot: usize,
        offset: usize,
        low: usize,
        high: Option<usize>,
    },
    /// These three start with the number of a local memory.
    ClearLocal(usize),
    LoadLocal {
        local: usize,
        index: usize,
        to: usize,
    },
    StoreLocal {
        local: usize,
        index: usize,
        value: usize,
        mask: usize,
    },
    Copy {
        to: usize,
        from: usize,
    },
    Output {
        row: usize,
        from: usize,
    },
    /// Jumps if no lane of the mask is set.
    Skip {
        mask: usize,
        to: usize,
    },
    Repeat {
        to: usize,
    },
}

#[derive(Debug)]
pub(super) struct Interpreter {
    steps: Vec<LaneStep>,
    /// The registers that are filled before the first step.
    given: Vec<(usize, Home)>,
    locals: Vec<LocalRows>,
    needs: ScratchNeeds,
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code, reason = "there is one level"))]
    level: Level,
}

// A function of its own, where `dispatch!` would share one name in profiles with every kernel.
#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    fn interpret_avx2(_avx2: Avx2, code: &Interpreter, batch: &mut Batch, rows: [&mut [Lanes]; 2]) {
        code.run_groups(batch, rows);
    }
);

/// Each value's register, and how many there are.
fn allocate(plan: &RoutinePlan, liveness: &Liveness) -> (Vec<u32>, usize) {
    let interval = |(index, home): (u32, &Home)| match home {
        Home::Computed => liveness.interval(plan, Value(index)),
        Home::Constant(_) | Home::Uniform(_) | Home::Length(_) | Home::Input(_) => (0, u32::MAX),
    };
    assign_slots(&(0..).zip(&plan.homes).map(interval).collect::<Vec<_>>())
}

impl Interpreter {
    pub fn byte_size(&self) -> usize {
        size_of_val(&*self.steps) + size_of_val(&*self.given)
    }

    pub fn new(plan: &RoutinePlan, level: Level) -> Self {
        let liveness = Liveness::new(plan);
        let (slots, spare) = allocate(plan, &liveness);
        let of = |value: Value| slots[value.index()] as usize;
        let (mut steps, mut registers) = (Vec::new(), spare);
        // For each open region, the step after its start and a loop's phis with their next values.
        let mut open: Vec<(usize, Vec<(usize, usize)>)> = Vec::new();
        for (at, inst) in plan.steps() {
            let to = of(at);
            match inst {
                Inst::Lane => steps.push(LaneStep::Lane(to)),
                Inst::Alive => steps.push(LaneStep::Alive(to)),
                Inst::Unary(op, a) => steps.push(LaneStep::Unary(op, to, of(a))),
                Inst::Binary(op, a, b) => steps.push(LaneStep::Binary(op, to, of(a), of(b))),
                Inst::Ternary(op, a, b, c) => {
                    steps.push(LaneStep::Ternary(op, to, of(a), of(b), of(c)))
                }
                Inst::Load { slot, offset, .. } => {
                    let high = liveness.partner(at).map(of);
                    steps.push(LaneStep::Load {
                        slot: slot as usize,
                        offset: of(offset),
                        low: to,
                        high,
                    });
                }
                Inst::ClearLocal(local) => steps.push(LaneStep::ClearLocal(local.into())),
                Inst::LoadLocal { local, index } => {
                    steps.push(LaneStep::LoadLocal { local: local.into(), index: of(index), to })
                }
                Inst::StoreLocal { local, index, value, mask } => {
                    let [index, value, mask] = [index, value, mask].map(of);
                    steps.push(LaneStep::StoreLocal { local: local.into(), index, value, mask });
                }
                Inst::Output(row, a) => {
                    steps.push(LaneStep::Output { row: row as usize, from: of(a) })
                }
                Inst::Loop => open.push((steps.len(), Vec::new())),
                Inst::Phi { first, .. } => {
                    steps.push(LaneStep::Copy { to, from: of(first) });
                    if let Some((top, phis)) = open.last_mut() {
                        *top = steps.len();
                        phis.extend(liveness.partner(at).map(|next| (to, of(next))));
                    }
                }
                Inst::EndLoop(mask) => {
                    let (top, phis) = open.pop().unwrap_or_default();
                    steps.push(LaneStep::Skip {
                        mask: of(mask),
                        to: steps.len() + 2 * phis.len() + 2,
                    });
                    // Phis change all at once, so their values pass through spare registers.
                    let moves = || (spare..).zip(&phis);
                    steps.extend(moves().map(|(to, &(_, from))| LaneStep::Copy { to, from }));
                    steps.extend(moves().map(|(from, &(to, _))| LaneStep::Copy { to, from }));
                    steps.push(LaneStep::Repeat { to: top });
                    registers = registers.max(spare + phis.len());
                }
                Inst::Skip(mask) => {
                    open.push((steps.len(), Vec::new()));
                    steps.push(LaneStep::Skip { mask: of(mask), to: 0 });
                }
                Inst::EndSkip => {
                    let (end, (start, _)) = (steps.len(), open.pop().unwrap_or_default());
                    if let LaneStep::Skip { to, .. } = &mut steps[start] {
                        *to = end;
                    }
                }
                // The loop's end and the pair's load do their work.
                Inst::Next { .. } | Inst::Part(..) => {}
                never_a_step!() => unreachable!("the plan lowers {inst:?}"),
            }
        }
        let given = slots.iter().zip(&plan.homes).filter(|(_, home)| **home != Home::Computed);
        let given = given.map(|(&slot, &home)| (slot as usize, home)).collect();
        let needs = ScratchNeeds::new(registers * LANES / 16, plan.local_rows * LANES / 16);
        Self { steps, given, locals: plan.locals.clone(), needs, level }
    }

    pub fn run(&self, mut batch: Batch, scratch: &mut Scratch) {
        let rows = scratch.fit(self.needs).map(bytemuck::cast_slice_mut);
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = self.level.as_avx2() {
            return interpret_avx2(avx2, self, &mut batch, rows);
        }
        self.run_groups(&mut batch, rows);
    }

    #[inline(always)]
    fn run_groups(&self, batch: &mut Batch, [registers, locals]: [&mut [Lanes]; 2]) {
        for first in (0..batch.lanes).step_by(LANES) {
            for &(register, home) in &self.given {
                let lanes = &mut registers[register];
                match home {
                    Home::Constant(bits) if first == 0 => lanes.fill(bits),
                    Home::Uniform(index) if first == 0 => {
                        lanes.fill(batch.uniforms[index as usize])
                    }
                    Home::Input(row) => {
                        lanes.copy_from_slice(&batch.inputs[row as usize].0[first..][..LANES])
                    }
                    Home::Constant(_) | Home::Uniform(_) | Home::Length(_) | Home::Computed => {}
                }
            }
            self.run_group(batch, first, registers, locals);
        }
    }

    #[inline(always)]
    fn run_group(&self, batch: &mut Batch, first: usize, r: &mut [Lanes], locals: &mut [Lanes]) {
        let mut position = 0;
        while let Some(step) = self.steps.get(position) {
            position += 1;
            match *step {
                LaneStep::Lane(to) => r[to] = each(|lane| (first + lane) as u32),
                LaneStep::Alive(to) => {
                    r[to] = each(|lane| u32::from(first + lane < batch.lanes).wrapping_neg())
                }
                LaneStep::Unary(op, to, a) => r[to] = unary(op, &r[a]),
                LaneStep::Binary(op, to, a, b) => r[to] = binary(op, &r[a], &r[b]),
                LaneStep::Ternary(op, to, a, b, c) => r[to] = ternary(op, &r[a], &r[b], &r[c]),
                LaneStep::Load { slot, offset, low, high } => {
                    let memory = batch.memory.get(slot).copied().unwrap_or_default();
                    let pairs = r[offset].map(|offset| memory.load(offset));
                    r[low] = each(|lane| pairs[lane] as u32);
                    if let Some(high) = high {
                        r[high] = each(|lane| (pairs[lane] >> 32) as u32);
                    }
                }
                LaneStep::ClearLocal(local) => clear(self.locals[local], locals),
                LaneStep::LoadLocal { local, index, to } => {
                    let LocalRows { first, words, .. } = self.locals[local];
                    r[to] =
                        each(|lane| locals[first + r[index][lane].min(words - 1) as usize][lane]);
                }
                LaneStep::StoreLocal { local, index, value, mask } => {
                    store(self.locals[local], locals, [&r[index], &r[value], &r[mask]]);
                }
                LaneStep::Copy { to, from } => r[to] = r[from],
                LaneStep::Output { row, from } => {
                    batch.outputs[row].0[first..][..LANES].copy_from_slice(&r[from])
                }
                LaneStep::Skip { mask, to }
                    if r[mask].iter().fold(0, |any, lane| any | lane) == 0 =>
                {
                    position = to
                }
                LaneStep::Skip { .. } => {}
                LaneStep::Repeat { .. } if batch.cancel.load(Ordering::Relaxed) => return,
                LaneStep::Repeat { to } => position = to,
            }
        }
    }
}

/// Here the journal's entries are rows' indices.
#[inline(always)]
fn store(rows: LocalRows, locals: &mut [Lanes], [index, value, mask]: [&Lanes; 3]) {
    // `index | !mask` is all ones in a lane that must not write, and so the dump.
    let targets = each(|lane| (index[lane] | !mask[lane]).min(rows.dump()));
    for lane in 0..LANES {
        debug_assert!(mask[lane] == 0 || mask[lane] == u32::MAX, "a store's mask is no mask");
        locals[rows.first + targets[lane] as usize][lane] = value[lane];
    }
    if rows.capacity > 0 {
        let count = locals[rows.count()][0];
        locals[rows.journal() + count as usize] = targets;
        locals[rows.count()][0] = rows.capacity.min(count + 1);
    }
}

#[inline(always)]
fn clear(rows: LocalRows, locals: &mut [Lanes]) {
    let count = if rows.capacity > 0 { std::mem::take(&mut locals[rows.count()][0]) } else { 0 };
    if count == rows.capacity {
        return locals[rows.first..rows.journal()].fill([0; LANES]);
    }
    for entry in rows.journal()..rows.journal() + count as usize {
        for (lane, target) in locals[entry].into_iter().enumerate() {
            locals[rows.first + target as usize][lane] = 0;
        }
    }
}

#[inline(always)]
fn each(lane: impl Fn(usize) -> u32) -> Lanes {
    let mut result = [0; LANES];
    for (index, slot) in result.iter_mut().enumerate() {
        *slot = lane(index);
    }
    result
}

/// Matches outside the loop over lanes, so that each operation's loop is vectorized alone.
macro_rules! specialized {
    ($op:ident($($operand:ident),+): $kind:ident [$($name:ident)+] $($rest:tt)*) => {{
        macro_rules! lanes {
            ($known:expr) => { each(#[inline(always)] |lane| $known.apply($($operand[lane]),+)) };
        }
        match $op {
            $($kind::$name => lanes!($kind::$name),)+
            $($rest)*
        }
    }};
}

#[inline(always)]
fn unary(op: Unary, a: &Lanes) -> Lanes {
    specialized!(op(a): Unary [Sqrt Floor Ceil Trunc Round ToFloat TruncToInt RoundToInt]
        // `lane & !3` starts the quad, and two bits of `from` cannot name a lane outside it.
        Unary::Quad(from) => each(|lane| a[lane & !3 | usize::from(from >> (lane % 4 * 2) & 3)]),
        Unary::Neg | Unary::Abs | Unary::Not | Unary::ShrHalves(_) | Unary::Bytes(_)
        | Unary::Reinterpret | Unary::Computed => each(|lane| op.apply(a[lane]))
    )
}

#[inline(always)]
fn binary(op: Binary, a: &Lanes, b: &Lanes) -> Lanes {
    specialized!(op(a, b): Binary [
        Add Sub Mul Div Min Max Eq Ne Lt Le IAdd ISub IMul And AndNot Or Xor Shl Shr Sar
        IMin IMax UMin UMax IEq IGt MulHalves MulHighHalves DotHalves DotBytes
    ])
}

#[inline(always)]
fn ternary(op: Ternary, a: &Lanes, b: &Lanes, c: &Lanes) -> Lanes {
    specialized!(op(a, b, c): Ternary [MulAdd MulSub NegMulAdd Select])
}
