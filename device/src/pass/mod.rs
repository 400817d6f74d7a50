//! Gathers draws into passes, and keeps the contents that they saw.
//!
//! Draws wait in the open pass until their result is needed, and clears wait for a pass to fold
//! into. Every read and write of a resource goes through here, so nobody can tell.
//!
//! Invariants: a waiting clear is of nothing that the open pass reads or writes. An input of the
//! open pass is `Live` only while its current version is the one that the draws saw.

mod access;
mod run;
mod threads;

pub use threads::Cancel;
pub(crate) use threads::{Pools, Runner, Vitals};

use crate::error::{Result, errors, refuse};
use crate::memory::{Block, Budget, Charge};
use crate::query::Tally;
use crate::resource::Resource;
use crate::view::{ShaderView, Shown, TargetImage};
use farpixel_raster::{
    Buffers, CodePath, Draw, DrawList, MAX_MEMORY_BYTES, MAX_TARGETS, Renderer, Span, State,
    TextureLayout, View,
};
use rustc_hash::FxHashMap;
use std::ops::Range;
use std::sync::Arc;

/// The index of the arena among a pass's blocks of memory.
const ARENA: u32 = 0;
/// A constant buffer up to this size is copied into the arena, and so never needs a new version.
const MAX_ARENA_CONSTANTS: u32 = 16 << 10;
/// A pass ends when its records, or the old versions that it keeps, grow past this.
const MAX_PASS_BYTES: u64 = 64 << 20;
const CHARGE_STEP: u64 = 256 << 10;
const DRAW_BYTES: usize = 96;
const MAX_WAITING_CLEARS: usize = 32;

/// What a pass draws into. The images have one sample count and do not overlap.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Attachments {
    pub colors: [Option<TargetImage>; MAX_TARGETS],
    pub depth: Option<TargetImage>,
    /// Whether shaders may be reading the depth image.
    pub depth_is_read: bool,
}

impl Attachments {
    pub fn images(&self) -> impl Iterator<Item = &TargetImage> {
        self.colors.iter().chain([&self.depth]).flatten()
    }

    fn only(image: TargetImage) -> Self {
        let mut attachments = Self::default();
        let slot = if image.format.is_depth() {
            &mut attachments.depth
        } else {
            &mut attachments.colors[0]
        };
        *slot = Some(image);
        attachments
    }
}

/// What a clear stores; the parts that are none stay as they are.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Fill {
    pub color: Option<[f32; 4]>,
    pub depth: Option<f32>,
    pub stencil: Option<u8>,
}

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

#[derive(Debug)]
enum Input {
    /// Whichever version is current when the pass runs.
    Live(Arc<Resource>),
    Frozen(Arc<Block>),
}

#[derive(Debug, Default)]
struct Pass {
    attachments: Attachments,
    /// The clears folded into it.
    clears: Vec<(TargetImage, Fill)>,
    list: DrawList,
    /// Constants and other small data, as they were at each draw.
    arena: Vec<u8>,
    /// The blocks of memory after the arena.
    inputs: Vec<Input>,
    /// Indices of live inputs by resource, and of decoded textures by block.
    indices: FxHashMap<usize, u32>,
    /// The arena's up-to-date copies by resource. Holding the resource keeps its key unique.
    copies: FxHashMap<usize, (Arc<Resource>, Option<Span>)>,
    /// For each occlusion counter, the queries that it adds to.
    counters: Vec<Vec<Tally>>,
    record_bytes: u64,
    frozen_bytes: u64,
}

impl Pass {
    fn input(&mut self, key: usize, input: impl FnOnce() -> Input) -> u32 {
        *self.indices.entry(key).or_insert_with(|| {
            self.inputs.push(input());
            self.inputs.len() as u32
        })
    }

    fn writes(&self, resource: &Resource) -> bool {
        self.attachments.images().any(|image| image.is_in(resource))
    }
}

#[derive(Debug)]
pub(crate) struct Recorder {
    pub runner: Runner,
    renderer: Renderer,
    pass: Pass,
    /// Pays for the open pass's records.
    charge: Charge,
    waiting_clears: Vec<(TargetImage, Fill)>,
    has_state: bool,
}

