//! Connects a routine to its buffers, views and samplers: at compile time by handing out memory
//! slots and parameter words, and for each draw by filling them.

use crate::{Address, Comparison, Filter, Format, Sampler, Span, StageState, View};
use farpixel_lanes::backend::{Memory, SLACK};
use farpixel_lanes::ir::{Builder, Value};
use farpixel_shader::Dimension;

/// The slot of the words that a state fixes, and that of the words that change with each draw.
pub(crate) const STATE_WORDS: u32 = 0;
pub(crate) const DRAW_WORDS: u32 = 1;

/// What generated code depends on in a view.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct ViewKey {
    /// None for a raw or structured buffer.
    pub format: Option<Format>,
    pub dimension: Dimension,
    pub has_mips: bool,
    pub power_of_two: bool,
    pub is_square: bool,
    /// As look-up tables are: then a filter has no second row to load.
    pub is_one_row: bool,
    /// Whether the bytes of a row fit 15 bits.
    pub has_short_rows: bool,
}

/// What generated code depends on in a sampler.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct SamplerKey {
    pub min_filter: Filter,
    pub mag_filter: Filter,
    pub mip_filter: Filter,
    pub anisotropic: bool,
    pub address: [Address; 3],
    pub comparison: Comparison,
}

impl ViewKey {
    pub fn new(view: &View) -> Self {
        match view {
            View::Texture { layout, dimension, levels, .. } => Self {
                format: Some(layout.format),
                dimension: *dimension,
                has_mips: levels.len() > 1,
                power_of_two: layout.size.iter().all(|extent| extent.is_power_of_two()),
                is_square: layout.size == [layout.size[0], layout.size[0], 1],
                is_one_row: layout.size[1..] == [1, 1],
                has_short_rows: layout.row_pitch(0) < 1 << 15,
            },
            View::Buffer { format, .. } => {
                let dimension =
                    if format.is_some() { Dimension::Buffer } else { Dimension::ByteAddressBuffer };
                Self {
                    format: *format,
                    dimension,
                    has_mips: false,
                    power_of_two: false,
                    is_square: false,
                    is_one_row: false,
                    has_short_rows: false,
                }
            }
        }
    }
}

impl SamplerKey {
    pub fn new(sampler: &Sampler) -> Self {
        let Sampler { min_filter, mag_filter, mip_filter, address, comparison, .. } = *sampler;
        Self {
            min_filter,
            mag_filter,
            mip_filter,
            address,
            comparison,
            anisotropic: sampler.max_anisotropy > 1,
        }
    }
}

/// The views and samplers that a shader reads, by register.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct ResourceKey {
    pub views: Vec<(u32, ViewKey)>,
    pub samplers: Vec<(u32, SamplerKey)>,
}

impl ResourceKey {
    pub fn new(stage: &StageState) -> Self {
        let mut key = Self::default();
        for access in stage.shader.program.accesses() {
            if let Some(Some(view)) = stage.views.get(access.resource as usize)
                && key.view(access.resource).is_none()
            {
                key.views.push((access.resource, ViewKey::new(view)));
            }
            if let Some(register) = access.sampler()
                && let Some(sampler) = stage.samplers.get(register as usize)
                && key.samplers.iter().all(|known| known.0 != register)
            {
                key.samplers.push((register, SamplerKey::new(sampler)));
            }
        }
        key
    }

    pub fn view(&self, register: u32) -> Option<ViewKey> {
        self.views.iter().find(|view| view.0 == register).map(|view| view.1)
    }

    pub fn sampler(&self, register: u32) -> SamplerKey {
        let known = self.samplers.iter().find(|sampler| sampler.0 == register);
        known.map_or_else(|| SamplerKey::new(&Sampler::default()), |sampler| sampler.1)
    }
}

/// The state words of a view. `Size` and `LevelOffsets` start lists.
#[derive(Clone, Copy)]
pub(crate) enum ViewWord {
    Size = 0,
    Levels = 3,
    Slices,
    SlicePitch,
    Samples,
    LevelOffsets,
}
const VIEW_WORDS: usize = ViewWord::LevelOffsets as usize + 16;

/// The state words of a sampler. `Border` starts a list.
#[derive(Clone, Copy)]
pub(crate) enum SamplerWord {
    Bias,
    MinLod,
    MaxLod,
    MaxAnisotropy,
    Border,
}
const SAMPLER_WORDS: usize = SamplerWord::Border as usize + 4;

/// What fills a memory slot after the first two.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum SlotSource {
    Constants(u32),
    View(u32),
    Stream(u32),
    /// With its slack.
    Table(Vec<u8>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Described {
    View(u32),
    Sampler(u32),
}

/// The slots and state words that a routine has asked for.
#[derive(Debug, Default)]
pub(crate) struct RoutineBindings {
    slots: Vec<SlotSource>,
    /// Each with its first word.
    described: Vec<(Described, usize)>,
    words: usize,
}

/// The blocks of memory that spans and views name by index.
pub(crate) trait Blocks {
    /// A block's bytes with their slack; nothing if there is no such block.
    fn bytes(&self, index: u32) -> &[u8];
}

/// The buffers of one stage in one draw.
#[derive(Clone, Copy)]
pub(crate) struct Sources<'a> {
    pub blocks: &'a dyn Blocks,
    pub views: &'a [Option<View>],
    pub constants: &'a [Span],
    pub streams: &'a [crate::VertexStream],
    pub state_words: &'a [u32],
}

