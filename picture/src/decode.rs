//! Image files to RGBA bytes, the same on every CPU. The format is told from the content.

use std::{fmt::Display, io::Cursor};

use image::{DynamicImage, ImageDecoder, ImageFormat, ImageReader};
use zune_jpeg::{
    JpegDecoder,
    zune_core::{bytestream::ZCursor, colorspace::ColorSpace, options::DecoderOptions},
};

/// A decoded image.
#[non_exhaustive]
pub struct Bitmap {
    /// In pixels.
    pub width: u32,
    /// In pixels.
    pub height: u32,
    /// Tight rows, top row first.
    pub rgba: Vec<u8>,
}

/// Why an image could not be decoded. The caller knows, and names, the file.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ImageError {
    /// The file breaks its format's rules, or is of no format that we read.
    #[error("{0}")]
    Damaged(String),
    /// The format of this name is behind a Cargo feature that is off.
    #[error("this build does not read {0}")]
    LeftOut(&'static str),
    /// The system refused the memory.
    #[error("there is not enough memory for {0} bytes of its data")]
    OutOfMemory(u64),
}

type Result<T> = std::result::Result<T, ImageError>;

const JPEG_START: &[u8] = b"\xFF\xD8";
const KTX2_START: &[u8] = b"\xABKTX 20\xBB\r\n\x1A\n";

fn damaged(cause: impl Display) -> ImageError {
    ImageError::Damaged(cause.to_string().trim().into())
}

/// The width and height in an image's header. Check them against a limit before [`read`].
pub fn dimensions(bytes: &[u8]) -> Result<(u32, u32)> {
    let (width, height) = if bytes.starts_with(JPEG_START) {
        let info = jpeg_decoder(bytes, ColorSpace::RGB)?
            .info()
            .ok_or_else(|| damaged("it has no frame"))?;
        (info.width.into(), info.height.into())
    } else if bytes.starts_with(KTX2_START) && bytes.len() >= 28 {
        let words = bytes[20..28].as_chunks().0;
        (u32::from_le_bytes(words[0]), u32::from_le_bytes(words[1]))
    } else {
        other_decoder(bytes)?.dimensions()
    };
    if width == 0 || height == 0 {
        return Err(damaged("it has no texels"));
    }
    Ok((width, height))
}

fn jpeg_decoder(bytes: &[u8], output: ColorSpace) -> Result<JpegDecoder<ZCursor<&[u8]>>> {
    // The SIMD paths round differently from the scalar one, and which runs depends on the CPU.
    let options = DecoderOptions::default()
        .set_use_unsafe(false)
        .set_max_width(u16::MAX.into())
        .set_max_height(u16::MAX.into())
        .jpeg_set_out_colorspace(output);
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(bytes), options);
    decoder.decode_headers().map_err(damaged)?;
    Ok(decoder)
}

fn other_decoder(bytes: &[u8]) -> Result<impl ImageDecoder> {
    // TGA alone has no signature.
    let format = image::guess_format(bytes).unwrap_or(ImageFormat::Tga);
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    reader.no_limits();
    reader.into_decoder().map_err(|error| match format {
        ImageFormat::Tga => damaged("it is not a PNG, JPEG, WebP, KTX2, BMP or TGA image"),
        _ => damaged(error),
    })
}

/// Decodes a PNG, JPEG, WebP, KTX2, BMP or TGA file.
pub fn read(bytes: &[u8]) -> Result<Bitmap> {
    let (width, height) = dimensions(bytes)?;
    let area = width as usize * height as usize;
    // The decoders abort where memory runs out, so ask for their worst case first.
    let most = area.saturating_mul(8);
    Vec::<u8>::new().try_reserve_exact(most).map_err(|_| ImageError::OutOfMemory(most as u64))?;
    let rgba = if bytes.starts_with(JPEG_START) {
        read_jpeg(bytes, area)?
    } else if bytes.starts_with(KTX2_START) {
        read_ktx2(bytes)?
    } else {
        match DynamicImage::from_decoder(other_decoder(bytes)?).map_err(damaged)? {
            DynamicImage::ImageRgb8(rgb) => add_alpha(&rgb),
            other => other.into_rgba8().into_raw(),
        }
    };
    if rgba.len() != 4 * area {
        return Err(damaged(format!("its texels do not fill {width} x {height}")));
    }
    Ok(Bitmap { width, height, rgba })
}

fn read_jpeg(bytes: &[u8], area: usize) -> Result<Vec<u8>> {
    let mut decoder = jpeg_decoder(bytes, ColorSpace::RGB)?;
    // The usual kind can get its alpha at once, which spares a copy of the image.
    if decoder.input_colorspace() == Some(ColorSpace::YCbCr) {
        decoder = jpeg_decoder(bytes, ColorSpace::RGBA)?;
    }
    let texels = decoder.decode().map_err(damaged)?;
    Ok(match texels.len() / area {
        1 => texels.iter().flat_map(|&grey| [grey, grey, grey, 255]).collect(),
        4 => texels,
        _ => add_alpha(&texels),
    })
}

fn add_alpha(rgb: &[u8]) -> Vec<u8> {
    let texels = rgb.as_chunks::<3>().0.iter().map(|&[r, g, b]| [r, g, b, 255]);
    texels.collect::<Vec<_>>().into_flattened()
}

/// The RGBA texels of the largest level.
#[cfg(feature = "ktx2")]
fn read_ktx2(bytes: &[u8]) -> Result<Vec<u8>> {
    use basisu::{DecodeFlags, TargetFormat, Transcoder};
    Transcoder::new(bytes)
        .and_then(|texture| texture.transcode(0, TargetFormat::Rgba32, DecodeFlags::NONE))
        .map_err(|error| damaged(format!("it is not a valid Basis Universal texture: {error:?}")))
}

#[cfg(not(feature = "ktx2"))]
fn read_ktx2(_: &[u8]) -> Result<Vec<u8>> {
    Err(ImageError::LeftOut("KTX2"))
}
