//! What a release's `api.rs` is written in. Each macro compiles only if its claim is true.
#![allow(unused, reason = "a release may not need all of it")]

pub use std::{
    fmt::Debug,
    hash::Hash,
    panic::{RefUnwindSafe, UnwindSafe},
};

pub use farpixel_client as client;
pub use farpixel_farm as farm;
pub use farpixel_proto as proto;
pub use farpixel_scene as scene;
pub use farpixel_server as server;
pub use farpixel_shader as shader;

/// Every trait that the compiler gives to plain data.
pub trait Plain: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe {}

impl<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe> Plain for T {}

/// A future that can be spawned.
pub fn sendable<F: Future + Send>(future: F) -> F {
    future
}

/// Unlike a `let` with a type, this allows no coercion, such as from `&Box<T>` to `&T`.
pub fn type_of<T>(_: &T) -> std::marker::PhantomData<T> {
    std::marker::PhantomData
}

/// The type has these traits. A generic one comes after its parameters and its `where` clause.
macro_rules! implements {
    ([$($parameters:tt)*] [$($clause:tt)*] $type:ty: $($traits:tt)+) => {
        const _: () = {
            fn holds<$($parameters)*>() where $type: $($traits)+, $($clause)* {}
            fn check<$($parameters)*>() where $($clause)* { holds::<$($parameters)*>() }
        };
    };
    ($type:ty: $($traits:tt)+) => {
        const _: fn() = || {
            fn holds<T: $($traits)+>() {}
            holds::<$type>()
        };
    };
}

/// The struct has these public fields.
macro_rules! fields {
    ($([$($parameters:tt)*])? $type:path { $($field:tt: $held:ty),* }) => {
        const _: () = {
            fn check<$($($parameters)*)?>(value: &$type) {
                $(let _: std::marker::PhantomData<$held> = type_of(&value.$field);)*
            }
        };
    };
}

/// The struct has no other field, so a literal of it still compiles.
macro_rules! only_fields {
    ($($name:ident)::+ { $($field:tt),* }) => {
        const _: fn() = || { let _ = $($name)::+ { $($field: unreachable!()),* }; };
    };
}

/// The enum has these variants, with these fields.
macro_rules! variants {
    ($type:path { $($variant:ident $({ $($field:tt: $held:ty),* })?),* }) => {
        const _: fn($type) = |value| {
            type Enum = $type;
            $($($(if let Enum::$variant { $field: field, .. } = &value {
                let _: std::marker::PhantomData<$held> = type_of(field);
            })*)?)*
            $(let _ = Enum::$variant { $($($field: unreachable!()),*)? };)*
        };
    };
}

/// The enum has these variants, with these numbers.
macro_rules! numbers {
    ($type:path { $($variant:ident = $number:literal),* }) => {
        const _: () = { $(assert!(<$type>::$variant as i64 == $number);)* };
    };
}

/// The enum has no other variant, so a match of it needs no wildcard.
macro_rules! only_variants {
    ($type:path { $($variant:ident),* }) => {
        const _: fn($type) = |value| {
            type Enum = $type;
            match value { $(Enum::$variant { .. } => {})* }
        };
    };
}
