//! How many threads work: `--threads`, or else `FARPIXEL_THREADS`, or else one for each processor.
//!
//! Invariant: rayon's global pool, which reads and encodes, is started once with that number, and
//! a server in this process draws with as many.

use farpixel_server::Settings;

use crate::failure::{Failure, Result};

#[derive(clap::Args, Clone, Copy, Debug, Default)]
pub struct ThreadArgs {
    /// Threads that work in this process [default: FARPIXEL_THREADS, or one for each processor]
    #[arg(long, value_name = "N", value_parser = count)]
    threads: Option<usize>,
}

fn count(text: &str) -> Result<usize, &'static str> {
    let count = text.trim().parse().ok().filter(|count| (1..=1024).contains(count));
    count.ok_or("it takes a number from 1 to 1024")
}

impl ThreadArgs {
    pub fn start(self) -> Result<()> {
        let count = self.threads.unwrap_or(from_environment()?.threads);
        let pool = rayon::ThreadPoolBuilder::new().num_threads(count);
        pool.build_global().map_err(|error| Failure::new("cannot start threads").cause(error))
    }
}

/// For a server in this process.
pub fn settings() -> Result<Settings> {
    let mut settings = from_environment()?;
    settings.threads = rayon::current_num_threads();
    Ok(settings)
}

fn from_environment() -> Result<Settings> {
    Settings::from_env()
        .map_err(|error| Failure::new("cannot use the environment's settings").cause(error))
}
