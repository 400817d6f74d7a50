//! What both back ends start from: a program in the fewest kinds of instruction, with everything
//! that is the same for a whole draw moved to a scalar prologue.

use super::batch::Memory;
use super::locals::{LocalRows, lay_out};
use super::nan;
use crate::ir::inst::{Inst, Nesting, Uniformity, control, local};
use crate::ir::op::{ALL, CANONICAL_NAN, SIGN};
use crate::ir::{Binary, Program, Ternary, Unary, Value};
use rustc_hash::FxHashMap;

/// A pattern for the instructions that are never among a plan's steps.
macro_rules! never_a_step {
    () => {
        Inst::Const(_)
            | Inst::Input(_)
            | Inst::Word { .. }
            | Inst::Length(_)
            | Inst::Constant { .. }
            | Inst::Table { .. }
            | Inst::Access { .. }
            | Inst::Discard(_)
            | Inst::Nop
    };
}
pub(super) use never_a_step;

/// Where a value comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Home {
    Constant(u32),
    /// This word of the prologue's results.
    Uniform(u32),
    /// This row of the inputs.
    Input(u32),
    /// The length of this memory slot, as the running code is given it.
    #[cfg_attr(not(target_arch = "x86_64"), allow(dead_code, reason = "there is no JIT"))]
    Length(u32),
    /// The back end computes it.
    Computed,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct PrologueWord {
    slot: u32,
    offset: u32,
    index: u32,
}

/// Outputs name rows here. There are no accesses, constant buffers or tables, no `Discard`, and
/// no unary operation that is a binary one with a constant. Loads and stores keep their order.
#[derive(Debug, Default)]
pub(super) struct RoutinePlan {
    pub insts: Vec<Inst>,
    pub homes: Vec<Home>,
    /// The prologue: the words that it reads, and then its steps, each with its result's index.
    pub words: Vec<PrologueWord>,
    pub prologue: Vec<(u32, Inst)>,
    /// The program's index of each input row and each output row.
    pub inputs: Vec<u32>,
    pub outputs: Vec<u32>,
    /// How many memory slots the computed part needs.
    pub slots: usize,
    /// The rows of each local memory, and how many there are in all.
    pub locals: Vec<LocalRows>,
    pub local_rows: usize,
    /// The values that take the place of an earlier one, which stands for them if they are skipped.
    #[cfg(target_arch = "x86_64")]
    pub overwrites: FxHashMap<Value, Value>,
    constants: FxHashMap<u32, Value>,
}

impl RoutinePlan {
    /// `inputs` lists the program's inputs in the order of their rows.
    pub fn new(program: &Program, inputs: Vec<u32>) -> Self {
        let (locals, local_rows) = lay_out(program);
        let mut plan = Self { inputs, locals, local_rows, ..Self::default() };
        let exposed = nan::exposed(program);
        let mut values = vec![Value(0); program.insts.len()];
        // Storing an output as soon as it is made frees its register.
        let mut waiting: FxHashMap<Value, Vec<u32>> = FxHashMap::default();
        for inst in &program.insts {
            if let Inst::Output(index, value) = *inst {
                waiting.entry(value).or_default().push(plan.outputs.len() as u32);
                plan.outputs.push(index);
            }
        }
        let (mut depth, mut ready) = (0, Vec::new());
        for (index, &(mut inst)) in program.insts.iter().enumerate() {
            inst.visit(|operand| *operand = values[operand.index()]);
            if let Inst::Output(..) | Inst::Discard(_) = inst {
                continue;
            }
            if let Some(link) = inst.link() {
                *link = values[link.index()];
            }
            match inst.nesting() {
                Nesting::Opens => depth += 1,
                Nesting::Closes => depth -= 1,
                Nesting::Stays => {}
            }
            let mut value = plan.lower(inst);
            if exposed[index] {
                let (is_nan, nan) = (
                    plan.push(Inst::Binary(Binary::Ne, value, value)),
                    plan.constant(CANONICAL_NAN),
                );
                value = plan.push(Inst::Ternary(Ternary::Select, is_nan, nan, value));
            }
            values[index] = value;
            let rows = waiting.remove(&Value(index as u32)).unwrap_or_default();
            ready.extend(rows.into_iter().map(|row| Inst::Output(row, value)));
            if depth == 0 {
                for output in ready.drain(..) {
                    plan.push(output);
                }
            }
        }
        plan.words.sort_by_key(|word| word.slot);
        plan
    }

    pub fn uniform_count(&self) -> usize {
        self.words.len() + self.prologue.len()
    }

    fn constant(&mut self, bits: u32) -> Value {
        let known = self.constants.get(&bits).copied();
        known.unwrap_or_else(|| self.push(Inst::Const(bits)))
    }

