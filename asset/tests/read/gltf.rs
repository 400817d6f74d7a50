//! glTF: its modes, poses, first version and faults.

use serde_json::{Value, json};

use crate::files::{gltf::*, *};

#[test]
fn each_mode_makes_its_number_of_primitives() {
    let counts = [0, 1, 2, 3, 5, 6].map(|mode| {
        let model = model(&Gltf::square().changed(|gltf| gltf.primitive()["mode"] = json!(mode)));
        [model.points(), model.lines(), model.triangles()]
    });
    assert_eq!(counts, [[4, 0, 0], [0, 2, 0], [0, 4, 0], [0, 3, 0], [0, 0, 2], [0, 0, 2]]);
}

#[test]
fn morph_targets_and_skins_take_their_default_pose() {
    let morphed = Gltf::square().changed(|gltf| {
        gltf.primitive()["targets"] =
            json!([{ "POSITION": gltf.floats("VEC3", 4, &[0.0, 0.0, 8.0].repeat(4)) }]);
        gltf.0["meshes"][0]["weights"] = json!([0.25]);
    });
    assert_eq!(model(&morphed).bounds(), [[0.0, 0.0, 2.0], [1.0, 1.0, 2.0]]);

    let skinned = Gltf::square().changed(|gltf| {
        gltf.primitive()["attributes"]["JOINTS_0"] =
            json!(gltf.accessor("VEC4", 5121, 4, &[0, 1, 0, 0].repeat(4)));
        gltf.primitive()["attributes"]["WEIGHTS_0"] =
            json!(gltf.floats("VEC4", 4, &[0.5, 0.5, 0.0, 0.0].repeat(4)));
        gltf.0["skins"] = json!([{ "joints": [1, 2] }]);
        gltf.0["nodes"] = json!([
            { "mesh": 0, "skin": 0, "translation": [100, 0, 0] },
            { "translation": [2, 0, 0], "children": [2] },
            { "translation": [0, 4, 0] },
        ]);
    });
    assert_eq!(model(&skinned).bounds(), [[2.0, 2.0, 0.0], [3.0, 3.0, 0.0]]);
}

#[test]
fn version_1_is_read_too() {
    let document = json!({
        "asset": { "version": "1.0" },
        "scene": "s", "scenes": { "s": { "nodes": ["n"] } },
        "nodes": { "n": { "meshes": ["m", "m"], "translation": [0, 0, 5] } },
        "meshes": { "m": { "primitives": [{ "attributes": { "POSITION": "a" }, "mode": 5 }] } },
        "accessors": { "a": { "bufferView": "v", "byteStride": 12, "componentType": 5126, "count": 4, "type": "VEC3" } },
        "bufferViews": { "v": { "buffer": "b", "byteLength": 48 } },
        "buffers": { "b": { "uri": data_uri(&floats(&POSITIONS)) } },
    });
    let model = model(&Gltf(document).source());
    assert_eq!((model.triangles(), model.bounds()), (4, [[0.0, 0.0, 5.0], [1.0, 1.0, 5.0]]));
}

#[test]
fn a_damaged_document_names_its_cause() {
    let refused = |pointer: &str, field: &str, value: Value, cause: &str| {
        assert_refused(
            &Gltf::square().changed(|gltf| gltf.0.pointer_mut(pointer).unwrap()[field] = value),
            cause,
        );
    };
    refused("", "extensionsRequired", json!(["ACME_holograms"]), "ACME_holograms");
    refused("/asset", "version", json!("3.0"), "version \"3.0\" is not supported");
    refused("/nodes/0", "children", json!([0]), "node 0 is its own ancestor");
    refused("/nodes/0", "mesh", json!(7), "there is no mesh 7");
    refused("/nodes/0", "mesh", json!("seven"), "line 1 column");
    refused(
        "/accessors/0",
        "count",
        json!(u64::MAX),
        "accessor 0: its 18446744073709551615 elements",
    );
    refused("/bufferViews/0", "byteLength", json!(49), "ends at byte 49, but buffer 0 holds 48");
    refused("/buffers/0", "uri", json!("gone.bin"), "gone.bin");
    assert_refused(&file("a.glb", &glb(&Gltf::square().0, &[])[..100]), "cut short");
}

#[test]
fn a_small_document_cannot_ask_for_much() {
    let doubling = Gltf::square().changed(|gltf| {
        let levels = (1..=80).map(|next| json!({ "children": [next, next] }));
        gltf.0["nodes"] = levels.chain([json!({ "mesh": 0 })]).collect();
    });
    assert_refused(&doubling, "nodes in its scene, but the limit");
    let implied = Gltf::square().changed(|gltf| {
        gltf.0["accessors"][0] =
            json!({ "componentType": 5126, "type": "VEC3", "count": 2_000_000_000 });
    });
    assert_refused(&implied, "but the limit");
    let packed = Gltf::square().changed(|gltf| {
        gltf.0["bufferViews"][0]["extensions"]["EXT_meshopt_compression"] =
            json!({ "byteLength": 48, "byteStride": 12, "count": 200_000_000, "mode": "ATTRIBUTES" });
    });
    assert_refused(&packed, "far smaller compressed data");
    let huge_texture = Gltf::textured().changed(|gltf| {
        let targa = [0, 0, 10, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0x40, 0, 0x40, 32, 8];
        gltf.0["images"][0]["uri"] = json!(data_uri(&targa));
    });
    assert_refused(&huge_texture, "far smaller compressed data");
}
