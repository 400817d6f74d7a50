//! Walks a glTF scene, and places its meshes and cameras.

use std::collections::BTreeMap;

use glam::{DAffine3, DMat4, DQuat, DVec3, Vec4Swizzles};

use super::{
    array::Array,
    data::GltfData,
    material::Converter,
    primitive::{self, NodePose},
    schema::{self, Document, Instancing, Node, item},
};
use crate::{
    budget::{self, Loan, PaidGrowth},
    error::{Result, Warnings, damaged},
    limits,
    model::{FileCamera, Instance, Lens, ModelParts},
    read::graph,
};

/// What is noted of a mesh, or of a material and its images.
const ENTRY_BYTES: usize = 1024;

struct NodeWalk<'a> {
    data: GltfData<'a>,
    warnings: &'a mut Warnings,
    model: ModelParts,
    converter: Converter,
    /// Our number for each of the file's materials, and its sets of texture coordinates.
    materials: BTreeMap<Option<usize>, (usize, Vec<usize>)>,
    /// Our meshes for a mesh of the file, its skin, and the node that gives its weights.
    meshes: BTreeMap<(usize, Option<usize>, Option<usize>), std::ops::Range<usize>>,
    /// Each node's transform to the scene's space, by way of its first parent.
    world: Vec<DAffine3>,
}

pub(super) fn build<'a>(data: GltfData<'a>, warnings: &'a mut Warnings) -> Result<ModelParts> {
    let document = data.document;
    let nodes = &document.nodes;
    for &child in nodes.iter().flat_map(|node| node.children.iter()) {
        item(nodes, child, "node")?;
    }
    budget::keep(nodes.len() * (graph::NODE_BYTES + size_of::<DAffine3>() + 32))?;
    let children = |node: usize| nodes[node].children.iter().copied();
    let order = graph::children_first(nodes.len(), children)
        .map_err(|node| damaged!("node {node} is its own ancestor"))?;
    let mut world: Vec<DAffine3> = nodes.iter().map(local_transform).collect();
    let mut has_parent = vec![false; nodes.len()];
    for &parent in order.iter().rev() {
        for child in children(parent) {
            if !std::mem::replace(&mut has_parent[child], true) {
                world[child] = world[parent] * world[child];
            }
        }
    }
    let roots = match chosen_scene(document)? {
        Some(scene) => budget::keep(size_of_val(&*scene.nodes)).map(|()| scene.nodes.to_vec())?,
        None => (0..nodes.len()).filter(|&node| !has_parent[node]).collect(),
    };
    roots.iter().try_for_each(|&root| item(nodes, root, "node").map(drop))?;
    limits::NODES.check(graph::visits(&order, &roots, children))?;

    let (model, converter, materials, meshes) = Default::default();
    let mut builder = NodeWalk { data, warnings, model, converter, materials, meshes, world };
    let mut pending = budget::reserve(roots.len())?;
    pending.extend(roots.iter().rev().map(|&root| (root, DAffine3::IDENTITY)));
    for round in 0.. {
        let Some((index, parent)) = pending.pop() else { break };
        budget::check_in_round(round)?;
        let node = &nodes[index];
        if node.extensions.visibility.visible != Some(false) {
            let transform = parent * local_transform(node);
            builder.place(index, node, transform)?;
            pending.make_room(node.children.len())?;
            pending.extend(children(index).rev().map(|child| (child, transform)));
        }
    }
    // A library of meshes with no scene still has something to show.
    for mesh in 0..if nodes.is_empty() { document.meshes.len() } else { 0 } {
        builder.place(0, &Node { mesh: Some(mesh), ..Node::default() }, DAffine3::IDENTITY)?;
    }
    builder.converter.textures.decode_into(&mut builder.model, builder.warnings)?;
    Ok(builder.model)
}

fn chosen_scene(document: &Document) -> Result<Option<&schema::Scene>> {
    match document.scene {
        Some(index) => item(&document.scenes, index, "scene").map(Some),
        None => Ok(document.scenes.iter().find(|scene| !scene.nodes.is_empty())),
    }
}

fn local_transform(node: &Node) -> DAffine3 {
    match &node.matrix {
        Some(matrix) => DAffine3::from_mat4(DMat4::from_cols_array(matrix)),
        None => compose(node.translation.into(), node.rotation, node.scale.map(DVec3::from)),
    }
}

fn compose(translation: DVec3, rotation: Option<[f64; 4]>, scale: Option<DVec3>) -> DAffine3 {
    let unit = rotation.and_then(|rotation| glam::DVec4::from(rotation).try_normalize());
    let rotation = unit.map_or(DQuat::IDENTITY, DQuat::from_vec4);
    DAffine3::from_scale_rotation_translation(scale.unwrap_or(DVec3::ONE), rotation, translation)
}

