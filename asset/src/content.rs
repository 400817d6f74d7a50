//! What reading a file gives.

use crate::{Model, Volume, model::ModelParts};

/// What a file holds.
#[non_exhaustive]
pub enum Content {
    /// Triangles, lines and points.
    Model(Model),
    /// A grid of voxels.
    Volume(Volume),
}

/// A file that has been read.
#[non_exhaustive]
pub struct Asset {
    /// The name of its format, such as `glTF`.
    pub format: &'static str,
    /// What it holds.
    pub content: Content,
    /// What was wrong with it, short of stopping it from being drawn.
    pub warnings: Vec<String>,
}

/// [`Content`] as a renderer takes it. Exhaustive, so that a new kind cannot go undrawn.
pub enum ContentParts {
    /// A model's meshes and materials.
    Model(ModelParts),
    /// A volume.
    Volume(Volume),
}

impl ContentParts {
    /// Opens `content`, without copying it.
    pub fn of(content: Content) -> Self {
        match content {
            Content::Model(model) => Self::Model(model.0),
            Content::Volume(volume) => Self::Volume(volume),
        }
    }
}
