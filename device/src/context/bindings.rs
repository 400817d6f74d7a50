//! What is bound to the pipeline.

use crate::resource::Resource;
use crate::rules::input_layout::InputLayout;
use crate::rules::states::RasterizerState;
use crate::shaders::ChargedShader;
use crate::view::{ShaderView, TargetView};
use farpixel_raster::{
    Blend, ByStage, DepthStencil, MAX_TARGETS, Rect, Sampler, Topology, Viewport,
};
use std::ops::Range;
use std::sync::Arc;

/// Slots that start empty, and take room only up to the last one used.
#[derive(Debug)]
pub(super) struct BindingSlots<T>(Vec<Option<T>>);

impl<T> Default for BindingSlots<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> BindingSlots<T> {
    pub fn get(&self, slot: u32) -> Option<&T> {
        self.0.get(slot as usize)?.as_ref()
    }

    /// Empties the slots whose items pass the test.
    pub fn unbind_if(&mut self, test: impl Fn(&T) -> bool) {
        self.0.iter_mut().for_each(|slot| drop(slot.take_if(|item| test(item))));
    }

    pub fn set(&mut self, start: u32, items: Vec<Option<T>>) {
        let start = start as usize;
        self.0.resize_with(self.0.len().max(start + items.len()), || None);
        self.0[start..].iter_mut().zip(items).for_each(|(slot, item)| *slot = item);
    }
}

#[derive(Debug)]
pub(super) struct BoundBuffer {
    pub buffer: Arc<Resource>,
    pub bytes: Range<u32>,
    /// The size of a vertex, of an index, or of the range of constants.
    pub stride: u32,
}

#[derive(Debug, Default)]
pub(super) struct StageBindings {
    pub shader: Option<Arc<ChargedShader>>,
    pub constants: BindingSlots<BoundBuffer>,
    pub views: BindingSlots<Arc<ShaderView>>,
    pub samplers: BindingSlots<Sampler>,
}

/// Its default is a fresh context's.
#[derive(Debug, Default)]
pub(super) struct Bindings {
    pub input_layout: Option<Arc<InputLayout>>,
    pub vertex_buffers: BindingSlots<BoundBuffer>,
    pub index_buffer: Option<BoundBuffer>,
    pub topology: Option<Topology>,
    pub stages: ByStage<StageBindings>,
    pub rasterizer: RasterizerState,
    pub viewport: Option<Viewport>,
    pub scissor: Rect,
    pub colors: [Option<Arc<TargetView>>; MAX_TARGETS],
    pub depth: Option<Arc<TargetView>>,
    pub depth_stencil: DepthStencil,
    pub blend: Blend,
    pub blend_factor: Option<[f32; 4]>,
    pub sample_mask: Option<u32>,
}

impl Bindings {
    pub fn targets(&self) -> impl Iterator<Item = &Arc<TargetView>> {
        self.colors.iter().chain([&self.depth]).flatten()
    }
}
