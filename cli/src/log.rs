//! The log of the commands that run until they are stopped.

use std::{
    backtrace::{Backtrace, BacktraceStatus},
    io::{self, IsTerminal},
    panic::PanicHookInfo,
    time::Duration,
};

use tracing_subscriber::EnvFilter;

use crate::{failure::report, outlet};

#[derive(clap::Args, Debug)]
pub struct LogArgs {
    /// How to write the log on stderr. RUST_LOG chooses its level
    #[arg(long, env = "FARPIXEL_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

impl LogArgs {
    /// `usual_filter` serves when RUST_LOG gives none. From here on, nothing that the process
    /// prints can stall or fail it.
    pub fn start(&self, usual_filter: &str) {
        let stderr = match outlet::open() {
            Ok(stderr) => stderr,
            Err(error) => return report(format_args!("warning: there will be no log: {error}")),
        };
        std::panic::set_hook(Box::new(report_panic));
        let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| usual_filter.into());
        let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(move || stderr);
        match self.log_format {
            LogFormat::Text => log.with_ansi(io::stderr().is_terminal()).init(),
            LogFormat::Json => log.json().with_span_list(false).init(),
        }
    }
}

/// The usual hook would wait for ever on a pipe that nobody reads.
fn report_panic(panic: &PanicHookInfo) {
    let (thread, backtrace) = (std::thread::current(), Backtrace::capture());
    report(format_args!("thread '{}' {panic}", thread.name().unwrap_or("unnamed")));
    if backtrace.status() == BacktraceStatus::Captured {
        report(backtrace);
    }
    // The process may not outlive this.
    outlet::flush(Duration::from_millis(200));
}
