//! The program as a process: its signals, and outputs that fail or stall.
#![cfg(target_os = "linux")]

#[path = "../common/mod.rs"]
mod common;
mod outputs;
mod signals;

use std::{
    io::{BufRead, BufReader},
    process::{Child, Command, ExitStatus},
    time::{Duration, Instant},
};

/// A process that ends with its test.
struct Started(Child);

impl Started {
    fn new(command: &mut Command) -> Self {
        Self(command.spawn().unwrap())
    }

    /// Reads a server's first line.
    fn url(&mut self) -> String {
        let line = BufReader::new(self.0.stdout.as_mut().unwrap()).lines().next().unwrap().unwrap();
        line.strip_prefix("listening on ").unwrap().to_owned()
    }

    fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.0.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    fn end(&mut self) -> ExitStatus {
        wait_for(|| self.0.try_wait().unwrap())
    }
}

impl Drop for Started {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

#[track_caller]
fn wait_for<T>(mut found: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = found() {
            return value;
        }
        assert!(began.elapsed() < Duration::from_secs(120), "it took two minutes");
        std::thread::sleep(Duration::from_millis(10));
    }
}
