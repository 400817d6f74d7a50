//! Runs the vertex routine, and turns its rows into one record for each vertex.

use super::chunk::Records;
use crate::Draw;
use crate::codegen::resources::{DRAW_WORDS, Sources};
use crate::codegen::vertex::{HEADER, VERTEX_ID, VertexRoutine};
use crate::pipeline::Pipeline;
use crate::simd::transpose;
use farpixel_lanes::backend::{BATCH, Environment, Feeder, Memory, Row, SLACK};
use fearless_simd::prelude::*;
use fearless_simd::u32x8;
use std::ops::Range;
use std::sync::atomic::AtomicBool;

#[derive(Debug, Default)]
pub(super) struct VertexScratch {
    feeder: Feeder,
    draw_words: Vec<u32>,
    uniforms: Vec<u32>,
}

/// The vertex routine, bound for one draw.
pub(super) struct VertexShading<'a> {
    vertex: &'a VertexRoutine,
    memory: Vec<Memory<'a>>,
    uniforms: &'a [u32],
    feeder: &'a mut Feeder,
    cancel: &'a AtomicBool,
}

/// Puts vertices of one instance into a batch, from a lane on.
#[inline(always)]
fn stage(vertex: &VertexRoutine, rows: &mut [Row], lane: usize, ids: &[u32], instance: u32) {
    for (row, &input) in rows.iter_mut().zip(vertex.routine.inputs()) {
        let lanes = &mut row.0[lane..][..ids.len()];
        if input == VERTEX_ID { lanes.copy_from_slice(ids) } else { lanes.fill(instance) }
    }
}

impl<'a> VertexShading<'a> {
    pub fn new(
        pipeline: &'a Pipeline,
        sources: Sources<'a>,
        draw: &Draw,
        scratch: &'a mut VertexScratch,
        cancel: &'a AtomicBool,
    ) -> Self {
        let VertexScratch { feeder, draw_words: words, uniforms } = scratch;
        words.clear();
        words.extend([
            draw.indices.map_or(draw.first, |indices| indices.base_vertex as u32),
            draw.first_instance,
        ]);
        for element in &pipeline.state.input_layout {
            let bound = element.and_then(|element| {
                let stream = sources.streams.get(element.stream as usize)?;
                let spare = stream
                    .span
                    .len
                    .checked_sub(element.offset.checked_add(element.format.bytes())?)?;
                Some([
                    stream.stride,
                    spare.checked_div(stream.stride).map_or(u32::MAX, |others| others + 1),
                ])
            });
            words.extend(bound.unwrap_or_default());
        }
        words.extend([0; SLACK / 4]);
        let (vertex, mut memory) = (&*pipeline.vertex, Vec::new());
        vertex.bindings.bind(sources, &mut memory);
        memory[DRAW_WORDS as usize] = Memory::new(bytemuck::cast_slice(words));
        uniforms.clear();
        vertex.routine.prepare(&memory, uniforms);
        Self { vertex, memory, uniforms, feeder, cancel }
    }

    /// None if it was cancelled.
    #[inline(always)]
    fn run(
        &mut self,
        fill: impl FnMut(&mut [Row]) -> Option<usize>,
        drain: impl FnMut(&[Row], usize),
    ) -> Option<()> {
        let environment =
            Environment { uniforms: self.uniforms, memory: &self.memory, cancel: self.cancel };
        self.feeder.run_with(&self.vertex.routine, environment, fill, drain).then_some(())
    }

    /// Shades a primitive's vertices, and gives the routine's rows: garbage if it was cancelled.
    pub fn shade(&mut self, ids: [u32; 3], instance: u32) -> &[Row] {
        let (vertex, mut lanes) = (self.vertex, Some(ids.len()));
        let fill =
            |rows: &mut [Row]| lanes.take().inspect(|_| stage(vertex, rows, 0, &ids, instance));
        self.run(fill, |_, _| ());
        self.feeder.outputs()
    }

