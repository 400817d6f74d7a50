//! What a Direct3D 9 device keeps from one command to the next.

use super::create::{Adapter, desc_of};
use super::pixel::FixedPixelKey;
use super::programs::Programs;
use super::state::DeviceState9;
use super::swap_chain::SwapChain9;
use super::vertex::FixedVertexKey;
use crate::error::{Result, ensure, errors, refuse};
use crate::pass::{Recorder, Write};
use crate::resource::{Resource, Subresource};
use farpixel_proto::{self as pb, ResourceType9, VertexProcessing9};
use farpixel_raster::{Span, Topology};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::Arc;

pub(super) const TEXTURES: &[ResourceType9] =
    &[ResourceType9::Texture, ResourceType9::Cubetexture, ResourceType9::Volumetexture];

#[derive(Debug)]
pub(crate) struct Context9 {
    pub(super) adapter: Adapter,
    pub recorder: Recorder,
    pub(super) swap_chain: SwapChain9,
    pub(super) state: DeviceState9,
    /// Whether vertices are processed in software now.
    pub(super) software: bool,
    pub(super) is_lost: bool,
    pub(super) locks: Locks,
    pub(super) programs: Programs,
    pub(super) prepared: Option<PreparedDraw9>,
}

/// What the open pass's latest state was made from.
#[derive(Debug)]
pub(super) struct PreparedDraw9 {
    pub topology: Topology,
    pub vertex: FixedVertexKey,
    pub pixel: FixedPixelKey,
    /// Those of the vertex stage, then the pixel stage's; none once a constant has changed.
    pub constants: Option<[Span; 4]>,
}

#[derive(Debug)]
pub(super) struct Lock {
    pub at: Subresource,
    pub bytes: Range<usize>,
    /// None for a read-only lock.
    pub write: Option<Write>,
}

/// The open locks of each resource that has any, oldest first.
pub(super) type Locks = FxHashMap<usize, Vec<Lock>>;

impl Context9 {
    pub fn new(
        adapter: Adapter,
        recorder: Recorder,
        parameters: pb::PresentParameters9,
    ) -> Result<Self> {
        let swap_chain = SwapChain9::new(&adapter, parameters)?;
        Ok(Self {
            software: adapter.vertex_processing == VertexProcessing9::Software,
            adapter,
            recorder,
            state: swap_chain.default_state(),
            swap_chain,
            is_lost: false,
            locks: Default::default(),
            programs: Default::default(),
            prepared: None,
        })
    }

    /// The state, for a change that may need other shaders or another pipeline.
    pub(super) fn change(&mut self) -> &mut DeviceState9 {
        self.prepared = None;
        &mut self.state
    }

    /// The state, for a change that shaders see only in their constants.
    pub(super) fn change_constants(&mut self) -> &mut DeviceState9 {
        self.prepared.iter_mut().for_each(|prepared| prepared.constants = None);
        &mut self.state
    }

    pub(super) fn resource(
        &self,
        field: &'static str,
        id: u64,
        kinds: &[ResourceType9],
    ) -> Result<Option<Arc<Resource>>> {
        let resource = self.adapter.factory.store.optional::<Arc<Resource>>(field, id)?;
        if let Some(kind) = resource.as_deref().map(|resource| desc_of(resource).r#type()) {
            ensure!(
                kinds.contains(&kind),
                ResourceError9::OtherType { field, kind, needed: kinds[0] }
            );
        }
        Ok(resource)
    }

    pub(super) fn required(
        &self,
        field: &'static str,
        id: u64,
        kinds: &[ResourceType9],
    ) -> Result<Arc<Resource>> {
        let Some(resource) = self.resource(field, id, kinds)? else {
            refuse!(ResourceError9::Null { field })
        };
        Ok(resource)
    }
}

errors! {
    /// Why an id does not name a resource that the call can use.
    enum ResourceError9 {
        OtherType { field: &'static str, kind: ResourceType9, needed: ResourceType9 } =>
            EInvalidarg: "{field}" is "{kind}" but "the call needs {needed}";
        Null { field: &'static str } => EInvalidarg: "{field}" is "null" but "the call needs one";
    }
}
