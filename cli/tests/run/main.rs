//! Runs `farpixel run` on scripts, as their author would.

#[path = "../common/mod.rs"]
mod common;
mod data;
mod expected;
mod frames;
mod mistakes;

use common::Folder;
use expected::{assert_picture, assert_triangle, blocks, shade};

const TRIANGLE: &str = include_str!("../../../examples/scripts/triangle.json");
const TRIANGLE9: &str = include_str!("../../../examples/scripts/triangle9.json");
const TEXTURE: &str = include_str!("../../../examples/scripts/texture3d.json");
const TEXTURE_SHADERS: &str = include_str!("../../../examples/scripts/texture3d.hlsl");
const PRESENT: &str = r#"{"present": {"swapChain": "chain"}}"#;

/// A script whose first command is on line 2, and each other on the next.
fn script(commands: &[&str]) -> String {
    format!("{{\"version\": 1, \"commands\": [\n{}\n]}}", commands.join(",\n"))
}

/// Two commands, which make "chain" and name its buffer "back".
fn swap_chain(width: u32, height: u32, format: &str) -> String {
    let desc = format!(r#"{{"width": {width}, "height": {height}, "format": "{format}"}}"#);
    format!(r#"{{"createSwapChain": {{"id": "chain", "desc": {desc}}}}}, "#)
        + r#"{"getBuffer": {"swapChain": "chain", "id": "back"}}"#
}

/// Replaces the back buffer's bytes.
fn fill(data: &str) -> String {
    format!(r#"{{"updateSubresource": {{"resource": "back", "data": {{"sysMem": {data}}}}}}}"#)
}

#[test]
fn the_direct3d11_triangle_has_the_pixels_of_the_rules() {
    let folder = Folder::with(&[("scripts/triangle.json", TRIANGLE)]);
    assert_eq!(folder.succeed("run scripts/triangle.json"), "triangle.png\n");
    assert_triangle(&folder.picture("triangle.png"), 512);
}

#[test]
fn the_direct3d9_triangle_is_sampled_at_whole_coordinates() {
    let folder = Folder::with(&[("a.json", TRIANGLE9)]);
    folder.succeed("run a.json");
    let corners = [
        ([150.0, 50.0], [255.0, 0.0, 0.0]),
        ([250.0, 250.0], [0.0, 255.0, 0.0]),
        ([50.0, 250.0], [0.0, 0.0, 255.0]),
    ];
    let color = |x, y| shade(corners, [x, y]).unwrap_or([32.0, 40.0, 48.0]);
    assert_picture(&folder.picture("a.png"), 300, color);
}

#[test]
fn the_3d_texture_is_filtered_between_its_texels_and_clamped_beyond_them() {
    let folder = Folder::with(&[("in/a.json", TEXTURE), ("in/texture3d.hlsl", TEXTURE_SHADERS)]);
    assert_eq!(folder.succeed("run in/a.json -o ##.png"), "00.png\n01.png\n02.png\n");
    // The two texels of an axis lie at 0.25 and 0.75.
    let ramp = |place: f64| 255.0 * (2.0 * place - 0.5).clamp(0.0, 1.0);
    for (frame, depth) in [0.25, 0.5, 0.75].into_iter().enumerate() {
        let color = |x, y| [(x + 0.5) / 256.0, (y + 0.5) / 256.0, depth].map(ramp);
        assert_picture(&folder.picture(&format!("0{frame}.png")), 256, color);
    }
}

#[test]
fn the_manual_has_a_script_that_works_and_its_true_error() {
    let page = include_str!("../../../docs/scripts.md");
    let orange = blocks(page, "json")[0];
    let folder = Folder::with(&[("orange.json", orange)]);
    folder.succeed("run orange.json");
    assert_picture(&folder.picture("orange.png"), 64, |_, _| [255.0, 127.5, 0.0]);

    let folder = Folder::with(&[("orange.json", &orange.replace("width", "widht"))]);
    assert_eq!([&*folder.fail("run orange.json")], *blocks(page, "text"));
}

/// Scripts that users have stored must keep their meaning, so this one is never edited.
#[test]
fn a_script_of_version_1_keeps_its_meaning() {
    let folder = Folder::with(&[("a.json", include_str!("version1.json")), ("texel", "ABCD")]);
    folder.succeed("run a.json");
    let expected = [*b"ABCD", [1, 2, 3, 4], [0, 0, 0x80, 0x3F], [0xDD, 0xCC, 0xBB, 0xAA]];
    assert_eq!(folder.picture("a.png").into_raw(), expected.as_flattened());
}

#[test]
fn a_script_is_read_however_an_editor_saved_it() {
    let windows = format!("\u{FEFF}{}", TRIANGLE.replace('\n', "\r\n"));
    let folder = Folder::with(&[("a.json", &windows)]);
    let wide: Vec<_> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    std::fs::write(folder.path("b.json"), wide).unwrap();
    for name in ["a", "b"] {
        folder.succeed(&format!("run {name}.json"));
        assert_triangle(&folder.picture(&format!("{name}.png")), 512);
    }
}
