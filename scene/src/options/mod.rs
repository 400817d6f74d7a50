//! Everything that decides a picture, besides the file.

mod message;

use std::str::FromStr;

use farpixel_picture::color;

/// How to draw a file. The default suits any model or volume.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// Width and height in pixels. A picture larger than a texture is drawn in tiles.
    pub size: [u32; 2],
    /// Samples in a pixel: 1, 2, 4 or 8.
    pub samples: u32,
    /// How many frames make one turn around the subject. 1 is a still picture.
    pub frames: u32,
    /// Unset means light grey for a model, and near black for a volume.
    pub background: Option<Color>,
    /// The side to look from. Unset means a three-quarter view, or from below for a slice.
    pub view: Option<View>,
    /// Degrees from the front, counter-clockwise as seen from above. Overrides `view`.
    pub azimuth: Option<f64>,
    /// Degrees above the horizon, from -90 to 90. Overrides `view`.
    pub elevation: Option<f64>,
    /// Draws without perspective.
    pub orthographic: bool,
    /// Enlarges the subject: 1 fits it to the picture.
    pub zoom: f64,
    /// The name or number of one of the file's cameras, which then decides the view alone.
    pub camera: Option<String>,
    /// Which of a model's axes points up. Unset means Z for STL and 3MF, and otherwise Y.
    pub up: Option<Up>,
    /// How a model's triangles are drawn.
    pub style: Style,
    /// Whether a model casts shadows, on the ground and on itself.
    pub shadows: bool,
    /// How a volume is drawn. Unset means a composite, or a slice if it is one voxel thick.
    pub mode: Option<Mode>,
    /// A volume's window and colours. Unset means that they follow from its values.
    pub preset: Option<Preset>,
    /// The values that map to clear or black, and to opaque or white. Overrides `preset`.
    pub window: Option<[f64; 2]>,
    /// The value of the isosurface. Unset means that it follows from the window or the values.
    pub iso: Option<f64>,
    /// Where a slice lies, from 0 nearest the camera to 1.
    pub slice: f64,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            size: [1024, 768],
            samples: 4,
            frames: 1,
            background: None,
            view: None,
            azimuth: None,
            elevation: None,
            orthographic: false,
            zoom: 1.0,
            camera: None,
            up: None,
            style: Style::Solid,
            shadows: true,
            mode: None,
            preset: None,
            window: None,
            iso: None,
            slice: 0.5,
        }
    }
}

/// An option whose value breaks its rule.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{option} is {given}, but must be {rule}")]
#[non_exhaustive]
pub struct InvalidOption {
    /// The name of the field of [`Options`].
    pub option: &'static str,
    /// Its value.
    pub given: String,
    /// What it may be.
    pub rule: String,
}

impl InvalidOption {
    pub(crate) fn new(option: &'static str, given: impl ToString, rule: impl Into<String>) -> Self {
        Self { option, given: given.to_string(), rule: rule.into() }
    }
}

impl Options {
    /// Checks every rule that does not depend on the file.
    pub fn validate(&self) -> Result<(), InvalidOption> {
        let require = |holds: bool, option, given: &dyn std::fmt::Display, rule| match holds {
            true => Ok(()),
            false => Err(InvalidOption::new(option, given, rule)),
        };
        let within = |option, value: Option<f64>, least: f64, most: f64, rule| match value {
            Some(value) => require((least..=most).contains(&value), option, &value, rule),
            None => Ok(()),
        };
        let [width, height] = self.size;
        let size = format!("{width}x{height}");
        let sides_fit = self.size.iter().all(|side| (1..=65535).contains(side));
        require(sides_fit, "size", &size, "from 1 to 65535 pixels each way")?;
        require(width * height <= 1 << 30, "size", &size, "at most 1073741824 pixels in all")?;
        require(matches!(self.samples, 1 | 2 | 4 | 8), "samples", &self.samples, "1, 2, 4 or 8")?;
        within("frames", Some(self.frames.into()), 1.0, 1e5, "from 1 to 100000")?;
        within("azimuth", self.azimuth, f64::MIN, f64::MAX, "a finite number")?;
        within("elevation", self.elevation, -90.0, 90.0, "from -90 to 90")?;
        within("zoom", Some(self.zoom), 0.01, 1000.0, "from 0.01 to 1000")?;
        within("iso", self.iso, f64::MIN, f64::MAX, "a finite number")?;
        within("slice", Some(self.slice), 0.0, 1.0, "from 0 to 1")?;
        let [low, high] = self.window.unwrap_or([0.0, 1.0]);
        let ordered = low < high && (high - low).is_finite();
        require(ordered, "window", &format!("{low},{high}"), "a low value and then a higher one")
    }
}

