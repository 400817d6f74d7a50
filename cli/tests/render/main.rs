//! Runs `farpixel render` and `farpixel inspect` as a user would.

mod assimp;
mod batches;
#[path = "../common/mod.rs"]
mod common;
mod profiling;
mod same_bytes;
mod shaders;

use std::process::Command;

use serde_json::{Value, json};

use self::common::{Folder, TRIANGLE, VOXELS, stdout_of_success};

#[test]
fn the_sample_needs_no_flag() {
    let folder = Folder::with(&[]);
    assert_eq!(folder.succeed("render SAMPLE"), "telescope.png\n");
    assert_eq!(folder.list(""), ["telescope.png"]);
    let picture = folder.picture("telescope.png");
    assert_eq!(picture.dimensions(), (1024, 768));
    let share = |is: fn(&[u8; 4]) -> bool| {
        picture.pixels().filter(|pixel| is(&pixel.0)).count() as f64 / 786_432.0
    };
    let brass = share(|&[red, green, blue, _]| red > green && green / 3 > blue / 2 && red > 120);
    let enamel = share(|&[red, _, blue, _]| blue / 2 > red);
    assert!(brass > 0.02 && enamel > 0.02, "{brass} {enamel}");
    assert!(share(|pixel| *pixel == [243, 244, 246, 255]) > 0.5);
}

#[test]
fn a_failure_is_one_message_and_leaves_the_folder_as_it_was() {
    let folder = Folder::with(&[
        ("a.obj", TRIANGLE),
        ("cut.glb", "glTF\x02\0\0\0\0\0\0\0\x7F\0\0\0JSON"),
        ("old.png", "old"),
    ]);
    // Bound and never listening, so that nothing else can answer there.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let unreachable = format!("a.obj --server http://{}", socket.local_addr().unwrap());
    let cases = [
        ("gone.glb -o old.png", "error: cannot read gone.glb\ncause: "),
        ("cut.glb -o old.png", "error: cannot read cut.glb\ncause: the file is cut short"),
        (&unreachable, " hint: start one with `farpixel serve`"),
        ("a.obj -o a.tiff", " hint: end it in .png"),
        ("a.obj -o old.png/a.png --size 8x8", "error: cannot write old.png/a.png"),
        ("a.obj -o gone/a.png", "its folder does not exist"),
        ("a.obj -o a.jpg --frames 3", " hint: put #### in its name"),
        ("a.obj -o a.webp --size 20000x1", "at most 16383 pixels"),
        ("a.obj --depth a.png", " hint: end it in .npy or .exr"),
        ("a.obj --samples 3", "--samples is 3, but must be 1, 2, 4 or 8"),
        ("a.obj --size 0x5", "such as 1024x768"),
        ("a.obj --size 60000x60000", "--size is 60000x60000"),
        ("a.obj --elevation nan", "--elevation is NaN"),
        ("a.obj --window 5,-5", "--window is 5,-5"),
        ("a.obj --background octarine", "expected #RRGGBB"),
        ("a.obj --camera 0", "the file has no camera"),
    ];
    for (arguments, expected) in cases {
        let stderr = folder.fail(&format!("render {arguments}"));
        assert!(
            stderr.contains(expected) && stderr.matches("error:").count() == 1,
            "{arguments}: {stderr}"
        );
        assert_eq!(folder.list(""), ["a.obj", "cut.glb", "old.png"]);
        assert_eq!(folder.read("old.png"), b"old");
    }
}

#[cfg(unix)]
#[test]
fn an_interrupted_turntable_leaves_nothing() {
    let folder = Folder::with(&[("a.obj", TRIANGLE)]);
    let mut child =
        folder.command("render a.obj --frames 100000 --size 64x64 -o ######.png").spawn().unwrap();
    while folder.list("").len() < 4 {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    Command::new("sh").args(["-c", &format!("kill -TERM {}", child.id())]).status().unwrap();
    assert_eq!((child.wait().unwrap().code(), folder.list("")), (Some(143), vec!["a.obj".into()]));
}

#[test]
fn the_extension_picks_the_format() {
    let folder = Folder::with(&[("a.obj", TRIANGLE)]);
    let signatures: [(&str, &[u8]); 6] = [
        ("png", b"\x89PNG"),
        ("JPG", b"\xFF\xD8"),
        ("webp", b"RIFF"),
        ("gif", b"GIF89a"),
        ("exr", b"v/1\x01"),
        ("npy", b"\x93NUMPY"),
    ];
    for (extension, signature) in signatures {
        folder.succeed(&format!("render a.obj --size 16x8 -o a.{extension}"));
        assert!(folder.read(&format!("a.{extension}")).starts_with(signature), "{extension}");
    }
    assert_eq!(folder.read("a.npy").len(), 128 + 16 * 8 * 16);
}

#[test]
fn frames_are_numbered_from_zero_or_animated() {
    let folder = Folder::with(&[("a#1.obj", TRIANGLE)]);
    folder.succeed("render a#1.obj --size 16x8 --frames 2 -o turn/{name}-####.png --depth turn/z#.npy --normals turn/n#.exr");
    assert_eq!(
        folder.list("turn"),
        ["a#1-0000.png", "a#1-0001.png", "n0.exr", "n1.exr", "z0.npy", "z1.npy"]
    );
    assert_ne!(folder.read("turn/a#1-0000.png"), folder.read("turn/a#1-0001.png"));
    assert_eq!(folder.read("turn/z0.npy").len(), 128 + 16 * 8 * 4);
    folder.succeed("render a#1.obj --size 16x8 --frames 3");
    assert!(folder.read("a#1.png").windows(8).any(|chunk| chunk == b"acTL\0\0\0\x03"));
}

#[test]
fn inspect_prints_json_or_prose() {
    let folder = Folder::with(&[("a.obj", TRIANGLE), ("a.nrrd", VOXELS)]);
    let facts = |name: &str, keys: [&str; 4]| {
        let object: Value =
            serde_json::from_str(&folder.succeed(&format!("inspect {name} --json"))).unwrap();
        json!(keys.map(|key| &object[key]))
    };
    let model = json!(["model", 1, 0, [[0.0, 0.0, 0.0], [2.0, 3.0, 4.0]]]);
    assert_eq!(facts("a.obj", ["kind", "triangles", "points", "bounds"]), model);
    let volume = json!(["volume", [3, 2, 2], [1.0, 2.0, 0.5], [-5.0, 100.0]]);
    assert_eq!(facts("a.nrrd", ["kind", "size", "spacing", "range"]), volume);
    assert!(folder.succeed("inspect a.obj").contains("bounds      (0, 0, 0) to (2, 3, 4)\n"));
}

#[test]
fn help_has_examples_and_shells_get_completions() {
    let folder = Folder::with(&[]);
    assert!(folder.succeed("render --help").contains("Examples:"));
    assert!(folder.succeed("completions bash").contains("--orthographic"));
}
