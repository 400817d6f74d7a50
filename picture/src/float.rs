//! OpenEXR and NumPy files, of 1, 3 or 4 floats a pixel.

use std::io::{self, Cursor, Write};

use exr::prelude::{
    AnyChannel, AnyChannels, Blocks, Compression, Encoding, FlatSamples, Image, LineOrder,
    WritableImage,
};

fn channels([width, height]: [u32; 2], values: &[f32]) -> usize {
    values.len() / (width as usize * height as usize)
}

/// Writes OpenEXR. A single channel is named Z, as compositors expect of depth.
pub fn write_exr(size: [u32; 2], values: &[f32], output: &mut dyn Write) -> io::Result<()> {
    let count = channels(size, values);
    let names = if count == 1 { &["Z"][..] } else { &["R", "G", "B", "A"][..count] };
    let channel = |(first, name): (usize, &&str)| {
        let samples = values[first..].iter().step_by(count).copied().collect();
        AnyChannel::new(*name, FlatSamples::F32(samples))
    };
    let encoding = Encoding {
        compression: Compression::ZIP16,
        blocks: Blocks::ScanLines,
        line_order: LineOrder::Increasing,
    };
    let channels = AnyChannels::sort(names.iter().enumerate().map(channel).collect());
    let image =
        Image::from_encoded_channels((size[0] as usize, size[1] as usize), encoding, channels);
    // The encoder seeks.
    let mut file = Cursor::new(Vec::new());
    image.write().to_buffered(&mut file).map_err(io::Error::other)?;
    output.write_all(file.get_ref())
}

/// Writes an array of shape (height, width, channels), or (height, width) for a single channel.
pub fn write_npy(size: [u32; 2], values: &[f32], output: &mut dyn Write) -> io::Result<()> {
    let [width, height] = size;
    let shape = match channels(size, values) {
        1 => format!("({height}, {width})"),
        count => format!("({height}, {width}, {count})"),
    };
    let description = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': {shape}, }}");
    // Version 1.0, with 118 bytes of header so that the data starts at byte 128.
    output.write_all(b"\x93NUMPY\x01\x00\x76\x00")?;
    writeln!(output, "{description:117}")?;
    values.chunks(1 << 14).try_for_each(|chunk| {
        let bytes: Vec<[u8; 4]> = chunk.iter().map(|value| value.to_le_bytes()).collect();
        output.write_all(bytes.as_flattened())
    })
}
