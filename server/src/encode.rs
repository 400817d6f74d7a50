//! Turns one watcher's frames into messages.

use bytes::Bytes;
use farpixel_device::Frame;
use farpixel_picture::{ChannelOrder, Pixels, jpeg, png, tiles};
use farpixel_proto::{
    CHUNK_BYTES, Format, FrameEncoding, FrameHeader, FrameTile, StreamFramesResponse,
};
use std::io::{self, Write};
use std::time::Instant;
use tonic::Status;

/// So many tiles fit a message even if none compresses.
const TILES_A_MESSAGE: usize = 128;

#[derive(Debug)]
pub(crate) struct Encoder {
    encoding: FrameEncoding,
    jpeg_quality: u8,
    /// A guest works on copies, so that it never holds on to memory that the owner pays for.
    pub is_guest: bool,
    /// The frame that a lossless watcher has.
    previous: Option<Frame>,
}

impl Encoder {
    pub fn new(encoding: FrameEncoding, jpeg_quality: u8, is_guest: bool) -> Self {
        Self { encoding, jpeg_quality, is_guest, previous: None }
    }

    fn is_raw(&self) -> bool {
        matches!(self.encoding, FrameEncoding::Unspecified | FrameEncoding::Raw)
    }

    fn keeps_copy(&self) -> bool {
        self.is_guest && (self.is_raw() || self.encoding == FrameEncoding::Lossless)
    }

    /// What the watcher holds for a frame of `frame_bytes`, once that is `encoded_bytes` long. A raw
    /// frame is sent as it lies, and tonic encodes one piece while another is being sent.
    pub fn held_bytes(&self, frame_bytes: u64, encoded_bytes: u64) -> u64 {
        let copy = if self.keeps_copy() { frame_bytes } else { 0 };
        let encoded = if self.is_raw() { 0 } else { encoded_bytes };
        copy + encoded + encoded_bytes.min(2 * CHUNK_BYTES as u64)
    }

    pub fn encode(&mut self, mut frame: Frame) -> Result<Vec<StreamFramesResponse>, Status> {
        let (started, wait_micros) = (Instant::now(), frame.presented.elapsed().as_micros() as u64);
        if self.keeps_copy() {
            frame.pixels = Bytes::copy_from_slice(&frame.pixels);
        }
        let header = frame.header;
        let mut messages = match self.encoding {
            FrameEncoding::Unspecified | FrameEncoding::Raw => pieces(frame.pixels),
            FrameEncoding::Png => file(|file| png::write_frame(pixels(&frame), file))?,
            FrameEncoding::Jpeg => {
                file(|file| jpeg::write_frame(pixels(&frame), self.jpeg_quality, file))?
            }
            FrameEncoding::Lossless => {
                let tiles = changed_tiles(&frame, self.previous.as_ref());
                self.previous = Some(frame);
                tiles
                    .chunks(TILES_A_MESSAGE)
                    .map(|tiles| StreamFramesResponse {
                        tiles: tiles.to_vec(),
                        ..Default::default()
                    })
                    .collect()
            }
        };
        messages.resize_with(messages.len().max(1), Default::default);
        let sizes = messages.iter().flat_map(|message| {
            message.tiles.iter().map(|tile| tile.lz4.len()).chain([message.data.len()])
        });
        let (encoded_bytes, encode_micros) =
            (sizes.sum::<usize>() as u64, started.elapsed().as_micros() as u64);
        let last = messages.len() - 1;
        messages[0].header =
            Some(FrameHeader { wait_micros, encode_micros, encoded_bytes, ..header });
        messages[last].end_of_frame = true;
        Ok(messages)
    }
}

fn pieces(bytes: Bytes) -> Vec<StreamFramesResponse> {
    bytes
        .chunks(CHUNK_BYTES)
        .map(|piece| StreamFramesResponse { data: bytes.slice_ref(piece), ..Default::default() })
        .collect()
}

fn file(
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<Vec<StreamFramesResponse>, Status> {
    let mut file = Vec::new();
    write(&mut file)
        .map_err(|error| Status::internal(format!("cannot encode a frame: {error}")))?;
    Ok(pieces(file.into()))
}

fn changed_tiles(frame: &Frame, previous: Option<&Frame>) -> Vec<FrameTile> {
    let previous = previous.filter(|previous| previous.header.format == frame.header.format);
    let message = |tile: tiles::ChangedTile| {
        let ([x, y], [width, height]) = (tile.origin, tile.size);
        FrameTile { x, y, width, height, lz4: tile.lz4.into() }
    };
    tiles::changed(pixels(frame), previous.map(pixels)).into_iter().map(message).collect()
}

fn pixels(frame: &Frame) -> Pixels<'_> {
    let order = match frame.header.format() {
        Format::R8g8b8a8Unorm | Format::R8g8b8a8UnormSrgb => ChannelOrder::Rgba,
        Format::B8g8r8x8Unorm => ChannelOrder::Bgrx,
        _ => ChannelOrder::Bgra,
    };
    Pixels::new([frame.header.width, frame.header.height], order, &frame.pixels)
}
