//! PNG: still files, a stream's frames and animations, all lossless.

use std::io::{self, BufRead, Cursor, Seek, Write};

use ::png::{ColorType, Compression, Decoder, Encoder, Info, SrgbRenderingIntent, Transformations};

use crate::{Pixels, RowSource, TightRows};

fn encoder<W: Write>(size: [u32; 2], color: ColorType, output: W) -> Encoder<'static, W> {
    let mut encoder = Encoder::new(output, size[0], size[1]);
    encoder.set_color(color);
    encoder.set_compression(Compression::Fast);
    encoder
}

/// A file says that it is sRGB. A stream's frame does not, as a swap chain's bytes may be anything.
fn file_encoder<W: Write>(size: [u32; 2], color: ColorType, output: W) -> Encoder<'static, W> {
    let mut encoder = encoder(size, color, output);
    encoder.set_source_srgb(SrgbRenderingIntent::Perceptual);
    encoder
}

/// Writes a file to keep, without alpha if it is opaque.
pub fn write_file(pixels: Pixels, output: &mut dyn Write) -> io::Result<()> {
    write_rows(&mut TightRows::new(pixels.size, &pixels.to_rgba()), output)
}

/// As [`write_file`]. It may first read as far as the first pixel that is not opaque.
pub fn write_rows(source: &mut dyn RowSource<u8>, output: &mut dyn Write) -> io::Result<()> {
    let size @ [width, height] = source.size();
    let (mut opaque, mut unseen) = (true, 0..if source.is_known_opaque() { 0 } else { height });
    while let Some(y) = unseen.next().filter(|_| opaque) {
        let pixels = source.row(y)?.as_chunks::<4>().0;
        opaque = pixels.iter().fold(255, |all, pixel| all & pixel[3]) == 255;
    }
    let color = if opaque { ColorType::Rgb } else { ColorType::Rgba };
    let mut writer = file_encoder(size, color, output).write_header()?;
    let mut rows = writer.stream_writer_with_size(1 << 18)?;
    let mut rgb = vec![[0; 3]; width as usize];
    for y in 0..height {
        let row = source.row(y)?;
        if opaque {
            rgb.iter_mut().zip(row.as_chunks().0).for_each(|(to, &[r, g, b, _])| *to = [r, g, b]);
        }
        rows.write_all(if opaque { rgb.as_flattened() } else { row })?;
    }
    rows.finish()?;
    Ok(writer.finish()?)
}

/// Writes a frame of a stream: always RGBA, and in one piece.
pub fn write_frame(pixels: Pixels, output: &mut dyn Write) -> io::Result<()> {
    let mut writer = encoder(pixels.size, ColorType::Rgba, output).write_header()?;
    writer.write_image_data(&pixels.to_rgba())?;
    Ok(writer.finish()?)
}

/// Whether a file's header says that it has no alpha.
pub fn is_opaque(file: impl BufRead + Seek) -> bool {
    let is_plain = |info: &Info| info.color_type == ColorType::Rgb && info.trns.is_none();
    Decoder::new(file).read_info().is_ok_and(|reader| is_plain(reader.info()))
}

/// Reads what [`write_file`] made of a picture of `size` into its RGBA `rows`, wherever they lie.
pub fn read_rows(
    file: &[u8],
    size: [u32; 2],
    rows: &mut dyn Iterator<Item = &mut [u8]>,
) -> io::Result<()> {
    let unexpected = || io::Error::new(io::ErrorKind::InvalidData, "it has another size or depth");
    let mut decoder = Decoder::new(Cursor::new(file));
    decoder.set_transformations(Transformations::ALPHA);
    let mut reader = decoder.read_info()?;
    if reader.info().size() != size.into() {
        return Err(unexpected());
    }
    for row in rows {
        let read = reader.next_row()?.filter(|read| read.data().len() == row.len());
        row.copy_from_slice(read.ok_or_else(unexpected)?.data());
    }
    Ok(())
}

/// A looping PNG file, written a frame at a time.
#[non_exhaustive]
pub struct PngAnimation<W: Write>(::png::Writer<W>);

impl<W: Write> PngAnimation<W> {
    /// Starts a file of exactly `frames` pictures, each shown for `delay` hundredths of a second.
    pub fn new(size: [u32; 2], frames: u32, delay: u16, output: W) -> io::Result<Self> {
        let mut encoder = file_encoder(size, ColorType::Rgba, output);
        encoder.set_animated(frames, 0)?;
        encoder.set_frame_delay(delay, 100)?;
        encoder.validate_sequence(true);
        Ok(Self(encoder.write_header()?))
    }

    /// Appends a frame of the file's size.
    pub fn add(&mut self, pixels: Pixels) -> io::Result<()> {
        Ok(self.0.write_image_data(&pixels.to_rgba())?)
    }

    /// Ends the file.
    pub fn finish(self) -> io::Result<()> {
        Ok(self.0.finish()?)
    }
}
