//! The most that one file may ask for. `docs/formats.md` states the same numbers.
//!
//! Invariant: a count from a header is checked here, and against the bytes that the file really
//! holds, before anything of that size is allocated.

use crate::error::{ReadError, Result};

pub(crate) struct Limit {
    what: &'static str,
    pub most: u64,
}

pub(crate) const FILE_BYTES: Limit = Limit { what: "bytes in one file", most: 1 << 33 };
pub(crate) const VERTICES: Limit = Limit { what: "vertices", most: 1 << 28 };
pub(crate) const PRIMITIVES: Limit = Limit { what: "triangles, lines and points", most: 1 << 29 };
pub(crate) const INSTANCES: Limit = Limit { what: "mesh instances", most: 1 << 20 };
pub(crate) const NODES: Limit = Limit { what: "nodes in its scene", most: 1 << 22 };
pub(crate) const POLYGON_CORNERS: Limit = Limit { what: "corners in one polygon", most: 1 << 16 };
pub(crate) const IMPLIED_ELEMENTS: Limit =
    Limit { what: "elements in an accessor without data", most: 1 << 22 };
pub(crate) const MATERIAL_LIBRARIES: Limit = Limit { what: "material libraries", most: 1 << 10 };
pub(crate) const TEXTURE_SIDE: Limit = Limit { what: "texels along a texture", most: 1 << 14 };
pub(crate) const TEXELS: Limit = Limit { what: "texels in all textures", most: 1 << 30 };
pub(crate) const VOLUME_SIDE: Limit = Limit { what: "voxels along an axis", most: 1 << 11 };
pub(crate) const VOXELS: Limit = Limit { what: "voxels", most: 1 << 30 };
pub(crate) const VOLUME_VALUES: Limit = Limit { what: "values in all its volumes", most: 1 << 40 };
pub(crate) const VOLUME_FILES: Limit = Limit { what: "data files", most: 1 << 16 };
pub(crate) const VOLUME_PREAMBLE: Limit =
    Limit { what: "compressed bytes before its voxels", most: 1 << 24 };

impl Limit {
    pub fn check(&self, given: u64) -> Result<usize> {
        usize::try_from(given).ok().filter(|_| given <= self.most).ok_or(ReadError::TooLarge {
            what: self.what,
            given,
            limit: self.most,
        })
    }
}

/// Refuses a file of more bytes than any reader takes.
pub fn check_file_bytes(bytes: u64) -> Result<()> {
    FILE_BYTES.check(bytes).map(drop)
}

/// Refuses a decompression bomb: data that is past `harmless` bytes once unpacked, and more than
/// `ratio` times its packed size.
pub(crate) fn check_expansion(packed: u64, unpacked: u64, harmless: u64, ratio: u64) -> Result<()> {
    let most = packed.saturating_mul(ratio).max(harmless);
    Limit { what: "bytes unpacked from far smaller compressed data", most }.check(unpacked)?;
    Ok(())
}
