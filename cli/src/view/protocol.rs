//! The messages between the page and the viewer. `page/connection.js` has the same types.
//!
//! All are JSON text but a frame, which is binary: the length of a JSON header as four bytes, least
//! first; that header; and a JPEG or PNG file.

use std::{path::Path, str::FromStr};

use farpixel_scene::{Asset, Content, LiveFrame, LiveScene, Mode, Preset, Quality, Shot};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::failure::Failure;

pub const HEARTBEAT: &str = "{}";
const LARGEST_SIDE: f64 = 8192.0;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Request {
    Aim(Box<Aim>),
    /// A frame's number.
    Shown(u64),
}

#[derive(Deserialize)]
pub struct Aim {
    pub tag: u64,
    size: [f64; 2],
    moving: bool,
    pose: Pose,
}

/// A [`Shot`] without its size.
#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
struct Pose {
    azimuth: f64,
    elevation: f64,
    fitted_at: Option<[f64; 2]>,
    zoom: f64,
    pan: [f64; 3],
    mode: Option<String>,
    preset: Option<String>,
    window: Option<[f64; 2]>,
    iso: Option<f64>,
    slice: f64,
}

fn name_of<T: FromStr + PartialEq>(choice: Option<T>, names: &[&str]) -> Option<String> {
    names.iter().find(|name| name.parse().ok() == choice).map(ToString::to_string)
}

impl From<Shot> for Pose {
    fn from(shot: Shot) -> Self {
        let Shot { azimuth, elevation, fitted_at, zoom, pan, window, iso, slice, .. } = shot;
        let (mode, preset) = (name_of(shot.mode, Mode::NAMES), name_of(shot.preset, Preset::NAMES));
        Self { azimuth, elevation, fitted_at, zoom, pan, mode, preset, window, iso, slice }
    }
}

impl Aim {
    pub fn quality(&self) -> Quality {
        if self.moving { Quality::Adaptive } else { Quality::Lossless }
    }

    /// None for a window with no pixels. One with too many gets a smaller picture of its shape.
    pub fn shot(&self, mut shot: Shot, most_pixels: u64) -> Result<Option<Shot>, String> {
        let ([width, height], pose) = (self.size, &self.pose);
        if width.min(height) < 1.0 {
            return Ok(None);
        }
        let by_area = (most_pixels as f64 / width / height).sqrt();
        let scale = by_area.min(LARGEST_SIDE / width.max(height)).min(1.0);
        shot.size = self.size.map(|side| ((side * scale) as u32).max(1));
        (shot.azimuth, shot.elevation, shot.fitted_at) =
            (pose.azimuth, pose.elevation, pose.fitted_at);
        (shot.zoom, shot.pan) = (pose.zoom, pose.pan);
        (shot.window, shot.iso, shot.slice) = (pose.window, pose.iso, pose.slice);
        shot.mode = pose.mode.as_deref().map(str::parse).transpose()?;
        shot.preset = pose.preset.as_deref().map(str::parse).transpose()?;
        Ok(Some(shot))
    }
}

/// What the page says about a file.
#[derive(Default, Serialize)]
pub struct FileFacts {
    name: String,
    format: &'static str,
    triangles: u64,
    lines: u64,
    points: u64,
    voxels: Option<[usize; 3]>,
    range: Option<[f64; 2]>,
}

impl FileFacts {
    pub fn of(path: &Path, asset: &Asset) -> Self {
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let facts = Self { name, format: asset.format, ..Self::default() };
        match &asset.content {
            Content::Model(model) => {
                let (triangles, lines, points) = (model.triangles(), model.lines(), model.points());
                Self { triangles, lines, points, ..facts }
            }
            Content::Volume(volume) => {
                Self { voxels: Some(volume.size()), range: Some(volume.range()), ..facts }
            }
            _ => facts,
        }
    }
}

pub fn greeting(facts: &FileFacts, scene: &LiveScene) -> String {
    let home = |mode| Pose::from(scene.home(mode));
    let homes: Vec<_> = Mode::NAMES.iter().map(|name| home(name.parse().ok())).collect();
    let background = &scene.background().0[..3];
    json!({"scene": {"file": facts, "background": background, "home": home(None), "homes": homes}})
        .to_string()
}

pub fn problem(failure: &Failure) -> String {
    json!({"problem": failure.to_string()}).to_string()
}

pub fn frame(frame: &LiveFrame) -> Vec<u8> {
    let header = json!({
        "number": frame.number,
        "tag": frame.tag,
        "lossless": frame.quality == Quality::Lossless,
        "size": frame.size,
        "drawMs": frame.draw_time.as_secs_f64() * 1e3,
        "span": frame.span,
        "window": frame.window,
        "iso": frame.iso,
    })
    .to_string();
    [&(header.len() as u32).to_le_bytes(), header.as_bytes(), &frame.data].concat()
}
