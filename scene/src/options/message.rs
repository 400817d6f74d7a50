//! From the API's `RenderOptions`, which the command line, the server and the farm all fill in.

use farpixel_client::proto::{self, RenderOptions};

use super::{InvalidOption, Mode, Options, Preset, Style, Up, View};
use crate::ImageFormat;

/// Converts an enum to and from its number on the wire, where 0 is unset.
macro_rules! on_the_wire {
    ($($ours:ident = $theirs:ident as $option:literal { $($variant:ident $(= $other:ident)?),+ })+) => {$(
        impl From<$ours> for proto::$theirs {
            fn from(choice: $ours) -> Self {
                match choice {
                    $($ours::$variant => on_the_wire!(@variant $theirs $variant $($other)?),)+
                }
            }
        }

        impl $ours {
            /// The choice that a field of the API names; none if it is unset.
            pub fn from_wire(number: i32) -> Result<Option<Self>, InvalidOption> {
                let named = |choice: &Self| proto::$theirs::from(*choice) as i32 == number;
                match [$(Self::$variant),+].into_iter().find(named) {
                    None if number != 0 => {
                        let rule = concat!("a value of ", stringify!($theirs));
                        Err(InvalidOption::new($option, number, rule))
                    }
                    found => Ok(found),
                }
            }
        }
    )+};
    (@variant $theirs:ident $variant:ident) => { proto::$theirs::$variant };
    (@variant $theirs:ident $variant:ident $other:ident) => { proto::$theirs::$other };
}

on_the_wire! {
    View = CameraView as "view" { Front, Back, Left, Right, Top, Bottom, Isometric }
    Up = UpAxis as "up" { Y, Z }
    Style = ModelStyle as "style" { Solid, Edges, Wireframe }
    Mode = VolumeMode as "mode" { Composite, Mip, Iso, Slice }
    Preset = VolumePreset as "preset" { CtBone, CtSoft, CtLung, CtBrain, Mri }
    ImageFormat = ImageFormat as "format" { Png, Jpeg, WebP = Webp, Gif, Exr, Npy }
}

impl TryFrom<&RenderOptions> for Options {
    type Error = InvalidOption;

    /// Fills in the defaults, and checks every rule that does not depend on the file.
    fn try_from(message: &RenderOptions) -> Result<Self, InvalidOption> {
        let usual = Self::default();
        let color = |text: &String| {
            let rule = "#RRGGBB, #RRGGBBAA, `transparent` or a name such as `white`";
            text.parse().map_err(|_| InvalidOption::new("background", format!("{text:?}"), rule))
        };
        let background = Some(&message.background).filter(|text| !text.is_empty());
        let options = Self {
            size: [message.width.unwrap_or(usual.size[0]), message.height.unwrap_or(usual.size[1])],
            samples: message.samples.unwrap_or(usual.samples),
            frames: message.frames.unwrap_or(usual.frames),
            background: background.map(color).transpose()?,
            view: View::from_wire(message.view)?,
            azimuth: message.azimuth,
            elevation: message.elevation,
            orthographic: message.orthographic,
            zoom: message.zoom.unwrap_or(usual.zoom),
            camera: message.camera.clone(),
            up: Up::from_wire(message.up)?,
            style: Style::from_wire(message.style)?.unwrap_or(usual.style),
            shadows: !message.no_shadows,
            mode: Mode::from_wire(message.mode)?.or(message.slice.map(|_| Mode::Slice)),
            preset: Preset::from_wire(message.preset)?,
            window: message.window.map(|window| [window.low, window.high]),
            iso: message.iso,
            slice: message.slice.unwrap_or(usual.slice),
        };
        options.validate().map(|()| options)
    }
}
