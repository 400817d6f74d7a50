//! Decodes block-compressed textures, which are sampled from a plain copy.

use crate::claim::{Reading, Writing};
use crate::fill::fill_parts;
use crate::scheduler::{Halted, JobQueue};
use crate::{Format, MemoryBlock, Numeric, TextureLayout};

/// About the decoded bytes of one job.
const JOB_BYTES: usize = 64 << 10;

/// The layout of a block-compressed texture once decoded. `layout.format` is the view's.
pub fn decompressed_layout(layout: &TextureLayout) -> TextureLayout {
    use Format::*;
    let info = layout.format.info();
    let format = match (info.family, info.numeric) {
        (BC4_TYPELESS, Numeric::Snorm) => R16_SNORM,
        (BC4_TYPELESS, _) => R16_UNORM,
        (BC5_TYPELESS, Numeric::Snorm) => R16G16_SNORM,
        (BC5_TYPELESS, _) => R16G16_UNORM,
        (BC6H_TYPELESS, _) => R16G16B16A16_FLOAT,
        (_, Numeric::Srgb) => R8G8B8A8_UNORM_SRGB,
        _ => R8G8B8A8_UNORM,
    };
    TextureLayout { format, ..*layout }
}

/// One block's 16 texels, row by row, at the start of the result.
fn decode(format: Format, block: &[u8]) -> [u16; 64] {
    let (mut texels, mut floats) = ([0u16; 64], [0.0; 32]);
    let signed = matches!(format, Format::BC4_SNORM | Format::BC5_SNORM | Format::BC6H_SF16);
    let bytes = bytemuck::cast_slice_mut(&mut texels);
    match format.info().family {
        Format::BC1_TYPELESS => bcdec_rs::bc1(block, bytes, 16),
        Format::BC2_TYPELESS => bcdec_rs::bc2(block, bytes, 16),
        Format::BC3_TYPELESS => bcdec_rs::bc3(block, bytes, 16),
        Format::BC7_TYPELESS => bcdec_rs::bc7(block, bytes, 16),
        Format::BC6H_TYPELESS => {
            const HALF_ONE: u16 = 0x3C00;
            let mut colors = [0; 48];
            bcdec_rs::bc6h_half(block, &mut colors, 12, signed);
            for (texel, color) in texels.chunks_exact_mut(4).zip(colors.chunks_exact(3)) {
                texel.copy_from_slice(&[color[0], color[1], color[2], HALF_ONE]);
            }
        }
        family => {
            if family == Format::BC4_TYPELESS {
                bcdec_rs::bc4_float(block, &mut floats, 4, signed);
            } else {
                bcdec_rs::bc5_float(block, &mut floats, 8, signed);
            }
            for (texel, x) in texels.iter_mut().zip(floats) {
                *texel = if signed {
                    (x.max(-1.0) * 32767.0).round() as i16 as u16
                } else {
                    (x * 65535.0).round() as u16
                };
            }
        }
    }
    texels
}

/// Decodes rows of blocks, of `block_pitch` bytes each, into four times as many rows of `pitch`.
fn decode_rows(
    format: Format,
    (blocks, block_pitch): (&[u8], usize),
    (texels, pitch): (&mut [u8], usize),
    block_width: usize,
) {
    for (blocks, band) in blocks.chunks(block_pitch).zip(texels.chunks_mut(4 * pitch)) {
        let blocks = blocks.chunks_exact(format.bytes() as usize);
        for (left, block) in (0..pitch).step_by(block_width).zip(blocks) {
            let (decoded, width) = (decode(format, block), block_width.min(pitch - left));
            let rows = bytemuck::bytes_of(&decoded).chunks(block_width);
            for (row, from) in band.chunks_mut(pitch).zip(rows) {
                row[left..][..width].copy_from_slice(&from[..width]);
            }
        }
    }
}

/// Decodes a whole block-compressed texture into `texels`, laid out by [`decompressed_layout`].
pub(crate) async fn decompress(
    queue: &JobQueue,
    rank: u64,
    layout: TextureLayout,
    blocks: Reading,
    texels: Writing,
) -> Result<(), Halted> {
    let plain = decompressed_layout(&layout);
    let images = (0..layout.slices * layout.levels).flat_map(move |subresource| {
        let (level, slice) = (subresource % layout.levels, subresource / layout.levels);
        (0..layout.level_size(level)[2] as usize).map(move |depth| (level, slice, depth))
    });
    let parts = images.flat_map(move |(level, slice, depth)| {
        let [(from, block_pitch), (to, pitch)] = [layout, plain].map(|layout| {
            let start = layout.subresource(level, slice).start;
            (start + depth * layout.depth_pitch(level) as usize, layout.row_pitch(level) as usize)
        });
        let (height, rows) = (layout.level_size(level)[1] as usize, JOB_BYTES.div_ceil(4 * pitch));
        (0..height).step_by(4 * rows).map(move |top| {
            let range = to + top * pitch..to + height.min(top + 4 * rows) * pitch;
            (range, (from + top / 4 * block_pitch, block_pitch, pitch))
        })
    });
    let compute = move |_: &MemoryBlock, (from, block_pitch, pitch), texels: &mut [u8]| {
        let block_width = 4 * plain.format.bytes() as usize;
        decode_rows(layout.format, (&blocks[from..], block_pitch), (texels, pitch), block_width)
    };
    fill_parts(queue, ("decompress", rank), texels, parts, compute).await.map(drop)
}
