//! A refused call: its typed cause, and the one place where that becomes a [`Refusal`].
//!
//! To add an error, add a row to the [`errors!`] table beside the rule, and name its variant in
//! [`ensure!`] or [`refuse!`].
//!
//! Invariant: an [`Error`] is one pointer, and no text is made until somebody asks for it. So a
//! check that passes costs its comparison alone.

pub(crate) mod cause;
pub(crate) mod spelling;

pub use cause::Fault;
pub(crate) use cause::errors;
pub(crate) use spelling::FieldPath;

use cause::{Cause, Sentence, Wording};
use farpixel_proto::{Hresult, Refusal, SourceLocation};
use std::sync::Arc;

/// A refusal travels in gRPC trailers, of which stock clients take only 8 KiB.
const MAX_MESSAGE_BYTES: usize = 1200;
/// A long value must leave room for the rule that it breaks.
const MAX_VALUE_BYTES: usize = 200;
const MAX_FILE_BYTES: usize = 500;

pub(crate) type Result<T = (), E = Error> = std::result::Result<T, E>;

/// A refused call. Unless it tells of [`Fault::LostDraws`], it changed nothing.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{}", self.refusal())]
pub struct Error(Box<Refused>);

/// The HRESULT and the fault start as the cause's, and a call may put them in its own terms.
#[derive(Clone, Debug)]
struct Refused {
    cause: Arc<dyn Cause>,
    hresult: Hresult,
    fault: Fault,
    call: &'static str,
    command_index: Option<u32>,
}

impl<C: Cause> From<C> for Error {
    #[cold]
    #[inline(never)]
    fn from(cause: C) -> Self {
        Self::caused_by(Arc::new(cause))
    }
}

impl Error {
    fn caused_by(cause: Arc<dyn Cause>) -> Self {
        let (hresult, fault) = cause.verdict();
        Self(Box::new(Refused { cause, hresult, fault, call: "", command_index: None }))
    }

    /// What Direct3D would return.
    pub fn hresult(&self) -> Hresult {
        self.0.hresult
    }

    /// Its kind.
    pub fn fault(&self) -> Fault {
        self.0.fault
    }

    /// The place in its batch of the command that was refused, if it was one.
    pub fn command_index(&self) -> Option<u32> {
        self.0.command_index
    }

    /// What the caller is told.
    pub fn refusal(&self) -> Refusal {
        let Refused { ref cause, hresult, call, command_index, .. } = *self.0;
        let Wording { rule, sentence, location } = cause.wording();
        let (message, field) = match sentence {
            Sentence::Plain(text) => (text, String::new()),
            Sentence::Breach { field, value, need } => {
                (format!("{field} is {}, but {need}", shortened(value, MAX_VALUE_BYTES)), field)
            }
        };
        Refusal {
            hresult: hresult.into(),
            field,
            rule,
            message: shortened(message, MAX_MESSAGE_BYTES),
            call: call.to_owned(),
            command_index,
            location: location
                .map(|at| SourceLocation { file: shortened(at.file, MAX_FILE_BYTES), ..at }),
        }
    }

    /// Its cause, if that is a variant of `C`.
    pub(crate) fn cause<C: Cause>(&self) -> Option<&C> {
        (&*self.0.cause as &dyn std::any::Any).downcast_ref()
    }

    pub(crate) fn with_hresult(mut self, hresult: Hresult) -> Self {
        self.0.hresult = hresult;
        self
    }

    /// The same fault in a call that has a result, and so fails where others are dropped.
    pub(crate) fn answered(mut self) -> Self {
        if self.0.fault == Fault::Rule {
            self.0.fault = Fault::Other;
        }
        self
    }

    /// The same fault in Direct3D 9's terms, where every call has a result.
    pub(crate) fn in_direct3d9(self) -> Self {
        match self.hresult() {
            Hresult::EInvalidarg => self.with_hresult(Hresult::D3derrInvalidcall).answered(),
            _ => self,
        }
    }

    pub(crate) fn in_call(mut self, call: &'static str) -> Self {
        self.0.call = call;
        self
    }

    pub(crate) fn at_command(mut self, index: Option<u32>) -> Self {
        self.0.command_index = index;
        self
    }
}

fn shortened(mut text: String, bytes: usize) -> String {
    if text.len() > bytes {
        text.truncate(text.floor_char_boundary(bytes));
        text.push_str("...");
    }
    text
}

/// Returns the error with this cause.
macro_rules! refuse {
    ($cause:expr $(,)?) => {
        return Err($crate::error::Error::from($cause))
    };
}

/// As [`refuse!`], unless the condition holds. The cause is not evaluated if it does.
macro_rules! ensure {
    ($condition:expr, $cause:expr $(,)?) => {
        let holds: bool = $condition;
        if !holds {
            $crate::error::refuse!($cause);
        }
    };
}

pub(crate) use {ensure, refuse};

#[cfg(test)]
mod tests {
    use super::*;

    errors! {
        /// One row of each form.
        enum SampleError {
            Name { name: String } => EInvalidarg["X1"]: "desc.name" is "{name}" but "it is long";
            Flags { field: FieldPath, flags: u32 } => EFail as NotFound:
                "{field}" is "{flags:#x}" but "no";
            Text { text: String } => ENotimpl: "{text}" at Some(SourceLocation {
                file: text.clone(),
                line: 2,
                column: 3,
            });
        }
    }

    #[test]
    fn a_result_is_one_pointer() {
        assert_eq!(size_of::<Result>(), size_of::<usize>());
    }

    #[test]
    fn a_row_gives_every_part_of_its_refusal() {
        let error = Error::from(SampleError::Name { name: "{x}".into() });
        let expected = Refusal {
            hresult: Hresult::EInvalidarg.into(),
            field: "desc.name".into(),
            rule: "X1".into(),
            message: "desc.name is {x}, but it is long".into(),
            call: "Draw".into(),
            command_index: Some(7),
            location: None,
        };
        assert_eq!(error.fault(), Fault::Rule);
        assert_eq!(error.in_call("Draw").at_command(Some(7)).refusal(), expected);

        let field = FieldPath::of_element("elements", 3, "format");
        let error = Error::from(SampleError::Flags { field, flags: 255 });
        assert_eq!((error.hresult(), error.fault()), (Hresult::EFail, Fault::NotFound));
        assert_eq!(error.refusal().message, "elements[3].format is 0xff, but no");
    }

    #[test]
    fn long_text_is_cut_between_characters() {
        let name = Error::from(SampleError::Name { name: "€".repeat(100) }).refusal();
        assert_eq!(name.message, format!("desc.name is {}..., but it is long", "€".repeat(66)));

        let error = Error::from(SampleError::Text { text: "€".repeat(1000) });
        assert_eq!(error.fault(), Fault::Other);
        assert_eq!(error.refusal().message, "€".repeat(400) + "...");
        assert_eq!(error.refusal().location.unwrap().file, "€".repeat(166) + "...");
    }

    #[test]
    fn direct3d9_changes_the_terms_and_keeps_the_cause() {
        let error = Error::from(SampleError::Name { name: "a".into() }).in_direct3d9();
        assert_eq!((error.hresult(), error.fault()), (Hresult::D3derrInvalidcall, Fault::Other));
        assert!(matches!(error.cause(), Some(SampleError::Name { name }) if name == "a"));
    }
}
