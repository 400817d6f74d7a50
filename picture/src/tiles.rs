//! The lossless encoding: the tiles of a frame that differ from the last one's, as LZ4 blocks.

use lz4_flex::block::compress;

use crate::Pixels;

const TILE: usize = 64;
const PIXEL_BYTES: usize = 4;

/// A rectangle of a frame, at most 64 pixels a side.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChangedTile {
    /// Its top left pixel.
    pub origin: [u32; 2],
    /// Its width and height.
    pub size: [u32; 2],
    /// Its rows as they lie in the frame, as one LZ4 block.
    pub lz4: Vec<u8>,
}

/// The tiles that turn `previous` into `frame`: all of them if it has another size or order.
pub fn changed(frame: Pixels, previous: Option<Pixels>) -> Vec<ChangedTile> {
    let [width, height] = frame.size.map(|side| side as usize);
    let previous = previous.filter(|old| (old.size, old.order) == (frame.size, frame.order));
    let (mut tiles, mut packer) = (Vec::new(), TilePacker::default());
    for (x, y) in
        (0..height).step_by(TILE).flat_map(|y| (0..width).step_by(TILE).map(move |x| (x, y)))
    {
        let (columns, rows) = (TILE.min(width - x), TILE.min(height - y));
        let ranges = (y..y + rows)
            .map(|row| (row * width + x) * PIXEL_BYTES..(row * width + x + columns) * PIXEL_BYTES);
        if previous.is_some_and(|previous| {
            ranges.clone().all(|row| previous.bytes[row.clone()] == frame.bytes[row])
        }) {
            continue;
        }
        let lz4 = packer.pack(ranges.map(|row| &frame.bytes[row]), columns * rows * PIXEL_BYTES);
        let [origin, size] = [[x, y], [columns, rows]].map(|pair| pair.map(|n| n as u32));
        tiles.push(ChangedTile { origin, size, lz4 });
    }
    tiles
}

/// Fine detail takes LZ4 the longest and hardly shrinks. So after a tile that did not, the next is
/// judged by a sample of its rows, and stored as it is unless they shrink.
#[derive(Default)]
struct TilePacker {
    gathered: Vec<u8>,
    is_in_detail: bool,
}

impl TilePacker {
    fn pack<'a>(&mut self, rows: impl Iterator<Item = &'a [u8]> + Clone, length: usize) -> Vec<u8> {
        if self.is_in_detail {
            // In pairs, as a row often repeats the one above it.
            let sample = rows.clone().enumerate().filter(|(number, _)| number % 32 < 2);
            self.compress(sample.map(|(_, row)| row));
            if self.is_in_detail {
                return stored(rows, length);
            }
        }
        self.compress(rows)
    }

    fn compress<'a>(&mut self, rows: impl Iterator<Item = &'a [u8]>) -> Vec<u8> {
        self.gathered.clear();
        rows.for_each(|row| self.gathered.extend_from_slice(row));
        let block = compress(&self.gathered);
        self.is_in_detail = block.len() * 8 > self.gathered.len() * 7;
        block
    }
}

/// An LZ4 block of one run of literals.
fn stored<'a>(rows: impl Iterator<Item = &'a [u8]>, length: usize) -> Vec<u8> {
    let mut block = Vec::with_capacity(length + length / 255 + 2);
    block.push((length.min(15) as u8) << 4);
    if let Some(rest) = length.checked_sub(15) {
        block.resize(1 + rest / 255, 255);
        block.push((rest % 255) as u8);
    }
    rows.for_each(|row| block.extend_from_slice(row));
    block
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noise(length: usize) -> Vec<u8> {
        let states = std::iter::successors(Some(1u32), |state| {
            Some(state.wrapping_mul(747_796_405).wrapping_add(1))
        });
        states.map(|state| (state >> 24) as u8).take(length).collect()
    }

    #[test]
    fn a_stored_block_of_any_length_decodes_to_its_bytes() {
        for bytes in (1..600).chain([16384]).map(noise) {
            let block = stored(bytes.chunks(7), bytes.len());
            assert_eq!(lz4_flex::block::decompress(&block, bytes.len()).unwrap(), bytes);
        }
    }

    #[test]
    fn a_plain_tile_shrinks_even_after_noise() {
        let (mut packer, noisy, plain) = (TilePacker::default(), noise(16384), vec![9; 16384]);
        let [_, second, third] =
            [&noisy, &noisy, &plain].map(|tile| packer.pack(tile.chunks(256), tile.len()));
        assert!(second.ends_with(&noisy) && third.len() < 100);
    }
}
