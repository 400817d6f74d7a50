//! A state made ready for one pass: its routines, their parameters, and how its pixels are ordered.

use crate::codegen::cache::Cache;
use crate::codegen::pixel::{PixelKey, PixelRoutine};
use crate::codegen::resources::{ResourceKey, Sources};
use crate::codegen::vertex::{Passed, VertexKey, VertexRoutine};
use crate::geometry::assemble::Shape;
use crate::geometry::viewport::Projection;
use crate::tile::depth::{Bias, unorm_steps};
use crate::{
    Buffers, CodePath, Comparison, DepthStencil, Format, MAX_TARGETS, Rect, Samples, Span,
    StageState, State,
};
use farpixel_shader::ir::TooLarge;
use farpixel_shader::{Interpolation, Shader};
use std::sync::Arc;

/// What a pipeline needs to know of a pass's targets.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct TargetFormats {
    pub colors: [Option<Format>; MAX_TARGETS],
    pub depth: Option<Format>,
    pub samples: Samples,
    /// The width and height that all targets share.
    pub size: [u32; 2],
}

/// When a draw's pixels are tested and shaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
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
pub(crate) struct Pipeline<'a> {
    pub state: &'a State,
    pub vertex: Arc<VertexRoutine>,
    vertex_words: Vec<u32>,
    pub pixel: Option<Arc<PixelRoutine>>,
    pixel_words: Vec<u32>,
    pub projection: Projection,
    /// The pixels that may be drawn.
    pub bounds: Rect,
    pub order: Order,
    /// Without the tests that the targets cannot have.
    pub tests: DepthStencil,
    pub smooth_lines: bool,
    pub bias: Option<Bias>,
    /// The largest code of a normalized depth target.
    pub depth_steps: Option<f32>,
}

#[derive(Debug, Default)]
pub(crate) struct Routines {
    vertex: Cache<VertexKey, VertexRoutine>,
    pixel: Cache<PixelKey, PixelRoutine>,
}

impl Routines {
    pub fn byte_size(&self) -> usize {
        self.vertex.byte_size() + self.pixel.byte_size()
    }

    pub fn forget_retired(&mut self) {
        self.vertex.forget_retired();
        self.pixel.forget_retired();
    }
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

fn bounds(state: &State, [width, height]: [u32; 2]) -> Rect {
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

fn order(state: &State, tests: &DepthStencil, pixel: &PixelRoutine) -> Order {
    let is_forced =
        state.pixel.as_ref().is_some_and(|stage| stage.shader.interface.early_depth_stencil);
    let has_effects =
        tests.depth_write || tests.stencil.is_some() || state.occlusion_counter.is_some();
    if !is_forced && (pixel.depth_row.is_some() || pixel.keep_row.is_some() && has_effects) {
        Order::ShadeFirst
    } else if pixel.texels.is_empty() {
        Order::DepthOnly
    } else if pixel.is_opaque {
        Order::Opaque
    } else {
        Order::TestFirst
    }
}

impl<'a> Pipeline<'a> {
    pub fn new(
        state: &'a State,
        targets: &TargetFormats,
        routines: &mut Routines,
        path: CodePath,
    ) -> Result<Self, TooLarge> {
        let rasterizer = &state.rasterizer;
        let shape = state.topology.shape();
        let draws_lines = shape == Shape::Line || shape == Shape::Triangle && rasterizer.wireframe;
        let smooth_lines = draws_lines && rasterizer.antialiased_lines && !rasterizer.multisample;
        let mut tests = state.depth_stencil;
        tests.stencil = tests.stencil.filter(|_| targets.depth.is_some_and(Format::has_stencil));
        if targets.depth.is_none() {
            (tests.depth_comparison, tests.depth_write) = (Comparison::Always, false);
        }
        let (mut pixel, mut pixel_words, mut varyings) = (None, Vec::new(), Vec::new());
        if let Some(stage) = &state.pixel {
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
            let routine =
                routines.pixel.get(key, |key| PixelRoutine::new(&stage.shader, key, path))?;
            pixel_words = routine.bindings.state_words(
                &state.blend_constant.map(f32::to_bits),
                &stage.views,
                &stage.samplers,
            );
            let link = |input| linked_output(&state.vertex.shader, &stage.shader, input);
            varyings.extend(routine.varyings.iter().map(|varying| Passed {
                output: varying.input.and_then(link),
                is_exact: varying.interpolation == Interpolation::Flat,
            }));
            pixel = Some(routine);
        }
        let order = pixel.as_ref().map_or(Order::DepthOnly, |pixel| order(state, &tests, pixel));
        let pipeline = Self::without_pixels(state, varyings, routines, path)?;
        let bias = targets.depth.and_then(|format| Bias::new(*rasterizer, format));
        let depth_steps = targets.depth.and_then(unorm_steps);
        Ok(Self {
            bias,
            depth_steps,
            pixel,
            pixel_words,
            bounds: bounds(state, targets.size),
            order,
            tests,
            smooth_lines,
            ..pipeline
        })
    }

    /// The vertex stage alone, passing on these outputs of its shader.
    pub fn without_pixels(
        state: &'a State,
        varyings: Vec<Passed>,
        routines: &mut Routines,
        path: CodePath,
    ) -> Result<Self, TooLarge> {
        let stage = &state.vertex;
        let key = VertexKey {
            shader: stage.shader.id(),
            layout: state.input_layout.clone(),
            resources: ResourceKey::new(stage),
            varyings,
            depth_clip: state.rasterizer.depth_clip,
        };
        let vertex =
            routines.vertex.get(key, |key| VertexRoutine::new(&stage.shader, key, path))?;
        let projection = Projection::new(&state.viewport, state.rasterizer.half_pixel_offset);
        let own = bytemuck::cast_slice(std::slice::from_ref(&projection));
        Ok(Self {
            state,
            vertex_words: vertex.bindings.state_words(own, &stage.views, &stage.samplers),
            vertex,
            pixel: None,
            pixel_words: Vec::new(),
            projection,
            bounds: Rect::default(),
            order: Order::DepthOnly,
            tests: state.depth_stencil,
            smooth_lines: false,
            bias: None,
            depth_steps: None,
        })
    }

    pub fn fills_triangles(&self) -> bool {
        self.state.topology.shape() == Shape::Triangle && !self.state.rasterizer.wireframe
    }

    pub fn vertex_sources<'b>(
        &'b self,
        blocks: &'b [&'b [u8]],
        buffers: Buffers<'b>,
    ) -> Sources<'b> {
        Sources {
            streams: buffers.streams,
            ..sources(
                Some(&self.state.vertex),
                blocks,
                buffers.vertex_constants,
                &self.vertex_words,
            )
        }
    }

    pub fn pixel_sources<'b>(
        &'b self,
        blocks: &'b [&'b [u8]],
        buffers: Buffers<'b>,
    ) -> Sources<'b> {
        sources(self.state.pixel.as_ref(), blocks, buffers.pixel_constants, &self.pixel_words)
    }
}

fn sources<'b>(
    stage: Option<&'b StageState>,
    blocks: &'b [&'b [u8]],
    constants: &'b [Span],
    state_words: &'b [u32],
) -> Sources<'b> {
    Sources {
        blocks,
        views: stage.map_or(&[], |stage| &stage.views),
        constants,
        streams: &[],
        state_words,
    }
}
