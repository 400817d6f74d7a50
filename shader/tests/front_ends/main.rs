//! Tests of the HLSL and DXBC front ends. Each runs its shader on every back end.

mod arrays;
mod assembler;
mod control_flow;
mod diagnostics;
mod dxbc;
mod harness;
mod intrinsics;
mod language;
mod limits;
mod preprocessor;
mod random_programs;
mod reflection;
mod resources;
mod text;
