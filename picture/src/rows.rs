//! What the encoders take that need no whole picture.

use std::io;

/// A picture that is read a row at a time: four bytes a pixel, as RGBA, or 1, 3 or 4 floats.
///
/// An encoder reads from the top down. It may read a row again, or start over.
pub trait RowSource<T> {
    /// The width and height. Neither is zero.
    fn size(&self) -> [u32; 2];

    /// The values of one row.
    fn row(&mut self, y: u32) -> io::Result<&[T]>;

    /// Whether it is known, without reading them, that all its pixels are opaque.
    fn is_known_opaque(&self) -> bool {
        false
    }
}

/// The rows of a picture in memory.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct TightRows<'a, T> {
    size: [u32; 2],
    values: &'a [T],
}

impl<'a, T> TightRows<'a, T> {
    /// Takes the width and height, and as many values for each row.
    pub fn new(size: [u32; 2], values: &'a [T]) -> Self {
        Self { size, values }
    }
}

impl<T> RowSource<T> for TightRows<'_, T> {
    fn size(&self) -> [u32; 2] {
        self.size
    }

    fn row(&mut self, y: u32) -> io::Result<&[T]> {
        let length = self.values.len() / self.size[1] as usize;
        Ok(&self.values[y as usize * length..][..length])
    }
}
