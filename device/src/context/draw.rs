//! Turns the bindings and a draw call into a record of the open pass.

use super::bindings::StageBindings;
use super::state::Context;
use crate::error::{Result, ensure, errors};
use crate::pass::{Attachments, Recorder};
use crate::resource::Resource;
use crate::rules::input_layout::{InputLayout, link_stages};
use crate::rules::limits::Capabilities;
use crate::view::TargetView;
use farpixel_proto::{self as pb, FeatureLevel, misc};
use farpixel_raster::{Buffers, ByStage, Draw, DrawState, Indices, Span, StageState, VertexStream};
use farpixel_shader::Stage;
use std::sync::Arc;

fn bound<T>(what: &'static str, binding: Option<T>) -> Result<T> {
    binding.ok_or_else(|| DrawCallError::Unbound { what }.into())
}

/// Makes `items` one default for each slot up to the last of `slots`.
fn make_room<T: Default + Clone>(items: &mut Vec<T>, slots: impl IntoIterator<Item = u32>) {
    items.clear();
    items.resize(slots.into_iter().max().map_or(0, |last| last as usize + 1), T::default());
}

impl StageBindings {
    fn state(&self, recorder: &mut Recorder) -> Result<Option<StageState>> {
        let Some(compiled) = &self.shader else { return Ok(None) };
        let interface = &compiled.shader.interface;
        let (mut views, mut samplers) = (Vec::new(), Vec::new());
        make_room(&mut views, interface.resources.iter().map(|resource| resource.slot));
        for slot in interface.resources.iter().map(|resource| resource.slot) {
            views[slot as usize] =
                self.views.get(slot).map(|view| recorder.view(view)).transpose()?;
        }
        make_room(&mut samplers, interface.samplers.iter().map(|sampler| sampler.slot));
        for slot in interface.samplers.iter().map(|sampler| sampler.slot) {
            samplers[slot as usize] = self.samplers.get(slot).copied().unwrap_or_default();
        }
        Ok(Some(StageState { shader: compiled.shader.clone(), views, samplers }))
    }
}

impl Context {
    pub(super) fn draw(&mut self, call: &pb::Draw) -> Result {
        let (first, count) = (call.start_vertex_location, call.vertex_count);
        let (first_instance, instances) =
            (call.start_instance_location, call.instance_count.unwrap_or(1));
        self.record(Draw { indices: None, first, count, first_instance, instances }, None)
    }

    pub(super) fn draw_indexed(&mut self, call: &pb::DrawIndexed) -> Result {
        let (first, count) = (call.start_index_location, call.index_count);
        let (first_instance, instances) =
            (call.start_instance_location, call.instance_count.unwrap_or(1));
        self.record(
            Draw { indices: None, first, count, first_instance, instances },
            Some(call.base_vertex_location),
        )
    }

    pub(super) fn draw_indirect(&mut self, call: &pb::DrawIndirect) -> Result {
        let buffer: Arc<Resource> = self.get("buffer", call.buffer)?;
        ensure!(
            buffer.misc & misc::DRAWINDIRECT_ARGS != 0,
            DrawCallError::NotArguments { misc: buffer.misc }
        );
        self.check_unmapped("buffer", &buffer, None)?;
        let (offset, length) =
            (call.aligned_byte_offset as usize, if call.indexed { 20 } else { 16 });
        let contents = self.recorder.read(&buffer)?;
        let inside = offset % 4 == 0 && offset + length <= contents.len();
        ensure!(inside, DrawCallError::ArgumentsOffset { offset, length });
        let words: Vec<u32> = contents[offset..][..length]
            .as_chunks()
            .0
            .iter()
            .map(|word| u32::from_le_bytes(*word))
            .collect();
        let draw = Draw {
            indices: None,
            count: words[0],
            instances: words[1],
            first: words[2],
            first_instance: words[words.len() - 1],
        };
        self.record(draw, call.indexed.then(|| words[3] as i32))
    }

    /// An indexed draw has a base vertex.
    fn record(&mut self, mut draw: Draw, base_vertex: Option<i32>) -> Result {
        if draw.count == 0 || draw.instances == 0 {
            return Ok(());
        }
        let allowed =
            draw.instances == 1 || self.factory.limits.reaches(FeatureLevel::FeatureLevel93);
        ensure!(allowed, DrawCallError::InstancingBelowLevel93 { instances: draw.instances });
        if !self.recorder.continues()? || !self.prepared.is_current {
            self.prepare()?;
        }
        if !self.mapped.is_empty() {
            self.check_inputs_unmapped(base_vertex.is_some())?;
        }
        let Self { bindings, recorder, prepared, .. } = self;
        for &slot in &prepared.stream_slots {
            prepared.streams[slot as usize] =
                bindings.vertex_buffers.get(slot).map_or_else(Default::default, |bound| {
                    VertexStream {
                        span: recorder.span(&bound.buffer, bound.bytes.clone()),
                        stride: bound.stride,
                    }
                });
        }
        for stage in Stage::ALL {
            for &slot in &prepared.constant_slots[stage] {
                let bound = bindings.stages[stage].constants.get(slot);
                prepared.constants[stage][slot as usize] = bound
                    .map_or_else(Span::default, |bound| {
                        recorder.constants(&bound.buffer, bound.bytes.clone())
                    });
            }
        }
        draw.indices = base_vertex.map(|base_vertex| {
            let bound = bindings.index_buffer.as_ref();
            let span = bound.map_or_else(Span::default, |bound| {
                recorder.span(&bound.buffer, bound.bytes.clone())
            });
            Indices {
                span,
                wide: bound.is_some_and(|bound| bound.stride == 4),
                base_vertex,
                cut: true,
            }
        });
        let constants = ByStage::from_fn(|stage| &prepared.constants[stage][..]);
        recorder.draw(draw, Buffers { streams: &prepared.streams, constants });
        Ok(())
    }

