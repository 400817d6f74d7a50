//! Reads and writes of resources, each in its place among the waiting draws and clears.
//!
//! A write to a resource that no job has claimed happens at once. Any other becomes a job.

use super::open::PassInput;
use super::recorder::Recorder;
use crate::error::{Result, ensure, errors};
use crate::jobs::MustWait;
use crate::memory::{SourceBytes, share};
use crate::resource::{Resource, Subresource};
use crate::rules::formats;
use crate::view::{ShaderView, Shown};
use bytes::Bytes;
use farpixel_proto::{SubresourceLayout, bind};
use farpixel_raster::{Format, MemoryBlock, SharedBlock, TextureLayout};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

/// How a write relates to the bytes already there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Write {
    /// It replaces every byte.
    Whole,
    /// The old bytes become zero first.
    Discard,
    /// It keeps the bytes that it does not touch.
    Partial,
    /// As `Partial`, with a promise that no issued draw reads what it touches.
    NoOverwrite,
}

/// A partial write to a larger input ends the pass, which is cheaper than a copy.
const MAX_COPIED_VERSION: u64 = 256 << 10;

impl Recorder {
    /// A resource's current version, once all that is to write it has been submitted.
    pub fn version(&mut self, resource: &Resource) -> Result<SharedBlock> {
        self.settle(resource)?;
        Ok(resource.contents().version.clone())
    }

    fn settle(&mut self, resource: &Resource) -> Result {
        if resource.binds(bind::RENDER_TARGET | bind::DEPTH_STENCIL) {
            if self.pass.writes(resource) {
                self.end_pass()?;
            }
            self.submit_clears(|image| image.is_in(resource))?;
        }
        Ok(())
    }

    /// A resource's contents after everything so far, which it waits for.
    pub fn read(&mut self, resource: &Resource) -> Result<Arc<MemoryBlock>> {
        let contents = self.version(resource)?.snapshot().map_err(MustWait)?;
        self.check()?;
        Ok(contents)
    }

    /// Changes a resource's contents for everything from now on. `change` gets them and `data`.
    pub fn write(
        &mut self,
        resource: &Resource,
        how: Write,
        data: SourceBytes,
        change: impl FnOnce(&mut [u8], &[u8]) + Send + 'static,
    ) -> Result {
        let change = move |bytes: &mut [u8], data: &[u8], is_new: bool| {
            if how == Write::Discard && !is_new {
                bytes.fill(0);
            }
            change(bytes, data)
        };
        let is_seen = self.before_write(resource, how)?;
        if !is_seen && let Some(mut bytes) = resource.contents().version.write_now() {
            change(&mut bytes, &data, false);
            return Ok(());
        }
        // Whatever can fail comes before the new version.
        let is_busy = !resource.contents().version.is_idle();
        let kept = is_busy.then(|| data.kept(&resource.budget)).transpose()?;
        // Nothing of a discarded version is needed, so the jobs that use it need not end first.
        let is_new = self.renew_if(is_seen || how == Write::Discard, resource, how)?;
        let version = resource.contents().version.clone();
        if let Some(mut bytes) = version.write_now() {
            change(&mut bytes, &data, is_new);
            return Ok(());
        }
        let (claim, data) = (version.write(), kept.expect("only a job keeps a write waiting"));
        self.jobs.copy("write", async move { change(&mut claim.granted().await, &data, is_new) });
        Ok(())
    }

    /// Makes a resource's contents zero.
    pub fn discard(&mut self, resource: &Resource) -> Result {
        self.write(resource, Write::Discard, SourceBytes::Inline(&[]), |_, _| ())
    }

    /// As [`Self::write`], from the contents of a block that is not the resource's.
    pub fn copy(
        &mut self,
        to: &Resource,
        how: Write,
        from: &SharedBlock,
        change: impl FnOnce(&mut [u8], &[u8]) + Send + 'static,
    ) -> Result {
        let is_seen = self.before_write(to, how)?;
        self.renew_if(is_seen, to, how)?;
        let to = to.contents().version.clone();
        self.transfer(&to, from, change);
        Ok(())
    }

