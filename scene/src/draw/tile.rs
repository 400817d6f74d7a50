//! The rectangles that a picture is drawn in.

const SIDE: u32 = 2048;

/// A rectangle of a picture that can be drawn alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tile {
    /// The column and row of its top left pixel.
    pub origin: [u32; 2],
    /// Its width and height.
    pub size: [u32; 2],
}

impl Tile {
    /// The tiles of a picture of this size, row by row. None is more than 2048 pixels a side.
    pub fn covering(size: [u32; 2]) -> Vec<Self> {
        Self::whole(size).split()
    }

    pub(super) fn whole(size: [u32; 2]) -> Self {
        Self { origin: [0, 0], size }
    }

    pub(super) fn split(self) -> Vec<Self> {
        let spans = |axis: usize| {
            let end = self.origin[axis] + self.size[axis];
            let starts = (self.origin[axis]..end).step_by(SIDE as usize);
            starts.map(move |start| (start, SIDE.min(end - start)))
        };
        let row = |(top, rows)| {
            spans(0).map(move |(left, columns)| Self { origin: [left, top], size: [columns, rows] })
        };
        spans(1).flat_map(row).collect()
    }
}
