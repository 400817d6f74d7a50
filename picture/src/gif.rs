//! GIF, in 255 colours.

use std::io::{self, Write};

use ::gif::{DisposalMethod, Encoder, Frame, Repeat};
use color_quant::NeuQuant;
use rustc_hash::FxHashMap;

use crate::{Pixels, pixels::short_size};

/// The palette index for a clear pixel.
const CLEAR: u8 = 255;

/// A looping GIF file, written a frame at a time.
#[non_exhaustive]
pub struct GifAnimation<W: Write> {
    encoder: Encoder<W>,
    delay: u16,
}

impl<W: Write> GifAnimation<W> {
    /// Starts a file whose frames are each shown for `delay` hundredths of a second.
    pub fn new(size: [u32; 2], delay: u16, output: W) -> io::Result<Self> {
        let [width, height] = short_size(size)?;
        let mut encoder = Encoder::new(output, width, height, &[]).map_err(io::Error::other)?;
        encoder.set_repeat(Repeat::Infinite).map_err(io::Error::other)?;
        Ok(Self { encoder, delay })
    }

    /// Appends a frame of the file's size.
    pub fn add(&mut self, pixels: Pixels) -> io::Result<()> {
        self.encoder.write_frame(&frame(pixels, self.delay)?).map_err(io::Error::other)
    }

    /// Ends the file.
    pub fn finish(self) -> io::Result<()> {
        self.encoder.into_inner().map(drop).map_err(io::Error::other)
    }
}

fn frame(pixels: Pixels, delay: u16) -> io::Result<Frame<'static>> {
    let [width, height] = short_size(pixels.size)?;
    let (palette, indices) = quantize(pixels.to_rgba().as_chunks().0, width.into());
    Ok(Frame {
        width,
        height,
        delay,
        dispose: DisposalMethod::Background,
        transparent: indices.contains(&CLEAR).then_some(CLEAR),
        palette: Some(palette.into_flattened()),
        buffer: indices.into(),
        ..Frame::default()
    })
}

/// Returns a palette and an index for each pixel. The corner's colour stays exact, so that the
/// background does not flicker; the rest get an ordered dither, which stays still between frames.
fn quantize(pixels: &[[u8; 4]], width: usize) -> (Vec<[u8; 3]>, Vec<u8>) {
    const BACKGROUND: u8 = 254;
    const DITHER: [[i8; 4]; 4] = [[-3, 0, -2, 1], [2, -1, 3, -1], [-2, 1, -3, 0], [3, 0, 2, -1]];
    let corner = pixels[0];
    let shown = pixels.iter().filter(|pixel| **pixel != corner && pixel[3] >= 128);
    let subject: Vec<u8> =
        shown.flat_map(|&[red, green, blue, _]| [red, green, blue, 255]).collect();
    // The network learns from about 40,000 pixels, and from no fewer however small the picture.
    let sample: Vec<u8> = match subject.len() {
        0 => corner.into(),
        length => subject.iter().copied().cycle().take(length.max(160_000)).collect(),
    };
    let network = NeuQuant::new((sample.len() / 160_000).clamp(1, 30) as i32, 254, &sample);
    let mut palette = network.color_map_rgb().as_chunks().0.to_vec();
    palette.extend([[corner[0], corner[1], corner[2]]; 2]);

    let mut known = FxHashMap::default();
    let index = |(at, &pixel): (usize, &[u8; 4])| match pixel {
        [.., 0..128] => CLEAR,
        _ if pixel == corner => BACKGROUND,
        _ => {
            let offset = DITHER[at / width % 4][at % width % 4];
            let [red, green, blue, _] = pixel.map(|value| value.saturating_add_signed(offset));
            let find = |color: &[u8; 4]| network.index_of(color) as u8;
            *known.entry([red, green, blue, 255]).or_insert_with_key(find)
        }
    };
    (palette, pixels.iter().enumerate().map(index).collect())
}
