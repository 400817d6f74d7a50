//! Runs `farpixel farm` against real brokers on loopback.
#![cfg(all(feature = "farm", unix))]

mod access;
#[path = "../common/mod.rs"]
mod common;
mod containers;
mod fetching;
mod harness;
mod jobs;
mod outages;
mod pixels;
mod sharing;
mod versions;
mod workers;
