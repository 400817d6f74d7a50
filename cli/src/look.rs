//! The flags that decide a picture: one for each field of [`RenderOptions`].

use std::str::FromStr;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use farpixel_client::proto::{
    CameraView, ModelStyle, RenderOptions, UpAxis, VolumeMode, VolumePreset, VolumeWindow,
};
use farpixel_scene::{Color, Mode, Options, Preset, Up, View};

use crate::{failure::Failure, output::parse_size};

fn choice<T>(names: &'static [&'static str]) -> impl TypedValueParser<Value = T>
where
    T: FromStr<Err = String> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}

fn parse_window(text: &str) -> Result<[f64; 2], String> {
    match text.split_once([',', ':']).map(|(low, high)| (low.trim().parse(), high.trim().parse())) {
        Some((Ok(low), Ok(high))) => Ok([low, high]),
        _ => Err("expected a low and a high value, such as -160,240".into()),
    }
}

#[derive(clap::Args, Debug)]
pub struct LookArgs {
    /// The picture's size in pixels
    #[arg(help_heading = "Picture", long, value_name = "WxH", default_value = "1024x768", value_parser = parse_size)]
    size: [u32; 2],
    /// Samples in a pixel, against jagged edges: 1, 2, 4 or 8
    #[arg(help_heading = "Picture", long, value_name = "N", default_value_t = 4)]
    samples: u32,
    /// #RRGGBB, #RRGGBBAA, a name such as white, or transparent
    #[arg(help_heading = "Picture", long, value_name = "COLOR")]
    background: Option<Color>,
    /// Make a turntable of this many frames: an animated .gif or .png, or numbered files
    #[arg(help_heading = "Picture", long, value_name = "N")]
    pub frames: Option<u32>,

    /// The side to look from
    #[arg(help_heading = "Camera", long, value_name = "SIDE", ignore_case = true, value_parser = choice::<View>(View::NAMES))]
    view: Option<View>,
    /// Degrees from the front, counter-clockwise as seen from above [default: 35]
    #[arg(help_heading = "Camera", long, value_name = "DEG", allow_negative_numbers = true)]
    azimuth: Option<f64>,
    /// Degrees above the horizon [default: 20]
    #[arg(help_heading = "Camera", long, value_name = "DEG", allow_negative_numbers = true)]
    elevation: Option<f64>,
    /// Draw without perspective
    #[arg(help_heading = "Camera", long, alias = "ortho")]
    orthographic: bool,
    /// Enlarge the subject by this factor
    #[arg(help_heading = "Camera", long, value_name = "X", default_value_t = 1.0)]
    zoom: f64,
    /// Look through one of a glTF file's cameras, by name or by number from 0
    #[arg(help_heading = "Camera", long, value_name = "NAME", conflicts_with_all = ["view", "azimuth", "elevation", "orthographic"])]
    camera: Option<String>,

    /// The axis that points up [default: z for STL and 3MF, otherwise y]
    #[arg(help_heading = "Models", long, value_name = "AXIS", ignore_case = true, value_parser = choice::<Up>(Up::NAMES))]
    up: Option<Up>,
    /// Draw only the triangles' edges
    #[arg(help_heading = "Models", long, conflicts_with = "edges")]
    wireframe: bool,
    /// Draw the triangles' edges over them
    #[arg(help_heading = "Models", long)]
    edges: bool,
    /// Cast no shadow, on the ground or on the model
    #[arg(help_heading = "Models", long, alias = "no-shadow")]
    no_shadows: bool,

    /// Lit and translucent, the maximum along each ray, one surface, or one plane [default: composite]
    #[arg(help_heading = "Volumes", long, ignore_case = true, value_parser = choice::<Mode>(Mode::NAMES))]
    mode: Option<Mode>,
    /// A window and colours for a kind of scan [default: chosen from the values]
    #[arg(help_heading = "Volumes", long, ignore_case = true, value_parser = choice::<Preset>(Preset::NAMES))]
    preset: Option<Preset>,
    /// The values that become clear or black, and opaque or white
    #[arg(help_heading = "Volumes", long, value_name = "LOW,HIGH", allow_hyphen_values = true, value_parser = parse_window)]
    window: Option<[f64; 2]>,
    /// The value of the isosurface. Implies --mode iso
    #[arg(help_heading = "Volumes", long, value_name = "VALUE", allow_negative_numbers = true)]
    iso: Option<f64>,
    /// Where the slice lies, from 0 nearest the camera to 1. Implies --mode slice [default: 0.5]
    #[arg(help_heading = "Volumes", long, value_name = "SHARE")]
    slice: Option<f64>,
}

impl LookArgs {
    pub fn message(&self) -> RenderOptions {
        let hex = |Color(bytes)| format!("#{:08x}", u32::from_be_bytes(bytes));
        let style = match (self.wireframe, self.edges) {
            (true, _) => ModelStyle::Wireframe,
            (_, true) => ModelStyle::Edges,
            _ => ModelStyle::Unspecified,
        };
        RenderOptions {
            width: Some(self.size[0]),
            height: Some(self.size[1]),
            samples: Some(self.samples),
            frames: self.frames,
            background: self.background.map(hex).unwrap_or_default(),
            view: self.view.map_or(0, |view| CameraView::from(view).into()),
            azimuth: self.azimuth,
            elevation: self.elevation,
            orthographic: self.orthographic,
            zoom: Some(self.zoom),
            camera: self.camera.clone(),
            up: self.up.map_or(0, |up| UpAxis::from(up).into()),
            style: style.into(),
            no_shadows: self.no_shadows,
            mode: self.mode.map_or(0, |mode| VolumeMode::from(mode).into()),
            preset: self.preset.map_or(0, |preset| VolumePreset::from(preset).into()),
            window: self.window.map(|[low, high]| VolumeWindow { low, high }),
            iso: self.iso,
            slice: self.slice,
        }
    }

    pub fn options(&self) -> Result<Options, Failure> {
        Options::try_from(&self.message()).map_err(|error| Failure::new(format!("--{error}")))
    }
}
