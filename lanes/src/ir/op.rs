//! The operations on one 32-bit lane, and the definition of each.
//!
//! Invariant: `apply` is what every back end must compute, bit for bit. The one freedom is which
//! NaN float arithmetic gives; `backend::nan` settles that wherever its bits could be seen.

/// The NaN that arithmetic gives wherever its bits matter.
pub(crate) const CANONICAL_NAN: u32 = 0x7FC0_0000;
pub(crate) const SIGN: u32 = 0x8000_0000;
pub(crate) const ALL: u32 = u32::MAX;

/// An operation with one operand.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    /// Flips a float's sign.
    Neg,
    /// Clears a float's sign.
    Abs,
    /// The correctly rounded square root.
    Sqrt,
    /// Rounds down.
    Floor,
    /// Rounds up.
    Ceil,
    /// Rounds towards zero.
    Trunc,
    /// Rounds to the nearest integer, ties to even.
    Round,
    /// A signed integer as a float.
    ToFloat,
    /// A float rounded towards zero, as a signed integer; `i32::MIN` if it does not fit.
    TruncToInt,
    /// As `TruncToInt`, rounding to nearest with ties to even.
    RoundToInt,
    /// Flips every bit.
    Not,
    /// Lane `i` of each 2x2 quad takes the lane named by bits `2i` and `2i + 1`.
    Quad(u8),
    /// Shifts each 16-bit half right.
    ShrHalves(u8),
    /// Byte `i` takes the byte named by entry `i`; an entry above 3 gives zero.
    Bytes([u8; 4]),
    /// The operand, with a promise that no result depends on which NaN it is.
    Reinterpret,
    /// The operand, which float arithmetic outside the program made.
    Computed,
}

/// An operation with two operands. Comparisons give a mask: all ones or zero.
#[allow(missing_docs, reason = "the plain ones are the IEEE or wrapping operation of that name")]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    /// `if a < b { a } else { b }`, so `b` if either is NaN.
    Min,
    /// `if a > b { a } else { b }`, so `b` if either is NaN.
    Max,
    Eq,
    Ne,
    Lt,
    Le,
    IAdd,
    ISub,
    IMul,
    And,
    /// `!a & b`.
    AndNot,
    Or,
    Xor,
    /// The three shifts move every bit out for a count above 31.
    Shl,
    Shr,
    Sar,
    IMin,
    IMax,
    UMin,
    UMax,
    IEq,
    IGt,
    /// The low 16 bits of the product of each half.
    MulHalves,
    /// The high 16 bits of the unsigned product of each half.
    MulHighHalves,
    /// The sum of the signed products of both halves.
    DotHalves,
    /// In each half, the sum of its two unsigned bytes of `a` times the signed ones of `b`, saturated.
    DotBytes,
}

/// The families of binary operations.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum BinaryClass {
    /// Rounds, and the processor chooses the bits of a NaN result.
    Arithmetic,
    /// Gives one of two floats, unchanged.
    Choice,
    FloatComparison,
    IntegerComparison,
    /// Works on each bit alone, and so keeps a mask a mask.
    Bitwise,
    Integer,
}

/// An operation with three operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Ternary {
    /// `a * b + c`, rounded once.
    MulAdd,
    /// `a * b - c`, rounded once.
    MulSub,
    /// `c - a * b`, rounded once.
    NegMulAdd,
    /// `b` where the mask `a` is all ones, `c` where it is zero.
    Select,
}

/// Negating 1 sets every bit.
#[inline(always)]
fn mask(condition: bool) -> u32 {
    u32::from(condition).wrapping_neg()
}

/// What x86 gives: the lowest integer for all that does not fit, NaN included.
#[inline(always)]
fn fitted(rounded: f32) -> u32 {
    if rounded.abs() < 2_147_483_648.0 { rounded as i32 as u32 } else { SIGN }
}

/// Works on the two 16-bit halves apart: no carry passes from one to the other.
#[inline(always)]
fn halves(a: u32, b: u32, each: impl Fn(u32, u32) -> u32) -> u32 {
    each(a & 0xFFFF, b & 0xFFFF) & 0xFFFF | each(a >> 16, b >> 16) << 16
}

/// Replaces any NaN by the canonical one.
pub(crate) fn canonical(bits: u32) -> u32 {
    if f32::from_bits(bits).is_nan() { CANONICAL_NAN } else { bits }
}

impl Unary {
    /// The result for one lane; for `Quad`, where the whole quad holds `a`.
    #[inline(always)]
    pub(crate) fn apply(self, a: u32) -> u32 {
        let x = f32::from_bits(a);
        match self {
            Self::Neg => a ^ SIGN,
            Self::Abs => a & !SIGN,
            Self::Sqrt => x.sqrt().to_bits(),
            Self::Floor => x.floor().to_bits(),
            Self::Ceil => x.ceil().to_bits(),
            Self::Trunc => x.trunc().to_bits(),
            Self::Round => x.round_ties_even().to_bits(),
            Self::ToFloat => (a as i32 as f32).to_bits(),
            Self::TruncToInt => fitted(x),
            Self::RoundToInt => fitted(x.round_ties_even()),
            Self::Not => !a,
            Self::ShrHalves(count) => halves(a, 0, |half, _| half >> count.min(16)),
            Self::Bytes(from) => u32::from_le_bytes(
                from.map(|index| if index < 4 { (a >> (8 * index)) as u8 } else { 0 }),
            ),
            Self::Quad(_) | Self::Reinterpret | Self::Computed => a,
        }
    }

