//! The calls that bind objects and state to the pipeline.

use super::bindings::BoundBuffer;
use super::state::Context;
use crate::argument::member;
use crate::error::{Result, ensure, errors, refuse};
use crate::resource::{Resource, ResourceKind};
use crate::rules::input_layout::MAX_STRIDE;
use crate::rules::limits::{Capabilities, VISIBLE_CONSTANTS};
use crate::rules::states;
use crate::shaders;
use crate::store::{ColorView, DepthView, Stored};
use crate::unsupported::Unsupported;
use crate::view::{ShaderView, TargetView};
use farpixel_proto::{self as pb, FeatureLevel, PrimitiveTopology, bind};
use farpixel_raster::{DepthStencil, MAX_TARGETS, Samples, Topology};
use farpixel_shader::{CONSTANT_BUFFER_SLOTS, RESOURCE_SLOTS, SAMPLER_SLOTS, Stage};
use std::sync::Arc;

const MAX_VIEWPORTS: usize = 16;

fn check_slots(start: u32, count: usize, slots: usize) -> Result {
    ensure!(start as usize + count <= slots, BindError::PastLastSlot { start, count, slots });
    Ok(())
}

/// The stage's index. Unbinding from a stage that farpixel lacks does nothing, as programs do it
/// to every stage out of habit.
fn supported_stage(number: i32, ids: &[u64]) -> Result<Option<Stage>> {
    match shaders::stage(number) {
        Err(error)
            if matches!(error.cause(), Some(Unsupported::Stage { .. }))
                && ids.iter().all(|&id| id == 0) =>
        {
            Ok(None)
        }
        stage => stage.map(Some),
    }
}

impl Context {
    fn objects<T: Stored>(&self, field: &'static str, ids: &[u64]) -> Result<Vec<Option<T>>> {
        ids.iter().map(|&id| self.optional(field, id)).collect()
    }

    fn buffer(
        &self,
        field: &'static str,
        id: u64,
        flag: u32,
        name: &'static str,
    ) -> Result<Option<Arc<Resource>>> {
        let buffer = self.optional::<Arc<Resource>>(field, id)?;
        if let Some(buffer) = &buffer {
            ensure!(
                buffer.kind == ResourceKind::Buffer && buffer.binds(flag),
                BindError::MissingBindFlag {
                    field,
                    kind: buffer.kind,
                    bind: buffer.bind,
                    flag: name
                }
            );
        }
        Ok(buffer)
    }

    pub(super) fn set_vertex_buffers(&mut self, call: &pb::SetVertexBuffers) -> Result {
        check_slots(
            call.start_slot,
            call.buffers.len(),
            self.factory.limits.max_vertex_buffers as usize,
        )?;
        let bound = |&pb::VertexBufferBinding { buffer, stride, offset }| {
            let buffer =
                self.buffer("buffers.buffer", buffer, bind::VERTEX_BUFFER, "VERTEX_BUFFER")?;
            ensure!(stride <= MAX_STRIDE, BindError::Stride { stride });
            Ok(buffer.map(|buffer| BoundBuffer { buffer, bytes: offset..u32::MAX, stride }))
        };
        let buffers = call.buffers.iter().map(bound).collect::<Result<_>>()?;
        self.bindings.vertex_buffers.set(call.start_slot, buffers);
        Ok(())
    }

    pub(super) fn set_index_buffer(&mut self, call: &pb::SetIndexBuffer) -> Result {
        let Some(buffer) =
            self.buffer("buffer", call.buffer, bind::INDEX_BUFFER, "INDEX_BUFFER")?
        else {
            self.bindings.index_buffer = None;
            return Ok(());
        };
        let stride = match member("format", call.format)? {
            pb::Format::R16Uint => 2,
            pb::Format::R32Uint => 4,
            other => refuse!(BindError::NotIndexFormat { format: other }),
        };
        let allowed = stride == 2 || self.factory.limits.reaches(FeatureLevel::FeatureLevel92);
        ensure!(allowed, BindError::WideIndicesAtLevel91);
        self.bindings.index_buffer =
            Some(BoundBuffer { buffer, bytes: call.offset..u32::MAX, stride });
        Ok(())
    }

