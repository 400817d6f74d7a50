//! Gathers a model's images, then decodes them all at once.

use std::collections::BTreeMap;

use bytes::Bytes;
use farpixel_picture::decode::{self, Bitmap, ImageError};
use memchr::memmem;
use rayon::prelude::*;

use crate::{
    Source,
    budget::{self, Loan},
    error::{ReadError, Result, Warnings},
    limits,
    model::ModelParts,
    source::read_beside,
};

const PNG_START: &[u8] = b"\x89PNG";
const PNG_DEPTH_AT: usize = 24;
/// The records of one image, or the words for what is wrong with it.
const IMAGE_BYTES: usize = 512;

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
    pub fn decode_into(self, model: &mut ModelParts, warnings: &mut Warnings) -> Result<()> {
        let (mut texels, mut stored) = (0, 0);
        budget::keep(self.encoded.len() * IMAGE_BYTES)?;
        let mut working = Vec::new();
        for (_, encoded) in &self.encoded {
            let _header = Loan::of(bytes_to_open(encoded))?;
            let Ok((width, height)) = decode::dimensions(encoded) else { continue };
            limits::TEXTURE_SIDE.check(width.max(height).into())?;
            texels += u64::from(width) * u64::from(height);
            stored += encoded.len() as u64;
            working.push(bytes_to_decode(encoded, width as usize * height as usize));
        }
        check_texels(texels, stored)?;

        let _working = Loan::for_parallel(working.into_iter())?;
        let is_stopped = budget::is_stopped();
        let read = |(_, bytes): &(String, Bytes)| match is_stopped() {
            true => Err(ReadError::Stopped),
            false => decode::read(bytes).map_err(unreadable),
        };
        let decoded: Vec<_> = self.encoded.par_iter().map(read).collect();
        let mut numbers = Vec::new();
        for ((name, _), image) in self.encoded.iter().zip(decoded) {
            numbers.push(image.is_ok().then_some(model.images.len()));
            match image {
                Ok(image) => model.images.push(image),
                Err(error @ (ReadError::OutOfMemory(_) | ReadError::Stopped)) => return Err(error),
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
    budget::keep(4 * texels as usize)
}

/// What a decoder takes for its tables, and for copies of a file's metadata.
fn bytes_to_open(encoded: &[u8]) -> usize {
    // A PNG file's colour profile is unpacked, to as much as deflate can make of it.
    let profile = memmem::find(encoded, b"iCCP").filter(|_| encoded.starts_with(PNG_START));
    let length =
        profile.and_then(|at| encoded[..at].last_chunk()).map(|&it| u32::from_be_bytes(it));
    (1 << 20) + 2 * encoded.len() + 2 * 1032 * encoded.len().min(length.unwrap_or(0) as usize)
}

/// What decoding takes besides the result.
fn bytes_to_decode(encoded: &[u8], texels: usize) -> usize {
    let is_plain_png = encoded.starts_with(PNG_START) && encoded.get(PNG_DEPTH_AT) != Some(&16);
    // The others may keep four channels of 16 bits, and some rows.
    bytes_to_open(encoded) + texels * if is_plain_png { 5 } else { 9 }
}

/// Decodes a PNG, JPEG, WebP, KTX2, BMP or TGA file, within the limits of a model's textures.
pub fn read_image(bytes: &[u8]) -> Result<Bitmap> {
    let (width, height) = decode::dimensions(bytes).map_err(unreadable)?;
    limits::TEXTURE_SIDE.check(width.max(height).into())?;
    check_texels(u64::from(width) * u64::from(height), bytes.len() as u64)?;
    decode::read(bytes).map_err(unreadable)
}

fn unreadable(error: ImageError) -> ReadError {
    match error {
        ImageError::OutOfMemory(bytes) => ReadError::OutOfMemory(bytes),
        ImageError::LeftOut(format) => ReadError::left_out(format),
        other => ReadError::Damaged(other.to_string()),
    }
}
