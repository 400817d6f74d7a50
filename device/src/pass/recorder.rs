//! Adds draws and clears to the open pass, and decides when it ends.

use super::open::{Attachments, Fill, OpenPass, PassInput};
use crate::error::{Result, errors, refuse};
use crate::jobs::{Jobs, Vitals};
use crate::memory::{Budget, Charge};
use crate::query::Tally;
use crate::resource::Resource;
use crate::view::{ShaderView, Shown, TargetImage};
use farpixel_raster::{
    Buffers, CodePath, Draw, DrawState, MAX_MEMORY_BYTES, PassRenderer, SharedBlock, Span,
    TextureLayout, View,
};
use std::ops::Range;
use std::sync::Arc;

/// A constant buffer up to this size is copied into the list, and so never needs a new version.
const MAX_INLINE_CONSTANTS: u32 = 16 << 10;
/// A pass ends when its records, or the old versions that it keeps, grow past this.
const MAX_PASS_BYTES: u64 = 64 << 20;
const CHARGE_STEP: u64 = 256 << 10;
const DRAW_BYTES: usize = 96;
const MAX_WAITING_CLEARS: usize = 32;

#[derive(Debug)]
pub(crate) struct Recorder {
    pub jobs: Jobs,
    pub(super) renderer: PassRenderer,
    pub(super) pass: OpenPass,
    /// Pays for the open pass's records.
    pub(super) charge: Charge,
    pub(super) waiting_clears: Vec<(TargetImage, Fill)>,
    pub(super) has_state: bool,
}

impl Recorder {
    /// `budget` pays for recorded draws, and `working` for the renderer's own memory.
    pub fn new(
        vitals: Arc<Vitals>,
        path: CodePath,
        budget: &Arc<Budget>,
        working: &Arc<Budget>,
    ) -> Result<Self> {
        Ok(Self {
            renderer: PassRenderer::new(
                vitals.queue.clone(),
                path,
                Some(Box::new(working.charge(0)?)),
            ),
            jobs: Jobs::new(vitals, working.clone()),
            pass: OpenPass::default(),
            charge: budget.charge(0)?,
            waiting_clears: Vec::new(),
            has_state: false,
        })
    }

    /// Whether the next draw can go without [`Self::open`] and [`Self::set_state`], if the
    /// caller's own state is unchanged. Ask before each draw: a full pass ends here.
    pub fn continues(&mut self) -> Result<bool> {
        let owed = self.pass.record_bytes.saturating_sub(self.charge.bytes());
        let full = self.pass.record_bytes.max(self.pass.frozen_bytes) > MAX_PASS_BYTES;
        if full || owed > 0 && self.charge.grow(owed + CHARGE_STEP).is_err() {
            self.end_pass()?;
        }
        Ok(self.has_state)
    }

    /// Makes the open pass one that draws into `attachments`.
    pub fn open(&mut self, attachments: Attachments) -> Result {
        if self.pass.attachments == attachments {
            return Ok(());
        }
        self.end_pass()?;
        let folds = |image: &TargetImage| {
            attachments.images().any(|own| own == image)
                && !(attachments.depth_is_read && image.format.is_depth())
        };
        self.submit_clears(|image| {
            !folds(image) && attachments.images().any(|own| own.is_in(&image.resource))
        })?;
        self.pass.clears.extend(self.waiting_clears.extract_if(.., |(image, _)| folds(image)));
        self.pass.attachments = attachments;
        Ok(())
    }

    /// Sets the state of the next draws, whose samples add to `tallies`.
    pub fn set_state(&mut self, mut state: DrawState, tallies: Vec<Tally>) {
        let stages = state.stages.values().flatten();
        let bound: usize =
            stages.map(|stage| size_of_val(&*stage.views) + size_of_val(&*stage.samplers)).sum();
        self.pass.record_bytes += (size_of::<DrawState>()
            + size_of_val(&*state.input_layout)
            + size_of_val(&*tallies)
            + bound) as u64;
        if !tallies.is_empty() {
            state.occlusion_counter = Some(self.pass.counters.len() as u32);
            self.pass.counters.push(tallies);
        }
        self.pass.list.set_state(state);
        self.has_state = true;
    }

    pub fn draw(&mut self, draw: Draw, buffers: Buffers) {
        let constants: usize = buffers.constants.values().map(|spans| size_of_val(*spans)).sum();
        self.pass.record_bytes += (DRAW_BYTES + size_of_val(buffers.streams) + constants) as u64;
        self.pass.list.draw(draw, buffers);
    }

    /// Part of a buffer, cut to its size, as an input of the open pass.
    pub fn span(&mut self, buffer: &Arc<Resource>, bytes: Range<u32>) -> Span {
        let memory = self.pass.input(buffer.key(), || PassInput::Live(buffer.clone()));
        let end = bytes.end.min(buffer.layout.size[0]);
        let offset = bytes.start.min(end);
        Span { memory, offset, len: end - offset }
    }

