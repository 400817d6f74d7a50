//! NRRD, with its data attached or in files of their own.

use std::collections::BTreeMap;

use bytes::Bytes;
use glam::{DMat3, DVec3};

use super::voxels::{Encoding, Skip, VoxelLayout, data_files, skip_lines};
use crate::{
    Source, Volume,
    error::{ReadError, Result, Warnings, damaged},
    scalar::{Endian, NumberType},
    text::{HeaderLines, narrow, number, quote, whole_number},
    volume::LPS_TO_RAS,
};

/// Values by their field's name, in lower case and without its spaces.
struct NrrdHeader(BTreeMap<String, String>);

impl NrrdHeader {
    fn parse(lines: &mut HeaderLines) -> Result<Self> {
        let mut fields = BTreeMap::new();
        for line in lines.skip(1).take_while(|line| !line.is_empty()) {
            let (name, value) = match line.split_once(':') {
                _ if line.starts_with('#') => continue,
                Some((_, value)) if value.starts_with('=') => continue,
                Some((name, value)) => (name.to_ascii_lowercase().replace([' ', '\t'], ""), value),
                None => return Err(damaged!("{} is not a field of a header", quote(&line))),
            };
            let list_follows = name == "datafile" && value.trim().split(' ').next() == Some("LIST");
            fields.insert(name, value.trim().to_owned());
            if list_follows {
                break;
            }
        }
        Ok(Self(fields))
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    fn required(&self, name: &str) -> Result<&str> {
        self.get(name).ok_or_else(|| damaged!("the header has no `{name}` field"))
    }

    fn words(&self, name: &str) -> Vec<&str> {
        self.get(name).unwrap_or_default().split_ascii_whitespace().collect()
    }

    /// Each axis's step through space, or `None` for an axis that is not spatial.
    fn directions(&self) -> Result<Vec<Option<DVec3>>> {
        let mut rest = self.get("spacedirections").unwrap_or_default();
        let mut directions = Vec::new();
        while !rest.is_empty() {
            if let Some((inside, after)) = rest.strip_prefix('(').and_then(|s| s.split_once(')')) {
                let mut direction = DVec3::ZERO;
                for (axis, word) in inside.split(',').take(3).enumerate() {
                    direction[axis] = number(word.trim())?;
                }
                directions.push(Some(direction).filter(|direction| !direction.is_nan()));
                rest = after.trim_start();
            } else if rest.get(..4).is_some_and(|word| word.eq_ignore_ascii_case("none")) {
                directions.push(None);
                rest = rest[4..].trim_start();
            } else {
                return Err(damaged!("{} is not a space direction", quote(rest)));
            }
        }
        Ok(directions)
    }

    fn layout(&self, directions: &[Option<DVec3>]) -> Result<VoxelLayout> {
        let sizes = self.required("sizes")?.split_ascii_whitespace().map(whole_number);
        let sizes: Vec<u64> = sizes.collect::<Result<_>>()?;
        let dimension: usize = whole_number(self.required("dimension")?)?;
        if sizes.len() != dimension || dimension == 0 {
            return Err(damaged!("its dimension is {dimension}, but it has {} sizes", sizes.len()));
        }
        let kinds = self.words("kinds");
        let spatial = |&axis: &usize| match (directions.get(axis), kinds.get(axis)) {
            (Some(direction), _) => direction.is_some(),
            (_, Some(kind)) => matches!(*kind, "domain" | "space" | "???" | "none"),
            _ => true,
        };
        let name = self.required("type")?;
        let unsupported =
            |what, value| ReadError::Unsupported(format!("the {what} {}", quote(value)));
        let encoding = self.required("encoding")?;
        Ok(VoxelLayout {
            spatial: (0..dimension).filter(spatial).take(3).collect(),
            sizes,
            scalar: NumberType::named(name).ok_or_else(|| unsupported("type", name))?,
            endian: match self.get("endian") {
                Some(endian) if endian.eq_ignore_ascii_case("big") => Endian::Big,
                _ => Endian::Little,
            },
            encoding: match encoding.to_ascii_lowercase().as_str() {
                "raw" => Encoding::Raw,
                "gz" | "gzip" | "zlib" => Encoding::Deflate,
                "bz2" | "bzip2" => Encoding::Bzip2,
                "ascii" | "text" | "txt" => Encoding::Text,
                "hex" => Encoding::Hex,
                _ => return Err(unsupported("encoding", encoding)),
            },
            skip: Skip::parse(self.get("byteskip").unwrap_or("0"))?,
        })
    }

    /// From the file's space to right-anterior-superior. One with no name is taken as ITK does.
    fn to_ras(&self) -> DMat3 {
        let space = self.get("space").unwrap_or_default().to_ascii_lowercase();
        let is = |names: [&str; 2]| names.iter().any(|name| space.starts_with(name));
        if is(["ras", "right-anterior-superior"]) {
            DMat3::IDENTITY
        } else if is(["las", "left-anterior-superior"]) || space == "3d-left-handed" {
            DMat3::from_diagonal(DVec3::new(-1.0, 1.0, 1.0))
        } else {
            LPS_TO_RAS
        }
    }
}

pub(super) fn read(bytes: Bytes, source: &dyn Source, warnings: &mut Warnings) -> Result<Volume> {
    let bytes = narrow(bytes)?;
    let mut lines = HeaderLines::new(&bytes);
    let header = NrrdHeader::parse(&mut lines)?;
    let directions = header.directions()?;
    let layout = header.layout(&directions)?;
    let parts = match header.get("datafile") {
        Some(named) => data_files(named, lines, source)?,
        None => vec![bytes.slice(bytes.len() - lines.rest.len()..)],
    };
    let line_skip = whole_number(header.get("lineskip").unwrap_or("0"))?;
    let parts = parts.into_iter().map(|part| skip_lines(part, line_skip)).collect::<Result<_>>()?;
    let grid = layout.decode(parts, warnings)?;

    let spacings = header.words("spacings");
    let mut axes = [None; 3];
    for (axis, &stored) in layout.spatial.iter().enumerate() {
        let spacing = spacings.get(stored).map(|word| number(word)).transpose()?;
        let along_axis = spacing.map(|spacing| DVec3::AXES[axis] * spacing);
        let step = directions.get(stored).copied().flatten().or(along_axis);
        axes[axis] = Some(step.filter(|step| !step.is_nan()).unwrap_or(DVec3::AXES[axis]));
    }
    Volume::new(grid, axes, header.to_ras(), warnings)
}
