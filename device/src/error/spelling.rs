//! How the values in an error read in its message: as the API and Direct3D's headers write them.

use farpixel_proto as pb;
use farpixel_raster::{Format, TextureLayout};
use farpixel_shader::hlsl::CompileError;
use std::fmt::{Debug, Display, Formatter, LowerHex, Result};

/// The path to a field of a request. It becomes text only if the field is refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FieldPath {
    name: &'static str,
    index: Option<usize>,
    member: Option<&'static str>,
}

impl FieldPath {
    /// `list[index]`.
    pub fn element(list: &'static str, index: usize) -> Self {
        Self { index: Some(index), ..list.into() }
    }

    /// `list[index].member`.
    pub fn of_element(list: &'static str, index: usize, member: &'static str) -> Self {
        Self { member: Some(member), ..Self::element(list, index) }
    }
}

impl From<&'static str> for FieldPath {
    fn from(name: &'static str) -> Self {
        Self { name, index: None, member: None }
    }
}

/// What `{}` shows of a value in a table of errors.
pub(crate) trait Spell {
    fn spell(&self) -> impl Display;
}

/// Gives a value its spelling, and leaves `{:?}` and `{:#x}` as they are.
pub(crate) struct Spelled<'a, T>(pub &'a T);

impl<T: Spell> Display for Spelled<'_, T> {
    fn fmt(&self, formatter: &mut Formatter) -> Result {
        self.0.spell().fmt(formatter)
    }
}

impl<T: Debug> Debug for Spelled<'_, T> {
    fn fmt(&self, formatter: &mut Formatter) -> Result {
        self.0.fmt(formatter)
    }
}

impl<T: LowerHex> LowerHex for Spelled<'_, T> {
    fn fmt(&self, formatter: &mut Formatter) -> Result {
        self.0.fmt(formatter)
    }
}

macro_rules! spellings {
    ($($($type:ty),+ => |$value:pat_param| $spelling:expr;)+) => {$($(
        impl Spell for $type {
            fn spell(&self) -> impl Display {
                let $value = self;
                $spelling
            }
        }
    )+)+};
}

spellings! {
    bool, i32, u32, u64, usize, f32, f64, &'static str, String => |value| value;
    std::io::Error, getrandom::Error => |error| error;
    CompileError => |error| error.rendered.trim_end();
    Vec<String> => |names| names.join(", ");

    pb::CopyFlag, pb::Format, pb::MapType, pb::PrimitiveTopology, pb::ShaderStage, pb::Usage,
    pb::ViewDimension, pb::Format9, pb::Pool9, pb::RenderState9, pb::ResourceType9,
    pb::StageState9, pb::TextureOp9, pb::VertexProcessing9 => |member| member.as_str_name();
    pb::FeatureLevel => |level| level.as_str_name().trim_start_matches("FEATURE_LEVEL_");
    Format => |format| format.info().name;

    pb::Region => |pb::Region { left, top, front, right, bottom, back }| {
        format!("{left}..{right} by {top}..{bottom} by {front}..{back}")
    };
    TextureLayout => |TextureLayout { size, levels, slices, .. }| {
        format!("{size:?} with {levels} level(s) and {slices} slice(s)")
    };
    FieldPath => |FieldPath { name, index, member }| {
        let index = index.map(|index| format!("[{index}]")).unwrap_or_default();
        let member = member.map(|member| format!(".{member}")).unwrap_or_default();
        format!("{name}{index}{member}")
    };
}
