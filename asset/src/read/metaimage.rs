//! MetaImage: `.mha` with its data attached, or `.mhd` with it in files of their own.

use std::collections::BTreeMap;

use bytes::Bytes;
use glam::DVec3;

use super::voxels::{Encoding, Skip, VoxelLayout, data_files};
use crate::{
    Source, Volume,
    error::{ReadError, Result, Warnings, damaged},
    scalar::{Endian, NumberType},
    text::{HeaderLines, narrow, number, quote, whole_number},
    volume::LPS_TO_RAS,
};

fn field(line: &str) -> Option<(String, &str)> {
    line.split_once('=').map(|(name, value)| (name.trim().to_ascii_lowercase(), value.trim()))
}

pub(super) fn is_header(text: &str) -> bool {
    text.lines().take(16).filter_map(field).any(|(name, _)| name == "ndims" || name == "dimsize")
}

/// Values by their field's name in lower case. `ElementDataFile` is always the last.
struct MetaImageHeader(BTreeMap<String, String>);

impl MetaImageHeader {
    fn parse(lines: &mut HeaderLines) -> Result<Self> {
        let mut fields = BTreeMap::new();
        for line in lines {
            fields.extend(field(&line).map(|(name, value)| (name, value.to_owned())));
            if fields.contains_key("elementdatafile") {
                return Ok(Self(fields));
            }
        }
        Err(damaged!("the header has no ElementDataFile"))
    }

    /// The first of a field's several names that is present.
    fn get(&self, names: &[&str]) -> Option<&str> {
        names.iter().find_map(|name| self.0.get(&name.to_ascii_lowercase())).map(String::as_str)
    }

    fn required(&self, name: &str) -> Result<&str> {
        self.get(&[name]).ok_or_else(|| damaged!("the header has no {name}"))
    }

    fn flag(&self, names: &[&str]) -> Option<bool> {
        self.get(names).map(|value| value.starts_with(['T', 't', '1']))
    }

    fn numbers(&self, names: &[&str]) -> Result<Vec<f64>> {
        self.get(names).unwrap_or_default().split_ascii_whitespace().map(number).collect()
    }

    fn layout(&self, dimensions: usize) -> Result<VoxelLayout> {
        let mut sizes = vec![whole_number(self.get(&["ElementNumberOfChannels"]).unwrap_or("1"))?];
        for word in self.required("DimSize")?.split_ascii_whitespace() {
            sizes.push(whole_number(word)?);
        }
        if sizes.len() - 1 != dimensions || dimensions == 0 {
            return Err(damaged!("NDims is {dimensions}, but DimSize has {}", sizes.len() - 1));
        }
        let name = self.required("ElementType")?;
        let lower = name.to_ascii_lowercase();
        let scalar = match lower.trim_start_matches("met_").trim_end_matches("_array") {
            "long" => Some(NumberType::I32),
            "ulong" => Some(NumberType::U32),
            other => NumberType::named(&other.replace('_', "")),
        };
        let big = self.flag(&["BinaryDataByteOrderMSB", "ElementByteOrderMSB"]) == Some(true);
        Ok(VoxelLayout {
            spatial: (1..sizes.len()).take(3).collect(),
            sizes,
            scalar: scalar.ok_or(ReadError::Unsupported(format!("the type {}", quote(name))))?,
            endian: if big { Endian::Big } else { Endian::Little },
            encoding: match (self.flag(&["BinaryData"]), self.flag(&["CompressedData"])) {
                (_, Some(true)) => Encoding::Deflate,
                (Some(false), _) => Encoding::Text,
                _ => Encoding::Raw,
            },
            skip: Skip::parse(self.get(&["HeaderSize"]).unwrap_or("0"))?,
        })
    }
}

pub(super) fn read(bytes: Bytes, source: &dyn Source, warnings: &mut Warnings) -> Result<Volume> {
    let bytes = narrow(bytes)?;
    let mut lines = HeaderLines::new(&bytes);
    let header = MetaImageHeader::parse(&mut lines)?;
    let dimensions = whole_number(header.required("NDims")?)?;
    let mut layout = header.layout(dimensions)?;
    let named = header.required("ElementDataFile")?;
    let mut parts = match (named.eq_ignore_ascii_case("LOCAL"), layout.skip) {
        // HeaderSize counts from the start of the file, header and all.
        (true, Skip::Bytes(1..)) => vec![bytes.clone()],
        (true, _) => vec![bytes.slice(bytes.len() - lines.rest.len()..)],
        (false, _) => data_files(named, lines, source)?,
    };
    if layout.encoding == Encoding::Deflate {
        // Unlike NRRD's, this skip is in the stored bytes.
        let stored = header.get(&["CompressedDataSize"]).map(whole_number::<usize>).transpose()?;
        for part in &mut parts {
            let start = match layout.skip {
                Skip::Bytes(skip) => skip.min(part.len() as u64) as usize,
                Skip::ToEnd => part.len().saturating_sub(stored.unwrap_or(part.len())),
            };
            *part = part.slice(start..);
        }
        layout.skip = Skip::Bytes(0);
    }
    let grid = layout.decode(parts, warnings)?;

    let spacings = header.numbers(&["ElementSpacing", "ElementSize"])?;
    let matrix = header.numbers(&["TransformMatrix", "Rotation", "Orientation"])?;
    let axes = std::array::from_fn(|axis| {
        let mut direction = DVec3::AXES[axis];
        if let Some(row) = matrix.chunks_exact(dimensions).nth(axis) {
            direction = DVec3::from(std::array::from_fn(|i| row.get(i).copied().unwrap_or(0.0)));
        }
        (axis < dimensions).then(|| direction * spacings.get(axis).copied().unwrap_or(1.0))
    });
    Volume::new(grid, axes, LPS_TO_RAS, warnings)
}
