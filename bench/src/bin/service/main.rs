//! Times the server over loopback: streams of frames, uploads, small calls, and a bad neighbour.
//! Client and server share this process, so processor times cover both. It prints JSON lines.
#![forbid(unsafe_code)]

mod calls;
mod neighbour;
mod screen;
mod store;
mod streams;
mod uploads;

use clap::{Parser, ValueEnum};
use farpixel_server::{Server, Settings};
use std::time::Duration;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// Each figure is the median of so many rounds, which take turns with those of its baseline.
const ROUNDS: usize = 5;

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    Streams,
    Uploads,
    Calls,
    Store,
    Neighbour,
}

#[derive(Parser)]
struct Arguments {
    /// What to measure [default: everything]
    parts: Vec<Part>,
}

fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    (values[values.len() / 2] * 100.0).round() / 100.0
}

fn milliseconds(time: Duration) -> f64 {
    time.as_secs_f64() * 1e3
}

#[tokio::main]
async fn main() -> Result {
    let Arguments { parts } = Arguments::parse();
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let (url, server) = (listener.local_addr()?.to_string(), Server::new(Settings::from_env()?));
    tokio::spawn(async move { server.serve(listener, std::future::pending()).await });
    for part in if parts.is_empty() { Part::value_variants() } else { &parts } {
        match part {
            Part::Streams => streams::run(&url).await?,
            Part::Uploads => uploads::run(&url).await?,
            Part::Calls => calls::run(&url).await?,
            Part::Store => store::run(),
            Part::Neighbour => neighbour::run(&url).await?,
        }
    }
    Ok(())
}
