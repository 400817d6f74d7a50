//! The log of the commands that run until they are stopped.

use std::io::{self, IsTerminal};

use tracing_subscriber::EnvFilter;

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
    /// `usual_filter` serves when RUST_LOG gives none.
    pub fn start(&self, usual_filter: &str) {
        let filter = EnvFilter::try_from_default_env().unwrap_or_else(|_| usual_filter.into());
        let log = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr);
        match self.log_format {
            LogFormat::Text => log.with_ansi(io::stderr().is_terminal()).init(),
            LogFormat::Json => log.json().with_span_list(false).init(),
        }
    }
}
