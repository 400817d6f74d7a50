//! The container: a checksum, and a table of tagged chunks.

use super::fault::{BlobFault, Result, damaged};
use farpixel_lanes::meter;

const MAGIC: &[u8] = b"DXBC";

/// Whether these bytes are compiled code and not source text: DXBC, or Direct3D 9's bytecode,
/// which [`load`](super::load) refuses by name.
pub fn is_bytecode(bytes: &[u8]) -> bool {
    bytes.starts_with(MAGIC) || matches!(bytes, [0..=4, 1..=3, 0xFE | 0xFF, 0xFF, ..])
}

const CHECKSUM: std::ops::Range<usize> = 4..20;
const NAME_BYTES: usize = 1024;

/// Bytes that are read only through checked offsets.
#[derive(Clone, Copy)]
pub struct Bytes<'a>(&'a [u8]);

impl<'a> Bytes<'a> {
    pub fn slice(self, offset: u32, length: u32) -> Result<Self> {
        match self.0.get(offset as usize..).and_then(|rest| rest.get(..length as usize)) {
            Some(part) => Ok(Self(part)),
            None => damaged("it is cut short, or points outside itself"),
        }
    }

    /// `N` words in a row.
    pub fn fields<const N: usize>(self, offset: u32) -> Result<[u32; N]> {
        let (words, _) = self.slice(offset, 4 * N as u32)?.0.as_chunks();
        Ok(std::array::from_fn(|at| u32::from_le_bytes(words[at])))
    }

    /// `count` records of `size` bytes.
    pub fn records(self, offset: u32, count: u32, size: u32) -> Result<impl Iterator<Item = Self>> {
        let table =
            if count == 0 { Self(&[]) } else { self.slice(offset, count.saturating_mul(size))? };
        Ok(table.0.chunks(size as usize).map(Self))
    }

    pub fn name(self, offset: u32) -> Result<String> {
        let rest = self.0.get(offset as usize..).unwrap_or_default();
        let Some(length) = rest.iter().take(NAME_BYTES).position(|&byte| byte == 0) else {
            return damaged("a name has no end");
        };
        // A byte that is not UTF-8 becomes three, and a name is copied.
        meter::keep(6 * length)?;
        Ok(String::from_utf8_lossy(&rest[..length]).replace(char::is_control, " "))
    }

    pub fn words(self) -> Result<Vec<u32>> {
        meter::keep(self.0.len())?;
        Ok(self.0.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect())
    }

    pub fn to_vec(self) -> Vec<u8> {
        self.0.to_vec()
    }
}

pub struct Container<'a> {
    /// Whether its checksum matches its contents.
    pub is_intact: bool,
    chunks: Vec<(u32, Bytes<'a>)>,
}

impl<'a> Container<'a> {
    pub fn open(blob: &'a [u8]) -> Result<Self> {
        match blob {
            _ if blob.starts_with(MAGIC) => {}
            _ if is_bytecode(blob) => {
                return Err(BlobFault::Unsupported("Direct3D 9 bytecode (shader models 1 to 3)"));
            }
            _ => return damaged("it does not start with \"DXBC\""),
        }
        let [_version, size, count] = Bytes(blob).fields(20)?;
        let whole = Bytes(blob).slice(0, size.max(32))?;
        // Tools that write DXBC without Microsoft's signer leave the checksum zero.
        let is_intact =
            blob[CHECKSUM] == [0; 16] || whole.fields(4)? == checksum(&whole.0[CHECKSUM.end..]);
        let chunk = |record: Bytes| {
            meter::keep(2 * size_of::<(u32, Bytes)>())?;
            let [offset] = record.fields(0)?;
            let [tag, length] = whole.fields(offset)?;
            Ok((tag, whole.slice(offset + 8, length)?))
        };
        Ok(Self {
            is_intact,
            chunks: whole.records(32, count, 4)?.map(chunk).collect::<Result<_>>()?,
        })
    }

    pub fn chunk(&self, tag: &[u8; 4]) -> Option<Bytes<'a>> {
        self.chunks.iter().find(|(it, _)| *it == u32::from_le_bytes(*tag)).map(|&(_, bytes)| bytes)
    }
}

/// MD5 with a last block of its own, which starts with the length.
fn checksum(data: &[u8]) -> [u32; 4] {
    let mut state = [0x6745_2301, 0xEFCD_AB89, 0x98BA_DCFE, 0x1032_5476];
    let (blocks, rest) = data.as_chunks();
    md5::block_api::compress(&mut state, blocks);
    let bits = (data.len() as u32).wrapping_mul(8);
    let mut tail = [rest, &[0x80]].concat();
    if rest.len() < 56 {
        tail.splice(..0, bits.to_le_bytes());
    } else {
        tail.resize(64, 0);
        tail.extend(bits.to_le_bytes());
    }
    tail.resize(tail.len().next_multiple_of(64) - 4, 0);
    tail.extend((bits >> 2 | 1).to_le_bytes());
    md5::block_api::compress(&mut state, tail.as_chunks().0);
    state
}
