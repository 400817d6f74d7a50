//! The `farpixel` command.
// These panic on a full disk. `failure::print` and `failure::report` do not.
#![deny(clippy::print_stdout, clippy::print_stderr)]

mod batch;
mod compile;
mod connect;
mod failure;
#[cfg(feature = "farm")]
mod farm;
mod health;
mod input;
mod inspect;
mod log;
mod look;
mod outlet;
mod output;
mod render;
mod run;
mod serve;
mod shade;
mod shader_file;
mod signal;
mod staged;
mod status;
mod threads;
mod view;

use std::{process::ExitCode, time::Duration};

use clap::{CommandFactory, Parser};

use crate::{
    failure::{Failure, Result},
    threads::ThreadArgs,
};

/// How long the end of the process waits for a slow reader of its log.
const LAST_FLUSH: Duration = Duration::from_secs(2);

/// Draws models, volumes and shaders on the CPU, with the same bytes on every machine
#[derive(Debug, Parser)]
#[command(
    name = "farpixel",
    version,
    after_help = "Examples:
  farpixel render chair.glb
  farpixel render head.nii.gz --mode mip -o head.jpg
  farpixel inspect part.stl --json
  farpixel serve --listen 127.0.0.1:50051"
)]
enum Command {
    /// Draw models and volumes to picture files
    Render(Box<render::Args>),
    /// Look at a model or a volume in a browser
    View(Box<view::Args>),
    /// Print what a model or a volume holds
    Inspect(inspect::Args),
    /// Draw a pixel shader over a whole picture
    Shade(Box<shade::Args>),
    /// Compile a shader, and print what it reads and writes
    Compile(compile::Args),
    /// Play API calls written as JSON, and save the frames that they present
    Run(run::Args),
    /// Serve the device over gRPC
    Serve(Box<serve::Args>),
    /// Print what a running server is doing
    Status(status::Args),
    /// Succeed if a server or a farm's worker is healthy
    Health(health::Args),
    /// Draw on many machines, through a NATS broker
    #[cfg(feature = "farm")]
    Farm(Box<farm::Args>),
    /// Print a shell's completion script
    #[command(after_help = "Example:\n  source <(farpixel completions bash)")]
    Completions { shell: clap_complete::Shell },
}

impl Command {
    fn threads(&self) -> ThreadArgs {
        match self {
            Self::Render(args) => args.threads,
            Self::View(args) => args.threads,
            Self::Inspect(args) => args.threads,
            Self::Shade(args) => args.threads,
            Self::Compile(args) => args.threads,
            Self::Run(args) => args.threads,
            Self::Serve(args) => args.threads,
            #[cfg(feature = "farm")]
            Self::Farm(args) => args.threads(),
            Self::Status(_) | Self::Health(_) | Self::Completions { .. } => ThreadArgs::default(),
        }
    }
}

async fn run(command: Command) -> Result<()> {
    command.threads().start()?;
    match command {
        Command::Render(args) => render::run(*args).await,
        Command::View(args) => view::run(*args).await,
        Command::Inspect(args) => inspect::run(&args),
        Command::Shade(args) => shade::run(*args).await,
        Command::Compile(args) => compile::run(args).await,
        Command::Run(args) => run::run(args).await,
        Command::Serve(args) => serve::run(*args).await,
        Command::Status(args) => status::run(args).await,
        Command::Health(args) => health::run(args).await,
        #[cfg(feature = "farm")]
        Command::Farm(args) => farm::run(*args).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Command::command(), "farpixel", &mut script);
            failure::print(String::from_utf8_lossy(&script))
        }
    }
}

fn main() -> ExitCode {
    let command = Command::parse();
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    if !matches!(command, Command::Serve(_)) {
        // One connection needs no more, and each thread costs time to start and address space.
        builder.worker_threads(2);
    }
    let runtime = builder.enable_all().build();
    let runtime = runtime.map_err(|error| Failure::new("cannot start threads").cause(error));
    let result = runtime.and_then(|runtime| {
        let result = runtime.block_on(run(command));
        runtime.shutdown_background();
        result
    });
    let status = result.map_err(failure::report).map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS);
    outlet::flush(LAST_FLUSH);
    status
}
