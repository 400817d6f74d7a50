//! NIfTI-1, NIfTI-2 and Analyze: one file or a pair, either perhaps gzipped.
//!
//! The `nifti` crate reads no NIfTI-2 and allocates what a header promises, so we read the dozen
//! fields that matter ourselves.

use std::io::Read;

use bytes::Bytes;
use flate2::bufread::MultiGzDecoder;
use glam::{DMat3, DQuat, DVec3};

use super::voxels::{Encoding, GZIP_START, Skip, VoxelLayout};
use crate::{
    Source, Volume,
    error::{ReadError, Result, Warnings, damaged},
    scalar::{Endian, NumberType},
    source::read_beside,
};

/// Where a version keeps each field, and as what type.
struct NiftiVersion {
    length: usize,
    magic: usize,
    real: NumberType,
    datatype: usize,
    dim: (usize, NumberType),
    pixdim: usize,
    vox_offset: (usize, NumberType),
    scl_slope: usize,
    /// `sform_code` follows it.
    qform_code: (usize, NumberType),
    quatern_b: usize,
    srow_x: usize,
}

const VERSIONS: [NiftiVersion; 2] = [
    NiftiVersion {
        length: 348,
        magic: 344,
        real: NumberType::F32,
        datatype: 70,
        dim: (40, NumberType::I16),
        pixdim: 76,
        vox_offset: (108, NumberType::F32),
        scl_slope: 112,
        qform_code: (252, NumberType::I16),
        quatern_b: 256,
        srow_x: 280,
    },
    NiftiVersion {
        length: 540,
        magic: 4,
        real: NumberType::F64,
        datatype: 12,
        dim: (16, NumberType::I64),
        pixdim: 104,
        vox_offset: (168, NumberType::I64),
        scl_slope: 176,
        qform_code: (344, NumberType::I32),
        quatern_b: 352,
        srow_x: 400,
    },
];

struct NiftiHeader {
    bytes: Vec<u8>,
    version: &'static NiftiVersion,
    endian: Endian,
}

impl NiftiHeader {
    /// Recognizes a header by its first field. It may still be cut short.
    fn find(start: &[u8]) -> Option<Self> {
        let mut bytes = Vec::new();
        // An error leaves what came before it, which is all that we want.
        let _ = match start.starts_with(GZIP_START) {
            true => MultiGzDecoder::new(start).take(540).read_to_end(&mut bytes),
            false => start.take(540).read_to_end(&mut bytes),
        };
        let first = bytes.get(..4)?;
        let forms = VERSIONS.iter().flat_map(|v| [(v, Endian::Little), (v, Endian::Big)]);
        let mut forms =
            forms.filter(|(v, endian)| NumberType::I32.read(first, *endian) == v.length as f64);
        let (version, endian) = forms.next()?;
        Some(Self { bytes, version, endian })
    }

    fn values<const N: usize>(&self, (at, scalar): (usize, NumberType)) -> [f64; N] {
        std::array::from_fn(|i| scalar.read(&self.bytes[at + i * scalar.size()..], self.endian))
    }

    fn reals<const N: usize>(&self, at: usize) -> [f64; N] {
        self.values((at, self.version.real))
    }

    /// `+` for a single file, `i` for a pair, and nothing for Analyze.
    fn kind(&self) -> Option<u8> {
        match self.bytes[self.version.magic..] {
            [b'n', kind @ (b'+' | b'i'), b'1' | b'2', 0, ..] => Some(kind),
            _ => None,
        }
    }

    fn layout(&self, data: &[u8]) -> Result<VoxelLayout> {
        let [dimensions, dim @ ..]: [f64; 8] = self.values(self.version.dim);
        if !(1.0..=7.0).contains(&dimensions) {
            return Err(damaged!("it has {dimensions} dimensions, not 1 to 7"));
        }
        let [datatype] = self.values((self.version.datatype, NumberType::I16));
        let (scalar, channels) = match datatype as i32 {
            2 => (NumberType::U8, 1),
            4 => (NumberType::I16, 1),
            8 => (NumberType::I32, 1),
            16 => (NumberType::F32, 1),
            32 => (NumberType::F32, 2),
            64 => (NumberType::F64, 1),
            128 => (NumberType::U8, 3),
            256 => (NumberType::I8, 1),
            512 => (NumberType::U16, 1),
            768 => (NumberType::U32, 1),
            1024 => (NumberType::I64, 1),
            1280 => (NumberType::U64, 1),
            1792 => (NumberType::F64, 2),
            2304 => (NumberType::U8, 4),
            other => return Err(ReadError::Unsupported(format!("the NIfTI datatype {other}"))),
        };
        // Analyze writers leave a fourth axis that they do not use at zero.
        let side = |axis: usize| (dim[axis] as u64).max(u64::from(axis >= 3));
        let sizes: Vec<u64> =
            [channels].into_iter().chain((0..dimensions as usize).map(side)).collect();
        let [offset] = self.values(self.version.vox_offset);
        let least = if self.kind() == Some(b'+') { self.version.length as u64 + 4 } else { 0 };
        Ok(VoxelLayout {
            spatial: (1..sizes.len()).take(3).collect(),
            sizes,
            scalar,
            endian: self.endian,
            encoding: if data.starts_with(b"\x1F\x8B\x08") {
                Encoding::Deflate
            } else {
                Encoding::Raw
            },
            skip: Skip::Bytes((offset as u64).max(least)),
        })
    }

