//! Runs `farpixel view`, and talks to it as its page does.

mod guards;
mod viewer;

use std::{process::Command, time::Instant};

use serde_json::{Value, json};

use self::viewer::{PATIENCE, Running, Viewer, farpixel, folder, rendered};

fn eventually<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        match attempt() {
            Some(value) => return value,
            None => assert!(start.elapsed() < PATIENCE, "it never happened"),
        }
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
}

fn status(folder: &tempfile::TempDir, server_flag: &str) -> Value {
    let output = farpixel(folder, &format!("status --json {server_flag}")).output().unwrap();
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn a_drag_gets_drafts_and_ends_on_the_pixels_of_render() {
    let folder = folder();
    let look = "--view top --edges --background navy --samples 8 --zoom 0.8";
    let viewer = Viewer::start(&folder, look);
    let mut tab = viewer.tab().unwrap();
    let file = &tab.scene["file"];
    assert!(file["name"] == "wedge.obj" && file["triangles"] == 4, "{file}");
    let first = tab.resting([90, 70], json!({})).unwrap();
    assert!(first == rendered(&folder, &format!("{look} --size 90x70")));

    tab.aim(1, [90, 70], true, json!({"azimuth": 5}));
    let (header, file) = tab.next().unwrap();
    assert!(header["tag"] == 1 && header["lossless"] == false && file.starts_with(b"\xFF\xD8"));
    (2..200).for_each(|tag| tab.aim(tag, [90, 70], true, json!({"azimuth": tag})));
    tab.aim(200, [50, 80], false, json!({"azimuth": 200, "elevation": 9, "fittedAt": [200, 9]}));
    let mut frames = vec![tab.next().unwrap()];
    while frames[frames.len() - 1].0["tag"] != 200 {
        frames.push(tab.next().unwrap());
    }
    assert!(frames.len() <= 17 && frames.is_sorted_by_key(|frame| frame.0["tag"].as_u64()));
    let last = image::load_from_memory(&frames[frames.len() - 1].1).unwrap().into_rgba8();
    assert!(last == rendered(&folder, &format!("{look} --size 50x80 --azimuth 200 --elevation 9")));
}

#[test]
fn empty_and_huge_windows_are_bounded_and_bad_requests_end_only_their_tab() {
    let folder = folder();
    let viewer = Viewer::start(&folder, "");
    let mut tab = viewer.tab().unwrap();
    tab.aim(1, [0, 500], false, json!({}));
    assert_eq!(tab.resting([1 << 40, 1 << 29], json!({})).unwrap().dimensions(), (8192, 4));

    for (changes, cause) in [
        (json!({"zoom": 0}), "zoom is 0"),
        (json!({"mode": "x"}), "expected one of composite"),
        (json!({"window": [2, 1]}), "window is 2,1"),
        (json!({"pan": [1e300, 1e300, 0]}), "pan is"),
        (json!({"azimuth": null}), "invalid type"),
    ] {
        let problem = eventually(|| viewer.tab().ok()).resting([8, 8], changes).unwrap_err();
        assert!(problem.contains(cause), "{problem}");
    }
    let mut wordy = viewer.tab().unwrap();
    wordy.send(json!("x".repeat(5000)));
    assert!(wordy.socket.read().map_or(true, |message| message.is_close()));
    assert_eq!(tab.resting([1, 1], json!({})).unwrap().dimensions(), (1, 1));
}

#[test]
fn eight_tabs_share_one_upload_and_one_that_vanishes_frees_its_place() {
    let folder = folder();
    let server = Running::start(&folder, "serve --listen 127.0.0.1:0");
    let flag = server.line.replace("listening on", "--server");
    let viewer = Viewer::start(&folder, &flag);
    let mut tabs: Vec<_> = (0..8).map(|_| viewer.tab().unwrap()).collect();
    assert!(viewer.tab().err().unwrap().contains("8 tabs are open"));
    for (tab, width) in tabs.iter_mut().zip(20..) {
        tab.aim(width, [width, 20], false, json!({}));
    }
    for (tab, width) in tabs.iter_mut().zip(20..) {
        assert_eq!(tab.next().unwrap().0["size"], json!([width, 20]));
    }
    assert_eq!(status(&folder, &flag)["devices"], 1);

    tabs[7].aim(0, [20, 20], true, json!({}));
    tabs.pop();
    assert!(eventually(|| viewer.tab().ok()).resting([9, 9], json!({})).is_ok());

    drop(server);
    for tab in &mut tabs {
        assert!(tab.next().unwrap_err().contains("cannot draw wedge.obj"));
    }
}

#[test]
fn closed_tabs_and_a_stopped_viewer_leave_nothing_on_the_server() {
    let folder = folder();
    let server = Running::start(&folder, "serve --listen 127.0.0.1:0");
    let flag = server.line.replace("listening on", "--server");
    let held = || {
        let status = status(&folder, &flag);
        ["devices", "open_calls", "memory_bytes"].map(|key| status[key].as_u64().unwrap())
    };
    let empty = held();
    let viewer = Viewer::start(&folder, &flag);
    let (calls, mut memory) = (held()[1], None);
    // Tabs close at rest, in the middle of a frame, and before they have asked for one.
    for round in 0..4 {
        let mut tabs = [(); 3].map(|()| eventually(|| viewer.tab().ok()));
        tabs[0].aim(0, [400, 300], true, json!({}));
        tabs[0].next().unwrap();
        tabs[0].resting([400, 300], json!({})).unwrap();
        tabs[1].aim(1, [400, 300], round % 2 == 0, json!({}));
        let open = held();
        assert!(open[1] > calls);
        drop(tabs);
        // The first round compiles shaders, which stay for the next tab.
        let most = memory.unwrap_or(open[2] - 400 * 300 * 4);
        let closed = eventually(|| Some(held()).filter(|now| now[1] == calls && now[2] <= most));
        memory = Some(closed[2]);
    }
    drop(viewer);
    eventually(|| (held() == empty).then_some(()));
}

#[test]
fn a_server_too_small_for_the_window_gets_a_new_device_and_a_smaller_picture() {
    let folder = folder();
    let server = Running::start(&folder, "serve --listen 127.0.0.1:0 --device-memory-limit 24M");
    let viewer = Viewer::start(&folder, &server.line.replace("listening on", "--server"));
    let attempt = || viewer.tab()?.resting([4000, 2000], json!({}));
    let mut small = viewer.tab().unwrap();
    small.resting([20, 20], json!({})).unwrap();
    assert!(attempt().unwrap_err().contains("cannot draw wedge.obj"));
    assert!(small.next().unwrap_err().contains("cannot draw wedge.obj"));
    drop(small);
    let (width, height) = eventually(|| attempt().ok()).dimensions();
    // A quarter of a megapixel fits with room to spare, so the small tab's size had no say.
    assert!((700..4000).contains(&width) && width / 2 == height, "{width}x{height}");
}

#[test]
fn what_cannot_be_viewed_fails_before_a_link_is_printed() {
    let folder = folder();
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let listen = format!("wedge.obj --listen {}", taken.local_addr().unwrap());
    for (flags, cause) in [
        ("missing.obj", "cannot read missing.obj"),
        ("wedge.obj --size 9x9", "neither --size nor --frames"),
        ("wedge.obj --frames 9", "neither --size nor --frames"),
        ("wedge.obj --background transparent", "--background is #00000000, but must be opaque"),
        ("wedge.obj --camera main", "the file has no camera"),
        (&listen, "cannot listen on"),
    ] {
        let output = farpixel(&folder, &format!("view {flags}")).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(!output.status.success() && output.stdout.is_empty(), "{flags}");
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
#[ignore = "needs Chromium, chromedriver, Python with Pillow, ip, and user namespaces"]
fn a_real_browser_drags_and_settles_on_the_pixels_of_render() {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/view/browser.py");
    let mut python = Command::new("python3");
    python.args(["-B", script]).env("FARPIXEL", env!("CARGO_BIN_EXE_farpixel"));
    assert!(python.status().unwrap().success());
}
