//! Direct3D 11's rules for descriptions, as plain functions. docs/direct3d.md numbers them.

pub(crate) mod formats;
pub(crate) mod input_layout;
pub(crate) mod limits;
mod resource_errors;
pub(crate) mod resources;
pub(crate) mod states;
pub(crate) mod views;