/// A span's bytes and its slack; nothing if it lies outside its block.
pub(crate) fn span_bytes(blocks: &dyn Blocks, span: Span) -> &[u8] {
    let range = span.offset as usize..span.offset as usize + span.len as usize + SLACK;
    blocks.bytes(span.memory).get(range).unwrap_or_default()
}

fn view_bytes<'a>(blocks: &'a dyn Blocks, view: &View) -> &'a [u8] {
    match view {
        View::Buffer { span, .. } => span_bytes(blocks, *span),
        View::Texture { memory, .. } => blocks.bytes(*memory),
    }
}

impl RoutineBindings {
    /// The first `words` state words are the caller's own.
    pub fn after(words: usize) -> Self {
        Self { words, ..Self::default() }
    }

    /// The memory that its tables hold.
    pub fn byte_size(&self) -> usize {
        let bytes =
            |slot: &SlotSource| if let SlotSource::Table(bytes) = slot { bytes.len() } else { 0 };
        self.slots.iter().map(bytes).sum()
    }

    pub fn slot(&mut self, slot: SlotSource) -> u32 {
        let known = self.slots.iter().position(|known| *known == slot);
        DRAW_WORDS
            + 1
            + known.unwrap_or_else(|| {
                self.slots.push(slot);
                self.slots.len() - 1
            }) as u32
    }

    fn describe(&mut self, what: Described, words: usize) -> u32 {
        let known = self.described.iter().find(|known| known.0 == what).map(|known| known.1);
        4 * known.unwrap_or_else(|| {
            self.described.push((what, self.words));
            self.words += words;
            self.words - words
        }) as u32
    }

    /// The byte offset of a view's state words.
    pub fn view_words(&mut self, register: u32) -> u32 {
        self.describe(Described::View(register), VIEW_WORDS)
    }

    /// The byte offset of a sampler's state words.
    pub fn sampler_words(&mut self, register: u32) -> u32 {
        self.describe(Described::Sampler(register), SAMPLER_WORDS)
    }

    pub fn constant(&mut self, b: &Builder, register: u32, byte_offset: Value) -> Value {
        b.word(self.slot(SlotSource::Constants(register)), byte_offset)
    }

    pub fn table_entry(&mut self, b: &Builder, table: &[u32], index: Value) -> Value {
        let bytes = table.iter().flat_map(|word| word.to_le_bytes()).chain([0; SLACK]).collect();
        // An index past the end lands on the slack, which is zero here.
        b.load(self.slot(SlotSource::Table(bytes)), b.shl(b.umin(index, table.len() as u32), 2))
    }

    /// The state words: the caller's own, the views' and samplers', and slack.
    pub fn state_words(
        &self,
        own: &[u32],
        views: &[Option<View>],
        samplers: &[Sampler],
    ) -> Vec<u32> {
        let mut words = vec![0; self.words + SLACK / 4];
        words[..own.len()].copy_from_slice(own);
        for &(what, first) in &self.described {
            match what {
                Described::View(register) => {
                    if let Some(Some(view)) = views.get(register as usize) {
                        describe_view(view, &mut words[first..][..VIEW_WORDS]);
                    }
                }
                Described::Sampler(register) => {
                    let sampler = samplers.get(register as usize).copied().unwrap_or_default();
                    let scalars = [
                        sampler.mip_lod_bias,
                        sampler.min_lod,
                        sampler.max_lod,
                        sampler.max_anisotropy.into(),
                    ];
                    let values = scalars.into_iter().chain(sampler.border_color);
                    words[first..].iter_mut().zip(values).for_each(|(word, x)| *word = x.to_bits());
                }
            }
        }
        words
    }

    /// Fills `memory` with every slot; that of the draw's own words is left empty.
    pub fn bind<'a>(&'a self, sources: Sources<'a>, memory: &mut Vec<Memory<'a>>) {
        let span = |span: Option<Span>| span_bytes(sources.blocks, span.unwrap_or_default());
        memory.clear();
        memory.reserve(2 + self.slots.len());
        memory.extend([Memory::new(bytemuck::cast_slice(sources.state_words)), Memory::default()]);
        memory.extend(self.slots.iter().map(|slot| {
            Memory::new(match slot {
                SlotSource::Constants(register) => {
                    span(sources.constants.get(*register as usize).copied())
                }
                SlotSource::Stream(index) => {
                    span(sources.streams.get(*index as usize).map(|stream| stream.span))
                }
                SlotSource::View(register) => match sources.views.get(*register as usize) {
                    Some(Some(view)) => view_bytes(sources.blocks, view),
                    _ => &[],
                },
                SlotSource::Table(bytes) => bytes,
            })
        }));
    }
}

fn describe_view(view: &View, words: &mut [u32]) {
    match view {
        View::Buffer { span, format } => {
            words[ViewWord::Size as usize] = span.len / format.map_or(1, Format::bytes)
        }
        View::Texture { layout, levels, slices, .. } => {
            words[..3].copy_from_slice(&layout.level_size(levels.start));
            words[ViewWord::Levels as usize] = levels.len() as u32;
            words[ViewWord::Slices as usize] = slices.len() as u32;
            words[ViewWord::SlicePitch as usize] = layout.slice_pitch() as u32;
            words[ViewWord::Samples as usize] = layout.samples;
            let mut offset = layout.subresource(levels.start, slices.start).start as u64;
            for (word, level) in
                words[ViewWord::LevelOffsets as usize..].iter_mut().zip(levels.clone())
            {
                *word = offset as u32;
                offset += layout.level_bytes(level);
            }
        }
    }
}
