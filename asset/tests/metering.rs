//! The readers pay for the memory that they take, and stop when they are told to.

#[path = "../../tests/counting.rs"]
mod counting;
mod files;

use std::{
    fs,
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use counting::HeapUse;
use farpixel_asset::{Asset, DiskSource, MemorySource, ReadError, Source, paid_by, read};
use farpixel_picture::{Pixels, jpeg, png, webp};
use files::{gltf::*, meshes::*, three_mf::*, volumes::*, *};
use serde_json::{Value, json};

/// What the pool's threads and the test's own take.
const UNPAID_BYTES: u64 = 16 << 10;

fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|number| line(number) + "\n").collect()
}

fn meshes(count: usize) -> Vec<(&'static str, MemorySource)> {
    let vertices = lines(count + 2, |at| format!("v {} {} {}", at / 2, at % 2, at % 7));
    let strip = lines(count, |at| format!("f {} {} {}", at + 1, at + 2, at + 3));
    let obj = |text: String| file("a.obj", text);
    let facets: Vec<u8> = (0..count * 50).map(|at| (at * at % 61) as u8).collect();
    let ply = |format: &str, faces: &str, body: &[u8]| {
        let vertex = "property uchar x\nproperty uchar y\nproperty uchar z\nproperty uchar nx\n\
            property uchar ny\nproperty uchar nz\nproperty uchar r\nproperty uchar g\nproperty uchar b";
        let header = format!(
            "ply\nformat {format} 1.0\nelement vertex {count}\n{vertex}\n{faces}end_header\n"
        );
        file("a.ply", [header.as_bytes(), body].concat())
    };
    let faces =
        |name| format!("element {name} {count}\nproperty list uchar uchar vertex_indices\n");
    let (points, triangles) = (facets[..9 * count].to_vec(), [3, 0, 1, 2].repeat(count));
    let with_uvs = faces("face") + "property list uchar uchar texcoord\n";
    let text =
        lines(count, |at| format!("{at} 0 {} 0 0 0 1 1 1", at % 3)) + &"3 0 1 2\n".repeat(count);
    let xml = |vertices: &str, triangle: &str| {
        one_part(&format!(
            r##"<colorgroup id="2"><color color="#F00"/><color color="#0F0"/></colorgroup>
            <object id="1"><mesh>{vertices}{}</mesh></object>"##,
            triangle.repeat(count)
        ))
    };
    let corners = lines(count, |at| format!(r#"<vertex x="{at}" y="{}" z="0"/>"#, at % 2));
    let components = r#"<component objectid="2"/>"#.repeat(count / 8);
    let library = lines(count / 8, |at| format!("newmtl {at}\nKd 1 0 0"));
    vec![
        ("OBJ", obj(format!("{vertices}{strip}"))),
        ("OBJ with generated normals", obj(format!("{vertices}s 1\n{strip}"))),
        ("OBJ of bare points", obj("v 0 0 1 1 1 1\n".repeat(count))),
        ("OBJ in UTF-16", file("a.obj", &resaved(&format!("{vertices}{strip}"))[0])),
        ("OBJ with CR", obj(format!("{vertices}{strip}").replace('\n', "\r"))),
        ("OBJ of one line", obj(format!("{vertices}l{}", " 1 2".repeat(count)))),
        (
            "OBJ of many materials",
            obj(format!(
                "mtllib a.mtl\n{vertices}{}",
                lines(count / 8, |at| format!("usemtl {at}\nf 1 2 3"))
            ))
            .with_file("a.mtl", library),
        ),
        ("binary STL", file("a.stl", [&binary_stl("", count as u32)[..84], &facets].concat())),
        ("text STL", file("a.stl", text_stl(&FACES.repeat(count / 4)))),
        ("PLY of points", ply("binary_little_endian", "", &points)),
        (
            "binary PLY",
            ply("binary_little_endian", &faces("face"), &[&points[..], &triangles].concat()),
        ),
        (
            "PLY of strips",
            ply(
                "binary_little_endian",
                &faces("tristrips"),
                &[points.clone(), [9, 0, 1, 2, 3, 0, 1, 2, 3, 0].repeat(count)].concat(),
            ),
        ),
        (
            "PLY with corners' UVs",
            ply(
                "binary_little_endian",
                &with_uvs,
                &[points.clone(), [3, 0, 1, 2, 0].repeat(count)].concat(),
            ),
        ),
        ("text PLY", ply("ascii", &faces("face"), text.as_bytes())),
        ("3MF", xml(&corners, r#"<triangle v1="0" v2="1" v3="2"/>"#)),
        (
            "3MF with colours",
            xml(&corners, r#"<triangle v1="0" v2="1" v3="2" pid="2" p1="0" p2="1"/>"#),
        ),
        (
            "3MF of components",
            one_part(&format!(
                r#"<object id="2">{SQUARE}</object><object id="1"><components>{components}</components></object>"#
            )),
        ),
    ]
}

fn gltfs(count: usize) -> Vec<(&'static str, MemorySource)> {
    let many = |item: Value| Value::from(vec![item; count / 8]);
    let bytes: Vec<u8> = (0..count * 16).map(|at| (at * at % 61) as u8).collect();
    let side = count.isqrt() as u32 * 2;
    let texels: Vec<u8> =
        (0..4 * side * side).map(|at| (at / 5) as u8 | (at % 4 / 3 * 255) as u8).collect();
    let textured = |write: fn(Pixels, &mut dyn std::io::Write) -> std::io::Result<()>| {
        let mut image = Vec::new();
        write(Pixels::rgba([side; 2], &texels), &mut image).unwrap();
        Gltf::textured()
            .changed(|gltf| gltf.0["images"][0]["uri"] = json!("a"))
            .with_file("a", image)
    };
    let mut all = vec![
        ("glTF of bytes in a strip", Gltf::square().changed(|gltf| {
            let accessor = gltf.accessor("VEC3", 5121, count, &bytes[..3 * count]);
            gltf.primitive()["attributes"] = json!({ "POSITION": accessor, "NORMAL": accessor, "TANGENT": accessor, "COLOR_0": accessor });
        })),
        ("glTF of floats", Gltf::square().changed(|gltf| {
            gltf.primitive()["attributes"] = json!({ "POSITION": gltf.accessor("VEC3", 5126, count, &bytes[..12 * count]) });
            gltf.primitive()["indices"] = json!(gltf.accessor("SCALAR", 5125, 3 * count, bytemuck::cast_slice(&Vec::from_iter((0..3 * count as u32).map(|at| at / 3)))));
            gltf.primitive()["mode"] = json!(4);
        })),
        ("glTF of nodes", Gltf::square().changed(|gltf| {
            (gltf.0["nodes"], gltf.0["scenes"]) = (many(json!({ "mesh": 0 })), json!([]));
        })),
        ("glTF of primitives", Gltf::square().changed(|gltf| {
            gltf.0["meshes"][0]["primitives"] = many(gltf.primitive().clone());
        })),
        ("glTF of empty materials", Gltf::square().changed(|gltf| gltf.0["materials"] = many(json!({})))),
        ("glTF of instances", Gltf::square().changed(|gltf| {
            let attributes = json!({ "TRANSLATION": gltf.accessor("VEC3", 5121, count, &bytes[..3 * count]) });
            gltf.0["nodes"][0]["extensions"]["EXT_mesh_gpu_instancing"]["attributes"] = attributes;
        })),
        ("glTF 1", Gltf(json!({
            "nodes": { "n": { "meshes": many(json!("m")) } },
            "meshes": { "m": { "primitives": [{ "attributes": { "POSITION": "a" }, "mode": 5 }] } },
            "accessors": { "a": { "bufferView": "v", "componentType": 5126, "count": 4, "type": "VEC3" } },
            "bufferViews": { "v": { "buffer": "b", "byteLength": 48 } },
            "buffers": { "b": { "uri": data_uri(&floats(&POSITIONS)) } },
        })).source()),
        ("PNG", textured(png::write_file)),
        ("JPEG", textured(|pixels, file| jpeg::write_frame(pixels, 90, file))),
        ("WebP", textured(webp::write_file)),
    ];
    #[cfg(feature = "compressed-gltf")]
    all.extend(compressed(count, &bytes[..12 * count]));
    all
}

#[cfg(feature = "compressed-gltf")]
fn compressed(count: usize, positions: &[u8]) -> [(&'static str, MemorySource); 2] {
    let meshopt = Gltf::square().changed(|gltf| {
        let (version, workspace) = (Default::default(), &mut Default::default());
        let packed = meshoptimizer_rs::codec::encode_vertex_buffer(positions, count, 12, version, workspace).unwrap();
        let buffer = gltf.push("buffers", json!({ "uri": data_uri(&packed) }));
        gltf.0["accessors"][0]["count"] = json!(count);
        gltf.0["bufferViews"][0]["extensions"]["EXT_meshopt_compression"] = json!({
            "buffer": buffer, "byteLength": packed.len(), "byteStride": 12, "count": count, "mode": "ATTRIBUTES",
        });
    });
    // The document promises four points, and the data holds far more faces.
    let draco = Gltf::square().changed(|gltf| {
        let faces = [count as u8 | 0x80, (count >> 7) as u8 | 0x80, (count >> 14) as u8];
        let [start, attribute] = [&b"DRACO\x02\x02\x01\0\0\0"[..], b"\x01\x01\0\x09\x03\0\0\0"];
        let data =
            [start, &faces, b"\x04\x01", &[0, 1, 2].repeat(count), attribute, &floats(&POSITIONS)];
        let view = gltf.view(&data.concat());
        gltf.primitive()["mode"] = json!(4);
        gltf.primitive()["extensions"]["KHR_draco_mesh_compression"] =
            json!({ "bufferView": view, "attributes": { "POSITION": 0 } });
    });
    [("meshopt", meshopt), ("Draco", draco)]
}

fn volumes(count: usize) -> Vec<(&'static str, MemorySource)> {
    let (slices, voxels) = (count / 64, count * 16);
    let values: Vec<u8> = (0..voxels).map(|at| (at % 251) as u8).collect();
    let header = format!("NRRD0004\ntype: uchar\ndimension: 3\nsizes: 32 32 {slices}\n");
    let nrrd =
        |encoding: &str, data: &[u8]| attached(&header, &format!("encoding: {encoding}\n"), data);
    let mut bzip2 = Vec::new();
    std::io::copy(
        &mut bzip2::read::BzEncoder::new(&values[..], bzip2::Compression::best()),
        &mut bzip2,
    )
    .unwrap();
    let add_slice =
        |source: MemorySource, at| source.with_file(format!("{at}"), values[..1024].to_vec());
    let nifti = [nifti(&[32, 32, slices as i16], 2, [1.0; 3]), values.clone()].concat();
    vec![
        ("raw NRRD", nrrd("raw", &values)),
        ("NRRD in bzip2", nrrd("bzip2", &bzip2)),
        ("NRRD in text", nrrd("text", "1 2 ".repeat(voxels / 2).as_bytes())),
        ("NRRD in hex", nrrd("hex", "1f2e".repeat(voxels / 2).as_bytes())),
        (
            "NRRD in slices",
            (1..=slices).fold(nrrd(&format!("raw\ndata file: %d 1 {slices} 1"), &[]), add_slice),
        ),
        ("NIfTI in gzip", file("a.nii.gz", gzip(&nifti))),
    ]
}

fn files(count: usize) -> impl Iterator<Item = (&'static str, MemorySource)> {
    [meshes, gltfs, volumes].into_iter().flat_map(move |kind| kind(count))
}

/// Reads with `most` bytes, and checks that the reader takes no more than it has paid for.
#[track_caller]
fn within(most: u64, kind: &str, source: &dyn Source) -> (Result<Asset, ReadError>, HeapUse) {
    // The pool's threads start here.
    rayon::broadcast(|_| ());
    let payer = move |more: u64| {
        let total = counting::granted() + more;
        (total <= most).then(|| counting::grant(total)).is_some()
    };
    let (result, heap) = counting::measure(|| paid_by(payer, Arc::default(), || read(source)));
    assert!(heap.unpaid <= UNPAID_BYTES, "{kind}: {heap:?}");
    (result, heap)
}

#[track_caller]
fn is_estimated(kind: &str, source: &dyn Source) -> Result<Asset, ReadError> {
    let (result, heap) = within(u64::MAX, kind, source);
    let tables = if kind.to_lowercase().contains("draco") { 48 << 20 } else { 4 << 20 };
    let threads = rayon::current_num_threads() as u64;
    assert!(heap.granted <= 5 * heap.peak + tables + (threads << 20), "{kind}: {heap:?}");
    result
}

#[test]
fn small_and_large_files_pay_for_what_they_take() {
    let _alone = counting::alone();
    for (kind, source) in [64, 1 << 15].into_iter().flat_map(files) {
        is_estimated(kind, &source).expect(kind);
    }
}

#[test]
#[ignore = "needs Debian's assimp-testmodels"]
fn files_of_other_programs_pay_for_what_they_take() {
    fn visit(path: &Path) -> usize {
        if let Ok(entries) = fs::read_dir(path) {
            return entries.map(|entry| visit(&entry.unwrap().path())).sum();
        }
        is_estimated(&path.to_string_lossy(), &DiskSource::new(path)).is_ok().into()
    }
    let (_alone, models) = (counting::alone(), Path::new("/usr/share/assimp/models"));
    let folders = ["3MF", "OBJ", "PLY", "STL", "glTF", "glTF2"];
    assert!(folders.iter().map(|folder| visit(&models.join(folder))).sum::<usize>() > 60);
}

#[test]
fn a_refusal_at_any_point_is_an_error_and_never_a_warning() {
    let _alone = counting::alone();
    for (kind, source) in files(1 << 11) {
        let needed = within(u64::MAX, kind, &source).1.granted;
        for most in (0..8).map(|eighths| needed * eighths / 8) {
            let error = within(most, kind, &source).0.err();
            assert!(matches!(error, Some(ReadError::OutOfMemory(_))), "{kind}: {error:?}");
        }
    }
}

/// The flag is set as each payment in turn is made, and then no other may be asked for.
#[test]
fn a_stop_at_any_point_ends_the_reading() {
    let _alone = counting::alone();
    for (kind, source) in files(1 << 11) {
        for last in 0.. {
            let (stop, payments) = (Arc::new(AtomicBool::new(false)), std::cell::Cell::new(0));
            let flag = stop.clone();
            let payer = move |_| {
                !flag.swap(payments.replace(payments.get() + 1) == last, Ordering::Relaxed)
                    || panic!("{kind} went on")
            };
            let error = paid_by(payer, stop.clone(), || read(&source)).err();
            if !stop.load(Ordering::Relaxed) {
                assert!(error.is_none() && last > 0, "{kind}: {error:?}");
                break;
            }
            assert!(matches!(error, Some(ReadError::Stopped)), "{kind}: {error:?}");
        }
    }
}
