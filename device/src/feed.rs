//! Presented frames on their way to watchers.
//!
//! Invariant: a watcher's queue holds at most `QUEUED_FRAMES`, so one that stops reading costs
//! bounded memory.

use crate::error::{Result, errors, refuse};
use crate::jobs::wait_for;
use crate::memory::{Budget, share};
use crate::pass::Recorder;
use crate::resource::Resource;
use crate::sync::lock;
use bytes::Bytes;
use farpixel_proto::FrameHeader;
use farpixel_raster::MemoryBlock;
use farpixel_raster::scheduler::{JobQueue, Ticket};
use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, OnceLock};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

const MAX_WATCHERS: usize = 32;
const QUEUED_FRAMES: usize = 2;
/// Blocks of earlier frames that are kept to be used again, which spares their page faults.
const SPARE_BLOCKS: usize = 4;
/// How often a waiting Present looks for a reason to give up.
const WATCH_INTERVAL: Duration = Duration::from_millis(25);

/// One presented picture.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Frame {
    /// Its number, tag, shape and time to draw.
    pub header: FrameHeader,
    /// Tight rows.
    pub pixels: Bytes,
    /// When it was presented.
    pub presented: Instant,
}

/// What a watcher gets next.
#[derive(Debug)]
pub enum Delivery {
    /// A frame.
    Frame(Frame),
    /// Nothing more: the swap chain is gone.
    Ended,
    /// Nothing more: it kept a Present waiting for too long.
    CutOff,
}

#[derive(Debug)]
struct Seat {
    queue: VecDeque<Frame>,
    /// How long a Present waits for it; none if it takes only the latest frame.
    patience: Option<Duration>,
    waker: Option<Waker>,
}

#[derive(Debug, Default)]
struct Audience {
    seats: BTreeMap<u64, Seat>,
    joined: u64,
    latest: Option<Frame>,
    ended: bool,
    /// A Present that waits for a queue to become shorter.
    presenter: Option<Waker>,
}

impl Audience {
    fn wake(&mut self) {
        self.seats.values_mut().filter_map(|seat| seat.waker.take()).for_each(Waker::wake);
    }
}

/// The frames of one swap chain.
#[derive(Debug, Default)]
pub struct Feed {
    audience: Mutex<Audience>,
    pub(crate) watch_token: OnceLock<String>,
}

impl Feed {
    /// Starts watching from the last frame presented. With a `patience` the watcher gets every
    /// frame, and a Present waits that long for it; with none it gets the latest.
    pub fn join(self: Arc<Self>, patience: Option<Duration>) -> Result<Watcher> {
        let mut audience = lock(&self.audience);
        if audience.seats.len() >= MAX_WATCHERS {
            refuse!(WatchError::TooManyWatchers);
        }
        audience.joined += 1;
        let (seat, queue) = (audience.joined, audience.latest.iter().cloned().collect());
        audience.seats.insert(seat, Seat { queue, patience, waker: None });
        drop(audience);
        Ok(Watcher { feed: self, seat })
    }

    /// Whether its swap chain is gone.
    pub fn has_ended(&self) -> bool {
        lock(&self.audience).ended
    }

    /// Waits until every watcher of every frame has room, then gives the frame to all. It gives up
    /// if the device is removed.
    async fn publish(&self, frame: Frame, queue: &JobQueue) {
        let mut alarm = None;
        let has_room = |context: &mut Context| {
            let mut audience = lock(&self.audience);
            let patience_if_full =
                |seat: &Seat| seat.patience.filter(|_| seat.queue.len() >= QUEUED_FRAMES);
            audience.seats.retain(|_, seat| {
                patience_if_full(seat).is_none_or(|patience| frame.presented.elapsed() < patience)
            });
            if queue.check().is_err() {
                return Poll::Ready(false);
            } else if audience.seats.values().all(|seat| patience_if_full(seat).is_none()) {
                return Poll::Ready(true);
            }
            audience.presenter = Some(context.waker().clone());
            alarm.replace(queue.alarm(Instant::now() + WATCH_INTERVAL, context.waker().clone()));
            Poll::Pending
        };
        if !std::future::poll_fn(has_room).await {
            return;
        }
        let mut audience = lock(&self.audience);
        for seat in audience.seats.values_mut() {
            if seat.patience.is_none() {
                seat.queue.clear();
            }
            seat.queue.push_back(frame.clone());
        }
        audience.latest = Some(frame);
        audience.wake();
    }
}

/// A place among a feed's watchers, given up on drop.
#[derive(Debug)]
pub struct Watcher {
    feed: Arc<Feed>,
    seat: u64,
}

impl Watcher {
    /// Drops the frames that wait for it.
    pub fn skip_all(&self) {
        lock(&self.feed.audience)
            .seats
            .get_mut(&self.seat)
            .into_iter()
            .for_each(|seat| seat.queue.clear());
    }

