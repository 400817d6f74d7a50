//! Decides what becomes of the part of a task that was not drawn.
//!
//! A job starts as one task, and is halved only as far as the workers need. So the queue stays
//! about as long as there are workers for each job, and a new job soon has its turn.

use std::time::Duration;

use crate::{broker::queue::Load, record::Task};

/// Halves that would take less than this share of a turn cost more than they gain.
const LEAST_SHARE: f64 = 0.05;

fn can_halve(task: &Task, turn: Duration) -> bool {
    let pieces = task.end - task.start;
    let half_seconds = (pieces / 2) as f64 * task.piece_seconds;
    pieces > 1 && (half_seconds == 0.0 || half_seconds >= LEAST_SHARE * turn.as_secs_f64())
}

/// Whether to halve a task before drawing any of it, because another worker may find none.
pub(super) fn is_wanted_at_once(task: &Task, load: Load, turn: Duration) -> bool {
    load.waiting < load.held && can_halve(task, turn)
}

/// Whether to halve what is left of it, because its job has fewer tasks than there are workers.
pub(super) fn is_wanted_after(rest: &Task, load: Load, turn: Duration) -> bool {
    2u64.saturating_pow(rest.halvings) < load.held && can_halve(rest, turn)
}

/// How many of its pieces one turn may draw. Beside other workers that is half, so that none is
/// left to finish a long turn while the rest have nothing to do.
pub(super) fn share(task: &Task, load: Load, turn: Duration) -> u64 {
    let is_shared = load.held > 1 && can_halve(task, turn);
    (task.end - task.start).div_ceil(if is_shared { 2 } else { 1 })
}

pub(super) fn halves(task: Task) -> Vec<Task> {
    let (middle, halvings) = (task.start.midpoint(task.end), task.halvings.saturating_add(1));
    vec![
        Task { end: middle, halvings, ..task.clone() },
        Task { start: middle, halvings, failures: 0, ..task },
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    const TURN: Duration = Duration::from_secs(1);

    fn load(waiting: u64, held: u64) -> Load {
        Load { waiting, held, lease: TURN }
    }

    #[test]
    fn a_task_is_halved_until_each_worker_has_one_waiting() {
        let task = Task::first("job", 9);
        assert!(is_wanted_at_once(&task, load(3, 4), TURN));
        assert!(!is_wanted_at_once(&task, load(4, 4), TURN));
        let spans: Vec<_> = halves(task).iter().map(|half| half.start..half.end).collect();
        assert_eq!(spans, [0..4, 4..9]);
    }

    #[test]
    fn one_piece_or_a_moment_of_work_is_not_halved() {
        assert!(!is_wanted_at_once(&Task::first("job", 1), load(0, 9), TURN));
        let cheap = |pieces| Task { piece_seconds: 0.001, ..Task::first("job", pieces) };
        assert!(!is_wanted_at_once(&cheap(90), load(0, 9), TURN));
        assert!(is_wanted_at_once(&cheap(110), load(0, 9), TURN));
    }

    #[test]
    fn a_turn_leaves_half_for_others_unless_that_is_only_a_moment() {
        let task = |piece_seconds| Task { piece_seconds, ..Task::first("job", 7) };
        assert_eq!(share(&task(0.2), load(2, 2), TURN), 4);
        assert_eq!(share(&task(0.2), load(2, 1), TURN), 7);
        assert_eq!(share(&task(0.001), load(2, 2), TURN), 7);
    }

    #[test]
    fn a_new_job_spreads_over_the_workers_however_long_the_queue() {
        let rest = |halvings| Task { halvings, ..Task::first("job", 1000) };
        assert!(is_wanted_after(&rest(2), load(500, 8), TURN));
        assert!(!is_wanted_after(&rest(3), load(500, 8), TURN));
    }
}
