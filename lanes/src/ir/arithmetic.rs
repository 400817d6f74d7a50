//! Float arithmetic, comparisons, conversions and derivatives, with Direct3D's rules.

use super::inst::Inst;
use super::value::Value;
use super::{Arg, Binary, Builder, Ternary, Unary};

/// Methods that are one operation each.
macro_rules! plain {
    ($($(#[$doc:meta])+ $name:ident($($operand:ident),+) = $method:ident($($argument:expr),+);)+) => {
        impl Builder {$(
            $(#[$doc])+
            pub fn $name(&self, $($operand: impl Arg),+) -> Value {
                self.$method($($argument),+)
            }
        )+}
    };
}
pub(super) use plain;

plain! {
    /// `a * b`.
    mul(a, b) = binary(Binary::Mul, a, b);
    /// `a / b`.
    div(a, b) = binary(Binary::Div, a, b);
    /// `1 / a`.
    rcp(a) = binary(Binary::Div, 1.0, a);
    /// `-a`.
    neg(a) = unary(Unary::Neg, a);
    /// `|a|`.
    abs(a) = unary(Unary::Abs, a);
    /// The square root.
    sqrt(a) = unary(Unary::Sqrt, a);
    /// Rounds down.
    floor(a) = unary(Unary::Floor, a);
    /// Rounds up.
    ceil(a) = unary(Unary::Ceil, a);
    /// Rounds towards zero.
    trunc(a) = unary(Unary::Trunc, a);
    /// Rounds to nearest, ties to even.
    round(a) = unary(Unary::Round, a);
    /// The mask of `a == b`, as floats.
    eq(a, b) = binary(Binary::Eq, a, b);
    /// The mask of `a != b`, as floats; set for NaN.
    ne(a, b) = binary(Binary::Ne, a, b);
    /// The mask of `a < b`, as floats.
    lt(a, b) = binary(Binary::Lt, a, b);
    /// The mask of `a <= b`, as floats.
    le(a, b) = binary(Binary::Le, a, b);
    /// The mask of `a > b`, as floats.
    gt(a, b) = binary(Binary::Lt, b, a);
    /// The mask of `a >= b`, as floats.
    ge(a, b) = binary(Binary::Le, b, a);
    /// The mask of NaNs.
    is_nan(a) = binary(Binary::Ne, a, a);
    /// A signed integer as a float.
    int_to_float(a) = unary(Unary::ToFloat, a);
    /// `yes` where `mask` is all ones, `no` where it is zero. Make any other condition a mask
    /// first, with [`Self::ine`].
    select(mask, yes, no) = ternary(Ternary::Select, mask, yes, no);
}

impl Builder {
    /// The factors of a product that is worth fusing into a sum with `other`.
    fn factors(&self, product: Value, other: Value) -> Option<(Value, Value)> {
        let Inst::Binary(Binary::Mul, a, b) = self.inst(product) else { return None };
        (!self.is_uniform(product) || self.is_uniform(other)).then_some((a, b))
    }

    /// `a + b`, fused with a product where there is one.
    pub fn add(&self, a: impl Arg, b: impl Arg) -> Value {
        let (a, b) = (self.value(a), self.value(b));
        match (self.factors(a, b), self.factors(b, a)) {
            _ if self.as_constant(a) == Some(0) => b,
            _ if self.as_constant(b) == Some(0) => a,
            (_, Some((x, y))) => self.ternary(Ternary::MulAdd, x, y, a),
            (Some((x, y)), _) => self.ternary(Ternary::MulAdd, x, y, b),
            _ => self.binary(Binary::Add, a, b),
        }
    }

    /// `a - b`, fused with a product where there is one.
    pub fn sub(&self, a: impl Arg, b: impl Arg) -> Value {
        let (a, b) = (self.value(a), self.value(b));
        match (self.factors(a, b), self.factors(b, a)) {
            _ if a == b || self.as_constant(b) == Some(0) => self.binary(Binary::Sub, a, b),
            (_, Some((x, y))) => self.ternary(Ternary::NegMulAdd, x, y, a),
            (Some((x, y)), _) => self.ternary(Ternary::MulSub, x, y, b),
            _ => self.binary(Binary::Sub, a, b),
        }
    }

    /// `a * b + c`, rounded once.
    pub fn mad(&self, a: impl Arg, b: impl Arg, c: impl Arg) -> Value {
        self.ternary(Ternary::MulAdd, a, b, c)
    }

    /// The sum of the products of two equally long vectors.
    pub fn dot(&self, a: &[Value], b: &[Value]) -> Value {
        a.iter().zip(b).fold(self.value(0.0), |sum, (&a, &b)| self.add(sum, self.mul(a, b)))
    }

    /// `a + (b - a) * t`.
    pub fn lerp(&self, a: impl Arg, b: impl Arg, t: impl Arg) -> Value {
        self.mad(self.binary(Binary::Sub, b, a), t, a)
    }

    fn extreme(&self, op: Binary, a: Value, b: Value) -> Value {
        let never_nan = |value| self.graph.borrow().facts(value).never_nan;
        if never_nan(b) {
            self.binary(op, a, b)
        } else if never_nan(a) {
            self.binary(op, b, a)
        } else {
            self.select(self.is_nan(b), a, self.binary(op, a, b))
        }
    }

    /// The smaller float; if one is NaN, the other.
    pub fn min(&self, a: impl Arg, b: impl Arg) -> Value {
        self.extreme(Binary::Min, self.value(a), self.value(b))
    }

    /// The larger float; if one is NaN, the other.
    pub fn max(&self, a: impl Arg, b: impl Arg) -> Value {
        self.extreme(Binary::Max, self.value(a), self.value(b))
    }

    /// `min(max(a, low), high)`.
    pub fn clamp(&self, a: impl Arg, low: impl Arg, high: impl Arg) -> Value {
        self.min(self.max(a, low), high)
    }

    /// Clamps to 0..1; NaN gives 0.
    pub fn saturate(&self, a: impl Arg) -> Value {
        self.clamp(a, 0.0, 1.0)
    }

    /// The operand, with a promise that it lies in 0..1.
    pub fn assume_unit(&self, a: Value) -> Value {
        if self.as_constant(a).is_none() {
            let facts = &mut self.graph.borrow_mut().facts[a.index()];
            (facts.unit, facts.never_nan) = (true, true);
        }
        a
    }

    /// `a - floor(a)`.
    pub fn frac(&self, a: impl Arg) -> Value {
        self.binary(Binary::Sub, a, self.floor(a))
    }

    /// `1 / sqrt(a)`.
    pub fn rsqrt(&self, a: impl Arg) -> Value {
        self.rcp(self.sqrt(a))
    }

    /// The mask of infinities.
    pub fn is_infinite(&self, a: impl Arg) -> Value {
        self.eq(self.abs(a), f32::INFINITY)
    }

    /// The mask of floats that are neither infinite nor NaN.
    pub fn is_finite(&self, a: impl Arg) -> Value {
        self.lt(self.abs(a), f32::INFINITY)
    }

    /// An unsigned integer as a float.
    pub fn uint_to_float(&self, a: impl Arg) -> Value {
        // Each half converts exactly, so the one rounding is the fused sum's.
        let (high, low) = (self.shr(a, 16), self.and(a, 0xFFFF));
        self.mad(self.int_to_float(high), 65536.0, self.int_to_float(low))
    }

    /// Rounds towards zero and saturates; NaN gives 0.
    pub fn float_to_int(&self, a: impl Arg) -> Value {
        // What is too large gives `i32::MIN`, whose complement is `i32::MAX`.
        let wrapped = self.unary(Unary::TruncToInt, a);
        self.and(self.xor(wrapped, self.ge(a, 2_147_483_648.0)), self.eq(a, a))
    }

    /// Rounds towards zero and saturates; NaN gives 0.
    pub fn float_to_uint(&self, a: impl Arg) -> Value {
        const HALF: f32 = 2_147_483_648.0;
        let a = self.max(a, 0.0);
        let low = self.unary(Unary::TruncToInt, a);
        let high = self.unary(Unary::TruncToInt, self.binary(Binary::Sub, a, HALF));
        // From 2³¹ on `low` is the top bit alone, and lets `high` supply the rest.
        self.or(self.or(low, self.and(high, self.sar(low, 31))), self.ge(a, 2.0 * HALF))
    }

    fn difference(&self, a: impl Arg, to: u8, from: u8) -> Value {
        let a = self.value(a);
        if self.is_uniform(a) {
            return self.value(0.0);
        }
        self.binary(Binary::Sub, self.unary(Unary::Quad(to), a), self.unary(Unary::Quad(from), a))
    }

    /// The derivative in x: of the lane's own row if `fine`, else of its quad's top row.
    pub fn ddx(&self, a: impl Arg, fine: bool) -> Value {
        if fine {
            self.difference(a, 0b11_11_01_01, 0b10_10_00_00)
        } else {
            self.difference(a, 0x55, 0)
        }
    }

    /// The derivative in y: of the lane's own column if `fine`, else of its quad's left column.
    pub fn ddy(&self, a: impl Arg, fine: bool) -> Value {
        if fine {
            self.difference(a, 0b11_10_11_10, 0b01_00_01_00)
        } else {
            self.difference(a, 0xAA, 0)
        }
    }
}
