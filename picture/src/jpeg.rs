//! JPEG, which has no alpha.

use std::io::{self, BufWriter, Write};

use jpeg_encoder::{ColorType, Encoder};

use crate::{ChannelOrder, Pixels, pixels::short_size};

const FILE_QUALITY: u8 = 92;

/// Writes a file to keep, with the picture laid on white.
pub fn write_file(pixels: Pixels, output: &mut dyn Write) -> io::Result<()> {
    let on_white = |&[red, green, blue, alpha]: &[u8; 4]| {
        let shown = |value: u8| (u32::from(255 - value) * u32::from(alpha) + 127) / 255;
        [red, green, blue].map(|value| 255 - shown(value) as u8)
    };
    let rgb: Vec<[u8; 3]> = pixels.to_rgba().as_chunks().0.iter().map(on_white).collect();
    encode(pixels.size, ColorType::Rgb, rgb.as_flattened(), FILE_QUALITY, output)
}

/// Writes a frame of a stream at a quality from 1 to 100. Alpha is ignored, as a screen does.
pub fn write_frame(pixels: Pixels, quality: u8, output: &mut dyn Write) -> io::Result<()> {
    let color = match pixels.order {
        ChannelOrder::Rgba => ColorType::Rgba,
        ChannelOrder::Bgra | ChannelOrder::Bgrx => ColorType::Bgra,
    };
    encode(pixels.size, color, pixels.bytes, quality, output)
}

fn encode(
    size: [u32; 2],
    color: ColorType,
    bytes: &[u8],
    quality: u8,
    output: &mut dyn Write,
) -> io::Result<()> {
    let [width, height] = short_size(size)?;
    // The encoder writes a few bytes at a time, which should not each cost a dynamic call.
    let mut output = BufWriter::new(output);
    Encoder::new(&mut output, quality)
        .encode(bytes, width, height, color)
        .map_err(io::Error::other)?;
    output.into_inner().map(drop).map_err(io::IntoInnerError::into_error)
}
