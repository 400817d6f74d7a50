//! The instructions that compute on registers.

use super::decode::{Instruction, TokenOperand, bits};
use super::fault::Result;
use super::opcode::Opcode::{self, *};
use super::registers::Machine;
use super::registers::Taken::{self, Float, Integer};
use crate::shared::{masked_differences, truncate_to_half};
use farpixel_lanes::ir::{Binary, Builder, Value};

/// Computes one component of each destination, from that component of each source.
enum Rule {
    One(fn(&Builder, &[Value]) -> Value),
    Two(fn(&Builder, &[Value]) -> (Value, Value)),
}

/// An instruction's number of sources, how it takes them, and its rule.
#[rustfmt::skip]
fn rule(opcode: Opcode, may_fuse: bool) -> Option<(usize, Taken, Rule)> {
    use Rule::{One, Two};
    Some(match opcode {
        Add if may_fuse => (2, Float, One(|b, x| b.add(x[0], x[1]))),
        Add => (2, Float, One(|b, x| b.binary(Binary::Add, x[0], x[1]))),
        Mul => (2, Float, One(|b, x| b.mul(x[0], x[1]))),
        Mad => (3, Float, One(|b, x| b.mad(x[0], x[1], x[2]))),
        Div => (2, Float, One(|b, x| b.div(x[0], x[1]))),
        Min => (2, Float, One(|b, x| b.min(x[0], x[1]))),
        Max => (2, Float, One(|b, x| b.max(x[0], x[1]))),
        Eq => (2, Float, One(|b, x| b.eq(x[0], x[1]))),
        Ne => (2, Float, One(|b, x| b.ne(x[0], x[1]))),
        Lt => (2, Float, One(|b, x| b.lt(x[0], x[1]))),
        Ge => (2, Float, One(|b, x| b.ge(x[0], x[1]))),
        Move => (1, Float, One(|_, x| x[0])),
        MoveIf => (3, Float, One(|b, x| b.select(b.ine(x[0], 0), x[1], x[2]))),
        SwapIf => (3, Float, Two(swap)),
        Exp => (1, Float, One(|b, x| b.exp2(x[0]))),
        Log => (1, Float, One(|b, x| b.log2(x[0]))),
        Frac => (1, Float, One(|b, x| b.frac(x[0]))),
        Round => (1, Float, One(|b, x| b.round(x[0]))),
        Floor => (1, Float, One(|b, x| b.floor(x[0]))),
        Ceil => (1, Float, One(|b, x| b.ceil(x[0]))),
        Trunc => (1, Float, One(|b, x| b.trunc(x[0]))),
        Rcp => (1, Float, One(|b, x| b.rcp(x[0]))),
        Rsqrt => (1, Float, One(|b, x| b.rsqrt(x[0]))),
        Sqrt => (1, Float, One(|b, x| b.sqrt(x[0]))),
        SinCos => (1, Float, Two(|b, x| (b.sin(x[0]), b.cos(x[0])))),
        Ddx | DdxCoarse => (1, Float, One(|b, x| b.ddx(x[0], false))),
        Ddy | DdyCoarse => (1, Float, One(|b, x| b.ddy(x[0], false))),
        DdxFine => (1, Float, One(|b, x| b.ddx(x[0], true))),
        DdyFine => (1, Float, One(|b, x| b.ddy(x[0], true))),
        FloatToInt => (1, Float, One(|b, x| b.float_to_int(x[0]))),
        FloatToUint => (1, Float, One(|b, x| b.float_to_uint(x[0]))),
        FloatToHalf => (1, Float, One(|b, x| truncate_to_half(b, x[0]))),
        HalfToFloat => (1, Integer, One(|b, x| b.half_to_float(x[0]))),
        IntToFloat => (1, Integer, One(|b, x| b.int_to_float(x[0]))),
        UintToFloat => (1, Integer, One(|b, x| b.uint_to_float(x[0]))),
        IAdd => (2, Integer, One(|b, x| b.iadd(x[0], x[1]))),
        INeg => (1, Integer, One(|b, x| b.ineg(x[0]))),
        IMad | UMad => (3, Integer, One(|b, x| b.iadd(b.imul(x[0], x[1]), x[2]))),
        IMul => (2, Integer, Two(|b, x| (b.imul_high(x[0], x[1]), b.imul(x[0], x[1])))),
        UMul => (2, Integer, Two(|b, x| (b.umul_high(x[0], x[1]), b.imul(x[0], x[1])))),
        UDiv => (2, Integer, Two(|b, x| b.udiv_rem(x[0], x[1]))),
        AddCarry => (2, Integer, Two(|b, x| (b.iadd(x[0], x[1]), b.and(b.ult(b.not(x[0]), x[1]), 1)))),
        SubBorrow => (2, Integer, Two(|b, x| (b.isub(x[0], x[1]), b.and(b.ult(x[0], x[1]), 1)))),
        IMin => (2, Integer, One(|b, x| b.imin(x[0], x[1]))),
        IMax => (2, Integer, One(|b, x| b.imax(x[0], x[1]))),
        UMin => (2, Integer, One(|b, x| b.umin(x[0], x[1]))),
        UMax => (2, Integer, One(|b, x| b.umax(x[0], x[1]))),
        IEq => (2, Integer, One(|b, x| b.ieq(x[0], x[1]))),
        INe => (2, Integer, One(|b, x| b.ine(x[0], x[1]))),
        ILt => (2, Integer, One(|b, x| b.ilt(x[0], x[1]))),
        IGe => (2, Integer, One(|b, x| b.ile(x[1], x[0]))),
        ULt => (2, Integer, One(|b, x| b.ult(x[0], x[1]))),
        UGe => (2, Integer, One(|b, x| b.ule(x[1], x[0]))),
        And => (2, Integer, One(|b, x| b.and(x[0], x[1]))),
        Or => (2, Integer, One(|b, x| b.or(x[0], x[1]))),
        Xor => (2, Integer, One(|b, x| b.xor(x[0], x[1]))),
        Not => (1, Integer, One(|b, x| b.not(x[0]))),
        Shl => (2, Integer, One(|b, x| b.shl(x[0], x[1]))),
        Shr => (2, Integer, One(|b, x| b.shr(x[0], x[1]))),
        Sar => (2, Integer, One(|b, x| b.sar(x[0], x[1]))),
        CountBits => (1, Integer, One(|b, x| b.count_bits(x[0]))),
        ReverseBits => (1, Integer, One(|b, x| b.reverse_bits(x[0]))),
        FirstBitLow => (1, Integer, One(|b, x| b.first_bit_low(x[0]))),
        FirstBitHigh => (1, Integer, One(|b, x| first_bit_from_top(b, x[0]))),
        FirstBitSignedHigh => (1, Integer, One(|b, x| first_bit_from_top(b, b.xor(x[0], b.sar(x[0], 31))))),
        ExtractUnsigned => (3, Integer, One(|b, x| b.and(b.shr(x[2], x[1]), low_bits(b, x[0])))),
        ExtractSigned => (3, Integer, One(extract_signed)),
        InsertBits => (4, Integer, One(insert_bits)),
        MaskedDifferences => (3, Integer, One(|b, x| masked_differences(b, x[0], x[1], x[2]))),
        _ => return None,
    })
}

