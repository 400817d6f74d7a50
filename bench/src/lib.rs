//! What the benchmark's programs share: the workloads, and how a run of one is timed and reported.
#![forbid(unsafe_code)]
#![allow(missing_docs, reason = "it serves only the programs beside it")]

pub mod report;
pub mod workloads;
