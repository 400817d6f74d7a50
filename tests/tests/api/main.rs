//! The API, through a socket. A test that is named for a rule of docs/direct3d.md takes its
//! expected values from that rule. They share one binary, because linking is the slow part.

#[macro_use]
mod harness;

mod assembly;
mod buffers;
mod canvas;
mod connections;
mod contract;
mod direct3d9;
mod formats;
mod frames;
mod merging;
mod overlap;
mod pressure;
mod rasterizing;
mod sampling;
mod service;
mod shaders;
mod sharing;
mod textures;
mod transfers;

#[tokio::test]
async fn contract_cases() {
    contract::run().await;
}
