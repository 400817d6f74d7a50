//! Direct3D 9's draws and clears.

use super::context::{Context9, PreparedDraw9};
use super::create::{desc_of, index_size};
use super::declaration::MAX_STREAMS;
use super::formats::unpack;
use super::pixel::FixedPixelKey;
use super::programs::Key;
use super::state::MAX_STAGES;
use super::vertex::FixedVertexKey;
use crate::argument::member;
use crate::error::{FieldPath, Result, ensure, errors, refuse};
use crate::pass::Fill;
use crate::resource::Resource;
use crate::rules::input_layout::{InputLayout, MAX_STRIDE};
use crate::rules::states;
use crate::unsupported::Unsupported;
use farpixel_proto::{self as pb, PrimitiveType9, RenderState9, VertexProcessing9, usage9};
use farpixel_raster::{
    self as raster, Buffers, ByStage, Draw, Indices, Rect, Span, StageState, Topology, VertexStream,
};
use farpixel_shader::Stage;
use glam::Vec4;
use std::sync::Arc;

const MAX_PRIMITIVES: u32 = 0x5555_5554;
const MAX_USER_BYTES: usize = 64 << 20;
const MAX_CLEAR_RECTS: usize = 4096;

/// A draw's topology, and how many vertices or indices it reads.
fn assembly(kind: i32, primitives: u32) -> Result<(Topology, u32)> {
    use PrimitiveType9::*;
    let (topology, each, first) = match member("primitive_type", kind)? {
        Unspecified => refuse!(DrawError9::UnsetPrimitiveType),
        Pointlist => (Topology::PointList, 1, 0),
        Linelist => (Topology::LineList, 2, 0),
        Linestrip => (Topology::LineStrip, 1, 1),
        Trianglelist => (Topology::TriangleList, 3, 0),
        Trianglestrip => (Topology::TriangleStrip, 1, 2),
        Trianglefan => (Topology::TriangleFan, 1, 2),
    };
    ensure!(primitives <= MAX_PRIMITIVES, DrawError9::TooManyPrimitives { primitives });
    Ok((topology, if primitives == 0 { 0 } else { primitives * each + first }))
}

pub(super) fn single(first: u32, count: u32, indices: Option<Indices>) -> Draw {
    Draw { indices, first, count, first_instance: 0, instances: 1 }
}

impl Context9 {
    pub(super) fn declaration(&self) -> Result<Arc<InputLayout>> {
        self.state.declaration.clone().ok_or_else(|| DrawError9::NoDeclaration.into())
    }

    fn check_processing(&self, buffer: &Resource) -> Result {
        let (mixed, usage) =
            (self.adapter.vertex_processing == VertexProcessing9::Mixed, desc_of(buffer).usage);
        let allowed = !(mixed && self.software) || usage & usage9::SOFTWAREPROCESSING != 0;
        ensure!(allowed, DrawError9::HardwareBuffer { usage });
        Ok(())
    }

    /// The declaration, once the buffers of its streams from `first` on are known to be usable.
    pub(super) fn checked_declaration(&self, first: u32) -> Result<Arc<InputLayout>> {
        let declaration = self.declaration()?;
        let slots = declaration
            .elements
            .iter()
            .map(|element| element.source.stream)
            .filter(|&slot| slot >= first);
        slots
            .filter_map(|slot| self.state.streams[slot as usize].as_ref())
            .try_for_each(|stream| self.check_processing(&stream.buffer))?;
        Ok(declaration)
    }

    pub(super) fn streams(&mut self, declaration: &InputLayout) -> Vec<VertexStream> {
        let slots = declaration.elements.iter().map(|element| element.source.stream as usize + 1);
        let bound = self.state.streams[..slots.max().unwrap_or(1).min(MAX_STREAMS)].iter();
        let mut stream = |bound: &super::state::StreamSource9| VertexStream {
            span: self.recorder.span(&bound.buffer, bound.offset..u32::MAX),
            stride: bound.stride,
        };
        bound.map(|bound| bound.as_ref().map(&mut stream).unwrap_or_default()).collect()
    }

