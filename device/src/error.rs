//! Why a call is refused: an HRESULT, the field, its value and the rule.

use farpixel_proto::{Hresult, Refusal};
use std::fmt::Display;

/// A refusal travels in gRPC trailers, of which stock clients take only 8 KiB.
const MAX_MESSAGE_BYTES: usize = 1200;

pub(crate) type Result<T = (), E = Error> = std::result::Result<T, E>;

/// What kind of fault an [`Error`] is, where its HRESULT does not tell.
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

/// A refused call. Unless it tells of [`Fault::LostDraws`], it changed nothing.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{refusal}")]
pub struct Error {
    /// What the caller is told.
    pub refusal: Box<Refusal>,
    /// Its kind.
    pub fault: Fault,
}

impl Error {
    #[cold]
    pub(crate) fn new(hresult: Hresult, message: impl Display) -> Self {
        let message = shortened(message.to_string(), MAX_MESSAGE_BYTES);
        let refusal = Refusal { hresult: hresult.into(), message, ..Default::default() };
        Self { refusal: Box::new(refusal), fault: Fault::Other }
    }

    /// Reads "`field` is `value`, but `need`".
    #[cold]
    pub(crate) fn rule(rule: &str, field: &str, value: impl Display, need: impl Display) -> Self {
        let value = shortened(value.to_string(), 200);
        let mut error =
            Self::new(Hresult::EInvalidarg, format_args!("{field} is {value}, but {need}"));
        (error.refusal.rule, error.refusal.field) = (rule.to_owned(), field.to_owned());
        error.of_kind(Fault::Rule)
    }

    pub(crate) fn not_implemented(what: impl Display) -> Self {
        Self::new(Hresult::ENotimpl, format_args!("farpixel does not have {what}"))
    }

    pub(crate) fn of_kind(self, fault: Fault) -> Self {
        Self { fault, ..self }
    }

    pub(crate) fn with_hresult(mut self, hresult: Hresult) -> Self {
        self.refusal.set_hresult(hresult);
        self
    }

    pub(crate) fn in_rule(mut self, rule: &str) -> Self {
        rule.clone_into(&mut self.refusal.rule);
        self
    }

    /// The same fault in Direct3D 9's terms, where every call has a result.
    pub(crate) fn in_direct3d9(self) -> Self {
        if self.refusal.hresult() != Hresult::EInvalidarg {
            return self;
        }
        let fault = if self.fault == Fault::Rule { Fault::Other } else { self.fault };
        self.with_hresult(Hresult::D3derrInvalidcall).of_kind(fault)
    }

    pub(crate) fn in_call(mut self, call: &str) -> Self {
        call.clone_into(&mut self.refusal.call);
        self
    }
}

pub(crate) fn shortened(mut text: String, bytes: usize) -> String {
    if text.len() > bytes {
        text.truncate(text.floor_char_boundary(bytes));
        text.push_str("...");
    }
    text
}

/// Returns a broken rule: `refuse!(rule, field, value, need...)`.
macro_rules! refuse {
    ($rule:expr, $field:expr, $value:expr, $($need:tt)+) => {
        return Err($crate::error::Error::rule($rule, $field, $value, format_args!($($need)+)))
    };
}

/// As `refuse!`, unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($refusal:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            $crate::error::refuse!($($refusal)+);
        }
    };
}

pub(crate) use {ensure, refuse};

/// The member of a protobuf enum with this number.
pub(crate) fn member<T: TryFrom<i32>>(field: &str, number: i32) -> Result<T> {
    T::try_from(number).map_err(|_| Error::rule("", field, number, "the enum has no such value"))
}

/// Shows flags as Direct3D's headers do.
pub(crate) struct Hex(pub u32);

impl Display for Hex {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{:#x}", self.0)
    }
}
