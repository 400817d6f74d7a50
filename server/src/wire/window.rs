//! How much a connection may send before it is read.
//!
//! A window is a promise of memory. Each stream has a narrow one, which its call pays for. A
//! connection leases wide ones from the server, as wide as there is room for.
//!
//! Invariant: streams that are not read never keep the others from sending. If they fill a wide
//! connection, it turns narrow, and its window then has room for every stream's.

use crate::link::{CallerLink, Moment};
use bytes::Bytes;
use farpixel_device::{Budget, Charge};
use h2::server::Connection;
use h2::{FlowControl, RecvStream};
use http_body::Frame;
use parking_lot::Mutex;
use slab::Slab;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{Instant, Sleep};

const NARROW_BYTES: u32 = 16 << 10;
/// A connection's lease. One stream may use half.
pub(super) const WIDEST_BYTES: u32 = 16 << 20;
const LEAST_LEASE_BYTES: u32 = 128 << 10;
/// What HTTP/2 gives every connection.
const DEFAULT_BYTES: u32 = 65535;
const REVIEW: Duration = Duration::from_millis(100);
/// A connection that has sent nothing for this long gives its lease back, if others could use it.
const IDLE: Duration = Duration::from_secs(1);

type OpenInflows = Arc<Mutex<Slab<FlowControl>>>;

/// A request's body, which makes room for more as it is read.
pub(super) struct Inflow {
    stream: RecvStream,
    entry: Option<(OpenInflows, usize)>,
}

impl Inflow {
    pub fn new(mut stream: RecvStream, windows: Option<&Windows>) -> Self {
        let entry = windows.map(|Windows { inflows, .. }| {
            (inflows.clone(), inflows.lock().insert(stream.flow_control().clone()))
        });
        Self { stream, entry }
    }
}

impl Drop for Inflow {
    fn drop(&mut self) {
        self.entry.iter().for_each(|(inflows, key)| _ = inflows.lock().remove(*key));
    }
}

impl http_body::Body for Inflow {
    type Data = Bytes;
    type Error = h2::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, h2::Error>>> {
        Poll::Ready(ready!(self.stream.poll_data(context)).map(|data| {
            let data = data?;
            self.stream.flow_control().release_capacity(data.len())?;
            Ok(Frame::data(data))
        }))
    }
}

pub(super) struct Windows {
    memory: Arc<Budget>,
    link: Arc<CallerLink>,
    last_heard: Arc<Moment>,
    inflows: OpenInflows,
    /// While narrow, it pays for what was sent before.
    lease: Charge,
    is_wide: bool,
    /// What streams hold beyond their narrow windows.
    excess: u32,
    /// The link's count at the last review; none before the first.
    received: Option<u64>,
    next_review: Pin<Box<Sleep>>,
    /// What h2 was last told, for each stream and for the connection.
    stream_bytes: u32,
    connection_bytes: u32,
}

impl Windows {
    pub fn new(memory: &Arc<Budget>, link: Arc<CallerLink>, last_heard: Arc<Moment>) -> Self {
        Self {
            memory: memory.clone(),
            link,
            last_heard,
            inflows: Arc::default(),
            lease: memory.nothing(),
            is_wide: false,
            excess: 0,
            received: None,
            next_review: Box::pin(tokio::time::sleep(Duration::ZERO)),
            stream_bytes: WIDEST_BYTES / 2,
            connection_bytes: DEFAULT_BYTES,
        }
    }

    /// Call it whenever the connection has been polled. It says whether there is a change to send.
    pub fn adjust<T: AsyncRead + AsyncWrite + Unpin>(
        &mut self,
        connection: &mut Connection<T, Bytes>,
        context: &mut Context,
    ) -> bool {
        // Until it shows a token, it has only the connection's default window.
        if self.link.fare.get().is_none() {
            return false;
        }
        self.review_if_due(context);
        let narrow = (self.inflows.lock().len() as u32 + 1).next_power_of_two() * NARROW_BYTES;
        let (stream_bytes, extra) = match self.lease.bytes() as u32 {
            lease if self.is_wide => (lease / 2, lease),
            _ => (NARROW_BYTES, self.excess),
        };
        let before = (self.stream_bytes, self.connection_bytes);
        // h2 refuses until the peer has acknowledged the last change, which polls the connection.
        if stream_bytes != before.0 && connection.set_initial_window_size(stream_bytes).is_ok() {
            self.stream_bytes = stream_bytes;
        }
        self.connection_bytes = (narrow + extra).max(DEFAULT_BYTES);
        if self.connection_bytes != before.1 {
            connection.set_target_window_size(self.connection_bytes);
        }
        (self.stream_bytes, self.connection_bytes) != before
    }

    fn review_if_due(&mut self, context: &mut Context) {
        let received = self.link.received.load(Relaxed);
        let fresh = self.received.map(|before| received - before);
        let is_busy = fresh.is_some_and(|fresh| fresh >= u64::from(NARROW_BYTES));
        let wants_lease = is_busy && self.lease.bytes() == 0 && self.offer() > 0;
        let soon = Instant::now() + REVIEW;
        let is_active = self.last_heard.elapsed() < REVIEW;
        if fresh.is_none() || wants_lease || self.next_review.is_elapsed() {
            self.review(is_busy);
            self.received = Some(received);
            let is_settled = !is_active && self.lease.bytes() == 0 && self.excess == 0;
            let rest = if is_settled {
                600 * IDLE
            } else if is_active {
                Duration::ZERO
            } else {
                IDLE
            };
            self.next_review.as_mut().reset(soon + rest);
        } else if is_active && self.next_review.deadline() > soon {
            self.next_review.as_mut().reset(soon);
        }
        if self.next_review.as_mut().poll(context).is_ready() {
            context.waker().wake_by_ref();
        }
    }

    /// The lease that it could have: a power of two, and a quarter at most of what there is.
    fn offer(&self) -> u32 {
        let most = ((self.memory.free() + self.lease.bytes()) / 4).min(WIDEST_BYTES.into()) as u32;
        if most < LEAST_LEASE_BYTES { 0 } else { 1 << most.ilog2() }
    }

    fn review(&mut self, is_busy: bool) {
        let mut unread = 0;
        self.excess = 0;
        for (_, inflow) in &*self.inflows.lock() {
            let held = inflow.used_capacity() as u32;
            (unread, self.excess) =
                (unread + held, self.excess + held.saturating_sub(NARROW_BYTES));
        }
        let (is_crowded, offer) = (self.memory.free() < self.memory.limit() / 2, self.offer());
        if self.is_wide {
            let is_clogged = unread > self.connection_bytes / 8 * 7;
            self.is_wide = !(is_clogged || is_crowded && self.link.last_received.elapsed() > IDLE);
        } else if is_busy || !is_crowded {
            self.is_wide = offer > 0 && unread <= offer / 8 * 5;
        }
        let held = self.lease.bytes();
        let wanted =
            if self.is_wide { held.max(offer.into()) } else { held.min(self.excess.into()) };
        if self.lease.resize(wanted).is_err() {
            self.is_wide &= held >= LEAST_LEASE_BYTES.into();
        }
    }
}