    /// Opens the pass for the bound targets, and gives it the bound state.
    fn prepare(&mut self) -> Result {
        let tallies = self.tallies();
        let Self { bindings, recorder, prepared, .. } = self;
        prepared.is_current = false;
        let [vertex, pixel] = [Stage::Vertex, Stage::Pixel].map(|stage| &bindings.stages[stage]);
        let vertex_shader = &bound("the vertex shader", vertex.shader.as_ref())?.shader;
        let topology = bound("the primitive topology", bindings.topology)?;
        let viewport = bound("the viewport", bindings.viewport)?;
        let no_layout = InputLayout::default();
        let input_layout = bindings
            .input_layout
            .as_deref()
            .unwrap_or(&no_layout)
            .link("the input layout", vertex_shader)?;
        if let Some(pixel) = &pixel.shader {
            link_stages(vertex_shader, &pixel.shader)?;
        }

        let image = |view: &Option<Arc<TargetView>>| view.as_ref().map(|view| view.image.clone());
        let (read_only_depth, read_only_stencil) = bindings
            .depth
            .as_ref()
            .map_or((false, false), |view| (view.read_only_depth, view.read_only_stencil));
        let attachments = Attachments {
            colors: bindings.colors.each_ref().map(image),
            depth: image(&bindings.depth),
            depth_is_read: read_only_depth || read_only_stencil,
        };
        bound("a render target or depth-stencil view", attachments.images().next())?;
        recorder.open(attachments)?;
        let mut depth_stencil = bindings.depth_stencil;
        depth_stencil.depth_write &= !read_only_depth;
        if let Some(stencil) = &mut depth_stencil.stencil
            && read_only_stencil
        {
            stencil.write_mask = 0;
        }

        prepared.stream_slots.clear();
        prepared.stream_slots.extend(input_layout.iter().flatten().map(|element| element.stream));
        prepared.stream_slots.sort_unstable();
        prepared.stream_slots.dedup();
        make_room(&mut prepared.streams, prepared.stream_slots.iter().copied());
        let mut stages = ByStage::default();
        for stage in Stage::ALL {
            let slots = &mut prepared.constant_slots[stage];
            let buffers = bindings.stages[stage]
                .shader
                .iter()
                .flat_map(|compiled| &compiled.shader.interface.constant_buffers);
            slots.clear();
            slots.extend(buffers.map(|buffer| buffer.slot));
            make_room(&mut prepared.constants[stage], slots.iter().copied());
            stages[stage] = bindings.stages[stage].state(recorder)?;
        }
        let state = DrawState {
            input_layout,
            topology,
            stages,
            rasterizer: bindings.rasterizer.rasterizer,
            viewport,
            scissor: bindings.rasterizer.scissor.then_some(bindings.scissor),
            depth_stencil,
            blend: bindings.blend,
            blend_constant: bindings.blend_factor.unwrap_or([1.0; 4]),
            sample_mask: bindings.sample_mask.unwrap_or(u32::MAX),
            occlusion_counter: None,
        };
        recorder.set_state(state, tallies);
        prepared.is_current = true;
        Ok(())
    }

    fn check_inputs_unmapped(&self, indexed: bool) -> Result {
        let Self { bindings, prepared, .. } = self;
        let streams =
            prepared.stream_slots.iter().filter_map(|&slot| bindings.vertex_buffers.get(slot));
        for bound in streams.chain(bindings.index_buffer.iter().filter(|_| indexed)) {
            self.check_unmapped("a vertex or index buffer", &bound.buffer, None)?;
        }
        for (stage, slots) in bindings.stages.values().zip(prepared.constant_slots.values()) {
            for bound in slots.iter().filter_map(|&slot| stage.constants.get(slot)) {
                self.check_unmapped("a constant buffer", &bound.buffer, None)?;
            }
            let read =
                stage.shader.iter().flat_map(|compiled| &compiled.shader.interface.resources);
            for view in read.filter_map(|resource| stage.views.get(resource.slot)) {
                self.check_unmapped("a shader resource", &view.resource, None)?;
            }
        }
        Ok(())
    }
}

errors! {
    /// Why a draw is dropped.
    enum DrawCallError {
        Unbound { what: &'static str } => EInvalidarg: "{what}" is "not set" but "a draw needs one";
        NotArguments { misc: u32 } => EInvalidarg["B12"]:
            "buffer" is "one with misc flags {misc:#x}" but "it needs DRAWINDIRECT_ARGS";
        ArgumentsOffset { offset: usize, length: usize } => EInvalidarg:
            "aligned_byte_offset" is "{offset}"
            but "it must be a multiple of 4, with {length} bytes after it";
        InstancingBelowLevel93 { instances: u32 } => EInvalidarg:
            "instance_count" is "{instances}" but "instancing needs feature level 9_3";
    }
}
