//! The checks that any call makes of its arguments.

use crate::error::{FieldPath, Result, errors};

/// The member of a protobuf enum with this number.
pub(crate) fn member<T: TryFrom<i32>>(field: impl Into<FieldPath>, number: i32) -> Result<T> {
    T::try_from(number).map_err(|_| ArgumentError::NotInEnum { field: field.into(), number }.into())
}

/// Direct3D drops a call on a null object.
pub(crate) fn not_null<T>(field: &'static str, object: Option<T>) -> Result<T> {
    object.ok_or_else(|| ArgumentError::Null { field }.into())
}

errors! {
    /// Why an argument means nothing, whatever the call.
    enum ArgumentError {
        NotInEnum { field: FieldPath, number: i32 } => EInvalidarg:
            "{field}" is "{number}" but "the enum has no such value";
        Null { field: &'static str } => EInvalidarg["U7"]:
            "{field}" is "null" but "the call needs one";
    }
}
