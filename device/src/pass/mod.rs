//! Gathers draws into passes, and keeps the contents that they saw.
//!
//! Draws wait in the open pass until their result is needed, and clears wait for a pass to fold
//! into. Then they become jobs, and recording goes on. Every read and write of a resource goes
//! through here, so nobody can tell.
//!
//! Invariants: a waiting clear is of nothing that the open pass reads or writes. An input of the
//! open pass is `Live` only while its current version is the one that the draws saw.

mod access;
mod open;
mod recorder;
mod submit;

pub(crate) use access::Write;
pub(crate) use open::{Attachments, Fill};
pub(crate) use recorder::Recorder;
