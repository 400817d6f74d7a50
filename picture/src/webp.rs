//! Lossless WebP.

use std::io::{self, Write};

use image::{ExtendedColorType, codecs::webp::WebPEncoder};

use crate::Pixels;

/// Writes a still file.
pub fn write_file(pixels: Pixels, output: &mut dyn Write) -> io::Result<()> {
    let [width, height] = pixels.size;
    WebPEncoder::new_lossless(output)
        .encode(&pixels.to_rgba(), width, height, ExtendedColorType::Rgba8)
        .map_err(io::Error::other)
}