    pub(super) fn constants(&mut self, constants: &[Vec4]) -> Span {
        self.recorder.inline(bytemuck::cast_slice(constants))
    }

    pub(super) fn stage(&mut self, key: Key) -> Result<StageState> {
        let shader = self.programs.get(key, &self.adapter.factory.memory)?;
        Ok(StageState { shader, views: Vec::new(), samplers: Vec::new() })
    }

    /// Brings the open pass up to the device's state, and gives the constant buffers.
    fn prepare(&mut self, declaration: &InputLayout, topology: Topology) -> Result<[Span; 4]> {
        let continues = self.recorder.continues()?;
        let mut prepared = match self.prepared.take() {
            Some(prepared) if continues && prepared.topology == topology => prepared,
            _ => self.set_state(declaration, topology)?,
        };
        let spans = *prepared.constants.get_or_insert_with(|| {
            let [transforms, lighting, extras] = prepared.vertex.constants(&self.state);
            [transforms, lighting, extras, prepared.pixel.constants(&self.state)]
                .map(|constants| self.constants(&constants))
        });
        self.prepared = Some(prepared);
        Ok(spans)
    }

    fn set_state(
        &mut self,
        declaration: &InputLayout,
        topology: Topology,
    ) -> Result<PreparedDraw9> {
        let pixel = FixedPixelKey::new(&self.state);
        let sampled = pixel.sampled_stages();
        let vertex = FixedVertexKey::new(&self.state, declaration, sampled)?;
        if topology == Topology::PointList && vertex.has("PSIZE", 0) {
            refuse!(Unsupported::PointSizes);
        }
        let vertex_stage = self.stage(Key::Vertex(vertex.clone()))?;
        let input_layout = declaration.link("the vertex declaration", &vertex_stage.shader)?;
        let mut pixel_stage = self.stage(Key::Pixel(pixel.clone()))?;
        self.recorder.open(self.state.attachments()?)?;
        for (index, stage) in self
            .state
            .stages
            .iter()
            .enumerate()
            .take(MAX_STAGES.min(32 - sampled.leading_zeros() as usize))
        {
            let view = stage.view().filter(|_| sampled >> index & 1 != 0);
            pixel_stage.views.push(view.map(|view| self.recorder.view(&view)).transpose()?);
            pixel_stage.samplers.push(stage.filter()?);
        }
        let state = self.state.pipeline(
            topology,
            vertex.pretransformed,
            vertex_stage,
            Some(pixel_stage),
        )?;
        self.recorder.set_state(raster::DrawState { input_layout, ..state }, Vec::new());
        Ok(PreparedDraw9 { topology, vertex, pixel, constants: None })
    }

    /// `finish` completes the draw once its pass is open. A lost device discards draws.
    fn record(
        &mut self,
        declaration: &InputLayout,
        topology: Topology,
        count: u32,
        finish: impl FnOnce(&mut Self, &mut [VertexStream]) -> Draw,
    ) -> Result {
        if self.is_lost || count == 0 {
            return Ok(());
        }
        let constants = self.prepare(declaration, topology)?;
        let mut streams = self.streams(declaration);
        let draw = finish(self, &mut streams);
        let (vertex, pixel) = constants.split_at(3);
        let constants = ByStage::of([(Stage::Vertex, vertex), (Stage::Pixel, pixel)]);
        self.recorder.draw(draw, Buffers { streams: &streams, constants });
        Ok(())
    }

    pub(super) fn draw_primitive(&mut self, call: &pb::DrawPrimitive9) -> Result {
        let (topology, count) = assembly(call.primitive_type, call.primitive_count)?;
        let declaration = self.checked_declaration(0)?;
        self.record(&declaration, topology, count, |_, _| single(call.start_vertex, count, None))
    }

