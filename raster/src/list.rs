//! The draws of one pass, recorded as plain data.
//!
//! A list names memory by index and borrows none, so it can be recorded long before it runs.

use crate::stages::ByStage;
use crate::state::{Blend, DepthStencil, Rasterizer, Rect, Sampler, Topology, Viewport};
use crate::{Format, TextureLayout};
use farpixel_lanes::backend::SLACK;
use farpixel_shader::{Dimension, Shader, Stage};
use std::ops::Range;
use std::sync::Arc;

/// The most bytes of contents that one block of memory may have.
pub const MAX_MEMORY_BYTES: u64 = 1 << 31;

/// The index of a list's own bytes. The blocks given with the list count from 1.
pub(crate) const INLINE: u32 = 0;

/// A run of bytes in one of the blocks given to [`crate::PassRenderer::draw`]. Reads past its end
/// give zero, so the empty default stands for an unbound slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    /// The block's place among them, counting from 1; or 0, from [`DrawList::inline`].
    pub memory: u32,
    /// Where the run starts.
    pub offset: u32,
    /// Its length.
    pub len: u32,
}

/// What a shader resource slot shows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum View {
    /// Some levels and slices of a texture.
    Texture {
        /// The index of the block that holds the whole texture.
        memory: u32,
        /// The texture's shape, with the view's format: typed, and not block-compressed (see
        /// [`crate::decompress`]).
        layout: TextureLayout,
        /// The view's kind. A shader that declares another kind reads zero.
        dimension: Dimension,
        /// The levels shown.
        levels: Range<u32>,
        /// The slices shown, six for each cube; `0..1` for a 3D texture.
        slices: Range<u32>,
    },
    /// Part of a buffer.
    Buffer {
        /// The bytes shown.
        span: Span,
        /// The elements' format; none for a raw or structured view.
        format: Option<Format>,
    },
}

/// A shader, with its views and samplers by slot. Slots past the end are unbound.
#[allow(missing_docs, reason = "named by the summary")]
#[derive(Clone, Debug)]
pub struct StageState {
    pub shader: Arc<Shader>,
    pub views: Vec<Option<View>>,
    pub samplers: Vec<Sampler>,
}

/// Where one input of the vertex shader comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct VertexElement {
    /// The index of its [`VertexStream`].
    pub stream: u32,
    /// Its offset in a vertex.
    pub offset: u32,
    /// Its format: typed, and not block-compressed.
    pub format: Format,
    /// For per-instance data, the instances drawn with each value; 0 never advances.
    pub instance_step: Option<u32>,
}

/// Everything that draws share until some part of it changes.
#[derive(Clone, Debug)]
pub struct DrawState {
    /// One entry for each element of the vertex shader's input signature; none for a system
    /// value, or to read (0, 0, 0, 1).
    pub input_layout: Vec<Option<VertexElement>>,
    /// How vertices form primitives.
    pub topology: Topology,
    /// The programmable stages. There is always a vertex stage; with no pixel stage, only depth
    /// and stencil are drawn.
    pub stages: ByStage<Option<StageState>>,
    /// Culling, clipping and depth bias.
    pub rasterizer: Rasterizer,
    /// The viewport, whose edges lie in -32768 to 32767.
    pub viewport: Viewport,
    /// The scissor, if enabled.
    pub scissor: Option<Rect>,
    /// The depth and stencil tests.
    pub depth_stencil: DepthStencil,
    /// Blending.
    pub blend: Blend,
    /// The colour behind [`crate::BlendFactor::Constant`].
    pub blend_constant: [f32; 4],
    /// The samples that may be written, one bit each.
    pub sample_mask: u32,
    /// The counter of [`crate::PassReport::samples_passed`] that these draws add to.
    pub occlusion_counter: Option<u32>,
}

impl DrawState {
    pub(crate) fn vertex(&self) -> &StageState {
        self.stages[Stage::Vertex].as_ref().expect("every state has a vertex stage")
    }
}

/// A bound vertex buffer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct VertexStream {
    /// The buffer, from the binding's offset to its end.
    pub span: Span,
    /// The bytes from one vertex to the next.
    pub stride: u32,
}