    /// Whether the processor chooses the bits of a NaN result.
    pub(crate) fn is_arithmetic(self) -> bool {
        use Unary::*;
        match self {
            Sqrt | Floor | Ceil | Trunc | Round | Computed => true,
            Neg | Abs | ToFloat | TruncToInt | RoundToInt | Not | Quad(_) => false,
            ShrHalves(_) | Bytes(_) | Reinterpret => false,
        }
    }
}

impl Binary {
    #[inline(always)]
    pub(crate) fn apply(self, a: u32, b: u32) -> u32 {
        let (x, y) = (f32::from_bits(a), f32::from_bits(b));
        match self {
            Self::Add => (x + y).to_bits(),
            Self::Sub => (x - y).to_bits(),
            Self::Mul => (x * y).to_bits(),
            Self::Div => (x / y).to_bits(),
            Self::Min => Ternary::Select.apply(mask(x < y), a, b),
            Self::Max => Ternary::Select.apply(mask(x > y), a, b),
            Self::Eq => mask(x == y),
            Self::Ne => mask(x != y),
            Self::Lt => mask(x < y),
            Self::Le => mask(x <= y),
            Self::IAdd => a.wrapping_add(b),
            Self::ISub => a.wrapping_sub(b),
            Self::IMul => a.wrapping_mul(b),
            Self::And => a & b,
            Self::AndNot => !a & b,
            Self::Or => a | b,
            Self::Xor => a ^ b,
            Self::Shl => a.checked_shl(b).unwrap_or(0),
            Self::Shr => a.checked_shr(b).unwrap_or(0),
            Self::Sar => ((a as i32) >> b.min(31)) as u32,
            Self::IMin => (a as i32).min(b as i32) as u32,
            Self::IMax => (a as i32).max(b as i32) as u32,
            Self::UMin => a.min(b),
            Self::UMax => a.max(b),
            Self::IEq => mask(a == b),
            Self::IGt => mask(a as i32 > b as i32),
            Self::MulHalves => halves(a, b, u32::wrapping_mul),
            Self::MulHighHalves => halves(a, b, |a, b| a.wrapping_mul(b) >> 16),
            Self::DotBytes => halves(a, b, |a, b| {
                let product =
                    |shift: u32| i16::from((a >> shift) as u8) * i16::from((b >> shift) as i8);
                u32::from(product(0).saturating_add(product(8)) as u16)
            }),
            Self::DotHalves => {
                let product = |shift: u32| {
                    i32::from((a >> shift) as i16).wrapping_mul(i32::from((b >> shift) as i16))
                };
                product(0).wrapping_add(product(16)) as u32
            }
        }
    }

    pub(crate) fn class(self) -> BinaryClass {
        use Binary::*;
        match self {
            Add | Sub | Mul | Div => BinaryClass::Arithmetic,
            Min | Max => BinaryClass::Choice,
            Eq | Ne | Lt | Le => BinaryClass::FloatComparison,
            IEq | IGt => BinaryClass::IntegerComparison,
            And | AndNot | Or | Xor => BinaryClass::Bitwise,
            IAdd | ISub | IMul | Shl | Shr | Sar | IMin | IMax | UMin | UMax => {
                BinaryClass::Integer
            }
            MulHalves | MulHighHalves | DotHalves | DotBytes => BinaryClass::Integer,
        }
    }

    /// Whether the processor chooses the bits of a NaN result.
    pub(crate) fn is_arithmetic(self) -> bool {
        self.class() == BinaryClass::Arithmetic
    }

    pub(crate) fn is_comparison(self) -> bool {
        matches!(self.class(), BinaryClass::FloatComparison | BinaryClass::IntegerComparison)
    }

    pub(crate) fn commutes(self) -> bool {
        use Binary::*;
        match self {
            Add | Mul | Eq | Ne | IAdd | IMul | And | Or | Xor | IEq => true,
            IMin | IMax | UMin | UMax | MulHalves | MulHighHalves | DotHalves => true,
            Sub | Div | Min | Max | Lt | Le | ISub | AndNot | Shl | Shr | Sar | IGt => false,
            DotBytes => false,
        }
    }
}

impl Ternary {
    #[inline(always)]
    pub(crate) fn apply(self, a: u32, b: u32, c: u32) -> u32 {
        let (x, y, z) = (f32::from_bits(a), f32::from_bits(b), f32::from_bits(c));
        match self {
            Self::MulAdd => x.mul_add(y, z).to_bits(),
            Self::MulSub => x.mul_add(y, -z).to_bits(),
            Self::NegMulAdd => (-x).mul_add(y, z).to_bits(),
            Self::Select => a & b | !a & c,
        }
    }
}
