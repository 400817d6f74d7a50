//! A few thousand points that stand for a model's extent, so that it can be framed from any side
//! once its vertices are gone.

use farpixel_asset::model::{Bounds, ModelParts};
use glam::{DVec3, Vec3};
use rayon::prelude::*;

use super::camera::ScenePlacement;

/// The footprint is split into this many columns each way, and each keeps the box of its vertices.
const COLUMNS: usize = 48;

/// Points in scene space whose convex hull holds the model, and little more.
pub(super) fn outline(model: &ModelParts, placement: &ScenePlacement) -> Vec<DVec3> {
    let to_scene = placement.matrix();
    let whole =
        Bounds::of(model.bounds.corners().into_iter().map(|c| to_scene.transform_point3(c)));
    let (start, scale) = (whole.min.as_vec3(), COLUMNS as f32 / whole.size().as_vec3());
    let empty = || vec![[Vec3::INFINITY, Vec3::NEG_INFINITY]; COLUMNS * COLUMNS];
    let least = model.instances.len().div_ceil(64);
    let columns =
        model.instances.par_iter().with_min_len(least).fold(empty, |mut columns, instance| {
            let transform = placement.apply(instance.transform).as_affine3();
            for &position in &model.meshes[instance.mesh].positions {
                let point = transform.transform_point3(position);
                let cell =
                    ((point - start) * scale).to_array().map(|at| (at as usize).min(COLUMNS - 1));
                let [min, max] = &mut columns[cell[0] + COLUMNS * cell[2]];
                (*min, *max) = (min.min(point), max.max(point));
            }
            columns
        });
    let merge = |a: Vec<[Vec3; 2]>, b: Vec<[Vec3; 2]>| {
        a.iter().zip(b).map(|(a, b)| [a[0].min(b[0]), a[1].max(b[1])]).collect()
    };
    let boxes = columns.reduce(empty, merge).into_iter().filter(|[min, max]| min.x <= max.x);
    boxes.flat_map(|[min, max]| Bounds::new(min.as_dvec3(), max.as_dvec3()).corners()).collect()
}
