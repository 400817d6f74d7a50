//! Holds today's code to what each release offered, as `tests/releases` records it.

mod capabilities;
mod commands;
#[path = "../common/mod.rs"]
mod common;
mod protobuf;
#[cfg(all(feature = "farm", feature = "tls"))]
#[macro_use]
mod rust_api;

macro_rules! release {
    ($name:ident, $commit:literal) => {
        mod $name {
            #[test]
            fn its_protobuf_api_holds() {
                let released = include_bytes!(recorded!($name, "descriptors.bin"));
                crate::assert_kept(crate::protobuf::broken_since(released));
            }

            #[cfg(all(feature = "farm", feature = "tls"))]
            #[test]
            fn its_commands_and_flags_hold() {
                let released = include_str!(recorded!($name, "commands.txt"));
                crate::assert_kept(crate::commands::broken_since(released));
            }

            /// Compiling this is the test.
            #[cfg(all(feature = "farm", feature = "tls"))]
            #[allow(unused, deprecated, refining_impl_trait, clippy::all, reason = "generated")]
            mod its_rust_api_holds {
                use crate::rust_api::*;
                include!(recorded!($name, "api.rs"));
            }
        }
    };
}

macro_rules! recorded {
    ($release:ident, $file:literal) => {
        concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/releases/", stringify!($release), "/", $file)
    };
}

include!("../../../tests/releases/list.rs");

#[track_caller]
fn assert_kept(broken: Vec<String>) {
    assert!(broken.is_empty(), "this no longer holds:\n{}\n", broken.join("\n"));
}
