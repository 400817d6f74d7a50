//! A piece's pixels, as the farm stores them: a PNG file for bytes, and LZ4 for floats.
//!
//! Invariant: nothing is lost, so a fetch encodes the very pixels that a local render would.

use std::io;

use farpixel_picture::png;
use farpixel_scene::{ImageFormat, Picture, Tile};

use crate::error::{Error, Result};

const DAMAGED: Error = Error::Damaged("a picture");

/// One of the pictures of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Layer {
    /// The colours.
    Picture,
    /// One float a pixel.
    Depth,
    /// Three floats a pixel.
    Normals,
}

impl Layer {
    /// How many floats a pixel has, in a job of this format; none if it has four bytes.
    pub(crate) fn floats(self, format: ImageFormat) -> Option<usize> {
        match self {
            Self::Picture => format.is_float().then_some(4),
            Self::Depth => Some(1),
            Self::Normals => Some(3),
        }
    }
}

pub(crate) fn pack(picture: &Picture, layer: Layer, format: ImageFormat) -> io::Result<Vec<u8>> {
    if layer.floats(format).is_some() {
        let words: Vec<_> = picture.to_floats().iter().map(|value| value.to_le_bytes()).collect();
        return Ok(lz4_flex::compress(words.as_flattened()));
    }
    let mut file = Vec::new();
    picture.encode(ImageFormat::Png, &mut file).map(|()| file)
}

/// A tile's rows, as RGBA bytes or as little-endian floats.
pub(crate) fn unpack(packed: &[u8], size: [u32; 2], floats: Option<usize>) -> Result<Vec<u8>> {
    let mut bytes = zeros(area(size) * 4 * floats.unwrap_or(1))?;
    let is_whole = match floats {
        Some(_) => lz4_flex::decompress_into(packed, &mut bytes).ok() == Some(bytes.len()),
        None => png::read_rows(packed, size, &mut bytes.chunks_mut(4 * size[0] as usize)).is_ok(),
    };
    if is_whole { Ok(bytes) } else { Err(DAMAGED) }
}

/// A picture that is being put together from its tiles.
pub(crate) struct Mosaic {
    size: [u32; 2],
    pixels: MosaicValues,
}

enum MosaicValues {
    Bytes(Vec<u8>),
    Floats { channels: usize, values: Vec<f32> },
}

fn area([width, height]: [u32; 2]) -> usize {
    width as usize * height as usize
}

fn zeros<T: Clone + Default>(count: usize) -> Result<Vec<T>> {
    let mut values = Vec::new();
    values.try_reserve_exact(count).map_err(|_| io::Error::from(io::ErrorKind::OutOfMemory))?;
    values.resize(count, T::default());
    Ok(values)
}

/// The parts of a picture's rows that a tile covers.
fn rows<T>(
    all: &mut [T],
    width: u32,
    channels: usize,
    tile: Tile,
) -> impl Iterator<Item = &mut [T]> {
    let [left, columns] = [tile.origin[0], tile.size[0]].map(|count| count as usize * channels);
    let rows = all.chunks_mut(width as usize * channels).skip(tile.origin[1] as usize);
    rows.take(tile.size[1] as usize).map(move |row| &mut row[left..][..columns])
}

impl Mosaic {
    pub fn new(size: [u32; 2], layer: Layer, format: ImageFormat) -> Result<Self> {
        let pixels = match layer.floats(format) {
            Some(channels) => {
                MosaicValues::Floats { channels, values: zeros(area(size) * channels)? }
            }
            None => MosaicValues::Bytes(zeros(area(size) * 4)?),
        };
        Ok(Self { size, pixels })
    }

    pub fn place(&mut self, tile: Tile, packed: &[u8]) -> Result<()> {
        match &mut self.pixels {
            MosaicValues::Floats { channels, values } => {
                let bytes = unpack(packed, tile.size, Some(*channels))?;
                let values = rows(values, self.size[0], *channels, tile).flatten();
                for (value, word) in values.zip(bytes.as_chunks().0) {
                    *value = f32::from_le_bytes(*word);
                }
            }
            MosaicValues::Bytes(rgba) => {
                let mut rows = rows(rgba, self.size[0], 4, tile);
                png::read_rows(packed, tile.size, &mut rows).map_err(|_| DAMAGED)?;
            }
        }
        Ok(())
    }

    pub fn finish(self) -> Picture {
        match self.pixels {
            MosaicValues::Bytes(rgba) => Picture::from_rgba8(self.size, rgba),
            MosaicValues::Floats { values, .. } => Picture::from_floats(self.size, values),
        }
    }
}