/// A bound index buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Indices {
    /// The buffer, from the binding's offset to its end.
    pub span: Span,
    /// Whether indices have 32 bits rather than 16.
    pub wide: bool,
    /// Added to each index.
    pub base_vertex: i32,
    /// Whether an index of all ones restarts the topology, as it does from Direct3D 10.
    pub cut: bool,
}

/// One draw call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Draw {
    /// The index buffer of an indexed draw.
    pub indices: Option<Indices>,
    /// The first index, or without indices the first vertex.
    pub first: u32,
    /// How many indices or vertices each instance has.
    pub count: u32,
    /// Added to the position of per-instance data.
    pub first_instance: u32,
    /// How many instances to draw.
    pub instances: u32,
}

/// The buffers of one draw, by slot. Slots past the end are unbound.
#[allow(missing_docs, reason = "named by the summary")]
#[derive(Clone, Copy, Debug, Default)]
pub struct Buffers<'a> {
    pub streams: &'a [VertexStream],
    pub constants: ByStage<&'a [Span]>,
}

#[derive(Debug)]
pub(crate) struct Recorded {
    pub draw: Draw,
    pub state: u32,
    streams: Range<u32>,
    constants: ByStage<Range<u32>>,
}

/// The draws of one pass, in order.
#[derive(Debug, Default)]
pub struct DrawList {
    pub(crate) states: Vec<Arc<DrawState>>,
    pub(crate) draws: Vec<Recorded>,
    streams: Vec<VertexStream>,
    constants: Vec<Span>,
    /// Empty, or followed by its slack.
    pub(crate) inline: Vec<u8>,
}

fn append<T: Copy>(list: &mut Vec<T>, items: &[T]) -> Range<u32> {
    list.extend_from_slice(items);
    (list.len() - items.len()) as u32..list.len() as u32
}

fn part<'a, T>(list: &'a [T], range: &Range<u32>) -> &'a [T] {
    &list[range.start as usize..range.end as usize]
}

impl DrawList {
    /// Sets the state of the draws that follow. It costs far more than a draw, so call it only
    /// when something changed.
    pub fn set_state(&mut self, state: DrawState) {
        self.states.push(Arc::new(state));
    }

    /// Keeps a copy of some bytes, such as constants that change before the next draw.
    pub fn inline(&mut self, bytes: &[u8]) -> Span {
        let offset = self.inline.len().saturating_sub(SLACK).next_multiple_of(16);
        self.inline.resize(offset, 0);
        self.inline.extend_from_slice(bytes);
        self.inline.extend([0; SLACK]);
        Span { memory: INLINE, offset: offset as u32, len: bytes.len() as u32 }
    }

    /// Records a draw under the latest state; with no state yet, it draws nothing.
    pub fn draw(&mut self, draw: Draw, buffers: Buffers) {
        let Some(state) = self.states.len().checked_sub(1) else { return };
        self.draws.push(Recorded {
            draw,
            state: state as u32,
            streams: append(&mut self.streams, buffers.streams),
            constants: buffers.constants.map(|spans| append(&mut self.constants, spans)),
        });
    }

    /// How many draws it holds.
    pub fn len(&self) -> usize {
        self.draws.len()
    }

    /// Whether it holds no draw.
    pub fn is_empty(&self) -> bool {
        self.draws.is_empty()
    }

    /// Forgets everything, and gives the bytes that it keeps allocated.
    pub(crate) fn clear(&mut self) -> usize {
        fn clear<T>(list: &mut Vec<T>) -> usize {
            list.clear();
            list.capacity() * size_of::<T>()
        }
        let Self { states, draws, streams, constants, inline } = self;
        clear(states) + clear(draws) + clear(streams) + clear(constants) + clear(inline)
    }

    pub(crate) fn buffers(&self, draw: &Recorded) -> Buffers<'_> {
        Buffers {
            streams: part(&self.streams, &draw.streams),
            constants: ByStage::from_fn(|stage| part(&self.constants, &draw.constants[stage])),
        }
    }
}
