//! A tetrahedron in STL, OBJ and PLY.

use super::*;

pub const CORNERS: [[f32; 3]; 4] = [[0.0; 3], [2.0, 0.0, 0.0], [0.0, 3.0, 0.0], [0.0, 0.0, 4.0]];
pub const FACES: [[usize; 3]; 4] = [[0, 2, 1], [0, 1, 3], [0, 3, 2], [1, 2, 3]];

pub fn text_stl(faces: &[[usize; 3]]) -> String {
    let vertex = |corner: usize| {
        format!("vertex {} {} {}\n", CORNERS[corner][0], CORNERS[corner][1], CORNERS[corner][2])
    };
    let facet = |face: &[usize; 3]| {
        format!("facet normal 0 0 0\nouter loop\n{}endloop\nendfacet\n", face.map(vertex).concat())
    };
    format!("solid café\n{}endsolid café\n", faces.iter().map(facet).collect::<String>())
}

pub fn binary_stl(comment: &str, count: u32) -> Vec<u8> {
    let facet = |face: [usize; 3]| {
        [floats(&[9.0; 3]), floats(face.map(|c| CORNERS[c]).as_flattened()), vec![0; 2]].concat()
    };
    [format!("{comment:80}").into_bytes(), count.to_le_bytes().into(), FACES.map(facet).concat()]
        .concat()
}

pub fn ply(
    format: &str,
    line_end: &str,
    types: [&str; 3],
    value: impl Fn(&str, f32) -> Vec<u8>,
) -> Vec<u8> {
    let [coordinate, count, index] = types;
    let header = format!(
        "ply\nformat {format} 1.0\ncomment café\nelement vertex 4\nproperty {coordinate} x\n\
         property {coordinate} y\nproperty {coordinate} z\nelement unknown 1\nproperty uchar a\n\
         element face 4\nproperty list {count} {index} vertex_index\nend_header\n"
    );
    let mut bytes = header.replace('\n', line_end).into_bytes();
    bytes.extend(CORNERS.as_flattened().iter().flat_map(|&at| value(coordinate, at)));
    bytes.extend(value("uchar", 7.0));
    for face in FACES {
        bytes.extend(value(count, 3.0));
        bytes.extend(face.iter().flat_map(|&corner| value(index, corner as f32)));
    }
    bytes
}

pub fn text_ply() -> String {
    let word = |_: &str, value| format!("{value}\n").into_bytes();
    String::from_utf8(ply("ascii", "\n", ["float", "uchar", "int"], word)).unwrap()
}
