//! STL, binary and text. Stored normals are often zero or wrong, so they are never read.

use std::io::Read;

use glam::{DVec3, Vec3};
use rayon::prelude::*;

use crate::{
    Stream,
    budget::{self, Loan, PaidGrowth},
    error::{ReadError, Result, damaged},
    limits,
    model::{Material, Mesh, ModelParts},
    text::{keyword, numbers, quote},
};

const HEADER_BYTES: usize = 84;
const FACET_BYTES: usize = 50;
/// A file becomes meshes of this many facets, each welded in cache and by one thread.
const FACETS_PER_MESH: usize = 1 << 15;
/// A facet in a mesh, if it shares no corner.
const WELDED_BYTES: usize = 3 * (size_of::<Vec3>() + size_of::<u32>());

/// How long a binary STL that starts with these bytes would be.
pub(super) fn binary_length(start: &[u8]) -> Option<u64> {
    let count = u32::from_le_bytes(*start.get(80..)?.first_chunk()?);
    Some(HEADER_BYTES as u64 + FACET_BYTES as u64 * u64::from(count))
}

/// Streams the file, which is about three times the size of the meshes that it becomes.
pub(super) fn read_binary(mut stream: Stream) -> Result<ModelParts> {
    let mut header = [0; HEADER_BYTES];
    let Some(held) = stream.length.checked_sub(HEADER_BYTES as u64) else {
        return Err(damaged!("the file ends inside its 84-byte header"));
    };
    stream.reader.read_exact(&mut header)?;
    let promised = u64::from(u32::from_le_bytes([header[80], header[81], header[82], header[83]]));
    let held = held / FACET_BYTES as u64;
    if promised > held {
        return Err(damaged!(
            "the header promises {promised} triangles, but the file holds {held}"
        ));
    }
    // Writers that cannot seek back leave the count at zero.
    let mut left = limits::PRIMITIVES.check(if promised == 0 { held } else { promised })?;
    let block_bytes = Welder::bytes(left) + left.min(FACETS_PER_MESH) * FACET_BYTES;
    let _blocks =
        Loan::for_parallel(std::iter::repeat_n(block_bytes, left.div_ceil(FACETS_PER_MESH)))?;
    budget::keep(left * WELDED_BYTES)?;
    let is_stopped = budget::is_stopped();

    let blocks = std::iter::from_fn(|| {
        let facets = left.min(FACETS_PER_MESH);
        left -= facets;
        let mut block = vec![0; facets * FACET_BYTES];
        (facets > 0).then(|| stream.reader.read_exact(&mut block).map(|()| block))
    });
    let mut meshes = (blocks.enumerate().par_bridge())
        .map(|(number, block)| match is_stopped() {
            true => Err(ReadError::Stopped),
            false => Ok((number, weld_facets(&block?))),
        })
        .collect::<Result<Vec<_>>>()?;
    meshes.sort_unstable_by_key(|(number, _)| *number);
    assemble(meshes.into_iter().map(|(_, mesh)| mesh))
}

fn weld_facets(block: &[u8]) -> Mesh {
    let mut welder = Welder::new(block.len() / FACET_BYTES * 3);
    for facet in block.as_chunks::<FACET_BYTES>().0 {
        for corner in facet[12..48].as_chunks::<12>().0 {
            let bits: [u32; 3] = bytemuck::pod_read_unaligned(corner);
            welder.add(bits.map(u32::from_le));
        }
    }
    welder.finish()
}

/// Merges equal corners, so that the device shades a vertex once instead of six times.
struct Welder {
    /// The latest vertex with each hash. A collision only costs a duplicate.
    recent: Vec<u32>,
    positions: Vec<[u32; 3]>,
    indices: Vec<u32>,
}

impl Welder {
    const HASH_BITS: u32 = 16;

    /// What one takes besides its mesh, in a file of so many facets.
    fn bytes(facets: usize) -> usize {
        (4 << Self::HASH_BITS) + facets.min(FACETS_PER_MESH) * 2 * size_of::<[Vec3; 3]>()
    }

