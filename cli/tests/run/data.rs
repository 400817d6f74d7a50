//! Bytes and shaders, inline and from files.

use std::fs;

use crate::{Folder, PRESENT, TEXTURE, TEXTURE_SHADERS, TRIANGLE9, fill, script, swap_chain};

/// A script that shows the bytes of `data` as pixels.
fn showing([width, height]: [u32; 2], data: &str) -> String {
    script(&[&swap_chain(width, height, "R8G8B8A8_UNORM"), &fill(data), PRESENT])
}

/// Bytes with no period that a piece's size could hide.
fn noise(length: u32) -> Vec<u8> {
    (0..length).map(|n| (n.wrapping_mul(2_654_435_761) >> 24) as u8).collect()
}

#[test]
fn numbers_are_stored_little_endian_with_no_padding() {
    let data = r#"[
        {"float32": [1, [[-2.5]], "Infinity"]}, {"float16": [1, -65504]},
        {"uint32": ["0x01020304", 4294967295]}, {"int32": [-2]},
        {"uint16": [258]}, {"int16": [-32768]}, {"uint8": [255, 7, 1e1]}, {"int8": [-1]}]"#;
    let folder = Folder::with(&[("a.json", &showing([9, 1], data))]);
    folder.succeed("run a.json");
    let floats =
        [[0, 0, 0x80, 0x3F], [0, 0, 0x20, 0xC0], [0, 0, 0x80, 0x7F], [0, 0x3C, 0xFF, 0xFB]];
    let whole = [[4, 3, 2, 1], [255; 4], [254, 255, 255, 255], [2, 1, 0, 128], [255, 7, 10, 255]];
    assert_eq!(folder.picture("a.png").into_raw(), [&floats[..], &whole].concat().concat());
}

#[test]
fn a_file_larger_than_a_message_arrives_whole_by_every_way() {
    let file = r#"{"file": "data\\noise.bin"}"#;
    let bytes = noise(1100 * 1000 * 4);
    let texture = r#""width": 1100, "height": 1000, "mipLevels": 1, "arraySize": 1, "format": 28"#;
    let copy = r#"{"copyResource": {"dstResource": "back", "srcResource": "t"}}"#;
    let ways = [
        fill(file),
        format!(
            r#"{{"createTexture2d": {{"id": "t", "desc": {{{texture}}},
                 "initialData": [{{"sysMem": {file}}}]}}}}, {copy}"#
        ),
        format!(
            r#"{{"upload": {{"id": "u", "byteSize": 4400000, "data": {file}}}}},
               {{"updateSubresource": {{"resource": "back", "data": {{"upload": "u"}}}}}}"#
        ),
        format!(
            r#"{{"createTexture2d": {{"id": "t",
                 "desc": {{{texture}, "usage": "STAGING", "cpuAccessFlags": "WRITE"}}}}}},
               {{"map": {{"resource": "t", "mapType": "WRITE"}}}},
               {{"writeMapped": {{"resource": "t", "data": {file}}}}},
               {{"unmap": {{"resource": "t"}}}}, {copy}"#
        ),
    ];
    for way in ways {
        let text = script(&[&swap_chain(1100, 1000, "R8G8B8A8_UNORM"), &way, PRESENT]);
        let folder = Folder::with(&[("a.json", &text), ("data/noise.bin", "")]);
        fs::write(folder.path("data/noise.bin"), &bytes).unwrap();
        folder.succeed("run a.json");
        assert!(folder.picture("a.png").into_raw() == bytes, "{way}");
    }
}

