//! One geometry job: some segments in, a chunk out.
//!
//! Invariant: it writes only its chunk, from the start, so it can be interrupted and run again.

use super::assemble::{Assembly, Segment};
use super::chunk::{Bins, Chunk, ChunkDraw};
use super::emitter::Emitter;
use super::vertices::{VertexScratch, VertexShading};
use crate::pass::RunningPass;
use crate::pipeline::ShadingOrder;
use crate::simd::with_simd;
use farpixel_shader::Stage;
use fearless_simd::Simd;
use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, Ordering};

#[derive(Debug, Default)]
struct GeometryWorkspace {
    assembly: Assembly,
    vertices: VertexScratch,
    codes: Vec<u32>,
    bins: Bins,
}

thread_local! {
    static WORKSPACE: RefCell<GeometryWorkspace> = RefCell::default();
}

/// Fills a chunk with the primitives of some segments, unless `stop` is raised.
pub(crate) fn bin(
    pass: &RunningPass,
    segments: &[Segment],
    chunk: &mut Chunk,
    stop: &AtomicBool,
) -> Option<()> {
    WORKSPACE.with_borrow_mut(|workspace| {
        chunk.clear();
        workspace.assembly.forget();
        workspace.bins.clear(pass.tiles);
        for segment in segments {
            with_simd!(geometry, pass.level, simd => bin_segment(simd, pass, segment, chunk, workspace, stop))?;
        }
        workspace.bins.sort_into(chunk);
        // A clipped primitive is shaded again, and wrongly once the flag is up.
        (!stop.load(Ordering::Relaxed)).then_some(())
    })
}

#[inline(always)]
fn bin_segment<S: Simd>(
    simd: S,
    pass: &RunningPass,
    segment: &Segment,
    chunk: &mut Chunk,
    workspace: &mut GeometryWorkspace,
    stop: &AtomicBool,
) -> Option<()> {
    let (GeometryWorkspace { assembly, vertices, codes, bins }, inputs) = (workspace, &pass.inputs);
    let recorded = &inputs.list.draws[segment.draw as usize];
    let pipeline = &pass.pipelines[recorded.state as usize];
    assembly.assemble(pipeline.state.topology, &recorded.draw, segment, inputs);

    let sources = pipeline.sources(Stage::Vertex, inputs, inputs.list.buffers(recorded));
    let mut shading = VertexShading::new(pipeline, sources, &recorded.draw, vertices, stop);
    let (first_record, first_primitive) = (chunk.records.len() as u32, chunk.primitives.len());
    let instances = segment.instances.clone();
    shading.append(simd, &assembly.vertices, instances, &mut chunk.records, codes)?;
    let any_code = codes.iter().fold(0, |any, code| any | code) != 0;

    let (count, stride) = (assembly.vertices.len(), pipeline.vertex.stride as u32 / 4);
    for (index, instance) in segment.instances.clone().enumerate() {
        let mut emitter = Emitter {
            pipeline,
            chunk,
            bins,
            assembly,
            shading: &mut shading,
            codes: if any_code { &codes[index * count..][..count] } else { &[] },
            first_record: first_record + (index * count) as u32 * stride,
            stride,
            instance,
            first_primitive: segment.primitives.start,
            reach: pass.reach,
            samples: pass.samples.offsets(),
        };
        if pipeline.fills_triangles() {
            emitter.triangles(simd);
        } else {
            (0..assembly.corners.len()).for_each(|index| emitter.any_primitive(index));
        }
    }

    if chunk.primitives.len() == first_primitive {
        chunk.records.truncate(first_record as usize);
    } else {
        let (draw, pipeline, end) = (segment.draw, recorded.state, chunk.primitives.len() as u32);
        chunk.draws.push(ChunkDraw { draw, pipeline, end, uniforms: 0 });
    }
    Some(())
}

/// Computes, for each draw of a chunk, what its pixel routine computes only once. That may read
/// textures, which [`bin`] does not wait for.
pub(crate) fn prepare_pixels(
    pass: &RunningPass,
    chunk: &mut Chunk,
    stop: &AtomicBool,
) -> Option<()> {
    let (inputs, mut memory) = (&pass.inputs, Vec::new());
    chunk.uniforms.clear();
    for draw in &mut chunk.draws {
        if stop.load(Ordering::Relaxed) {
            return None;
        }
        let pipeline = &pass.pipelines[draw.pipeline as usize];
        draw.uniforms = chunk.uniforms.len() as u32;
        if let Some(pixel) = &pipeline.pixel
            && pipeline.order != ShadingOrder::DepthOnly
        {
            let buffers = inputs.list.buffers(&inputs.list.draws[draw.draw as usize]);
            pixel.bindings.bind(pipeline.sources(Stage::Pixel, inputs, buffers), &mut memory);
            pixel.routine.prepare(&memory, &mut chunk.uniforms);
        }
    }
    Some(())
}
