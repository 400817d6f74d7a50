//! The vertex routine: fetch, the shader, clip codes, and the viewport with snapping.

use super::resources::{DRAW_WORDS, ResourceKey, RoutineBindings, STATE_WORDS, SlotSource};
use super::{sample, texel};
use crate::viewport::{self, FIXED_PLANES, Projection, SUBPIXELS};
use crate::{CodePath, VertexElement};
use farpixel_lanes::backend::Routine;
use farpixel_lanes::ir::{Access, Binary, Builder, Inlined, Linker, TooLarge, Unary, Value};
use farpixel_shader::{Scalar, Shader, ShaderId, SystemValue};

/// The routine's inputs.
pub(crate) const VERTEX_ID: u32 = 0;
pub(crate) const INSTANCE_ID: u32 = 1;

/// A draw's words are these two, then the stride and the count of each input element.
pub(crate) const DRAW_HEADER: usize = 2;
const BASE_VERTEX: u32 = 0;
const FIRST_INSTANCE: u32 = 4;

/// The words that start a vertex's record: x and y in 256ths of a pixel, depth, and 1 / w.
pub(crate) const HEADER: usize = 4;

/// Clip codes: one bit for each of the planes of [`Projection::planes`], then for each clip
/// distance; then one for each cull distance, and one for a position that is not a number.
pub(crate) const MAX_DISTANCES: usize = 8;
pub(crate) const CLIP_CODES: u32 = (1 << (FIXED_PLANES + MAX_DISTANCES)) - 1;
pub(crate) const NOT_A_NUMBER: u32 = 1 << 30;

/// One word of a record after its header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Passed {
    /// The shader's output behind it; none gives zero.
    pub output: Option<u32>,
    /// Whether its bits are seen, as they are unless it is interpolated.
    pub is_exact: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct VertexKey {
    pub shader: ShaderId,
    pub layout: Vec<Option<VertexElement>>,
    pub resources: ResourceKey,
    pub varyings: Vec<Passed>,
    pub depth_clip: bool,
}

/// Its output rows are a record's words, the clip code, the position, and the clip distances.
#[derive(Debug)]
pub(crate) struct VertexRoutine {
    pub routine: Routine,
    pub bindings: RoutineBindings,
    /// The words of a record, a multiple of 4.
    pub stride: usize,
    pub distances: usize,
}

struct Fetcher<'a> {
    shader: &'a Shader,
    key: &'a VertexKey,
    bindings: RoutineBindings,
}

impl Fetcher<'_> {
    fn fetch(&mut self, b: &Builder, position: usize, element: VertexElement) -> [Value; 4] {
        let word =
            |index: usize| b.word(DRAW_WORDS, 4 * (DRAW_HEADER + 2 * position + index) as u32);
        let index = match element.instance_step {
            None => b.iadd(b.input(VERTEX_ID), b.word(DRAW_WORDS, BASE_VERTEX)),
            Some(0) => b.word(DRAW_WORDS, FIRST_INSTANCE),
            Some(step) => {
                b.iadd(b.udiv_rem(b.input(INSTANCE_ID), step).0, b.word(DRAW_WORDS, FIRST_INSTANCE))
            }
        };
        let offset = b.iadd(b.imul(index, word(0)), element.offset);
        let words = texel::load(
            b,
            element.format,
            self.bindings.slot(SlotSource::Stream(element.stream)),
            offset,
        );
        let inside = b.ult(index, word(1));
        texel::unpack(b, element.format, &words.map(|word| b.and(word, inside)))
    }
}

impl Linker for Fetcher<'_> {
    fn input(&mut self, b: &Builder, index: u32) -> Value {
        let (position, component) = (index as usize / 4, index as usize % 4);
        let Some(input) = self.shader.interface.inputs.get(position) else { return b.value(0) };
        match (input.system_value, self.key.layout.get(position).copied().flatten()) {
            (Some(SystemValue::VertexId), _) => b.input(VERTEX_ID),
            (Some(SystemValue::InstanceId), _) => b.input(INSTANCE_ID),
            (_, Some(element)) => self.fetch(b, position, element)[component],
            _ if component < 3 => b.value(0),
            _ if input.scalar == Scalar::Float => b.value(1.0),
            _ => b.value(1),
        }
    }

    fn constant(&mut self, b: &Builder, slot: u32, byte_offset: Value) -> Value {
        self.bindings.constant(b, slot, byte_offset)
    }

    fn table_entry(&mut self, b: &Builder, table: &[u32], index: Value) -> Value {
        self.bindings.table_entry(b, table, index)
    }

    fn access(&mut self, b: &Builder, access: &Access) -> [Value; 4] {
        sample::access(b, &mut self.bindings, &self.key.resources, access)
    }
}

