//! How jobs declare what they read and write.
//!
//! A claim takes its place in a block's order when it is made, and is granted when the claims before
//! it that conflict with it have ended. Invariant: one submitter makes all the claims of a job
//! before any of the next, so no two jobs can wait for each other.

use crate::block::MemoryBlock;
use crate::scheduler::{Promise, Ticket};
use parking_lot::{
    ArcRwLockReadGuard, ArcRwLockWriteGuard, Mutex, RawRwLock, RwLock, RwLockWriteGuard,
};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

/// The claims that a new one may have to follow.
#[derive(Debug, Default)]
struct Claims {
    last_write: Ticket,
    reads_since: Vec<Ticket>,
}

/// A block that jobs read and write in the order of their claims. Clones name the same block.
#[derive(Clone, Debug)]
pub struct SharedBlock {
    /// The order of claims keeps this lock free for whoever takes it. The inner `Arc` is shared
    /// only by snapshots.
    block: Arc<RwLock<Arc<MemoryBlock>>>,
    claims: Arc<Mutex<Claims>>,
}

impl PartialEq for SharedBlock {
    fn eq(&self, other: &Self) -> bool {
        self.key() == other.key()
    }
}

impl SharedBlock {
    /// Other holders of `block` count as snapshots.
    pub fn new(block: impl Into<Arc<MemoryBlock>>) -> Self {
        Self { block: Arc::new(RwLock::new(block.into())), claims: Arc::default() }
    }

    /// Tells it from every other block that is alive.
    pub fn key(&self) -> usize {
        Arc::as_ptr(&self.block).addr()
    }

    /// Claims it for reading, after every write so far.
    pub fn read(&self) -> ReadClaim {
        let (mut claims, promise) = (self.claims.lock(), Promise::default());
        // Pruned when the list would grow, which spreads the cost.
        if claims.reads_since.len() == claims.reads_since.capacity() {
            claims.reads_since.retain(|read| !read.is_done());
        }
        claims.reads_since.push(promise.ticket());
        ReadClaim { block: self.block.clone(), after: claims.last_write.clone(), promise }
    }

    /// Claims it for writing, after every read and write so far. It must have no snapshot.
    pub fn write(&self) -> WriteClaim {
        debug_assert!(!self.has_snapshot());
        let (mut claims, promise) = (self.claims.lock(), Promise::default());
        let mut after = std::mem::take(&mut claims.reads_since);
        after.push(std::mem::replace(&mut claims.last_write, promise.ticket()));
        WriteClaim { block: self.block.clone(), after, promise }
    }

    /// Its bytes, which never change while the result lives; or the write to wait for first.
    pub fn snapshot(&self) -> Result<Arc<MemoryBlock>, Ticket> {
        let claims = self.claims.lock();
        if claims.last_write.is_done() {
            Ok(self.block.read().clone())
        } else {
            Err(claims.last_write.clone())
        }
    }

    /// Whether a snapshot lives, so that a write needs another block.
    pub fn has_snapshot(&self) -> bool {
        self.snapshot().is_ok_and(|own| Arc::strong_count(&own) > 2)
    }

    /// Whether every claim so far has ended.
    pub fn is_idle(&self) -> bool {
        let claims = self.claims.lock();
        claims.last_write.is_done() && claims.reads_since.iter().all(Ticket::is_done)
    }

    /// Its bytes, to change at once, if it has no claim and no snapshot.
    pub fn write_now(&self) -> Option<impl DerefMut<Target = MemoryBlock>> {
        let guard = self.is_idle().then(|| self.block.write())?;
        RwLockWriteGuard::try_map(guard, Arc::get_mut).ok()
    }
}

/// A place among the readers of a block.
#[derive(Debug)]
pub struct ReadClaim {
    block: Arc<RwLock<Arc<MemoryBlock>>>,
    after: Ticket,
    promise: Promise,
}

impl ReadClaim {
    /// Waits for its turn.
    pub async fn granted(self) -> Reading {
        self.after.await;
        Reading { guard: self.block.read_arc(), _promise: self.promise }
    }
}

/// A granted read. Its fields drop in order: the lock is free before the next claim is granted.
#[derive(Debug)]
pub struct Reading {
    guard: ArcRwLockReadGuard<RawRwLock, Arc<MemoryBlock>>,
    _promise: Promise,
}

impl Deref for Reading {
    type Target = MemoryBlock;

    fn deref(&self) -> &MemoryBlock {
        &self.guard
    }
}

/// A place among the writers of a block. Await it even to give up: dropping it lets the next
/// claim go before the earlier ones have ended.
#[derive(Debug)]
pub struct WriteClaim {
    block: Arc<RwLock<Arc<MemoryBlock>>>,
    after: Vec<Ticket>,
    promise: Promise,
}

impl WriteClaim {
    /// Keeps the next claim waiting while the result lives, even once this one has ended.
    pub fn hold(&self) -> Promise {
        self.promise.clone()
    }

    /// Waits for its turn.
    pub async fn granted(self) -> Writing {
        for earlier in self.after {
            earlier.await;
        }
        Writing { guard: self.block.write_arc(), _promise: self.promise }
    }
}

/// A granted write. Its fields drop in order, as [`Reading`]'s do.
#[derive(Debug)]
pub struct Writing {
    guard: ArcRwLockWriteGuard<RawRwLock, Arc<MemoryBlock>>,
    _promise: Promise,
}

impl Deref for Writing {
    type Target = MemoryBlock;

    fn deref(&self) -> &MemoryBlock {
        &self.guard
    }
}

impl DerefMut for Writing {
    fn deref_mut(&mut self) -> &mut MemoryBlock {
        Arc::get_mut(&mut self.guard).expect("a block with a snapshot is never claimed for writing")
    }
}
