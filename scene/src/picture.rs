//! Pictures in memory, and the choice of the file that they become.
//!
//! The codecs are `farpixel_picture`'s. These types stay above them, as they speak the API's enums
//! and fail with a reader's errors.

use std::{
    borrow::Cow,
    io::{self, Cursor, Write},
};

use farpixel_asset::{ReadError, read_image};
use farpixel_picture::{
    Pixels, TightRows, color, float,
    gif::GifAnimation,
    jpeg,
    png::{self, PngAnimation},
    webp,
};
use rayon::prelude::*;

/// A file format for pictures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ImageFormat {
    /// Still or animated.
    Png,
    /// At quality 92. It has no alpha, so the picture is laid on white.
    Jpeg,
    /// Lossless.
    WebP,
    /// Still or animated, in 255 colours.
    Gif,
    /// OpenEXR, as 32-bit floats.
    Exr,
    /// A NumPy array of 32-bit floats.
    Npy,
}

impl ImageFormat {
    /// The format that a file name's extension stands for, in any case.
    pub fn from_extension(extension: &str) -> Option<Self> {
        Some(match extension.to_ascii_lowercase().as_str() {
            "png" | "apng" => Self::Png,
            "jpg" | "jpeg" => Self::Jpeg,
            "webp" => Self::WebP,
            "gif" => Self::Gif,
            "exr" => Self::Exr,
            "npy" => Self::Npy,
            _ => return None,
        })
    }

    /// Whether it stores floats, unclamped.
    pub fn is_float(self) -> bool {
        matches!(self, Self::Exr | Self::Npy)
    }

    /// Whether one file can hold an [`Animation`].
    pub fn can_animate(self) -> bool {
        matches!(self, Self::Png | Self::Gif)
    }

