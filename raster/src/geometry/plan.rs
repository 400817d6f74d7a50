//! Cuts a pass's draws into jobs of similar size, and those into waves of bounded memory.
//!
//! Invariant: the cuts depend on the work alone, never on the number of threads.

use super::assemble::Segment;
use super::chunk::LARGEST_JOB;
use super::cuts::runs_between_cuts;
use crate::Draw;
use crate::pass::RunningPass;
use crate::pipeline::Pipeline;
use crate::scheduler::JobQueue;
use crate::tiling::TILE;
use std::sync::Arc;

const SMALLEST_JOB: u64 = 1 << 10;
/// A pass is cut into this many jobs, if that gives them a size between the two limits.
const JOBS: u64 = 32;
/// The work in one wave. Small waves need little memory, but each loads and stores its tiles
/// again, so large targets get large waves.
const WAVE: [u64; 2] = [256 << 10, 512 << 10];
const SAMPLES_FOR_EACH_TRIANGLE: u64 = 8;
/// What starting a draw costs, in the same unit.
const DRAW_COST: u64 = 16;

pub(crate) struct Planner<'a> {
    queue: &'a JobQueue,
    pass: &'a Arc<RunningPass>,
    job_size: u64,
    next_draw: usize,
    /// What is left of the current draw: the rest of its first instance, then whole ones.
    rest: Option<Segment>,
    /// The last draw that had no cut index. The next often has the same indices.
    uncut: Option<Draw>,
}

/// The memory and time of one primitive, against a plain triangle's.
fn weight(pipeline: &Pipeline) -> u64 {
    pipeline.vertex.stride.div_ceil(16) as u64 * if pipeline.fills_triangles() { 1 } else { 4 }
}

impl<'a> Planner<'a> {
    pub fn new(queue: &'a JobQueue, pass: &'a Arc<RunningPass>) -> Self {
        let triangles = pass.inputs.list.draws.iter().map(|recorded| {
            u64::from(recorded.draw.count / 3) * u64::from(recorded.draw.instances)
        });
        let job_size =
            (triangles.fold(0, u64::saturating_add) / JOBS).clamp(SMALLEST_JOB, LARGEST_JOB);
        Self { queue, pass, job_size, next_draw: 0, rest: None, uncut: None }
    }

    pub fn is_done(&self) -> bool {
        self.rest.is_none() && self.next_draw == self.pass.inputs.list.draws.len()
    }

    /// The whole of the next draw, unless it draws nothing.
    async fn start_draw(&mut self) -> Option<Segment> {
        let recorded = &self.pass.inputs.list.draws[self.next_draw];
        self.next_draw += 1;
        let (draw, pipeline) = (&recorded.draw, &self.pass.pipelines[recorded.state as usize]);
        let (topology, bounds) = (pipeline.state.topology, pipeline.bounds);
        if draw.instances == 0 || bounds.left >= bounds.right || bounds.top >= bounds.bottom {
            return None;
        }
        let mut runs = None;
        if self.uncut != Some(*draw) {
            runs = runs_between_cuts(self.queue, self.pass, topology, *draw).await;
            self.uncut = runs.is_none().then_some(*draw);
        }
        let count = runs.as_ref().map_or(topology.primitives(draw.count), |runs| {
            runs.last().map_or(0, |run| run.primitives.end)
        });
        (count > 0).then_some(Segment {
            draw: self.next_draw as u32 - 1,
            primitives: 0..count,
            instances: 0..draw.instances,
            runs,
        })
    }

    pub async fn next_job(&mut self) -> Vec<Segment> {
        let (mut job, mut used) = (Vec::new(), 0);
        while used < self.job_size && !self.is_done() {
            used += DRAW_COST;
            if self.rest.is_none() {
                self.rest = self.start_draw().await;
            }
            let Some(mut rest) = self.rest.take() else { continue };
            let weight = weight(
                &self.pass.pipelines
                    [self.pass.inputs.list.draws[rest.draw as usize].state as usize],
            );
            // A small draw stays whole, so that none of its vertices is shaded twice.
            let room =
                (self.job_size.saturating_sub(used).max(self.job_size / 2) / weight).max(1) as u32;
            let Segment { draw, primitives, instances, .. } = &rest;
            let taken = primitives.start..primitives.end.min(primitives.start.saturating_add(room));
            let is_whole = taken == (0..primitives.end);
            let repeats =
                if is_whole { (room / primitives.end).min(instances.len() as u32) } else { 1 };
            used += weight * taken.len() as u64 * u64::from(repeats);
            let instances = instances.start..instances.start + repeats;
            job.push(Segment {
                draw: *draw,
                primitives: taken.clone(),
                instances: instances.clone(),
                runs: rest.runs.clone(),
            });
            if taken.end < primitives.end {
                rest.primitives.start = taken.end;
            } else {
                (rest.primitives.start, rest.instances.start) = (0, instances.end);
            }
            self.rest = (!rest.instances.is_empty()).then_some(rest);
        }
        job
    }

    pub fn jobs_in_a_wave(&self) -> usize {
        let pixels = self.pass.tiles[0] * self.pass.tiles[1] * TILE * TILE;
        let samples = pixels as u64 * u64::from(self.pass.samples.count);
        ((samples / SAMPLES_FOR_EACH_TRIANGLE).clamp(WAVE[0], WAVE[1]) / self.job_size) as usize
    }
}
