//! Gathers a model's images, then decodes them all at once.

use std::{collections::BTreeMap, io::Cursor};

use bytes::Bytes;
use image::{DynamicImage, ImageDecoder, ImageFormat, ImageReader};
use rayon::prelude::*;
use zune_jpeg::{
    JpegDecoder,
    zune_core::{bytestream::ZCursor, colorspace::ColorSpace, options::DecoderOptions},
};

use crate::{
    Model, Picture, Source,
    error::{ReadError, Result, Warnings, damaged},
    limits,
    model::Image,
    source::read_beside,
};

/// Encoded images, numbered as a material's maps refer to them.
#[derive(Default)]
pub(super) struct Textures {
    encoded: Vec<(String, Bytes)>,
    by_content: BTreeMap<(usize, Bytes), usize>,
    by_path: BTreeMap<(String, String), Option<usize>>,
}

impl Textures {
    /// An image that is already there, under any name, is kept and decoded once.
    pub fn add(&mut self, name: String, encoded: Bytes) -> usize {
        *self.by_content.entry((encoded.len(), encoded.clone())).or_insert_with(|| {
            self.encoded.push((name, encoded));
            self.encoded.len() - 1
        })
    }

    /// Adds the image that a file in `folder` names, or warns that it is missing.
    pub fn add_file(
        &mut self,
        source: &dyn Source,
        folder: &str,
        named: &str,
        warnings: &mut Warnings,
    ) -> Option<usize> {
        let key = (folder.to_owned(), named.to_owned());
        if let Some(&known) = self.by_path.get(&key) {
            return known;
        }
        let number = read_beside(source, folder, named)
            .map(|(path, bytes)| self.add(format!("{path:?}"), bytes.into()))
            .inspect_err(|error| warnings.add(format!("drawn without a texture: {error}")))
            .ok();
        self.by_path.insert(key, number);
        number
    }

    /// Fills `model.images`. A damaged image earns a warning, and the maps that use it go.
    pub fn decode_into(self, model: &mut Model, warnings: &mut Warnings) -> Result<()> {
        let (mut texels, mut stored) = (0, 0);
        for (_, encoded) in &self.encoded {
            let Ok((width, height)) = dimensions(encoded) else { continue };
            limits::TEXTURE_SIDE.check(width.max(height).into())?;
            texels += u64::from(width) * u64::from(height);
            stored += encoded.len() as u64;
        }
        check_texels(texels, stored)?;

        let decoded: Vec<_> = self.encoded.par_iter().map(|(_, bytes)| decode(bytes)).collect();
        let mut numbers = Vec::new();
        for ((name, _), image) in self.encoded.iter().zip(decoded) {
            numbers.push(image.is_ok().then_some(model.images.len()));
            match image {
                Ok(image) => model.images.push(image),
                Err(error @ ReadError::OutOfMemory(_)) => return Err(error),
                Err(error) => warnings.add(format!("drawn without the texture {name}: {error}")),
            }
        }
        for map in model.materials.iter_mut().flat_map(|material| &mut material.maps) {
            *map =
                map.and_then(|old| Some(crate::model::Map { image: numbers[old.image]?, ..old }));
        }
        Ok(())
    }
}

fn check_texels(texels: u64, stored: u64) -> Result<()> {
    limits::TEXELS.check(texels)?;
    // Plain images of up to 8192 x 8192 really are a thousand times their files' size.
    limits::check_expansion(stored, 4 * texels, 1 << 28, 500)?;
    limits::claim(4 * texels)
}

impl Picture {
    /// Reads a PNG, JPEG, WebP, KTX2, BMP or TGA file, to the same bytes on every CPU.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let (width, height) = dimensions(bytes)?;
        limits::TEXTURE_SIDE.check(width.max(height).into())?;
        check_texels(u64::from(width) * u64::from(height), bytes.len() as u64)?;
        Ok(Self::from_rgba8([width, height], decode(bytes)?.rgba))
    }
}

const JPEG_START: &[u8] = b"\xFF\xD8";
const KTX2_START: &[u8] = b"\xABKTX 20\xBB\r\n\x1A\n";

fn broken(error: impl std::fmt::Display) -> ReadError {
    damaged!("{}", error.to_string().trim())
}

fn dimensions(bytes: &[u8]) -> Result<(u32, u32)> {
    let (width, height) = if bytes.starts_with(JPEG_START) {
        let info = jpeg_decoder(bytes)?.info().ok_or_else(|| damaged!("it has no frame"))?;
        (info.width.into(), info.height.into())
    } else if bytes.starts_with(KTX2_START) && bytes.len() >= 28 {
        let [width, height]: [u32; 2] = bytemuck::pod_read_unaligned(&bytes[20..28]);
        (u32::from_le(width), u32::from_le(height))
    } else {
        other_decoder(bytes)?.dimensions()
    };
    if width == 0 || height == 0 {
        return Err(damaged!("it has no texels"));
    }
    Ok((width, height))
}

fn jpeg_decoder(bytes: &[u8]) -> Result<JpegDecoder<ZCursor<&[u8]>>> {
    // The SIMD paths round differently from the scalar one, and which runs depends on the CPU.
    let options = DecoderOptions::default()
        .set_use_unsafe(false)
        .set_max_width(u16::MAX.into())
        .set_max_height(u16::MAX.into())
        .jpeg_set_out_colorspace(ColorSpace::RGB);
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(bytes), options);
    decoder.decode_headers().map_err(broken)?;
    Ok(decoder)
}

fn other_decoder(bytes: &[u8]) -> Result<impl ImageDecoder> {
    // TGA alone has no signature.
    let format = image::guess_format(bytes).unwrap_or(ImageFormat::Tga);
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    reader.no_limits();
    reader.into_decoder().map_err(|error| match format {
        ImageFormat::Tga => damaged!("it is not a PNG, JPEG, WebP, KTX2, BMP or TGA image"),
        _ => broken(error),
    })
}

fn decode(bytes: &[u8]) -> Result<Image> {
    let (width, height) = dimensions(bytes)?;
    let area = width as usize * height as usize;
    // The decoders abort where memory runs out, so ask for their worst case first.
    drop(limits::reserve::<u8>(8 * area)?);
    let rgba = if bytes.starts_with(JPEG_START) {
        let rgb = jpeg_decoder(bytes)?.decode().map_err(broken)?;
        match rgb.len() / area {
            1 => rgb.iter().flat_map(|&grey| [grey, grey, grey, 255]).collect(),
            _ => add_alpha(&rgb),
        }
    } else if bytes.starts_with(KTX2_START) {
        super::gltf::decode_ktx2(bytes)?
    } else {
        match DynamicImage::from_decoder(other_decoder(bytes)?).map_err(broken)? {
            DynamicImage::ImageRgb8(rgb) => add_alpha(&rgb),
            other => other.into_rgba8().into_raw(),
        }
    };
    if rgba.len() != 4 * area {
        return Err(damaged!("its texels do not fill {width} x {height}"));
    }
    Ok(Image { width, height, rgba })
}

fn add_alpha(rgb: &[u8]) -> Vec<u8> {
    let texels = rgb.as_chunks::<3>().0.iter().map(|&[r, g, b]| [r, g, b, 255]);
    texels.collect::<Vec<_>>().into_flattened()
}
