//! Draws the benchmark's workloads over a loopback gRPC connection.
#![forbid(unsafe_code)]

mod frame;

use clap::Parser;
use farpixel_bench::report::{FrameArgs, Result, exit_code};
use farpixel_bench::workloads;
use farpixel_client::Client;
use farpixel_server::{Server, Settings};
use frame::Uploaded;
use std::process::ExitCode;
use std::time::Instant;

/// Times farpixel's frames. `first_ms` includes compiling the shaders, from HLSL to machine code.
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    frames: FrameArgs,
    /// Draw on this server, and not in this process, which is all that `cpu_ms` counts
    #[arg(long, value_name = "URL")]
    server: Option<String>,
}

async fn measure(client: &Client, name: &str, args: &FrameArgs) -> Result {
    let workload = workloads::named(name)?;
    let device = client.create_device(Default::default()).await?;
    let uploaded = Uploaded::new(&device, &workload);
    device.finish().await?;

    let started = Instant::now();
    let compiled = uploaded.compile().await?;
    args.time(name, started, async || Ok(uploaded.draw(&compiled).await?)).await?;
    args.save(name, workload.size, async || Ok(uploaded.read().await?)).await
}

async fn run(Args { frames, server }: Args) -> Result {
    let address = match server {
        Some(address) => address,
        None => {
            let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
            let (address, server) = (listener.local_addr()?, Server::new(Settings::from_env()?));
            tokio::spawn(async move { server.serve(listener, std::future::pending()).await });
            address.to_string()
        }
    };
    let client = Client::connect(&address).await?;
    for name in &frames.names {
        measure(&client, name, &frames).await?;
    }
    Ok(())
}

#[tokio::main]
async fn main() -> ExitCode {
    exit_code(run(Args::parse()).await)
}
