//! Hands a recorded pass to the rasterizer, as a job.

use super::open::{Attachments, OpenPass};
use super::recorder::Recorder;
use crate::error::Result;
use crate::memory::Charge;
use crate::resource::Resource;
use crate::view::TargetImage;
use farpixel_raster::{PassReport, SharedBlock, Targets};
use std::sync::atomic::Ordering::Relaxed;

impl Recorder {
    /// Submits the open pass, resolving one of its targets into another image. If memory is short
    /// for a new version of a target, the pass stays open.
    pub(super) fn submit(&mut self, resolve: Option<[&TargetImage; 2]>) -> Result {
        if self.pass.list.is_empty() && self.pass.clears.is_empty() && resolve.is_none() {
            let list = std::mem::take(&mut self.take_pass().0.list);
            self.renderer.keep_list(list);
            return Ok(());
        }
        let (inputs, attachments) = (self.pass.versions(), self.pass.attachments.clone());
        for image in attachments.images().chain(resolve.map(|[_, to]| to)) {
            self.make_writable(&image.resource, &inputs)?;
        }
        let (pass, charge) = self.take_pass();
        self.draw_pass(pass.targets(resolve), pass, &inputs, Some(charge));
        Ok(())
    }

    /// Submits the waiting clears of the chosen images, each as a pass of its own.
    pub(super) fn submit_clears(&mut self, chosen: impl Fn(&TargetImage) -> bool) -> Result {
        while let Some(index) = self.waiting_clears.iter().position(|(image, _)| chosen(image)) {
            let image = self.waiting_clears[index].0.clone();
            self.make_writable(&image.resource, &[])?;
            let (attachments, clears) =
                (Attachments::only(image), vec![self.waiting_clears.remove(index)]);
            let pass = OpenPass { attachments, clears, ..OpenPass::default() };
            self.draw_pass(pass.targets(None), pass, &[], None);
        }
        Ok(())
    }

    /// Runs only the vertex stage of the one draw recorded since [`Self::end_pass`]. `store` puts
    /// the words of its outputs into a buffer.
    pub fn process_vertices(
        &mut self,
        buffer: &Resource,
        store: impl FnOnce(&mut [u8], &[u32]) + Send + 'static,
    ) -> Result {
        let (pass, charge) = self.take_pass();
        let inputs = pass.versions();
        let version = self.claim_version(buffer)?;
        // The reads come first, so the buffer may be among them.
        let words = self.renderer.process_vertices(pass.list, &inputs);
        let claim = version.write();
        self.jobs.draw("process vertices", |watch| async move {
            let (_charge, words) = (charge, watch.stop(words.await));
            let mut bytes = claim.granted().await;
            words.inspect(|words| store(&mut bytes, words));
        });
        Ok(())
    }

    fn take_pass(&mut self) -> (OpenPass, Charge) {
        self.has_state = false;
        let next = OpenPass { list: self.renderer.list(), ..OpenPass::default() };
        (std::mem::replace(&mut self.pass, next), self.charge.split_off())
    }

    /// A target gets a new version if a reader or one of these inputs holds its current one.
    fn make_writable(&mut self, target: &Resource, inputs: &[SharedBlock]) -> Result {
        let current = target.contents().version.clone();
        if inputs.contains(&current) || current.has_snapshot() {
            self.renew(target, true)?;
        }
        Ok(())
    }

    fn draw_pass(
        &mut self,
        targets: Targets,
        pass: OpenPass,
        inputs: &[SharedBlock],
        charge: Option<Charge>,
    ) {
        let OpenPass { list, counters, .. } = pass;
        self.jobs.draw("pass", |watch| {
            self.renderer.draw(targets, list, inputs, move |result| {
                drop(charge);
                if let Ok(PassReport { samples_passed }) = &result {
                    for (tallies, &samples) in counters.iter().zip(samples_passed) {
                        tallies.iter().for_each(|tally| _ = tally.fetch_add(samples, Relaxed));
                    }
                    watch.vitals.count_pass();
                }
                watch.stop(result);
            })
        });
    }
}