impl NodeWalk<'_> {
    fn place(&mut self, index: usize, node: &Node, transform: DAffine3) -> Result<()> {
        if let Some(camera) = node.camera {
            self.add_camera(camera, node, transform)?;
        }
        let Some(mesh) = node.mesh else { return Ok(()) };
        let key = (mesh, node.skin, node.weights.as_ref().map(|_| index));
        if !self.meshes.contains_key(&key) {
            budget::keep(ENTRY_BYTES)?;
            let first = self.model.meshes.len();
            self.add_mesh(mesh, node).map_err(|error| error.within(format_args!("mesh {mesh}")))?;
            self.meshes.insert(key, first..self.model.meshes.len());
        }
        let meshes = self.meshes[&key].clone();
        let mut paid = Loan::default();
        let copies = match &node.extensions.instancing {
            Some(instancing) => self.copies(instancing, &mut paid)?,
            None => vec![DAffine3::IDENTITY],
        };
        limits::INSTANCES
            .check((self.model.instances.len() + copies.len() * meshes.len()) as u64)?;
        self.model.instances.make_room(copies.len() * meshes.len())?;
        for (mesh, given) in meshes.zip(self.data.document.meshes[mesh].primitives.iter()) {
            // The joints have already put a skinned mesh where it belongs.
            let skinned = node.skin.is_some() && given.attributes.contains_key("JOINTS_0");
            let transform = if skinned { DAffine3::IDENTITY } else { transform };
            let instances =
                copies.iter().map(|&copy| Instance { mesh, transform: transform * copy });
            self.model.instances.extend(instances);
        }
        Ok(())
    }

    fn add_camera(&mut self, index: usize, node: &Node, transform: DAffine3) -> Result<()> {
        let camera = item(&self.data.document.cameras, index, "camera")?;
        let (lens, given) = match (&camera.perspective, &camera.orthographic) {
            (Some(given), _) => (Lens::Perspective { y_fov: given.yfov }, given),
            (_, Some(given)) => (Lens::Orthographic { half_height: given.ymag.abs() }, given),
            _ => return Ok(()),
        };
        let name = node.name.as_deref().or(camera.name.as_deref()).unwrap_or_default();
        self.data.charge(name.len() as u64)?;
        budget::keep(name.len())?;
        let (near, far) = (given.znear, given.zfar);
        self.model.cameras.try_push(FileCamera { name: name.into(), transform, lens, near, far })
    }

    fn add_mesh(&mut self, index: usize, node: &Node) -> Result<()> {
        let document = self.data.document;
        let given = item(&document.meshes, index, "mesh")?;
        let mut paid = Loan::default();
        let joints = node.skin.map(|skin| self.joints(skin, &mut paid));
        let joints = joints.transpose()?.unwrap_or_default();
        let pose =
            NodePose { weights: node.weights.as_ref().unwrap_or(&given.weights), joints: &joints };
        primitive::charge_all(&given.primitives, &mut self.data)?;
        for primitive in given.primitives.iter() {
            if !self.materials.contains_key(&primitive.material) {
                budget::keep(ENTRY_BYTES)?;
                let default = schema::Material::default();
                let named = primitive.material.map(|i| item(&document.materials, i, "material"));
                let given = named.transpose()?.unwrap_or(&default);
                let (material, uv_sets) =
                    self.converter.material(given, &mut self.data, self.warnings)?;
                let number = self.model.add_material(material)?;
                self.materials.insert(primitive.material, (number, uv_sets));
            }
            let (material, uv_sets) = &self.materials[&primitive.material];
            let mut mesh =
                primitive::read(primitive, uv_sets, &pose, &mut self.data, self.warnings)?;
            mesh.material = *material;
            budget::keep(mesh.byte_size())?;
            self.model.meshes.try_push(mesh)?;
        }
        Ok(())
    }

    fn joints(&mut self, skin: usize, paid: &mut Loan) -> Result<Vec<DMat4>> {
        let skin = item(&self.data.document.skins, skin, "skin")?;
        let binds =
            skin.inverse_bind_matrices.map(|index| self.data.accessor(index)).transpose()?;
        if binds.as_ref().is_some_and(|binds| binds.width != 16 || binds.count < skin.joints.len())
        {
            return Err(damaged!(
                "its skin lacks a matrix for each of {} joints",
                skin.joints.len()
            ));
        }
        self.data.charge((skin.joints.len() * size_of::<DMat4>()) as u64)?;
        paid.add(2 * skin.joints.len() * size_of::<DMat4>())?;
        let joint = |(number, &node): (usize, &usize)| {
            let bind = binds.as_ref().map_or(DMat4::IDENTITY, |binds| {
                DMat4::from_cols_array(&std::array::from_fn(|i| binds.component(number, i)))
            });
            Ok(*item(&self.world, node, "node")? * bind)
        };
        skin.joints.iter().enumerate().map(joint).collect()
    }

    fn copies(&mut self, instancing: &Instancing, paid: &mut Loan) -> Result<Vec<DAffine3>> {
        let mut array = |name: &str| {
            instancing.attributes.get(name).map(|&index| self.data.accessor(index)).transpose()
        };
        let parts = [array("TRANSLATION")?, array("ROTATION")?, array("SCALE")?];
        let count = parts.iter().flatten().map(|part| part.count).min().unwrap_or(1);
        self.data.charge(count as u64 * 64)?;
        let copy = |index| {
            let [translation, rotation, scale] =
                parts.each_ref().map(|part| part.as_ref().map(|part: &Array| part.vector(index)));
            let translation = translation.unwrap_or_default().xyz();
            compose(translation, rotation.map(Into::into), scale.map(|scale| scale.xyz()))
        };
        let mut copies = paid.reserve(limits::INSTANCES.check(count as u64)?)?;
        copies.extend((0..count).map(copy));
        Ok(copies)
    }
}