    pub(super) fn set_constant_buffers(&mut self, call: &pb::SetConstantBuffers) -> Result {
        let pb::SetConstantBuffers {
            buffers, first_constant: firsts, num_constants: counts, ..
        } = call;
        let Some(stage) = supported_stage(call.stage, buffers)? else { return Ok(()) };
        check_slots(call.start_slot, buffers.len(), CONSTANT_BUFFER_SLOTS)?;
        if !firsts.is_empty() || !counts.is_empty() {
            ensure!(self.factory.limits.has_runtime_11_1(), BindError::RangesOnRuntime110);
            for (field, given) in
                [("first_constant", firsts.len()), ("num_constants", counts.len())]
            {
                ensure!(
                    given == buffers.len(),
                    BindError::RangeCount { field, given, buffers: buffers.len() }
                );
            }
        }
        let bound = |(index, &id)| {
            let buffer = self.buffer("buffers", id, bind::CONSTANT_BUFFER, "CONSTANT_BUFFER")?;
            let first: u32 = firsts.get(index).copied().unwrap_or(0);
            let count: u32 = counts.get(index).copied().unwrap_or(VISIBLE_CONSTANTS);
            ensure!(first.is_multiple_of(16), BindError::FirstConstant { first });
            ensure!(
                count.is_multiple_of(16) && count <= VISIBLE_CONSTANTS,
                BindError::ConstantCount { count }
            );
            let bytes = first.saturating_mul(16)..first.saturating_add(count).saturating_mul(16);
            Ok(buffer.map(|buffer| BoundBuffer { buffer, bytes, stride: count * 16 }))
        };
        let buffers = buffers.iter().enumerate().map(bound).collect::<Result<_>>()?;
        self.bindings.stages[stage].constants.set(call.start_slot, buffers);
        Ok(())
    }

    pub fn constant_buffers(&self, stage: i32) -> Result<pb::GetConstantBuffersResponse> {
        let bound = &self.bindings.stages[shaders::stage(stage)?].constants;
        let slots = (0..CONSTANT_BUFFER_SLOTS as u32).filter_map(|slot| {
            let BoundBuffer { buffer, bytes, stride } = bound.get(slot)?;
            Some(pb::ConstantBufferBinding {
                slot,
                buffer: buffer.id,
                first_constant: bytes.start / 16,
                num_constants: stride / 16,
            })
        });
        Ok(pb::GetConstantBuffersResponse { bindings: slots.collect() })
    }

    pub(super) fn set_shader_resources(&mut self, call: &pb::SetShaderResources) -> Result {
        let Some(stage) = supported_stage(call.stage, &call.views)? else { return Ok(()) };
        check_slots(call.start_slot, call.views.len(), RESOURCE_SLOTS)?;
        let mut views = self.objects::<Arc<ShaderView>>("views", &call.views)?;
        for slot in &mut views {
            slot.take_if(|view| self.bindings.targets().any(|target| target.hides(view)));
        }
        self.rebind().stages[stage].views.set(call.start_slot, views);
        Ok(())
    }

    pub(super) fn set_samplers(&mut self, call: &pb::SetSamplers) -> Result {
        let Some(stage) = supported_stage(call.stage, &call.samplers)? else { return Ok(()) };
        check_slots(call.start_slot, call.samplers.len(), SAMPLER_SLOTS)?;
        let samplers = self.objects("samplers", &call.samplers)?;
        self.rebind().stages[stage].samplers.set(call.start_slot, samplers);
        Ok(())
    }

    pub(super) fn set_shader(&mut self, call: &pb::SetShader) -> Result {
        let Some(stage) = supported_stage(call.stage, &[call.shader])? else { return Ok(()) };
        self.rebind().stages[stage].shader = self.factory.shader("shader", call.shader, stage)?;
        Ok(())
    }

