//! Event and occlusion queries.

use crate::error::{Result, ensure, errors, refuse};
use crate::sync::lock;
use farpixel_proto::QueryType;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

/// The samples counted between one Begin and its End. Passes add to it when they run.
pub(crate) type Tally = Arc<AtomicU64>;

#[derive(Debug)]
pub(crate) struct Query {
    kind: QueryType,
    phase: Mutex<Phase>,
}

#[derive(Debug)]
enum Phase {
    Fresh,
    Running(Tally),
    Ended(Tally),
}

impl Query {
    pub fn new(kind: QueryType) -> Result<Self> {
        ensure!(kind != QueryType::Unspecified, QueryError::UnsetType);
        Ok(Self { kind, phase: Mutex::new(Phase::Fresh) })
    }

    /// Starts a new count, abandoning any earlier one.
    pub fn begin(&self) -> Result {
        ensure!(self.kind != QueryType::Event, QueryError::BeginOfEvent);
        *lock(&self.phase) = Phase::Running(Tally::default());
        Ok(())
    }

    pub fn running(&self) -> Option<Tally> {
        if let Phase::Running(tally) = &*lock(&self.phase) { Some(tally.clone()) } else { None }
    }

    /// With no Begin it counts nothing, as in Direct3D.
    pub fn end(&self) {
        let tally = self.running().unwrap_or_default();
        *lock(&self.phase) = Phase::Ended(tally);
    }

    /// The result, once every pass before its End has run.
    pub fn result(&self) -> Result<u64> {
        let Phase::Ended(tally) = &*lock(&self.phase) else {
            refuse!(QueryError::NotEnded);
        };
        Ok(match self.kind {
            QueryType::Occlusion => tally.load(Relaxed),
            QueryType::OcclusionPredicate => tally.load(Relaxed).min(1),
            _ => 1,
        })
    }
}

errors! {
    /// Why a query cannot be made, begun or read.
    enum QueryError {
        UnsetType => EInvalidarg: "query" is "unset" but "a query needs a type";
        BeginOfEvent => EInvalidarg: "query" is "an event" but "events only End";
        NotEnded => DxgiErrorInvalidCall:
            "query" is "one that has not ended" but "GetData needs an End";
    }
}
