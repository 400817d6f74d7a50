//! The syntax tree: what the source says, before names and types are resolved.

use super::diagnostic::SourceSpan;
use super::types::Base;

#[derive(Clone, Copy, Debug)]
pub struct Name<'a> {
    pub text: &'a str,
    pub span: SourceSpan,
}

/// A name, after any namespaces or structs that qualify it. A leading `::` is an empty qualifier.
#[derive(Debug)]
pub struct Path<'a> {
    pub qualifiers: Vec<Name<'a>>,
    pub name: Name<'a>,
}

#[derive(Debug)]
pub enum Item<'a> {
    Declaration(Declaration<'a>),
    Function(Box<Function<'a>>),
    Buffer(Buffer<'a>),
    Namespace(Name<'a>, Vec<Item<'a>>),
}

/// A `cbuffer` or a `tbuffer`.
#[derive(Debug)]
pub struct Buffer<'a> {
    pub name: Name<'a>,
    pub is_texture: bool,
    pub bindings: RegisterBindings<'a>,
    pub items: Vec<Item<'a>>,
}

/// A set of keywords that precede a type.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Modifiers(u32);

impl Modifiers {
    pub const NONE: Self = Self(0);
    pub const CONST: Self = Self(1);
    pub const STATIC: Self = Self(1 << 1);
    pub const UNIFORM: Self = Self(1 << 2);
    pub const EXTERN: Self = Self(1 << 3);
    pub const IN: Self = Self(1 << 4);
    pub const OUT: Self = Self(1 << 5);
    pub const ROW_MAJOR: Self = Self(1 << 6);
    pub const COLUMN_MAJOR: Self = Self(1 << 7);
    pub const LINEAR: Self = Self(1 << 8);
    pub const CENTROID: Self = Self(1 << 9);
    pub const NO_INTERPOLATION: Self = Self(1 << 10);
    pub const NO_PERSPECTIVE: Self = Self(1 << 11);
    pub const SAMPLE: Self = Self(1 << 12);
    pub const GROUP_SHARED: Self = Self(1 << 13);
    pub const NORMALIZED: Self = Self(1 << 14);
    pub const UNSIGNED: Self = Self(1 << 15);
    /// A geometry shader's `point`, `triangle` and the like.
    pub const PRIMITIVE: Self = Self(1 << 16);
    pub const TYPEDEF: Self = Self(1 << 17);
    pub const PRECISE: Self = Self(1 << 18);

    pub fn any(self, of: Self) -> bool {
        self.0 & of.0 != 0
    }

    pub fn all(self, of: Self) -> bool {
        self.0 & of.0 == of.0
    }

    pub fn only(self, of: Self) -> Self {
        Self(self.0 & of.0)
    }
}

impl std::ops::BitOr for Modifiers {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// A type as written, with its modifiers.
#[derive(Debug)]
pub struct TypeSpec<'a> {
    pub span: SourceSpan,
    pub modifiers: Modifiers,
    /// What `#pragma pack_matrix` says here.
    pub default_row_major: bool,
    pub kind: TypeKind<'a>,
}

#[derive(Debug)]
pub enum TypeKind<'a> {
    Named(Path<'a>),
    /// `struct Name`, where the name is declared already.
    Tagged(Path<'a>),
    /// `vector<float, 3>`, `Texture2D<uint>` and their kin.
    Template(Name<'a>, Box<TypeSpec<'a>>, Vec<Expr<'a>>),
    Struct(Box<Struct<'a>>),
}

/// The definition of a struct, class or interface.
#[derive(Debug)]
pub struct Struct<'a> {
    pub name: Option<Name<'a>>,
    pub is_interface: bool,
    pub parents: Vec<TypeSpec<'a>>,
    pub members: Vec<Item<'a>>,
}

/// Variables, fields or typedefs that share a type.
#[derive(Debug)]
pub struct Declaration<'a> {
    pub ty: TypeSpec<'a>,
    pub declarators: Vec<Declarator<'a>>,
}

/// Array lengths from the outermost in; `None` stands for `[]`.
pub type Lengths<'a> = Vec<Option<Expr<'a>>>;

#[derive(Debug)]
pub struct Declarator<'a> {
    pub path: Path<'a>,
    pub lengths: Lengths<'a>,
    pub bindings: RegisterBindings<'a>,
    pub initializer: Option<Expr<'a>>,
}

/// What may follow a colon.
#[derive(Debug, Default)]
pub struct RegisterBindings<'a> {
    pub semantic: Option<Name<'a>>,
    pub registers: Vec<Register<'a>>,
    /// From `packoffset`, in 32-bit words.
    pub pack_offset: Option<(u32, SourceSpan)>,
}

