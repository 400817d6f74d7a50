//! One camera's stream of frames.
//!
//! A watcher has one encoding, so drafts and lossless frames each have a swap chain. The tag of a
//! Present is the frame's number, which puts the two streams back in order.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use farpixel_client::{
    Device, Error, Frame, FrameEncoding, Frames, SwapChain, Texture, Watch, proto::FrameHeader,
};
use futures_util::future::join3;
use tokio::{
    sync::{mpsc, watch},
    time::{Instant, sleep_until},
};
use tonic::Status;

use super::{
    Quality, Shot,
    pacing::{MOST_IN_FLIGHT, Pacing, ServerTime},
    shared::SharedScene,
    studio::Drawn,
};
use crate::{
    InvalidOption,
    draw::{DrawError, DrawnLayer},
};

const JPEG_QUALITY: u32 = 80;

/// A picture of a shot.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LiveFrame {
    /// For [`LiveView::shown`]. It rises from frame to frame.
    pub number: u64,
    /// As given to [`LiveView::aim`].
    pub tag: u64,
    /// As given to [`LiveView::aim`].
    pub quality: Quality,
    /// A PNG file if it is lossless, and otherwise a JPEG file.
    pub data: Vec<u8>,
    /// The width and height of that file.
    pub size: [u32; 2],
    /// How long the device drew.
    pub draw_time: Duration,
    /// How much [`Shot::pan`] moves the picture by its own height, at a zoom of 1.
    pub span: f64,
    /// A volume's window, also if the shot left it unset.
    pub window: Option<[f64; 2]>,
    /// The value of a volume's isosurface, likewise.
    pub iso: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
struct TaggedShot {
    shot: Shot,
    quality: Quality,
    tag: u64,
}

type FrameOrError = Result<LiveFrame, DrawError>;

/// Frames of the newest shot, as fast as the device, the link and their reader allow.
///
/// A frame is in flight until it is [`shown`](Self::shown). There are just enough in flight to keep
/// the device busy, and never more than 16.
#[derive(Debug)]
pub struct LiveView {
    aim: watch::Sender<Option<TaggedShot>>,
    shown: watch::Sender<u64>,
    frames: mpsc::UnboundedReceiver<FrameOrError>,
    last_given: u64,
}

impl LiveView {
    pub(super) fn open(shared: Arc<SharedScene>) -> Self {
        let ((aim, aims), (shown, shown_up_to)) = (watch::channel(None), watch::channel(0));
        let (deliveries, frames) = mpsc::unbounded_channel();
        // It ends when the channels close. Aborting it could cut another view's scene in two.
        tokio::spawn(async move {
            if let Err(error) = stream(&shared, aims, shown_up_to, &deliveries).await {
                let _ = deliveries.send(Err(match error {
                    DrawError::Device(error) => shared.fail(error).into(),
                    other => other,
                }));
            }
            shared.studio.lock().await.tidy();
            // This sends the releases of its swap chains.
            shared.check();
        });
        Self { aim, shown, frames, last_given: 0 }
    }

    /// Asks for a frame, in place of any that is not yet begun. The last one asked for always comes.
    pub fn aim(&self, shot: Shot, quality: Quality, tag: u64) -> Result<(), InvalidOption> {
        shot.validate()?;
        self.aim.send_replace(Some(TaggedShot { shot, quality, tag }));
        Ok(())
    }

    /// Waits for a frame. Cancelling it loses none. After an error no more come.
    pub async fn next(&mut self) -> Result<LiveFrame, DrawError> {
        let frame = self.frames.recv().await.unwrap_or_else(|| Err(ended().into()))?;
        self.last_given = frame.number;
        Ok(frame)
    }

    /// Tells that a frame has reached the screen, and that those before it are done with.
    pub fn shown(&self, number: u64) {
        self.shown.send_modify(|shown| *shown = number.min(self.last_given).max(*shown));
    }
}

fn ended() -> Error {
    Status::unavailable("the stream of frames has ended").into()
}

/// A swap chain and its watcher.
struct LiveScreen {
    chain: SwapChain,
    size: [u32; 2],
    frames: Frames,
}

