//! The checked program: names resolved, every expression typed, every conversion spelled out.

use super::diagnostic::{Error, SourceSpan};
use super::intrinsics::Intrinsic;
use super::types::{Operator, SignatureUse, Type};
use std::ops::Range;
use std::rc::Rc;

pub type VariableId = usize;
pub type FunctionId = usize;

/// The buffer of the globals that are in no `cbuffer`.
pub const GLOBALS: usize = 0;
/// The buffer of the entry point's `uniform` parameters.
pub const PARAMETERS: usize = 1;

#[derive(Default)]
pub struct Module {
    pub variables: Vec<DeclaredVariable>,
    pub functions: Vec<Function>,
    pub buffers: Vec<Buffer>,
    pub entry_point: FunctionId,
    /// Each parameter of the entry point that is uniform or holds objects, with the uniform that feeds it.
    pub uniform_arguments: Vec<(VariableId, VariableId)>,
    /// Something is `precise`, so no product is fused with a sum.
    pub is_precise: bool,
}

pub struct Buffer {
    pub name: String,
    pub span: SourceSpan,
    pub is_texture: bool,
    pub register: Option<u32>,
    pub variables: Vec<VariableId>,
    /// To the end of its last variable.
    pub words: u32,
}

pub struct DeclaredVariable {
    pub name: String,
    pub span: SourceSpan,
    pub ty: Type,
    pub storage: Storage,
    pub is_const: bool,
    /// Whether anything assigns to it after its declaration.
    pub is_written: bool,
    /// Its components, if it is constant and they are known.
    pub constant: Option<Rc<[u32]>>,
}

pub enum Storage {
    Local,
    Static(Option<Expr>),
    Uniform(Uniform),
    GroupShared,
}

#[derive(Default)]
pub struct Uniform {
    pub buffer: usize,
    /// In words.
    pub offset: u32,
    pub row_major: bool,
    pub default_value: Option<Vec<u32>>,
    pub texture_register: Option<u32>,
    pub sampler_register: Option<u32>,
}

pub struct Function {
    pub name: String,
    pub span: SourceSpan,
    pub result: Type,
    pub result_row_major: bool,
    pub result_varying: SignatureUse,
    /// A method's object comes first.
    pub parameters: Vec<Parameter>,
    pub is_method: bool,
    pub early_depth_stencil: bool,
    /// `None` until it is defined. A missing feature or `return` matters only if it is called.
    pub body: Option<Result<Vec<Statement>, Error>>,
    pub cost: UnrollCost,
}

#[derive(Clone)]
pub struct Parameter {
    pub variable: VariableId,
    pub copies_in: bool,
    pub copies_out: bool,
    pub is_uniform: bool,
    pub row_major: bool,
    pub varying: SignatureUse,
    pub default_value: Option<Rc<Expr>>,
}

/// What decides whether a loop is unrolled. It covers the functions called too.
#[derive(Clone, Copy, Default)]
pub struct UnrollCost {
    /// About how many scalar operations.
    pub operations: usize,
    /// A variable index picks among values in registers, which is slow.
    pub indexes_registers: bool,
    /// A variable index picks a texture or sampler, which cannot be done at run time.
    pub indexes_objects: bool,
}

impl UnrollCost {
    pub fn add(&mut self, other: Self) {
        self.operations = self.operations.saturating_add(other.operations);
        self.indexes_registers |= other.indexes_registers;
        self.indexes_objects |= other.indexes_objects;
    }
}

pub enum Statement {
    Block(Vec<Statement>),
    Declare(VariableId, Option<Expr>),
    Expr(Expr),
    If(Expr, Vec<Statement>, Vec<Statement>),
    Loop(Box<Loop>),
    Switch(Expr, Vec<Case>),
    Return(Option<Expr>),
    Break,
    Continue,
    Discard(SourceSpan),
}

