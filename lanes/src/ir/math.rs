//! Exponentials, logarithms and trigonometry, as minimax polynomials over the basic operations.
//! Coefficients ascend from the constant term.

use super::op::SIGN;
use super::value::Value;
use super::{Arg, Binary, Builder, Unary};
use std::f32::consts::{FRAC_1_PI, FRAC_1_SQRT_2, FRAC_PI_2, LN_2, LOG2_E, LOG10_2, PI};

/// `(2^f - 1) / f` on 0..1.
const EXP2: [f32; 5] = [0.693_151_3, 0.240_164_44, 0.055_799_913, 0.009_017_03, 0.001_867_130_2];
/// `log2(1 + t) / t` where `1 + t` is within a factor of √2 of 1.
const LOG2: [f32; 8] = [
    1.442_694_9,
    -0.721_352_46,
    0.480_931_16,
    -0.360_263_47,
    0.286_868_9,
    -0.248_322_84,
    0.235_709_56,
    -0.149_733_08,
];
/// The next three are `(f(x) / x - 1) / x²` in `x²`; this one for `|x|` up to π/2.
const SIN: [f32; 4] = [-0.166_666_61, 0.008_333_088, -0.000_198_111_13, 2.609_251e-6];
/// For `|x|` up to 1.
const ATAN: [f32; 7] = [
    -0.333_324_64,
    0.199_756_09,
    -0.140_503_75,
    0.099_954_545,
    -0.060_609_76,
    0.025_035_435,
    -0.004_909_848,
];
/// For `|x|` up to 1/2.
const ASIN: [f32; 5] = [0.166_667_54, 0.074_952_416, 0.045_477_1, 0.024_147_602, 0.042_218_566];
/// What the float π lacks of the real one.
const PI_REST: f32 = -8.742_278e-8;

impl Builder {
    /// A polynomial in `x`, from its constant term up.
    pub fn polynomial(&self, x: Value, coefficients: &[f32]) -> Value {
        let terms = coefficients.iter().rev().map(|&term| self.value(term));
        terms.reduce(|sum, term| self.mad(sum, x, term)).unwrap_or(self.value(0.0))
    }

    fn odd_series(&self, x: Value, coefficients: &[f32]) -> Value {
        let square = self.mul(x, x);
        self.mad(self.mul(x, square), self.polynomial(square, coefficients), x)
    }

    /// `2^a`, exact for integers; results too small to be normal are zero.
    pub fn exp2(&self, a: impl Arg) -> Value {
        // In this order of operands, NaN passes through.
        let a = self.binary(Binary::Min, 128.0, self.binary(Binary::Max, -127.0, a));
        let whole = self.floor(a);
        let fraction = self.binary(Binary::Sub, a, whole);
        // From 0 to 255, the biased exponent alone is 0, a power of two, or infinity.
        let scale = self.shl(self.iadd(self.unary(Unary::TruncToInt, whole), 127), 23);
        self.mul(self.mad(self.polynomial(fraction, &EXP2), fraction, 1.0), scale)
    }

    /// `log2(a)` for a positive, normal `a`; for any other, some finite number.
    pub fn log2_unchecked(&self, a: impl Arg) -> Value {
        let bits = self.unary(Unary::Reinterpret, a);
        // Less the bits of √½, the exponent field is what leaves a mantissa from √½ up to √2.
        let exponent = self.sar(self.isub(bits, FRAC_1_SQRT_2.to_bits()), 23);
        let t = self.binary(Binary::Sub, self.isub(bits, self.shl(exponent, 23)), 1.0);
        self.mad(self.polynomial(t, &LOG2), t, self.int_to_float(exponent))
    }

    /// `log2(a)`, exact for powers of two; a denormal counts as zero.
    pub fn log2(&self, a: impl Arg) -> Value {
        let finite = self.select(self.lt(a, f32::INFINITY), self.log2_unchecked(a), a);
        let low = self.select(self.le(a, -f32::MIN_POSITIVE), f32::NAN, f32::NEG_INFINITY);
        self.select(self.lt(a, f32::MIN_POSITIVE), low, finite)
    }

    /// `e^a`.
    pub fn exp(&self, a: impl Arg) -> Value {
        self.exp2(self.mul(a, LOG2_E))
    }

    /// The natural logarithm.
    pub fn log(&self, a: impl Arg) -> Value {
        self.mul(self.log2(a), LN_2)
    }

    /// The logarithm to base 10.
    pub fn log10(&self, a: impl Arg) -> Value {
        self.mul(self.log2(a), LOG10_2)
    }

