//! Materials, cameras, shadows and tiles. Expected pixels follow from the scenes' geometry.

use farpixel_scene::{Color, ImageFormat, MemorySource, Style, View};
use serde_json::{Value, json};

use crate::{files::gltf::Gltf, support::*};

const CUBE: &str = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 0 0 1\nv 1 0 1\nv 1 1 1\nv 0 1 1\n\
    f 1 4 3 2\nf 5 6 7 8\nf 1 2 6 5\nf 2 3 7 6\nf 3 4 8 7\nf 4 1 5 8\n";

fn square_of(material: Value) -> MemorySource {
    Gltf::square().changed(|gltf| gltf.0["materials"][0] = material)
}

fn unlit(color: [f64; 4], alpha_mode: &str) -> Value {
    json!({ "extensions": { "KHR_materials_unlit": {} }, "alphaMode": alpha_mode, "pbrMetallicRoughness": { "baseColorFactor": color } })
}

#[test]
fn the_subject_is_centred_and_fills_most_of_the_picture() {
    let picture = draw(&Gltf::square().source(), &head_on());
    assert!((picture.coverage().sqrt() - 0.84 * 64.0).abs() < 0.3);
    assert_eq!([4, 6, 57, 59].map(|at| picture.at(at, at)[3]), [0, 255, 255, 0]);
}

#[test]
fn an_edge_on_a_clear_background_keeps_the_colour_of_its_surface() {
    // Linear 0.216 is sRGB 128.
    let picture = draw(
        &square_of(unlit([1.0, 0.216, 0.0, 1.0], "OPAQUE")),
        &with(small(), |o| o.shadows = false),
    );
    let edges: Vec<_> =
        picture.pixels.iter().filter(|pixel| (1..255).contains(&pixel[3])).collect();
    assert!(edges.len() > 20);
    assert!(
        edges.iter().all(|pixel| pixel[0] >= 253 && pixel[1].abs_diff(128) <= 2 && pixel[2] == 0),
        "{edges:?}"
    );
    let aliased =
        draw(&Gltf::square().source(), &with(small(), |o| (o.shadows, o.samples) = (false, 1)));
    assert!(aliased.pixels.iter().all(|pixel| matches!(pixel[3], 0 | 255)));
}

#[test]
fn alpha_is_ignored_masked_or_blended() {
    let alpha =
        |mode, alpha| draw(&square_of(unlit([1.0, 1.0, 1.0, alpha], mode)), &head_on()).center()[3];
    assert_eq!(
        [alpha("OPAQUE", 0.4), alpha("MASK", 0.4), alpha("MASK", 0.6), alpha("BLEND", 0.4)],
        [255, 0, 255, 102]
    );
}

#[test]
fn blended_surfaces_are_drawn_from_back_to_front() {
    let source = Gltf::square().changed(|gltf| {
        gltf.0["materials"] =
            json!([unlit([1.0, 0.0, 0.0, 0.5], "BLEND"), unlit([0.0, 0.0, 1.0, 0.5], "BLEND")]);
        let mut behind = gltf.0["meshes"][0].clone();
        behind["primitives"][0]["material"] = json!(1);
        let mesh = gltf.push("meshes", behind);
        gltf.push("nodes", json!({ "mesh": mesh, "translation": [0, 0, -1] }));
        gltf.0["scenes"][0]["nodes"] = json!([0, 1]);
    });
    let options = with(head_on(), |options| options.background = Some(Color([0, 0, 0, 255])));
    // Half of the red and a quarter of the blue, in sRGB.
    let [red, green, blue, _] = draw(&source, &options).center();
    assert!(
        red.abs_diff(188) <= 1 && green == 0 && blue.abs_diff(137) <= 1,
        "{red} {green} {blue}"
    );
}

#[test]
fn metal_is_never_black() {
    for roughness in [0.0, 0.5, 1.0] {
        let picture = draw(
            &square_of(json!({ "pbrMetallicRoughness": { "roughnessFactor": roughness } })),
            &small(),
        );
        assert!(picture.center()[1] > 80, "{:?} at roughness {roughness}", picture.center());
    }
}

