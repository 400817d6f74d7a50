//! Swap chains, and the streams of their frames.

use crate::connection::Stub;
use crate::device::ask;
use crate::handle::handles;
use crate::proto::command::Call;
use crate::proto::*;
use crate::queue::Refusals;
use crate::retry::jittered;
use crate::{Client, Device, Error, Texture};
use std::time::Duration;
use tonic::{Code, Status, Streaming};

const MAX_SIDE: u32 = 16384;
const TILE_SIDE: usize = 64;
/// After a credit is refused by a server that names no delay.
const GRANT_PAUSE: Duration = Duration::from_millis(100);

handles! {
    /// A back buffer whose presented frames can be watched.
    SwapChain,
}

/// How to watch a swap chain. The default is the latest frame, raw, fetched when asked for.
#[derive(Clone, Copy, Debug, Default)]
pub struct Watch {
    /// Every frame, or only the latest.
    pub mode: FrameMode,
    /// How pixels travel.
    pub encoding: FrameEncoding,
    /// From 1 to 100; 0 means 85.
    pub jpeg_quality: u32,
    /// How many frames may be sent before they are asked for. That hides a long round trip, and
    /// makes a slow reader's frames as much older.
    pub prefetch: u32,
    /// How long a Present waits for this watcher of every frame; 0 means ten seconds.
    pub stall_timeout_ms: u32,
}

/// One frame, borrowed until the next is asked for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// Its number, tag, size and timings.
    pub header: FrameHeader,
    /// The whole picture in tight rows; or, as asked, a PNG or JPEG file.
    pub data: &'a [u8],
}

/// A stream of frames. Dropping it stops watching.
#[derive(Debug)]
pub struct Frames {
    stub: Stub,
    watcher: String,
    messages: Streaming<StreamFramesResponse>,
    /// Those of the presenting device, if this is its own watcher.
    refusals: Option<Refusals>,
    lossless: bool,
    /// Whether the frame in progress has its credit, which lets `next` be cancelled.
    asked: bool,
    header: FrameHeader,
    data: Vec<u8>,
}

impl Frames {
    pub(crate) async fn open(
        mut stub: Stub,
        source: StreamFramesRequest,
        watch: Watch,
        refusals: Option<Refusals>,
    ) -> Result<Self, Error> {
        let Watch { mode, encoding, jpeg_quality, prefetch: credits, stall_timeout_ms } = watch;
        let request = StreamFramesRequest {
            mode: mode.into(),
            encoding: encoding.into(),
            jpeg_quality,
            credits,
            stall_timeout_ms,
            ..source
        };
        let mut messages = stub.stream_frames(request).await?.into_inner();
        let watcher = messages.message().await?.unwrap_or_default().watcher;
        let lossless = encoding == FrameEncoding::Lossless;
        Ok(Self {
            stub,
            watcher,
            messages,
            refusals,
            lossless,
            asked: false,
            header: FrameHeader::default(),
            data: Vec::new(),
        })
    }

