//! STL, OBJ and PLY as people really have them, seen in their pictures.

use farpixel_picture::png;
use farpixel_scene::{MemorySource, Up};

use crate::{files::meshes::*, support::*};

const BOUNDS: [[f64; 3]; 2] = [[0.0; 3], [2.0, 3.0, 4.0]];
const TETRAHEDRON: &str =
    "# café\nv 0 0 0\nv 2 0 0\nv 0 3 0\nv 0 0 4\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n";
const SQUARE: &str =
    "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nvt 0 0\nvt 1 0\nvt 1 1\nvt 0 1\nf 1/1 2/2 3/3 4/4\n";

fn all_named(name: &str, contents: Vec<Vec<u8>>) -> Vec<MemorySource> {
    contents.iter().map(|content| file(name, content)).collect()
}

#[test]
fn every_form_of_stl_gives_one_picture() {
    let text = text_stl(&FACES);
    let clean = file("part.stl", binary_stl("", 4));
    assert_eq!((model(&clean).triangles(), model(&clean).bounds()), (4, BOUNDS));
    let mut forms = resaved(&text);
    forms.extend([
        binary_stl("solid part", 4),
        [binary_stl("solid part", 4), b"trailing".into()].concat(),
        text.replace("café", "part\0\0").into_bytes(),
        text.to_uppercase().into_bytes(),
        (text_stl(&FACES[..1]) + &text_stl(&FACES[1..])).into_bytes(),
    ]);
    assert_same_picture(&clean, &all_named("PART.OBJ", forms));
}

#[test]
fn stl_has_z_up() {
    let as_obj =
        draw(&file("a.obj", TETRAHEDRON), &with(small(), |options| options.up = Some(Up::Z)));
    assert!(draw(&file("a.stl", text_stl(&FACES)), &small()) == as_obj);
}

#[test]
fn every_form_of_obj_gives_one_picture() {
    let mut forms = resaved(TETRAHEDRON);
    forms.extend(
        [
            "v 0 0 0\nv 2 0 0\nv 0 3 0\nf -3 -1 -2\nv 0 0 4\nf -4 -3 -1\nf 1 -1 3\nf -3 -2 -1"
                .into(),
            TETRAHEDRON.replace("f 1 2 4", "f 1 \\\n 2 4"),
            TETRAHEDRON.replace("f 2 3 4", "v nan 0 0\nf 2 3 4\nf 1 2 5"),
            format!("mtllib missing.mtl\nusemtl paint\n{TETRAHEDRON}"),
        ]
        .map(String::into_bytes),
    );
    assert_same_picture(&file("a.obj", TETRAHEDRON), &all_named("a model.txt", forms));
}

#[test]
fn place_size_and_winding_do_not_change_the_picture() {
    let clean = draw(&file("a.obj", TETRAHEDRON), &small());
    for (offset, scale) in [(4_500_000.25, 0.01), (0.0, 1e-6), (-7e9, 1e9)] {
        let moved = CORNERS.map(|corner| corner.map(|at| offset + scale * f64::from(at)));
        let vertices = moved.map(|[x, y, z]| format!("v {x} {y} {z}\n")).concat();
        let source = file("a.obj", vertices + "f 1 2 3\nf 1 2 4\nf 1 3 4\nf 4 3 2\n");
        assert!((model(&source).bounds()[1][2] - moved[3][2]).abs() < 1e-6 * scale);
        assert!(draw(&source, &small()).distance(&clean) < 0.1, "at {offset}, scaled by {scale}");
    }
}

#[test]
fn a_concave_polygon_keeps_its_notch() {
    let source = file(
        "a.obj",
        "v 2 1 0\nv 1 1 0\nv 1 2 0\nv 0 2 0\nv 0 0 0\nv 2 0 0\nvn 0 0 1\nf 1//1 2//1 3//1 4//1 5//1 6//1",
    );
    assert_eq!(model(&source).triangles(), 4);
    let picture = draw(&source, &head_on());
    assert_eq!(
        (picture.at(36, 28)[3], picture.at(28, 28)[3], picture.at(36, 36)[3]),
        (0, 255, 255)
    );
}

