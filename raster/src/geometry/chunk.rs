//! The result of one geometry job: vertices, primitives, and which tiles each one touches.

use super::outline::Outline;
use crate::simd::set_lanes;
use crate::tiling::TILE;
use fearless_simd::{i32x8, prelude::*};
use std::ops::Deref;

/// The most work in one job, and so in one chunk; a plain triangle counts 1.
pub(super) const LARGEST_JOB: u64 = 8 << 10;
/// Once the bins are this full, a primitive whose box spans more than `FEW_TILES` is kept in one
/// list for all, which bounds them.
const MOST_RUNS: usize = 1 << 18;
const FEW_TILES: usize = 4;

/// A triangle with a positive area, or an aliased line from its first vertex to its second.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Primitive {
    /// Where its vertices' records start.
    pub vertices: [u32; 3],
    /// The record that flat attributes come from.
    pub provoking: u32,
    /// `SV_PrimitiveID`.
    pub id: u32,
    /// Its entry in the chunk's draws.
    pub draw: u16,
    pub is_front: bool,
    pub is_line: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ChunkDraw {
    pub draw: u32,
    pub pipeline: u32,
    /// The number after that of its last primitive.
    pub end: u32,
    /// Where the pixel routine's uniforms start.
    pub uniforms: u32,
}

/// Vertex records, in groups of four words. Unlike a `Vec`, it grows without writing.
#[derive(Debug, Default)]
pub(crate) struct Records {
    storage: Vec<[u32; 4]>,
    len: usize,
}

impl Deref for Records {
    type Target = [[u32; 4]];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.storage[..self.len]
    }
}

impl Records {
    /// Adds `count` groups to be overwritten, and gives them with `spare` more.
    pub fn grow(&mut self, count: usize, spare: usize) -> &mut [[u32; 4]] {
        let added = self.len..self.len + count + spare;
        if self.storage.len() < added.end {
            self.storage.resize(added.end, [0; 4]);
        }
        self.len += count;
        &mut self.storage[added]
    }

    /// Appends a copy of some groups, and gives its words.
    pub fn duplicate(&mut self, first: usize, count: usize) -> &mut [u32] {
        let copy = self.len;
        self.grow(count, 0);
        self.storage.copy_within(first..first + count, copy);
        self.storage[copy..self.len].as_flattened_mut()
    }

    pub fn truncate(&mut self, len: usize) {
        self.len = len;
    }
}

#[derive(Debug, Default)]
pub(crate) struct Chunk {
    pub records: Records,
    pub primitives: Vec<Primitive>,
    pub draws: Vec<ChunkDraw>,
    pub uniforms: Vec<u32>,
    /// The primitives of each tile from `first_tile` on, and where each tile's list starts.
    binned: Vec<u32>,
    starts: Vec<u32>,
    first_tile: usize,
    /// The primitives in no bin, with their first and last tile in x and y.
    large: Vec<(u32, [u16; 4])>,
    most_primitives: usize,
}

impl Chunk {
    /// The memory that it has touched.
    pub fn byte_size(&self) -> usize {
        let words = self.uniforms.capacity() + self.binned.capacity() + self.starts.capacity();
        size_of_val(&*self.records.storage)
            + self.most_primitives.max(self.primitives.len()) * size_of::<Primitive>()
            + self.draws.capacity() * size_of::<ChunkDraw>()
            + self.large.capacity() * size_of::<(u32, [u16; 4])>()
            + words * size_of::<u32>()
    }

    /// Frees what earlier and larger jobs have left in it.
    pub fn shrink_to_fit(&mut self) {
        self.records.storage.truncate(self.records.len);
        self.records.storage.shrink_to_fit();
        self.primitives.shrink_to_fit();
        self.most_primitives = 0;
        self.draws.shrink_to_fit();
        self.large.shrink_to_fit();
        [&mut self.uniforms, &mut self.binned, &mut self.starts]
            .into_iter()
            .for_each(Vec::shrink_to_fit);
    }

    pub(super) fn clear(&mut self) {
        self.records.truncate(0);
        self.most_primitives = self.most_primitives.max(self.primitives.len());
        self.primitives.clear();
        // Room that is never touched costs nothing, while growing by copies touches twice as much.
        let (storage, usual) = (&mut self.records.storage, LARGEST_JOB as usize);
        storage.reserve((3 * usual).saturating_sub(storage.len()));
        self.primitives.reserve(usual);
        self.draws.clear();
        self.large.clear();
    }