fn swap(b: &Builder, x: &[Value]) -> (Value, Value) {
    let swaps = b.ine(x[0], 0);
    (b.select(swaps, x[2], x[1]), b.select(swaps, x[1], x[2]))
}

fn first_bit_from_top(b: &Builder, x: Value) -> Value {
    b.select(b.ieq(x, 0), -1, b.isub(31, b.first_bit_high(x)))
}

fn low_bits(b: &Builder, width: Value) -> Value {
    b.isub(b.shl(1, width), 1)
}

/// From a width, an offset and the source.
fn extract_signed(b: &Builder, x: &[Value]) -> Value {
    let spare = b.ineg(x[0]);
    b.select(b.ieq(b.and(x[0], 31), 0), 0, b.sar(b.shl(b.sar(x[2], x[1]), spare), spare))
}

/// From a width, an offset, the bits to insert and the word that takes them.
fn insert_bits(b: &Builder, x: &[Value]) -> Value {
    let field = b.shl(low_bits(b, x[0]), x[1]);
    b.or(b.and(b.shl(x[2], x[1]), field), b.binary(Binary::AndNot, field, x[3]))
}

impl Machine<'_> {
    /// Lowers any instruction that is neither a declaration nor control flow.
    pub fn compute(&mut self, instruction: &Instruction) -> Result<()> {
        let (b, opcode, operands) = (self.b, instruction.opcode, instruction.operands()?);
        if let Ddx | Ddy | DdxCoarse | DdyCoarse | DdxFine | DdyFine = opcode {
            self.require_pixel_stage()?;
        }
        let is_precise = bits(instruction.token, 19, 4) != 0;
        if let Some((sources, taken, rule)) = rule(opcode, self.may_refactor && !is_precise) {
            return self.apply(instruction, &operands, sources, taken, rule);
        }
        let [destination, sources @ ..] = &operands[..] else {
            return instruction.wrong_operands();
        };
        let values = match (opcode, sources) {
            (Dot2 | Dot3 | Dot4, [x, y]) => {
                let count = opcode as usize - Dot2 as usize + 2;
                [b.dot(
                    &self.vector::<4>(x, count, Float)?[..count],
                    &self.vector::<4>(y, count, Float)?[..count],
                ); 4]
            }
            _ => self.read_resource(instruction, sources)?,
        };
        self.write(destination, values, instruction.saturates())
    }

    fn apply(
        &mut self,
        instruction: &Instruction,
        operands: &[TokenOperand],
        sources: usize,
        taken: Taken,
        rule: Rule,
    ) -> Result<()> {
        let count = if let Rule::One(_) = rule { 1 } else { 2 };
        if operands.len() != count + sources {
            return instruction.wrong_operands();
        }
        let (destinations, sources) = operands.split_at(count);
        let mut results = [[self.b.value(0); 4]; 2];
        for lane in (0..4).filter(|lane| destinations.iter().any(|it| it.mask >> lane & 1 == 1)) {
            let inputs = sources
                .iter()
                .map(|source| self.component(source, lane, taken))
                .collect::<Result<Vec<_>>>()?;
            match rule {
                Rule::One(rule) => results[0][lane] = rule(self.b, &inputs),
                Rule::Two(rule) => (results[0][lane], results[1][lane]) = rule(self.b, &inputs),
            }
        }
        destinations.iter().zip(results).try_for_each(|(destination, values)| {
            self.write(destination, values, instruction.saturates())
        })
    }
}
