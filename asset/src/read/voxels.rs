//! Turns the stored bytes of a volume into a grid, for every volume format.

use std::io::{self, BufRead, Read};

use bytes::Bytes;
use flate2::bufread::{MultiGzDecoder, ZlibDecoder};

use crate::{
    Source,
    budget::{self, Loan, PaidGrowth},
    error::{ReadError, Result, Warnings, damaged},
    limits,
    scalar::{Endian, NumberType},
    source::read_beside,
    text::{number, paid_text, quote, whole_number},
    volume::VoxelGrid,
};

pub(super) const GZIP_START: &[u8] = b"\x1F\x8B";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Encoding {
    Raw,
    /// gzip or zlib, which writers confuse.
    Deflate,
    Bzip2,
    Text,
    Hex,
}

/// What precedes the values, once they are decompressed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Skip {
    Bytes(u64),
    /// Whatever is left when the values end with the file.
    ToEnd,
}

impl Skip {
    pub fn parse(word: &str) -> Result<Self> {
        match whole_number::<i64>(word)? {
            -1 => Ok(Self::ToEnd),
            bytes @ 0.. => Ok(Self::Bytes(bytes as u64)),
            other => Err(damaged!("it skips {other} bytes, but the only negative skip is -1")),
        }
    }
}

pub(super) struct VoxelLayout {
    /// Every axis of the array, fastest first.
    pub sizes: Vec<u64>,
    /// Which of them run through space: three at most. The others stay at their first index.
    pub spatial: Vec<usize>,
    pub scalar: NumberType,
    pub endian: Endian,
    pub encoding: Encoding,
    pub skip: Skip,
}

impl VoxelLayout {
    /// Decodes values that are shared equally among `parts`, of which there is usually one.
    pub fn decode(&self, parts: Vec<Bytes>, warnings: &mut Warnings) -> Result<VoxelGrid> {
        if self.sizes.contains(&0) || parts.is_empty() {
            return Err(damaged!("it holds no voxels"));
        }
        let product = |sizes: &[u64]| sizes.iter().fold(1, |n: u64, &size| n.saturating_mul(size));
        let (mut size, mut steps) = ([1; 3], [0; 3]);
        for (axis, &stored) in self.spatial.iter().enumerate() {
            size[axis] = limits::VOLUME_SIDE.check(self.sizes[stored])?;
            steps[axis] = product(&self.sizes[..stored]);
        }
        let voxels = limits::VOXELS.check(size.iter().map(|&side| side as u64).product())?;
        let total = product(&self.sizes);
        limits::VOLUME_VALUES.check(total)?;
        if total > voxels as u64 {
            warnings
                .add(format!("only the first of its {} volumes is used", total / voxels as u64));
        }
        if !total.is_multiple_of(parts.len() as u64) {
            return Err(damaged!("its {total} values do not divide among {} files", parts.len()));
        }
        let used = 1 + (0..3).map(|axis| (size[axis] as u64 - 1) * steps[axis]).sum::<u64>();
        let share = total / parts.len() as u64;
        let used = used.min(share);
        let packed = parts.iter().map(|part| part.len() as u64).sum();
        if matches!(self.encoding, Encoding::Deflate | Encoding::Bzip2) {
            let bytes = used * (parts.len() * self.scalar.size()) as u64;
            check_expansion(packed, bytes)?;
        }

        let parts = parts.iter().map(|part| self.decode_part(part, share, used));
        let bytes = match parts.collect::<Result<Vec<_>>>()? {
            one if one.len() == 1 => one[0].clone(),
            many => {
                budget::keep(many.iter().map(Bytes::len).sum())?;
                many.concat().into()
            }
        };
        let (scalar, endian) = match self.encoding {
            Encoding::Text => (NumberType::F64, Endian::Little),
            _ => (self.scalar, self.endian),
        };
        let steps = steps.map(|step| step as usize * scalar.size());
        Ok(VoxelGrid { size, steps, bytes, scalar, endian, slope: 1.0, intercept: 0.0 })
    }

    /// Returns at least the first `used` of the `count` values that `stored` should hold.
    fn decode_part(&self, stored: &Bytes, count: u64, used: u64) -> Result<Bytes> {
        let size = self.scalar.size() as u64;
        let after_skip = |bytes: &Bytes, promised: u64| {
            let start = match self.skip {
                Skip::Bytes(skip) => skip.min(bytes.len() as u64),
                Skip::ToEnd => (bytes.len() as u64).saturating_sub(promised),
            };
            let rest = bytes.slice(start as usize..);
            if (rest.len() as u64) < promised {
                Err(too_short(promised, rest.len()))
            } else {
                Ok(rest)
            }
        };
        match (self.encoding, self.skip) {
            (Encoding::Raw, _) => after_skip(stored, count * size),
            (Encoding::Text | Encoding::Hex, Skip::ToEnd) => {
                Err(damaged!("a byte skip of -1 has no meaning for text"))
            }
            (Encoding::Text, _) => parse_text(&paid_text(&after_skip(stored, 0)?)?, count),
            (Encoding::Hex, _) => parse_hex(&paid_text(&after_skip(stored, 0)?)?, count * size),
            (_, Skip::Bytes(skip)) => {
                check_expansion(stored.len() as u64, skip.saturating_add(used * size))?;
                // One byte more, so that the decoder reaches and verifies its checksum.
                let bytes = unpack(self.encoding, stored, skip + used * size + 1)?;
                after_skip(&bytes, used * size)
            }
            (_, Skip::ToEnd) => {
                let most = count * size + limits::VOLUME_PREAMBLE.most;
                check_expansion(stored.len() as u64, count * size)?;
                let bytes = unpack(self.encoding, stored, most + 1)?;
                limits::VOLUME_PREAMBLE.check((bytes.len() as u64).saturating_sub(count * size))?;
                after_skip(&bytes, count * size)
            }
        }
    }
}

