//! Draws the benchmark's workloads with the rasterizer alone: no client, server or device. So an
//! edit there rebuilds little, and a profile shows nothing else. The pictures are the same.
#![forbid(unsafe_code)]

mod passes;

use clap::Parser;
use farpixel_bench::report::{FrameArgs, Result, exit_code};
use farpixel_bench::workloads;
use farpixel_raster::CodePath;
use farpixel_raster::scheduler::{QueueGroup, trace};
use passes::LoadedWorkload;
use std::num::NonZero;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

/// Times the rasterizer's frames, recording included. It obeys FARPIXEL_SIMD and FARPIXEL_JIT.
#[derive(Parser)]
struct Args {
    #[command(flatten)]
    frames: FrameArgs,
    /// The processors to use [default: all]
    #[arg(long, value_name = "N", env = "FARPIXEL_THREADS")]
    threads: Option<NonZero<usize>>,
    /// Write the jobs as a trace
    #[arg(long, value_name = "FILE", env = "FARPIXEL_TRACE")]
    trace: Option<PathBuf>,
}

async fn run(Args { frames, threads, trace }: Args) -> Result {
    trace.iter().try_for_each(|path| trace::start(path))?;
    let group =
        QueueGroup::new(threads.map_or_else(std::thread::available_parallelism, Ok)?.get())?;
    for name in &frames.names {
        let workload = workloads::named(name)?;
        let mut loaded =
            LoadedWorkload::new(&workload, group.queue(), CodePath::from_env()?).await?;
        let started = Instant::now();
        let shaders = loaded.compile()?;
        frames.time(name, started, async || loaded.draw(&shaders).await).await?;
        frames.save(name, workload.size, async || loaded.read()).await?;
    }
    trace::flush();
    Ok(())
}

fn main() -> ExitCode {
    exit_code(pollster::block_on(run(Args::parse())))
}
