//! Tells a file's format from its content, and hands it to that format's reader.

mod gltf;
mod graph;
mod metaimage;
mod mtl;
mod nifti;
mod nrrd;
mod obj;
mod ply;
mod polygon;
mod stl;
mod texture;
mod three_mf;
mod voxels;

pub use self::texture::read_image;
use crate::{
    Asset, Content, ContentParts as Parts, Model, Source, Stream,
    budget::{self, Loan},
    error::{ReadError, Result, Warnings, damaged},
    text::{decode_text, keyword, paid_text},
};

#[derive(Clone, Copy, Debug, PartialEq)]
enum FileFormat {
    Gltf,
    Obj,
    BinaryStl,
    TextStl,
    Ply,
    ThreeMf,
    Nifti,
    /// The `.img` half of a NIfTI or Analyze pair.
    NiftiData,
    Nrrd,
    MetaImage,
}

/// The endings of the file names that stand for a model or a volume, in lower case.
pub const EXTENSIONS: &[&str] = &[
    "gltf", "glb", "obj", "stl", "ply", "3mf", "nii", "nii.gz", "hdr", "hdr.gz", "nrrd", "nhdr",
    "mha", "mhd",
];

/// Reads a model or a volume. The format is told from the content, whatever the name says.
pub fn read(source: &dyn Source) -> Result<Asset> {
    let asset = read_and_finish(source);
    // A stop or a refusal may have come out as damage, or as a missing texture.
    budget::check().and(asset)
}

fn read_and_finish(source: &dyn Source) -> Result<Asset> {
    let mut warnings = Warnings::default();
    let bytes = |(_, parts): &(_, Parts)| match parts {
        Parts::Model(model) => Some(model.byte_size()),
        // Its values may be a part of all that was read.
        Parts::Volume(_) => None,
    };
    let (format, parts) = budget::keeping_only(bytes, || read_parts(source, &mut warnings))?;
    budget::keep(warnings.0.iter().map(String::capacity).sum())?;
    let content = match parts {
        Parts::Model(parts) => {
            let parts = parts.finish(&mut warnings)?;
            budget::keep(parts.bytes_to_send())?;
            Content::Model(Model(parts))
        }
        Parts::Volume(volume) => {
            budget::keep(volume.bytes_to_send())?;
            Content::Volume(volume)
        }
    };
    Ok(Asset { format, content, warnings: warnings.0 })
}

fn format_of(source: &dyn Source) -> Result<FileFormat> {
    let (Stream { length, reader }, mut start) = (source.open()?, Vec::new());
    budget::read_into(&mut start, reader, length.min(1 << 16))??;
    // Its text, and its lines in lower case.
    let _copies = Loan::of(12 * start.len() + 4 * source.name().len())?;
    detect(&start, length, &source.name().to_lowercase())
}

/// The name of the format, and what the file holds.
fn read_parts(source: &dyn Source, notes: &mut Warnings) -> Result<(&'static str, Parts)> {
    let bytes = || source.open()?.read_all().map(bytes::Bytes::from);
    Ok(match format_of(source)? {
        FileFormat::Gltf => ("glTF", Parts::Model(gltf::read(bytes()?, source, notes)?)),
        FileFormat::Obj => ("OBJ", Parts::Model(obj::read(&paid_text(&bytes()?)?, source, notes)?)),
        FileFormat::BinaryStl => ("STL", Parts::Model(stl::read_binary(source.open()?)?)),
        FileFormat::TextStl => ("STL", Parts::Model(stl::read_text(&paid_text(&bytes()?)?)?)),
        FileFormat::Ply => ("PLY", Parts::Model(ply::read(bytes()?, source, notes)?)),
        FileFormat::ThreeMf => ("3MF", Parts::Model(three_mf::read(&bytes()?, notes)?)),
        FileFormat::Nifti => ("NIfTI", Parts::Volume(nifti::read(bytes()?, source, notes)?)),
        FileFormat::NiftiData => {
            ("NIfTI", Parts::Volume(nifti::read_pair(bytes()?, source, notes)?))
        }
        FileFormat::Nrrd => ("NRRD", Parts::Volume(nrrd::read(bytes()?, source, notes)?)),
        FileFormat::MetaImage => {
            ("MetaImage", Parts::Volume(metaimage::read(bytes()?, source, notes)?))
        }
    })
}

fn detect(start: &[u8], length: u64, name: &str) -> Result<FileFormat> {
    if length == 0 {
        return Err(damaged!("the file is empty"));
    }
    // First, because a binary STL's 80 bytes of comment may look like anything.
    let stl_length = stl::binary_length(start);
    if stl_length == Some(length) {
        return Ok(FileFormat::BinaryStl);
    }
    if start.starts_with(b"glTF") {
        return Ok(FileFormat::Gltf);
    } else if start.starts_with(b"PK\x03\x04") {
        return Ok(FileFormat::ThreeMf);
    } else if nifti::is_header(start) {
        return Ok(FileFormat::Nifti);
    } else if name.ends_with(".img") || name.ends_with(".img.gz") {
        return Ok(FileFormat::NiftiData);
    }

    let text = decode_text(start);
    if text.starts_with("version https://git-lfs") {
        return Err(damaged!("it is a Git LFS pointer, not the file itself: run `git lfs pull`"));
    }
    let first_words = || text.lines().map(|line| keyword(line).0).filter(|word| !word.is_empty());
    let first = first_words().next().unwrap_or_default().to_ascii_lowercase();
    // A stray zero, as in a name copied from a C buffer, does not make a text binary.
    let vertices = first_words().filter(|word| matches!(*word, "v" | "vertex"));
    let binary = text.contains('\0') && vertices.count() < 3;
    let named_stl = name.ends_with(".stl");
    Ok(if first == "ply" {
        FileFormat::Ply
    } else if first.starts_with("nrrd") {
        FileFormat::Nrrd
    } else if metaimage::is_header(&text) {
        FileFormat::MetaImage
    } else if binary {
        // With trailing bytes, or cut short: the reader says which.
        let padded = stl_length.is_some_and(|n| n > 84 && n < length && length - n <= n.max(1024));
        if !(padded || named_stl || first.starts_with("solid")) {
            return Err(ReadError::UnknownFormat);
        }
        FileFormat::BinaryStl
    } else if first.starts_with('{') {
        FileFormat::Gltf
    } else if first.starts_with("solid") || first == "facet" {
        FileFormat::TextStl
    } else if first_words().any(|word| matches!(word, "v" | "mtllib")) || name.ends_with(".obj") {
        FileFormat::Obj
    } else {
        return Err(ReadError::UnknownFormat);
    })
}
