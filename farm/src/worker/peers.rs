//! Knows whether another worker may have the memory that this one lacks.
//!
//! Each worker keeps a record on the broker, of its memory and of the inputs that were too large
//! for it. So a busy worker is waited for however long it takes, and an absent one is not.

use std::{
    collections::VecDeque,
    sync::{Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use crate::{
    Farm,
    broker::{layout, store::encoded},
    error::Result,
    record::{self, InputName, Presence},
    room::unless_full,
};

/// A worker rewrites its record every two leases, or this often, and is gone after three periods.
const LONGEST_PERIOD: Duration = Duration::from_secs(20);
const MOST_REMEMBERED: usize = 64;
/// The memory of a shared server comes and goes.
const REMEMBERED_FOR: Duration = Duration::from_secs(600);
/// Once this many have failed, a worker that is no larger than they are is not waited for.
const MOST_ALIKE: usize = 3;

#[derive(Default)]
struct OwnMemory {
    limit: u64,
    /// Each with when the first of its job's was found. The oldest comes first.
    too_large: VecDeque<(InputName, Instant)>,
}

pub(super) struct Peers {
    farm: Farm,
    subject: String,
    own: Mutex<OwnMemory>,
}

pub(super) fn period(lease: Duration) -> Duration {
    (2 * lease).min(LONGEST_PERIOD)
}

impl Peers {
    pub fn new(farm: &Farm, id: &str) -> Self {
        let subject = layout::presence(farm.pixels, id);
        Self { farm: farm.clone(), subject, own: Mutex::default() }
    }

    fn own(&self) -> MutexGuard<'_, OwnMemory> {
        self.own.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn set_memory(&self, limit: u64) {
        self.own().limit = limit;
    }

    fn presence(&self) -> Presence {
        let mut own = self.own();
        own.too_large.retain(|(_, since)| since.elapsed() < REMEMBERED_FOR);
        let too_large = own.too_large.iter().map(|(input, _)| input.clone()).collect();
        Presence { memory: own.limit, too_large }
    }

    pub async fn announce(&self) -> Result<()> {
        unless_full(self.farm.put(&self.subject, encoded(&self.presence())).await).map(drop)
    }

    pub async fn leave(&self) {
        drop(self.farm.purge(&self.subject, None).await);
    }

    pub async fn note_too_large(&self, input: &InputName) -> Result<()> {
        {
            let known = &mut self.own().too_large;
            if known.iter().any(|(other, _)| other == input) {
                return Ok(());
            }
            let of_job = known.iter().find(|(other, _)| other.job == input.job);
            known.push_back((input.clone(), of_job.map_or_else(Instant::now, |it| it.1)));
            known.drain(..known.len().saturating_sub(MOST_REMEMBERED));
        }
        self.announce().await
    }

    /// Whether the input is too large for this worker, and there is hope of another.
    pub async fn is_left_to_others(&self, input: &InputName, lease: Duration) -> Result<bool> {
        let since = self.own().too_large.iter().find(|it| it.0 == *input).map(|it| it.1);
        match since {
            None => return Ok(false),
            // One may be starting, or be of a release that keeps no record.
            Some(since) if since.elapsed() < period(lease) => return Ok(true),
            Some(_) => {}
        }
        let entries = self.farm.scan(&layout::presence(self.farm.pixels, "*"), 0).await?;
        // The newest record, which may be this worker's, stands in for the broker's clock.
        let oldest = entries.last().map_or(0.0, |it| it.time) - 3.0 * period(lease).as_secs_f64();
        let others = entries.iter().filter(|it| it.time >= oldest && it.subject != self.subject);
        let others = others.filter_map(|entry| record::parse(&entry.payload, "").ok());
        Ok(may_fit(&others.chain([self.presence()]).collect::<Vec<_>>(), input))
    }
}

fn may_fit(workers: &[Presence], input: &InputName) -> bool {
    let (failed, untried): (Vec<_>, Vec<_>) =
        workers.iter().partition(|worker| worker.too_large.contains(input));
    let largest = untried.iter().map(|worker| worker.memory).max();
    largest
        .is_some_and(|memory| failed.iter().filter(|it| it.memory >= memory).count() < MOST_ALIKE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_is_waited_for_until_three_as_large_have_failed() {
        let input = InputName { job: "job".into(), input: 0 };
        let may_fit = |failed: &[u64], untried: &[u64]| {
            let worker = |memory, too_large| Presence { memory, too_large };
            let failed = failed.iter().map(|&memory| worker(memory, vec![input.clone()]));
            let untried = untried.iter().map(|&memory| worker(memory, Vec::new()));
            may_fit(&failed.chain(untried).collect::<Vec<_>>(), &input)
        };
        assert!(!may_fit(&[8], &[]));
        assert!(may_fit(&[8, 8], &[8]));
        assert!(!may_fit(&[8, 8, 9], &[8, 8, 4]));
        assert!(may_fit(&[8, 8, 8, 8], &[4, 9]));
    }
}
