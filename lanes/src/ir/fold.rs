//! Simplifies operations as they are appended.
//!
//! Invariant: no rule here changes a result's bits, but for which NaN it is. Rules that round
//! differently belong to `arithmetic`, which `precise` code can avoid.

use super::graph::{Graph, TRUE, ZERO};
use super::inst::Inst;
use super::op::{Binary, SIGN, Ternary, Unary, canonical};
use super::value::Value;

const ONE: u32 = 1f32.to_bits();
const MINUS_ONE: u32 = (-1f32).to_bits();

impl Graph {
    fn folded(&mut self, bits: u32, is_arithmetic: bool) -> Value {
        self.constant(if is_arithmetic { canonical(bits) } else { bits })
    }

    pub fn unary(&mut self, op: Unary, a: Value) -> Value {
        if let Some(bits) = self.bits(a) {
            return self.folded(op.apply(bits), op.is_arithmetic());
        }
        use Unary::*;
        match (op, self.inst(a)) {
            (Quad(_), _) if self.facts(a).uniform => a,
            (Neg, Inst::Unary(Neg, inner)) | (Not, Inst::Unary(Not, inner)) => inner,
            (Abs, Inst::Unary(Neg | Abs, inner)) => self.unary(Abs, inner),
            (Not, Inst::Binary(Binary::Eq, x, y)) => self.binary(Binary::Ne, x, y),
            (Not, Inst::Binary(Binary::Ne, x, y)) => self.binary(Binary::Eq, x, y),
            (
                Floor | Ceil | Trunc | Round,
                Inst::Unary(Floor | Ceil | Trunc | Round | ToFloat, _),
            ) => a,
            _ => self.share(Inst::Unary(op, a)),
        }
    }

    pub fn binary(&mut self, op: Binary, mut a: Value, mut b: Value) -> Value {
        if let (Some(a), Some(b)) = (self.bits(a), self.bits(b)) {
            return self.folded(op.apply(a, b), op.is_arithmetic());
        }
        // Constants go last, where the rules look for them and x86 can read them from memory.
        let rank = |value| (self.bits(value).is_some(), self.facts(value).uniform, value);
        if op.commutes() && rank(a) > rank(b) {
            (a, b) = (b, a);
        }
        let simpler = match self.bits(b) {
            Some(bits) => self.with_constant(op, a, bits),
            None => None,
        };
        simpler
            .or_else(|| self.with_structure(op, a, b))
            .unwrap_or_else(|| self.share(Inst::Binary(op, a, b)))
    }

    fn with_constant(&mut self, op: Binary, a: Value, bits: u32) -> Option<Value> {
        use Binary::*;
        Some(match (op, bits) {
            (IAdd | ISub | Or | Xor | Shl | Shr | Sar | UMax | Sub, 0) | (Add, SIGN) => a,
            (Mul | Div, ONE) | (And | UMin, u32::MAX) => a,
            (IMul | And | AndNot | UMin, 0) => ZERO,
            (Or, u32::MAX) => TRUE,
            (Mul, MINUS_ONE) => self.unary(Unary::Neg, a),
            (Xor | AndNot, u32::MAX) => self.unary(Unary::Not, a),
            (IEq, 0) if self.facts(a).mask => self.unary(Unary::Not, a),
            (Max, 0) | (Min, ONE) if self.facts(a).unit => a,
            (IMul, _) if bits.is_power_of_two() => {
                let count = self.constant(bits.ilog2());
                self.binary(Shl, a, count)
            }
            // With no mantissa bits it is a power of two, whose reciprocal is exact.
            (Div, _) if bits << 9 == 0 && (1.0 / f32::from_bits(bits)).is_normal() => {
                let divisor = f32::from_bits(bits);
                debug_assert_eq!(f64::from(1.0 / divisor), 1.0 / f64::from(divisor));
                let inverse = self.constant((1.0 / f32::from_bits(bits)).to_bits());
                self.binary(Mul, a, inverse)
            }
            (IAdd, _) => {
                let Inst::Binary(IAdd, inner, first) = self.inst(a) else { return None };
                let sum = self.constant(self.bits(first)?.wrapping_add(bits));
                self.binary(IAdd, inner, sum)
            }
            _ => return None,
        })
    }

