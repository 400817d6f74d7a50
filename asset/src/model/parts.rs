//! What a model is made of.

use farpixel_picture::decode::Bitmap;
use glam::{DAffine3, DVec3};
use rayon::prelude::*;

use super::{Bounds, Material, Mesh, MeshTopology};
use crate::{
    budget::{self, Loan, PaidGrowth},
    error::{ReadError, Result, Warnings, damaged},
    limits,
};

/// One placing of a mesh.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Instance {
    /// An index into the meshes.
    pub mesh: usize,
    /// From the mesh's space to the file's.
    pub transform: DAffine3,
}

/// How a camera projects.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lens {
    /// With rays that meet.
    Perspective {
        /// The vertical field of view, in radians.
        y_fov: f64,
    },
    /// With parallel rays.
    Orthographic {
        /// Half the height of what it sees.
        half_height: f64,
    },
}

/// A camera stored in the file. It looks along its own -Z.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FileCamera {
    /// It may be empty.
    pub name: String,
    /// From its own space to the file's.
    pub transform: DAffine3,
    /// How it projects.
    pub lens: Lens,
    /// The least distance that it sees.
    pub near: f64,
    /// The greatest, if there is one.
    pub far: Option<f64>,
}

/// All that a model holds. Every index in it is in range.
#[derive(Default)]
#[non_exhaustive]
pub struct ModelParts {
    /// Each is drawn wherever an instance puts it.
    pub meshes: Vec<Mesh>,
    /// What is drawn.
    pub instances: Vec<Instance>,
    /// What the meshes refer to.
    pub materials: Vec<Material>,
    /// What the materials' maps refer to.
    pub images: Vec<Bitmap>,
    /// In the file's order.
    pub cameras: Vec<FileCamera>,
    /// Whether the format has Z pointing up, and not Y.
    pub is_z_up: bool,
    /// The unit of length, where the format states one.
    pub unit: Option<String>,
    /// Around all that is drawn.
    pub bounds: Bounds,
}

impl ModelParts {
    /// How many primitives of one kind are drawn, counting every instance.
    pub fn count(&self, topology: MeshTopology) -> u64 {
        let meshes = self.instances.iter().map(|instance| &self.meshes[instance.mesh]);
        meshes.filter(|mesh| mesh.topology == topology).map(Mesh::primitives).sum()
    }

    /// Adds a mesh that is drawn once, where it is.
    pub(crate) fn push(&mut self, mesh: Mesh) -> Result<()> {
        self.instances
            .try_push(Instance { mesh: self.meshes.len(), transform: DAffine3::IDENTITY })?;
        self.meshes.try_push(mesh)
    }

    pub(crate) fn add_material(&mut self, material: Material) -> Result<usize> {
        self.materials.try_push(material).map(|()| self.materials.len() - 1)
    }

    pub(crate) fn byte_size(&self) -> usize {
        fn list<T>(items: &Vec<T>, own: impl Fn(&T) -> usize) -> usize {
            items.capacity() * size_of::<T>() + items.iter().map(own).sum::<usize>()
        }
        list(&self.meshes, Mesh::byte_size)
            + list(&self.instances, |_| 0)
            + list(&self.materials, |_| 0)
            + list(&self.images, |image| image.rgba.capacity())
            + list(&self.cameras, |camera| camera.name.len())
            + self.unit.as_ref().map_or(0, String::len)
    }

    /// What a renderer takes besides: a mesh at a time in its queue, and a record of each part.
    pub(crate) fn bytes_to_send(&self) -> usize {
        let largest = self.meshes.iter().map(Mesh::byte_size).max().unwrap_or(0);
        largest * 3 / 2
            + 256 * self.instances.len()
            + 1024 * (self.meshes.len() + self.materials.len())
    }

    /// The vertices of an instance, in the file's space.
    fn placed(&self, instance: &Instance) -> impl Iterator<Item = DVec3> {
        let transform = instance.transform;
        let positions = self.meshes[instance.mesh].positions.iter();
        positions.map(move |position| transform.transform_point3(position.as_dvec3()))
    }

    /// Repairs, checks and measures what a reader gathered. Afterwards each instance's transform
    /// includes its mesh's origin.
    pub(crate) fn finish(mut self, warnings: &mut Warnings) -> Result<Self> {
        limits::INSTANCES.check(self.instances.len() as u64)?;
        // What is found in each mesh. Repairs leave none larger.
        let _findings = Loan::of(384 * self.meshes.len())?;
        let _repairs = Loan::for_parallel(self.meshes.iter().map(Mesh::bytes_to_repair))?;
        let is_stopped = budget::is_stopped();
        let repair = |mesh: &mut Mesh| {
            if is_stopped() {
                return Err(ReadError::Stopped);
            }
            let mut found = Warnings::default();
            mesh.repair(&mut found).map(|()| found.0)
        };
        for found in self.meshes.par_iter_mut().map(repair).collect::<Vec<_>>() {
            found?.into_iter().for_each(|warning| warnings.add(warning));
        }
        self.instances.retain(|instance| !self.meshes[instance.mesh].indices.is_empty());
        if self.instances.is_empty() {
            return Err(ReadError::NoGeometry);
        }
        limits::PRIMITIVES.check(
            self.count(MeshTopology::Triangles)
                + self.count(MeshTopology::Lines)
                + self.count(MeshTopology::Points),
        )?;
        for instance in &mut self.instances {
            instance.transform *= DAffine3::from_translation(self.meshes[instance.mesh].origin);
        }
        let wanted = self.instances.par_iter().filter(|_| !is_stopped());
        let each = wanted.map(|instance| Bounds::of(self.placed(instance)));
        // Adding zero turns -0 into 0, which the order of the reduction could otherwise choose.
        let Bounds { min, max } = each.reduce(Bounds::default, Bounds::union);
        self.bounds = Bounds { min: min + 0.0, max: max + 0.0 };
        let placed = self.instances.iter().all(|instance| instance.transform.is_finite());
        if !placed || !self.bounds.size().length().is_finite() {
            return Err(damaged!("a transform is NaN or too large"));
        }
        Ok(self)
    }
}