    /// Waits for the next frame; none once the swap chain is gone.
    ///
    /// A refused call takes the Presents after it along. So a device's own watcher gives that error,
    /// until one of the device's `async` calls has.
    pub async fn next(&mut self) -> Result<Option<Frame<'_>>, Error> {
        if !std::mem::replace(&mut self.asked, true) {
            let (mut stub, watcher) = (self.stub.clone(), self.watcher.clone());
            // Waiting for the answer would cost a round trip a frame. A full server may refuse it.
            tokio::spawn(async move {
                let request = GrantFramesRequest { watcher, credits: 1 };
                while let Err(status) = stub.grant_frames(request.clone()).await
                    && status.code() == Code::ResourceExhausted
                {
                    let delay = Error::from(status).retry_delay().unwrap_or(GRANT_PAUSE);
                    tokio::time::sleep(jittered(delay)).await;
                }
            });
        }
        while let Some(message) = self.message().await? {
            if self
                .take(&message)
                .ok_or_else(|| Status::data_loss("the server sent a damaged frame"))?
            {
                self.asked = false;
                return Ok(Some(Frame { header: self.header, data: &self.data }));
            }
        }
        Ok(None)
    }

    async fn message(&mut self) -> Result<Option<StreamFramesResponse>, Error> {
        let Some(refusals) = &mut self.refusals else { return Ok(self.messages.message().await?) };
        tokio::select! {
            biased;
            message = self.messages.message() => Ok(message?),
            error = refusals.next() => Err(error),
        }
    }

    /// Adds a message to the frame, and tells whether that ends it; none if it does not fit.
    fn take(&mut self, message: &StreamFramesResponse) -> Option<bool> {
        if let Some(header) = message.header {
            (header.width.max(header.height) <= MAX_SIDE).then_some(())?;
            self.data.resize(
                if self.lossless { header.width as usize * header.height as usize * 4 } else { 0 },
                0,
            );
            self.header = header;
        }
        self.data.extend_from_slice(&message.data);
        let mut unpacked = [0; TILE_SIDE * TILE_SIDE * 4];
        for tile in &message.tiles {
            let [x, y, width, height, pitch] =
                [tile.x, tile.y, tile.width, tile.height, self.header.width]
                    .map(|number| number as usize);
            (width > 0 && width.max(height) <= TILE_SIDE && x + width <= pitch).then_some(())?;
            let rows = &mut unpacked[..width * height * 4];
            (lz4_flex::block::decompress_into(&tile.lz4, rows).ok()? == rows.len()).then_some(())?;
            for (row, bytes) in (y..).zip(rows.chunks_exact(width * 4)) {
                self.data
                    .get_mut((row * pitch + x) * 4..)?
                    .get_mut(..bytes.len())?
                    .copy_from_slice(bytes);
            }
        }
        Some(message.end_of_frame)
    }
}

impl Client {
    /// Watches the latest frames of the swap chain that [`Device::watch_token`] named.
    pub async fn watch(&self, watch_token: &str, watch: Watch) -> Result<Frames, Error> {
        let source = StreamFramesRequest { watch_token: watch_token.into(), ..Default::default() };
        self.retrying(|| Frames::open(self.stub(), source.clone(), watch, None)).await
    }
}

impl Device {
    /// Makes a swap chain, whose format is `R8G8B8A8` or `B8G8R8A8`, `UNORM` or `UNORM_SRGB`.
    pub fn create_swap_chain(&self, width: u32, height: u32, format: Format) -> SwapChain {
        let (owned, desc) =
            (self.new_id(), Some(SwapChainDesc { width, height, format: format.into() }));
        self.record(Call::CreateSwapChain(Box::new(CreateSwapChainRequest {
            id: owned.id,
            desc,
            ..Default::default()
        })));
        owned.into()
    }

    /// The back buffer.
    pub fn get_buffer(&self, swap_chain: &SwapChain) -> Texture {
        let owned = self.new_id();
        self.record(Call::GetBuffer(GetBuffer { swap_chain: swap_chain.id(), id: owned.id }));
        owned.into()
    }

    /// Replaces the back buffer. Unbind it, and drop its handles and views, first.
    pub fn resize_buffers(&self, swap_chain: &SwapChain, width: u32, height: u32) {
        let desc = Some(SwapChainDesc { width, height, ..Default::default() });
        self.record(Call::ResizeBuffers(ResizeBuffers { swap_chain: swap_chain.id(), desc }));
    }

    /// Gives the back buffer to the watchers, who see `tag` in its header. The calls so far leave
    /// for the server at once.
    pub fn present(&self, swap_chain: &SwapChain, tag: u64) {
        self.record(Call::Present(Present { swap_chain: swap_chain.id(), tag }));
        self.queue.send_frame();
    }

    /// Watches a swap chain, from the last frame presented.
    pub async fn watch(&self, swap_chain: &SwapChain, watch: Watch) -> Result<Frames, Error> {
        self.sync().await?;
        let source = StreamFramesRequest {
            device: self.token(),
            swap_chain: swap_chain.id(),
            ..Default::default()
        };
        self.call(source, |stub, it| Frames::open(stub, it, watch, Some(self.queue.refusals())))
            .await
    }

    /// A secret for [`Client::watch`], which allows nothing else.
    pub async fn watch_token(&self, swap_chain: &SwapChain) -> Result<String, Error> {
        self.sync().await?;
        let request = GetWatchTokenRequest { device: self.token(), swap_chain: swap_chain.id() };
        Ok(ask!(self, get_watch_token, request).await?.into_inner().watch_token)
    }
}
