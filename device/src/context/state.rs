//! What a context keeps from one command to the next.

use super::bindings::Bindings;
use crate::error::Result;
use crate::factory::Factory;
use crate::pass::Recorder;
use crate::query::{Query, Tally};
use crate::store::Stored;
use farpixel_proto::MapType;
use farpixel_raster::{ByStage, Span, VertexStream};
use rustc_hash::FxHashMap;
use std::sync::Arc;

/// The slots that the current shaders read, and room for what a draw finds in them.
#[derive(Debug, Default)]
pub(super) struct PreparedDraw {
    /// Whether the open pass's latest state was made from the current bindings.
    pub is_current: bool,
    pub stream_slots: Vec<u32>,
    pub constant_slots: ByStage<Vec<u32>>,
    pub streams: Vec<VertexStream>,
    pub constants: ByStage<Vec<Span>>,
}

#[derive(Debug)]
pub(crate) struct Context {
    pub factory: Arc<Factory>,
    pub recorder: Recorder,
    pub(super) bindings: Bindings,
    /// What the next draw needs, kept while the bindings stay the same.
    pub(super) prepared: PreparedDraw,
    /// For each resource with any, its mapped subresources.
    pub(super) mapped: FxHashMap<usize, FxHashMap<u32, MapType>>,
    pub(super) running_queries: Vec<Arc<Query>>,
}

impl Context {
    pub fn new(factory: Arc<Factory>, recorder: Recorder) -> Self {
        Self {
            factory,
            recorder,
            bindings: Bindings::default(),
            prepared: Default::default(),
            mapped: Default::default(),
            running_queries: Vec::new(),
        }
    }

    pub(super) fn get<T: Stored>(&self, field: &'static str, id: u64) -> Result<T> {
        self.factory.store.get(field, id)
    }

    pub(super) fn optional<T: Stored>(&self, field: &'static str, id: u64) -> Result<Option<T>> {
        self.factory.store.optional(field, id)
    }

    /// The bindings, for a change to anything but buffers.
    pub(super) fn rebind(&mut self) -> &mut Bindings {
        self.prepared.is_current = false;
        &mut self.bindings
    }

    pub(super) fn tallies(&self) -> Vec<Tally> {
        self.running_queries.iter().filter_map(|query| query.running()).collect()
    }
}