    /// Appends a record for each vertex of each instance, and sets their clip codes.
    #[inline(always)]
    pub fn append<S: Simd>(
        &mut self,
        simd: S,
        vertices: &[u32],
        mut instances: Range<u32>,
        records: &mut Records,
        codes: &mut Vec<u32>,
    ) -> Option<()> {
        let (vertex, stride, mut rest) = (self.vertex, self.vertex.stride, vertices);
        codes.clear();
        self.run(
            #[inline(always)]
            |rows: &mut [Row]| {
                let mut lanes = 0;
                while lanes < BATCH && !instances.is_empty() {
                    let (now, later) = rest.split_at(rest.len().min(BATCH - lanes));
                    stage(vertex, rows, lanes, now, instances.start);
                    lanes += now.len();
                    rest = if later.is_empty() { vertices } else { later };
                    instances.start += u32::from(later.is_empty());
                }
                (lanes > 0).then_some(lanes)
            },
            #[inline(always)]
            |rows: &[Row], lanes: usize| {
                codes.extend_from_slice(&rows[stride].0[..lanes]);
                // The last group of eight records may be written past the end.
                let added = records.grow(lanes * stride / 4, 2 * stride);
                interleave(simd, &rows[..stride], added, lanes);
            },
        )
    }
}

/// Writes whole groups of eight records.
#[inline(always)]
fn interleave<S: Simd>(simd: S, rows: &[Row], records: &mut [[u32; 4]], lanes: usize) {
    // Unrolled for the usual sizes, which leaves no bounds to check.
    match rows.len() / 4 {
        1 => interleave_parts(simd, rows, records, lanes, 1),
        2 => interleave_parts(simd, rows, records, lanes, 2),
        3 => interleave_parts(simd, rows, records, lanes, 3),
        4 => interleave_parts(simd, rows, records, lanes, 4),
        stride => interleave_parts(simd, rows, records, lanes, stride),
    }
}

#[inline(always)]
fn interleave_parts<S: Simd>(
    simd: S,
    rows: &[Row],
    records: &mut [[u32; 4]],
    lanes: usize,
    stride: usize,
) {
    for (group, records) in records.chunks_exact_mut(8 * stride).take(lanes.div_ceil(8)).enumerate()
    {
        for (part, [a, b, c, d]) in rows.as_chunks().0[..stride].iter().enumerate() {
            let load =
                always!(|row: &Row| u32x8::from_slice(simd, &row.0[8 * group % BATCH..][..8]));
            for (lane, pair) in
                transpose(simd, [load(a), load(b), load(c), load(d)]).into_iter().enumerate()
            {
                let (low, high) = pair.split();
                records[lane * stride + part] = low.to_array();
                records[(lane + 4) * stride + part] = high.to_array();
            }
        }
    }
}

/// The words after each record's header, for the vertices of a draw in order.
pub(crate) fn varyings_of(
    pipeline: &Pipeline,
    sources: Sources,
    draw: Draw,
    cancel: &AtomicBool,
) -> Option<Vec<u32>> {
    let (vertex, draw, mut scratch) =
        (&pipeline.vertex, Draw { indices: None, ..draw }, Default::default());
    let (mut firsts, mut words) = ((0..draw.count).step_by(BATCH), Vec::new());
    let fill = |rows: &mut [Row]| {
        let ids: Vec<u32> = (firsts.next()?..draw.count).take(BATCH).collect();
        stage(vertex, rows, 0, &ids, 0);
        Some(ids.len())
    };
    let drain = |rows: &[Row], lanes: usize| {
        let rows = &rows[HEADER..vertex.stride];
        words.extend((0..lanes).flat_map(|lane| rows.iter().map(move |row| row.0[lane])));
    };
    VertexShading::new(pipeline, sources, &draw, &mut scratch, cancel).run(fill, drain)?;
    Some(words)
}