    /// As [`Self::span`], for a buffer that may well change before every draw.
    pub fn constants(&mut self, buffer: &Arc<Resource>, bytes: Range<u32>) -> Span {
        let size = buffer.layout.size[0];
        if size > MAX_INLINE_CONSTANTS || bytes.start > 0 || bytes.end < size {
            return self.span(buffer, bytes);
        }
        let OpenPass { copies, list, record_bytes, .. } = &mut self.pass;
        let (_, copy) = copies.entry(buffer.key()).or_insert_with(|| (buffer.clone(), None));
        // While a job has yet to write the buffer, there is nothing to copy.
        if copy.is_none()
            && let Ok(contents) = buffer.contents().version.snapshot()
        {
            *record_bytes += inline_bytes(&contents);
            *copy = Some(list.inline(&contents));
        }
        { *copy }.unwrap_or_else(|| self.span(buffer, bytes))
    }

    /// Bytes that belong to no resource, as an input of the open pass.
    pub fn inline(&mut self, bytes: &[u8]) -> Span {
        self.pass.record_bytes += inline_bytes(bytes);
        self.pass.list.inline(bytes)
    }

    /// A view as an input of the open pass.
    pub fn view(&mut self, view: &ShaderView) -> Result<View> {
        let resource = &view.resource;
        let (format, dimension, levels, slices) = match &view.shown {
            Shown::Buffer { format, bytes } => {
                return Ok(View::Buffer {
                    span: self.span(resource, bytes.clone()),
                    format: *format,
                });
            }
            Shown::Texture { format, dimension, levels, slices } => {
                (*format, *dimension, levels.clone(), slices.clone())
            }
        };
        self.submit_clears(|image| image.is_in(resource))?;
        let mut layout = TextureLayout { format, ..resource.layout };
        let memory = if format.is_block_compressed() {
            let decoded = self.decode(resource, &layout)?;
            layout = farpixel_raster::decompressed_layout(&layout);
            self.pass.input(decoded.key(), || PassInput::Frozen(decoded))
        } else {
            self.pass.input(resource.key(), || PassInput::Live(resource.clone()))
        };
        Ok(View::Texture { memory, layout, dimension, levels, slices })
    }

    fn decode(&mut self, resource: &Resource, layout: &TextureLayout) -> Result<SharedBlock> {
        let mut contents = resource.contents();
        if let Some((format, decoded)) = &contents.decoded
            && *format == layout.format
        {
            return Ok(decoded.clone());
        }
        let bytes = farpixel_raster::decompressed_layout(layout).byte_size();
        if bytes > MAX_MEMORY_BYTES {
            refuse!(DecompressError::TooLarge { bytes });
        }
        let decoded = SharedBlock::new(resource.budget.block(bytes)?);
        let decoding = self.renderer.decompress(*layout, &contents.version, &decoded);
        self.jobs.draw("decode", |watch| async { watch.stop(decoding.await) });
        Ok(contents.decoded.insert((layout.format, decoded)).1.clone())
    }

    pub fn clear(&mut self, image: TargetImage, fill: Fill) -> Result {
        if self.pass.writes(&image.resource) || self.pass.reads(&image.resource) {
            self.end_pass()?;
        }
        if let Some((_, earlier)) =
            self.waiting_clears.iter_mut().find(|(other, _)| *other == image)
        {
            *earlier = Fill {
                color: fill.color,
                depth: fill.depth.or(earlier.depth),
                stencil: fill.stencil.or(earlier.stencil),
            };
            return Ok(());
        }
        let crowded = self.waiting_clears.len() >= MAX_WAITING_CLEARS;
        self.submit_clears(|other| {
            crowded || other.is_in(&image.resource) && other.format != image.format
        })?;
        self.waiting_clears.push((image, fill));
        Ok(())
    }

    /// Averages the samples of `source` into `destination`, which has its size and format.
    pub fn resolve(&mut self, source: TargetImage, destination: TargetImage) -> Result {
        if self.pass.writes(&destination.resource)
            || !self.pass.attachments.images().any(|image| *image == source)
        {
            self.open(Attachments::only(source.clone()))?;
        }
        self.submit_clears(|image| image.is_in(&destination.resource))?;
        self.submit(Some([&source, &destination]))
    }

    /// Submits the open pass.
    pub fn end_pass(&mut self) -> Result {
        self.submit(None)
    }

    /// Submits everything that is waiting, and waits until it is drawn.
    pub fn finish(&mut self) -> Result {
        self.end_pass()?;
        self.submit_clears(|_| true)?;
        self.jobs.wait_for_all()?;
        self.check()
    }

    /// Call it before each command: see [`Jobs::pace`].
    #[inline]
    pub fn pace(&mut self) -> Result {
        self.check()?;
        self.jobs.pace()
    }

    /// Fails if the device is removed, and once for draws that were given up.
    #[inline]
    pub(super) fn check(&mut self) -> Result {
        // The routines of those draws may be what took the memory.
        self.jobs.check().inspect_err(|_| self.renderer.trim())
    }

    /// As [`Self::finish`], and frees all that can be made again.
    pub fn trim(&mut self) -> Result {
        self.finish()?;
        self.renderer.trim();
        Ok(())
    }
}

/// With the padding that aligns them.
fn inline_bytes(bytes: &[u8]) -> u64 {
    bytes.len() as u64 + 16
}

errors! {
    /// Why a compressed texture cannot be read.
    enum DecompressError {
        TooLarge { bytes: u64 } => EOutofmemory:
            "a compressed texture decodes to {bytes} bytes, but the limit is {MAX_MEMORY_BYTES}";
    }
}