    /// Cuts from a bin its first primitives that share a pipeline, and gives that too.
    pub fn take_run<'a>(&self, bin: &mut &'a [u32]) -> (u32, &'a [u32]) {
        // Pipelines come in order, so equal ends mean that there is only one.
        if let (Some(first), Some(last)) = (self.draws.first(), self.draws.last())
            && first.pipeline == last.pipeline
        {
            return (first.pipeline, std::mem::take(bin));
        }
        let pipeline_of =
            |&index: &u32| self.draws[usize::from(self.primitives[index as usize].draw)].pipeline;
        let pipeline = pipeline_of(&bin[0]);
        let run;
        (run, *bin) = bin.split_at(bin.partition_point(|index| pipeline_of(index) == pipeline));
        (pipeline, run)
    }

    /// The tiles that its primitives may touch, by number and with about how many; some twice.
    pub fn tiles(&self, across: usize) -> impl Iterator<Item = (usize, usize)> {
        let bins = (self.first_tile..).zip(self.starts.windows(2));
        let around = self
            .large
            .iter()
            .map(|large| large.1.map(usize::from))
            .reduce(|a, b| [a[0].min(b[0]), a[1].min(b[1]), a[2].max(b[2]), a[3].max(b[3])]);
        let large = around.into_iter().flat_map(move |[left, top, right, bottom]| {
            (top..=bottom).flat_map(move |y| y * across + left..=y * across + right)
        });
        bins.map(|(tile, bin)| (tile, (bin[1] - bin[0]) as usize))
            .filter(|bin| bin.1 > 0)
            .chain(large.map(|tile| (tile, 1)))
    }

    /// Those of a tile's primitives that are not in the list for all.
    #[inline(always)]
    pub fn own_bin(&self, [x, y]: [usize; 2], across: usize) -> &[u32] {
        // A tile before the first wraps round to past the last, and so has no bin either.
        let from = self.starts.get((y * across + x).wrapping_sub(self.first_tile)..);
        let bounds = from.and_then(<[u32]>::first_chunk);
        bounds.map_or(&[], |&[start, end]| &self.binned[start as usize..end as usize])
    }

    /// The primitives that may touch a tile, in order. `merged` is working memory.
    pub fn bin<'a>(
        &'a self,
        [x, y]: [usize; 2],
        across: usize,
        merged: &'a mut Vec<u32>,
    ) -> &'a [u32] {
        let mut small = self.own_bin([x, y], across);
        let (x, y) = (x as u16, y as u16);
        merged.clear();
        for &(large, [left, top, right, bottom]) in &self.large {
            if (left..=right).contains(&x) && (top..=bottom).contains(&y) {
                let (before, after) = small.split_at(small.partition_point(|&index| index < large));
                merged.extend(before.iter().chain([&large]));
                small = after;
            }
        }
        if merged.is_empty() {
            return small;
        }
        merged.extend_from_slice(small);
        merged
    }
}

/// Primitives that follow each other, and share a tile.
#[derive(Clone, Copy, Debug)]
struct BinnedRun {
    tile: u32,
    first: u32,
    count: u32,
}

/// Collects a chunk's primitives with their tiles, then sorts them by tile.
#[derive(Debug, Default)]
pub(super) struct Bins {
    runs: Vec<BinnedRun>,
    pub across: i32,
}

impl Bins {
    pub fn clear(&mut self, [across, _]: [usize; 2]) {
        self.runs.clear();
        self.across = across as i32;
    }

    /// Adds those of eight primitives that a mask names, each inside one tile.
    #[inline(always)]
    pub fn add_to_tiles<S: Simd>(
        &mut self,
        simd: S,
        chunk: &mut Chunk,
        mask: u8,
        tiles: &[i32; 8],
        make: impl Fn(usize) -> Primitive,
    ) {
        let (first, lanes) = (chunk.primitives.len() as u32, set_lanes(mask));
        let lane = always!(|index: u32| (lanes >> (8 * index)) as usize % 8);
        let tile = tiles[lane(0)];
        if mask & !(i32x8::load_array_ref(simd, tiles).simd_eq(tile).to_bitmask() as u8) == 0 {
            self.runs.push(BinnedRun { tile: tile as u32, first, count: mask.count_ones() });
        } else {
            let alone = always!(|index| BinnedRun {
                tile: tiles[lane(index)] as u32,
                first: first + index,
                count: 1
            });
            self.runs.extend((0..mask.count_ones()).map(alone));
        }
        chunk.primitives.extend((0..mask.count_ones()).map(always!(|index| make(lane(index)))));
    }

    /// Adds a primitive with its first and last pixel in x and y. No sample farther than `margin`
    /// 256ths from it in x or y is drawn.
    #[inline(always)]
    pub fn add(&mut self, chunk: &mut Chunk, primitive: Primitive, pixels: [i32; 4], margin: i32) {
        let tiles @ [left, top, right, bottom] = pixels.map(|pixel| pixel >> TILE.ilog2());
        let index = chunk.primitives.len() as u32;
        chunk.primitives.push(primitive);
        let in_box = ((right - left + 1) * (bottom - top + 1)) as usize;
        if in_box > FEW_TILES && self.runs.len() + in_box > MOST_RUNS {
            return chunk.large.push((index, tiles.map(|tile| tile as u16)));
        }
        let outline = (in_box > FEW_TILES && left < right && top < bottom).then(|| {
            let header = |record: u32| chunk.records[record as usize];
            Outline::new(
                primitive.vertices.map(header).map(|[x, y, ..]| [x as i32, y as i32]),
                margin,
            )
        });
        for y in top..bottom + 1 {
            let [first, last] =
                outline.as_ref().map_or([left, right], |outline| outline.tiles_in_row(y));
            let (left, right) = (left.max(first), right.min(last));
            let alone =
                |x| BinnedRun { tile: (y * self.across + x) as u32, first: index, count: 1 };
            (left..right + 1).for_each(|x| self.runs.push(alone(x)));
        }
    }

    pub fn sort_into(&self, chunk: &mut Chunk) {
        let tiles = self.runs.iter().map(|run| run.tile);
        let (first, last) = (tiles.clone().min().unwrap_or(0), tiles.max().unwrap_or(0));
        let starts = &mut chunk.starts;
        starts.clear();
        // Counts sit two entries late and cursors one, so that filling leaves the starts in place.
        starts.resize((last - first) as usize + 3, 0);
        self.runs.iter().for_each(|run| starts[(run.tile - first) as usize + 2] += run.count);
        (1..starts.len()).for_each(|tile| starts[tile] += starts[tile - 1]);
        chunk.binned.resize(starts[starts.len() - 1] as usize, 0);
        for run in &self.runs {
            let cursor = &mut starts[(run.tile - first) as usize + 1];
            let places = &mut chunk.binned[*cursor as usize..][..run.count as usize];
            places.iter_mut().zip(run.first..).for_each(|(place, primitive)| *place = primitive);
            *cursor += run.count;
        }
        chunk.first_tile = first as usize;
    }
}
