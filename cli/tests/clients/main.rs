//! Runs clients in other languages, and the manual's examples, against the real server.

#[path = "../common/mod.rs"]
mod common;
#[path = "../run/expected.rs"]
mod expected;
#[cfg(unix)]
mod python;

use std::{
    io::{BufRead, BufReader},
    process::{Child, Command, Stdio},
};

use common::Folder;
use expected::assert_triangle;

const REPOSITORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

/// A server on a free port of loopback.
struct Server {
    process: Child,
    address: String,
}

impl Server {
    fn start(folder: &Folder, flags: &str) -> Self {
        let mut serve = folder.command(format!("serve --listen 127.0.0.1:0 {flags}").trim());
        let process = serve.env("RUST_LOG", "warn").stdout(Stdio::piped()).spawn().unwrap();
        let (mut server, mut line) = (Self { process, address: String::new() }, String::new());
        BufReader::new(server.process.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        server.address = line.trim().strip_prefix("listening on http://").unwrap().to_owned();
        server
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
    }
}

/// A program that works in the folder, and reaches loopback through no proxy.
fn program(folder: &Folder, name: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = Command::new(name);
    command.current_dir(&folder.0).env_remove("FARPIXEL_TOKEN");
    command.envs(["no_proxy", "no_grpc_proxy"].map(|name| (name, "127.0.0.1")));
    command
}

/// Returns stdout. A failure shows that too, as pytest reports there.
#[track_caller]
fn succeed(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let [stdout, stderr] = [&output.stdout, &output.stderr].map(|it| String::from_utf8_lossy(it));
    assert!(output.status.success(), "{command:?}\n{stdout}\n{stderr}");
    stdout.into_owned()
}

#[test]
fn a_script_plays_on_a_server() {
    let folder = Folder::with(&[("tokens", "hush")]);
    let server = Server::start(&folder, "--token-file tokens");
    let mut run = folder.command(&format!("run --server http://{}", server.address));
    run.arg(format!("{REPOSITORY}/examples/scripts/triangle.json"));
    succeed(run.env("FARPIXEL_TOKEN", "hush"));
    assert_triangle(&folder.picture("triangle.png"), 512);
}

#[test]
#[ignore = "needs Go, and the Debian packages that examples/go/build.sh names"]
fn the_go_example_is_clean_and_draws_the_triangle() {
    let folder = Folder::with(&[("tokens", "hush")]);
    succeed(program(&folder, "sh").args([&format!("{REPOSITORY}/examples/go/build.sh"), "draw"]));
    let server = Server::start(&folder, "--token-file tokens");
    let mut draw = program(&folder, folder.path("draw"));
    let refused = draw.args([&server.address, "out.png"]).output().unwrap();
    assert!(String::from_utf8_lossy(&refused.stderr).contains("Unauthenticated"));
    assert!(!refused.status.success() && !folder.path("out.png").exists());

    succeed(draw.env("FARPIXEL_TOKEN", "hush"));
    assert_triangle(&folder.picture("out.png"), 1280);
}
