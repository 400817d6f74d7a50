//! Turns one watcher's frames into messages.

use crate::tiles::changed_tiles;
use bytes::Bytes;
use farpixel_device::Frame;
use farpixel_proto::{CHUNK_BYTES, Format, FrameEncoding, FrameHeader, StreamFramesResponse};
use std::time::Instant;
use tonic::Status;

/// So many tiles fit a message even if none compresses.
const TILES_A_MESSAGE: usize = 128;

#[derive(Debug)]
pub(crate) struct Encoder {
    encoding: FrameEncoding,
    jpeg_quality: u8,
    /// The frame that a lossless watcher has.
    previous: Option<Frame>,
}

impl Encoder {
    pub fn new(encoding: FrameEncoding, jpeg_quality: u8) -> Self {
        Self { encoding, jpeg_quality, previous: None }
    }

    /// About what encoding a frame takes, until it is sent. A raw frame is sent as it lies.
    pub fn working_bytes(&self, frame: &Frame) -> u64 {
        match self.encoding {
            FrameEncoding::Unspecified | FrameEncoding::Raw => 0,
            _ => frame.pixels.len() as u64,
        }
    }

    pub fn encode(&mut self, frame: Frame) -> Result<Vec<StreamFramesResponse>, Status> {
        let (started, wait_micros) = (Instant::now(), frame.presented.elapsed().as_micros() as u64);
        let failed = |error: &dyn std::error::Error| {
            Status::internal(format!("cannot encode a frame: {error}"))
        };
        let header = frame.header;
        let mut messages = match self.encoding {
            FrameEncoding::Unspecified | FrameEncoding::Raw => pieces(frame.pixels),
            FrameEncoding::Png => pieces(png(&frame).map_err(|error| failed(&error))?.into()),
            FrameEncoding::Jpeg => {
                pieces(jpeg(&frame, self.jpeg_quality).map_err(|error| failed(&error))?.into())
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

fn is_bgr(frame: &Frame) -> bool {
    !matches!(frame.header.format(), Format::R8g8b8a8Unorm | Format::R8g8b8a8UnormSrgb)
}

fn png(frame: &Frame) -> Result<Vec<u8>, png::EncodingError> {
    let mut rgba = frame.pixels.clone();
    if is_bgr(frame) {
        let opaque = if frame.header.format() == Format::B8g8r8x8Unorm { 0xFF } else { 0 };
        let pixels: Vec<_> =
            rgba.as_chunks().0.iter().map(|&[b, g, r, a]| [r, g, b, a | opaque]).collect();
        rgba = pixels.into_flattened().into();
    }
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, frame.header.width, frame.header.height);
    encoder.set_color(png::ColorType::Rgba);
    encoder.set_compression(png::Compression::Fast);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&rgba)?;
    writer.finish()?;
    Ok(file)
}

fn jpeg(frame: &Frame, quality: u8) -> Result<Vec<u8>, jpeg_encoder::EncodingError> {
    let order =
        if is_bgr(frame) { jpeg_encoder::ColorType::Bgra } else { jpeg_encoder::ColorType::Rgba };
    let mut file = Vec::new();
    // Textures are at most 16384 pixels a side.
    let (width, height) = (frame.header.width as u16, frame.header.height as u16);
    jpeg_encoder::Encoder::new(&mut file, quality).encode(&frame.pixels, width, height, order)?;
    Ok(file)
}
