//! Integer and bit operations, and the conversions of small floats that are made of them.

use super::arithmetic::plain;
use super::op::SIGN;
use super::value::Value;
use super::{Arg, Binary, Builder, Unary};

plain! {
    /// The wrapping sum.
    iadd(a, b) = binary(Binary::IAdd, a, b);
    /// The wrapping difference.
    isub(a, b) = binary(Binary::ISub, a, b);
    /// The low 32 bits of the product.
    imul(a, b) = binary(Binary::IMul, a, b);
    /// The wrapping negation.
    ineg(a) = binary(Binary::ISub, 0, a);
    /// `a & b`.
    and(a, b) = binary(Binary::And, a, b);
    /// `a | b`.
    or(a, b) = binary(Binary::Or, a, b);
    /// `a ^ b`.
    xor(a, b) = binary(Binary::Xor, a, b);
    /// `!a`, bit by bit.
    not(a) = unary(Unary::Not, a);
    /// The signed minimum.
    imin(a, b) = binary(Binary::IMin, a, b);
    /// The signed maximum.
    imax(a, b) = binary(Binary::IMax, a, b);
    /// The unsigned minimum.
    umin(a, b) = binary(Binary::UMin, a, b);
    /// The unsigned maximum.
    umax(a, b) = binary(Binary::UMax, a, b);
    /// The mask of equal integers.
    ieq(a, b) = binary(Binary::IEq, a, b);
    /// The mask of `a < b`, signed.
    ilt(a, b) = binary(Binary::IGt, b, a);
}

impl Builder {
    /// The mask of unequal integers.
    pub fn ine(&self, a: impl Arg, b: impl Arg) -> Value {
        self.not(self.ieq(a, b))
    }

    /// The mask of `a <= b`, signed.
    pub fn ile(&self, a: impl Arg, b: impl Arg) -> Value {
        self.not(self.ilt(b, a))
    }

    /// The mask of `a < b`, unsigned.
    pub fn ult(&self, a: impl Arg, b: impl Arg) -> Value {
        // Flipping the top bit turns unsigned order into signed order.
        self.ilt(self.xor(a, SIGN), self.xor(b, SIGN))
    }

    /// The mask of `a <= b`, unsigned.
    pub fn ule(&self, a: impl Arg, b: impl Arg) -> Value {
        self.ieq(self.umin(a, b), a)
    }

    /// The wrapping magnitude.
    pub fn iabs(&self, a: impl Arg) -> Value {
        self.imax(a, self.ineg(a))
    }

    /// Shifts left by the count's low five bits.
    pub fn shl(&self, a: impl Arg, count: impl Arg) -> Value {
        self.binary(Binary::Shl, a, self.and(count, 31))
    }

    /// Shifts right by the count's low five bits, filling with zeros.
    pub fn shr(&self, a: impl Arg, count: impl Arg) -> Value {
        self.binary(Binary::Shr, a, self.and(count, 31))
    }

    /// Shifts right by the count's low five bits, filling with the sign.
    pub fn sar(&self, a: impl Arg, count: impl Arg) -> Value {
        self.binary(Binary::Sar, a, self.and(count, 31))
    }

    /// The high 32 bits of the unsigned product.
    pub fn umul_high(&self, a: impl Arg, b: impl Arg) -> Value {
        let low = |x: Value| self.and(x, 0xFFFF);
        let high = |x: Value| self.shr(x, 16);
        let (a, b) = (self.value(a), self.value(b));
        // A product of two halves plus a half never passes 32 bits, so no carry is lost.
        let first = self.iadd(self.imul(high(a), low(b)), high(self.imul(low(a), low(b))));
        let second = self.iadd(self.imul(low(a), high(b)), low(first));
        self.iadd(self.iadd(self.imul(high(a), high(b)), high(first)), high(second))
    }

    /// The high 32 bits of the signed product.
    pub fn imul_high(&self, a: impl Arg, b: impl Arg) -> Value {
        // Read as unsigned, a negative factor is 2³² too large, which adds the other factor here.
        let excess = self.iadd(self.and(self.sar(a, 31), b), self.and(self.sar(b, 31), a));
        self.isub(self.umul_high(a, b), excess)
    }

    /// The unsigned quotient and remainder. Dividing by zero gives all ones for both.
    pub fn udiv_rem(&self, a: impl Arg, b: impl Arg) -> (Value, Value) {
        let (a, b) = (self.value(a), self.value(b));
        if let Some(divisor) = self.as_constant(b).filter(|divisor| divisor.is_power_of_two()) {
            return (self.shr(a, divisor.ilog2()), self.and(a, divisor - 1));
        }
        // A reciprocal made slightly small never overshoots; two rounds leave less than 2b over.
        let inverse = self.div(1.0 - 1.0 / 1_048_576.0, self.uint_to_float(b));
        let (mut quotient, mut rest) = (self.value(0), a);
        for _ in 0..2 {
            let step = self.float_to_uint(self.mul(self.uint_to_float(rest), inverse));
            (quotient, rest) = (self.iadd(quotient, step), self.isub(rest, self.imul(step, b)));
        }
        let over = self.ule(b, rest);
        // A mask is -1 or 0, so subtracting it counts.
        let (quotient, rest) = (self.isub(quotient, over), self.isub(rest, self.and(over, b)));
        let by_zero = self.ieq(b, 0);
        (self.or(quotient, by_zero), self.or(rest, by_zero))
    }

