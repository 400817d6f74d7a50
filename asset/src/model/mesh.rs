//! Vertices and indices that share a material, and the repairs that every format needs.
//!
//! Invariant: after [`Mesh::repair`], every index is in range, every vertex is finite and used,
//! and each attribute is either empty or as long as `positions`.

use glam::{DVec3, Vec2, Vec3, Vec4};

use super::Bounds;
use crate::error::{Result, Warnings, damaged};

/// What a mesh's indices join.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum MeshTopology {
    /// Three indices each.
    #[default]
    Triangles,
    /// Two each.
    Lines,
    /// One each.
    Points,
}

impl MeshTopology {
    pub(crate) fn corners(self) -> usize {
        match self {
            Self::Triangles => 3,
            Self::Lines => 2,
            Self::Points => 1,
        }
    }
}

/// Vertices and indices that share a material. An attribute that it lacks is empty.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Mesh {
    /// What the indices join.
    pub topology: MeshTopology,
    /// An index into the model's materials.
    pub material: usize,
    /// Positions are relative to this, so that survey coordinates keep their precision.
    pub origin: DVec3,
    /// All finite.
    pub positions: Vec<Vec3>,
    /// Without normals, triangles are shaded flat.
    pub normals: Vec<Vec3>,
    /// With the bitangent's sign in W.
    pub tangents: Vec<Vec4>,
    /// Two sets of texture coordinates.
    pub uvs: [Vec<Vec2>; 2],
    /// Linear.
    pub colors: Vec<Vec4>,
    /// Into the vertices.
    pub indices: Vec<u32>,
}

impl Mesh {
    pub(crate) fn primitives(&self) -> u64 {
        (self.indices.len() / self.topology.corners()) as u64
    }

    /// What its vertices and indices hold.
    pub(crate) fn byte_size(&self) -> usize {
        let [uvs, more_uvs] = &self.uvs;
        (self.positions.capacity() + self.normals.capacity()) * size_of::<Vec3>()
            + (self.tangents.capacity() + self.colors.capacity()) * size_of::<Vec4>()
            + (uvs.capacity() + more_uvs.capacity()) * size_of::<Vec2>()
            + self.indices.capacity() * size_of::<u32>()
    }

    /// What [`Self::repair`] takes: new indices, new numbers, and one attribute at a time.
    pub(crate) fn bytes_to_repair(&self) -> usize {
        8 * self.indices.len() + (8 + size_of::<Vec4>()) * self.positions.len()
    }

    /// Recentres positions that lie far from zero, and only then narrows them.
    pub(crate) fn set_positions(&mut self, positions: impl Iterator<Item = DVec3> + Clone) {
        self.origin = origin_for(positions.clone());
        self.positions = positions.map(|position| (position - self.origin).as_vec3()).collect();
    }

    /// Replaces the vertices by those that `chosen` names. The indices stay as they are.
    pub(crate) fn select_vertices(&mut self, chosen: &[u32]) {
        gather(&mut self.positions, chosen);
        gather(&mut self.normals, chosen);
        gather(&mut self.tangents, chosen);
        gather(&mut self.colors, chosen);
        self.uvs.iter_mut().for_each(|uvs| gather(uvs, chosen));
    }

    pub(crate) fn repair(&mut self, warnings: &mut Warnings) -> Result<()> {
        let count = self.positions.len();
        if let Some(index) = self.indices.iter().max().filter(|&&index| index as usize >= count) {
            return Err(damaged!("an index names vertex {index}, but there are {count} vertices"));
        }
        let corners = self.topology.corners();
        if !self.indices.len().is_multiple_of(corners) {
            warnings.add("an incomplete triangle or line is left out");
            self.indices.truncate(self.indices.len() / corners * corners);
        }
        if !self.positions.iter().all(|position| position.is_finite()) {
            warnings.add("geometry with NaN or infinite vertices is left out");
            let finite = |&index: &u32| self.positions[index as usize].is_finite();
            let kept = self.indices.chunks(corners).filter(|corners| corners.iter().all(finite));
            self.indices = kept.flatten().copied().collect();
            self.indices.shrink_to_fit();
        }
        if let Some(used) = compact(&mut self.indices, count) {
            self.select_vertices(&used);
        }
        let shift = origin_for(self.positions.iter().map(|position| position.as_dvec3())).as_vec3();
        if shift != Vec3::ZERO {
            self.origin += shift.as_dvec3();
            self.positions.iter_mut().for_each(|position| *position -= shift);
        }
        self.repair_normals();
        Ok(())
    }

    /// Drops normals that are all missing, and takes single missing ones from the faces around.
    fn repair_normals(&mut self) {
        let missing = |normal: &Vec3| !normal.length_squared().is_normal();
        if self.normals.iter().all(missing) {
            self.normals = Vec::new();
        } else if self.normals.iter().any(missing) {
            let mut sums = vec![Vec3::ZERO; self.normals.len()];
            if self.topology == MeshTopology::Triangles {
                for triangle in self.indices.as_chunks::<3>().0 {
                    let normal =
                        face_normal(triangle.map(|i| self.positions[i as usize].as_dvec3()));
                    triangle.iter().for_each(|&i| add_normal(&mut sums[i as usize], normal));
                }
            }
            for (normal, sum) in self.normals.iter_mut().zip(sums).filter(|(n, _)| missing(n)) {
                *normal = sum.normalize_or(Vec3::Y);
            }
        }
    }
}

pub(crate) fn face_normal([a, b, c]: [DVec3; 3]) -> Vec3 {
    (b - a).cross(c - a).normalize_or_zero().as_vec3()
}

/// Adds a face's unit normal to a vertex's. One that points almost backwards is wound wrongly.
pub(crate) fn add_normal(sum: &mut Vec3, normal: Vec3) {
    *sum += if sum.dot(normal) < -0.6 * sum.length() { -normal } else { normal };
}

/// The centre of positions that are far from zero for their size, and zero otherwise.
fn origin_for(positions: impl Iterator<Item = DVec3>) -> DVec3 {
    let bounds = Bounds::of(positions.filter(|position| position.is_finite()));
    let far = bounds.center().abs().max_element() > 64.0 * bounds.size().max_element();
    if far && bounds.center().is_finite() { bounds.center() } else { DVec3::ZERO }
}

/// What [`compact`] takes for each of the `count` vertices, its result included.
pub(crate) const COMPACTING_BYTES: usize = 12;

/// Renumbers `indices`, all below `count`, so that they skip no vertex. Returns the old number of
/// each vertex that is left, or `None` if all are used.
pub(crate) fn compact(indices: &mut [u32], count: usize) -> Option<Vec<u32>> {
    // Many small meshes may share one large vertex list: the work must follow the indices.
    if indices.len() < count / 8 {
        let mut used = indices.to_vec();
        used.sort_unstable();
        used.dedup();
        indices.iter_mut().for_each(|index| *index = used.partition_point(|u| u < index) as u32);
        return Some(used);
    }
    let mut numbers = vec![0; count];
    indices.iter().for_each(|&index| numbers[index as usize] = 1);
    if !numbers.contains(&0) {
        return None;
    }
    let used: Vec<u32> = (0..count as u32).filter(|&old| numbers[old as usize] == 1).collect();
    used.iter().zip(0..).for_each(|(&old, new)| numbers[old as usize] = new);
    indices.iter_mut().for_each(|index| *index = numbers[*index as usize]);
    Some(used)
}

fn gather<T: Copy>(values: &mut Vec<T>, used: &[u32]) {
    if !values.is_empty() {
        *values = used.iter().map(|&index| values[index as usize]).collect();
    }
}
