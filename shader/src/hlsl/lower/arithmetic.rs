//! Operators and conversions on one component of each type.

use crate::Scalar;
use crate::hlsl::types::Operator;
use farpixel_lanes::ir::{Binary, Builder, Value};

#[derive(Clone, Copy)]
pub struct Arithmetic<'a> {
    pub b: &'a Builder,
    /// Round every product before it is added.
    pub is_precise: bool,
}

impl<'a> Arithmetic<'a> {
    pub fn fused(b: &'a Builder) -> Self {
        Self { b, is_precise: false }
    }

    pub fn add(self, scalar: Scalar, x: Value, y: Value) -> Value {
        match scalar {
            Scalar::Float if self.is_precise => self.b.binary(Binary::Add, x, y),
            Scalar::Float => self.b.add(x, y),
            _ => self.b.iadd(x, y),
        }
    }

    pub fn subtract(self, scalar: Scalar, x: Value, y: Value) -> Value {
        match scalar {
            Scalar::Float if self.is_precise => self.b.binary(Binary::Sub, x, y),
            Scalar::Float => self.b.sub(x, y),
            _ => self.b.isub(x, y),
        }
    }

    pub fn multiply(self, scalar: Scalar, x: Value, y: Value) -> Value {
        if scalar == Scalar::Float { self.b.mul(x, y) } else { self.b.imul(x, y) }
    }

    fn divide(self, scalar: Scalar, x: Value, y: Value) -> Value {
        match scalar {
            Scalar::Float => self.b.div(x, y),
            Scalar::Int => self.b.idiv_rem(x, y).0,
            _ => self.b.udiv_rem(x, y).0,
        }
    }

    /// It has the sign of `x`.
    pub fn remainder(self, scalar: Scalar, x: Value, y: Value) -> Value {
        let b = self.b;
        match scalar {
            Scalar::Float => {
                // The fraction of the quotient, as fxc computes it: never larger than `y`.
                let quotient = b.div(x, y);
                b.mul(b.binary(Binary::Sub, quotient, b.trunc(quotient)), y)
            }
            Scalar::Int => b.idiv_rem(x, y).1,
            _ => b.udiv_rem(x, y).1,
        }
    }

    pub fn less(self, scalar: Scalar, x: Value, y: Value) -> Value {
        match scalar {
            Scalar::Float => self.b.lt(x, y),
            Scalar::Int => self.b.ilt(x, y),
            _ => self.b.ult(x, y),
        }
    }

    fn less_or_equal(self, scalar: Scalar, x: Value, y: Value) -> Value {
        match scalar {
            Scalar::Float => self.b.le(x, y),
            Scalar::Int => self.b.ile(x, y),
            _ => self.b.ule(x, y),
        }
    }

    pub fn apply(self, operator: Operator, scalar: Scalar, x: Value, y: Value) -> Value {
        let b = self.b;
        match operator {
            Operator::Add => self.add(scalar, x, y),
            Operator::Subtract => self.subtract(scalar, x, y),
            Operator::Multiply => self.multiply(scalar, x, y),
            Operator::Divide => self.divide(scalar, x, y),
            Operator::Remainder => self.remainder(scalar, x, y),
            Operator::ShiftLeft => b.shl(x, y),
            Operator::ShiftRight if scalar == Scalar::Int => b.sar(x, y),
            Operator::ShiftRight => b.shr(x, y),
            Operator::And => b.and(x, y),
            Operator::Or => b.or(x, y),
            Operator::Xor => b.xor(x, y),
            Operator::Equal if scalar == Scalar::Float => b.eq(x, y),
            Operator::Equal => b.ieq(x, y),
            Operator::NotEqual if scalar == Scalar::Float => b.ne(x, y),
            Operator::NotEqual => b.ine(x, y),
            Operator::Less => self.less(scalar, x, y),
            Operator::LessOrEqual => self.less_or_equal(scalar, x, y),
            Operator::Greater => self.less(scalar, y, x),
            Operator::GreaterOrEqual => self.less_or_equal(scalar, y, x),
        }
    }

    /// A `bool` is a mask: all ones or zero.
    pub fn convert(self, x: Value, from: Scalar, to: Scalar) -> Value {
        let b = self.b;
        match (from, to) {
            _ if from == to => x,
            (Scalar::Bool, Scalar::Float) => b.select(x, 1.0, 0.0),
            (Scalar::Bool, _) => b.and(x, 1),
            (Scalar::Float, Scalar::Bool) => b.ne(x, 0.0),
            (_, Scalar::Bool) => b.ine(x, 0),
            (Scalar::Float, Scalar::Int) => b.float_to_int(x),
            (Scalar::Float, _) => b.float_to_uint(x),
            (Scalar::Int, Scalar::Float) => b.int_to_float(x),
            (_, Scalar::Float) => b.uint_to_float(x),
            _ => x,
        }
    }

    /// A word from outside the shader, where any bits but zero are a true `bool`.
    pub fn import(self, word: Value, scalar: Scalar) -> Value {
        if scalar == Scalar::Bool { self.b.ine(word, 0) } else { word }
    }
}
