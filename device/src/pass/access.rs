//! Reads and writes of resources, each in its place among the waiting draws and clears.

use super::{Input, Recorder, Runner, Write, run};
use crate::error::{Result, ensure, errors};
use crate::memory::{Block, share};
use crate::resource::{Resource, Subresource};
use crate::rules::formats;
use crate::view::{ShaderView, Shown};
use bytes::Bytes;
use farpixel_proto::{SubresourceLayout, bind};
use farpixel_raster::{Format, Renderer, TextureLayout};
use std::sync::Arc;

/// A partial write to a larger input ends the pass, which is cheaper than a copy.
const MAX_COPIED_VERSION: u64 = 256 << 10;

impl Recorder {
    /// Whether work that writes the resource is still waiting.
    fn is_busy(&self, resource: &Resource) -> bool {
        self.pass.writes(resource)
            || self.waiting_clears.iter().any(|(image, _)| image.is_in(resource))
    }

    fn settle(&mut self, resource: &Resource) -> Result {
        if resource.binds(bind::RENDER_TARGET | bind::DEPTH_STENCIL) && self.is_busy(resource) {
            if self.pass.writes(resource) {
                self.end_pass()?;
            }
            self.run_clears(|image| image.is_in(resource))?;
        }
        Ok(())
    }

    /// A resource's contents after everything so far.
    pub fn read(&mut self, resource: &Resource) -> Result<Arc<Block>> {
        self.settle(resource)?;
        Ok(resource.contents().block.clone())
    }

    /// Changes a resource's contents for everything from now on.
    pub fn write<T>(
        &mut self,
        resource: &Resource,
        how: Write,
        change: impl FnOnce(&mut Block, &mut Renderer, &Runner) -> T,
    ) -> Result<T> {
        self.settle(resource)?;
        if let Some((_, copy)) = self.pass.copies.get_mut(&resource.key()) {
            *copy = None;
        }
        if how != Write::NoOverwrite {
            self.freeze(resource, how)?;
        }
        let mut contents = resource.contents();
        if run::make_unique(&mut contents.block, how, &self.runner.vitals).is_err() {
            // Out of memory for another version: ending the pass lets go of the old ones.
            drop(contents);
            self.end_pass()?;
            contents = resource.contents();
            run::make_unique(&mut contents.block, how, &self.runner.vitals)?;
        }
        contents.decoded = None;
        let block = Arc::get_mut(&mut contents.block).expect("it was just made unique");
        Ok(change(block, &mut self.renderer, &self.runner))
    }

    /// Leaves the open pass with the current version of a resource that is about to change.
    fn freeze(&mut self, resource: &Resource, how: Write) -> Result {
        let Some(&index) = self.pass.indices.get(&resource.key()) else {
            // A decoded texture is frozen from the start, but the state still names it.
            if resource.layout.format.is_block_compressed()
                && let Some((_, decoded)) = &resource.contents().decoded
            {
                self.pass.frozen_bytes += decoded.len() as u64;
                self.has_state = false;
            }
            return Ok(());
        };
        let block = resource.contents().block.clone();
        let bytes = block.len() as u64;
        if how == Write::Partial && bytes > MAX_COPIED_VERSION {
            drop(block);
            return self.end_pass();
        }
        self.pass.indices.remove(&resource.key());
        self.pass.inputs[index as usize - 1] = Input::Frozen(block);
        self.pass.frozen_bytes += bytes;
        self.has_state &= !resource.binds(bind::SHADER_RESOURCE);
        Ok(())
    }

    pub fn generate_mips(&mut self, view: &ShaderView) -> Result {
        let Shown::Texture { format, levels, slices, .. } = &view.shown else { return Ok(()) };
        ensure!(formats::can_average(*format), TexelsError::Unfilterable { format: *format });
        let layout = TextureLayout { format: *format, ..view.resource.layout };
        self.write(&view.resource, Write::Partial, |block, renderer, runner| {
            runner.run(|_| {
                renderer.generate_mips(
                    &layout,
                    block.with_slack_mut(),
                    levels.clone(),
                    slices.clone(),
                )
            })
        })?
    }

    pub fn read_subresource(
        &mut self,
        resource: &Resource,
        index: u32,
    ) -> Result<(SubresourceLayout, Bytes)> {
        let at = resource.subresource("M1", "subresource", index)?;
        ensure!(resource.layout.samples == 1, TexelsError::Multisampled);
        Ok((resource.pitches(at), self.bytes_of(resource, at)?))
    }

    pub fn bytes_of(&mut self, resource: &Resource, at: Subresource) -> Result<Bytes> {
        Ok(share(self.read(resource)?).slice(resource.range(at)))
    }
}

errors! {
    /// Why a texture's texels cannot be filtered or read back.
    enum TexelsError {
        Unfilterable { format: Format } => EInvalidarg["U9"]:
            "view" is "{format}" but "integers cannot be filtered";
        Multisampled => EInvalidarg["T17"]:
            "resource" is "multisampled" but "it must be resolved to be read";
    }
}
