//! Reads small files whose contents are known, through the crate's public items.

#[path = "../files/mod.rs"]
mod files;
mod gltf;
mod meshes;
mod side_files;
mod three_mf;
mod volumes;