#[test]
fn lines_and_points_are_counted_and_drawn() {
    let lines = file("a.obj", "v 0 0 0\nv 1 0 0\nv 1 1 0\nl 1 2 3\n");
    assert_eq!((model(&lines).lines(), model(&lines).triangles()), (2, 0));
    assert!(draw(&lines, &head_on()).coverage() > 90.0);
    let point = file("a.obj", "v 5 6 7 1 0 0\np 1\n");
    assert_eq!((model(&point).points(), model(&point).bounds()), (1, [[5.0, 6.0, 7.0]; 2]));
    let picture = draw(&point, &with(head_on(), |options| options.size = [512; 2]));
    assert_eq!((picture.at(256, 256), picture.at(260, 256)[3]), (RED, 0));
}

#[test]
fn a_smoothing_group_rounds_its_edges() {
    let roof = "v -1 0 0\nv 0 0 1\nv 1 0 0\nv -1 2 0\nv 0 2 1\nv 1 2 0\nf 1 2 5 4\nf 2 3 6 5\n";
    let jump = |smoothing: &str| {
        let picture = draw(&file("a.obj", format!("{smoothing}\n{roof}")), &head_on());
        picture.at(31, 32)[1].abs_diff(picture.at(32, 32)[1])
    };
    assert!(jump("s off") > 20 && jump("s 1") < 4, "{} and {}", jump("s off"), jump("s 1"));
}

fn textured(material: impl AsRef<[u8]>, texture_path: &str) -> MemorySource {
    file("a.obj", format!("mtllib my paint.mtl\nusemtl café\n{SQUARE}"))
        .with_file("my paint.mtl", material.as_ref().to_vec())
        .with_file(texture_path, four_colors(png::write_file))
}

#[test]
fn a_texture_is_upright_and_found_however_it_is_named() {
    let library = |named: &str| format!("newmtl café\nKd 1 1 1\nmap_Kd {named}\n");
    let clean = textured(library("wood.png"), "wood.png");
    let strong = draw(&clean, &head_on())
        .quarters()
        .map(|pixel| pixel.map(|c| if c > 128 { 255 } else { 0 }));
    assert_eq!(strong, [RED, GREEN, BLUE, WHITE]);
    let mut forms = vec![
        textured(library("maps\\old wood.png"), "maps/old wood.png"),
        textured(library("MAPS/Wood.PNG"), "maps/wood.png"),
        textured(library("C:\\Users\\artist\\maps\\wood.png"), "wood.png"),
        textured(library("-s 1 1 1 -o 0 0 -bm 0.5 wood.png"), "wood.png"),
    ];
    forms
        .extend(resaved(&library("café.png")).into_iter().map(|saved| textured(saved, "café.png")));
    assert_same_picture(&clean, &forms);
    assert_warns(&textured(library("gone.png"), "wood.png"), "gone.png");
    assert_warns(&file("a.obj", format!("mtllib gone.mtl\n{SQUARE}")), "gone.mtl");
}

#[test]
fn every_form_of_ply_gives_one_picture() {
    let little = |kind: &str, value: f32| match kind {
        "char" | "uchar" => vec![value as u8],
        "short" | "uint16" => (value as u16).to_le_bytes().into(),
        "int" | "uint" => (value as u32).to_le_bytes().into(),
        "float" => value.to_le_bytes().into(),
        _ => f64::from(value).to_le_bytes().into(),
    };
    let big = |kind: &str, value| little(kind, value).into_iter().rev().collect();
    let mut forms = resaved(&text_ply());
    forms.push(text_ply().replace("vertex_index", "vertex_indices").into_bytes());
    for types in
        [["float", "uchar", "int"], ["double", "uint", "uint16"], ["short", "char", "uchar"]]
    {
        forms.push(ply("binary_little_endian", "\r\n", types, little));
        forms.push(ply("binary_big_endian", "\n", types, big));
    }
    assert_same_picture(&file("a.obj", TETRAHEDRON), &all_named("a.ply", forms));
}

#[test]
fn ply_colours_are_bytes_or_floats_and_bare_vertices_are_points() {
    let cloud = |kind: &str, color: &str| {
        let properties =
            ["red", "green", "blue"].map(|name| format!("property {kind} {name}\n")).concat();
        let position = "property float x\nproperty float y\nproperty float z";
        file(
            "a.ply",
            format!(
                "ply\nformat ascii 1.0\nelement vertex 1\n{position}\n{properties}end_header\n0 0 0 {color}"
            ),
        )
    };
    for source in [cloud("uchar", "255 51 0"), cloud("float", "1 0.2 0")] {
        assert_eq!(model(&source).points(), 1);
        assert_eq!(
            draw(&source, &with(small(), |options| options.size = [512; 2])).at(256, 256),
            [255, 51, 0, 255]
        );
    }
}