impl LiveScreen {
    async fn open(device: &Device, encoding: FrameEncoding) -> Result<Self, Error> {
        let chain = device.create_swap_chain(1, 1, DrawnLayer::Display.format());
        let (jpeg_quality, prefetch) = (JPEG_QUALITY, MOST_IN_FLIGHT as u32);
        let watch = Watch { encoding, jpeg_quality, prefetch, ..Watch::default() };
        Ok(Self { frames: device.watch(&chain, watch).await?, chain, size: [1, 1] })
    }

    fn back_buffer(&mut self, device: &Device, size: [u32; 2]) -> (Texture, [u32; 2]) {
        if std::mem::replace(&mut self.size, size) != size {
            device.resize_buffers(&self.chain, size[0], size[1]);
        }
        (device.get_buffer(&self.chain), size)
    }

    async fn next(&mut self) -> Result<(FrameHeader, Vec<u8>), Error> {
        let Frame { header, data, .. } = self.frames.next().await?.ok_or_else(ended)?;
        Ok((header, data.to_vec()))
    }
}

async fn stream(
    shared: &Arc<SharedScene>,
    mut aims: watch::Receiver<Option<TaggedShot>>,
    mut shown: watch::Receiver<u64>,
    deliveries: &mpsc::UnboundedSender<FrameOrError>,
) -> Result<(), DrawError> {
    let (device, mut failure) = (&shared.device, shared.failure.subscribe());
    let (drafts, stills, prepared) = join3(
        LiveScreen::open(device, FrameEncoding::Jpeg),
        LiveScreen::open(device, FrameEncoding::Png),
        async { shared.studio.lock().await.prepare(device).await },
    )
    .await;
    let (mut drafts, mut stills, ()) = (drafts?, stills?, prepared?);

    let mut pacing = Pacing::new(Instant::now());
    let mut awaited = VecDeque::<(u64, TaggedShot, Drawn)>::new();
    let mut is_wanted = false;
    loop {
        if let Some(error) = failure.borrow_and_update().clone() {
            return Err(error.into());
        }
        let aim = {
            let newest = aims.borrow_and_update();
            is_wanted |= newest.has_changed();
            newest.filter(|_| is_wanted)
        };
        let due = aim.and_then(|aim| pacing.due(aim.quality));
        if let Some(aim) = aim.filter(|_| due.is_some_and(|due| due <= Instant::now())) {
            let screen = if aim.quality == Quality::Lossless { &mut stills } else { &mut drafts };
            let (began, size) = (Instant::now(), pacing.size(aim.shot.size, aim.quality));
            let mut studio = shared.studio.lock().await;
            let target = screen.back_buffer(device, size);
            let drawn = studio.draw(device, &aim.shot, aim.quality, target).await?;
            let number = pacing.presented(aim.quality, size, began, Instant::now());
            device.present(&screen.chain, number);
            shared.check();
            awaited.push_back((number, aim, drawn));
            is_wanted = false;
        }
        let due = due.filter(|_| is_wanted);
        let (header, data) = tokio::select! {
            frame = drafts.next() => frame?,
            frame = stills.next() => frame?,
            () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => continue,
            _ = failure.changed() => continue,
            Ok(()) = shown.changed() => {
                pacing.shown(*shown.borrow_and_update(), Instant::now());
                continue;
            }
            open = aims.changed() => match open {
                Ok(()) => {
                    is_wanted = true;
                    continue;
                }
                Err(_) => return Ok(()),
            },
        };
        // A frame that a newer one has overtaken is no longer awaited.
        awaited.retain(|(number, ..)| *number >= header.tag);
        if let Some((number, aim, drawn)) =
            awaited.pop_front_if(|(number, ..)| *number == header.tag)
        {
            let [draw, wait, encode] =
                [header.draw_micros, header.wait_micros, header.encode_micros]
                    .map(Duration::from_micros);
            pacing.arrived(number, ServerTime { draw, wait, encode });
            let _ = deliveries.send(Ok(LiveFrame {
                number,
                tag: aim.tag,
                quality: aim.quality,
                data,
                size: [header.width, header.height],
                draw_time: draw,
                span: drawn.span,
                window: drawn.window,
                iso: drawn.iso,
            }));
        }
    }
}
