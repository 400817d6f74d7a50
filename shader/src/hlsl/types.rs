//! HLSL's types, and which of them convert to which.
//!
//! Invariant: a value is its components in declaration order, a matrix row by row. How a matrix
//! lies in memory belongs to the variable or field that holds it, not to its type.

use crate::{Dimension, Scalar};
use std::cell::OnceCell;
use std::fmt;
use std::rc::Rc;

/// The type of one component, in order of promotion. All but `Double` are computed in 32 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Base {
    Bool,
    Min12Int,
    Min16Int,
    Min16Uint,
    Int,
    Uint,
    Min10Float,
    Min16Float,
    Half,
    Float,
    Double,
}

const BASE_NAMES: [(&str, Base); 12] = [
    ("float", Base::Float),
    ("int", Base::Int),
    ("uint", Base::Uint),
    ("bool", Base::Bool),
    ("half", Base::Half),
    ("double", Base::Double),
    ("dword", Base::Uint),
    ("min16float", Base::Min16Float),
    ("min10float", Base::Min10Float),
    ("min16int", Base::Min16Int),
    ("min12int", Base::Min12Int),
    ("min16uint", Base::Min16Uint),
];

impl Base {
    /// How it is computed.
    pub fn scalar(self) -> Scalar {
        match self {
            Self::Bool => Scalar::Bool,
            Self::Min12Int | Self::Min16Int | Self::Int => Scalar::Int,
            Self::Min16Uint | Self::Uint => Scalar::Uint,
            _ => Scalar::Float,
        }
    }

    pub fn is_float(self) -> bool {
        self.scalar() == Scalar::Float
    }

