//! Present, Reset and the lost device.

use super::context::Context9;
use super::create::{Adapter, desc_of};
use super::swap_chain::{SwapChain9, SwapChainError9};
use crate::error::{Result, ensure};
use crate::pass::Write;
use crate::resource::Resource;
use farpixel_proto::{Pool9, PresentParameters9, ResourceDesc9, VertexProcessing9};
use std::sync::Arc;

impl Context9 {
    pub(super) fn present(&mut self, tag: u64) -> Result {
        ensure!(!self.is_lost, SwapChainError9::Lost);
        self.adapter.presenter.wait_for_last()?;
        let SwapChain9 { back, front, .. } = &self.swap_chain;
        if back.resource.layout.samples > 1 {
            self.recorder.resolve(back.clone(), front.clone())?;
        } else {
            let frame = self.recorder.version(&back.resource)?;
            self.recorder.copy(&front.resource, Write::Whole, &frame, <[u8]>::copy_from_slice)?;
        }
        let is_bytes = front.format.info().channels[..3].iter().all(|channel| channel.bits == 8);
        if !is_bytes {
            return Ok(());
        }
        let system = &self.adapter.factory.memory;
        self.adapter.presenter.present(&mut self.recorder, &front.resource, system, tag)
    }

    pub(super) fn get_front_buffer_data(&mut self, id: u64) -> Result {
        let front = &self.swap_chain.front.resource;
        let frame = self.recorder.version(front)?;
        self.adapter.factory.store.insert(id, 0, || {
            let desc = ResourceDesc9 { usage: 0, pool: Pool9::Systemmem.into(), ..desc_of(front) };
            let copy = self.adapter.texture(id, desc, 1)?;
            self.recorder.copy(&copy, Write::Whole, &frame, <[u8]>::copy_from_slice)?;
            Ok(copy)
        })
    }

    pub(super) fn reset(&mut self, parameters: PresentParameters9) -> Result {
        self.recorder.finish()?;
        self.is_lost = true;
        let held = self
            .adapter
            .factory
            .store
            .find(|resource: &Arc<Resource>| desc_of(resource).pool() == Pool9::Default);
        ensure!(held.is_none(), SwapChainError9::ResourceHeld { id: held.unwrap_or(0) });
        // The old buffers go first, so that the new ones can have their memory.
        let smallest = PresentParameters9 {
            back_buffer_width: 1,
            back_buffer_height: 1,
            ..Default::default()
        };
        let system_only =
            Adapter { video: self.adapter.factory.memory.clone(), ..self.adapter.clone() };
        self.adopt(SwapChain9::new(&system_only, smallest)?);
        self.adopt(SwapChain9::new(&self.adapter, parameters)?);
        self.is_lost = false;
        Ok(())
    }

    fn adopt(&mut self, swap_chain: SwapChain9) {
        *self.change() = swap_chain.default_state();
        self.swap_chain = swap_chain;
        self.software = self.adapter.vertex_processing == VertexProcessing9::Software;
    }
}
