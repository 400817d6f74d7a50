//! Adds up a job's outcomes.
//!
//! Invariant: each piece is drawn, given up or in an open task, and in only one of them. An
//! outcome that would break this is refused.

use std::collections::{BTreeMap, HashMap};

use crate::{
    broker::store::StoredMessage,
    error::{Error, Result},
    grid::Grid,
    record::{self, Task, TaskOutcome},
};

#[derive(Default)]
pub(super) struct Ledger {
    /// Of the last outcome that was read.
    pub sequence: u64,
    pub time: f64,
    /// The tasks that have no outcome yet, by their start.
    pub open: BTreeMap<u64, Task>,
    /// The outcomes that drew or gave up a piece, by their start.
    pub outcomes: BTreeMap<u64, TaskOutcome>,
    pub tasks: u64,
    /// The pixel version of the first outcome, and so of all.
    pub pixels: Option<u32>,
    pub frames: Vec<(usize, u32)>,
    /// How many tiles are drawn, of each frame that has only some.
    tiles: HashMap<(usize, u32), usize>,
}

impl Ledger {
    pub fn new(first: Task) -> Self {
        Self { open: [(0, first)].into(), ..Self::default() }
    }

    pub fn add(&mut self, entry: &StoredMessage, grid: &Grid) -> Result<()> {
        const WHAT: &str = "a task's outcome";
        let mut outcome: TaskOutcome = record::parse(&entry.payload, WHAT)?;
        let Task { start, end, turn, .. } = outcome.task;
        self.sequence = entry.sequence;
        // It is from before the job was started again, or the broker has lost an outcome.
        if self.open.get(&start).is_none_or(|open| (open.end, open.turn) != (end, turn)) {
            return Ok(());
        }
        let drawn = start..start + outcome.drawn.len() as u64;
        let follow = |at, next: &Task| (next.start == at && at < next.end).then_some(next.end);
        let rest = drawn.end.checked_add(outcome.given_up);
        let layers = grid.layers().len();
        if rest.and_then(|rest| outcome.next.iter().try_fold(rest, follow)) != Some(end)
            || outcome.drawn.iter().any(|piece| piece.layers.len() != layers)
        {
            return Err(Error::Damaged(WHAT));
        }

        (self.time, self.tasks) = (entry.time, self.tasks + 1);
        self.pixels.get_or_insert(outcome.pixels());
        self.open.remove(&start);
        self.open.extend(outcome.next.drain(..).map(|task| (task.start, task)));
        for place in drawn.map(|piece| grid.place(piece)) {
            let frame = (place.input, place.frame);
            match self.tiles.remove(&frame).unwrap_or(0) + 1 {
                tiles if tiles == grid.tiles.len() => self.frames.push(frame),
                tiles => drop(self.tiles.insert(frame, tiles)),
            }
        }
        if rest != Some(start) {
            self.outcomes.insert(start, outcome);
        }
        Ok(())
    }
}
