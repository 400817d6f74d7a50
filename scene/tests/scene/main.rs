//! Draws small files whose contents are known, through the crate's public items.

#[path = "../../../asset/tests/files/mod.rs"]
mod files;
mod gltf;
mod live;
mod meshes;
mod outputs;
mod pictures;
mod support;
mod three_mf;
mod volumes;
