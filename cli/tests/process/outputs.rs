use std::{
    fs::{self, File},
    io::{self, BufRead, BufReader, Read, Write},
    os::{fd::OwnedFd, unix::net::UnixStream},
    process::{Command, Stdio},
    time::Duration,
};

use farpixel_client::Client;
use serde_json::Value;

use crate::{Started, common::Folder, wait_for};

const SERVE: &str = "serve --listen 127.0.0.1:0 --log-format json";

/// One whose next write waits, and its other end.
fn clogged() -> (OwnedFd, UnixStream) {
    let (mut writer, reader) = UnixStream::pair().unwrap();
    writer.set_nonblocking(true).unwrap();
    while writer.write(&[b'\n'; 4096]).is_ok() {}
    writer.set_nonblocking(false).unwrap();
    (writer.into(), reader)
}

/// Runs a test with stdout and stderr on a full disk, a closed pipe, and a socket that nobody reads.
fn with_broken_outputs(line: &str, test: impl Fn(&Folder, u16)) {
    let (full, closed) = (File::options().write(true).open("/dev/full"), io::pipe().unwrap().1);
    let (unread, _reader) = clogged();
    for output in [full.unwrap().into(), closed.into(), unread] {
        let folder = Folder::with(&[("a.obj", crate::common::TRIANGLE)]);
        let mut command = folder.command(line);
        let mut process = Started::new(command.stdout(output.try_clone().unwrap()).stderr(output));
        test(&folder, wait_for(|| listening_port(&mut process)));
        process.signal("TERM");
        assert!(process.end().success());
    }
}

/// As the kernel tells it, since the process cannot.
fn listening_port(Started(process): &mut Started) -> Option<u16> {
    assert_eq!(process.try_wait().unwrap(), None);
    let files = fs::read_dir(format!("/proc/{}/fd", process.id())).ok()?.flatten();
    let files: Vec<_> = files.filter_map(|file| fs::read_link(file.path()).ok()).collect();
    fs::read_to_string("/proc/net/tcp").ok()?.lines().find_map(|line| {
        let columns: Vec<_> = line.split_whitespace().collect();
        let is_own =
            columns[3] == "0A" && files.contains(&format!("socket:[{}]", columns[9]).into());
        u16::from_str_radix(columns[1].split_once(':')?.1, 16).ok().filter(|_| is_own)
    })
}

fn succeed_in_time(command: &mut Command) {
    assert!(Started::new(command.stdout(Stdio::null())).end().success());
}

#[test]
fn a_server_draws_and_stops_whatever_becomes_of_its_output() {
    with_broken_outputs(SERVE, |folder, port| {
        let render = format!("render a.obj --size 8 --server 127.0.0.1:{port}");
        succeed_in_time(&mut folder.command(&render));
    });
}

#[cfg(feature = "farm")]
#[test]
fn a_worker_answers_and_stops_whatever_becomes_of_its_output() {
    // It hangs up on each caller, so the worker logs that it waits.
    let broker = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let line =
        format!("farm worker --health-listen 0 --nats nats://{}", broker.local_addr().unwrap());
    std::thread::spawn(move || broker.incoming().for_each(drop));
    with_broken_outputs(&line, |folder, port| {
        succeed_in_time(&mut folder.command(&format!("health http://127.0.0.1:{port}/healthz")));
    });
}

#[tokio::test]
async fn a_stalled_log_loses_whole_lines_and_says_how_many() {
    let (folder, (log, reader)) = (Folder::with(&[]), clogged());
    let mut serve = folder.command(SERVE);
    let mut server =
        Started::new(serve.env("RUST_LOG", "trace").stdout(Stdio::piped()).stderr(log));
    let client = Client::connect(&server.url()).await.unwrap();
    // Each call logs tens of kilobytes at this level.
    for _ in 0..300 {
        client.server_info().await.unwrap();
    }
    drop(client);
    reader.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    let mut kept = 0;
    for line in BufReader::new(reader).lines().map(Result::unwrap).filter(|line| !line.is_empty()) {
        let fields = &serde_json::from_str::<Value>(&line).unwrap()["fields"];
        if fields["message"] == "lost lines that could not be written" {
            assert!(fields["lines"].as_u64().unwrap() > 0);
            break;
        }
        kept += line.len();
    }
    assert!((1 << 19..2 << 20).contains(&kept), "{kept}");
}

#[test]
fn the_end_waits_for_a_slow_reader_of_the_log() {
    let (folder, (log, mut reader)) = (Folder::with(&[]), clogged());
    let mut server = Started::new(folder.command(SERVE).stdout(Stdio::piped()).stderr(log));
    server.url();
    server.signal("TERM");
    std::thread::sleep(Duration::from_millis(300));
    let mut log = String::new();
    reader.read_to_string(&mut log).unwrap();
    assert!(server.end().success() && log.contains("shutting down"), "{}", log.trim());
}

#[test]
fn status_shows_the_pixel_version() {
    let folder = Folder::with(&[]);
    let mut server = Started::new(folder.command(SERVE).stdout(Stdio::piped()));
    let status = folder.succeed(&format!("status --server {}", server.url()));
    let line = format!("pixel version     {}", farpixel_proto::PIXEL_VERSION);
    assert!(status.lines().any(|it| it == line), "{status}");
}