/// Every component of the outputs with one system value.
fn system_outputs(
    b: &Builder,
    shader: &Shader,
    inlined: &Inlined,
    wanted: SystemValue,
) -> Vec<Value> {
    let elements = (0..)
        .zip(&shader.interface.outputs)
        .filter(|(_, element)| element.system_value == Some(wanted));
    let indices = elements.flat_map(|(at, element)| {
        (0..u32::from(element.components)).map(move |component| 4 * at + component)
    });
    indices.map(|index| inlined.output(index).unwrap_or(b.value(0))).collect()
}

impl VertexRoutine {
    pub fn new(shader: &Shader, key: &VertexKey, path: CodePath) -> Result<Self, TooLarge> {
        let builder = Builder::new();
        let b = &builder;
        let mut fetcher =
            Fetcher { shader, key, bindings: RoutineBindings::after(size_of::<Projection>() / 4) };
        let inlined = b.inline(&shader.program, &mut fetcher);
        let system =
            |wanted, most| system_outputs(b, shader, &inlined, wanted).into_iter().take(most);
        let mut position = [b.value(0); 4];
        position
            .iter_mut()
            .zip(system(SystemValue::Position, 4))
            .for_each(|(slot, value)| *slot = value);
        let distances: Vec<Value> = system(SystemValue::ClipDistance, MAX_DISTANCES).collect();

        let [x, y, z, w] = position;
        let word = |field: usize, index: usize| b.word(STATE_WORDS, (field + 4 * index) as u32);
        let guard = |index| b.mul(w, word(std::mem::offset_of!(Projection, guard), index));
        let depth_clip = |mask| b.and(mask, key.depth_clip);
        let fixed: [Value; FIXED_PLANES] = [
            b.lt(w, viewport::LEAST_W),
            depth_clip(b.lt(z, 0.0)),
            depth_clip(b.gt(z, w)),
            b.lt(x, guard(0)),
            b.gt(x, guard(1)),
            b.lt(y, guard(2)),
            b.gt(y, guard(3)),
        ];
        let negative = |distance| b.not(b.ge(distance, 0.0));
        let culled = (FIXED_PLANES + MAX_DISTANCES..)
            .zip(system(SystemValue::CullDistance, MAX_DISTANCES).map(negative));
        let broken = position.iter().fold(b.value(false), |any, &value| b.or(any, b.is_nan(value)));
        let outside = fixed
            .into_iter()
            .chain(distances.iter().map(|&distance| negative(distance)))
            .enumerate()
            .chain(culled);
        let code = outside.fold(b.and(broken, NOT_A_NUMBER), |code, (bit, mask)| {
            b.or(code, b.and(mask, 1u32 << bit))
        });

        // `Projection::apply` does the same for the vertices that clipping makes.
        let inverse_w = b.rcp(w);
        let project = |axis: usize| {
            let [scale, offset] =
                [std::mem::offset_of!(Projection, scale), std::mem::offset_of!(Projection, offset)];
            let divided = if axis == 2 { b.div(z, w) } else { b.mul(position[axis], inverse_w) };
            b.mad(divided, word(scale, axis), word(offset, axis))
        };
        let snap = |axis| {
            b.unary(
                Unary::RoundToInt,
                b.mul(
                    b.clamp(project(axis), viewport::GUARD[0], viewport::GUARD[1]),
                    SUBPIXELS as f32,
                ),
            )
        };
        let depth = b.binary(Binary::Min, b.max(project(2), -viewport::DEEPEST), viewport::DEEPEST);
        let loose = |value| b.unary(Unary::Reinterpret, value);
        let mut rows = vec![snap(0), snap(1), loose(depth), loose(inverse_w)];
        rows.extend(key.varyings.iter().map(|passed| {
            let value = passed.output.and_then(|index| inlined.output(index)).unwrap_or(b.value(0));
            if passed.is_exact { value } else { loose(value) }
        }));
        let stride = rows.len().next_multiple_of(4);
        rows.resize(stride, b.value(0));
        rows.push(code);
        rows.extend(position.iter().chain(&distances).map(|&value| loose(value)));
        (0..).zip(rows).for_each(|(index, value)| b.output(index, value));
        let routine =
            Routine::new(&builder.finish()?, path)?.named(|| format!("vertex {}", key.shader));
        Ok(Self { routine, bindings: fetcher.bindings, stride, distances: distances.len() })
    }
}