    /// The type that arithmetic on it gives.
    pub fn arithmetic(self) -> Self {
        if self == Self::Bool { Self::Int } else { self }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NumericShape {
    Scalar,
    Vector(u8),
    /// Rows, then columns.
    Matrix(u8, u8),
}

impl NumericShape {
    /// A scalar for one component, else a vector.
    pub fn of(components: usize) -> Self {
        if components == 1 { Self::Scalar } else { Self::Vector(components as u8) }
    }

    pub fn rows(self) -> usize {
        if let Self::Matrix(rows, _) = self { rows.into() } else { 1 }
    }

    pub fn columns(self) -> usize {
        match self {
            Self::Scalar => 1,
            Self::Vector(columns) | Self::Matrix(_, columns) => columns.into(),
        }
    }

    pub fn size(self) -> usize {
        self.rows() * self.columns()
    }

    pub fn is_matrix(self) -> bool {
        matches!(self, Self::Matrix(..))
    }

    fn is_line(self) -> bool {
        self.rows() == 1 || self.columns() == 1
    }

    /// Whether it broadcasts, reshapes or truncates to `to` with no cast.
    pub fn converts_to(self, to: Self) -> bool {
        if self.size() == 1 || to.size() == 1 {
            true
        } else if self.is_matrix() && to.is_matrix() {
            self.rows() >= to.rows() && self.columns() >= to.columns()
        } else {
            self.size() == to.size()
                || (self.is_line() && to.rows() == 1 && self.size() > to.size())
        }
    }

    /// The shape in which two operands meet.
    pub fn common(self, other: Self) -> Option<Self> {
        if self.size() == 1 {
            Some(other)
        } else if other.size() == 1 {
            Some(self)
        } else if self.converts_to(other) && self.size() > other.size() {
            Some(other)
        } else if self.is_matrix() != other.is_matrix() && self.is_line() && other.is_line() {
            Some(if self.size() > other.size() { other } else { self })
        } else {
            other.converts_to(self).then_some(self)
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Type {
    Void,
    Numeric(Base, NumericShape),
    Array(Rc<Type>, u32),
    Struct(Rc<Struct>),
    Object(Rc<Object>),
}

#[derive(Debug)]
pub struct Struct {
    /// Tells it from every other struct of its module.
    pub id: usize,
    pub name: String,
    /// Its parent's fields, then its own.
    pub fields: Vec<Field>,
    pub parent: Option<Rc<Struct>>,
    pub extent: Extent,
    /// Kept for each `PackingRule`.
    pub layouts: [OnceCell<(Vec<u32>, u32)>; 3],
}

impl PartialEq for Struct {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Struct {
    /// Itself, then its parent, and so on.
    pub fn lineage(self: &Rc<Self>) -> impl Iterator<Item = &Rc<Self>> {
        std::iter::successors(Some(self), |child| child.parent.as_ref())
    }
}

/// What two operands of one type can be joined by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    ShiftLeft,
    ShiftRight,
    And,
    Or,
    Xor,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

/// How large a type is, in the ways that have limits.
#[derive(Clone, Copy, Debug, Default)]
pub struct Extent {
    pub components: usize,
    pub objects: usize,
    /// The steps of a walk over it: its components, and one for each struct.
    pub weight: usize,
    pub depth: usize,
    pub has_array: bool,
}

#[derive(Clone, Debug)]
pub struct Field {
    pub name: String,
    pub ty: Type,
    pub row_major: bool,
    pub varying: SignatureUse,
}

/// How a parameter or field takes part in a signature.
#[derive(Clone, Debug, Default)]
pub struct SignatureUse {
    pub semantic: Option<String>,
    pub interpolation: Option<crate::Interpolation>,
    pub location: Option<crate::Location>,
}

/// A type with no numeric value. It takes one component, which says which object it is.
#[derive(Debug, PartialEq)]
pub enum Object {
    Resource {
        dimension: Dimension,
        element: Type,
        row_major: bool,
    },
    /// `dimension` is set for Direct3D 9's `sampler2D` and its kin.
    Sampler {
        comparison: bool,
        dimension: Option<Dimension>,
    },
    /// Strings and the effect framework's objects, on which a shader can do nothing.
    Inert(&'static str),
    /// It may be declared, but using it needs `feature`.
    Unsupported {
        name: String,
        feature: &'static str,
    },
}

impl Type {
    pub const BOOL: Self = Self::Numeric(Base::Bool, NumericShape::Scalar);
    pub const INT: Self = Self::Numeric(Base::Int, NumericShape::Scalar);
    pub const UINT: Self = Self::Numeric(Base::Uint, NumericShape::Scalar);
    pub const FLOAT: Self = Self::Numeric(Base::Float, NumericShape::Scalar);

    /// A scalar for one component, else a vector.
    pub fn vector(base: Base, components: usize) -> Self {
        Self::Numeric(base, NumericShape::of(components))
    }

    /// The type of a name such as `float`, `int3` or `half2x4`.
    pub fn numeric_named(name: &str) -> Option<Self> {
        let (suffix, base) = BASE_NAMES
            .iter()
            .find_map(|&(prefix, base)| Some((name.strip_prefix(prefix)?, base)))?;
        let shape = match *suffix.as_bytes() {
            [] => NumericShape::Scalar,
            [size @ b'1'..=b'4'] => NumericShape::Vector(size - b'0'),
            [rows @ b'1'..=b'4', b'x', columns @ b'1'..=b'4'] => {
                NumericShape::Matrix(rows - b'0', columns - b'0')
            }
            _ => return None,
        };
        Some(Self::Numeric(base, shape))
    }

    pub fn numeric(&self) -> Option<(Base, NumericShape)> {
        if let Self::Numeric(base, shape) = *self { Some((base, shape)) } else { None }
    }

    pub fn object(&self) -> Option<&Object> {
        if let Self::Object(object) = self { Some(object) } else { None }
    }

    /// How a numeric type's components are computed. An object's handle counts as unsigned.
    pub fn scalar(&self) -> Scalar {
        self.numeric().map_or(Scalar::Uint, |(base, _)| base.scalar())
    }

    /// A numeric type's shape; anything else counts as a scalar.
    pub fn shape(&self) -> NumericShape {
        self.numeric().map_or(NumericShape::Scalar, |(_, shape)| shape)
    }

    /// The element under all of its array dimensions.
    pub fn innermost(&self) -> &Self {
        if let Self::Array(element, _) = self { element.innermost() } else { self }
    }

    pub fn extent(&self) -> Extent {
        let leaf = |components, objects| Extent {
            components,
            objects,
            weight: components,
            ..Extent::default()
        };
        match self {
            Self::Void => leaf(0, 0),
            Self::Numeric(_, shape) => leaf(shape.size(), 0),
            Self::Object(_) => leaf(1, 1),
            Self::Struct(definition) => definition.extent,
            Self::Array(element, length) => {
                let (one, length) = (element.extent(), *length as usize);
                Extent {
                    components: one.components.saturating_mul(length),
                    objects: one.objects.saturating_mul(length),
                    weight: one.weight.saturating_mul(length),
                    depth: one.depth + 1,
                    has_array: true,
                }
            }
        }
    }

    pub fn size(&self) -> usize {
        self.extent().components
    }

    pub fn has_objects(&self) -> bool {
        self.extent().objects > 0
    }

    /// The type of each component: a scalar or an object.
    pub fn components(&self) -> Vec<Self> {
        fn walk(ty: &Type, into: &mut Vec<Type>) {
            match ty {
                Type::Void => {}
                Type::Numeric(base, shape) => {
                    into.extend(std::iter::repeat_n(
                        Type::Numeric(*base, NumericShape::Scalar),
                        shape.size(),
                    ));
                }
                Type::Object(_) => into.push(ty.clone()),
                Type::Array(element, length) => (0..*length).for_each(|_| walk(element, into)),
                Type::Struct(definition) => {
                    definition.fields.iter().for_each(|field| walk(&field.ty, into))
                }
            }
        }
        let mut components = Vec::with_capacity(self.size());
        walk(self, &mut components);
        components
    }

    /// Whether it converts to `to` with no cast.
    pub fn converts_to(&self, to: &Self) -> bool {
        match (self, to) {
            (Self::Void, _) | (_, Self::Void) => false,
            _ if self == to => true,
            (Self::Numeric(_, from), Self::Numeric(_, to)) => from.converts_to(*to),
            (Self::Object(from), Self::Object(to)) => from.converts_to(to),
            (Self::Numeric(..) | Self::Object(_), _) | (_, Self::Numeric(..) | Self::Object(_)) => {
                false
            }
            (Self::Struct(child), Self::Struct(to)) if child.lineage().any(|it| it == to) => true,
            _ => self.size() == to.size() && self.components() == to.components(),
        }
    }

    /// Whether a cast to `to` only picks components, so that what it gives can be assigned to.
    pub fn is_viewed_as(&self, to: &Self) -> bool {
        let same = |(from, to): (&Self, &Self)| {
            from == to
                || (from.numeric().is_some()
                    && to.numeric().is_some()
                    && from.scalar() == to.scalar())
        };
        to.size() <= self.size() && self.components().iter().zip(&to.components()).all(same)
    }

    /// Whether a cast takes it to `to`.
    pub fn casts_to(&self, to: &Self) -> bool {
        let (from_shape, to_shape) = (self.shape(), to.shape());
        match (self, to) {
            (Self::Void, _) | (_, Self::Void) => false,
            _ if self.converts_to(to) => true,
            (Self::Numeric(..), Self::Numeric(..))
                if from_shape.is_matrix() && to_shape.is_matrix() =>
            {
                false
            }
            (Self::Numeric(..), _) if self.size() == 1 => !to.has_objects(),
            _ if self.size() < to.size() => false,
            _ if self.size() > to.size() && !(from_shape.is_line() && to_shape.rows() == 1) => {
                false
            }
            _ => components_convert(&self.components(), &to.components()),
        }
    }
}

/// Whether each component converts to the one at its place.
pub fn components_convert(from: &[Type], to: &[Type]) -> bool {
    from.iter().zip(to).all(|(from, to)| from.converts_to(to))
}

impl Object {
    fn converts_to(&self, to: &Self) -> bool {
        match (self, to) {
            (
                Self::Sampler { comparison: a, dimension: from },
                Self::Sampler { comparison: b, dimension: to },
            ) => a == b && (from == to || from.is_none() || to.is_none()),
            (
                Self::Resource { dimension: a, element: from, .. },
                Self::Resource { dimension: b, element: to, .. },
            ) => a == b && from == to,
            _ => self == to,
        }
    }
}

/// The HLSL name of each kind of resource.
pub const RESOURCE_NAMES: [(&str, Dimension); 12] = [
    ("Texture2D", Dimension::Texture2D),
    ("Texture3D", Dimension::Texture3D),
    ("TextureCube", Dimension::TextureCube),
    ("Texture1D", Dimension::Texture1D),
    ("Texture1DArray", Dimension::Texture1DArray),
    ("Texture2DArray", Dimension::Texture2DArray),
    ("TextureCubeArray", Dimension::TextureCubeArray),
    ("Texture2DMS", Dimension::Texture2DMs),
    ("Texture2DMSArray", Dimension::Texture2DMsArray),
    ("Buffer", Dimension::Buffer),
    ("StructuredBuffer", Dimension::StructuredBuffer),
    ("ByteAddressBuffer", Dimension::ByteAddressBuffer),
];

fn name_of<T: PartialEq>(table: &[(&'static str, T)], value: &T) -> &'static str {
    table.iter().find(|(_, it)| it == value).map_or("", |(name, _)| name)
}

impl fmt::Display for Type {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Void => out.write_str("void"),
            Self::Numeric(base, shape) => {
                out.write_str(name_of(&BASE_NAMES, base))?;
                match shape {
                    NumericShape::Scalar => Ok(()),
                    NumericShape::Vector(size) => write!(out, "{size}"),
                    NumericShape::Matrix(rows, columns) => write!(out, "{rows}x{columns}"),
                }
            }
            Self::Array(..) => {
                self.innermost().fmt(out)?;
                let mut ty = self;
                while let Self::Array(element, length) = ty {
                    write!(out, "[{length}]")?;
                    ty = element;
                }
                Ok(())
            }
            Self::Struct(definition) => out.write_str(&definition.name),
            Self::Object(object) => match &**object {
                Object::Resource { dimension: Dimension::ByteAddressBuffer, .. } => {
                    out.write_str("ByteAddressBuffer")
                }
                Object::Resource { dimension, element, .. } => {
                    write!(out, "{}<{element}>", name_of(&RESOURCE_NAMES, dimension))
                }
                Object::Sampler { comparison: true, .. } => out.write_str("SamplerComparisonState"),
                Object::Sampler { dimension: None, .. } => out.write_str("SamplerState"),
                Object::Sampler { dimension: Some(dimension), .. } => out
                    .write_str(&name_of(&RESOURCE_NAMES, dimension).replace("Texture", "sampler")),
                Object::Inert(name) => out.write_str(name),
                Object::Unsupported { name, .. } => out.write_str(name),
            },
        }
    }
}
