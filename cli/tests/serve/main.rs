//! Runs `farpixel serve` and `farpixel status` as an operator would.

#[path = "../common/mod.rs"]
mod common;
#[cfg(target_os = "linux")]
mod crowd;
mod queueing;
mod render_file;
mod web;

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

fn command(folder: &TempDir, program: &str, line: &str) -> Command {
    let mut command = Command::new(program);
    command.current_dir(folder).args(line.split_whitespace());
    command
}

fn farpixel(folder: &TempDir, line: &str) -> Command {
    command(folder, env!("CARGO_BIN_EXE_farpixel"), line)
}

/// A server on a free port of loopback, whose log goes to the file `log`.
struct Serving<'a> {
    folder: &'a TempDir,
    process: Child,
    url: String,
}

impl<'a> Serving<'a> {
    fn start(folder: &'a TempDir, flags: &str, variables: &[(&str, &str)]) -> Self {
        let log = std::fs::File::create(folder.path().join("log")).unwrap();
        let mut serve = farpixel(folder, &format!("serve --listen 127.0.0.1:0 {flags}"));
        let process = serve
            .envs(variables.iter().copied())
            .stdout(Stdio::piped())
            .stderr(log)
            .spawn()
            .unwrap();
        let mut serving = Self { folder, process, url: String::new() };
        let line = BufReader::new(serving.process.stdout.as_mut().unwrap())
            .lines()
            .next()
            .unwrap()
            .unwrap();
        serving.url = line.strip_prefix("listening on ").unwrap().to_owned();
        serving
    }

    /// What `status --json` prints, or its error.
    fn status(&self, variables: &[(&str, &str)]) -> Result<Value, String> {
        let mut status = farpixel(self.folder, &format!("status --json --server {}", self.url));
        let output =
            status.env_remove("FARPIXEL_TOKEN").envs(variables.iter().copied()).output().unwrap();
        serde_json::from_slice(&output.stdout)
            .map_err(|_| String::from_utf8(output.stderr).unwrap())
    }
}

impl Drop for Serving<'_> {
    fn drop(&mut self) {
        let _ = (self.process.kill(), self.process.wait());
    }
}

#[test]
fn settings_come_from_flags_or_variables_and_tokens_stay_out_of_the_log() {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("tokens"), "# the team\nhush-hush\n").unwrap();
    let variables = [
        ("FARPIXEL_MEMORY_LIMIT", "64M"),
        ("FARPIXEL_THREADS", "3"),
        ("RUST_LOG", "farpixel_server=trace"),
    ];
    let serving = Serving::start(&folder, "--token-file tokens --log-format json", &variables);
    assert!(serving.status(&[]).unwrap_err().contains("FARPIXEL_TOKEN"));
    assert!(serving.status(&[("FARPIXEL_TOKEN", "hush")]).unwrap_err().contains("does not know"));
    let status = serving.status(&[("FARPIXEL_TOKEN", "hush-hush")]).unwrap();
    assert_eq!(
        [&status["max_memory_bytes"], &status["threads"], &status["devices"]],
        [64 << 20, 3, 0]
    );

    let log = std::fs::read_to_string(folder.path().join("log")).unwrap();
    let paths: Vec<_> = log
        .lines()
        .map(|line| serde_json::from_str::<Value>(line).unwrap()["span"]["path"].to_string())
        .collect();
    assert!(paths.len() == 3 && paths.iter().all(|path| path.contains("GetServerInfo")), "{log}");
    assert!(!log.contains("hush"), "{log}");
}

/// Waits for up to a minute.
fn eventually(condition: impl Fn() -> bool) {
    assert!((0..600).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(100));
        condition()
    }));
}

