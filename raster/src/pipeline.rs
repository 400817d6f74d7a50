//! A state made ready for one pass: its routines, their parameters, and how its pixels are ordered.

use crate::bias::{Bias, unorm_steps};
use crate::codegen::pixel::{PixelKey, PixelRoutine};
use crate::codegen::resources::{Blocks, ResourceKey, Sources};
use crate::codegen::vertex::{Passed, VertexKey, VertexRoutine};
use crate::routines::{FetchError, RoutineFetch};
use crate::state::PrimitiveKind;
use crate::targets::TargetFormats;
use crate::viewport::Projection;
use crate::{Buffers, ByStage, Comparison, DepthStencil, DrawState, Format, Rect};
use farpixel_shader::{Interpolation, Shader, Stage};
use std::sync::Arc;

/// When a draw's pixels are tested and shaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ShadingOrder {
    /// Tested; there is nothing to shade.
    DepthOnly,
    /// Tested at once, and shaded only if no later opaque draw covers them.
    Opaque,
    /// Tested at once, then shaded in order.
    TestFirst,
    /// Shaded, then tested, because the shader decides their coverage or depth.
    ShadeFirst,
}

#[derive(Debug)]
pub(crate) struct Pipeline {
    pub state: Arc<DrawState>,
    pub vertex: Arc<VertexRoutine>,
    pub pixel: Option<Arc<PixelRoutine>>,
    state_words: ByStage<Vec<u32>>,
    pub projection: Projection,
    /// The pixels that may be drawn.
    pub bounds: Rect,
    pub order: ShadingOrder,
    /// Without the tests that the targets cannot have.
    pub tests: DepthStencil,
    pub smooth_lines: bool,
    pub bias: Option<Bias>,
    /// The largest code of a normalized depth target.
    pub depth_steps: Option<f32>,
}

/// The vertex shader's output that feeds an input of the pixel shader.
fn linked_output(vertex: &Shader, pixel: &Shader, input: u32) -> Option<u32> {
    let wanted = pixel.interface.inputs.get(input as usize / 4)?;
    let mut outputs = vertex.interface.outputs.iter();
    let at = outputs.position(|output| {
        output.index == wanted.index && output.semantic.eq_ignore_ascii_case(&wanted.semantic)
    })?;
    Some(4 * at as u32 + input % 4)
}

fn bounds(state: &DrawState, [width, height]: [u32; 2]) -> Rect {
    let (view, edge) = (state.viewport, |x: f32| x.floor() as i32);
    let scissor =
        state.scissor.unwrap_or(Rect { left: 0, top: 0, right: i32::MAX, bottom: i32::MAX });
    Rect {
        left: edge(view.left).max(scissor.left).clamp(0, width as i32),
        top: edge(view.top).max(scissor.top).clamp(0, height as i32),
        right: edge(view.left + view.width).min(scissor.right).clamp(0, width as i32),
        bottom: edge(view.top + view.height).min(scissor.bottom).clamp(0, height as i32),
    }
}

fn order(state: &DrawState, tests: &DepthStencil, pixel: &PixelRoutine) -> ShadingOrder {
    let is_forced = state.stages[Stage::Pixel]
        .as_ref()
        .is_some_and(|stage| stage.shader.interface.early_depth_stencil);
    let has_effects =
        tests.depth_write || tests.stencil.is_some() || state.occlusion_counter.is_some();
    if !is_forced && (pixel.depth_row.is_some() || pixel.keep_row.is_some() && has_effects) {
        ShadingOrder::ShadeFirst
    } else if pixel.texels.is_empty() {
        ShadingOrder::DepthOnly
    } else if pixel.is_opaque {
        ShadingOrder::Opaque
    } else {
        ShadingOrder::TestFirst
    }
}

