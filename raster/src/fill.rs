//! Fills parts of a block in parallel, where the jobs may also read the rest of it.

use crate::MemoryBlock;
use crate::claim::Writing;
use crate::scheduler::{Halted, JobQueue};
use std::ops::Range;
use std::sync::Arc;

/// The parts that are computed before any is stored, which bounds their memory.
const PARTS_AT_ONCE: usize = 256;

/// `parts` gives each part's bytes in the block, with what `compute` must know of it. That gets the
/// block, in which the parts are in no certain state, and fills a copy of one.
pub(crate) async fn fill_parts<P: Send + 'static>(
    queue: &JobQueue,
    (name, rank): (&'static str, u64),
    mut block: Writing,
    parts: impl Iterator<Item = (Range<usize>, P)>,
    compute: impl Fn(&MemoryBlock, P, &mut [u8]) + Send + Sync + 'static,
) -> Result<Writing, Halted> {
    let (compute, mut parts) = (Arc::new(compute), parts.peekable());
    while parts.peek().is_some() {
        queue.check()?;
        let shared = Arc::new(block);
        let start = |(range, part): (Range<usize>, P)| {
            let (block, compute) = (shared.clone(), compute.clone());
            queue.work(name, rank, async move {
                let mut bytes = vec![0; range.len()];
                compute(&block, part, &mut bytes);
                (range, bytes)
            })
        };
        let jobs: Vec<_> = parts.by_ref().take(PARTS_AT_ONCE).map(start).collect();
        let mut results = Vec::with_capacity(jobs.len());
        for job in jobs {
            results.push(job.await);
        }
        block = Arc::into_inner(shared).expect("every job has ended");
        for result in results {
            let (range, bytes) = result?;
            block[range].copy_from_slice(&bytes);
        }
    }
    Ok(block)
}
