//! The instructions of the vertex and pixel stages, by their numbers.

use super::fault::{BlobFault, Result, damaged};
use crate::features;

macro_rules! opcodes {
    ($($name:ident = $number:literal,)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Opcode {
            $($name,)+
        }

        impl Opcode {
            pub fn numbered(number: u32) -> Result<Self> {
                match number {
                    $($number => Ok(Self::$name),)+
                    _ => missing(number),
                }
            }
        }
    };
}

opcodes! {
    Add = 0, And = 1, Break = 2, BreakIf = 3, Call = 4, CallIf = 5, Case = 6, Continue = 7,
    ContinueIf = 8, Default = 10, Ddx = 11, Ddy = 12, Discard = 13, Div = 14, Dot2 = 15, Dot3 = 16,
    Dot4 = 17, Else = 18, EndIf = 21, EndLoop = 22, EndSwitch = 23, Eq = 24, Exp = 25, Frac = 26,
    FloatToInt = 27, FloatToUint = 28, Ge = 29, IAdd = 30, If = 31, IEq = 32, IGe = 33, ILt = 34,
    IMad = 35, IMax = 36, IMin = 37, IMul = 38, INe = 39, INeg = 40, Shl = 41, Sar = 42,
    IntToFloat = 43, Label = 44, Load = 45, LoadSample = 46, Log = 47, Loop = 48, Lt = 49, Mad = 50,
    Min = 51, Max = 52, CustomData = 53, Move = 54, MoveIf = 55, Mul = 56, Ne = 57, Nop = 58,
    Not = 59, Or = 60, ResourceInfo = 61, Return = 62, ReturnIf = 63, Round = 64, Floor = 65,
    Ceil = 66, Trunc = 67, Rsqrt = 68, Sample = 69, SampleCompare = 70, SampleCompareLevelZero = 71,
    SampleLevel = 72, SampleGradients = 73, SampleBias = 74, Sqrt = 75, Switch = 76, SinCos = 77,
    UDiv = 78, ULt = 79, UGe = 80, UMul = 81, UMad = 82, UMax = 83, UMin = 84, Shr = 85,
    UintToFloat = 86, Xor = 87, DeclareResource = 88, DeclareConstantBuffer = 89,
    DeclareSampler = 90, DeclareIndexRange = 91, DeclareInput = 95, DeclareGeneratedInput = 96,
    DeclareSystemInput = 97, DeclarePixelInput = 98, DeclareGeneratedPixelInput = 99,
    DeclareSystemPixelInput = 100, DeclareOutput = 101, DeclareGeneratedOutput = 102,
    DeclareSystemOutput = 103, DeclareTemps = 104, DeclareIndexableTemp = 105,
    DeclareGlobalFlags = 106, LevelOfDetail = 108, Gather = 109, SamplePosition = 110,
    SampleInfo = 111, BufferInfo = 121, DdxCoarse = 122, DdxFine = 123, DdyCoarse = 124,
    DdyFine = 125, GatherCompare = 126, GatherOffset = 127, GatherOffsetCompare = 128, Rcp = 129,
    FloatToHalf = 130, HalfToFloat = 131, AddCarry = 132, SubBorrow = 133, CountBits = 134,
    FirstBitHigh = 135, FirstBitLow = 136, FirstBitSignedHigh = 137, ExtractUnsigned = 138,
    ExtractSigned = 139, InsertBits = 140, ReverseBits = 141, SwapIf = 142,
    DeclareRawResource = 161, DeclareStructuredResource = 162, LoadRaw = 165, LoadStructured = 167,
    EvaluateSnapped = 203, EvaluateAtSample = 204, EvaluateAtCentroid = 205, Abort = 207,
    DebugBreak = 208, MaskedDifferences = 213,
}

fn missing(number: u32) -> Result<Opcode> {
    Err(BlobFault::Unsupported(match number {
        120 | 144..=146 => features::INTERFACES,
        156..=158 | 163 | 164 | 166 | 168..=190 => features::UNORDERED_ACCESS,
        191..=202 | 210..=212 | 214..=217 => features::DOUBLES,
        219..=234 => "tiled resources",
        _ => return damaged(format!("{number} is no instruction of a vertex or pixel shader")),
    }))
}
