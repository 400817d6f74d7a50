//! What all the jobs of one pass share.

use crate::claim::Reading;
use crate::codegen::resources::Blocks;
use crate::list::INLINE;
use crate::pipeline::Pipeline;
use crate::{DrawList, Samples};
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;

/// A list of draws, with the memory that it names.
#[derive(Debug)]
pub(crate) struct PassInputs {
    pub list: DrawList,
    /// Each is set when its claim is granted: before the first job that could read it.
    pub blocks: Vec<OnceLock<Reading>>,
}

impl Blocks for PassInputs {
    fn bytes(&self, index: u32) -> &[u8] {
        if index == INLINE {
            return &self.list.inline;
        }
        let Some(block) = self.blocks.get(index as usize - 1) else { return &[] };
        block.get().expect("it was granted before this job began").with_slack()
    }
}

#[derive(Debug)]
pub(crate) struct RunningPass {
    pub inputs: PassInputs,
    /// One for each state of the list.
    pub pipelines: Vec<Pipeline>,
    pub samples: Samples,
    /// See [`Samples::reach`].
    pub reach: i32,
    /// Tiles across and down.
    pub tiles: [usize; 2],
    pub counters: Vec<AtomicU64>,
    pub level: fearless_simd::Level,
}
