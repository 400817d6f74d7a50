//! A model on the device, as batches of instances, and the draw calls of each kind of pass.

use std::{collections::BTreeMap, ops::Range};

use farpixel_asset::model::{Alpha, Bounds, MapSlot, Mesh, MeshTopology, ModelParts, Sides};
use farpixel_client::{
    Buffer, CullMode, Device, Error, FillMode, PrimitiveTopology, RasterizerDesc, RasterizerState,
    bind,
};
use futures_util::future::try_join_all;
use glam::{DMat4, DVec3, Vec4};

use super::{
    camera::ScenePlacement,
    program::{ModelProgram, TRANSFORM_BYTES, TRANSFORM_SLOT, VariantMacros},
    upload::{DeviceMaterial, DeviceMesh, upload_buffer},
};
use crate::Options;

/// What a mesh is drawn for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum ModelPass {
    Shadow,
    Color {
        linear: bool,
    },
    /// Normals and depth.
    Geometry,
    /// Edges over the filled triangles.
    Edges,
    /// Edges alone.
    Wireframe,
}

/// Instances of one mesh that one call can draw.
pub(super) struct MeshBatch {
    mesh: usize,
    mirrored: bool,
    instances: Range<u32>,
    /// Set for a blended batch, which holds one instance so that it can be sorted.
    pub blended_at: Option<DVec3>,
}

pub(super) struct Batches {
    pub list: Vec<MeshBatch>,
    meshes: Vec<DeviceMesh>,
    materials: Vec<DeviceMaterial>,
    transforms: Buffer,
    points: u64,
    /// In pixels.
    pub point_size: f32,
    /// Whether there is nothing but points.
    pub is_cloud: bool,
    shadows: bool,
    /// Whether filled triangles step back a little, for their edges to win the depth test.
    under_edges: bool,
    programs: BTreeMap<VariantMacros, ModelProgram>,
    rasterizers: BTreeMap<(ModelPass, i32, bool), RasterizerState>,
}

impl Batches {
    pub async fn new(
        device: &Device,
        mut model: ModelParts,
        placement: &ScenePlacement,
        options: &Options,
    ) -> Result<Self, Error> {
        let points = model.count(MeshTopology::Points);
        let is_cloud = model.count(MeshTopology::Triangles) + model.count(MeshTopology::Lines) == 0;
        let materials = DeviceMaterial::all(model.materials, model.images, device).await?;
        let center = |mesh: &Mesh| match materials[mesh.material].is_blended() {
            true => Some(Bounds::of(mesh.positions.iter().map(|p| p.as_dvec3())).center()),
            false => None,
        };
        let centers: Vec<_> = model.meshes.iter().map(center).collect();

        let is_mirrored = |transform: &glam::DAffine3| transform.matrix3.determinant() < 0.0;
        model.instances.sort_by_key(|instance| (instance.mesh, is_mirrored(&instance.transform)));
        let (mut list, mut rows) = (Vec::<MeshBatch>::new(), Vec::<[Vec4; 3]>::new());
        for (instance, number) in model.instances.iter().zip(0..) {
            let (mesh, mirrored) = (instance.mesh, is_mirrored(&instance.transform));
            let transform = placement.apply(instance.transform);
            rows.push([0, 1, 2].map(|row| DMat4::from(transform).row(row).as_vec4()));
            let blended_at = centers[mesh].map(|center| transform.transform_point3(center));
            match list.last_mut() {
                Some(last) if (last.mesh, last.mirrored, blended_at) == (mesh, mirrored, None) => {
                    last.instances.end += 1;
                }
                _ => list.push(MeshBatch {
                    mesh,
                    mirrored,
                    instances: number..number + 1,
                    blended_at,
                }),
            }
        }
        let mut meshes = Vec::new();
        for mesh in model.meshes {
            meshes.push(DeviceMesh::new(mesh, device).await?);
        }
        Ok(Self {
            list,
            meshes,
            materials,
            transforms: upload_buffer(device, bind::VERTEX_BUFFER, bytemuck::cast_slice(&rows))
                .await?,
            points,
            point_size: 1.0,
            is_cloud,
            shadows: options.shadows,
            under_edges: options.style == crate::Style::Edges,
            programs: BTreeMap::new(),
            rasterizers: BTreeMap::new(),
        })
    }

