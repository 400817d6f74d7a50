//! The server's process, and its resident memory.

use crate::plan::{TOKENS, token};
use crate::work::Result;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

/// Ends the process when it drops.
pub struct OwnProcess(pub Child);

impl Drop for OwnProcess {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

fn status_field(process: u32, name: &str) -> Result<String> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let value = status.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
    Ok(value.ok_or("the process has ended")?.to_owned())
}

/// Moves this process to the second half of its processors, and gives the first, for `taskset`.
pub fn split_processors() -> Result<String> {
    let mut all = Vec::new();
    for range in status_field(std::process::id(), "Cpus_allowed_list:")?.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        all.extend((first.parse::<u32>()?..=last.parse()?).map(|number| number.to_string()));
    }
    let (server, own) = all.split_at(all.len() / 2);
    let mut pin = Command::new("taskset");
    pin.args(["-cp", &own.join(","), &std::process::id().to_string()]).stdout(Stdio::null());
    if server.is_empty() || !pin.status()?.success() {
        return Err("cannot split the processors in two".into());
    }
    Ok(server.join(","))
}

pub struct Served {
    process: OwnProcess,
    pub url: String,
    _tokens: tempfile::NamedTempFile,
}

impl Served {
    pub fn start(binary: &Path, processors: Option<&str>, flags: &str) -> Result<Self> {
        let tokens = tempfile::NamedTempFile::new()?;
        std::fs::write(&tokens, (0..TOKENS).map(token).collect::<Vec<_>>().join("\n"))?;
        let mut command = Command::new(if processors.is_some() { "taskset" } else { "env" });
        command.args(processors.iter().flat_map(|list| ["-c", list])).arg(binary);
        command.args(["serve", "--listen=127.0.0.1:0", "--token-file"]).arg(tokens.path());
        command.args(flags.split(' ')).env("RUST_LOG", "error").stdout(Stdio::piped());
        let mut process = OwnProcess(command.spawn()?);
        let line = BufReader::new(process.0.stdout.as_mut().ok_or("no pipe")?).lines().next();
        let line = line.ok_or("the server did not start")??;
        Ok(Self {
            process,
            url: line.trim_start_matches("listening on ").to_owned(),
            _tokens: tokens,
        })
    }

    /// What is resident now, and the most that ever was, in bytes.
    pub fn resident(&self) -> Result<[u64; 2]> {
        let bytes =
            |name| Result::Ok(status_field(self.process.0.id(), name)?.parse::<u64>()? << 10);
        Ok([bytes("VmRSS:")?, bytes("VmHWM:")?])
    }

    /// The processor time that it has used.
    pub fn seconds(&self) -> Result<f64> {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.process.0.id()))?;
        let ticks =
            stat.rsplit(") ").next().into_iter().flat_map(|rest| rest.split(' ').skip(11).take(2));
        Ok(ticks.map(str::parse::<f64>).sum::<std::result::Result<f64, _>>()? / 100.0)
    }
}

pub fn rounded(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}