    /// The most pixels along a side.
    pub fn largest_side(self) -> u32 {
        match self {
            Self::WebP => 16383,
            Self::Jpeg | Self::Gif => 65535,
            _ => i32::MAX as u32,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
enum PictureValues {
    Rgba8(Vec<u8>),
    Float { channels: usize, values: Vec<f32> },
}

/// Pixels, top row first. Encoding stores their values as they are, converting only the type.
#[derive(Clone, Debug, PartialEq)]
pub struct Picture {
    size: [u32; 2],
    pixels: PictureValues,
}

impl Picture {
    /// Takes sRGB bytes with straight alpha.
    ///
    /// # Panics
    /// If there are not four bytes for each pixel, or no pixels.
    pub fn from_rgba8(size: [u32; 2], rgba: Vec<u8>) -> Self {
        assert!(!rgba.is_empty() && rgba.len() == 4 * size[0] as usize * size[1] as usize);
        Self { size, pixels: PictureValues::Rgba8(rgba) }
    }

    /// Takes 1, 3 or 4 floats for each pixel. An 8-bit format clamps them to 0..1.
    ///
    /// # Panics
    /// If `values` has any other length.
    pub fn from_floats(size: [u32; 2], values: Vec<f32>) -> Self {
        let area = size[0] as usize * size[1] as usize;
        let channels = values.len() / area;
        assert!(matches!(channels, 1 | 3 | 4) && values.len() == channels * area);
        Self { size, pixels: PictureValues::Float { channels, values } }
    }

    /// Reads a PNG, JPEG, WebP, KTX2, BMP or TGA file, to the same bytes on every CPU.
    pub fn decode(bytes: &[u8]) -> Result<Self, ReadError> {
        read_image(bytes).map(|image| Self::from_rgba8([image.width, image.height], image.rgba))
    }

    /// Width and height.
    pub fn size(&self) -> [u32; 2] {
        self.size
    }

    /// Four bytes for each pixel.
    pub fn to_rgba8(&self) -> Cow<'_, [u8]> {
        let (channels, values) = match &self.pixels {
            PictureValues::Rgba8(rgba) => return Cow::Borrowed(rgba),
            PictureValues::Float { channels, values } => (*channels, values),
        };
        let rgba = values.par_chunks(channels).map(|pixel| {
            let alpha = pixel.get(3).copied().unwrap_or(1.0);
            [pixel[0], pixel[1 % channels], pixel[2 % channels], alpha].map(color::to_byte)
        });
        Cow::Owned(rgba.collect::<Vec<_>>().into_flattened())
    }

    /// The floats that it was made from, or its bytes as 0..1.
    pub fn to_floats(&self) -> Cow<'_, [f32]> {
        match &self.pixels {
            PictureValues::Rgba8(rgba) => {
                rgba.iter().map(|&byte| f32::from(byte) / 255.0).collect()
            }
            PictureValues::Float { values, .. } => Cow::Borrowed(values),
        }
    }

    /// Writes a whole file. Give it a buffered writer.
    pub fn encode(&self, format: ImageFormat, mut output: impl Write) -> io::Result<()> {
        self.write(format, &mut output)
    }

    fn write(&self, format: ImageFormat, output: &mut dyn Write) -> io::Result<()> {
        let size = self.size;
        check_size(size, format)?;
        match format {
            ImageFormat::Png => png::write_file(Pixels::rgba(size, &self.to_rgba8()), output),
            ImageFormat::Jpeg => jpeg::write_file(Pixels::rgba(size, &self.to_rgba8()), output),
            ImageFormat::WebP => webp::write_file(Pixels::rgba(size, &self.to_rgba8()), output),
            ImageFormat::Gif => {
                let mut animation = Animation::new(format, size, 1, output)?;
                animation.add(self)?;
                animation.finish()
            }
            ImageFormat::Exr => {
                let mut file = Cursor::new(Vec::new());
                float::write_exr(&mut TightRows::new(size, &self.to_floats()), &mut file)?;
                output.write_all(file.get_ref())
            }
            ImageFormat::Npy => {
                float::write_npy(&mut TightRows::new(size, &self.to_floats()), output)
            }
        }
    }
}

enum AnimatedFile<W: Write> {
    Png(PngAnimation<W>),
    Gif(GifAnimation<W>),
}

/// An animated file being written. One loop lasts about four seconds, at 5 to 50 frames a second.
pub struct Animation<W: Write> {
    file: AnimatedFile<W>,
    size: [u32; 2],
}

impl<W: Write> Animation<W> {
    /// Starts a file that will get exactly `frames` pictures of this size.
    pub fn new(format: ImageFormat, size: [u32; 2], frames: u32, output: W) -> io::Result<Self> {
        check_size(size, format)?;
        let delay = (400 / frames.max(1)).clamp(2, 20) as u16;
        let file = match format {
            ImageFormat::Png => AnimatedFile::Png(PngAnimation::new(size, frames, delay, output)?),
            ImageFormat::Gif => AnimatedFile::Gif(GifAnimation::new(size, delay, output)?),
            _ => return Err(io::Error::other("only GIF and PNG files can be animated")),
        };
        Ok(Self { file, size })
    }

    /// Appends a frame.
    pub fn add(&mut self, picture: &Picture) -> io::Result<()> {
        if picture.size() != self.size {
            return Err(io::Error::other("the frames of an animation must have one size"));
        }
        let rgba = picture.to_rgba8();
        match &mut self.file {
            AnimatedFile::Png(file) => file.add(Pixels::rgba(self.size, &rgba)),
            AnimatedFile::Gif(file) => file.add(Pixels::rgba(self.size, &rgba)),
        }
    }

    /// Ends the file.
    pub fn finish(self) -> io::Result<()> {
        match self.file {
            AnimatedFile::Png(file) => file.finish(),
            AnimatedFile::Gif(file) => file.finish(),
        }
    }
}

fn check_size([width, height]: [u32; 2], format: ImageFormat) -> io::Result<()> {
    match format.largest_side() {
        most if width.max(height) <= most => Ok(()),
        most => Err(io::Error::other(format!("the format holds at most {most} pixels a side"))),
    }
}