impl Recorder {
    /// `budget` pays for recorded draws, and `working` for the renderer's own memory.
    pub fn new(
        runner: Runner,
        path: CodePath,
        budget: &Arc<Budget>,
        working: &Arc<Budget>,
    ) -> Result<Self> {
        let renderer = Renderer::new(path).with_allowance(working.charge(0)?);
        let charge = budget.charge(0)?;
        Ok(Self {
            runner,
            renderer,
            pass: Pass::default(),
            charge,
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
        self.run_clears(|image| {
            !folds(image) && attachments.images().any(|own| own.is_in(&image.resource))
        })?;
        self.pass.clears.extend(self.waiting_clears.extract_if(.., |(image, _)| folds(image)));
        self.pass.attachments = attachments;
        Ok(())
    }

    /// Sets the state of the next draws, whose samples add to `tallies`.
    pub fn set_state(&mut self, mut state: State, tallies: Vec<Tally>) {
        let stages = [Some(&state.vertex), state.pixel.as_ref()].into_iter().flatten();
        let bound: usize =
            stages.map(|stage| size_of_val(&*stage.views) + size_of_val(&*stage.samplers)).sum();
        self.pass.record_bytes += (size_of::<State>()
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
        let Buffers { streams, vertex_constants, pixel_constants } = buffers;
        self.pass.record_bytes += (DRAW_BYTES
            + size_of_val(streams)
            + size_of_val(vertex_constants)
            + size_of_val(pixel_constants)) as u64;
        self.pass.list.draw(draw, buffers);
    }

    /// Part of a buffer, cut to its size, as an input of the open pass.
    pub fn span(&mut self, buffer: &Arc<Resource>, bytes: Range<u32>) -> Span {
        let memory = self.pass.input(buffer.key(), || Input::Live(buffer.clone()));
        let end = bytes.end.min(buffer.layout.size[0]);
        let offset = bytes.start.min(end);
        Span { memory, offset, len: end - offset }
    }

    /// As [`Self::span`], for a buffer that may well change before every draw.
    pub fn constants(&mut self, buffer: &Arc<Resource>, bytes: Range<u32>) -> Span {
        let size = buffer.layout.size[0];
        if size > MAX_ARENA_CONSTANTS || bytes.start > 0 || bytes.end < size {
            return self.span(buffer, bytes);
        }
        let Pass { copies, arena, record_bytes, .. } = &mut self.pass;
        let (_, copy) = copies.entry(buffer.key()).or_insert_with(|| (buffer.clone(), None));
        *copy.get_or_insert_with(|| append(arena, record_bytes, &buffer.contents().block))
    }

    /// Bytes that belong to no resource, as an input of the open pass.
    pub fn inline(&mut self, bytes: &[u8]) -> Span {
        append(&mut self.pass.arena, &mut self.pass.record_bytes, bytes)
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
        self.run_clears(|image| image.is_in(resource))?;
        let mut layout = TextureLayout { format, ..resource.layout };
        let memory = if format.is_block_compressed() {
            let decoded = self.decode(resource, &layout)?;
            layout = farpixel_raster::decompressed_layout(&layout);
            self.pass.input(Arc::as_ptr(&decoded).addr(), || Input::Frozen(decoded))
        } else {
            self.pass.input(resource.key(), || Input::Live(resource.clone()))
        };
        Ok(View::Texture { memory, layout, dimension, levels, slices })
    }

    fn decode(&self, resource: &Resource, layout: &TextureLayout) -> Result<Arc<Block>> {
        let mut contents = resource.contents();
        if let Some((format, decoded)) = &contents.decoded
            && *format == layout.format
        {
            return Ok(decoded.clone());
        }
        let bytes = farpixel_raster::decompressed_layout(layout).byte_size();
        if bytes > MAX_MEMORY_BYTES {
            refuse!(DecodeError::TooLarge { bytes });
        }
        let blocks = &contents.block;
        let mut decoded = Block::zeroed(blocks.budget(), bytes)?;
        self.runner.run(|_| farpixel_raster::decompress(layout, blocks, &mut decoded))?;
        Ok(contents.decoded.insert((layout.format, Arc::new(decoded))).1.clone())
    }

    pub fn clear(&mut self, image: TargetImage, fill: Fill) -> Result {
        if self.pass.writes(&image.resource)
            || self.pass.indices.contains_key(&image.resource.key())
        {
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
        self.run_clears(|other| {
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
        self.run_clears(|image| image.is_in(&destination.resource))?;
        self.run_pass(Some((&source, &destination)))
    }

    /// Runs the open pass.
    pub fn end_pass(&mut self) -> Result {
        self.run_pass(None)
    }

    /// Runs everything that is waiting.
    pub fn finish(&mut self) -> Result {
        self.end_pass()?;
        self.run_clears(|_| true)
    }

    /// Runs everything that is waiting, and frees all that can be made again.
    pub fn trim(&mut self) -> Result {
        self.finish()?;
        self.renderer.trim();
        Ok(())
    }
}

fn append(arena: &mut Vec<u8>, record_bytes: &mut u64, bytes: &[u8]) -> Span {
    let offset = arena.len().next_multiple_of(16);
    arena.resize(offset, 0);
    arena.extend_from_slice(bytes);
    *record_bytes += bytes.len() as u64 + 16;
    Span { memory: ARENA, offset: offset as u32, len: bytes.len() as u32 }
}

errors! {
    /// Why a compressed texture cannot be read.
    enum DecodeError {
        TooLarge { bytes: u64 } => EOutofmemory:
            "a compressed texture decodes to {bytes} bytes, but the limit is {MAX_MEMORY_BYTES}";
    }
}
