//! Every kind of job gives the bytes that `render` or `shade` does.

use std::fs;

use serde_json::json;

use crate::{
    common::{TRIANGLE, VOXELS},
    harness::{Farm, count_equal_files},
};

/// Runs the arguments on the farm and locally, each with its own folder for OUT.
#[track_caller]
fn count_equal(farm: &Farm, command: &str, arguments: &str) -> usize {
    ["far", "near"].iter().for_each(|name| fs::create_dir(farm.path(name)).unwrap());
    farm.run(&format!("submit {}", arguments.replace("OUT", "far")));
    farm.succeed(&format!("{command} {}", arguments.replace("OUT", "near")));
    let count = count_equal_files(farm, "far", "near");
    ["far", "near"].iter().for_each(|name| fs::remove_dir_all(farm.path(name)).unwrap());
    count
}

#[test]
#[ignore = "needs nats-server"]
fn a_turntable_has_the_local_bytes_in_every_format() {
    let farm = Farm::with(&[]);
    let _workers = [farm.worker(""), farm.worker("")];
    for (outputs, files) in [
        ("-o OUT/##.png --depth OUT/##.npy --normals OUT/##.exr", 9),
        ("-o OUT/##.jpg --azimuth -10 --edges", 3),
        ("-o OUT/##.webp --background transparent", 3),
        ("-o OUT/turn.gif", 1),
        ("-o OUT/turn.png --background #00000080", 1),
        ("-o OUT/##.exr --background transparent", 3),
        ("-o OUT/##.npy --background transparent --samples 1", 3),
    ] {
        let arguments = format!("SAMPLE --size 64x48 --frames 3 {outputs}");
        assert_eq!(count_equal(&farm, "render", &arguments), files);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_folder_travels_with_its_side_files_and_goes_on_past_a_bad_one() {
    let textured = "mtllib Paint.MTL\nv 0 0 0\nv 2 0 0\nv 0 3 0\nvt 0 0\nusemtl a\nf 1/1 2/1 3/1\n";
    let farm = Farm::with(&[
        ("in/plain.obj", TRIANGLE),
        ("in/a b.* >/scan.nrrd", VOXELS),
        ("in/deep/painted.obj", textured),
        ("in/deep/paint.mtl", "newmtl a\nKd 1 1 1\nmap_Kd maps\\green.png\n"),
        ("in/deep/maps/unused.txt", "stays at home"),
    ]);
    let green = image::RgbImage::from_pixel(2, 2, [0, 255, 0].into());
    green.save(farm.path("in/deep/maps/green.png")).unwrap();
    let _worker = farm.worker("");
    assert_eq!(count_equal(&farm, "render", "in --size 64x64 -o OUT"), 3);

    fs::write(farm.path("in/bad.stl"), "solid cut\nfacet normal").unwrap();
    let printed = farm.refuse("submit in --size 64x64 -o far");
    assert!(printed.contains("bad.stl") && printed.contains("1 of 4 files failed"), "{printed}");
    let is_green = |pixel: &image::Rgba<u8>| pixel[1] / 2 > pixel[0];
    assert!(farm.picture("far/deep/painted.png").pixels().any(is_green));
}

#[test]
#[ignore = "needs nats-server"]
fn a_picture_in_tiles_has_the_local_bytes_and_no_seam() {
    let farm = Farm::with(&[]);
    let _workers = [farm.worker(""), farm.worker("")];
    let model = "SAMPLE --size 4200x60 --zoom 40 -o OUT/wide.png --depth OUT/wide.npy";
    assert_eq!(count_equal(&farm, "render", model), 2);

    for size in ["2100x20", "20x2100"] {
        for output in ["png", "jpg", "webp", "gif", "exr", "npy"].map(|it| format!("OUT/a.{it}")) {
            let arguments = format!("noise.hlsl --size {size} -o {output}");
            assert_eq!(count_equal(&farm, "shade", &arguments), 1);
        }
    }
    let clear_below = "float4 main(float4 at : SV_Position) : SV_Target { return at.y < 2090; }";
    fs::write(farm.path("a.hlsl"), clear_below).unwrap();
    assert_eq!(count_equal(&farm, "shade", "a.hlsl --size 20x2100 -o OUT/a.png"), 1);
    let tall = "SAMPLE --size 20x2100 --frames 2 -o OUT/a.png --normals OUT/#.exr";
    assert_eq!(count_equal(&farm, "render", tall), 3);

    let job = farm.submit("s.hlsl --size 2100x2060 --frames 1");
    farm.fetch_shader(&job, 1);
    let status = farm.status(&job);
    assert_eq!([&status["state"], &status["pieces"]], [&json!("done"), &json!(4)]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_shader_travels_with_its_includes_textures_and_constants() {
    let shader = "#include \"tint.hlsli\"
        Texture2D picture; SamplerState nearest; cbuffer Raw : register(b1) { uint raw; }
        float4 main(float2 uv : TEXCOORD0) : SV_Target {
            return picture.Sample(nearest, uv * SCALE) * tint + float4(0, 0, (raw & 255) / 255.0, 0);
        }";
    let farm = Farm::with(&[
        ("a.hlsl", shader),
        ("tint.hlsli", "float4 tint;"),
        ("raw", "A..............."),
    ]);
    let picture = image::RgbImage::from_fn(2, 2, |x, y| [200 * x as u8, 200 * y as u8, 0].into());
    picture.save(farm.path("t.png")).unwrap();
    let _worker = farm.worker("");
    let arguments = "a.hlsl --size 4x4 -D SCALE=2 --set tint=1,0.5,1,1 --constants b1=raw \
        --texture picture=t.png --filter point --address wrap";
    for output in ["a.png", "a.npy"] {
        assert_eq!(count_equal(&farm, "shade", &format!("{arguments} -o OUT/{output}")), 1);
    }
    farm.run(&format!("submit {arguments} -o a.png"));
    assert_eq!(farm.picture("a.png")[(3, 1)].0, [200, 100, b'A', 255]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_mistake_is_refused_before_anything_is_queued() {
    let farm =
        Farm::with(&[("a.obj", TRIANGLE), ("bad.hlsl", "float4 main() { return nothing; }")]);
    for (arguments, cause) in [
        ("submit missing.glb", "missing.glb"),
        ("submit bad.hlsl", "bad.hlsl:1"),
        ("submit s.hlsl --set absent=1", "absent"),
        ("submit s.hlsl --edges", "flags of a model"),
        ("submit a.obj --set tint=1", "flags of a shader"),
        ("submit a.obj s.hlsl", "only file"),
        ("submit a.obj -o a.tiff", "a.tiff"),
        ("submit a.obj --samples 3", "samples"),
        ("status *.>", "no job"),
        ("cancel 0123456789abcdef", "no job"),
        ("fetch 0123456789abcdef", "no job"),
    ] {
        let printed = farm.refuse(arguments);
        assert!(printed.contains(cause), "{arguments}: {printed}");
    }
    assert_eq!(farm.status(""), json!({"jobs": []}));
}