    /// `exp2(log2(a) * b)`; as in fxc, a small constant whole `b` multiplies instead.
    pub fn pow(&self, a: impl Arg, b: impl Arg) -> Value {
        let (a, b) = (self.value(a), self.value(b));
        match self.as_constant(b).map(f32::from_bits) {
            Some(0.5) => self.sqrt(a),
            Some(0.0) => self.value(1.0),
            Some(whole @ 1.0..=256.0) if whole.fract() == 0.0 => {
                let exponent = whole as u32;
                (0..exponent.ilog2()).rev().fold(a, |power, bit| {
                    let square = self.mul(power, power);
                    if exponent >> bit & 1 == 1 { self.mul(square, a) } else { square }
                })
            }
            _ => self.exp2(self.mul(self.log2(a), b)),
        }
    }

    /// `sin(a - turns * π)`, negated if the lowest bit of `odd` is set.
    fn reduced_sine(&self, a: impl Arg, turns: Value, odd: Value) -> Value {
        let x = self.mad(turns, -PI_REST, self.mad(turns, -PI, a));
        let x = self.xor(self.unary(Unary::Reinterpret, x), self.shl(odd, 31));
        // Rounding and huge arguments could pass 1. In this order of operands, NaN passes through.
        self.binary(Binary::Min, 1.0, self.binary(Binary::Max, -1.0, self.odd_series(x, &SIN)))
    }

    /// The sine.
    pub fn sin(&self, a: impl Arg) -> Value {
        let turns = self.round(self.mul(a, FRAC_1_PI));
        self.reduced_sine(a, turns, self.unary(Unary::TruncToInt, turns))
    }

    /// The cosine.
    pub fn cos(&self, a: impl Arg) -> Value {
        let turns = self.round(self.mad(a, FRAC_1_PI, 0.5));
        let halves = self.binary(Binary::Sub, turns, 0.5);
        self.reduced_sine(a, halves, self.unary(Unary::TruncToInt, turns))
    }

    /// The tangent.
    pub fn tan(&self, a: impl Arg) -> Value {
        self.div(self.sin(a), self.cos(a))
    }

    fn with_sign_of(&self, magnitude: Value, signed: impl Arg) -> Value {
        self.or(magnitude, self.and(signed, SIGN))
    }

    /// The angle of the point `(x, y)`, from -π to π.
    pub fn atan2(&self, y: impl Arg, x: impl Arg) -> Value {
        let (rise, run) = (self.abs(y), self.abs(x));
        let steep = self.gt(rise, run);
        let ratio = self.div(self.select(steep, run, rise), self.select(steep, rise, run));
        let ratio = self.select(self.eq(rise, run), self.and(self.ne(run, 0.0), 1.0), ratio);
        let angle = self.odd_series(ratio, &ATAN);
        let angle = self.select(steep, self.sub(FRAC_PI_2, angle), angle);
        self.with_sign_of(self.select(self.lt(x, 0.0), self.sub(PI, angle), angle), y)
    }

    /// The arctangent.
    pub fn atan(&self, a: impl Arg) -> Value {
        self.atan2(a, 1.0)
    }

    /// Whether `|a|` is above 1/2, and if so `acos(|a|) / 2`, else `asin(|a|)`.
    fn arcsine_parts(&self, a: impl Arg) -> (Value, Value) {
        let magnitude = self.abs(a);
        let large = self.gt(magnitude, 0.5);
        let x = self.select(large, self.sqrt(self.mad(magnitude, -0.5, 0.5)), magnitude);
        (large, self.odd_series(x, &ASIN))
    }

    /// The arcsine.
    pub fn asin(&self, a: impl Arg) -> Value {
        let (large, angle) = self.arcsine_parts(a);
        self.with_sign_of(self.select(large, self.mad(angle, -2.0, FRAC_PI_2), angle), a)
    }

    /// The arccosine.
    pub fn acos(&self, a: impl Arg) -> Value {
        let (large, angle) = self.arcsine_parts(a);
        let angle = self.select(large, self.mul(angle, 2.0), self.sub(FRAC_PI_2, angle));
        self.select(self.lt(a, 0.0), self.sub(PI, angle), angle)
    }

    /// The hyperbolic sine.
    pub fn sinh(&self, a: impl Arg) -> Value {
        self.mul(self.binary(Binary::Sub, self.exp(a), self.exp(self.neg(a))), 0.5)
    }

    /// The hyperbolic cosine.
    pub fn cosh(&self, a: impl Arg) -> Value {
        self.mul(self.binary(Binary::Add, self.exp(a), self.exp(self.neg(a))), 0.5)
    }

    /// The hyperbolic tangent.
    pub fn tanh(&self, a: impl Arg) -> Value {
        let small = self.exp2(self.mul(self.abs(a), -2.0 * LOG2_E));
        self.with_sign_of(self.div(self.sub(1.0, small), self.add(1.0, small)), a)
    }
}