#[test]
fn the_token_file_may_change_and_a_broken_one_changes_nothing() {
    let folder = TempDir::new().unwrap();
    let write = |tokens| std::fs::write(folder.path().join("tokens"), tokens).unwrap();
    write("old-one\nkept-one\n");
    let serving = Serving::start(&folder, "--token-file tokens", &[]);
    let let_in = || {
        ["old-one", "kept-one", "new-one"]
            .map(|token| serving.status(&[("FARPIXEL_TOKEN", token)]).is_ok())
    };
    assert_eq!(let_in(), [true, true, false]);
    write("kept-one\nnew-one\n");
    eventually(|| let_in() == [false, true, true]);
    write("");
    let log = || std::fs::read_to_string(folder.path().join("log")).unwrap();
    eventually(|| log().contains("it has none"));
    assert_eq!(let_in(), [false, true, true]);
    assert!(!log().contains("-one"), "{}", log());
}

#[cfg(feature = "tls")]
#[test]
#[ignore = "needs openssl and curl"]
fn tls_carries_grpc_web_on_both_versions_of_http_and_its_certificate_may_change() {
    let folder = TempDir::new().unwrap();
    common::make_certificates(folder.path());
    let serving = Serving::start(&folder, "--tls-cert server.pem --tls-key server.key", &[]);
    std::fs::write(folder.path().join("empty"), [0; 5]).unwrap();
    for version in ["1.1", "2"] {
        let line = format!(
            "-si --noproxy * --http{version} --cacert ca.pem -H content-type:application/grpc-web \
             --data-binary @empty {}/farpixel.v1.DeviceService/GetServerInfo",
            serving.url
        );
        let answer = command(&folder, "curl", &line).output().unwrap().stdout;
        let answer = String::from_utf8_lossy(&answer);
        assert!(answer.starts_with(&format!("HTTP/{version} 200")), "{answer}");
        assert!(answer.contains("grpc-status:0"), "{answer}");
    }
    std::fs::rename(folder.path().join("ca.pem"), folder.path().join("old.pem")).unwrap();
    common::make_certificates(folder.path());
    eventually(|| serving.status(&[("FARPIXEL_CA_FILE", "ca.pem")]).is_ok());
    serving.status(&[("FARPIXEL_CA_FILE", "old.pem")]).unwrap_err();
}

#[test]
fn the_threads_flag_wins_over_its_variable() {
    let folder = TempDir::new().unwrap();
    for threads in [1, 5] {
        let flag = format!("--threads {threads}");
        let serving = Serving::start(&folder, &flag, &[("FARPIXEL_THREADS", "3")]);
        assert_eq!(serving.status(&[]).unwrap()["threads"], threads);
    }
}

#[cfg(unix)]
#[test]
fn sigterm_and_sigint_end_the_server_with_success() {
    let folder = TempDir::new().unwrap();
    for signal in ["TERM", "INT"] {
        let mut serving = Serving::start(&folder, "", &[]);
        let kill = format!("kill -{signal} {}", serving.process.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        assert!(serving.process.wait().unwrap().success(), "{signal}");
    }
}

#[cfg(feature = "tls")]
#[test]
#[ignore = "needs openssl"]
fn tls_checks_the_server_and_can_check_the_client() {
    let folder = TempDir::new().unwrap();
    common::make_certificates(folder.path());
    let (flags, trusting) =
        ("--tls-cert server.pem --tls-key server.key", ("FARPIXEL_CA_FILE", "ca.pem"));
    let open = Serving::start(&folder, flags, &[]);
    open.status(&[trusting]).unwrap();
    assert!(open.status(&[("FARPIXEL_CA_FILE", "other.pem")]).unwrap_err().contains("certificate"));

    let mutual = Serving::start(&folder, &format!("{flags} --tls-client-ca ca.pem"), &[]);
    mutual.status(&[trusting]).unwrap_err();
    mutual
        .status(&[
            trusting,
            ("FARPIXEL_CERT_FILE", "other.pem"),
            ("FARPIXEL_KEY_FILE", "other.key"),
        ])
        .unwrap_err();
    mutual
        .status(&[
            trusting,
            ("FARPIXEL_CERT_FILE", "client.pem"),
            ("FARPIXEL_KEY_FILE", "client.key"),
        ])
        .unwrap();
}
