//! One glTF primitive, morphed and skinned into its default pose.

use glam::{DMat3, DMat4, DVec3, DVec4, Vec4, Vec4Swizzles};

use super::{
    array::{Array, Streams},
    compressed,
    data::GltfData,
    schema::{Primitive, item},
};
use crate::{
    budget,
    error::{Result, Warnings, damaged},
    limits,
    model::{COMPACTING_BYTES, Mesh, MeshTopology, compact},
};

/// How a node deforms its mesh.
pub(super) struct NodePose<'a> {
    pub weights: &'a [f64],
    /// From the mesh's space to the scene's, by joint. Empty without a skin.
    pub joints: &'a [DMat4],
}

/// What one vertex or index costs, roughly, for [`GltfData::charge`].
const VERTEX_BYTES: u64 = 16;
const INDEX_BYTES: u64 = 4;

/// Accounts for the indices of a whole mesh before any is read, so that a bomb is refused at once.
pub(super) fn charge_all(primitives: &[Primitive], data: &mut GltfData) -> Result<()> {
    for primitive in primitives.iter().filter(|primitive| primitive.extensions.draco.is_none()) {
        if let Some(accessor) = primitive.indices.or(primitive.attributes.get("POSITION").copied())
        {
            let count = data.accessor(accessor)?.count;
            data.charge(count as u64 * INDEX_BYTES)?;
        }
    }
    Ok(())
}

/// `uv_sets` are the numbers of the `TEXCOORD` attributes that the material uses.
pub(super) fn read(
    primitive: &Primitive,
    uv_sets: &[usize],
    pose: &NodePose,
    data: &mut GltfData,
    warnings: &mut Warnings,
) -> Result<Mesh> {
    let Streams { mut attributes, indices, mut paid } = streams(primitive, data)?;
    let Some(count) = attributes.get("POSITION").map(|positions| positions.count) else {
        warnings.add("a primitive without positions is left out");
        return Ok(Mesh::default());
    };
    limits::VERTICES.check(count as u64)?;
    attributes.retain(|name, array| {
        if array.count < count {
            warnings.add(format!("a {name:?} attribute with too few elements is left out"));
        }
        array.count >= count
    });
    // Strips, loops and fans become lists of up to three times their length, which double.
    let is_list = matches!(primitive.mode, None | Some(0 | 1 | 4));
    let listed = if is_list { 0 } else { 24 * indices.as_ref().map_or(count, Vec::len) };
    paid.add(listed + count * (COMPACTING_BYTES + if indices.is_some() { 0 } else { 4 }))?;
    let indices = indices.unwrap_or_else(|| (0..count as u32).collect());
    if let Some(index) = indices.iter().max().filter(|&&index| index as usize >= count) {
        return Err(damaged!("an index names vertex {index}, but there are {count} vertices"));
    }
    let (topology, mut indices) = assemble(primitive.mode.unwrap_or(4), indices)?;
    // Primitives often share one long list of vertices, of which each uses a few.
    let used = compact(&mut indices, count).unwrap_or_else(|| (0..count as u32).collect());
    let used = || used.iter().map(|&index| index as usize);

    let mut values = |name: &str| -> Result<Vec<DVec4>> {
        let Some(array) = attributes.get(name) else { return Ok(Vec::new()) };
        data.charge(used().len() as u64 * VERTEX_BYTES)?;
        // Here, and narrowed in the mesh.
        let mut values = paid.reserve(used().len())?;
        paid.add(used().len() * size_of::<Vec4>())?;
        values.extend(used().map(|index| array.vector(index)));
        for (target, &weight) in primitive.targets.iter().zip(pose.weights) {
            let Some(&accessor) = target.get(name).filter(|_| weight != 0.0) else { continue };
            let offsets = data.accessor(accessor)?;
            if offsets.count < count {
                return Err(damaged!("a morph target has {} of {count} vertices", offsets.count));
            }
            data.charge(values.len() as u64)?;
            let mask = if offsets.width < 4 { DVec4::ONE - DVec4::W } else { DVec4::ONE };
            for (value, index) in values.iter_mut().zip(used()) {
                *value += weight * mask * offsets.vector(index);
            }
        }
        Ok(values)
    };
    let (mut positions, mut normals) = (values("POSITION")?, values("NORMAL")?);
    // The specification has tangents ignored where there are no normals.
    let mut tangents = if normals.is_empty() { Vec::new() } else { values("TANGENT")? };
    let mut mesh = Mesh { topology, indices, ..Mesh::default() };
    mesh.colors = values("COLOR_0")?.iter().map(|color| color.as_vec4()).collect();
    for (uvs, set) in mesh.uvs.iter_mut().zip(uv_sets) {
        *uvs = values(&format!("TEXCOORD_{set}"))?.iter().map(|uv| uv.xy().as_vec2()).collect();
    }

    let influence = |set: usize| {
        attributes.get(&format!("JOINTS_{set}")).zip(attributes.get(&format!("WEIGHTS_{set}")))
    };
    let influences: Vec<_> = (0..8).map_while(influence).collect();
    if !pose.joints.is_empty() && !influences.is_empty() {
        for (vertex, index) in used().enumerate() {
            budget::check_in_round(vertex)?;
            let matrix = blend_joints(pose.joints, &influences, index)?;
            let linear = DMat3::from_mat4(matrix);
            positions[vertex] = matrix * positions[vertex].with_w(1.0);
            if let Some(normal) = normals.get_mut(vertex) {
                *normal = (linear.inverse().transpose() * normal.xyz()).extend(0.0);
            }
            if let Some(tangent) = tangents.get_mut(vertex) {
                *tangent = (linear * tangent.xyz()).extend(tangent.w);
            }
        }
    }
    mesh.set_positions(positions.iter().map(|position| position.xyz()));
    let unit = |vector: &DVec4| DVec3::normalize_or_zero(vector.xyz()).as_vec3();
    mesh.normals = normals.iter().map(unit).collect();
    mesh.tangents = tangents.iter().map(|t| unit(t).extend(t.w.signum() as f32)).collect();
    Ok(mesh)
}