#[test]
fn direct3d9_vertices_may_follow_more_than_a_message_of_others() {
    let moved = TRIANGLE9
        .replace(r#""length": 60"#, r#""length": 5000060"#)
        .replace(r#""data": ["#, r#""data": [{"file": "others"},"#)
        .replace(r#""primitiveCount""#, r#""startVertex": 250000, "primitiveCount""#);
    let folder = Folder::with(&[("a.json", TRIANGLE9), ("b.json", &moved)]);
    fs::write(folder.path("others"), vec![0; 5_000_000]).unwrap();
    folder.succeed("run a.json");
    folder.succeed("run b.json");
    assert!(folder.read("a.png") == folder.read("b.png"));
}

#[test]
fn a_direct3d9_state_takes_the_name_of_its_value() {
    let state = |name: &str, value: &str| {
        let call = format!(r#"{{"state": "{name}", "value": {{"dword": "{value}"}}}}"#);
        format!(r#"{{"direct3d9": {{"setRenderState": {call}}}}},"#)
    };
    let begin = r#"{"direct3d9": {"beginScene""#;
    let adding = state("ALPHABLENDENABLE", "1") + &state("DESTBLEND", "BLEND_ONE") + begin;
    let folder = Folder::with(&[("a.json", &TRIANGLE9.replace(begin, &adding))]);
    folder.succeed("run a.json");
    // A fifth of the way down the middle: 0.8 of red and 0.1 of the others, on the background.
    let pixel = folder.picture("a.png")[(150, 90)];
    let expected = [204.0 + 32.0, 25.5 + 40.0, 25.5 + 48.0];
    assert!((0..3).all(|n| (f64::from(pixel[n]) - expected[n]).abs() < 1.0), "{pixel:?}");
}

#[test]
fn a_shader_finds_its_includes_and_a_fault_in_one_has_its_place() {
    let text = TEXTURE.replace("texture3d.hlsl", "shaders/main.hlsl");
    let folder = Folder::with(&[
        ("a.json", &text),
        ("shaders/main.hlsl", "#include \"parts/all.hlsl\""),
        ("shaders/parts/all.hlsl", TEXTURE_SHADERS),
    ]);
    folder.succeed("run a.json -o #.png");
    assert_eq!(folder.picture("2.png")[(255, 0)].0, [255, 0, 255, 255]);

    fs::write(folder.path("shaders/parts/all.hlsl"), "\nfloat x = ;").unwrap();
    let error = folder.fail("run a.json");
    assert!(error.contains("a.json:24:") && error.contains("parts/all.hlsl:2:11"), "{error}");
}

#[test]
fn a_file_outside_the_folder_is_read_only_if_allowed() {
    let shader = r##"{"createShader": {"id": 1, "stage": "PIXEL",
        "hlsl": {"text": "#include \"../far/a.hlsl\""}}}"##;
    let folder = Folder::with(&[
        ("near/data.json", &showing([1, 1], r#"{"file": "../far/texel"}"#)),
        ("near/shader.json", &script(&[shader])),
        ("near/link.json", &showing([1, 1], r#"{"file": "link"}"#)),
        ("far/texel", "ABCD"),
        ("far/a.hlsl", "float4 main() : SV_Target { return 1; }"),
    ]);
    let mut names = vec!["data", "shader"];
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink(folder.path("far/texel"), folder.path("near/link")).unwrap();
        names.push("link");
    }
    for name in names {
        let error = folder.fail(&format!("run near/{name}.json"));
        assert!(error.contains("outside the script's folder") && error.contains("--allow"));
        folder.succeed(&format!("run near/{name}.json --allow far"));
    }
    assert_eq!(folder.picture("data.png").into_raw(), b"ABCD");
}

#[test]
fn a_size_past_its_limit_is_refused() {
    let shader = r#"{"createShader": {"id": 1, "hlsl": {"text": {"file": "large"}}}}"#;
    let bytecode = r#"{"createShader": {"id": 1, "dxbc": {"file": "large"}}}"#;
    for (text, large, length, words) in [
        (String::new(), "a.json", 256 << 20, "limit of 268435456 bytes"),
        (showing([1, 1], r#"{"file": "large"}"#), "large", 8 << 30, "limited to 8 GiB"),
        (script(&[shader]), "large", 32 << 20, "limited to 32 MiB"),
        (script(&[bytecode]), "large", 4 << 20, "a message holds 4 MiB"),
    ] {
        let folder = Folder::with(&[("a.json", &text)]);
        // A hole, which takes no room on the disk.
        fs::File::create(folder.path(large)).unwrap().set_len(length + 1).unwrap();
        let error = folder.fail("run a.json");
        assert!(error.contains(words), "{error}");
    }
}

#[test]
fn lists_nest_eight_deep_and_no_depth_is_a_crash() {
    let nested = |depth: usize| {
        let data = format!(r#"{{"uint32": {}1{}}}"#, "[".repeat(depth), "]".repeat(depth));
        Folder::with(&[("a.json", &showing([1, 1], &data))])
    };
    nested(8).succeed("run a.json");
    for depth in [9, 100_000] {
        assert!(nested(depth).fail("run a.json").contains("lists nest at most 8 deep"));
    }
}