    pub(super) fn draw_indexed_primitive(&mut self, call: &pb::DrawIndexedPrimitive9) -> Result {
        let (topology, count) = assembly(call.primitive_type, call.primitive_count)?;
        let declaration = self.checked_declaration(0)?;
        let Some(buffer) = self.state.indices.clone() else { refuse!(DrawError9::NoIndices) };
        self.check_processing(&buffer)?;
        let wide = index_size("", desc_of(&buffer).format)? == 4;
        self.record(&declaration, topology, count, |context, _| {
            let span = context.recorder.span(&buffer, 0..u32::MAX);
            single(
                call.start_index,
                count,
                Some(Indices { span, wide, base_vertex: call.base_vertex_index, cut: false }),
            )
        })
    }

    pub(super) fn draw_primitive_up(&mut self, call: &pb::DrawPrimitiveUp9) -> Result {
        let (topology, count) = assembly(call.primitive_type, call.primitive_count)?;
        let (declaration, stride) = (self.checked_declaration(1)?, call.vertex_stride);
        ensure!((1..=MAX_STRIDE).contains(&stride), DrawError9::Stride { stride });
        let factory = self.adapter.factory.clone();
        let data = |field: &'static str, record, needed: u64| {
            let bytes = factory.bytes(FieldPath::from(field), record)?;
            ensure!(
                bytes.len() as u64 >= needed,
                DrawError9::DataTooShort { field, length: bytes.len(), needed }
            );
            ensure!(
                bytes.len() <= MAX_USER_BYTES,
                DrawError9::DataTooLong { field, length: bytes.len() }
            );
            Ok(bytes)
        };
        let indices = call.index_data.as_ref().map(|record| -> Result<_> {
            let size = index_size("index_format", call.index_format)?;
            Ok((data("index_data", record, u64::from(count) * u64::from(size))?, size == 4))
        });
        let indices = indices.transpose()?;
        let none = pb::SubresourceData::default();
        let needed = if indices.is_some() { 0 } else { u64::from(count) * u64::from(stride) };
        let vertices = data("vertex_data", call.vertex_data.as_ref().unwrap_or(&none), needed)?;
        self.record(&declaration, topology, count, |context, streams| {
            streams[0] = VertexStream { span: context.recorder.inline(&vertices), stride };
            let indices = indices.as_ref().map(|(bytes, wide)| Indices {
                span: context.recorder.inline(bytes),
                wide: *wide,
                base_vertex: 0,
                cut: false,
            });
            single(0, count, indices)
        })?;
        self.state.streams[0] = None;
        self.state.indices.take_if(|_| indices.is_some());
        Ok(())
    }

    pub(super) fn clear(&mut self, call: &pb::Clear9) -> Result {
        let count = call.rects.len();
        ensure!(count <= MAX_CLEAR_RECTS, ClearError9::TooManyRects { count });
        let attachments = self.state.attachments()?;
        ensure!(call.z.is_none() || attachments.depth.is_some(), ClearError9::NoDepth);
        ensure!(
            call.stencil.is_none() || attachments.depth.is_some() && self.state.has_stencil(),
            ClearError9::NoStencil
        );
        if self.is_lost {
            return Ok(());
        }
        let depth = call.z.map(|z| if z > 0.0 { z.min(1.0) } else { 0.0 });
        let fill = Fill {
            color: call.color.map(unpack),
            depth,
            stencil: call.stencil.map(|value| value as u8),
        };
        let raster::Viewport { left, top, width, height, .. } = self.state.viewport;
        let mut bounds = Rect {
            left: left as i32,
            top: top as i32,
            right: (left + width) as i32,
            bottom: (top + height) as i32,
        };
        if self.state.is(RenderState9::Scissortestenable) {
            bounds = intersect(bounds, self.state.scissor);
        }
        let covers = |[width, height]: [u32; 2]| {
            bounds.left <= 0
                && bounds.top <= 0
                && bounds.right >= width as i32
                && bounds.bottom >= height as i32
        };
        if call.rects.is_empty() && attachments.images().all(|image| covers(image.size())) {
            let wanted = |depth: bool| {
                if depth {
                    fill.depth.is_some() || fill.stencil.is_some()
                } else {
                    fill.color.is_some()
                }
            };
            let mut images = attachments.images().filter(|image| wanted(image.format.is_depth()));
            return images.try_for_each(|image| self.recorder.clear(image.clone(), fill));
        }
        let mut rects: Vec<_> =
            call.rects.iter().map(|&rect| intersect(bounds, states::rect(rect))).collect();
        rects.extend(call.rects.is_empty().then_some(bounds));
        rects.into_iter().try_for_each(|rect| self.clear_rect(rect, fill))
    }

    fn clear_rect(&mut self, rect: Rect, fill: Fill) -> Result {
        use raster::{Comparison::Always, StencilOp::Replace};
        let (vertex, pixel) =
            (self.stage(Key::Clear(Stage::Vertex))?, self.stage(Key::Clear(Stage::Pixel))?);
        self.prepared = None;
        self.recorder.continues()?;
        self.recorder.open(self.state.attachments()?)?;
        let face = raster::StencilFace {
            fail: Replace,
            depth_fail: Replace,
            pass: Replace,
            comparison: Always,
        };
        let stencil = fill.stencil.map(|reference| raster::Stencil {
            reference,
            read_mask: 0xFF,
            write_mask: 0xFF,
            front: face,
            back: face,
        });
        let [width, height] = self.state.target.size().map(|extent| extent as f32);
        let state = raster::DrawState {
            input_layout: vec![None],
            topology: Topology::TriangleList,
            stages: ByStage::of([
                (Stage::Vertex, Some(vertex)),
                (Stage::Pixel, fill.color.map(|_| pixel)),
            ]),
            rasterizer: Default::default(),
            viewport: raster::Viewport { width, height, max_depth: 1.0, ..Default::default() },
            scissor: Some(rect),
            depth_stencil: raster::DepthStencil {
                depth_comparison: Always,
                depth_write: fill.depth.is_some(),
                stencil,
            },
            blend: Default::default(),
            blend_constant: [1.0; 4],
            sample_mask: u32::MAX,
            occlusion_counter: None,
        };
        self.recorder.set_state(state, Vec::new());
        let constants = [self.constants(&[
            fill.color.unwrap_or_default().into(),
            Vec4::splat(fill.depth.unwrap_or(0.0)),
        ])];
        self.recorder.draw(
            single(0, 3, None),
            Buffers { streams: &[], constants: ByStage::from_fn(|_| &constants[..]) },
        );
        Ok(())
    }
}