#[derive(Debug)]
pub struct Register<'a> {
    pub span: SourceSpan,
    pub profile: Option<&'a str>,
    /// In lower case.
    pub class: char,
    pub index: u32,
    /// From `t[3]`.
    pub offset: Option<Expr<'a>>,
}

#[derive(Debug)]
pub struct Function<'a> {
    pub attributes: Vec<Attribute<'a>>,
    pub result: TypeSpec<'a>,
    pub path: Path<'a>,
    pub parameters: Vec<(TypeSpec<'a>, Declarator<'a>)>,
    pub bindings: RegisterBindings<'a>,
    pub body: Option<Vec<Statement<'a>>>,
}

#[derive(Debug)]
pub struct Attribute<'a> {
    pub name: Name<'a>,
    pub arguments: Vec<Expr<'a>>,
}

#[derive(Debug)]
pub struct Statement<'a> {
    pub span: SourceSpan,
    pub attributes: Vec<Attribute<'a>>,
    pub kind: StatementKind<'a>,
}

#[derive(Debug)]
pub enum StatementKind<'a> {
    Block(Vec<Statement<'a>>),
    Declaration(Declaration<'a>),
    Expr(Expr<'a>),
    If(Expr<'a>, Box<Statement<'a>>, Option<Box<Statement<'a>>>),
    Loop(Box<Loop<'a>>),
    Switch(Expr<'a>, Vec<Case<'a>>),
    Return(Option<Expr<'a>>),
    Break,
    Continue,
    Discard,
}

/// A `for`, `while` or `do` loop.
#[derive(Debug)]
pub struct Loop<'a> {
    pub start: Option<Statement<'a>>,
    pub condition: Option<Expr<'a>>,
    pub step: Option<Expr<'a>>,
    pub body: Statement<'a>,
    pub tests_first: bool,
}

#[derive(Debug)]
pub struct Case<'a> {
    pub span: SourceSpan,
    /// `None` for `default`.
    pub label: Option<Expr<'a>>,
    pub body: Vec<Statement<'a>>,
}

#[derive(Debug)]
pub struct Expr<'a> {
    pub span: SourceSpan,
    /// The levels of operands beneath it.
    pub height: usize,
    pub kind: ExprKind<'a>,
}

impl<'a> Expr<'a> {
    pub fn new(span: SourceSpan, kind: ExprKind<'a>) -> Self {
        use ExprKind::*;
        let above = |operands: &[Self]| operands.iter().map(|it| it.height + 1).max().unwrap_or(0);
        let height = match &kind {
            Literal(..) | String | EffectState(_) | Path(_) => 0,
            Prefix(_, one) | Postfix(_, one) | Member(one, _) | Cast(_, _, one) => one.height + 1,
            Binary(_, two) | Assign(_, two) | Comma(two) | Index(two) => above(&two[..]),
            Conditional(three) => above(&three[..]),
            Call(_, list) | Construct(_, list) | List(list) => above(list),
            MethodCall(object, _, list) => above(list).max(object.height + 1),
        };
        Self { span, height, kind }
    }
}

/// Operators are kept as they are spelled.
#[derive(Debug)]
pub enum ExprKind<'a> {
    /// The bits of a scalar.
    Literal(Base, u32),
    String,
    /// `sampler_state {…}`, `compile …` and the like, which only the effect framework reads.
    EffectState(&'a str),
    Path(Path<'a>),
    Prefix(&'a str, Box<Expr<'a>>),
    Postfix(&'a str, Box<Expr<'a>>),
    Binary(&'a str, Box<[Expr<'a>; 2]>),
    /// The operator without its `=`.
    Assign(&'a str, Box<[Expr<'a>; 2]>),
    Comma(Box<[Expr<'a>; 2]>),
    Conditional(Box<[Expr<'a>; 3]>),
    Index(Box<[Expr<'a>; 2]>),
    Member(Box<Expr<'a>>, Name<'a>),
    Call(Path<'a>, Vec<Expr<'a>>),
    MethodCall(Box<Expr<'a>>, Name<'a>, Vec<Expr<'a>>),
    Construct(Box<TypeSpec<'a>>, Vec<Expr<'a>>),
    Cast(Box<TypeSpec<'a>>, Lengths<'a>, Box<Expr<'a>>),
    /// `{ a, b }`, in an initializer.
    List(Vec<Expr<'a>>),
}