    fn lower(&mut self, inst: Inst) -> Value {
        let mut with = |op, a, bits| Inst::Binary(op, a, self.constant(bits));
        let lowered = match inst {
            Inst::Const(bits) => return self.constant(bits),
            Inst::Unary(Unary::Reinterpret | Unary::Computed, a) => return a,
            Inst::Unary(Unary::Neg, a) => with(Binary::Xor, a, SIGN),
            Inst::Unary(Unary::Abs, a) => with(Binary::And, a, !SIGN),
            Inst::Unary(Unary::Not, a) => with(Binary::Xor, a, ALL),
            Inst::Ternary(Ternary::Select, mask, yes, no) => {
                match (self.home(yes), self.home(no)) {
                    (_, Home::Constant(0)) => Inst::Binary(Binary::And, mask, yes),
                    (Home::Constant(0), _) => Inst::Binary(Binary::AndNot, mask, no),
                    _ => inst,
                }
            }
            // Nothing was linked to these, so they read as unbound.
            Inst::Constant { .. } | Inst::Table { .. } | Inst::Access { .. } => {
                return self.constant(0);
            }
            Inst::Part(whole, _) if self.home(whole) != Home::Computed => return whole,
            Inst::Unary(..) | Inst::Binary(..) | Inst::Ternary(..) | Inst::Part(..) => inst,
            Inst::Input(_) | Inst::Lane | Inst::Alive | Inst::Word { .. } | Inst::Length(_) => inst,
            Inst::Load { .. } | local!() | control!() => inst,
            Inst::Output(..) | Inst::Discard(_) | Inst::Nop => unreachable!("{inst:?} is no step"),
        };
        self.push(lowered)
    }

    pub fn home(&self, value: Value) -> Home {
        self.homes[value.index()]
    }

    fn push(&mut self, inst: Inst) -> Value {
        let value = Value(self.insts.len() as u32);
        let mut uniform = inst.uniformity() == Uniformity::Draw;
        inst.operands(|operand| {
            uniform &= matches!(self.home(operand), Home::Constant(_) | Home::Uniform(_));
        });
        self.homes.push(if let Inst::Const(bits) = inst {
            self.constants.insert(bits, value);
            Home::Constant(bits)
        } else if let Inst::Input(index) = inst {
            Home::Input(self.inputs.iter().take_while(|&&input| input != index).count() as u32)
        } else if uniform {
            let index = self.uniform_count() as u32;
            if let Inst::Word { slot, offset } = inst {
                self.words.push(PrologueWord { slot, offset, index });
            } else {
                self.prologue.push((index, inst));
            }
            Home::Uniform(index)
        } else {
            Home::Computed
        });
        if let (Inst::Load { slot, .. }, false) = (inst, uniform) {
            self.slots = self.slots.max(slot as usize + 1);
        }
        self.insts.push(inst);
        value
    }

    /// What a reordering of its instructions starts from.
    #[cfg(target_arch = "x86_64")]
    pub fn without_steps(&self) -> Self {
        let Self { slots, local_rows, .. } = *self;
        Self { slots, locals: self.locals.clone(), local_rows, ..Self::default() }
    }

    #[cfg(target_arch = "x86_64")]
    pub fn append(&mut self, inst: Inst, home: Home) -> Value {
        self.insts.push(inst);
        self.homes.push(home);
        Value(self.insts.len() as u32 - 1)
    }

    /// The computed instructions, with their positions.
    pub fn steps(&self) -> impl Iterator<Item = (Value, Inst)> {
        let all = (0..).map(Value).zip(self.insts.iter().copied());
        all.filter(|(value, _)| self.home(*value) == Home::Computed)
    }

    /// Runs the prologue, and appends its results.
    pub fn prepare(&self, memory: &[Memory], uniforms: &mut Vec<u32>) {
        let start = uniforms.len();
        uniforms.resize(start + self.uniform_count(), 0);
        let results = &mut uniforms[start..];
        let slot = |slot: u32| memory.get(slot as usize).copied().unwrap_or_default();
        // Most of a prologue is words, and these loops over them branch on nothing else.
        for of_slot in self.words.chunk_by(|a, b| a.slot == b.slot) {
            let memory = slot(of_slot[0].slot);
            of_slot.iter().for_each(|word| results[word.index as usize] = memory.word(word.offset));
        }
        for &(index, inst) in &self.prologue {
            let get = |value| match self.home(value) {
                Home::Constant(bits) => bits,
                Home::Uniform(index) => results[index as usize],
                Home::Input(_) | Home::Length(_) | Home::Computed => 0,
            };
            results[index as usize] = match inst {
                Inst::Unary(op, a) => op.apply(get(a)),
                Inst::Binary(op, a, b) => op.apply(get(a), get(b)),
                Inst::Ternary(op, a, b, c) => op.apply(get(a), get(b), get(c)),
                Inst::Length(index) => slot(index).length(),
                Inst::Load { slot: index, offset, .. } => slot(index).load(get(offset)) as u32,
                Inst::Const(_)
                | Inst::Word { .. }
                | Inst::Input(_)
                | Inst::Lane
                | Inst::Alive
                | Inst::Constant { .. }
                | Inst::Table { .. }
                | Inst::Access { .. }
                | Inst::Part(..)
                | local!()
                | control!()
                | Inst::Output(..)
                | Inst::Discard(_)
                | Inst::Nop => unreachable!("{inst:?} is in no prologue"),
            };
        }
    }
}
