//! Runs `farpixel farm` against real brokers on loopback.
#![cfg(all(feature = "farm", unix))]

mod access;
mod brokers;
#[path = "../common/mod.rs"]
mod common;
mod containers;
mod fetching;
mod harness;
mod jobs;
mod limits;
#[allow(dead_code, reason = "the benchmark uses the rest")]
#[path = "../../../bench/src/bin/relay/link.rs"]
mod link;
mod links;
mod outages;
mod pixels;
mod room;
mod sharing;
mod takeover;
mod versions;
mod workers;
