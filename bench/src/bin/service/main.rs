//! Times the server over loopback: streams of frames, uploads, small calls and passes, a crowd
//! of devices, and bad neighbours.
//! Client and server share this process, so processor times cover both. It prints JSON lines.
#![forbid(unsafe_code)]

mod calls;
mod crowd;
mod neighbour;
mod passes;
mod rounds;
mod screen;
mod store;
mod streams;
mod uploads;

use clap::{Parser, ValueEnum};
use farpixel_server::{Server, Settings};
use rounds::Result;

#[derive(Clone, Copy, ValueEnum)]
enum ServicePart {
    Streams,
    Uploads,
    Calls,
    Store,
    Passes,
    Crowd,
    Neighbour,
}

#[derive(Parser)]
struct Args {
    /// What to measure [default: everything]
    parts: Vec<ServicePart>,
    /// Call this server. Figures of processor time and threads then leave it out
    #[arg(long, value_name = "URL")]
    server: Option<String>,
}

#[tokio::main]
async fn main() -> Result {
    let Args { parts, server: elsewhere } = Args::parse();
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let (url, server) = (
        elsewhere.unwrap_or(listener.local_addr()?.to_string()),
        Server::new(Settings::from_env()?),
    );
    tokio::spawn(async move { server.serve(listener, std::future::pending()).await });
    for part in if parts.is_empty() { ServicePart::value_variants() } else { &parts } {
        match part {
            ServicePart::Streams => streams::run(&url).await?,
            ServicePart::Uploads => uploads::run(&url).await?,
            ServicePart::Calls => calls::run(&url).await?,
            ServicePart::Store => store::run(),
            ServicePart::Passes => passes::run(&url).await?,
            ServicePart::Crowd => crowd::run(&url).await?,
            ServicePart::Neighbour => neighbour::run(&url).await?,
        }
    }
    Ok(())
}