    /// The size of the next frame, once there is one. It is 0 if there will be none.
    pub fn poll_next_bytes(&self, context: &mut Context) -> Poll<u64> {
        let Audience { seats, ended, .. } = &mut *lock(&self.feed.audience);
        match seats.get_mut(&self.seat) {
            Some(Seat { queue, .. }) if !queue.is_empty() => {
                Poll::Ready(queue[0].pixels.len() as u64)
            }
            Some(seat) if !*ended => {
                seat.waker = Some(context.waker().clone());
                Poll::Pending
            }
            _ => Poll::Ready(0),
        }
    }

    /// The next delivery, once there is one.
    pub fn poll_next(&self, context: &mut Context) -> Poll<Delivery> {
        let Audience { seats, ended, presenter, .. } = &mut *lock(&self.feed.audience);
        let Some(seat) = seats.get_mut(&self.seat) else { return Poll::Ready(Delivery::CutOff) };
        match seat.queue.pop_front() {
            Some(frame) => {
                presenter.take().into_iter().for_each(Waker::wake);
                Poll::Ready(Delivery::Frame(frame))
            }
            None if *ended => Poll::Ready(Delivery::Ended),
            None => {
                seat.waker = Some(context.waker().clone());
                Poll::Pending
            }
        }
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        let mut audience = lock(&self.feed.audience);
        audience.seats.remove(&self.seat);
        audience.presenter.take().into_iter().for_each(Waker::wake);
    }
}

/// The swap chain's end of a feed. Dropping it ends the feed.
#[derive(Debug, Default)]
pub(crate) struct Presenter {
    pub feed: Arc<Feed>,
    history: Mutex<History>,
}

#[derive(Debug, Default)]
struct History {
    frames: u64,
    blocks: Vec<Arc<MemoryBlock>>,
    last_present: Ticket,
}

impl Presenter {
    /// Commands run at most one frame ahead of the frame that watchers have.
    pub fn wait_for_last(&self) -> Result {
        wait_for(&lock(&self.history).last_present)
    }

    /// Publishes a copy of a single-sampled texture with four bytes to a pixel, once it is drawn.
    pub fn present(
        self: &Arc<Self>,
        recorder: &mut Recorder,
        texture: &Resource,
        budget: &Arc<Budget>,
        tag: u64,
    ) -> Result {
        // Before the wait, so that this frame's geometry goes on beside the last one's tiles.
        let source = recorder.version(texture)?;
        self.wait_for_last()?;
        let (mut history, bytes) = (lock(&self.history), texture.layout.byte_size());
        history.blocks.retain(|block| block.len() as u64 == bytes);
        let unused = history.blocks.iter().position(|block| Arc::strong_count(block) == 1);
        let mut block = match unused {
            Some(unused) => history.blocks.swap_remove(unused),
            None => Arc::new(budget.block(bytes)?),
        };
        let ([width, height, _], format) = (texture.layout.size, texture.layout.format as i32);
        let (source, draw_nanos) = (source.read(), recorder.jobs.end_frame());
        let (presenter, vitals) = (self.clone(), recorder.jobs.vitals.clone());
        history.last_present = recorder.jobs.copy("present", async move {
            let source = source.granted().await;
            // The caller is told instead: a frame that is partly drawn must reach no watcher.
            if vitals.has_lost_draws() {
                return;
            }
            Arc::get_mut(&mut block).expect("no frame shows it any more").copy_from_slice(&source);
            drop(source);
            let (number, draw_micros) =
                (presenter.note(&block), draw_nanos.load(Relaxed).div_ceil(1000));
            let header = FrameHeader {
                number,
                tag,
                width,
                height,
                format,
                draw_micros,
                ..Default::default()
            };
            let frame = Frame { header, pixels: share(block), presented: Instant::now() };
            presenter.feed.publish(frame, &vitals.queue).await;
        });
        Ok(())
    }

    /// Gives the number of the frame in a block, which is kept to be used again.
    fn note(&self, block: &Arc<MemoryBlock>) -> u64 {
        let mut history = lock(&self.history);
        if history.blocks.len() < SPARE_BLOCKS {
            history.blocks.push(block.clone());
        }
        history.frames += 1;
        history.frames - 1
    }
}

impl Drop for Presenter {
    fn drop(&mut self) {
        let mut audience = lock(&self.feed.audience);
        (audience.ended, audience.latest) = (true, None);
        audience.wake();
    }
}

errors! {
    /// Why a feed takes no watcher.
    enum WatchError {
        TooManyWatchers => EOutofmemory:
            "the swap chain has {MAX_WATCHERS} watchers, which is the limit";
    }
}
