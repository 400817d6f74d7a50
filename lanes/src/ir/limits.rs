//! The limits on a program.

/// The most scalar instructions in a program, dead ones included.
pub const MAX_INSTRUCTIONS: usize = 1 << 20;

/// The most words of each lane that one builder's arrays keep in local memory. Arrays past it
/// still work, but an access to one costs as much as the array is long.
pub const MAX_LOCAL_WORDS: usize = 1 << 14;