impl Pipeline {
    pub async fn new(
        state: &Arc<DrawState>,
        targets: &TargetFormats,
        fetch: RoutineFetch<'_>,
    ) -> Result<Self, FetchError> {
        let rasterizer = &state.rasterizer;
        let kind = state.topology.kind();
        let draws_lines =
            kind == PrimitiveKind::Line || kind == PrimitiveKind::Triangle && rasterizer.wireframe;
        let smooth_lines = draws_lines && rasterizer.antialiased_lines && !rasterizer.multisample;
        let mut tests = state.depth_stencil;
        tests.stencil = tests.stencil.filter(|_| targets.depth.is_some_and(Format::has_stencil));
        if targets.depth.is_none() {
            (tests.depth_comparison, tests.depth_write) = (Comparison::Always, false);
        }
        let (mut pixel, mut pixel_words, mut varyings) = (None, Vec::new(), Vec::new());
        if let Some(stage) = &state.stages[Stage::Pixel] {
            let key = PixelKey {
                shader: stage.shader.id(),
                resources: ResourceKey::new(stage),
                targets: std::array::from_fn(|slot| {
                    Some((targets.colors[slot]?, state.blend.targets[slot]))
                }),
                samples: targets.samples,
                alpha_to_coverage: state.blend.alpha_to_coverage,
                smooth_lines,
            };
            let routine = fetch.pixel(&stage.shader, key).await?;
            pixel_words = routine.bindings.state_words(
                &state.blend_constant.map(f32::to_bits),
                &stage.views,
                &stage.samplers,
            );
            let link = |input| linked_output(&state.vertex().shader, &stage.shader, input);
            varyings.extend(routine.varyings.iter().map(|varying| Passed {
                output: varying.input.and_then(link),
                is_exact: varying.interpolation == Interpolation::Flat,
            }));
            pixel = Some(routine);
        }
        let order =
            pixel.as_ref().map_or(ShadingOrder::DepthOnly, |pixel| order(state, &tests, pixel));
        let mut pipeline = Self::without_pixels(state, varyings, fetch).await?;
        pipeline.state_words[Stage::Pixel] = pixel_words;
        let bias = targets.depth.and_then(|format| Bias::new(*rasterizer, format));
        let depth_steps = targets.depth.and_then(unorm_steps);
        Ok(Self {
            bias,
            depth_steps,
            pixel,
            bounds: bounds(state, targets.size),
            order,
            tests,
            smooth_lines,
            ..pipeline
        })
    }

    /// The vertex stage alone, passing on these outputs of its shader.
    pub async fn without_pixels(
        state: &Arc<DrawState>,
        varyings: Vec<Passed>,
        fetch: RoutineFetch<'_>,
    ) -> Result<Self, FetchError> {
        let stage = state.vertex();
        let key = VertexKey {
            shader: stage.shader.id(),
            layout: state.input_layout.clone(),
            resources: ResourceKey::new(stage),
            varyings,
            depth_clip: state.rasterizer.depth_clip,
        };
        let vertex = fetch.vertex(&stage.shader, key).await?;
        let projection = Projection::new(&state.viewport, state.rasterizer.half_pixel_offset);
        let own = bytemuck::cast_slice(std::slice::from_ref(&projection));
        let words = vertex.bindings.state_words(own, &stage.views, &stage.samplers);
        Ok(Self {
            state: state.clone(),
            state_words: ByStage::of([(Stage::Vertex, words)]),
            vertex,
            pixel: None,
            projection,
            bounds: Rect::default(),
            order: ShadingOrder::DepthOnly,
            tests: state.depth_stencil,
            smooth_lines: false,
            bias: None,
            depth_steps: None,
        })
    }

    pub fn fills_triangles(&self) -> bool {
        self.state.topology.kind() == PrimitiveKind::Triangle && !self.state.rasterizer.wireframe
    }

    /// What a stage's routine reads in one draw.
    pub fn sources<'a>(
        &'a self,
        stage: Stage,
        blocks: &'a dyn Blocks,
        buffers: Buffers<'a>,
    ) -> Sources<'a> {
        Sources {
            blocks,
            views: self.state.stages[stage].as_ref().map_or(&[], |stage| &stage.views),
            constants: buffers.constants[stage],
            streams: buffers.streams,
            state_words: &self.state_words[stage],
        }
    }
}
