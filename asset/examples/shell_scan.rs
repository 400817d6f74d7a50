//! Simulates a CT scan of a snail's shell set in gel, for the gallery:
//!
//! ```text
//! cargo run -p farpixel-asset --example shell_scan -- shell.nrrd
//! ```

use std::f32::consts::TAU;

use glam::{Vec2, Vec3};
use rayon::prelude::*;

const SIZE: [usize; 3] = [200, 200, 220];
const VOXEL: f32 = 0.0125;
/// The logarithm of how much the shell grows in one turn.
const GROWTH: f32 = 0.56;

/// How far a point lies outside the shell's wall.
fn distance_to_wall(point: Vec3) -> f32 {
    let angle = libm::atan2f(point.y, -point.x) / TAU + 0.5;
    let section = Vec2::new(point.truncate().length(), point.z - 1.25);
    let mut outside_older = f32::MAX;
    let mut nearest = f32::MAX;
    for whorl in -8..0 {
        let turns = whorl as f32 + angle;
        let scale = libm::expf(GROWTH * turns);
        let offset = section - Vec2::new(0.55, -1.8) * scale;
        let ribs = libm::sinf(TAU * 22.0 * turns)
            + 0.5 * libm::sinf(14.0 * libm::atan2f(offset.y, offset.x));
        let outside = offset.length() - scale * (0.62 + 0.014 * ribs);
        // Each whorl grows against the one before it, and adds no wall inside it.
        nearest = nearest.min((outside.abs() - 0.01 - 0.018 * scale).max(-outside_older));
        outside_older = outside_older.min(outside);
    }
    nearest
}

fn hounsfield(voxel: usize) -> i16 {
    let index = [voxel % SIZE[0], voxel / SIZE[0] % SIZE[1], voxel / SIZE[0] / SIZE[1]];
    let point =
        Vec3::from([0, 1, 2].map(|axis| (index[axis] as f32 - SIZE[axis] as f32 / 2.0) * VOXEL));
    let inside = |distance: f32| (0.5 - distance / (2.0 * VOXEL)).clamp(0.0, 1.0);
    let gel = inside((point.truncate().length() - 1.22).max(point.z.abs() - 1.34));
    (-1000.0 + 1030.0 * gel + 1200.0 * inside(distance_to_wall(point))) as i16
}

fn main() -> std::io::Result<()> {
    let [x, y, z] = SIZE;
    let fields = "type: short\ndimension: 3\nspacings: 0.2 0.2 0.2\nendian: little\nencoding: raw";
    let mut file = format!("NRRD0004\n{fields}\nsizes: {x} {y} {z}\n\n").into_bytes();
    file.par_extend(
        (0..x * y * z).into_par_iter().flat_map_iter(|voxel| hounsfield(voxel).to_le_bytes()),
    );
    std::fs::write(std::env::args_os().nth(1).unwrap_or("shell.nrrd".into()), file)
}
