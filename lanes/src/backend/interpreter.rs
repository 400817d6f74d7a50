//! The portable back end and the reference: each step applies one operation to many lanes.

use super::liveness::{Liveness, assign_slots};
use super::plan::{Home, Plan};
use super::{Batch, Scratch};
use crate::ir::program::Inst;
use crate::ir::{Binary, Ternary, Unary, Value};
use fearless_simd::Level;
use std::sync::atomic::Ordering;

const LANES: usize = 64;
type Lanes = [u32; LANES];

#[derive(Debug)]
enum Step {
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
    steps: Vec<Step>,
    /// The registers that are filled before the first step.
    given: Vec<(usize, Home)>,
    registers: usize,
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code, reason = "there is one level"))]
    level: Level,
}

// A function of its own, where `dispatch!` would share one name in profiles with every kernel.
#[cfg(target_arch = "x86_64")]
fearless_simd::kernel!(
    fn interpret_avx2(_avx2: Avx2, code: &Interpreter, batch: &mut Batch, registers: &mut [Lanes]) {
        code.run_groups(batch, registers);
    }
);

/// Each value's register, and how many there are.
fn allocate(plan: &Plan, liveness: &Liveness) -> (Vec<u32>, usize) {
    let interval = |(index, home): (u32, &Home)| match home {
        Home::Computed => liveness.interval(plan, Value(index)),
        _ => (0, u32::MAX),
    };
    assign_slots(&(0..).zip(&plan.homes).map(interval).collect::<Vec<_>>())
}

impl Interpreter {
    pub fn byte_size(&self) -> usize {
        size_of_val(&*self.steps) + size_of_val(&*self.given)
    }

    pub fn new(plan: &Plan, level: Level) -> Self {
        let liveness = Liveness::new(plan);
        let (slots, spare) = allocate(plan, &liveness);
        let of = |value: Value| slots[value.index()] as usize;
        let (mut steps, mut registers) = (Vec::new(), spare);
        // For each open region, the step after its start and a loop's phis with their next values.
        let mut open: Vec<(usize, Vec<(usize, usize)>)> = Vec::new();
        for (at, inst) in plan.steps() {
            let to = of(at);
            match inst {
                Inst::Lane => steps.push(Step::Lane(to)),
                Inst::Alive => steps.push(Step::Alive(to)),
                Inst::Unary(op, a) => steps.push(Step::Unary(op, to, of(a))),
                Inst::Binary(op, a, b) => steps.push(Step::Binary(op, to, of(a), of(b))),
                Inst::Ternary(op, a, b, c) => {
                    steps.push(Step::Ternary(op, to, of(a), of(b), of(c)))
                }
                Inst::Load { slot, offset, .. } => {
                    let high = liveness.partner(at).map(of);
                    steps.push(Step::Load {
                        slot: slot as usize,
                        offset: of(offset),
                        low: to,
                        high,
                    });
                }
                Inst::Output(row, a) => steps.push(Step::Output { row: row as usize, from: of(a) }),
                Inst::Loop => open.push((steps.len(), Vec::new())),
                Inst::Phi { first, .. } => {
                    steps.push(Step::Copy { to, from: of(first) });
                    if let Some((top, phis)) = open.last_mut() {
                        *top = steps.len();
                        phis.extend(liveness.partner(at).map(|next| (to, of(next))));
                    }
                }
                Inst::EndLoop(mask) => {
                    let (top, phis) = open.pop().unwrap_or_default();
                    steps.push(Step::Skip { mask: of(mask), to: steps.len() + 2 * phis.len() + 2 });
                    // Phis change all at once, so their values pass through spare registers.
                    let moves = || (spare..).zip(&phis);
                    steps.extend(moves().map(|(to, &(_, from))| Step::Copy { to, from }));
                    steps.extend(moves().map(|(from, &(to, _))| Step::Copy { to, from }));
                    steps.push(Step::Repeat { to: top });
                    registers = registers.max(spare + phis.len());
                }
                Inst::Skip(mask) => {
                    open.push((steps.len(), Vec::new()));
                    steps.push(Step::Skip { mask: of(mask), to: 0 });
                }
                Inst::EndSkip => {
                    let (end, (start, _)) = (steps.len(), open.pop().unwrap_or_default());
                    if let Step::Skip { to, .. } = &mut steps[start] {
                        *to = end;
                    }
                }
                _ => {}
            }
        }
        let given = slots.iter().zip(&plan.homes).filter(|(_, home)| **home != Home::Computed);
        let given = given.map(|(&slot, &home)| (slot as usize, home)).collect();
        Self { steps, given, registers, level }
    }

    pub fn run(&self, mut batch: Batch, scratch: &mut Scratch) {
        let registers = bytemuck::cast_slice_mut(scratch.vectors(self.registers * LANES / 16));
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = self.level.as_avx2() {
            return interpret_avx2(avx2, self, &mut batch, registers);
        }
        self.run_groups(&mut batch, registers);
    }

    #[inline(always)]
    fn run_groups(&self, batch: &mut Batch, registers: &mut [Lanes]) {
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
                    _ => {}
                }
            }
            self.run_group(batch, first, registers);
        }
    }

    #[inline(always)]
    fn run_group(&self, batch: &mut Batch, first: usize, r: &mut [Lanes]) {
        let mut position = 0;
        while let Some(step) = self.steps.get(position) {
            position += 1;
            match *step {
                Step::Lane(to) => r[to] = each(|lane| (first + lane) as u32),
                Step::Alive(to) => {
                    r[to] = each(|lane| u32::from(first + lane < batch.lanes).wrapping_neg())
                }
                Step::Unary(op, to, a) => r[to] = unary(op, &r[a]),
                Step::Binary(op, to, a, b) => r[to] = binary(op, &r[a], &r[b]),
                Step::Ternary(op, to, a, b, c) => r[to] = ternary(op, &r[a], &r[b], &r[c]),
                Step::Load { slot, offset, low, high } => {
                    let memory = batch.memory.get(slot).copied().unwrap_or_default();
                    let pairs = r[offset].map(|offset| memory.load(offset));
                    r[low] = each(|lane| pairs[lane] as u32);
                    if let Some(high) = high {
                        r[high] = each(|lane| (pairs[lane] >> 32) as u32);
                    }
                }
                Step::Copy { to, from } => r[to] = r[from],
                Step::Output { row, from } => {
                    batch.outputs[row].0[first..][..LANES].copy_from_slice(&r[from])
                }
                Step::Skip { mask, to } if r[mask].iter().fold(0, |any, lane| any | lane) == 0 => {
                    position = to
                }
                Step::Skip { .. } => {}
                Step::Repeat { .. } if batch.cancel.load(Ordering::Relaxed) => return,
                Step::Repeat { to } => position = to,
            }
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
        Unary::Quad(from) => each(|lane| a[lane & !3 | usize::from(from >> (lane % 4 * 2) & 3)]),
        _ => each(|lane| op.apply(a[lane]))
    )
}

#[inline(always)]
fn binary(op: Binary, a: &Lanes, b: &Lanes) -> Lanes {
    specialized!(op(a, b): Binary [
        Add Sub Mul Div Min Max Eq Ne Lt Le IAdd ISub IMul And AndNot Or Xor Shl Shr Sar
        IMin IMax UMin UMax IEq IGt MulHalves MulHighHalves DotHalves
    ])
}

#[inline(always)]
fn ternary(op: Ternary, a: &Lanes, b: &Lanes, c: &Lanes) -> Lanes {
    specialized!(op(a, b, c): Ternary [MulAdd MulSub NegMulAdd Select])
}