fn intersect(a: Rect, b: Rect) -> Rect {
    Rect {
        left: a.left.max(b.left),
        top: a.top.max(b.top),
        right: a.right.min(b.right),
        bottom: a.bottom.min(b.bottom),
    }
}

errors! {
    /// Why a Direct3D 9 draw is refused.
    enum DrawError9 {
        UnsetPrimitiveType => EInvalidarg: "primitive_type" is "unset" but "a draw needs one";
        TooManyPrimitives { primitives: u32 } => EInvalidarg:
            "primitive_count" is "{primitives}" but "a draw has at most {MAX_PRIMITIVES}";
        NoDeclaration => EInvalidarg:
            "the FVF or vertex declaration" is "not set" but "the call needs one";
        HardwareBuffer { usage: u32 } => EInvalidarg["N4"]:
            "a bound buffer's usage" is "{usage:#x}"
            but "a MIXED device in software needs SOFTWAREPROCESSING";
        NoIndices => EInvalidarg: "the index buffer" is "not set" but "the call needs one";
        Stride { stride: u32 } => EInvalidarg:
            "vertex_stride" is "{stride}" but "it must be from 1 to {MAX_STRIDE}";
        DataTooShort { field: &'static str, length: usize, needed: u64 } => EInvalidarg:
            "{field}" is "{length} bytes long" but "the draw reads {needed}";
        DataTooLong { field: &'static str, length: usize } => EInvalidarg:
            "{field}" is "{length} bytes long" but "the limit is {MAX_USER_BYTES}";
    }

    /// Why Clear is refused.
    enum ClearError9 {
        TooManyRects { count: usize } => EInvalidarg:
            "rects" is "{count} long" but "the limit is {MAX_CLEAR_RECTS}";
        NoDepth => EInvalidarg: "z" is "set" but "there is no depth buffer";
        NoStencil => EInvalidarg: "stencil" is "set" but "there is no stencil buffer";
    }
}
