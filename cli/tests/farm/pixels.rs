//! A tripwire for the version of our pixel output. Other tests say that the pixels are right; this
//! one says only that they are the ones that this version has always drawn.

use farpixel_farm::PIXEL_VERSION;
use sha2::{Digest, Sha256};

use crate::common::{Folder, VOXELS};

/// When a change moves a pixel, raise `PIXEL_VERSION`, and with it the queues' names in `deploy/`
/// and the manual. Never change the digest alone.
const RECORDED: (u32, &str) =
    (1, "1a9c694facd013395f2a3fab57a2dcdae9f6028b41172d4aa5b938c1dc963072");

#[test]
fn a_change_to_any_pixel_raises_the_pixel_version() {
    let folder = Folder::with(&[("a.nrrd", VOXELS)]);
    let shaders = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/shaders");
    let mut digest = Sha256::new();
    for line in [
        "render SAMPLE",
        "render SAMPLE --edges --samples 8 --orthographic --background transparent",
        "render a.nrrd",
        "render a.nrrd --mode iso",
        "render a.nrrd --mode mip",
        "render a.nrrd --mode slice",
        "shade aurora.hlsl",
        "shade orbs.hlsl",
    ] {
        if let Some(shader) = line.strip_prefix("shade ") {
            std::fs::copy(format!("{shaders}/{shader}"), folder.path(shader)).unwrap();
        }
        folder.succeed(&format!("{line} --size 96x64 -o out.npy"));
        folder.succeed(&format!("{line} --size 96x64 -o out.png"));
        digest.update(folder.read("out.npy"));
        digest.update(folder.read("out.png"));
    }
    assert_eq!((PIXEL_VERSION, format!("{:x}", digest.finalize()).as_str()), RECORDED);
}