/// An sRGB colour with straight alpha.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Color(pub [u8; 4]);

impl FromStr for Color {
    type Err = String;

    /// Takes `#RGB`, `#RRGGBB`, `#RRGGBBAA`, `transparent` or one of CSS's basic colour names.
    fn from_str(text: &str) -> Result<Self, String> {
        let lower = text.trim().to_ascii_lowercase();
        let hex = match lower.as_str() {
            "transparent" | "none" => "00000000",
            "black" => "000000",
            "white" => "ffffff",
            "gray" | "grey" => "808080",
            "silver" => "c0c0c0",
            "red" => "ff0000",
            "maroon" => "800000",
            "orange" => "ffa500",
            "yellow" => "ffff00",
            "olive" => "808000",
            "lime" => "00ff00",
            "green" => "008000",
            "cyan" | "aqua" => "00ffff",
            "teal" => "008080",
            "blue" => "0000ff",
            "navy" => "000080",
            "magenta" | "fuchsia" => "ff00ff",
            "purple" => "800080",
            other => other,
        };
        let expected = "expected #RRGGBB, #RRGGBBAA, `transparent` or a name such as `white`";
        color::parse_hex(hex).map(Self).ok_or_else(|| expected.into())
    }
}

macro_rules! choices {
    ($($(#[$meta:meta])* $name:ident {
        $($(#[$variant_meta:meta])* $variant:ident = $text:literal $(| $alias:literal)*,)+
    })+) => {$(
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name { $($(#[$variant_meta])* $variant,)+ }

        impl $name {
            /// The name of each choice, as `from_str` takes it.
            pub const NAMES: &[&str] = &[$($text),+];
        }

        impl FromStr for $name {
            type Err = String;

            fn from_str(text: &str) -> Result<Self, String> {
                match text.to_ascii_lowercase().as_str() {
                    $($text $(| $alias)* => Ok(Self::$variant),)+
                    _ => Err(format!("expected one of {}", Self::NAMES.join(", "))),
                }
            }
        }
    )+};
}

choices! {
    /// The axis of a model that points up.
    #[derive(Default)]
    Up {
        /// With +Z to the front.
        #[default]
        Y = "y",
        /// With -Y to the front.
        Z = "z",
    }

    /// A side to look from. For a volume, left and right are the subject's own.
    View {
        /// Coronal, for a volume.
        Front = "front" | "coronal",
        /// From behind.
        Back = "back",
        /// From -X. Sagittal, for a volume.
        Left = "left" | "sagittal",
        /// From +X.
        Right = "right",
        /// With the front at the bottom of the picture.
        Top = "top",
        /// With the front at the top. Axial, for a volume.
        Bottom = "bottom" | "axial",
        /// Along a cube's diagonal, and always orthographic.
        Isometric = "isometric",
    }

    /// How triangles are drawn.
    Style {
        /// Filled and lit.
        Solid = "solid",
        /// Filled and lit, with their edges on top.
        Edges = "edges",
        /// Only their edges.
        Wireframe = "wireframe",
    }

    /// How a volume is drawn.
    Mode {
        /// Lit, and as opaque as the values are high.
        Composite = "composite",
        /// The highest value along each ray.
        Mip = "mip",
        /// The lit surface at one value.
        Iso = "iso" | "isosurface",
        /// The values in one plane, which faces the camera.
        Slice = "slice",
    }

    /// A window and colours for a kind of scan. Those for CT expect Hounsfield units.
    Preset {
        /// Bone and contrast agent.
        CtBone = "ct-bone",
        /// Skin, muscle and organs.
        CtSoft = "ct-soft",
        /// The airways and vessels within the lungs.
        CtLung = "ct-lung",
        /// The narrow window that tells grey matter from white.
        CtBrain = "ct-brain",
        /// Whatever stands out from the background, in the tones of tissue.
        Mri = "mri",
    }
}
