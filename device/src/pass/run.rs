//! Hands a recorded pass to the rasterizer.

use super::{Attachments, Fill, Input, Pass, Recorder, Runner, Vitals, Write};
use crate::error::{Error, Fault, Result, errors};
use crate::memory::Block;
use crate::resource::{Contents, Resource};
use crate::view::TargetImage;
use farpixel_raster::{ColorTarget, DepthTarget, PassError, Renderer, SLACK, Surface, Targets};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, MutexGuard};

/// Records larger than this are freed rather than kept for the next pass.
const MAX_KEPT_BYTES: u64 = 4 << 20;

/// Makes `block` a version that nobody else holds, ready for a write of this kind.
pub(super) fn make_unique(block: &mut Arc<Block>, how: Write, vitals: &Vitals) -> Result {
    if let Some(own) = Arc::get_mut(block) {
        if how == Write::Discard {
            own.fill(0);
        }
        return Ok(());
    }
    let mut next = Block::zeroed(block.budget(), block.len() as u64)?;
    if matches!(how, Write::Partial | Write::NoOverwrite) {
        next.copy_from_slice(block);
        vitals.versioned_bytes.fetch_add(block.len() as u64, Relaxed);
    }
    *block = Arc::new(next);
    Ok(())
}

/// A pass that cannot be paid for is given up. Any other failure removes the device.
fn failure(error: PassError, renderer: &mut Renderer, runner: &Runner) -> Error {
    if error != PassError::OutOfMemory {
        return runner.vitals.remove(error);
    }
    renderer.trim();

    RunError::OutOfMemory.into()
}

impl Recorder {
    /// Runs the open pass, resolving one of its targets into another image. If memory is short
    /// for a new version of a target, the pass stays open.
    pub(super) fn run_pass(&mut self, resolve: Option<(&TargetImage, &TargetImage)>) -> Result {
        if !self.pass.list.is_empty() || !self.pass.clears.is_empty() || resolve.is_some() {
            let result = self.pass.run(&mut self.renderer, &self.runner, resolve);
            if result.as_ref().is_err_and(|error| error.fault() == Fault::LostDraws) {
                self.reset_pass();
            }
            result?;
        }
        self.reset_pass();
        Ok(())
    }

    fn reset_pass(&mut self) {
        let Pass { mut list, mut arena, record_bytes, .. } = std::mem::take(&mut self.pass);
        if record_bytes <= MAX_KEPT_BYTES {
            list.clear();
            arena.clear();
            (self.pass.list, self.pass.arena) = (list, arena);
        }
        self.charge.clear();
        self.has_state = false;
    }

    /// Runs the waiting clears of the chosen images, each as a pass of its own.
    pub(super) fn run_clears(&mut self, chosen: impl Fn(&TargetImage) -> bool) -> Result {
        while let Some(index) = self.waiting_clears.iter().position(|(image, _)| chosen(image)) {
            let clear = self.waiting_clears[index].clone();
            let mut pass = Pass {
                attachments: Attachments::only(clear.0.clone()),
                clears: vec![clear],
                ..Pass::default()
            };
            pass.run(&mut self.renderer, &self.runner, None)?;
            self.waiting_clears.remove(index);
        }
        Ok(())
    }

    /// Runs only the vertex stage of the one draw recorded since [`Self::end_pass`].
    pub fn process_vertices(&mut self) -> Result<Vec<u32>> {
        let blocks = self.pass.seal();
        let (memory, list) = (self.pass.memory(&blocks), &self.pass.list);
        let words = self.runner.run(|stop| self.renderer.process_vertices(list, &memory, stop));
        self.reset_pass();
        words?.map_err(|error| failure(error, &mut self.renderer, &self.runner))
    }
}

impl Pass {
    /// Ends the arena, and takes the version of each input that the draws saw.
    fn seal(&mut self) -> Vec<Arc<Block>> {
        self.arena.extend([0; SLACK]);
        let version = |input: &Input| match input {
            Input::Live(resource) => resource.contents().block.clone(),
            Input::Frozen(block) => block.clone(),
        };
        self.inputs.iter().map(version).collect()
    }

