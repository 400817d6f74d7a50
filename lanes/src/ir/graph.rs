//! The instructions of a program under construction: appends them, shares equal ones, and keeps
//! what is known of each.

use super::inst::{Effect, Inst, Uniformity, control, local, read_only};
use super::limits::MAX_INSTRUCTIONS;
use super::op::{ALL, Binary, BinaryClass, Ternary, Unary};
use super::program::Program;
use super::value::Value;
use crate::meter::{self, MeteredBytes};
use rustc_hash::FxHashMap;
use std::collections::hash_map::Entry;

pub(super) const ZERO: Value = Value(0);
pub(super) const TRUE: Value = Value(1);

/// Below this cost, running a region is cheaper than testing its mask.
const WORTH_SKIPPING: u64 = 14;

/// An instruction in all of a graph's tables, at the moment that they double.
const INSTRUCTION_BYTES: usize = 136;
/// The meter hears of so many at a time.
const METERED_TOGETHER: usize = 32;

#[derive(Clone, Copy, Default)]
pub(super) struct ValueFacts {
    /// The same in all lanes, for a whole draw.
    pub uniform: bool,
    /// Differs between lanes whatever the resources hold, so linking will not make it uniform.
    pub varies: bool,
    /// All ones or zero.
    pub mask: bool,
    pub never_nan: bool,
    /// A float from 0 to 1.
    pub unit: bool,
    /// An element of an array that is dearer to compute than to load.
    pub prefers_memory: bool,
    /// It takes the place of selects that were left out, and must never be run.
    pub is_omission: bool,
    /// A load that stands for another value: see [`Graph::stand_in`].
    stands_in: bool,
    /// Made in a region that has ended, and so not to be shared.
    pub hidden: bool,
}

pub(super) struct Region {
    pub start: Value,
    cost_before: u64,
    visible_before: usize,
}

pub(super) struct Graph {
    pub program: Program,
    pub facts: Vec<ValueFacts>,
    /// Past the limit on size, or refused by the meter.
    pub too_large: bool,
    /// For the graph, and for all else that its builder keeps.
    paid: MeteredBytes,
    /// How many instructions do not count towards the limit.
    pub uncounted: usize,
    originals: FxHashMap<Value, Value>,
    shared: FxHashMap<Inst, Value>,
    /// The values that the end of a region would hide, oldest first.
    visible: Vec<Value>,
    pub cost: u64,
}

impl Graph {
    pub fn new() -> Self {
        let mut graph = Self {
            program: Program::default(),
            facts: Vec::new(),
            too_large: false,
            paid: MeteredBytes::default(),
            uncounted: 0,
            originals: FxHashMap::default(),
            shared: FxHashMap::default(),
            visible: Vec::new(),
            cost: 0,
        };
        graph.constant(0);
        graph.constant(ALL);
        graph
    }

    /// Announces memory that the builder is about to keep.
    pub fn pay(&mut self, bytes: usize) {
        self.too_large |= self.paid.add(bytes).is_err();
    }

    pub fn inst(&self, value: Value) -> Inst {
        self.program.insts[value.index()]
    }

    pub fn facts(&self, value: Value) -> ValueFacts {
        self.facts[value.index()]
    }

    pub fn bits(&self, value: Value) -> Option<u32> {
        if let Inst::Const(bits) = self.inst(value) { Some(bits) } else { None }
    }

    /// Where the next instruction will be.
    pub fn end(&self) -> Value {
        Value(self.facts.len() as u32)
    }

    /// Whether folding learns no more from a value than its facts: it is a choice among others, and
    /// not, say, a product that could fuse, or something that linking would make uniform.
    pub fn can_be_stood_in_for(&self, value: Value) -> bool {
        let inst = self.inst(value);
        let is_choice = matches!(inst, Inst::Ternary(Ternary::Select, ..) | Inst::Phi { .. })
            || matches!(inst, Inst::Binary(op, ..) if op.class() == BinaryClass::Bitwise);
        is_choice && self.facts(value).varies
    }

    /// Makes a new value pass for `original`, which it equals, in all that folding knows.
    pub fn stand_in(&mut self, value: Value, original: Value) {
        self.facts[value.index()] = ValueFacts {
            prefers_memory: false,
            is_omission: false,
            stands_in: true,
            hidden: false,
            ..self.facts(original)
        };
        self.originals.insert(value, original);
        self.hide_with_region(value);
    }