#[test]
fn each_map_does_what_its_factor_does() {
    let mapped = |texel: [u8; 4], material: &dyn Fn(Value) -> Value| {
        let mut gltf = Gltf::square();
        gltf.0["materials"][0] =
            material(gltf.texture(&encoded([1, 1], &[texel], ImageFormat::Png)));
        draw(&gltf.source(), &small())
    };
    let blue = [0.0, 0.0, 0.5, 1.0];
    let plain = |material| draw(&square_of(material), &small());
    let finish = mapped(
        [255, 102, 0, 255],
        &|map| json!({ "pbrMetallicRoughness": { "baseColorFactor": blue, "metallicRoughnessTexture": map } }),
    );
    let plastic = plain(
        json!({ "pbrMetallicRoughness": { "baseColorFactor": blue, "metallicFactor": 0, "roughnessFactor": 0.4 } }),
    );
    assert!(finish.distance(&plastic) < 0.1, "{}", finish.distance(&plastic));
    let smooth_metal = json!({ "baseColorFactor": blue, "roughnessFactor": 0 });
    assert!(finish.distance(&plain(json!({ "pbrMetallicRoughness": smooth_metal }))) > 1.0);
    let glow = mapped(
        [128, 0, 0, 255],
        &|map| json!({ "emissiveFactor": [1, 1, 1], "emissiveTexture": map }),
    );
    assert!(glow.distance(&plain(json!({ "emissiveFactor": [0.216, 0, 0] }))) < 0.1);
    assert!(glow.center()[0] > glow.center()[1] + 10);
    assert_eq!(
        mapped([0, 255, 255, 255], &|map| json!({ "occlusionTexture": map })).center(),
        [0, 0, 0, 255]
    );
    // A dielectric reflects 4%, and its diffuse colour is what is left.
    let old = json!({ "diffuseFactor": blue, "specularFactor": [0.04, 0.04, 0.04], "glossinessFactor": 0.6 });
    assert!(
        plain(json!({ "extensions": { "KHR_materials_pbrSpecularGlossiness": old } }))
            .distance(&plastic)
            < 1.0
    );
}

#[test]
fn a_normal_map_tilts_the_same_way_with_or_without_tangents() {
    for tangents in [false, true] {
        let source = Gltf::square().changed(|gltf| {
            let map = gltf.texture(&encoded([1, 1], &[[189, 173, 230, 255]], ImageFormat::Png));
            gltf.0["materials"][0] = json!({ "normalTexture": map });
            if tangents {
                gltf.primitive()["attributes"]["NORMAL"] =
                    json!(gltf.floats("VEC3", 4, &[0.0, 0.0, 1.0].repeat(4)));
                gltf.primitive()["attributes"]["TANGENT"] =
                    json!(gltf.floats("VEC4", 4, &[1.0, 0.0, 0.0, 1.0].repeat(4)));
            }
        });
        let normals =
            with_renderer(&source, &small(), async |r| r.draw_geometry(0).await.unwrap()).normals;
        let normal = &normals.to_floats()[3 * (32 * SIDE + 32)..][..3];
        assert!(
            normal.iter().zip([0.48, 0.36, 0.8]).all(|(a, b)| (a - b).abs() < 0.01),
            "{normal:?}"
        );
    }
}

#[test]
fn a_files_camera_gives_its_own_view_and_true_depths() {
    let source = Gltf::textured().changed(|gltf| {
        gltf.0["cameras"] =
            json!([{ "perspective": { "yfov": 2.0 * 0.25_f64.atan(), "znear": 0.1 } }]);
        gltf.push("nodes", json!({ "name": "main", "camera": 0, "translation": [0, 0, 4] }));
        gltf.0["scenes"][0]["nodes"] = json!([0, 1]);
    });
    let options =
        with(small(), |options| (options.camera, options.shadows) = (Some("main".into()), false));
    let picture = draw(&source, &options);
    // It sees from -1 to 1 at that distance, so the square is the top right quarter.
    assert_eq!((picture.coverage(), picture.at(40, 8), picture.at(56, 24)), (1024.0, RED, WHITE));
    let depth = with_renderer(&source, &options, async |r| r.draw_geometry(0).await.unwrap()).depth;
    assert!((depth.to_floats()[8 * SIDE + 60] - 4.0).abs() < 1e-4 && depth.to_floats()[0] == 0.0);
}

