use std::process::{Command, Stdio};

use crate::{
    Started,
    common::{Folder, TRIANGLE},
    wait_for,
};

/// The tests themselves may run with signals ignored, so `env` sets each one's handling.
fn start(folder: &Folder, handling: &str, line: &str) -> Started {
    let mut env = Command::new("env");
    env.args([handling, env!("CARGO_BIN_EXE_farpixel")]).args(line.split(' '));
    Started::new(env.current_dir(&folder.0).stdout(Stdio::piped()).stderr(Stdio::null()))
}

fn start_writing(handling: &str) -> (Folder, Started) {
    let folder = Folder::with(&[("a.obj", TRIANGLE)]);
    let render = start(&folder, handling, "render a.obj --size 8 --frames 100000 -o a.gif");
    wait_for(|| (folder.list("").len() > 1).then_some(()));
    (folder, render)
}

#[test]
fn a_hangup_and_a_quit_leave_no_temporary_file() {
    for (signal, status) in [("HUP", 129), ("QUIT", 131)] {
        let (folder, mut render) = start_writing("--default-signal");
        render.signal(signal);
        assert_eq!(render.end().code(), Some(status));
        assert_eq!(folder.list(""), ["a.obj"]);
    }
}

#[test]
fn signals_that_were_ignored_at_the_start_stay_ignored() {
    let (_folder, mut render) = start_writing("--ignore-signal=HUP,QUIT");
    // Either of the first two would decide the status.
    ["HUP", "QUIT", "TERM"].into_iter().for_each(|signal| render.signal(signal));
    assert_eq!(render.end().code(), Some(143));
}

#[test]
fn a_hangup_and_a_quit_end_a_server_with_success() {
    for signal in ["HUP", "QUIT"] {
        let mut server =
            start(&Folder::with(&[]), "--default-signal", "serve --listen 127.0.0.1:0");
        server.url();
        server.signal(signal);
        assert!(server.end().success(), "{signal}");
    }
}
