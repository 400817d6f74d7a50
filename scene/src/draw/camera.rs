//! Where the camera stands, and what it sees.
//!
//! Scene space has Y up and the front at +Z, and the subject fits its unit sphere.

use farpixel_asset::model::{FileCamera, Lens};
use glam::{DAffine3, DMat3, DMat4, DVec2, DVec3, DVec4, Vec3Swizzles};

use super::Tile;
use crate::{InvalidOption, Options, View};

/// In radii of the subject: about a 70 mm lens.
const DISTANCE: f64 = 4.5;
/// The share of the picture's width or height that the subject takes.
const FILL: f64 = 0.84;

/// From a file's space to scene space.
#[derive(Clone, Copy, Debug)]
pub(super) struct ScenePlacement {
    pub rotation: DMat3,
    pub center: DVec3,
    pub radius: f64,
}

impl ScenePlacement {
    pub fn matrix(&self) -> DAffine3 {
        DAffine3::from_mat3(self.rotation / self.radius) * DAffine3::from_translation(-self.center)
    }

    /// Recentres before it scales, so that survey coordinates cancel exactly.
    pub fn apply(&self, transform: DAffine3) -> DAffine3 {
        let translation = transform.translation - self.center;
        DAffine3::from_mat3(self.rotation / self.radius) * DAffine3 { translation, ..transform }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Camera {
    /// Right, up and back.
    pub axes: DMat3,
    pub position: DVec3,
    pub perspective: bool,
    /// What it sees of the plane one unit ahead.
    pub center: DVec2,
    pub half_size: DVec2,
    pub near: f64,
    pub far: f64,
}

/// The axes of something that faces the origin from these angles, in degrees.
pub(super) fn facing(azimuth: f64, elevation: f64) -> DMat3 {
    DMat3::from_rotation_y((azimuth % 360.0).to_radians())
        * DMat3::from_rotation_x(-elevation.to_radians())
}

impl Camera {
    /// Stands outside the unit sphere, and sees all of it.
    pub fn outside(axes: DMat3, perspective: bool) -> Self {
        let (center, half_size) = (DVec2::ZERO, DVec2::ONE);
        let (near, far) = (DISTANCE - 1.05, DISTANCE + 1.05);
        Self { axes, position: axes.z_axis * DISTANCE, perspective, center, half_size, near, far }
    }

    fn project(&self, point: DVec3) -> DVec2 {
        let seen = self.axes.transpose() * (point - self.position);
        if self.perspective { seen.xy() / -seen.z } else { seen.xy() }
    }

    /// Shifts and scales the view until it just holds `points`, in a picture of this aspect ratio.
    pub fn fitted(self, points: impl Iterator<Item = DVec3>, aspect: f64, fill: f64) -> Self {
        let nothing = (DVec2::INFINITY, DVec2::NEG_INFINITY);
        let (min, max) = points
            .map(|point| self.project(point))
            .fold(nothing, |(min, max), point| (min.min(point), max.max(point)));
        let half = (max - min) / 2.0;
        let half_height = half.y.max(half.x / aspect).max(1e-5) / fill;
        Self { center: (min + max) / 2.0, half_size: DVec2::new(aspect, 1.0) * half_height, ..self }
    }

    /// Frames `outline` as the options ask. A turntable gets one framing for its whole turn.
    pub fn framing(outline: &[DVec3], options: &Options, usual: Option<View>) -> Self {
        let angled = options.azimuth.or(options.elevation).is_some();
        let view = options.view.or(usual.filter(|_| !angled));
        let (azimuth, elevation) = match view {
            None => (35.0, 20.0),
            Some(View::Front) => (0.0, 0.0),
            Some(View::Back) => (180.0, 0.0),
            Some(View::Left) => (-90.0, 0.0),
            Some(View::Right) => (90.0, 0.0),
            Some(View::Top) => (0.0, 90.0),
            Some(View::Bottom) => (0.0, -90.0),
            Some(View::Isometric) => (45.0, libm::atan(0.5_f64.sqrt()).to_degrees()),
        };
        let axes =
            facing(options.azimuth.unwrap_or(azimuth), options.elevation.unwrap_or(elevation));
        let camera = Self::outside(axes, !options.orthographic && view != Some(View::Isometric));
        let turns = if options.frames > 1 { 48 } else { 1 };
        let turns = (0..turns).map(|turn| facing(360.0 * f64::from(turn) / f64::from(turns), 0.0));
        let points = turns.flat_map(|turn| outline.iter().map(move |&point| turn * point));
        camera.fitted(points, aspect(options), FILL * options.zoom)
    }

    /// The file's camera that `wanted` names or numbers.
    pub fn from_file(
        cameras: &[FileCamera],
        wanted: &str,
        placement: &ScenePlacement,
        options: &Options,
    ) -> Result<Self, InvalidOption> {
        let invalid = |rule: String| InvalidOption::new("camera", format!("{wanted:?}"), rule);
        let numbered = || cameras.get(wanted.parse::<usize>().ok()?);
        let Some(camera) = cameras.iter().find(|camera| camera.name == wanted).or_else(numbered)
        else {
            return Err(invalid(match cameras.len() {
                0 => "left out, as the file has no camera".into(),
                count => format!("a camera's name, or a number below {count}"),
            }));
        };
        let placed = placement.apply(camera.transform);
        let back = placed.matrix3.z_axis.normalize();
        let right = placed.matrix3.y_axis.cross(back).normalize();
        let (perspective, half_height) = match camera.lens {
            Lens::Perspective { y_fov } => (true, libm::tan(y_fov / 2.0)),
            Lens::Orthographic { half_height } => (false, half_height / placement.radius),
        };
        if !(right.is_finite() && placed.is_finite() && half_height > 0.0) {
            return Err(invalid("a camera with a direction and a field of view".into()));
        }
        // Closing in on the subject keeps the depth buffer's precision.
        let distance = placed.translation.dot(back);
        let least = if perspective { 1e-4 } else { 0.0 };
        let near = (camera.near / placement.radius).max(distance - 1.05).max(least);
        let far = camera.far.map_or(f64::MAX, |far| far / placement.radius).min(distance + 1.05);
        Ok(Self {
            axes: DMat3::from_cols(right, back.cross(right), back),
            position: placed.translation,
            perspective,
            center: DVec2::ZERO,
            half_size: DVec2::new(aspect(options), 1.0) * half_height / options.zoom,
            near,
            far: far.max(near * 1.001 + 1e-6),
        })
    }

    /// Carried around the vertical axis.
    pub fn orbited(self, degrees: f64) -> Self {
        let turn = facing(degrees, 0.0);
        Self { axes: turn * self.axes, position: turn * self.position, ..self }
    }

    /// The azimuth and elevation that it looks from, in degrees.
    pub fn angles(&self) -> [f64; 2] {
        let (right, back) = (self.axes.x_axis, self.axes.z_axis);
        let level = back.xz().length();
        let azimuth = match level > 1e-9 {
            true => libm::atan2(back.x, back.z),
            false => libm::atan2(-right.z, right.x),
        };
        [azimuth, libm::atan2(back.y, level)].map(|angle| (angle.to_degrees() * 1e9).round() / 1e9)
    }

    /// How far ahead the point lies that it turns around: level with the subject's centre.
    fn pivot_distance(&self) -> f64 {
        self.position.dot(self.axes.z_axis).max(0.1)
    }

    /// The length at the pivot of one unit of the image plane.
    fn pivot_scale(&self) -> f64 {
        if self.perspective { self.pivot_distance() } else { 1.0 }
    }

    /// The length at the pivot that the picture's height shows.
    pub fn span(&self) -> f64 {
        2.0 * self.half_size.y * self.pivot_scale()
    }

    /// Turned to these angles around the point in the middle of its picture, and then shifted.
    pub fn moved(self, azimuth: f64, elevation: f64, shift: DVec3) -> Self {
        let [from_azimuth, from_elevation] = self.angles();
        let turn = facing(azimuth, elevation) * facing(from_azimuth, from_elevation).transpose();
        // Rounding must not cost an unmoved camera its exact pixels.
        if shift == DVec3::ZERO && turn.abs_diff_eq(DMat3::IDENTITY, 1e-9) {
            return self;
        }
        let to_pivot = (self.center * self.pivot_scale()).extend(-self.pivot_distance());
        let axes = turn * self.axes;
        let position = self.position + self.axes * to_pivot + shift - axes * to_pivot;
        let distance = position.dot(axes.z_axis);
        let near = if self.perspective { (distance - 1.05).max(2e-3) } else { distance - 1.05 };
        Self { axes, position, near, far: (distance + 1.05).max(near + 0.01), ..self }
    }

    /// The picture's top left corner on the image plane, and the step from pixel to pixel.
    pub fn pixel_grid(&self, size: [u32; 2]) -> (DVec2, DVec2) {
        let down = self.half_size * DVec2::new(1.0, -1.0);
        (self.center - down, 2.0 * down / DVec2::from(size.map(f64::from)))
    }

    /// Narrowed to one tile of a picture.
    pub fn cropped(self, size: [u32; 2], tile: Tile) -> Self {
        let (corner, step) = self.pixel_grid(size);
        let half = DVec2::from(tile.size.map(f64::from)) / 2.0;
        let center = corner + step * (DVec2::from(tile.origin.map(f64::from)) + half);
        Self { center, half_size: (step * half).abs(), ..self }
    }

    /// From scene space to Direct3D's clip space.
    pub fn view_projection(&self) -> DMat4 {
        let row = |axis: DVec3| axis.extend(-axis.dot(self.position));
        let (ahead, range) = (-row(self.axes.z_axis), self.far - self.near);
        let w = if self.perspective { ahead } else { DVec4::W };
        let x = (row(self.axes.x_axis) - self.center.x * w) / self.half_size.x;
        let y = (row(self.axes.y_axis) - self.center.y * w) / self.half_size.y;
        let z =
            (ahead - self.near * DVec4::W) * if self.perspective { self.far } else { 1.0 } / range;
        DMat4::from_cols(x, y, z, w).transpose()
    }
}

fn aspect(options: &Options) -> f64 {
    f64::from(options.size[0]) / f64::from(options.size[1])
}