    fn with_structure(&mut self, op: Binary, a: Value, b: Value) -> Option<Value> {
        use Binary::*;
        Some(match (op, self.inst(a), self.inst(b)) {
            (And | Or | IMin | IMax | UMin | UMax, ..) if a == b => a,
            (Xor | ISub | AndNot | IGt, ..) if a == b => ZERO,
            (IEq, ..) if a == b => TRUE,
            (Ne, ..) if a == b && self.facts(a).never_nan => ZERO,
            (AndNot, ..) if a == ZERO => b,
            (AndNot, ..) if a == TRUE => ZERO,
            (And, Inst::Unary(Unary::Not, x), _) => self.binary(AndNot, x, b),
            (And, _, Inst::Unary(Unary::Not, y)) => self.binary(AndNot, y, a),
            (AndNot, Inst::Unary(Unary::Not, x), _) => self.binary(And, x, b),
            (AndNot, Inst::Binary(And, x, y), _) if x == b => self.binary(AndNot, y, b),
            (AndNot, Inst::Binary(And, x, y), _) if y == b => self.binary(AndNot, x, b),
            (AndNot, Inst::Binary(AndNot, x, y), _) if y == b => self.binary(And, x, b),
            (Add, _, Inst::Unary(Unary::Neg, y)) => self.binary(Sub, a, y),
            (Add, Inst::Unary(Unary::Neg, x), _) => self.binary(Sub, b, x),
            (Sub, _, Inst::Unary(Unary::Neg, y)) => self.binary(Add, a, y),
            (Mul, Inst::Unary(Unary::Neg, x), _)
                if self.facts(b).uniform && !self.facts(a).uniform =>
            {
                let negated = self.unary(Unary::Neg, b);
                self.binary(Mul, x, negated)
            }
            _ => return None,
        })
    }

    pub fn ternary(&mut self, op: Ternary, mut a: Value, mut b: Value, c: Value) -> Value {
        if let (Some(a), Some(b), Some(c)) = (self.bits(a), self.bits(b), self.bits(c)) {
            return self.folded(op.apply(a, b, c), op != Ternary::Select);
        }
        if op == Ternary::Select {
            return self.select(a, b, c);
        }
        if (self.bits(a).is_some(), a) > (self.bits(b).is_some(), b) {
            (a, b) = (b, a);
        }
        match (op, self.bits(b)) {
            (Ternary::MulAdd, Some(ONE)) => self.binary(Binary::Add, a, c),
            (Ternary::MulSub, Some(ONE)) => self.binary(Binary::Sub, a, c),
            (Ternary::NegMulAdd, Some(ONE)) => self.binary(Binary::Sub, c, a),
            _ => self.share(Inst::Ternary(op, a, b, c)),
        }
    }

    pub fn select(&mut self, mask: Value, yes: Value, no: Value) -> Value {
        if let Inst::Unary(Unary::Not, opposite) = self.inst(mask) {
            return self.select(opposite, no, yes);
        }
        // A value of an ended region is safe to use only behind its own select.
        let arms = |value: Value| {
            let Inst::Ternary(Ternary::Select, same, yes, no) = self.inst(self.original(value))
            else {
                return [value; 2];
            };
            // A load is not given up for the chain of selects that it saves.
            let is_dear = |arm| self.original(value) != value && self.facts(arm).prefers_memory;
            [yes, no].map(|arm| if same == mask && !is_dear(arm) { arm } else { value })
        };
        let (yes, no) = (arms(yes)[0], arms(no)[1]);
        match (mask, yes, no) {
            (TRUE, ..) => yes,
            (ZERO, ..) => no,
            _ if yes == no => yes,
            (_, _, ZERO) if self.facts(yes).mask => self.binary(Binary::And, mask, yes),
            (_, ZERO, _) if self.facts(no).mask => self.binary(Binary::AndNot, mask, no),
            (_, TRUE, _) if self.facts(no).mask => self.binary(Binary::Or, mask, no),
            _ => self.share(Inst::Ternary(Ternary::Select, mask, yes, no)),
        }
    }
}