    /// The signed quotient, rounded towards zero, and the remainder, with the sign of `a`.
    pub fn idiv_rem(&self, a: impl Arg, b: impl Arg) -> (Value, Value) {
        let (quotient, rest) = self.udiv_rem(self.iabs(a), self.iabs(b));
        // With `sign` -1 this is `!magnitude + 1`, the negation; with 0 it changes nothing.
        let signed = |magnitude, sign: Value| self.isub(self.xor(magnitude, sign), sign);
        (signed(quotient, self.sar(self.xor(a, b), 31)), signed(rest, self.sar(a, 31)))
    }

    /// How many bits are set.
    pub fn count_bits(&self, a: impl Arg) -> Value {
        // Each field of 2, 4 and then 8 bits holds its own count; the product sums the bytes.
        let pairs = self.isub(a, self.and(self.shr(a, 1), 0x5555_5555));
        let fours =
            self.iadd(self.and(pairs, 0x3333_3333), self.and(self.shr(pairs, 2), 0x3333_3333));
        let bytes = self.and(self.iadd(fours, self.shr(fours, 4)), 0x0F0F_0F0F);
        self.shr(self.imul(bytes, 0x0101_0101), 24)
    }

    /// The bits in the opposite order.
    pub fn reverse_bits(&self, a: impl Arg) -> Value {
        let swap = |x: Value, (mask, width): (u32, u32)| {
            self.or(self.and(self.shr(x, width), mask), self.shl(self.and(x, mask), width))
        };
        let bytes = self.unary(Unary::Bytes([3, 2, 1, 0]), a);
        [(0x0F0F_0F0F, 4), (0x3333_3333, 2), (0x5555_5555, 1)].into_iter().fold(bytes, swap)
    }

    /// The position of the highest set bit, counted from the lowest; all ones for zero.
    pub fn first_bit_high(&self, a: impl Arg) -> Value {
        // Sets every bit below the highest, and no other.
        let smeared =
            [1, 2, 4, 8, 16].iter().fold(self.value(a), |x, &by| self.or(x, self.shr(x, by)));
        self.isub(self.count_bits(smeared), 1)
    }

    /// The position of the lowest set bit; all ones for zero.
    pub fn first_bit_low(&self, a: impl Arg) -> Value {
        // `!a & (a - 1)` has exactly the bits below the lowest set.
        let below = self.binary(Binary::AndNot, a, self.isub(a, 1));
        self.or(self.count_bits(below), self.ieq(a, 0))
    }

    /// The float of an unsigned one with 5 exponent bits and `mantissa` bits, given alone.
    pub fn small_float_to_float(&self, bits: Value, mantissa: u32) -> Value {
        const REBIAS: u32 = (127 - 15) << 23;
        debug_assert!(mantissa < 23, "it must be narrower than a float");
        // In a float's fields, the exponent only lacks its bias; a second one takes 31 to 255.
        let shifted = self.shl(bits, 23 - mantissa);
        let is_special = self.ilt((31 << mantissa) - 1, bits);
        let normal = self.iadd(self.iadd(shifted, REBIAS), self.and(is_special, REBIAS));
        let tiny = self.mul(self.int_to_float(bits), f32::from_bits((127 - 14 - mantissa) << 23));
        self.select(self.ilt(bits, 1 << mantissa), tiny, normal)
    }

    /// The reverse, for a float that is not negative: rounds to nearest even, and takes finite
    /// values that are too large to the largest finite one.
    pub fn float_to_small_float(&self, magnitude: Value, mantissa: u32) -> Value {
        debug_assert!(mantissa < 23, "rounding needs a bit to drop");
        let dropped = 23 - mantissa;
        let infinity = 31u32 << mantissa;
        let bits = self.unary(Unary::Reinterpret, magnitude);
        // Just under half a step, plus the lowest kept bit, carries exactly when ties-to-even
        // rounds up. The same sum changes the exponent's bias.
        let rounding = ((1u32 << (dropped - 1)) - 1).wrapping_sub((127 - 15) << 23);
        let odd = self.and(self.shr(bits, dropped), 1);
        let normal = self.shr(self.iadd(self.iadd(bits, rounding), odd), dropped);
        let steps = self.mul(magnitude, f32::from_bits((127 + 14 + mantissa) << 23));
        let tiny = self.unary(Unary::RoundToInt, steps);
        let finite =
            self.select(self.lt(magnitude, 1.0 / 16384.0), tiny, self.umin(normal, infinity - 1));
        let special = self.select(self.is_nan(magnitude), infinity | 1 << (mantissa - 1), infinity);
        self.select(self.lt(magnitude, f32::INFINITY), finite, special)
    }

    /// The float of the half in the low 16 bits.
    pub fn half_to_float(&self, a: impl Arg) -> Value {
        let magnitude = self.small_float_to_float(self.and(a, 0x7FFF), 10);
        self.or(magnitude, self.and(self.shl(a, 16), SIGN))
    }

    /// A float as a half in the low 16 bits.
    pub fn float_to_half(&self, a: impl Arg) -> Value {
        let sign = self.and(self.shr(self.unary(Unary::Reinterpret, a), 16), 0x8000);
        self.or(self.float_to_small_float(self.abs(a), 10), self.and(sign, self.eq(a, a)))
    }
}
