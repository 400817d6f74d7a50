//! glTF: its containers, accessors and extensions, seen in their pictures.

use farpixel_picture::webp;
use serde_json::{Value, json};

use crate::{files::gltf::*, support::*};

#[test]
fn every_way_to_store_a_square_gives_one_picture() {
    let clean = Gltf::textured();
    assert_eq!(draw(&clean.source(), &head_on()).quarters(), [RED, GREEN, BLUE, WHITE]);
    let sparse = |with_view: bool| {
        Gltf::textured().changed(|gltf| {
            let (indices, values) = (gltf.view(&[1, 2, 3]), gltf.view(&floats(&POSITIONS[3..])));
            gltf.0["accessors"][0]["bufferView"] = json!(with_view.then(|| gltf.view(&[0; 48])));
            gltf.0["accessors"][0]["sparse"] = json!({
                "count": 3, "indices": { "bufferView": indices, "componentType": 5121 }, "values": { "bufferView": values },
            });
        })
    };
    let indexed = |mode: u32, indices: &[u8]| {
        Gltf::textured().changed(|gltf| {
            gltf.primitive()["indices"] =
                json!(gltf.accessor("SCALAR", 5121, indices.len(), indices));
            gltf.primitive()["mode"] = json!(mode);
        })
    };
    let interleaved = Gltf::textured().changed(|gltf| {
        let vertices = POSITIONS.chunks(3).zip(UVS.chunks(2)).flat_map(|(a, b)| [a, b].concat());
        let view = gltf.view(&floats(&vertices.collect::<Vec<_>>()));
        gltf.0["bufferViews"][view]["byteStride"] = json!(20);
        gltf.0["accessors"][0]["bufferView"] = json!(view);
        gltf.0["accessors"][1]["bufferView"] = json!(view);
        gltf.0["accessors"][1]["byteOffset"] = json!(12);
    });
    let quantized = Gltf::textured().changed(|gltf| {
        let bytes = POSITIONS.map(|at| (at as i16 * i16::MAX).to_le_bytes());
        let accessor = gltf.accessor("VEC3", 5122, 4, bytes.as_flattened());
        gltf.0["accessors"][accessor]["normalized"] = json!(true);
        gltf.primitive()["attributes"]["POSITION"] = json!(accessor);
        gltf.0["extensionsRequired"] = json!(["KHR_mesh_quantization"]);
    });
    let webp = Gltf::textured().changed(|gltf| {
        gltf.0["images"][0]["uri"] = json!(data_uri(&four_colors(webp::write_file)));
        gltf.0["textures"][0] = json!({ "extensions": { "EXT_texture_webp": { "source": 0 } } });
    });
    let beside = Gltf::textured()
        .changed(|gltf| gltf.0["buffers"][0]["uri"] = json!("my%20data/caf%C3%A9.bin"));
    let mut embedded = clean.0.clone();
    embedded["buffers"][0] = json!({ "byteLength": 48 });
    let mut forms = vec![
        sparse(true),
        sparse(false),
        indexed(4, &[0, 1, 2, 1, 3, 2]),
        indexed(6, &[2, 0, 1, 3]),
        interleaved,
        quantized,
        webp,
        beside.with_file("my data/café.bin", floats(&POSITIONS)),
        file("a.bin", glb(&embedded, &floats(&POSITIONS))),
    ];
    let text = format!("{:#}", clean.0).replace(": ", ":").replace("  ", "");
    forms.extend(resaved(&text).iter().map(|saved| file("a.GLTF", saved)));
    assert_same_picture(&clean.source(), &forms);
}

#[test]
fn a_mirrored_node_keeps_its_front_and_a_turned_one_shows_only_a_double_side() {
    let scaled = |scale: [i32; 3], double_sided: bool| {
        let source = Gltf::textured().changed(|gltf| {
            gltf.0["nodes"][0]["scale"] = json!(scale);
            gltf.0["materials"][0]["doubleSided"] = json!(double_sided);
        });
        draw(&source, &head_on()).quarters()
    };
    assert_eq!(scaled([-1, 1, 1], false), [GREEN, RED, WHITE, BLUE]);
    assert_eq!(scaled([-1, 1, -1], false), [[0; 4]; 4]);
    assert_eq!(scaled([-1, 1, -1], true), [GREEN, RED, WHITE, BLUE]);
}

