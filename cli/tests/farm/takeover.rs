//! Workers of two pixel versions on one farm.
//!
//! The new ones are this program, posing as the next version. The old ones are this program too,
//! unless `FARPIXEL_OLD_PROGRAM` names that of an earlier release.

use std::{os::unix::fs::MetadataExt, process::Command};

use farpixel_farm::PIXEL_VERSION;
use serde_json::{Value, json};

use crate::{
    common::stdout_of_success,
    harness::{Farm, Process, wait_for},
};

const NEXT: u32 = PIXEL_VERSION + 1;
const SLOW: i64 = 4_000_000;
const FRAMES: u32 = 32;

fn old(farm: &Farm, line: &str) -> Command {
    let ours = farm.farm(line);
    let Some(program) = std::env::var_os("FARPIXEL_OLD_PROGRAM") else { return ours };
    let mut command = Command::new(program);
    command.current_dir(&farm.0).args(ours.get_args());
    command.envs(ours.get_envs().filter_map(|(name, value)| Some((name, value?))));
    command
}

fn old_worker(farm: &Farm, flags: &str) -> Process {
    let worker =
        farm.spawn(old(farm, &format!("worker --name old --sweep-interval 200ms {flags}")));
    worker.wait_for("ready name=");
    worker
}

pub fn new_worker(farm: &Farm, version: u32) -> Process {
    let mut command = farm.farm(&format!("worker --name v{version} --sweep-interval 200ms"));
    command.env("FARPIXEL_POSE_AS_PIXEL_VERSION", version.to_string());
    farm.spawn(command)
}

/// Submitted by the old program. Each frame takes a while.
fn old_job(farm: &Farm, frames: u32) -> String {
    let line = format!(
        "submit s.hlsl --size 16x8 --frames {frames} --seconds {frames} --set costly=-1,999 --set rounds={SLOW}"
    );
    stdout_of_success(old(farm, &line).output().unwrap()).trim().into()
}

#[track_caller]
pub fn check_drawn_by(farm: &Farm, job: &str, version: u32, frames: u32) -> Value {
    wait_for("the takeover", || (farm.status(job)["pixel_version"] == version).then_some(()));
    farm.fetch_shader(job, frames);
    let status = farm.status(job);
    assert_eq!(status["workers"], json!({format!("v{version}"): frames}));
    status
}

#[test]
#[ignore = "needs nats-server"]
fn a_waiting_job_is_taken_over_and_its_old_submitter_gets_the_files() {
    let farm = Farm::with(&[]);
    let submitter =
        farm.spawn(old(&farm, "submit s.hlsl --size 16x8 --frames 5 --seconds 5 -o out/###.png"));
    let job = wait_for("the id", || submitter.log().strip_suffix('\n').map(str::to_owned));
    let _worker = new_worker(&farm, NEXT);
    assert!(submitter.wait().success());
    farm.check_shader("out", &[0, 1, 2, 3, 4]);
    assert_eq!(check_drawn_by(&farm, &job, NEXT, 5)["format_version"], 1);
    // One that comes later.
    check_drawn_by(&farm, &old_job(&farm, 2), NEXT, 2);
    wait_for("empty queues", || (farm.stream("TASKS").state.messages == 0).then_some(()));
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_is_drawn_again_while_old_workers_are_at_it_and_one_that_ended_is_not() {
    let farm = Farm::with(&[]);
    let workers = [old_worker(&farm, "--turn 1ms"), old_worker(&farm, "--turn 1ms")];
    let done = old_job(&farm, 2);
    farm.wait_until_drawn(&done, 2);
    let job = old_job(&farm, FRAMES);
    farm.wait_until_drawn(&job, 2);
    // They wake with tasks in hand, whose outcomes come after the takeover.
    workers.iter().for_each(|worker| worker.signal("STOP"));
    let fetch = farm.start(&format!("fetch {job} --wait -o out/###.jpg"));
    fetch.wait_for("jpg\n");
    let early = farm.path(fetch.log().lines().next().unwrap());
    // Held open, so that its inode is not used again.
    let early_file = std::fs::File::open(&early).unwrap();
    let new = new_worker(&farm, NEXT);
    new.wait_for("took over");
    workers.iter().for_each(|worker| worker.signal("CONT"));

    assert_eq!(check_drawn_by(&farm, &job, NEXT, FRAMES)["format_version"], 2);
    assert!(fetch.wait().success() && fetch.log().contains("drawing the job again"));
    assert_eq!(farm.list("out").len(), FRAMES as usize);
    assert_ne!(early.metadata().unwrap().ino(), early_file.metadata().unwrap().ino());
    let status = farm.status(&done);
    assert_eq!(
        [&status["pixel_version"], &status["workers"]],
        [&json!(PIXEL_VERSION), &json!({"old": 2})]
    );
    farm.fetch_shader(&done, 2);
    assert!(!workers.iter().any(Process::has_ended));
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_passes_through_three_versions_and_the_old_pixels_are_deleted() {
    let farm = Farm::with(&[]);
    let job = old_job(&farm, FRAMES);
    let worker = old_worker(&farm, "--turn 1ms");
    farm.wait_until_drawn(&job, 2);
    worker.signal("TERM");
    worker.wait();
    let last_old = farm.stream("RESULTS").state.last_sequence;
    let second = new_worker(&farm, NEXT);
    second.wait_for("took over");
    farm.wait_until_drawn(&job, 1);
    second.signal("TERM");
    second.wait();
    let _third = new_worker(&farm, NEXT + 1);
    check_drawn_by(&farm, &job, NEXT + 1, FRAMES);
    farm.nats(async |nats| {
        let results = nats.get_stream("FARPIXEL_RESULTS").await.unwrap();
        assert!(results.get_raw_message(last_old).await.is_err());
    });
    wait_for("empty queues", || (farm.stream("TASKS").state.messages == 0).then_some(()));
}
