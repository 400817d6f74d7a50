//! The `farpixel.v1` gRPC API: the types generated from the `.proto` files, which specify it.
//!
//! Later releases add fields and variants, so end struct literals with `..Default::default()`
//! and give matches a wildcard arm.
#![forbid(unsafe_code)]

mod capabilities;
mod descs;
mod flags;
mod refusal;
#[doc(hidden)]
pub mod schema;

#[allow(missing_docs, clippy::all, rustdoc::all, reason = "generated")]
mod generated {
    tonic::include_proto!("farpixel.v1");
}

pub use capabilities::capabilities_of;
pub use flags::*;
pub use generated::*;

/// The encoded `FileDescriptorSet` of the API, for reflection.
pub const FILE_DESCRIPTOR_SET: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

/// The version of what farpixel draws. It rises with any change to a pixel.
pub const PIXEL_VERSION: u32 = 1;

/// The largest message that either side sends: gRPC's default limit.
pub const MAX_MESSAGE_BYTES: usize = 4 << 20;

/// The size of the pieces in which large data moves.
pub const CHUNK_BYTES: usize = 1 << 20;
