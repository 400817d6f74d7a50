//! Loads a `farpixel serve` over loopback, and prints a JSON line for each run. It needs Linux.
//!
//! The server gets one half of the processors and its callers the other, as if on other machines.
#![forbid(unsafe_code)]

mod burst;
mod careful;
mod careless;
mod crowd;
mod plan;
mod served;
mod work;

use clap::Parser;
use plan::CrowdPlan;
use std::path::PathBuf;
use work::Result;

#[derive(clap::Subcommand)]
enum LoadPart {
    /// Many clients come and go: first without the careless tenth, and then with it
    Crowd(CrowdPlan),
    /// 200 files of 2 MB at once, on one connection, under a limit of 512 MiB
    Burst,
    /// The careless clients of a crowd, which have a process of their own
    #[command(hide = true)]
    Careless {
        url: String,
        #[command(flatten)]
        plan: CrowdPlan,
    },
}

#[derive(Parser)]
struct Args {
    #[command(subcommand)]
    part: LoadPart,
    /// The program to load [default: the `farpixel` beside this one]
    #[arg(long, value_name = "FILE", global = true)]
    binary: Option<PathBuf>,
}

fn main() -> Result {
    let Args { part, binary } = Args::parse();
    let binary = binary.unwrap_or(std::env::current_exe()?.with_file_name("farpixel"));
    rlimit::increase_nofile_limit(u64::MAX)?;
    let runtime = || tokio::runtime::Runtime::new();
    match part {
        LoadPart::Crowd(plan) => {
            let processors = served::split_processors()?;
            runtime()?.block_on(crowd::run(&binary, &processors, plan))
        }
        LoadPart::Burst => runtime()?.block_on(burst::run(&binary)),
        LoadPart::Careless { url, plan } => runtime()?.block_on(careless::run(url, plan)),
    }
}
