//! Reads and draws small files whose contents are known, through the crate's public items.

mod gltf;
mod live;
mod meshes;
mod outputs;
mod pictures;
mod support;
mod three_mf;
mod volumes;