fn streams(primitive: &Primitive, data: &mut GltfData) -> Result<Streams> {
    let mut streams = Streams::default();
    if let Some(draco) = &primitive.extensions.draco {
        let count = |accessor: Option<&usize>| {
            accessor.and_then(|&it| data.document.accessors.get(it)).map_or(0, |it| it.count)
        };
        let promised =
            count(primitive.attributes.get("POSITION")).max(count(primitive.indices.as_ref()) / 3);
        streams = compressed::decode_draco(&data.view(draco.buffer_view)?, draco, promised)?;
    }
    for (name, &accessor) in primitive.attributes.iter() {
        streams.paid.add(256 + 8 * name.len())?;
        if let Some(array) = streams.attributes.get_mut(name) {
            let normalized = item(&data.document.accessors, accessor, "accessor")?.normalized;
            array.normalized = normalized && array.scalar.full_scale() > 1.0;
        } else if !name.starts_with('_') {
            streams.attributes.insert(name.clone(), data.accessor(accessor)?);
        }
    }
    for (name, array) in &mut streams.attributes {
        // Integer colours can only mean 0..1, though exporters forget to say so.
        array.normalized |= name == "COLOR_0" && array.scalar.full_scale() > 1.0;
    }
    if let (None, Some(accessor)) = (&streams.indices, primitive.indices) {
        let array = data.accessor(accessor)?;
        streams.paid.add(array.count * size_of::<u32>())?;
        streams.indices = Some((0..array.count).map(|i| array.component(i, 0) as u32).collect());
    }
    if primitive.extensions.draco.is_some() {
        let points = streams.attributes.get("POSITION").map_or(0, |positions| positions.count);
        data.charge(streams.indices.as_ref().map_or(points, Vec::len) as u64 * INDEX_BYTES)?;
    }
    Ok(streams)
}

/// Turns strips, loops and fans into lists.
fn assemble(mode: u32, indices: Vec<u32>) -> Result<(MeshTopology, Vec<u32>)> {
    let strip = || indices.windows(2).flatten().copied();
    Ok(match mode {
        0 => (MeshTopology::Points, indices),
        1 => (MeshTopology::Lines, indices),
        2 => {
            let closing = indices.last().into_iter().chain(indices.first());
            (MeshTopology::Lines, strip().chain(closing.copied()).collect())
        }
        3 => (MeshTopology::Lines, strip().collect()),
        4 => (MeshTopology::Triangles, indices),
        5 => {
            let triangle = |(i, w): (usize, &[u32])| [w[0], w[1 + i % 2], w[2 - i % 2]];
            (MeshTopology::Triangles, indices.windows(3).enumerate().flat_map(triangle).collect())
        }
        6 => {
            let fan = indices.windows(2).skip(1).flat_map(|w| [w[0], w[1], indices[0]]);
            (MeshTopology::Triangles, fan.collect())
        }
        _ => return Err(damaged!("{mode} is not a primitive mode")),
    })
}

fn blend_joints(joints: &[DMat4], influences: &[(&Array, &Array)], vertex: usize) -> Result<DMat4> {
    let (mut sum, mut total) = (DMat4::ZERO, 0.0);
    for (numbers, weights) in influences {
        for slot in 0..numbers.width.min(weights.width) {
            let weight = weights.component(vertex, slot);
            if weight > 0.0 {
                sum += *item(joints, numbers.component(vertex, slot) as usize, "joint")? * weight;
                total += weight;
            }
        }
    }
    Ok(if total > 0.0 { sum / total } else { DMat4::IDENTITY })
}