    fn new(corners: usize) -> Self {
        Self {
            recent: vec![u32::MAX; 1 << Self::HASH_BITS],
            positions: Vec::with_capacity(corners / 4),
            indices: Vec::with_capacity(corners),
        }
    }

    fn add(&mut self, bits: [u32; 3]) {
        let mix = |hash: u64, word: u32| {
            (hash.rotate_left(23) ^ u64::from(word)).wrapping_mul(0x9E37_79B9_7F4A_7C15)
        };
        let hash = bits.into_iter().fold(0, mix) >> (64 - Self::HASH_BITS);
        let slot = &mut self.recent[hash as usize];
        if self.positions.get(*slot as usize) != Some(&bits) {
            *slot = self.positions.len() as u32;
            self.positions.push(bits);
        }
        self.indices.push(*slot);
    }

    fn finish(self) -> Mesh {
        let positions = self.positions.iter().map(|bits| Vec3::from(bits.map(f32::from_bits)));
        Mesh { positions: positions.collect(), indices: self.indices, ..Mesh::default() }
    }
}

pub(super) fn read_text(text: &str) -> Result<ModelParts> {
    let mut corners: Vec<DVec3> = Vec::new();
    let (mut polygon, mut is_in_facet) = (Vec::new(), false);
    for (line, number) in text.lines().zip(1..) {
        budget::check_in_round(number)?;
        let (first, _) = keyword(line);
        let starts =
            |name: &str| first.get(..name.len()).is_some_and(|s| s.eq_ignore_ascii_case(name));
        if starts("solid") || starts("endsolid") {
            continue;
        }
        // Going by words, since some writers put a whole facet on one line.
        let mut words = line.split_ascii_whitespace();
        while let Some(word) = words.next() {
            let is = |name: &str| word.eq_ignore_ascii_case(name);
            if is("vertex") {
                let position =
                    numbers(&mut words).map_err(|e| e.within(format!("line {number}")))?;
                polygon.try_push(DVec3::from(position))?;
                is_in_facet = true;
            } else if is("endloop") || is("endfacet") {
                if !std::mem::take(&mut is_in_facet) {
                    continue;
                }
                if polygon.len() < 3 {
                    return Err(damaged!("line {number}: a facet has {} vertices", polygon.len()));
                }
                corners.make_room(3 * (polygon.len() - 2))?;
                corners.extend(polygon[1..].windows(2).flat_map(|w| [polygon[0], w[0], w[1]]));
                polygon.clear();
            } else if is("normal") || is("color") {
                words.nth(2);
            } else if is("loop") {
                is_in_facet = true;
            } else if !(is("facet") || is("outer")) {
                return Err(damaged!("line {number}: {} is not an STL keyword", quote(word)));
            }
        }
    }
    if is_in_facet {
        return Err(damaged!("the file ends inside a facet"));
    }

    // One origin for all, or the meshes would round their shared corners differently.
    let (mut whole, facets) = (Mesh::default(), corners.len() / 3);
    budget::keep(facets * (size_of::<[Vec3; 3]>() + WELDED_BYTES) + Welder::bytes(facets))?;
    whole.set_positions(corners.iter().copied());
    assemble(whole.positions.chunks(3 * FACETS_PER_MESH).map(|corners| {
        let mut welder = Welder::new(corners.len());
        corners.iter().for_each(|corner| welder.add(corner.to_array().map(f32::to_bits)));
        Mesh { origin: whole.origin, ..welder.finish() }
    }))
}

fn assemble(meshes: impl Iterator<Item = Mesh>) -> Result<ModelParts> {
    let mut model = ModelParts { is_z_up: true, ..ModelParts::default() };
    model.add_material(Material::fallback(false))?;
    for mesh in meshes {
        budget::check()?;
        model.push(mesh)?;
    }
    Ok(model)
}
