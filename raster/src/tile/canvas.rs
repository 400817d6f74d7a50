//! The memory of a pass's targets, lent to jobs a tile at a time.
//!
//! It is cut into `&mut` rows only where a tile is drawn, so a pass that touches little costs
//! little. Invariant: no two jobs want one tile at once; each awaits the tile's last visit.

use super::layout::PlaneLayout;
use crate::claim::{SharedBlock, Writing};
use crate::tiling::TILE;
use crate::{Surface, Targets};
use parking_lot::Mutex;
use self_cell::{MutBorrow, self_cell};
use std::cmp::Reverse;
use std::ops::Range;

/// One sample's image of a target, or a resolved copy.
#[derive(Clone, Copy)]
struct Sheet {
    pitch: usize,
    /// The bytes of one tile's part of a row.
    tile_bytes: usize,
}

/// Some tiles that lie side by side.
struct Strip<'a> {
    tiles: Range<usize>,
    /// `TILE` for each sheet. Those outside their image are empty.
    rows: Vec<&'a mut [u8]>,
}

impl<'a> Strip<'a> {
    /// Cuts off the tiles before `x`.
    fn split_before(&mut self, x: usize, sheets: &[Sheet]) -> Self {
        let tiles = std::mem::replace(&mut self.tiles.start, x)..x;
        let mut rows = Vec::with_capacity(self.rows.len());
        for (own, sheet) in self.rows.chunks_mut(TILE).zip(sheets) {
            rows.extend(own.iter_mut().map(|row| {
                let bytes = row.len().min(tiles.len() * sheet.tile_bytes);
                row.split_off_mut(..bytes).unwrap_or_default()
            }));
        }
        Self { tiles, rows }
    }
}

/// One row of tiles.
struct Band<'a> {
    /// Its bytes in each sheet, until its first tile is drawn.
    uncut: Vec<&'a mut [u8]>,
    strips: Vec<Strip<'a>>,
}

impl<'a> Band<'a> {
    fn take(&mut self, x: usize, across: usize, sheets: &[Sheet]) -> Strip<'a> {
        if !self.uncut.is_empty() {
            let mut rows = Vec::with_capacity(TILE * sheets.len());
            for (bytes, sheet) in self.uncut.drain(..).zip(sheets) {
                let end = rows.len() + TILE;
                rows.extend(bytes.chunks_exact_mut(sheet.pitch));
                rows.resize_with(end, Default::default);
            }
            self.strips.push(Strip { tiles: 0..across, rows });
        }
        let at = self.strips.iter().position(|strip| strip.tiles.contains(&x));
        let mut strip = self.strips.swap_remove(at.expect("no other job has this tile"));
        if strip.tiles.start < x {
            self.strips.push(strip.split_before(x, sheets));
        }
        if strip.tiles.len() == 1 {
            return strip;
        }
        let tile = strip.split_before(x + 1, sheets);
        self.strips.push(strip);
        tile
    }
}

type Bands<'a> = Vec<Mutex<Band<'a>>>;

self_cell!(
    struct CutBlocks {
        owner: MutBorrow<Vec<Writing>>,
        #[not_covariant]
        dependent: Bands,
    }
);

pub(crate) struct TargetCanvas {
    pub layout: PlaneLayout,
    sheets: Vec<Sheet>,
    blocks: CutBlocks,
}

/// The blocks that hold some targets, each once.
pub(crate) fn written_blocks(targets: &Targets) -> Vec<&SharedBlock> {
    let mut blocks = Vec::new();
    for (surface, _) in targets.surfaces() {
        if !blocks.contains(&&surface.block) {
            blocks.push(&surface.block);
        }
    }
    blocks
}

/// Each sheet, with its block and its bytes there.
fn sheets(targets: &Targets) -> impl Iterator<Item = (Sheet, &SharedBlock, Range<usize>)> {
    targets.surfaces().flat_map(|(Surface { block, offset, format, width, height }, samples)| {
        let [pitch, tile_bytes] = [*width as usize, TILE].map(|x| x * format.bytes() as usize);
        let size = pitch * *height as usize;
        let starts = (0..samples).map(move |sample| offset + sample * size);
        starts.map(move |start| (Sheet { pitch, tile_bytes }, block, start..start + size))
    })
}

impl TargetCanvas {
    /// `granted` has the blocks of [`written_blocks`].
    pub fn new(layout: PlaneLayout, targets: &Targets, granted: Vec<Writing>) -> Self {
        let (written, mut places): (_, Vec<_>) =
            (written_blocks(targets), sheets(targets).enumerate().collect());
        let sheets: Vec<_> = places.iter().map(|(_, (sheet, ..))| *sheet).collect();
        // From the last byte backwards, so that each is cut off the end of what is left.
        places.sort_by_key(|(_, (.., range))| Reverse(range.start));
        let blocks = CutBlocks::new(MutBorrow::new(granted), |granted| {
            let mut rests: Vec<&mut [u8]> =
                granted.borrow_mut().iter_mut().map(|b| &mut ***b).collect();
            let empty = || sheets.iter().map(|_| Default::default()).collect();
            let mut bands: Vec<_> =
                (0..layout.tiles[1]).map(|_| Band { uncut: empty(), strips: Vec::new() }).collect();
            for (index, (sheet, block, range)) in places {
                let at = written.iter().position(|known| *known == block).unwrap_or_default();
                let (rest, bytes) =
                    std::mem::take(&mut rests[at])[..range.end].split_at_mut(range.start);
                rests[at] = rest;
                let parts = bands.iter_mut().zip(bytes.chunks_mut(TILE * sheet.pitch));
                parts.for_each(|(band, part)| band.uncut[index] = part);
            }
            bands.into_iter().map(Mutex::new).collect()
        });
        Self { layout, sheets, blocks }
    }

    /// Lends `work` the rows of a tile.
    pub(super) fn with_tile<R>(
        &self,
        [x, y]: [usize; 2],
        work: impl FnOnce(&mut [&mut [u8]]) -> R,
    ) -> R {
        self.blocks.with_dependent(|_, bands| {
            let mut tile = bands[y].lock().take(x, self.layout.tiles[0], &self.sheets);
            let result = work(&mut tile.rows);
            bands[y].lock().strips.push(tile);
            result
        })
    }
}