    /// Makes the end of the innermost region hide a value, as it hides those that are shared.
    pub fn hide_with_region(&mut self, value: Value) {
        self.visible.push(value);
    }

    /// What a value stands in for, or else itself.
    pub fn original(&self, value: Value) -> Value {
        if self.facts(value).stands_in { self.originals[&value] } else { value }
    }

    pub fn constant(&mut self, bits: u32) -> Value {
        self.share(Inst::Const(bits))
    }

    /// Appends an instruction, unless an equal one can stand for it.
    pub fn share(&mut self, inst: Inst) -> Value {
        debug_assert_eq!(inst.effect(), Effect::None, "{inst:?} must keep its place");
        let (value, is_full) = (self.end(), self.is_full());
        match self.shared.entry(inst) {
            Entry::Occupied(known) if !self.facts[known.get().index()].hidden => {
                return *known.get();
            }
            Entry::Occupied(_) | Entry::Vacant(_) if is_full => return self.push(inst),
            entry @ (Entry::Occupied(_) | Entry::Vacant(_)) => _ = entry.insert_entry(value),
        }
        self.push(inst);
        if !self.facts(value).uniform && !matches!(inst, Inst::Input(_)) {
            self.visible.push(value);
        }
        value
    }

    fn is_full(&self) -> bool {
        self.too_large || self.program.insts.len() >= MAX_INSTRUCTIONS + self.uncounted
    }

    /// Appends an instruction. Past the limit on size, nothing grows and every value is zero.
    pub fn push(&mut self, inst: Inst) -> Value {
        self.too_large = self.is_full();
        if self.too_large {
            return ZERO;
        }
        let facts = self.derive(inst);
        self.cost += if facts.uniform { 0 } else { inst.cost() };
        self.facts.push(facts);
        self.program.insts.push(inst);
        if self.facts.len().is_multiple_of(METERED_TOGETHER) {
            self.pay(METERED_TOGETHER * INSTRUCTION_BYTES);
            self.too_large |= meter::step(METERED_TOGETHER).is_err();
        }
        Value(self.facts.len() as u32 - 1)
    }

    fn derive(&self, inst: Inst) -> ValueFacts {
        let of = |value| self.facts(value);
        let mut facts = ValueFacts {
            uniform: inst.uniformity() == Uniformity::Draw,
            varies: inst.uniformity() == Uniformity::Lane,
            ..ValueFacts::default()
        };
        inst.operands(|operand| {
            facts.uniform &= of(operand).uniform;
            facts.varies |= of(operand).varies;
        });
        match inst {
            Inst::Const(bits) => {
                facts.mask = bits == 0 || bits == ALL;
                facts.never_nan = !f32::from_bits(bits).is_nan();
                // Floats from +0 up have the order of their bits; a sign or a NaN puts one above 1.
                facts.unit = bits <= 1f32.to_bits();
                debug_assert!(!facts.unit || (0.0..=1.0).contains(&f32::from_bits(bits)));
            }
            Inst::Alive => facts.mask = true,
            Inst::Unary(Unary::Not, a) => facts.mask = of(a).mask,
            Inst::Unary(Unary::ToFloat, _) => facts.never_nan = true,
            Inst::Unary(Unary::Neg | Unary::Abs | Unary::Floor, a) => {
                facts.never_nan = of(a).never_nan;
            }
            Inst::Binary(op, a, b) if op.class() == BinaryClass::Bitwise => {
                facts.mask = of(a).mask && of(b).mask;
                facts.prefers_memory = of(a).prefers_memory || of(b).prefers_memory;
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
                facts.prefers_memory = of(a).prefers_memory || of(b).prefers_memory;
            }
            Inst::Phi { .. } => facts.varies = true,
            Inst::Access { access, .. } => {
                facts.varies = false;
                let access = &self.program.accesses[access as usize];
                access.operands(|operand| facts.varies |= of(operand).varies);
            }
            #[allow(unreachable_patterns, reason = "nothing is known of the rest of each family")]
            Inst::Unary(..) | Inst::Ternary(..) | read_only!() | local!() | control!() => {}
            Inst::Output(..) | Inst::Discard(_) | Inst::Nop => {}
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
