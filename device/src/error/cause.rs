//! The causes of errors, and the table in which a family of calls declares its own.

use farpixel_proto::{Hresult, SourceLocation};
use std::any::Any;
use std::fmt::Debug;

/// What kind of fault an error is, where its HRESULT does not tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// A rule of Direct3D is broken. A call with no return value is dropped for it.
    Rule,
    /// An id or a device is unknown.
    NotFound,
    /// An id is in use.
    AlreadyExists,
    /// Draws that were waiting could not be paid for, and are gone. Trying again would hide that.
    LostDraws,
    /// Anything else.
    Other,
}

/// A variant of an enum that [`errors!`] declares.
pub(crate) trait Cause: Any + Debug + Send + Sync {
    /// All that the device itself acts on. It makes no text.
    fn verdict(&self) -> (Hresult, Fault);

    fn wording(&self) -> Wording;
}

/// What a cause tells a person, before it is cut to fit the wire.
pub(crate) struct Wording {
    /// Its id in docs/direct3d.md, or empty.
    pub rule: String,
    pub sentence: Sentence,
    pub location: Option<SourceLocation>,
}

pub(crate) enum Sentence {
    Plain(String),
    /// Reads "`field` is `value`, but `need`".
    Breach {
        field: String,
        value: String,
        need: String,
    },
}

/// Declares enums of causes, with one row for each variant:
///
/// ```text
/// Variant { typed: Fields } => HRESULT["rule"] as Fault: "field" is "value" but "need";
/// Variant { typed: Fields } => HRESULT["rule"] as Fault: "message" at location;
/// ```
///
/// The fields, the rule, the fault and the location may each be left out. The fault is then
/// [`Fault::Rule`] in the first form, and [`Fault::Other`] in the second. Each text is a format
/// string over the row's fields, which `{}` shows as [`Spell`](super::spelling::Spell) says.
macro_rules! errors {
    ($(
        $(#[$doc:meta])+
        enum $name:ident {$(
            $variant:ident $({ $($field:ident: $type:ty),+ })? =>
                $hresult:ident $([$rule:expr])? $(as $fault:ident)?:
                $text:literal $(is $value:literal but $need:literal)? $(at $location:expr)?;
        )+}
    )+) => {$(
        $(#[$doc])+
        #[derive(Debug)]
        pub(crate) enum $name {
            $($variant $({ $($field: $type),+ })?,)+
        }

        impl $crate::error::cause::Cause for $name {
            fn verdict(&self) -> (farpixel_proto::Hresult, $crate::error::cause::Fault) {
                match self {$(
                    Self::$variant { .. } => (
                        farpixel_proto::Hresult::$hresult,
                        errors!(@fault [$($fault)?] $($value)?),
                    ),
                )+}
            }

            fn wording(&self) -> $crate::error::cause::Wording {
                match self {$(
                    Self::$variant $({ $($field),+ })? => {
                        let location = errors!(@or None $(, $location)?);
                        $($(let $field = $crate::error::spelling::Spelled($field);)+)?
                        $crate::error::cause::Wording {
                            rule: errors!(@or "" $(, $rule)?).to_string(),
                            sentence: errors!(@sentence $text $($value $need)?),
                            location,
                        }
                    }
                )+}
            }
        }
    )+};
    (@or $default:expr) => { $default };
    (@or $default:expr, $given:expr) => { $given };
    (@fault []) => { $crate::error::cause::Fault::Other };
    (@fault [] $value:literal) => { $crate::error::cause::Fault::Rule };
    (@fault [$fault:ident] $($value:literal)?) => { $crate::error::cause::Fault::$fault };
    (@sentence $text:literal) => { $crate::error::cause::Sentence::Plain(format!($text)) };
    (@sentence $field:literal $value:literal $need:literal) => {
        $crate::error::cause::Sentence::Breach {
            field: format!($field),
            value: format!($value),
            need: format!($need),
        }
    };
}

pub(crate) use errors;