    /// The steps through space: by the sform, else the qform, else the voxel sizes alone.
    fn axes(&self) -> DMat3 {
        let [handedness, x, y, z] = self.reals(self.version.pixdim);
        let spacing =
            DVec3::new(x, y, z).abs().map(|side| if side.is_normal() { side } else { 1.0 });
        let [qform, sform] = self.kind().map_or([0.0; 2], |_| self.values(self.version.qform_code));
        let rows: [f64; 12] = self.reals(self.version.srow_x);
        let matrix = DMat3::from_cols_array(&std::array::from_fn(|i| rows[i % 3 * 4 + i / 3]));
        let turn = DVec3::from(self.reals(self.version.quatern_b));
        if sform > 0.0 && matrix.determinant().is_normal() {
            matrix
        } else if qform > 0.0 && turn.is_finite() {
            let w = (1.0 - turn.length_squared()).max(0.0).sqrt();
            let flip = DVec3::new(1.0, 1.0, if handedness < 0.0 { -1.0 } else { 1.0 });
            let rotation = DQuat::from_vec4(turn.extend(w).normalize_or(glam::DVec4::W));
            DMat3::from_quat(rotation) * DMat3::from_diagonal(spacing * flip)
        } else {
            DMat3::from_diagonal(spacing)
        }
    }
}

pub(super) fn is_header(start: &[u8]) -> bool {
    NiftiHeader::find(start).is_some()
}

/// Reads the other half of a pair, whose name has `extension`, gzipped or not.
fn other_half(source: &dyn Source, extension: &str) -> Result<Bytes> {
    let name = source.name();
    let name =
        name.rsplit_once('.').filter(|(_, e)| e.eq_ignore_ascii_case("gz")).map_or(name, |s| s.0);
    let path = format!("{}.{extension}", name.rsplit_once('.').map_or(name, |(stem, _)| stem));
    let gzipped = |error| read_beside(source, "", &format!("{path}.gz")).or(Err(error));
    Ok(read_beside(source, "", &path).or_else(gzipped)?.1.into())
}

/// Reads a volume that was named by its `.img` file.
pub(super) fn read_pair(
    data: Bytes,
    source: &dyn Source,
    warnings: &mut Warnings,
) -> Result<Volume> {
    decode(&parse(&other_half(source, "hdr")?)?, data, warnings)
}

pub(super) fn read(bytes: Bytes, source: &dyn Source, warnings: &mut Warnings) -> Result<Volume> {
    let header = parse(&bytes)?;
    let data = if header.kind() == Some(b'+') { bytes } else { other_half(source, "img")? };
    decode(&header, data, warnings)
}

fn parse(bytes: &[u8]) -> Result<NiftiHeader> {
    match NiftiHeader::find(bytes) {
        Some(header) if header.bytes.len() >= header.version.length => Ok(header),
        Some(_) => Err(damaged!("the file ends inside its header")),
        None => Err(damaged!("its .hdr file is not a NIfTI or Analyze header")),
    }
}

fn decode(header: &NiftiHeader, data: Bytes, warnings: &mut Warnings) -> Result<Volume> {
    let mut grid = header.layout(&data)?.decode(vec![data], warnings)?;
    let [slope, intercept] = header.reals(header.version.scl_slope);
    if slope != 0.0 && slope.is_finite() {
        (grid.slope, grid.intercept) = (slope, if intercept.is_finite() { intercept } else { 0.0 });
    }
    let axes = header.axes();
    Volume::new(grid, [0, 1, 2].map(|axis| Some(axes.col(axis))), DMat3::IDENTITY, warnings)
}
