//! NRRD and NIfTI files.

use super::*;

pub const VALUES: [i16; 12] = [-300, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 1000];

pub fn little() -> Vec<u8> {
    VALUES.map(i16::to_le_bytes).concat()
}

pub fn attached(header: &str, fields: &str, data: &[u8]) -> MemorySource {
    file("a", [format!("{header}{fields}\n").as_bytes(), data].concat())
}

/// A little-endian NIfTI-1 header, with the four bytes that follow it.
pub fn nifti(size: &[i16], datatype: i16, spacing: [f32; 3]) -> Vec<u8> {
    let mut header = vec![0; 352];
    put(&mut header, 0, &348_i32.to_le_bytes());
    let dim = [&[size.len() as i16], size].concat();
    put(&mut header, 40, &dim.iter().flat_map(|side| side.to_le_bytes()).collect::<Vec<_>>());
    put(&mut header, 70, &datatype.to_le_bytes());
    put(&mut header, 80, &floats(&spacing));
    put(&mut header, 108, &floats(&[352.0]));
    put(&mut header, 344, b"n+1");
    header
}

pub fn put(header: &mut [u8], at: usize, bytes: &[u8]) {
    header[at..][..bytes.len()].copy_from_slice(bytes);
}
