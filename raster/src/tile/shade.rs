//! Shades the fragments that wait in a tile, a draw at a time.

use super::depth::DepthTest;
use super::feed::PixelFeed;
use super::fragments::Fragment;
use super::nearest;
use super::open::OpenTile;
use crate::geometry::{Chunk, ChunkDraw};
use crate::pipeline::{Pipeline, ShadingOrder};
use crate::simd::with_simd;
use farpixel_lanes::backend::{Environment, Feeder};
use farpixel_shader::Stage;

impl<'a> OpenTile<'a> {
    pub fn count(&mut self, pipeline: &Pipeline, passed: u64) {
        if let Some(counter) = pipeline.state.occlusion_counter {
            self.counts.push((counter, passed));
        }
    }

    /// The chunk of a fragment's primitive, and its number there.
    #[inline(always)]
    fn place_of(&self, fragment: Fragment) -> (usize, u32) {
        let group = &self.fragments.groups[fragment.primitive as usize / 8];
        (group.chunk, group.primitives[fragment.primitive as usize % 8])
    }

    /// The draw of a fragment, and where the fragments of that draw end in the list.
    fn draw_from(&self, start: usize) -> (&'a Chunk, ChunkDraw, usize) {
        let rest = &self.fragments.list()[start..];
        let (mut number, primitive) = self.place_of(rest[0]);
        let chunk = &*self.chunks[number];
        let draw = chunk.draws[usize::from(chunk.primitives[primitive as usize].draw)];
        // It may go on in later chunks, each of which has the same uniforms for it.
        let mut end = (number, draw.end);
        while end.1 as usize == self.chunks[number].primitives.len()
            && let Some(next) = self.chunks.get(number + 1)
            && next.draws.first().is_none_or(|first| first.draw == draw.draw)
        {
            number += 1;
            end = (number, next.draws.first().map_or(0, |first| first.end));
        }
        // Galloping suits both short draws and long ones.
        let (is_own, mut reach) = (|&fragment: &Fragment| self.place_of(fragment) < end, 32);
        while rest.get(reach).is_some_and(is_own) {
            reach *= 4;
        }
        (chunk, draw, start + rest[..reach.min(rest.len())].partition_point(is_own))
    }

    /// Shades the fragments from `start` on, a draw at a time.
    pub fn shade(&mut self, mut start: usize, feeder: &mut Feeder) {
        let (pass, mut memory) = (self.pass, Vec::new());
        // An interrupted job may have left some.
        self.shading.covered.clear();
        while start < self.fragments.list().len() {
            let (chunk, draw, end) = self.draw_from(start);
            let pipeline = &pass.pipelines[draw.pipeline as usize];
            if let Some(pixel) = pipeline.pixel.as_deref() {
                if pixel.routine.reads_memory() {
                    let (inputs, list) = (&pass.inputs, &pass.inputs.list);
                    let buffers = list.buffers(&list.draws[draw.draw as usize]);
                    pixel
                        .bindings
                        .bind(pipeline.sources(Stage::Pixel, inputs, buffers), &mut memory);
                }
                let uniforms = &chunk.uniforms[draw.uniforms as usize..];
                let environment = Environment { uniforms, memory: &memory, cancel: self.stop };
                let test = &mut DepthTest::new(pipeline);
                let is_previewed = pipeline.order == ShadingOrder::ShadeFirst
                    && !pixel.per_sample
                    && pixel.depth_row.is_none()
                    && !test.preview().is_idle;
                let ready = if is_previewed { start } else { end };
                let is_sorted = is_previewed && nearest::may_sort(pipeline, end - start);
                if is_sorted {
                    let (samples, comparison) =
                        (pass.samples.count as usize, pipeline.tests.depth_comparison);
                    with_simd!(sort_nearest_first, pass.level, simd => {
                        self.shading.nearest.sort(simd, self.fragments, start..end, samples, comparison)
                    });
                }
                for sample in 0..if pixel.per_sample { pass.samples.count as usize } else { 1 } {
                    let (sample, rest, unseen) =
                        (pixel.per_sample.then_some(sample), start..ready, ready..end);
                    let is_whole = with_simd!(feed_pixels, pass.level, simd => {
                        let tile = &mut *self;
                        let mut feed = PixelFeed { simd, tile, pipeline, pixel, is_sorted, test, sample, rest, unseen };
                        feeder.run(&pixel.routine, environment, &mut feed)
                    });
                    if !is_whole {
                        return;
                    }
                }
                self.count(pipeline, test.passed);
            }
            start = end;
        }
    }
}
