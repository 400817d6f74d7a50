//! STL, OBJ and PLY: their faults, and the files that they may reach.

use std::fs;

use farpixel_asset::{DiskSource, ReadError, read};

use crate::files::{meshes::*, *};

#[test]
fn damaged_stl_names_its_cause() {
    assert_refused(
        &file("a.stl", binary_stl("", u32::MAX)),
        "promises 4294967295 triangles, but the file holds 4",
    );
    assert_refused(
        &file("a.stl", text_stl(&FACES).replacen("0 3 0", "0 x 0", 1)),
        "line 5: \"x\" is not a number",
    );
    assert_refused(&file("a.stl", &text_stl(&FACES)[..55]), "ends inside a facet");
    assert_refused(&file("a.stl", "solid a\nendsolid a\n"), "no geometry");
    assert_refused(&file("a.stl", ""), "empty");
    assert_refused(&file("a.stl", "<html>Not found</html>"), "it is not a glTF, OBJ, STL");
}

#[test]
fn a_file_reaches_only_what_is_beside_or_below_it() {
    let root = tempfile::tempdir().unwrap();
    fs::create_dir(root.path().join("é models")).unwrap();
    fs::write(root.path().join("voxels.raw"), [1, 2]).unwrap();
    let header = root.path().join("é models/a.nhdr");
    let mut names =
        vec!["../voxels.raw".into(), root.path().join("voxels.raw").display().to_string()];
    #[cfg(unix)]
    {
        std::os::unix::fs::symlink("../voxels.raw", root.path().join("é models/link.raw")).unwrap();
        names.push("link.raw".into());
    }
    for name in names {
        let fields = "NRRD0004\ntype: uchar\ndimension: 1\nsizes: 2\nencoding: raw";
        fs::write(&header, format!("{fields}\ndata file: {name}\n")).unwrap();
        assert!(
            matches!(read(&DiskSource::new(&header)), Err(ReadError::OutsideFolder(_))),
            "{name}"
        );
        assert_eq!(
            volume(&DiskSource::new(&header).allow(root.path()).unwrap()).range(),
            [1.0, 2.0]
        );
    }
}

#[test]
fn damaged_obj_and_ply_name_their_cause() {
    assert_refused(&file("a.obj", "v 0 0 0\nf 1 2 3\n"), "line 2: there is no vertex 2");
    assert_refused(&file("a.obj", "v 0 0 0\nf -1 -2 -3\n"), "line 2: index -2");
    let text = text_ply();
    assert_refused(
        &file("a.ply", text.replace("vertex 4", "vertex 4000000000")),
        "more than the file holds",
    );
    assert_refused(&file("a.ply", &text[..text.len() - 4]), "face 4 of 4: the file ends early");
    assert_refused(&file("a.ply", text.replace("end_header", "")), "no end_header");
}
