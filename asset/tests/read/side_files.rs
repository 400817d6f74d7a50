//! Which files on disk a file may reach.
#![cfg(unix)]

use std::{fs, io::ErrorKind, os::unix::fs::symlink};

use farpixel_asset::{DiskSource, Source};

#[test]
fn a_path_must_be_within_reach_both_as_spelled_and_once_resolved() {
    let folder = tempfile::tempdir().unwrap();
    let at = |path: &str| folder.path().join(path);
    for file in ["model/a.png", "art/b.png"].map(at) {
        fs::create_dir(file.parent().unwrap()).and_then(|()| fs::write(file, "")).unwrap();
    }
    for (link, target) in [("given", "model"), ("other", "model"), ("model/door", "art")] {
        symlink(at(target), at(link)).unwrap();
    }
    let open = |source: &DiskSource, path: &str| {
        let absolute = source.open_beside(at("model").join(path).to_str().unwrap());
        let [absolute, relative] =
            [absolute, source.open_beside(path)].map(|it| it.err().map(|error| error.kind()));
        assert_eq!(absolute, relative, "{path}");
        relative
    };
    let source = DiskSource::new(at("given/a.obj"));
    assert_eq!(["a.png", "../given/a.png"].map(|path| open(&source, path)), [None; 2]);
    assert_eq!(open(&source, "none.png"), Some(ErrorKind::NotFound));
    // Only the system could have told that the first leads back inside.
    for path in ["../other/a.png", "../art/b.png", "../art/none.png", "door/b.png"] {
        assert_eq!(open(&source, path), Some(ErrorKind::CrossesDevices), "{path}");
    }
    let source = source.allow(at("art")).unwrap();
    assert_eq!(["../art/b.png", "door/b.png"].map(|path| open(&source, path)), [None; 2]);
}