#[test]
fn a_texture_transform_scales_then_turns_then_moves() {
    let transformed = |transform: Value| {
        let source = Gltf::textured().changed(|gltf| {
            let texture = &mut gltf.0["materials"][0]["pbrMetallicRoughness"]["baseColorTexture"];
            texture["extensions"]["KHR_texture_transform"] = transform;
        });
        draw(&source, &head_on()).quarters()
    };
    assert_eq!(transformed(json!({ "scale": [0.5, 0.5], "offset": [0.5, 0] })), [GREEN; 4]);
    // A quarter turn takes (u, v) to (v, -u).
    assert_eq!(
        transformed(json!({ "rotation": std::f64::consts::FRAC_PI_2 })),
        [BLUE, RED, WHITE, GREEN]
    );
}

#[test]
fn instances_are_counted_and_placed() {
    let source = Gltf::square().changed(|gltf| {
        let moves = gltf.floats("VEC3", 3, &[0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0]);
        gltf.0["nodes"][0]["extensions"]["EXT_mesh_gpu_instancing"] =
            json!({ "attributes": { "TRANSLATION": moves } });
        gltf.0["nodes"][0]["scale"] = json!([3, 3, 3]);
    });
    assert_eq!(
        (model(&source).triangles(), model(&source).bounds()),
        (6, [[0.0; 3], [6.0, 6.0, 0.0]])
    );
    assert_eq!(draw(&source, &head_on()).quarters(), [WHITE, [0; 4], WHITE, WHITE]);
}

#[cfg(feature = "compressed-gltf")]
#[test]
fn draco_meshopt_and_ktx2_are_decoded() {
    let draco = Gltf::textured().changed(|gltf| {
        // Version 2.2, a sequential mesh of 2 faces and 4 points, and one attribute of raw floats.
        let start =
            b"DRACO\x02\x02\x01\0\0\0\x02\x04\x01\0\x01\x02\x01\x03\x02\x01\x01\0\x09\x03\0\0\0";
        let view = gltf.view(&[&start[..], &floats(&POSITIONS)].concat());
        gltf.0["accessors"][0]["bufferView"] = Value::Null;
        gltf.primitive()["mode"] = json!(4);
        gltf.primitive()["extensions"]["KHR_draco_mesh_compression"] =
            json!({ "bufferView": view, "attributes": { "POSITION": 0 } });
    });
    let meshopt = Gltf::textured().changed(|gltf| {
        let packed = meshoptimizer_rs::codec::encode_vertex_buffer(&floats(&POSITIONS), 4, 12, Default::default(), &mut Default::default()).unwrap();
        let buffer = gltf.push("buffers", json!({ "uri": data_uri(&packed) }));
        gltf.0["buffers"][0] = json!({ "byteLength": 48 });
        gltf.0["bufferViews"][0]["extensions"]["EXT_meshopt_compression"] =
            json!({ "buffer": buffer, "byteLength": packed.len(), "byteStride": 12, "count": 4, "mode": "ATTRIBUTES" });
    });
    let ktx2 = Gltf::textured().changed(|gltf| {
        let header: [u32; 37] = [
            0,
            1,
            8,
            8,
            0,
            0,
            1,
            1,
            0,
            104,
            44,
            0,
            0,
            0,
            0,
            0,
            0, // an 8 x 8 texture
            160,
            0,
            64,
            0,
            64,
            0, // its one level
            44,
            0,
            0x0028_0002,
            0x0002_01A6,
            0x0303,
            16,
            0,
            0x007F_0000,
            0,
            0,
            u32::MAX, // UASTC
            0,
            0,
            0,
        ];
        let solid = |color| (0x17 | u128::from(u32::from_le_bytes(color)) << 5).to_le_bytes();
        let (header, blocks) = (header.map(u32::to_le_bytes), [RED, GREEN, BLUE, WHITE].map(solid));
        let image =
            [b"\xABKTX 20\xBB\r\n\x1A\n", header.as_flattened(), blocks.as_flattened()].concat();
        gltf.0["images"][0]["uri"] = json!(data_uri(&image));
        gltf.0["textures"][0] = json!({ "extensions": { "KHR_texture_basisu": { "source": 0 } } });
    });
    assert_same_picture(&Gltf::textured().source(), &[draco, meshopt, ktx2]);
}