    /// Makes points large enough that a scanned surface closes up, and that a few can be seen.
    pub fn size_points(&mut self, shorter_side: u32, zoom: f64) {
        let side = shorter_side as f32;
        let fitted = (1.25 * side / (self.points as f32).sqrt()).min(side / 128.0).max(1.0);
        self.point_size = fitted * zoom.max(1.0) as f32;
    }

    /// Whether a mesh's points are drawn as squares larger than a pixel.
    fn has_sprites(&self, mesh: &DeviceMesh) -> bool {
        mesh.topology == MeshTopology::Points && self.point_size > 1.2
    }

    /// The variant of the shaders for a mesh, or `None` if it has no part in the pass.
    fn macros(&self, mesh: &DeviceMesh, pass: ModelPass) -> Option<VariantMacros> {
        let surface = &self.materials[mesh.material];
        let material = &surface.material;
        let triangles = mesh.topology == MeshTopology::Triangles;
        let has = |slot| material.map(slot).is_some();
        let painted = has(MapSlot::BaseColor) || mesh.has("COLORS");
        let in_color =
            matches!(pass, ModelPass::Color { .. }) || (pass == ModelPass::Wireframe && !triangles);
        // Where there is no blending, what is mostly clear is left out.
        let masked = match material.alpha {
            Alpha::Opaque => false,
            Alpha::Mask { .. } => pass != ModelPass::Wireframe,
            Alpha::Blend => matches!(pass, ModelPass::Shadow | ModelPass::Geometry),
        };
        let lit = in_color && (triangles || mesh.has("NORMALS"));
        let normals = lit || pass == ModelPass::Geometry;
        let bumped = normals && triangles && has(MapSlot::Normal);
        let colored = in_color || masked;
        let mapped = (colored || bumped) && material.maps.iter().any(Option::is_some);
        match pass {
            ModelPass::Shadow
                if !(triangles || self.is_cloud && !mesh.has("NORMALS"))
                    || material.transmission > 0.5 =>
            {
                return None;
            }
            ModelPass::Edges if !triangles => return None,
            _ => {}
        }
        let macros = [
            ("POSITIONS", true),
            ("NORMALS", normals && mesh.has("NORMALS")),
            ("TANGENTS", bumped && mesh.has("NORMALS") && mesh.has("TANGENTS")),
            ("UV0", mapped && mesh.has("UV0")),
            ("UV1", mapped && mesh.has("UV1")),
            ("COLORS", colored && mesh.has("COLORS")),
            ("TRIANGLES", normals && triangles),
            ("SPRITES", self.has_sprites(mesh)),
            ("EITHER_SIDE", normals && material.sides == Sides::Either),
            ("BASE_MAP", colored && has(MapSlot::BaseColor)),
            ("OPACITY_MAP", colored && has(MapSlot::Opacity)),
            ("NORMAL_MAP", bumped),
            ("MASK", masked),
            ("BLEND", matches!(pass, ModelPass::Color { .. }) && surface.is_blended()),
            ("SHADOWS", lit && triangles && self.shadows),
            ("EYE_DOME", in_color && !lit && self.is_cloud && self.shadows),
            ("UNLIT", in_color && !lit && painted),
            ("DEPTH_CUE", in_color && !lit && !painted),
            ("LINEAR_OUTPUT", pass == ModelPass::Color { linear: true }),
            ("DEPTH_ONLY", pass == ModelPass::Shadow),
            ("GEOMETRY", pass == ModelPass::Geometry),
            ("INK", pass == ModelPass::Edges),
            ("WIRES", pass == ModelPass::Wireframe && triangles),
        ];
        let mut macros: VariantMacros =
            macros.into_iter().filter_map(|(name, on)| on.then_some(name)).collect();
        if lit {
            macros.extend(surface.lighting_macros());
        }
        Some(macros)
    }

    /// Compiles, all at once, the shaders that these passes still lack.
    pub async fn prepare(&mut self, device: &Device, passes: &[ModelPass]) -> Result<(), Error> {
        let meshes = || self.list.iter().map(|batch| &self.meshes[batch.mesh]);
        let this = &*self;
        let wanted = passes
            .iter()
            .flat_map(|&pass| meshes().filter_map(move |mesh| this.macros(mesh, pass)));
        let missing: std::collections::BTreeSet<_> =
            wanted.filter(|macros| !self.programs.contains_key(macros)).collect();
        let compiling: Vec<_> =
            missing.iter().map(|macros| ModelProgram::compile(device, macros)).collect();
        let programs = try_join_all(compiling).await?;
        self.programs.extend(missing.into_iter().zip(programs));
        Ok(())
    }

