//! Finds where cut indices restart a draw's topology.

use super::assemble::IndexRun;
use super::indices::IndexList;
use crate::pass::RunningPass;
use crate::scheduler::JobQueue;
use crate::{Draw, Topology};
use std::sync::Arc;

/// The indices that one job searches. Fewer are searched on the spot.
const JOB: usize = 1 << 18;

/// The runs that have primitives, if the draw holds a cut index.
pub(super) async fn runs_between_cuts(
    queue: &JobQueue,
    pass: &Arc<RunningPass>,
    topology: Topology,
    draw: Draw,
) -> Option<Arc<[IndexRun]>> {
    draw.indices.filter(|indices| indices.cut)?;
    let indices = IndexList::of(&draw, &pass.inputs)?;
    let (length, mut cuts) = (indices.len(), Vec::new());
    if length <= JOB {
        cuts = indices.cuts(0..length, pass.level);
    } else {
        let search = |first: usize| {
            let (pass, part) = (pass.clone(), first..length.min(first + JOB));
            // Before any drawing, as the planner waits for it.
            queue.work("cuts", 0, async move {
                IndexList::of(&draw, &pass.inputs).map(|indices| indices.cuts(part, pass.level))
            })
        };
        for job in (0..length).step_by(JOB).map(search).collect::<Vec<_>>() {
            // A job that gives nothing has halted the queue, which ends the pass.
            cuts.extend(job.await.ok().flatten().unwrap_or_default());
        }
    }
    cuts.first()?;
    let (mut first_index, mut before) = (0, 0);
    let runs = cuts.into_iter().chain([draw.count]).map(|end| {
        let primitives = before..before + topology.primitives(end - first_index);
        let run = IndexRun { first_index, primitives };
        (first_index, before) = (end.wrapping_add(1), run.primitives.end);
        run
    });
    Some(runs.filter(|run| !run.primitives.is_empty()).collect())
}