    pub(super) fn set_input_layout(&mut self, call: &pb::SetInputLayout) -> Result {
        self.rebind().input_layout = self.optional("input_layout", call.input_layout)?;
        Ok(())
    }

    pub(super) fn set_primitive_topology(&mut self, call: &pb::SetPrimitiveTopology) -> Result {
        use PrimitiveTopology::*;
        if (33..=64).contains(&call.topology) {
            refuse!(Unsupported::Tessellation);
        }
        let topology: PrimitiveTopology = member("topology", call.topology)?;
        let allowed = topology < LinelistAdj || !self.factory.limits.is_level_9();
        ensure!(allowed, BindError::AdjacencyAtLevel9 { topology });
        self.rebind().topology = match topology {
            Unspecified => None,
            Pointlist => Some(Topology::PointList),
            Linelist => Some(Topology::LineList),
            Linestrip => Some(Topology::LineStrip),
            Trianglelist => Some(Topology::TriangleList),
            Trianglestrip => Some(Topology::TriangleStrip),
            LinelistAdj => Some(Topology::LineListAdjacency),
            LinestripAdj => Some(Topology::LineStripAdjacency),
            TrianglelistAdj => Some(Topology::TriangleListAdjacency),
            TrianglestripAdj => Some(Topology::TriangleStripAdjacency),
        };
        Ok(())
    }

    pub(super) fn set_rasterizer_state(&mut self, call: &pb::SetRasterizerState) -> Result {
        self.rebind().rasterizer = self.optional("state", call.state)?.unwrap_or_default();
        Ok(())
    }

    pub(super) fn set_viewports(&mut self, call: &pb::SetViewports) -> Result {
        let count = call.viewports.len();
        ensure!(count <= MAX_VIEWPORTS, BindError::TooManyViewports { count });
        let viewports =
            call.viewports.iter().map(|viewport| states::viewport("viewports", viewport));
        self.rebind().viewport = viewports.collect::<Result<Vec<_>>>()?.first().copied();
        Ok(())
    }

    pub(super) fn set_scissor_rects(&mut self, call: &pb::SetScissorRects) -> Result {
        let count = call.rects.len();
        ensure!(count <= MAX_VIEWPORTS, BindError::TooManyScissorRects { count });
        self.rebind().scissor = states::rect(call.rects.first().copied().unwrap_or_default());
        Ok(())
    }

    pub(super) fn set_render_targets(&mut self, call: &pb::SetRenderTargets) -> Result {
        const COLORS: &str = "render_target_views";
        let (count, most) =
            (call.render_target_views.len(), self.factory.limits.max_render_targets);
        ensure!(count <= most as usize, TargetsError::TooMany { count, most });
        let mut colors: [Option<Arc<TargetView>>; MAX_TARGETS] = Default::default();
        for (slot, view) in
            colors.iter_mut().zip(self.objects::<ColorView>(COLORS, &call.render_target_views)?)
        {
            *slot = view.map(|view| view.0);
        }
        let depth = self
            .optional::<DepthView>("depth_stencil_view", call.depth_stencil_view)?
            .map(|view| view.0);

        let views: Vec<_> = colors.iter().chain([&depth]).flatten().collect();
        for (index, view) in views.iter().enumerate().skip(1) {
            let (image, first) = (&view.image, &views[0].image);
            let ([width, height], [first_width, first_height]) = (image.size(), first.size());
            let field = if image.format.is_depth() { "depth_stencil_view" } else { COLORS };
            let covers = image.format.is_depth() && width >= first_width && height >= first_height;
            ensure!(
                covers || image.size() == first.size(),
                TargetsError::OtherSize { field, width, height, first_width, first_height }
            );
            let (samples, first_samples) = (image.resource.samples(), first.resource.samples());
            ensure!(
                samples == first_samples,
                TargetsError::OtherSamples { field, samples, first_samples }
            );
            ensure!(
                !views[..index].iter().any(|earlier| earlier.overlaps(view)),
                TargetsError::Overlap { field }
            );
        }
        for stage in self.bindings.stages.values_mut() {
            stage.views.unbind_if(|view| views.iter().any(|target| target.hides(view)));
        }
        let bindings = self.rebind();
        (bindings.colors, bindings.depth) = (colors, depth);
        Ok(())
    }