    /// Changes one block by another, at once if neither has to be waited for.
    pub fn transfer(
        &mut self,
        to: &SharedBlock,
        from: &SharedBlock,
        change: impl FnOnce(&mut [u8], &[u8]) + Send + 'static,
    ) {
        debug_assert!(to != from);
        if let (Ok(from), Some(mut to)) = (from.snapshot(), to.write_now()) {
            return change(&mut to, &from);
        }
        let (from, to) = (from.read(), to.write());
        self.jobs.copy("copy", async move {
            let (from, mut to) = (from.granted().await, to.granted().await);
            change(&mut to, &from);
        });
    }

    /// The version of a resource that a job may claim, to change part of it.
    pub(super) fn claim_version(&mut self, resource: &Resource) -> Result<SharedBlock> {
        let is_seen = self.before_write(resource, Write::Partial)?;
        self.renew_if(is_seen, resource, Write::Partial)?;
        Ok(resource.contents().version.clone())
    }

    /// Submits what a write must follow, and forgets what was made from the old contents. Says
    /// whether draws of the open pass must go on seeing those.
    fn before_write(&mut self, resource: &Resource, how: Write) -> Result<bool> {
        self.settle(resource)?;
        if let Some((_, copy)) = self.pass.copies.get_mut(&resource.key()) {
            *copy = None;
        }
        if resource.layout.format.is_block_compressed()
            && let Some((format, _)) = resource.contents().decoded.take()
        {
            // A decoded texture is frozen from the start, but the state still names it.
            let layout = TextureLayout { format, ..resource.layout };
            self.pass.frozen_bytes += farpixel_raster::decompressed_layout(&layout).byte_size();
            self.has_state = false;
        }
        let is_seen = how != Write::NoOverwrite && self.pass.reads(resource);
        if is_seen && how == Write::Partial && resource.layout.byte_size() > MAX_COPIED_VERSION {
            self.end_pass()?;
            return Ok(false);
        }
        Ok(is_seen)
    }

    /// Gives a resource a new version if that is wanted, or if a reader holds its current one. The
    /// open pass is left with the old one.
    fn renew_if(&mut self, is_wanted: bool, resource: &Resource, how: Write) -> Result<bool> {
        if !is_wanted && !resource.contents().version.has_snapshot() {
            return Ok(false);
        }
        let old = self.renew(resource, matches!(how, Write::Partial | Write::NoOverwrite))?;
        if let Some(index) = self.pass.indices.remove(&resource.key()) {
            self.pass.inputs[index as usize - 1] = PassInput::Frozen(old);
            self.pass.frozen_bytes += resource.layout.byte_size();
            self.has_state &= !resource.binds(bind::SHADER_RESOURCE);
        }
        Ok(true)
    }

    /// Gives a resource a new version, of zeros or a copy, and returns the old one.
    pub(super) fn renew(&mut self, resource: &Resource, copies: bool) -> Result<SharedBlock> {
        let bytes = resource.layout.byte_size();
        let new = SharedBlock::new(resource.budget.block(bytes)?);
        let old = std::mem::replace(&mut resource.contents().version, new.clone());
        if copies {
            self.transfer(&new, &old, <[u8]>::copy_from_slice);
            self.jobs.vitals.versioned_bytes.fetch_add(bytes, Relaxed);
        }
        Ok(old)
    }

    pub fn generate_mips(&mut self, view: &ShaderView) -> Result {
        let Shown::Texture { format, levels, slices, .. } = &view.shown else { return Ok(()) };
        ensure!(formats::can_average(*format), TexelsError::Unfilterable { format: *format });
        let layout = TextureLayout { format: *format, ..view.resource.layout };
        let texture = self.claim_version(&view.resource)?;
        let mips = self.renderer.generate_mips(layout, &texture, levels.clone(), slices.clone());
        self.jobs.draw("mips", |watch| async { watch.stop(mips.await) });
        Ok(())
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
