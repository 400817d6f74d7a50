//! ProcessVertices: the fixed vertex pipeline, into a vertex buffer.

use super::context::Context9;
use super::create::desc_of;
use super::declaration::{POSITION_MASK, components, from_fvf};
use super::draw::single;
use super::formats::pack;
use super::programs::Key;
use super::vertex::{FixedVertexKey, Fog};
use crate::error::{Result, ensure, errors};
use crate::rules::input_layout::LayoutElement;
use farpixel_proto::{self as pb, RenderState9, ResourceType9, fvf, usage9};
use farpixel_raster::{self as raster, Buffers, ByStage, Topology, Viewport};
use farpixel_shader::{Shader, Stage};
use std::sync::Arc;

/// Vertices go through in runs of this many, which bounds the memory for their outputs.
const RUN: u32 = 16 << 10;

/// One vertex's outputs, by the elements of the shader's signature.
struct Outputs<'a> {
    shader: &'a Shader,
    words: &'a [[f32; 4]],
}

impl Outputs<'_> {
    fn get(&self, semantic: &str, index: u32) -> [f32; 4] {
        let mut outputs = self.shader.interface.outputs.iter();
        let found = outputs.position(|output| {
            output.index == index && output.semantic.eq_ignore_ascii_case(semantic)
        });
        found.map_or([0.0; 4], |element| self.words[element])
    }
}

/// How outputs become the fields of the destination's FVF.
struct FvfPacker {
    key: FixedVertexKey,
    viewport: Viewport,
    clips: bool,
    copies: bool,
}

impl FvfPacker {
    fn position(&self, [x, y, z, w]: [f32; 4]) -> [f32; 4] {
        let inside = x.abs() <= w && y.abs() <= w && (0.0..=w).contains(&z);
        if self.clips && !inside {
            return [x, y, z, w];
        }
        let Viewport { left, top, width, height, min_depth, max_depth } = self.viewport;
        [
            left + (x / w + 1.0) * width / 2.0,
            top + (1.0 - y / w) * height / 2.0,
            min_depth + z / w * (max_depth - min_depth),
            1.0 / w,
        ]
    }

    /// The words that a field gets, and how many of them; those after keep their old values.
    fn field(&self, field: &LayoutElement, outputs: &Outputs) -> ([u32; 4], u32) {
        let (key, index) = (&self.key, field.index);
        let floats = |values: [f32; 4]| values.map(f32::to_bits);
        let copied = |semantic| self.copies && key.has(semantic, index);
        match (field.semantic.as_str(), index) {
            ("POSITIONT", _) => (floats(self.position(outputs.get("SV_Position", 0))), 4),
            ("PSIZE", _) => (floats(outputs.get("PSIZE", 0)), copied("PSIZE").into()),
            ("COLOR", 0) => {
                ([pack(outputs.get("COLOR", 0)); 4], (self.copies || key.lighting.is_some()).into())
            }
            ("COLOR", _) => {
                let (mut color, fogged) =
                    (outputs.get("COLOR", 1), matches!(key.fog, Fog::Computed { .. }));
                if fogged {
                    color[3] = outputs.get("FOG", 0)[0];
                }
                let lit = key.lighting.as_ref().is_some_and(|lighting| lighting.specular);
                ([pack(color); 4], (self.copies || fogged || lit).into())
            }
            _ => {
                let made =
                    key.coordinates[index as usize].filter(|set| self.copies || !set.is_copied());
                (
                    floats(outputs.get("TEXCOORD", index)),
                    made.map_or(0, |set| set.components).min(components(field.source.format)),
                )
            }
        }
    }
}

impl Context9 {
    pub(super) fn process_vertices(&mut self, call: &pb::ProcessVertices9) -> Result {
        let buffer =
            self.required("dest_buffer", call.dest_buffer, &[ResourceType9::Vertexbuffer])?;
        let desc = desc_of(&buffer);
        ensure!(
            desc.fvf & POSITION_MASK == fvf::XYZRHW,
            ProcessVerticesError::NotTransformed { fvf: desc.fvf }
        );
        let (layout, stride) = from_fvf("dest_buffer", desc.fvf)?;
        let (room, count) = (desc.size / stride, call.vertex_count);
        ensure!(
            u64::from(call.dest_index) + u64::from(count) <= u64::from(room),
            ProcessVerticesError::PastEnd { count, dest_index: call.dest_index, room }
        );
        let declaration = self.checked_declaration(0)?;
        let key = FixedVertexKey::new(&self.state, &declaration, (1 << (desc.fvf >> 8 & 0xF)) - 1)?;
        let stage = self.stage(Key::Vertex(key.clone()))?;
        let shader = stage.shader.clone();
        let state = self.state.pipeline(Topology::TriangleList, key.pretransformed, stage, None)?;
        let state = raster::DrawState {
            input_layout: declaration.link("the vertex declaration", &shader)?,
            ..state
        };
        let clips = self.state.is(RenderState9::Clipping)
            && desc.usage & usage9::DONOTCLIP == 0
            && !key.pretransformed;
        let packer = Arc::new(FvfPacker {
            key,
            viewport: state.viewport,
            clips,
            copies: !call.do_not_copy_data,
        });
        let layout = Arc::new(layout);

        for done in (0..count).step_by(RUN as usize) {
            self.recorder.end_pass()?;
            self.recorder.set_state(state.clone(), Vec::new());
            let streams = self.streams(&declaration);
            let constants =
                packer.key.constants(&self.state).map(|constants| self.constants(&constants));
            let draw =
                single(call.src_start_index.saturating_add(done), RUN.min(count - done), None);
            self.recorder.draw(
                draw,
                Buffers {
                    streams: &streams,
                    constants: ByStage::of([(Stage::Vertex, &constants[..])]),
                },
            );
            let (packer, layout, shader) = (packer.clone(), layout.clone(), shader.clone());
            let first = (call.dest_index + done) as usize;
            self.recorder.process_vertices(&buffer, move |block, words| {
                let vertices = block.chunks_exact_mut(stride as usize).skip(first);
                for (vertex, words) in vertices
                    .zip(bytemuck::cast_slice(words).chunks_exact(shader.interface.outputs.len()))
                {
                    for field in &layout.elements {
                        let (words, count) =
                            packer.field(field, &Outputs { shader: &shader, words });
                        let bytes: &[u8] = bytemuck::cast_slice(&words[..count as usize]);
                        vertex[field.source.offset as usize..][..bytes.len()]
                            .copy_from_slice(bytes);
                    }
                }
            })?;
        }
        Ok(())
    }
}

errors! {
    /// Why ProcessVertices is refused.
    enum ProcessVerticesError {
        NotTransformed { fvf: u32 } => EInvalidarg:
            "dest_buffer" is "one with FVF {fvf:#x}" but "it needs XYZRHW";
        PastEnd { count: u32, dest_index: u32, room: u32 } => EInvalidarg:
            "vertex_count" is "{count} from {dest_index}" but "the buffer holds {room}";
    }
}