    pub(super) fn set_depth_stencil_state(&mut self, call: &pb::SetDepthStencilState) -> Result {
        let mut state: DepthStencil = self.optional("state", call.state)?.unwrap_or_default();
        state.stencil.iter_mut().for_each(|stencil| stencil.reference = call.stencil_ref as u8);
        self.rebind().depth_stencil = state;
        Ok(())
    }

    pub(super) fn set_blend_state(&mut self, call: &pb::SetBlendState) -> Result {
        let blend = self.optional("state", call.state)?.unwrap_or_default();
        let bindings = self.rebind();
        bindings.blend = blend;
        bindings.blend_factor = call.blend_factor.map(Into::into);
        bindings.sample_mask = call.sample_mask;
        Ok(())
    }
}

errors! {
    /// Why something cannot be bound to the pipeline.
    enum BindError {
        PastLastSlot { start: u32, count: usize, slots: usize } => EInvalidarg:
            "start_slot" is "{start} with {count} to bind" but "there are {slots} slots";
        MissingBindFlag {
            field: &'static str, kind: ResourceKind, bind: u32, flag: &'static str
        } => EInvalidarg["B2"]:
            "{field}" is "a {kind:?} with bind flags {bind:#x}" but "the slot needs {flag}";
        Stride { stride: u32 } => EInvalidarg:
            "buffers.stride" is "{stride}" but "a vertex has at most {MAX_STRIDE} bytes";
        NotIndexFormat { format: pb::Format } => EInvalidarg:
            "format" is "{format}" but "indices are R16_UINT or R32_UINT";
        WideIndicesAtLevel91 => EInvalidarg["B13"]:
            "format" is "R32_UINT" but "feature level 9_1 has only 16-bit indices";
        RangesOnRuntime110 => EInvalidarg["C2"]:
            "first_constant" is "set" but "ranges need runtime 11.1";
        RangeCount { field: &'static str, given: usize, buffers: usize } => EInvalidarg["C3"]:
            "{field}" is "{given} long" but "there are {buffers} buffer(s)";
        FirstConstant { first: u32 } => EInvalidarg["C2"]:
            "first_constant" is "{first}" but "it must be a multiple of 16";
        ConstantCount { count: u32 } => EInvalidarg["C2"]:
            "num_constants" is "{count}"
            but "it must be a multiple of 16, at most {VISIBLE_CONSTANTS}";
        AdjacencyAtLevel9 { topology: PrimitiveTopology } => EInvalidarg:
            "topology" is "{topology}" but "adjacency needs feature level 10_0";
        TooManyViewports { count: usize } => EInvalidarg:
            "viewports" is "{count} long" but "there are {MAX_VIEWPORTS}";
        TooManyScissorRects { count: usize } => EInvalidarg:
            "rects" is "{count} long" but "there are {MAX_VIEWPORTS}";
    }

    /// Why views cannot be the render targets together.
    enum TargetsError {
        TooMany { count: usize, most: u32 } => EInvalidarg:
            "render_target_views" is "{count} long" but "the device has {most} target(s)";
        OtherSize {
            field: &'static str, width: u32, height: u32, first_width: u32, first_height: u32
        } => EInvalidarg:
            "{field}" is "{width}x{height}" but "the first target is {first_width}x{first_height}";
        OtherSamples { field: &'static str, samples: Samples, first_samples: Samples } =>
            EInvalidarg: "{field}" is "{samples:?}" but "the first target has {first_samples:?}";
        Overlap { field: &'static str } => EInvalidarg:
            "{field}" is "one subresource twice" but "targets may not overlap";
    }
}
