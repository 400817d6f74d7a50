//! How work and files are shared out, and for how long they are kept.

use crate::{
    common::{SAMPLE, TRIANGLE},
    harness::{Farm, wait_for},
};

/// Enough that a frame outlasts a turn of a millisecond.
const SLOW: i64 = 2_000_000;

#[test]
#[ignore = "needs nats-server"]
fn a_file_is_sent_once_and_a_scene_is_loaded_once() {
    let farm = Farm::with(&[]);
    let worker = farm.worker("--turn 1ms");
    let job = farm.submit("SAMPLE --size 32x32 --frames 6");
    let stored = farm.stream("ASSETS").state;
    assert!(farm.wait_until_drawn(&job, 6)["tasks"].as_u64() >= Some(3));
    assert_eq!(worker.count("loaded"), 1);

    std::fs::copy(SAMPLE, farm.path("renamed.glb")).unwrap();
    farm.run("submit renamed.glb --size 16x16 -o a.png");
    // All that is written the second time is the claim.
    assert_eq!(farm.stream("ASSETS").state.last_sequence, stored.last_sequence + 1);
    assert_eq!(worker.count("downloading"), 1);
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_forgets_files_that_pass_its_cache() {
    let farm = Farm::with(&[("a.obj", TRIANGLE)]);
    let worker = farm.worker("--cache 1K");
    for model in ["SAMPLE", "a.obj", "SAMPLE"] {
        farm.run(&format!("submit {model} --size 16x16 -o out.png"));
    }
    assert_eq!(worker.count("downloading"), 3);
}

#[test]
#[ignore = "needs nats-server"]
fn cheap_frames_share_tasks() {
    let farm = Farm::with(&[]);
    let _worker = farm.worker("--turn 1h");
    let job = farm.submit_shader(250, [0, 0], 0, "");
    farm.fetch_shader(&job, 250);
    // The last task in the queue is always halved, for whoever may join: at most 8 times.
    assert!(farm.status(&job)["tasks"].as_u64() <= Some(2 * 8 + 1));
}

#[test]
#[ignore = "needs nats-server"]
fn a_big_job_starves_no_small_one_and_priorities_share_the_turns() {
    let farm = Farm::with(&[]);
    let submit = |frames, flags| farm.submit_shader(frames, [0, frames], SLOW, flags);
    let (big, low) = (submit(250, ""), submit(250, "--priority low"));
    let (high, small) = (submit(250, "--priority high"), submit(2, ""));
    let worker = farm.worker("--turn 1ms");
    farm.fetch_shader(&small, 2);
    wait_for("32 turns", || (worker.count("recorded") >= 32).then_some(()));

    let log = worker.log();
    let turns: Vec<_> = log.lines().filter(|line| line.contains("recorded")).collect();
    let count = |jobs: &[&String], turns: &[&str]| {
        turns.iter().filter(|turn| jobs.iter().any(|job| turn.contains(*job))).count()
    };
    let shares = [&[&high][..], &[&big, &small], &[&low]].map(|jobs| count(jobs, &turns[..32]));
    assert_eq!(shares, [24, 6, 2]);
    let end = turns.iter().rposition(|turn| turn.contains(&small)).unwrap();
    assert!(count(&[&big], &turns[..end]) <= 8, "{log}");
}

#[test]
#[ignore = "needs nats-server"]
fn cancelling_stops_an_endless_frame_and_keeps_what_is_drawn() {
    let farm = Farm::with(&[]);
    let worker = farm.worker("--turn 1h");
    let job = farm.submit_shader(8, [4, 8], -1, "");
    farm.wait_until_drawn(&job, 4);
    wait_for("the endless frame", || (worker.count("drawing") == 2).then_some(()));
    assert_eq!(farm.run(&format!("cancel {job}")), "cancelled\n");
    assert!(farm.refuse(&format!("fetch {job} --wait -o out/###.png")).contains("is cancelled"));
    farm.check_shader("out", &[0, 1, 2, 3]);

    farm.fetch_shader(&farm.submit_shader(2, [0, 0], 0, ""), 2);
    wait_for("an empty queue", || (farm.stream("TASKS").state.messages == 0).then_some(()));
}

#[test]
#[ignore = "needs nats-server"]
fn a_finished_job_expires_with_the_files_that_no_other_needs() {
    let farm = Farm::with(&[("a.obj", TRIANGLE)]);
    let _worker = farm.worker("--sweep-interval 200ms");
    let kept = farm.submit("a.obj --size 16x16");
    farm.wait_until_drawn(&kept, 1);
    let counts = || ["ASSETS", "RESULTS", "JOBS"].map(|name| farm.stream(name).state.messages);
    let before = counts();
    let brief = farm.submit("SAMPLE a.obj --size 16x16 --keep 1s");
    wait_for("the job to expire", || (counts() == before).then_some(()));
    assert!(farm.refuse(&format!("status {brief}")).contains("expired"));
    assert_eq!(farm.run(&format!("fetch {kept}")), "a.png\n");
}
