//! What the 8-bit encoders take.

use std::{borrow::Cow, io};

/// What a pixel's four bytes hold. Alpha is straight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChannelOrder {
    /// Red, green, blue and alpha.
    Rgba,
    /// Blue, green, red and alpha.
    Bgra,
    /// Blue, green, red and a byte without meaning. The pixel is opaque.
    Bgrx,
}

/// A borrowed picture of four bytes a pixel, in tight rows, top row first.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Pixels<'a> {
    pub(crate) size: [u32; 2],
    pub(crate) order: ChannelOrder,
    pub(crate) bytes: &'a [u8],
}

impl<'a> Pixels<'a> {
    /// Takes the width and height.
    ///
    /// # Panics
    /// If there are not four bytes for each pixel, or no pixels.
    pub fn new(size: [u32; 2], order: ChannelOrder, bytes: &'a [u8]) -> Self {
        assert!(!bytes.is_empty() && bytes.len() == 4 * size[0] as usize * size[1] as usize);
        Self { size, order, bytes }
    }

    /// As [`Self::new`], in the order that files have.
    pub fn rgba(size: [u32; 2], bytes: &'a [u8]) -> Self {
        Self::new(size, ChannelOrder::Rgba, bytes)
    }

    pub(crate) fn to_rgba(self) -> Cow<'a, [u8]> {
        let opaque = match self.order {
            ChannelOrder::Rgba => return Cow::Borrowed(self.bytes),
            ChannelOrder::Bgra => 0,
            ChannelOrder::Bgrx => 0xFF,
        };
        let pixels = self.bytes.as_chunks().0.iter().map(|&[b, g, r, a]| [r, g, b, a | opaque]);
        Cow::Owned(pixels.collect::<Vec<_>>().into_flattened())
    }
}

/// A size for a format that stores it in 16 bits.
pub(crate) fn short_size([width, height]: [u32; 2]) -> io::Result<[u16; 2]> {
    match (width.try_into(), height.try_into()) {
        (Ok(width), Ok(height)) => Ok([width, height]),
        _ => Err(io::Error::other("the format holds at most 65535 pixels a side")),
    }
}
