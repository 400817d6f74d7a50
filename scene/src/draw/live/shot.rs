//! What one frame of a live view shows, and how well.

use glam::DVec3;

use crate::{InvalidOption, Mode, Options, Preset};

const LARGEST_SIDE: u32 = 8192;
/// In radii of the subject: farther off, nothing of it is left in the picture at any usual zoom.
const FARTHEST_PAN: f64 = 2.0;

/// A camera, a size and a volume's look. Start from [`LiveScene::home`](super::LiveScene::home).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Shot {
    /// Width and height in pixels, each from 1 to 8192.
    pub size: [u32; 2],
    /// As in [`Options`]. The camera turns around the point in the middle of its picture.
    pub azimuth: f64,
    /// As in [`Options`].
    pub elevation: f64,
    /// The azimuth and elevation from which the subject just fits the picture; unset means those of
    /// the home shot. The framing then holds, so that the subject keeps its size as it turns.
    pub fitted_at: Option<[f64; 2]>,
    /// As in [`Options`].
    pub zoom: f64,
    /// How far the camera has been carried, in radii of the subject and at most 2: along the right,
    /// the top and the front as seen from azimuth 0.
    pub pan: [f64; 3],
    /// As in [`Options`], like the fields below. Models ignore them.
    pub mode: Option<Mode>,
    /// A window and colours.
    pub preset: Option<Preset>,
    /// Overrides the preset's.
    pub window: Option<[f64; 2]>,
    /// The value of the isosurface.
    pub iso: Option<f64>,
    /// Where the slice lies.
    pub slice: f64,
}

/// What a frame gives up to come sooner.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quality {
    /// Nothing: a PNG with the pixels that a [`Renderer`](crate::Renderer) draws.
    Lossless,
    /// A JPEG of the full size, with one sample in a pixel.
    Draft,
    /// A draft with as many pixels as the device and the link manage some 40 times a second.
    Adaptive,
}

impl Shot {
    pub(super) fn new(options: &Options, [azimuth, elevation]: [f64; 2]) -> Self {
        let &Options { size, zoom, mode, preset, window, iso, slice, .. } = options;
        let (size, fitted_at, pan) = (size.map(|side| side.min(LARGEST_SIDE)), None, [0.0; 3]);
        Self { size, azimuth, elevation, fitted_at, zoom, pan, mode, preset, window, iso, slice }
    }

    /// The options of the picture that this shot's camera sets out from.
    pub(super) fn framing(&self, usual: &Options) -> Options {
        let &Self { size, zoom, mode, preset, window, iso, slice, .. } = self;
        let options = Options { size, zoom, mode, preset, window, iso, slice, ..usual.clone() };
        match self.fitted_at.map(|angles| angles.map(Some)) {
            Some([azimuth, elevation]) => Options { azimuth, elevation, camera: None, ..options },
            None => options,
        }
    }

    pub(super) fn shift(&self) -> DVec3 {
        DVec3::from(self.pan).clamp_length_max(FARTHEST_PAN)
    }

    pub(super) fn validate(&self) -> Result<(), InvalidOption> {
        let [width, height] = self.size;
        if !self.size.iter().all(|side| (1..=LARGEST_SIDE).contains(side)) {
            let rule = format!("from 1 to {LARGEST_SIDE} pixels each way");
            return Err(InvalidOption::new("size", format!("{width}x{height}"), rule));
        }
        if !DVec3::from(self.pan).length().is_finite() {
            return Err(InvalidOption::new("pan", format!("{:?}", self.pan), "of finite length"));
        }
        let turned = Self { fitted_at: Some([self.azimuth, self.elevation]), ..*self };
        [self, &turned].iter().try_for_each(|shot| shot.framing(&Options::default()).validate())
    }
}
