//! The instructions of a program under construction: appends them, shares equal ones, and keeps
//! what is known of each.

use super::MAX_INSTRUCTIONS;
use super::op::{ALL, Binary, Ternary, Unary};
use super::program::{Inst, Program, Value};
use rustc_hash::FxHashMap;

pub(super) const ZERO: Value = Value(0);
pub(super) const TRUE: Value = Value(1);

/// Below this cost, running a region is cheaper than testing its mask.
const WORTH_SKIPPING: u64 = 14;

#[derive(Clone, Copy, Default)]
pub(super) struct Facts {
    /// The same in all lanes, for a whole draw.
    pub uniform: bool,
    /// All ones or zero.
    pub mask: bool,
    pub never_nan: bool,
    /// A float from 0 to 1.
    pub unit: bool,
    /// Made in a region that has ended, and so not to be shared.
    hidden: bool,
}

pub(super) struct Region {
    pub start: Value,
    cost_before: u64,
    visible_before: usize,
}

pub(super) struct Graph {
    pub program: Program,
    pub facts: Vec<Facts>,
    pub too_large: bool,
    shared: FxHashMap<Inst, Value>,
    /// The values that the end of a region would hide, oldest first.
    visible: Vec<Value>,
    cost: u64,
}

impl Graph {
    pub fn new() -> Self {
        let mut graph = Self {
            program: Program::default(),
            facts: Vec::new(),
            too_large: false,
            shared: FxHashMap::default(),
            visible: Vec::new(),
            cost: 0,
        };
        graph.constant(0);
        graph.constant(ALL);
        graph
    }

    pub fn inst(&self, value: Value) -> Inst {
        self.program.insts[value.index()]
    }

    pub fn facts(&self, value: Value) -> Facts {
        self.facts[value.index()]
    }

    pub fn bits(&self, value: Value) -> Option<u32> {
        match self.inst(value) {
            Inst::Const(bits) => Some(bits),
            _ => None,
        }
    }

    pub fn constant(&mut self, bits: u32) -> Value {
        self.share(Inst::Const(bits))
    }

    /// Appends an instruction, unless an equal one can stand for it.
    pub fn share(&mut self, inst: Inst) -> Value {
        if let Some(&known) = self.shared.get(&inst)
            && !self.facts(known).hidden
        {
            return known;
        }
        let value = self.push(inst);
        if !self.too_large {
            self.shared.insert(inst, value);
            if !self.facts(value).uniform && !matches!(inst, Inst::Input(_)) {
                self.visible.push(value);
            }
        }
        value
    }

    /// Appends an instruction. Past the limit on size, nothing grows and every value is zero.
    pub fn push(&mut self, inst: Inst) -> Value {
        self.too_large |= self.program.insts.len() >= MAX_INSTRUCTIONS;
        if self.too_large {
            return ZERO;
        }
        let facts = self.derive(inst);
        self.cost += if facts.uniform { 0 } else { cost(inst) };
        self.facts.push(facts);
        self.program.insts.push(inst);
        Value(self.facts.len() as u32 - 1)
    }

    fn derive(&self, inst: Inst) -> Facts {
        let mut facts = Facts { uniform: inst.keeps_uniform(), ..Facts::default() };
        inst.operands(|operand| facts.uniform &= self.facts(operand).uniform);
        let of = |value| self.facts(value);
        match inst {
            Inst::Const(bits) => {
                facts.mask = bits == 0 || bits == ALL;
                facts.never_nan = !f32::from_bits(bits).is_nan();
                facts.unit = bits <= 1f32.to_bits();
            }
            Inst::Alive => facts.mask = true,
            Inst::Unary(Unary::Not, a) => facts.mask = of(a).mask,
            Inst::Unary(Unary::ToFloat, _) => facts.never_nan = true,
            Inst::Unary(Unary::Neg | Unary::Abs | Unary::Floor, a) => {
                facts.never_nan = of(a).never_nan;
            }
            Inst::Binary(Binary::And | Binary::AndNot | Binary::Or | Binary::Xor, a, b) => {
                facts.mask = of(a).mask && of(b).mask;
            }
            Inst::Binary(op @ (Binary::Min | Binary::Max), a, b) => {
                facts.never_nan = of(b).never_nan;
                let positive = matches!(self.inst(a), Inst::Binary(Binary::Max, _, ZERO));
                facts.unit = of(b).unit && (of(a).unit || op == Binary::Min && positive);
            }
            Inst::Binary(Binary::Mul, a, b) => facts.unit = of(a).unit && of(b).unit,
            Inst::Binary(op, ..) => facts.mask = op.is_comparison(),
            Inst::Ternary(Ternary::Select, _, a, b) => {
                facts.mask = of(a).mask && of(b).mask;
                facts.never_nan = of(a).never_nan && of(b).never_nan;
                facts.unit = of(a).unit && of(b).unit;
            }
            _ => {}
        }
        facts.never_nan |= facts.unit;
        facts
    }

    /// Starts a region with a `Loop` or a `Skip`.
    pub fn open(&mut self, start: Inst) -> Region {
        let start = self.push(start);
        Region { start, cost_before: self.cost, visible_before: self.visible.len() }
    }

    fn hide(&mut self, region: &Region) {
        for value in self.visible.drain(region.visible_before..) {
            self.facts[value.index()].hidden = true;
        }
    }

    pub fn close_loop(&mut self, region: &Region, again: Value) {
        self.push(Inst::EndLoop(again));
        self.hide(region);
    }

    /// Ends a `Skip` region. Returns whether it stays one; if not, its code always runs.
    pub fn close_skip(&mut self, region: &Region) -> bool {
        let Inst::Skip(mask) = self.inst(region.start) else { return false };
        let stays = mask != TRUE && self.cost - region.cost_before >= WORTH_SKIPPING;
        if stays {
            self.push(Inst::EndSkip);
            self.hide(region);
        } else {
            self.program.insts[region.start.index()] = Inst::Nop;
        }
        stays
    }
}

fn cost(inst: Inst) -> u64 {
    match inst {
        Inst::Access { .. } | Inst::Loop => 50,
        Inst::Load { .. } | Inst::Constant { .. } | Inst::Table { .. } => 14,
        Inst::Unary(Unary::Sqrt, _) | Inst::Binary(Binary::Div, ..) => 6,
        Inst::Input(_) | Inst::Part(..) | Inst::Phi { .. } => 0,
        _ => 1,
    }
}
