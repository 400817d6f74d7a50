//! JPEG, which has no alpha.

use std::{
    cell::RefCell,
    io::{self, BufWriter, Write},
};

use jpeg_encoder::{ColorType, Encoder, EncodingError, ImageBuffer, JpegColorType, rgb_to_ycbcr};

use crate::{ChannelOrder, Pixels, RowSource, TightRows, pixels::short_size};

const FILE_QUALITY: u8 = 92;

/// Writes a file to keep, with the picture laid on white.
pub fn write_file(pixels: Pixels, output: &mut dyn Write) -> io::Result<()> {
    write_rows(&mut TightRows::new(pixels.size, &pixels.to_rgba()), output)
}

/// As [`write_file`].
pub fn write_rows(source: &mut dyn RowSource<u8>, output: &mut dyn Write) -> io::Result<()> {
    let rows = OnWhite { size: short_size(source.size())?, source: RefCell::new(Ok(source)) };
    encode(FILE_QUALITY, output, |encoder| encoder.encode_image(&rows))?;
    rows.source.into_inner().map(drop)
}

struct OnWhite<'a> {
    size: [u16; 2],
    /// The encoder cannot be told of an error, so the first is kept here.
    source: RefCell<io::Result<&'a mut dyn RowSource<u8>>>,
}

impl ImageBuffer for &OnWhite<'_> {
    fn get_jpeg_color_type(&self) -> JpegColorType {
        JpegColorType::Ycbcr
    }

    fn width(&self) -> u16 {
        self.size[0]
    }

    fn height(&self) -> u16 {
        self.size[1]
    }

    fn fill_buffers(&self, y: u16, [lumas, blues, reds, _]: &mut [Vec<u8>; 4]) {
        let [lumas, blues, reds] = [lumas, blues, reds].map(|plane| {
            let start = plane.len();
            plane.resize(start + usize::from(self.size[0]), 0);
            &mut plane[start..]
        });
        let mut source = self.source.borrow_mut();
        let row = match source.as_mut().map(|source| source.row(y.into())) {
            Ok(Ok(row)) => row,
            Ok(Err(error)) => return *source = Err(error),
            Err(_) => return,
        };
        let planes = lumas.iter_mut().zip(blues).zip(reds);
        for (((luma, blue), red), &[r, g, b, alpha]) in planes.zip(row.as_chunks().0) {
            let shown = |value: u8| (u32::from(255 - value) * u32::from(alpha) + 127) / 255;
            let [r, g, b] = [r, g, b].map(|value| 255 - shown(value) as u8);
            (*luma, *blue, *red) = rgb_to_ycbcr(r, g, b);
        }
    }
}

/// Writes a frame of a stream at a quality from 1 to 100. Alpha is ignored, as a screen does.
pub fn write_frame(pixels: Pixels, quality: u8, output: &mut dyn Write) -> io::Result<()> {
    let color = match pixels.order {
        ChannelOrder::Rgba => ColorType::Rgba,
        ChannelOrder::Bgra | ChannelOrder::Bgrx => ColorType::Bgra,
    };
    let [width, height] = short_size(pixels.size)?;
    encode(quality, output, |encoder| encoder.encode(pixels.bytes, width, height, color))
}

fn encode(
    quality: u8,
    output: &mut dyn Write,
    feed: impl FnOnce(Encoder<&mut BufWriter<&mut dyn Write>>) -> Result<(), EncodingError>,
) -> io::Result<()> {
    // The encoder writes a few bytes at a time, which should not each cost a dynamic call.
    let mut output = BufWriter::new(output);
    feed(Encoder::new(&mut output, quality)).map_err(io::Error::other)?;
    output.into_inner().map(drop).map_err(io::IntoInnerError::into_error)
}