    fn memory<'a>(&'a self, blocks: &'a [Arc<Block>]) -> Vec<&'a [u8]> {
        [&self.arena[..]].into_iter().chain(blocks.iter().map(|block| block.with_slack())).collect()
    }

    fn run(
        &mut self,
        renderer: &mut Renderer,
        runner: &Runner,
        resolve: Option<(&TargetImage, &TargetImage)>,
    ) -> Result {
        // A texture that is both read and written gets a new version here, as the inputs hold
        // the old one.
        let blocks = self.seal();
        let images: Vec<&TargetImage> =
            self.attachments.images().chain(resolve.map(|pair| pair.1)).collect();
        let mut locked: Vec<(&Resource, MutexGuard<Contents>)> = Vec::new();
        for image in &images {
            if !locked.iter().any(|(resource, _)| image.is_in(resource)) {
                let mut contents = image.resource.contents();
                make_unique(&mut contents.block, Write::Partial, &runner.vitals)?;
                locked.push((&image.resource, contents));
            }
        }
        let targets = self.targets(carve(&images, &mut locked), resolve.map(|pair| pair.0));
        let (memory, list) = (self.memory(&blocks), &self.list);
        let report = runner.run(|stop| renderer.draw(targets, list, &memory, stop))?;
        let report = report.map_err(|error| failure(error, renderer, runner))?;
        for (tallies, samples) in self.counters.iter().zip(report.samples_passed) {
            tallies.iter().for_each(|tally| _ = tally.fetch_add(samples, Relaxed));
        }
        runner.vitals.passes.fetch_add(1, Relaxed);
        runner.pools.passes.fetch_add(1, Relaxed);
        Ok(())
    }

    /// `bytes` has those of each attachment in order, then those of the resolve's destination.
    fn targets<'a>(
        &self,
        mut bytes: Vec<&'a mut [u8]>,
        resolved: Option<&TargetImage>,
    ) -> Targets<'a> {
        let mut destination = resolved.and_then(|_| bytes.pop());
        let mut bytes = bytes.into_iter();
        let mut surface = |image: &TargetImage| {
            let [width, height] = image.size();
            let fill = self.clears.iter().find(|(cleared, _)| cleared == image);
            let surface = Surface {
                bytes: bytes.next().unwrap_or_default(),
                format: image.format,
                width,
                height,
            };
            (surface, fill.map_or(Fill::default(), |clear| clear.1))
        };
        let colors = self.attachments.colors.each_ref().map(|image| {
            let (surface, fill) = surface(image.as_ref()?);
            let resolve = destination.take_if(|_| image.as_ref() == resolved);
            Some(ColorTarget { surface, clear: fill.color, resolve })
        });
        let depth = self.attachments.depth.as_ref().map(surface).map(|(surface, fill)| {
            DepthTarget { surface, clear_depth: fill.depth, clear_stencil: fill.stencil }
        });
        let samples = self.attachments.images().next().map(|image| image.resource.samples());
        Targets { colors, depth, samples: samples.unwrap_or_default() }
    }
}

/// The bytes of each image, cut from its resource's unique block.
fn carve<'a>(
    images: &[&TargetImage],
    locked: &'a mut [(&Resource, MutexGuard<Contents>)],
) -> Vec<&'a mut [u8]> {
    let mut pieces: Vec<&mut [u8]> = images.iter().map(|_| Default::default()).collect();
    for (resource, contents) in locked {
        let mut rest: &mut [u8] = Arc::get_mut(&mut contents.block).expect("it was made unique");
        let own = images.iter().enumerate().filter(|(_, image)| image.is_in(resource));
        let mut ranges: Vec<_> = own.map(|(index, image)| (index, image.range())).collect();
        ranges.sort_by_key(|(_, range)| std::cmp::Reverse(range.start));
        for (index, range) in ranges {
            (rest, pieces[index]) = rest[..range.end].split_at_mut(range.start);
        }
    }
    pieces
}

errors! {
    /// Why a recorded pass was not drawn.
    enum RunError {
        OutOfMemory => EOutofmemory as LostDraws:
            "there is no memory for the code and bins of the waiting draws, so they are given up \
                and their targets may be partly drawn";
    }
}