#[test]
fn named_views_show_their_side() {
    let views = [
        (View::Front, [0.0, 0.0, 1.0]),
        (View::Back, [0.0, 0.0, -1.0]),
        (View::Left, [-1.0, 0.0, 0.0]),
        (View::Right, [1.0, 0.0, 0.0]),
        (View::Top, [0.0, 1.0, 0.0]),
        (View::Bottom, [0.0, -1.0, 0.0]),
    ];
    for (view, expected) in views {
        let options = with(small(), |options| options.view = Some(view));
        let normals = with_renderer(&file("a.obj", CUBE), &options, async |r| {
            r.draw_geometry(0).await.unwrap()
        })
        .normals;
        let normal = &normals.to_floats()[3 * (32 * SIDE + 32)..][..3];
        assert!(
            normal.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-3),
            "{normal:?} from {view:?}"
        );
    }
}

#[test]
fn a_turntable_goes_round_once_within_the_picture() {
    let options = with(head_on(), |options| options.frames = 4);
    let source =
        Gltf::textured().changed(|gltf| gltf.0["materials"][0]["doubleSided"] = json!(true));
    let [front, side, back] = with_renderer(&source, &options, async |renderer| {
        let mut frame =
            async |number| Drawn::from(&renderer.draw(number, ImageFormat::Png).await.unwrap());
        [frame(0).await, frame(1).await, frame(2).await]
    });
    assert_eq!(
        (front.quarters(), back.quarters()),
        ([RED, GREEN, BLUE, WHITE], [GREEN, RED, WHITE, BLUE])
    );
    assert_eq!(side.coverage(), 0.0);
}

#[test]
fn the_ground_darkens_beside_the_model_and_nowhere_above_it() {
    let cube = file("a.obj", CUBE);
    let (shadowed, bare) =
        (draw(&cube, &small()), draw(&cube, &with(small(), |o| o.shadows = false)));
    let shadow = |rows: std::ops::Range<usize>| {
        let pixels = rows.start * SIDE..rows.end * SIDE;
        pixels.filter(|&at| bare.pixels[at][3] == 0 && shadowed.pixels[at][3] > 2).count()
    };
    assert!(shadow(0..24) == 0 && shadow(40..64) > 30, "{} {}", shadow(0..24), shadow(40..64));
}

#[test]
fn edges_lie_on_the_surface_and_a_wireframe_is_only_edges() {
    let styled =
        |style| draw(&Gltf::square().source(), &with(head_on(), |options| options.style = style));
    let (edges, wireframe) = (styled(Style::Edges), styled(Style::Wireframe));
    // The square's two triangles meet on its falling diagonal.
    assert!(edges.at(20, 20)[0] < 160 && edges.at(40, 20) == WHITE, "{:?}", edges.at(20, 20));
    assert!(wireframe.at(20, 20)[3] > 128 && wireframe.at(40, 20)[3] == 0);
}

#[test]
fn a_picture_larger_than_any_texture_has_no_seams() {
    let source = Gltf::square().changed(|gltf| {
        gltf.0["nodes"][0]["scale"] = json!([5000, 1, 1]);
        let ramp = [0.0, 0.0, 0.0, 1.0, 1.0, 1.0].repeat(2);
        gltf.primitive()["attributes"]["COLOR_0"] = json!(gltf.floats("VEC3", 4, &ramp));
    });
    let options =
        with(head_on(), |options| (options.size, options.zoom) = ([20_000, 4], 1.0 / 0.84));
    let options = with(options, |options| options.samples = 1);
    let picture =
        with_renderer(&source, &options, async |r| r.draw(0, ImageFormat::Npy).await.unwrap());
    let row = picture.to_floats()[4 * 20_000..][..4 * 20_000].to_vec();
    for (x, pixel) in row.chunks(4).enumerate() {
        assert!(
            (pixel[0] - (x as f32 + 0.5) / 20_000.0).abs() < 5e-6 && pixel[3] == 1.0,
            "{pixel:?} at {x}"
        );
    }
}

#[test]
fn float_formats_hold_light_that_is_not_clamped() {
    let black = json!({ "baseColorFactor": [0, 0, 0, 1] });
    let strength = json!({ "KHR_materials_emissive_strength": { "emissiveStrength": 5 } });
    let source = square_of(
        json!({ "pbrMetallicRoughness": black, "emissiveFactor": [1, 0.5, 0], "extensions": strength }),
    );
    let picture =
        with_renderer(&source, &head_on(), async |r| r.draw(0, ImageFormat::Npy).await.unwrap());
    assert_eq!(picture.to_floats()[4 * (32 * SIDE + 32)..][..4], [5.0, 2.5, 0.0, 1.0]);
}
