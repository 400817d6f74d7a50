//! Builds mip levels.

use crate::claim::Writing;
use crate::codegen::image::Shrinker;
use crate::codegen::resources::{Blocks, DRAW_WORDS, Sources, ViewKey};
use crate::fill::fill_parts;
use crate::routines::RoutineFetch;
use crate::scheduler::JobQueue;
use crate::{MemoryBlock, PassError, TextureLayout, View};
use farpixel_lanes::backend::{BATCH, Environment, Feeder, Memory, Row};
use farpixel_shader::Dimension;

/// The texels of one job.
const JOB: usize = 64 * BATCH;

impl Blocks for MemoryBlock {
    fn bytes(&self, _: u32) -> &[u8] {
        self.with_slack()
    }
}

/// Rebuilds one level of one slice from the level before it.
pub(crate) async fn shrink(
    queue: &JobQueue,
    rank: u64,
    fetch: RoutineFetch<'_>,
    layout: TextureLayout,
    texture: Writing,
    [level, slice]: [u32; 2],
) -> Result<Writing, PassError> {
    let dimension = if layout.size[2] > 1 { Dimension::Texture3D } else { Dimension::Texture2D };
    let (levels, slices) = (level - 1..level, slice..slice + 1);
    let view = View::Texture { memory: 0, layout, dimension, levels, slices };
    let shrinker = fetch.shrinker(ViewKey::new(&view), layout.format).await?;
    let (whole, bytes) = (layout.subresource(level, slice), layout.format.bytes() as usize);
    let parts = whole.clone().step_by(JOB * bytes).map(move |start| {
        (start..whole.end.min(start + JOB * bytes), ((start - whole.start) / bytes) as u32)
    });
    let (views, size) = ([Some(view)], layout.level_size(level));
    let compute = move |texture: &MemoryBlock, first, texels: &mut [u8]| {
        shrink_texels(&shrinker, &views, texture, size, first, bytes, texels)
    };
    Ok(fill_parts(queue, ("mips", rank), texture, parts, compute).await?)
}

/// Fills `texels`, which have this many bytes each, from number `first` of a level of this size.
fn shrink_texels(
    Shrinker { routine, bindings }: &Shrinker,
    views: &[Option<View>],
    blocks: &MemoryBlock,
    size: [u32; 3],
    first: u32,
    bytes: usize,
    texels: &mut [u8],
) {
    let (state_words, draw_words) =
        (&bindings.state_words(&[], views, &[]), [size[0], size[1], size[2], 0, 0]);
    let (mut memory, mut uniforms) = (Vec::new(), Vec::new());
    bindings
        .bind(Sources { blocks, views, constants: &[], streams: &[], state_words }, &mut memory);
    memory[DRAW_WORDS as usize] = Memory::new(bytemuck::cast_slice(&draw_words));
    routine.prepare(&memory, &mut uniforms);

    let mut at = [first % size[0], first / size[0] % size[1], first / size[0] / size[1]];
    let mut left = texels.len() / bytes;
    let fill = |axes: &mut [Row]| {
        let lanes = left.min(BATCH);
        left -= lanes;
        let mut lane = 0;
        while lane < lanes {
            let in_row = lane..lanes.min(lane + (size[0] - at[0]) as usize);
            for (row, &axis) in axes.iter_mut().zip(routine.inputs()) {
                let (start, step) = (at[axis as usize], u32::from(axis == 0));
                (0..)
                    .zip(&mut row.0[in_row.clone()])
                    .for_each(|(x, word)| *word = start + x * step);
            }
            at = match at {
                [x, y, z] if x + (in_row.len() as u32) < size[0] => [x + in_row.len() as u32, y, z],
                [_, y, z] if y + 1 < size[1] => [0, y + 1, z],
                [.., z] => [0, 0, z + 1],
            };
            lane = in_row.end;
        }
        (lanes > 0).then_some(lanes)
    };
    let mut batches = texels.chunks_mut(BATCH * bytes);
    let drain = |words: &[Row], lanes: usize| {
        let texels = batches.next().unwrap_or_default();
        if bytes == 4 {
            return texels.copy_from_slice(bytemuck::cast_slice(&words[0].0[..lanes]));
        }
        for (lane, texel) in texels.chunks_exact_mut(bytes).enumerate() {
            let words: [u32; 4] =
                std::array::from_fn(|at| words.get(at).map_or(0, |row| row.0[lane]));
            texel.copy_from_slice(&bytemuck::bytes_of(&words)[..bytes]);
        }
    };
    let environment = Environment { uniforms: &uniforms, memory: &memory, ..Default::default() };
    Feeder::default().run_with(routine, environment, fill, drain);
}