/// A mask of a few labels really is a thousand times its file's size, up to a large scan's.
fn check_expansion(packed: u64, unpacked: u64) -> Result<()> {
    limits::check_expansion(packed, unpacked, 1 << 28, 250)
}

fn too_short(promised: u64, held: usize) -> ReadError {
    damaged!("the header promises {promised} bytes of voxels, but the data holds {held}")
}

fn unpack(encoding: Encoding, packed: &[u8], most: u64) -> Result<Bytes> {
    // The decoder's own tables.
    let _tables = Loan::of(if encoding == Encoding::Bzip2 { 4 << 20 } else { 256 << 10 })?;
    let decoder: Box<dyn Read> = match encoding {
        Encoding::Bzip2 => Box::new(bzip2::bufread::MultiBzDecoder::new(packed)),
        _ if packed.starts_with(GZIP_START) => Box::new(MultiGzDecoder::new(packed)),
        _ => Box::new(ZlibDecoder::new(packed)),
    };
    // Grown as the data comes, so that a header's promise alone costs nothing.
    let mut bytes = Vec::new();
    match budget::read_into(&mut bytes, decoder, most)? {
        // Bytes after a whole stream, such as a last newline, look like a cut second one.
        Err(error)
            if error.kind() == io::ErrorKind::UnexpectedEof && bytes.len() as u64 + 1 >= most =>
        {
            Ok(bytes.into())
        }
        Err(error) => Err(damaged!("its compressed data is damaged: {error}")),
        Ok(()) => Ok(bytes.into()),
    }
}

fn parse_text(text: &str, count: u64) -> Result<Bytes> {
    let mut bytes = Vec::new();
    let words = text.split(|c: char| c.is_ascii_whitespace() || c == ',').filter(|w| !w.is_empty());
    for (index, word) in words.take(count as usize).enumerate() {
        budget::check_in_round(index)?;
        bytes.make_room(size_of::<f64>())?;
        bytes.extend(number(word)?.to_le_bytes());
    }
    match bytes.len() / 8 {
        held if held as u64 == count => Ok(bytes.into()),
        held => Err(damaged!("the header promises {count} values, but the data holds {held}")),
    }
}

fn parse_hex(text: &str, length: u64) -> Result<Bytes> {
    let digits = text.chars().filter(|c| !c.is_ascii_whitespace());
    let mut digits = digits.map(|c| c.to_digit(16).ok_or_else(|| damaged!("{c:?} is not hex")));
    let mut bytes = budget::reserve(length.min(text.len() as u64 / 2) as usize)?;
    while (bytes.len() as u64) < length {
        budget::check_in_round(bytes.len())?;
        match (digits.next().transpose()?, digits.next().transpose()?) {
            (Some(high), Some(low)) => bytes.push((high << 4 | low) as u8),
            _ => return Err(too_short(length, bytes.len())),
        }
    }
    Ok(bytes.into())
}

/// Drops whole lines from the start of stored data.
pub(super) fn skip_lines(bytes: Bytes, lines: u64) -> Result<Bytes> {
    let mut rest = &bytes[..];
    for _ in 0..lines {
        if rest.skip_until(b'\n')? == 0 {
            return Err(damaged!("the data ends within the {lines} lines that it skips"));
        }
    }
    Ok(bytes.slice(bytes.len() - rest.len()..))
}

/// Reads the data files that a header names: one, a `LIST` in the lines that follow, or a
/// pattern such as `slice%03d.raw 1 40 1`.
pub(super) fn data_files(
    named: &str,
    following: impl Iterator<Item = impl AsRef<str>>,
    source: &dyn Source,
) -> Result<Vec<Bytes>> {
    let names: Vec<String> = match named.split_ascii_whitespace().collect::<Vec<_>>()[..] {
        ["LIST"] | ["LIST", _] => {
            following.map(|line| line.as_ref().to_owned()).filter(|line| !line.is_empty()).collect()
        }
        [pattern, first, last, step, ..] if pattern.contains('%') => {
            let [first, last, step] = [first, last, step].map(whole_number::<i32>);
            numbered(pattern, first?.into(), last?.into(), step?.into())?
        }
        _ => vec![named.into()],
    };
    limits::VOLUME_FILES.check(names.len() as u64)?;
    if names.iter().collect::<std::collections::BTreeSet<_>>().len() < names.len() {
        return Err(damaged!("it lists a data file twice"));
    }
    names.iter().map(|name| Ok(read_beside(source, "", name)?.1.into())).collect()
}

fn numbered(pattern: &str, first: i64, last: i64, step: i64) -> Result<Vec<String>> {
    let parts = || {
        let (before, rest) = pattern.split_once('%')?;
        let (width, after) = rest.split_once(['d', 'i', 'u'])?;
        let digits = if width.is_empty() { 0 } else { width.parse::<u8>().ok()? };
        Some((before, usize::from(digits), after, (last - first).checked_div(step)? + 1))
    };
    let (before, digits, after, count) =
        parts().ok_or_else(|| damaged!("{} does not number any files", quote(pattern)))?;
    let names = limits::VOLUME_FILES.check(count.max(0) as u64)?;
    budget::keep(names * (128 + 2 * (pattern.len() + digits)))?;
    Ok((0..count).map(|n| format!("{before}{:0digits$}{after}", first + n * step)).collect())
}
