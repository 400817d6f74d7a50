//! Which files the presented frames become.

use std::io::Cursor;

use image::{AnimationDecoder, codecs::png::PngDecoder};

use crate::{Folder, PRESENT, TRIANGLE, fill, script, swap_chain};

/// Presents one pixel whose bytes are `red`, 2, 3 and 255.
fn frame(red: u8) -> String {
    format!("{}, {PRESENT}", fill(&format!(r#"{{"uint8": [{red}, 2, 3, 255]}}"#)))
}

fn one_pixel() -> String {
    swap_chain(1, 1, "R8G8B8A8_UNORM")
}

#[test]
fn every_frame_is_kept_in_order_even_a_repeated_one() {
    let reds: Vec<u8> = (0..40).map(|n| n / 2).collect();
    let frames: Vec<_> = reds.iter().copied().map(frame).collect();
    let folder = Folder::with(&[("a.json", &script(&[&one_pixel(), &frames.join(",")]))]);
    assert_eq!(folder.succeed("run a.json"), "a.png\n");
    let animation = PngDecoder::new(Cursor::new(folder.read("a.png"))).unwrap().apng().unwrap();
    let seen: Vec<_> = animation.into_frames().map(|it| it.unwrap().buffer()[(0, 0)][0]).collect();
    assert_eq!(seen, reds);
    assert!(folder.fail("run a.json -o a.jpg").contains("cannot hold 40 frames"));
}

#[test]
fn numbered_frames_may_change_their_size_format_and_swap_chain() {
    let release = r#"{"release": {"id": "back"}}, {"release": {"id": "chain"}}"#;
    let (wide, pair) = (swap_chain(2, 1, "B8G8R8A8_UNORM"), fill(r#""AQIDBAUGBwg=""#));
    let text = script(&[&one_pixel(), &frame(1), release, &wide, &pair, PRESENT]);
    let folder = Folder::with(&[("a.json", &text)]);
    let error = folder.fail("run a.json");
    assert!(error.contains("a.json:7:") && error.contains("keeps one size"), "{error}");
    assert_eq!(folder.list(""), ["a.json"]);

    folder.succeed("run a.json -o frames/#.png");
    assert_eq!(folder.picture("frames/0.png").into_raw(), [1, 2, 3, 255]);
    assert_eq!(folder.picture("frames/1.png").into_raw(), [3, 2, 1, 4, 7, 6, 5, 8]);
}

#[test]
fn a_direct3d9_frame_has_alpha_only_if_its_format_does() {
    let text = |format: &str| {
        let frame = r#"{"direct3d9": {"clear": {"color": "0x40102030"}}},
            {"direct3d9": {"present": {}}}"#;
        let size = r#""backBufferWidth": 1, "backBufferHeight": 1"#;
        format!(
            r#"{{"version": 1, "device9": {{"presentParameters": {{{size}}}}}, "commands": [{frame},
            {{"direct3d9": {{"reset": {{"presentParameters":
                {{{size}, "backBufferFormat": "{format}"}}}}}}}}, {frame}]}}"#
        )
    };
    let folder = Folder::with(&[("a.json", &text("A8R8G8B8")), ("b.json", &text("R5G6B5"))]);
    folder.succeed("run a.json -o #.png");
    assert_eq!(folder.picture("0.png").into_raw(), [0x10, 0x20, 0x30, 0xFF]);
    assert_eq!(folder.picture("1.png").into_raw(), [0x10, 0x20, 0x30, 0x40]);
    assert!(folder.fail("run b.json").contains("R5G6B5 gives no frames"));
}

#[test]
fn a_late_failure_leaves_no_file_and_spoils_no_older_one() {
    let refused = r#"{"dispatch": {}}"#;
    for commands in [[PRESENT, PRESENT, refused], [PRESENT, refused, PRESENT]] {
        let text = script(&[&one_pixel(), &commands.join(",")]);
        let folder = Folder::with(&[("a.json", &text), ("0.png", "older"), ("a.png", "older")]);
        for line in ["run a.json", "run a.json -o #.png", "run a.json -o a.gif"] {
            assert!(folder.fail(line).contains("E_NOTIMPL"));
            assert_eq!(folder.list(""), ["0.png", "a.json", "a.png"]);
            assert_eq!([folder.read("0.png"), folder.read("a.png")], [b"older"; 2]);
        }
    }
}

#[test]
fn no_input_is_overwritten() {
    let text = script(&[&one_pixel(), &fill(r#"{"file": "a.png"}"#), PRESENT]);
    let folder = Folder::with(&[("a.json", &text), ("a.png", "ABCD"), ("b.png", TRIANGLE)]);
    for line in ["run a.json", "run b.png"] {
        assert!(folder.fail(line).contains("the script reads it"));
    }
    assert_eq!(folder.read("a.png"), b"ABCD");
}

#[test]
fn a_script_with_no_frame_is_a_check_unless_a_picture_is_asked_for() {
    let folder = Folder::with(&[("a.json", &script(&[&one_pixel()]))]);
    assert_eq!(folder.succeed("run a.json"), "");
    assert!(folder.fail("run a.json -o a.png").contains("presents no frame"));
    assert_eq!(folder.list(""), ["a.json"]);
}

#[test]
fn too_many_frames_are_refused_before_any_is_drawn() {
    let folder = Folder::with(&[("a.json", &script(&vec![r#"{"present":{}}"#; 100_001]))]);
    let error = folder.fail("run a.json");
    assert!(error.contains(":100002:") && error.contains("at most 100000 frames"), "{error}");
}
