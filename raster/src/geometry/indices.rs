//! Reads a draw's index buffer.

use crate::Draw;
use crate::codegen::resources::{Blocks, span_bytes};
use crate::simd::with_simd;
use farpixel_lanes::backend::SLACK;
use fearless_simd::Level;
use std::ops::Range;

/// The indices of a draw that lie inside its buffer. Those after them read as zero.
#[derive(Clone, Copy)]
pub(super) enum IndexList<'a> {
    Narrow(&'a [[u8; 2]]),
    Wide(&'a [[u8; 4]]),
}

impl<'a> IndexList<'a> {
    pub fn of(draw: &Draw, blocks: &'a dyn Blocks) -> Option<Self> {
        fn part<'a, const N: usize>(bytes: &'a [u8], draw: &Draw) -> &'a [[u8; N]] {
            let from_first = bytes.as_chunks().0.get(draw.first as usize..).unwrap_or_default();
            &from_first[..from_first.len().min(draw.count as usize)]
        }
        let indices = draw.indices?;
        let bytes = span_bytes(blocks, indices.span);
        let bytes = &bytes[..bytes.len().saturating_sub(SLACK)];
        Some(if indices.wide {
            Self::Wide(part(bytes, draw))
        } else {
            Self::Narrow(part(bytes, draw))
        })
    }

    pub fn get(self, position: u32) -> u32 {
        match self {
            Self::Narrow(list) => {
                list.get(position as usize).map_or(0, |&index| u16::from_le_bytes(index).into())
            }
            Self::Wide(list) => {
                list.get(position as usize).map_or(0, |&index| u32::from_le_bytes(index))
            }
        }
    }

    pub fn len(self) -> usize {
        match self {
            Self::Narrow(list) => list.len(),
            Self::Wide(list) => list.len(),
        }
    }

    /// The positions in a range that hold the cut index: all ones.
    pub fn cuts(self, range: Range<usize>, level: Level) -> Vec<u32> {
        fn cuts<const N: usize>(list: &[[u8; N]], range: Range<usize>, level: Level) -> Vec<u32> {
            let (part, is_cut) = (&list[range.clone()], |index: &[u8; N]| *index == [0xFF; N]);
            // Cuts are rare, and a search with no early exit is vectorized.
            let any = with_simd!(find_cuts, level, _simd => {
                let mut highest = 0;
                for index in part {
                    let mut word = [0xFF; 4];
                    word[..N].copy_from_slice(index);
                    highest = u32::from_le_bytes(word).max(highest);
                }
                highest == u32::MAX
            });
            let found = range.zip(if any { part } else { &[] }).filter(|(_, index)| is_cut(index));
            found.map(|(position, _)| position as u32).collect()
        }
        match self {
            Self::Narrow(list) => cuts(list, range, level),
            Self::Wide(list) => cuts(list, range, level),
        }
    }

    /// Appends the triangles of a range of a list.
    #[inline(always)]
    pub fn append_triangles(self, range: Range<usize>, corners: &mut Vec<[u32; 3]>) {
        fn part<T>(list: &[T], range: Range<usize>) -> &[[T; 3]] {
            let rest = list.as_chunks().0.get(range.start..).unwrap_or_default();
            &rest[..rest.len().min(range.len())]
        }
        match self {
            Self::Narrow(list) => corners.extend(
                part(list, range.clone())
                    .iter()
                    .map(|triangle| triangle.map(|index| u32::from(u16::from_le_bytes(index)))),
            ),
            Self::Wide(list) => match bytemuck::try_cast_slice(part(list, range.clone())) {
                Ok(aligned) if cfg!(target_endian = "little") => corners.extend_from_slice(aligned),
                _ => corners.extend(
                    part(list, range.clone())
                        .iter()
                        .map(|triangle| triangle.map(u32::from_le_bytes)),
                ),
            },
        }
        let outside = (range.start + corners.len()..range.end).map(|triangle| 3 * triangle as u32);
        corners.extend(outside.map(|first| [0, 1, 2].map(|corner| self.get(first + corner))));
    }
}
