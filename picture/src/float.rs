//! OpenEXR and NumPy files, of 1, 3 or 4 floats a pixel.

use std::io::{self, Seek, Write};

use exr::{
    block::{self, UncompressedBlock, writer::ChunksWriter},
    meta::{BlockDescription, header::Header},
    prelude::{ChannelDescription, Compression, LineOrder, SampleType},
};

use crate::RowSource;

/// What an EXR file is written to: its table of blocks comes first, and is known last.
pub trait SeekingWriter: Write + Seek {}

impl<W: Write + Seek> SeekingWriter for W {}

fn channels(rows: &mut dyn RowSource<f32>) -> io::Result<usize> {
    Ok(rows.row(0)?.len() / rows.size()[0] as usize)
}

/// Writes OpenEXR. A single channel is named Z, as compositors expect of depth.
pub fn write_exr(rows: &mut dyn RowSource<f32>, output: &mut dyn SeekingWriter) -> io::Result<()> {
    let ([width, height], count) = (rows.size().map(|side| side as usize), channels(rows)?);
    // The format sorts its channels by name, which is a pixel's values backwards.
    let names = if count == 1 { &["Z"][..] } else { &["A", "B", "G", "R"][4 - count..] };
    let described = names.iter().map(|&name| ChannelDescription::named(name, SampleType::F32));
    let mut header = Header::new("".into(), (width, height), described.collect()).with_encoding(
        Compression::ZIP16,
        BlockDescription::ScanLines,
        LineOrder::Increasing,
    );
    header.own_attributes.layer_name = None;
    let written = block::write(output, [header].into_iter().collect(), true, |meta, chunks| {
        let mut compressor = chunks.sequential_blocks_compressor(&meta);
        for (number, index) in meta.enumerate_ordered_header_block_indices() {
            let mut data = Vec::with_capacity(index.pixel_size.area() * count * 4);
            for y in (index.pixel_position.y()..).take(index.pixel_size.height()) {
                let row = rows.row(y as u32)?;
                let planes = (0..count).rev().map(|first| row[first..].iter().step_by(count));
                planes.flatten().for_each(|value| data.extend(value.to_ne_bytes()));
            }
            compressor.compress_block(number, UncompressedBlock { index, data })?;
        }
        Ok(())
    });
    written.map_err(|error| match error {
        exr::error::Error::Io(error) => error,
        other => io::Error::other(other),
    })
}

/// Writes an array of shape (height, width, channels), or (height, width) for a single channel.
pub fn write_npy(rows: &mut dyn RowSource<f32>, output: &mut dyn Write) -> io::Result<()> {
    let [width, height] = rows.size();
    let shape = match channels(rows)? {
        1 => format!("({height}, {width})"),
        count => format!("({height}, {width}, {count})"),
    };
    let description = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': {shape}, }}");
    // Version 1.0, with 118 bytes of header so that the data starts at byte 128.
    output.write_all(b"\x93NUMPY\x01\x00\x76\x00")?;
    writeln!(output, "{description:117}")?;
    (0..height).try_for_each(|y| {
        let bytes: Vec<[u8; 4]> = rows.row(y)?.iter().map(|value| value.to_le_bytes()).collect();
        output.write_all(bytes.as_flattened())
    })
}