    fn rasterizer(
        &mut self,
        device: &Device,
        pass: ModelPass,
        cull: CullMode,
        mirrored: bool,
    ) -> &RasterizerState {
        let (depth_bias, slope_scaled_depth_bias) = match pass {
            ModelPass::Shadow => (0, 1.0),
            ModelPass::Color { .. } if self.under_edges => (64, 1.0),
            _ => (0, 0.0),
        };
        let wires = matches!(pass, ModelPass::Edges | ModelPass::Wireframe);
        self.rasterizers.entry((pass, cull.into(), mirrored)).or_insert_with(|| {
            device.create_rasterizer_state(RasterizerDesc {
                fill_mode: if wires { FillMode::Wireframe } else { FillMode::Solid }.into(),
                cull_mode: cull.into(),
                front_counter_clockwise: !mirrored,
                depth_bias,
                slope_scaled_depth_bias,
                depth_bias_clamp: 0.005,
                multisample_enable: true,
                ..Default::default()
            })
        })
    }

    /// Draws these batches, for a pass that has been prepared.
    pub fn draw(
        &mut self,
        device: &Device,
        pass: ModelPass,
        order: impl IntoIterator<Item = usize>,
    ) {
        let (mut bound_macros, mut bound_material, mut bound_rasterizer) = (None, None, None);
        let mut bound_topology = None;
        for number in order {
            let MeshBatch { mesh: mesh_number, mirrored, ref instances, blended_at } =
                self.list[number];
            let (mesh, instances) = (&self.meshes[mesh_number], instances.clone());
            let Some(macros) = self.macros(mesh, pass) else { continue };
            if bound_macros.as_ref() != Some(&macros) {
                self.programs[&macros].bind(device);
                bound_macros = Some(macros);
            }
            let material = &self.materials[mesh.material];
            if bound_material.replace(mesh.material) != Some(mesh.material) {
                material.bind(device);
            }
            if bound_topology.replace(mesh.topology) != Some(mesh.topology) {
                self.bind_transforms(device, 0);
                device.set_primitive_topology(match mesh.topology {
                    MeshTopology::Triangles => PrimitiveTopology::Trianglelist,
                    MeshTopology::Lines => PrimitiveTopology::Linelist,
                    MeshTopology::Points if self.has_sprites(mesh) => {
                        PrimitiveTopology::Trianglestrip
                    }
                    MeshTopology::Points => PrimitiveTopology::Pointlist,
                });
            }
            mesh.bind(device);
            let culls: &[CullMode] = match pass {
                _ if mesh.topology != MeshTopology::Triangles => &[CullMode::None],
                ModelPass::Shadow | ModelPass::Wireframe => &[CullMode::None],
                _ if material.is_one_sided() => &[CullMode::Back],
                // The far side first, so that a glass blends over its own back.
                ModelPass::Color { .. } if blended_at.is_some() => {
                    &[CullMode::Front, CullMode::Back]
                }
                _ => &[CullMode::None],
            };
            for &cull in culls {
                if bound_rasterizer.replace((cull, mirrored)) != Some((cull, mirrored)) {
                    device.set_rasterizer_state(self.rasterizer(device, pass, cull, mirrored));
                }
                self.draw_instances(device, &self.meshes[mesh_number], instances.clone());
            }
        }
    }

    fn bind_transforms(&self, device: &Device, first: u32) {
        let buffer = (&self.transforms, TRANSFORM_BYTES, first * TRANSFORM_BYTES);
        device.set_vertex_buffers(TRANSFORM_SLOT, &[buffer]);
    }

    fn draw_instances(&self, device: &Device, mesh: &DeviceMesh, instances: Range<u32>) {
        let (first, count) = (instances.start, instances.len() as u32);
        match mesh.topology {
            _ if self.has_sprites(mesh) => {
                for instance in instances {
                    self.bind_transforms(device, instance);
                    device.draw_instanced(4, mesh.count, 0, 0);
                }
            }
            MeshTopology::Points => device.draw_instanced(mesh.count, count, 0, first),
            _ => device.draw_indexed_instanced(mesh.count, count, 0, 0, first),
        }
    }
}