pub struct Loop {
    pub span: SourceSpan,
    pub condition: Option<Expr>,
    pub step: Option<Expr>,
    pub body: Vec<Statement>,
    pub tests_first: bool,
    pub hint: LoopHint,
    pub cost: UnrollCost,
    /// The variables that only `step` changes, if the condition and the step change nothing else.
    pub counters: Option<Vec<VariableId>>,
    /// The locals that it reads and never writes.
    pub invariants: Vec<VariableId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LoopHint {
    None,
    Loop,
    /// With the most iterations that may run.
    Unroll(Option<u32>),
}

/// Labels that share a body, which never falls into the next.
#[derive(Default)]
pub struct Case {
    pub labels: Vec<u32>,
    pub is_default: bool,
    pub body: Vec<Statement>,
}

pub struct Expr {
    pub span: SourceSpan,
    pub ty: Type,
    /// Whether it is made only of literals, constants, operators and intrinsics.
    pub is_constant: bool,
    pub kind: ExprKind,
}

pub enum ExprKind {
    /// Every component has these bits.
    Literal(u32),
    Variable(VariableId),
    Field(Box<Expr>, usize),
    /// Of an array, matrix, vector or structured buffer.
    Index(Box<[Expr; 2]>),
    /// Some components of a scalar, vector or matrix.
    Swizzle(Box<Expr>, Vec<usize>),
    /// Broadcasts, truncates or reshapes, and converts each component.
    Convert(Box<Expr>),
    /// The components of all operands in a row, each converted.
    Construct(Vec<Expr>),
    Negate(Box<Expr>),
    /// Flips every bit, of an integer or a `bool`.
    Not(Box<Expr>),
    /// Both operands have the same type.
    Binary(Operator, Box<[Expr; 2]>),
    /// As in fxc, all three are evaluated.
    Select(Box<[Expr; 3]>),
    Sequence(Box<[Expr; 2]>),
    Assign {
        target: Box<Expr>,
        value: Box<Expr>,
        gives_previous: bool,
    },
    /// The value of the innermost assignment's target.
    Previous,
    /// An argument that is copied out keeps its own type.
    Call(FunctionId, Vec<Argument>),
    /// Gives its result, then the values of its outputs, each of the type beside its target.
    BuiltIn {
        operation: BuiltIn,
        inputs: Vec<Expr>,
        outputs: Vec<(Type, Expr)>,
    },
}

pub enum Argument {
    In(Expr),
    Out(Expr),
    Default(Rc<Expr>),
}

pub enum BuiltIn {
    Intrinsic(&'static Intrinsic),
    /// A read of a resource, with the part that each input plays.
    Read(Read, Vec<Role>),
    /// The `EvaluateAttribute` functions.
    Interpolate(Position),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Position {
    Centroid,
    Sample,
    Snapped,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Read {
    Sample,
    /// Direct3D 9's `tex2D` and its kin, where the sampler stands for a texture too.
    Combined(crate::Dimension, Packed),
    Gather(u8),
    /// The clamped or the unclamped level: a range of the access's results.
    LevelOfDetail(Range<usize>),
    Load,
    Words,
    /// `GetDimensions`; with a level, it gives the number of levels too.
    Size,
    SamplePosition,
    TargetSamplePosition,
    TargetSampleCount,
}

/// What the fourth coordinate of a Direct3D 9 lookup holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Packed {
    Nothing,
    Bias,
    Level,
    Divisor,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Resource,
    Sampler,
    Coordinates,
    /// A gather may have four.
    Offset,
    Bias,
    /// A mip level, or a sample's index.
    Level,
    GradientX,
    GradientY,
    Reference,
    MinLevel,
}

impl Expr {
    pub fn new(span: SourceSpan, ty: Type, kind: ExprKind) -> Self {
        use ExprKind::*;
        let all = |operands: &[Self]| operands.iter().all(|operand| operand.is_constant);
        let is_constant = match &kind {
            Literal(_) => true,
            Field(one, _) | Swizzle(one, _) | Convert(one) | Negate(one) | Not(one) => {
                one.is_constant
            }
            Index(two) | Binary(_, two) | Sequence(two) => all(&two[..]),
            Select(three) => all(&three[..]),
            Construct(list) => all(list),
            BuiltIn { operation: self::BuiltIn::Intrinsic(_), inputs, outputs } => {
                all(inputs) && outputs.is_empty()
            }
            Variable(_) | Assign { .. } | Previous | Call(..) | BuiltIn { .. } => false,
        };
        Self { span, ty, is_constant, kind }
    }

    /// What an `out` argument is written to: a cast of the same size is applied on the way there.
    pub fn beneath_cast(&self) -> &Self {
        match &self.kind {
            ExprKind::Convert(inner)
                if self.ty.numeric().is_some()
                    && inner.ty.numeric().is_some()
                    && inner.ty.size() == self.ty.size() =>
            {
                inner
            }
            _ => self,
        }
    }

    /// The variable that it is a part of, if it is one.
    pub fn root(&self) -> Option<VariableId> {
        match &self.kind {
            ExprKind::Variable(variable) => Some(*variable),
            ExprKind::Field(whole, _) | ExprKind::Swizzle(whole, _) | ExprKind::Convert(whole) => {
                whole.root()
            }
            ExprKind::Index(operands) => operands[0].root(),
            _ => None,
        }
    }
}
