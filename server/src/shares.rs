//! How much of what is shared one token, or one connection, may have.
//!
//! Nothing is set aside for a token that is not there. Instead, the more that one holds, the more it
//! must leave free. So one alone gets much, and many get less each. Nothing is taken back from a call
//! that makes progress, so many together can still leave a newcomer little.

use crate::line::{Ruling, Standing};
use farpixel_device::{Budget, Charge, Devices, Error, Settings, Tenant};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use tokio::sync::{Semaphore, watch};

/// A token's messages have this much room, however low its memory limit.
const LEAST_MESSAGE_BYTES: u64 = 256 << 20;
/// Frames that one token may be encoding at once.
const ENCODERS: usize = 8;
/// A connection's buffers, and a call's with its smallest windows and messages.
const CONNECTION_BYTES: u64 = 64 << 10;
const CALL_BYTES: u64 = 32 << 10;
/// So many calls of a connection are let in whatever its token's others hold.
pub(crate) const FIRST_CALLS: usize = 8;

/// What connections, calls and their messages take from the server's memory.
#[derive(Debug)]
pub(crate) struct Commons {
    pub seats: Arc<Budget>,
    pub calls: Arc<Budget>,
    pub messages: Arc<Budget>,
    /// What HTTP/2's windows allow callers to send before it is read.
    pub windows: Arc<Budget>,
}

impl Commons {
    pub fn new(devices: &Devices) -> Self {
        let (whole, seats) = (devices.whole(), devices.settings().max_connections as u64);
        let part = |unit, parts: u64| {
            Budget::counting("the server", unit, whole.limit() / parts, Some(whole.clone()))
        };
        Self {
            seats: Budget::counting("the server", "connections", seats, None),
            calls: part("bytes for calls", 2),
            messages: part("bytes for messages", 8),
            windows: part("bytes for windows", 32),
        }
    }
}

/// One token's part of the server.
#[derive(Debug)]
pub(crate) struct TokenShare {
    pub tenant: Tenant,
    pub open_calls: Arc<AtomicUsize>,
    pub encoders: Semaphore,
    pub is_revoked: watch::Sender<bool>,
    pub memory: Arc<Budget>,
    seats: Arc<Budget>,
    calls: Arc<Budget>,
    messages: Arc<Budget>,
}

impl TokenShare {
    pub fn new(tenant: Tenant, devices: &Devices, commons: &Commons) -> Arc<Self> {
        let within = |unit, limit, parent: &Arc<Budget>| {
            Budget::counting("the token", unit, limit, Some(parent.clone()))
        };
        let message_bytes = (devices.settings().token_memory_limit / 4).max(LEAST_MESSAGE_BYTES);
        Arc::new(Self {
            tenant,
            open_calls: Arc::default(),
            encoders: Semaphore::new(ENCODERS),
            is_revoked: watch::Sender::new(false),
            memory: devices.memory_of(tenant),
            seats: devices.share_of(&commons.seats),
            calls: within("bytes for calls", u64::MAX, &commons.calls),
            messages: within("bytes for messages", message_bytes, &commons.messages),
        })
    }

    /// Pays for a connection's seat and its buffers.
    pub fn fare(&self, commons: &Commons) -> Result<[Charge; 2], Error> {
        Ok([self.seats.charge(1)?, commons.calls.charge(CONNECTION_BYTES)?])
    }

    /// Pays for one more call, on a connection that has some already.
    pub fn pay_for_call(&self, commons: &Commons, connection_calls: usize) -> Option<Charge> {
        let (all, held) = (&commons.calls, self.calls.used());
        let is_modest = all.used() + 2 * held <= all.limit() / 2 && 8 * held <= all.free();
        let is_due = is_modest || connection_calls < FIRST_CALLS;
        is_due.then(|| self.calls.charge(CALL_BYTES).ok()).flatten()
    }

    /// Pays for a batch that is decoded already, and so cannot wait.
    pub fn pay_for_batch(&self, bytes: u64) -> Result<Charge, Error> {
        self.messages.charge(bytes)
    }

    /// The rule for a large message to or from a device.
    pub fn message_rule(
        &self,
        commons: &Commons,
        bytes: u64,
    ) -> impl Fn(Standing) -> Ruling + Send + use<> {
        let (all, own) = (commons.messages.clone(), self.messages.clone());
        move |held| match leaves_enough(held, 8 * bytes, all.free()) {
            true => charged(&own, held, bytes),
            false => Ruling::Wait,
        }
    }

    /// The rule for files that arrive or wait to be drawn, and for guests' frames.
    pub fn memory_rule(
        &self,
        bytes: u64,
        is_modest: bool,
    ) -> impl Fn(Standing) -> Ruling + Send + use<> {
        let memory = self.memory.clone();
        move |held| {
            let is_modest = is_modest && held.of_call <= modest_bytes(&memory);
            match leaves_enough(held, 2 * bytes, spare(&memory, is_modest)) {
                true => charged(&memory, held, bytes),
                false => Ruling::Wait,
            }
        }
    }

    /// The rule for work that expects to take this much. It pays as it goes, so this charges nothing.
    pub fn work_rule(
        &self,
        devices: &Devices,
        bytes: u64,
        is_modest: bool,
    ) -> impl Fn(Standing) -> Ruling + Send + use<> {
        let (all, own) = (devices.memory().clone(), self.memory.clone());
        move |held| {
            let of_all = spare(&all, is_modest).saturating_sub(held.of_all);
            let of_token = spare(&own, is_modest).saturating_sub(held.of_token);
            go_if(leaves_enough(held, bytes.saturating_mul(2), of_all.min(of_token)))
        }
    }
}

/// The rule for a long job's turn. Each has a thread and a device.
pub(crate) fn turn_rule(settings: &Settings) -> impl Fn(Standing) -> Ruling + Send + use<> {
    let of_connection = settings.threads as u64 + 6;
    let of_token = (2 * of_connection).min(settings.max_token_devices as u64);
    let of_all = settings.max_devices as u64;
    move |held| {
        go_if(
            held.of_connection < of_connection && held.of_token < of_token && held.of_all < of_all,
        )
    }
}

fn go_if(is_due: bool) -> Ruling {
    if is_due { Ruling::Go(None) } else { Ruling::Wait }
}

/// The most that a modest request asks for.
pub(crate) fn modest_bytes(memory: &Budget) -> u64 {
    memory.limit() / 64
}

/// What calls that can wait may take. They leave some to devices, whose calls cannot, and more to
/// modest requests.
fn spare(memory: &Budget, is_modest: bool) -> u64 {
    memory.free().saturating_sub(memory.limit() / if is_modest { 16 } else { 2 })
}

/// A request needs `room` of a few times its size, so that smaller ones pass it; and more, the more
/// that its token holds.
fn leaves_enough(held: Standing, room: u64, free: u64) -> bool {
    let for_others = match held {
        Standing { is_first_of_token: true, .. } => 0,
        // It should not pay in full for its neighbours.
        Standing { of_connection: 0, of_token, .. } => of_token / 2,
        Standing { of_token, .. } => 2 * of_token,
    };
    held.is_first || room.saturating_add(for_others) <= free
}

fn charged(budget: &Arc<Budget>, held: Standing, bytes: u64) -> Ruling {
    match budget.charge(bytes) {
        Ok(charge) => Ruling::Go(Some(charge)),
        Err(error) if held.of_call + bytes > budget.limit() => Ruling::Never(error),
        Err(error) => Ruling::Full(error),
    }
}
