//! A model in memory, whatever format it came from.
//!
//! The enums that a renderer must tell apart are exhaustive, so that a new variant fails to
//! compile there and is not drawn wrongly.

mod bounds;
mod material;
mod mesh;
mod parts;

pub(crate) use self::mesh::{COMPACTING_BYTES, add_normal, compact, face_normal};
pub use self::{
    bounds::Bounds,
    material::{Alpha, Finish, Map, MapSampling, MapSlot, Material, Sides, Wrap},
    mesh::{Mesh, MeshTopology},
    parts::{FileCamera, Instance, Lens, ModelParts},
};

/// Meshes, where they stand and how they look.
#[derive(Default)]
pub struct Model(pub(crate) ModelParts);

impl Model {
    /// How many triangles are drawn, counting every instance.
    pub fn triangles(&self) -> u64 {
        self.0.count(MeshTopology::Triangles)
    }

    /// How many line segments are drawn.
    pub fn lines(&self) -> u64 {
        self.0.count(MeshTopology::Lines)
    }

    /// How many points are drawn.
    pub fn points(&self) -> u64 {
        self.0.count(MeshTopology::Points)
    }

    /// The least and greatest corner of what is drawn, in the file's own axes and units.
    pub fn bounds(&self) -> [[f64; 3]; 2] {
        [self.0.bounds.min.into(), self.0.bounds.max.into()]
    }

    /// The unit of length, where the format states one.
    pub fn unit(&self) -> Option<&str> {
        self.0.unit.as_deref()
    }

    /// How many images its materials use.
    pub fn textures(&self) -> usize {
        self.0.images.len()
    }

    /// The names of the file's cameras, in order. A name may be empty.
    pub fn cameras(&self) -> impl ExactSizeIterator<Item = &str> {
        self.0.cameras.iter().map(|camera| camera.name.as_str())
    }
}
