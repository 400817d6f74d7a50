//! Jobs that other releases stored.

use std::time::Duration;

use serde_json::json;

use crate::{
    harness::Farm,
    takeover::{check_drawn_by, new_worker},
};

/// Every message of a finished job of two frames of the harness's shader, as format 1 stores them:
/// a subject and a payload in hexadecimal. It never changes.
const FORMAT_1: &str = include_str!("format1.txt");

/// Returns the job's id. `change` gets the bytes of its head.
fn store(
    farm: &Farm,
    messages: impl Iterator<Item = &'static str>,
    change: fn(&mut [u8]),
) -> String {
    drop(farm.worker(""));
    farm.nats(async |nats| {
        let mut job = String::new();
        for (subject, hex) in messages.map(|line| line.split_once(' ').unwrap()) {
            let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
            let mut payload: Vec<_> = (0..hex.len()).step_by(2).map(byte).collect();
            if subject.ends_with(".head") {
                job = subject.split('.').nth(2).unwrap().into();
                change(&mut payload);
            }
            nats.publish(subject, payload.into()).await.unwrap().await.unwrap();
        }
        job
    })
}

fn undrawn() -> impl Iterator<Item = &'static str> {
    FORMAT_1.lines().filter(|line| !line.contains(".outcomes."))
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_of_format_1_is_fetched_whole() {
    let farm = Farm::with(&[]);
    let job = store(&farm, FORMAT_1.lines(), |_| {});
    let status = farm.status(&job);
    assert_eq!([&status["state"], &status["format_version"]], [&json!("done"), &json!(1)]);
    farm.fetch_shader(&job, 2);
}

#[test]
#[ignore = "needs nats-server"]
fn a_half_drawn_job_of_format_1_is_drawn_again_even_if_its_outcomes_came_after_the_takeover() {
    let changes: [fn(&mut [u8]); 2] = [|_| {}, |head| head[3] = 2];
    for change in changes {
        let farm = Farm::with(&[]);
        let half = FORMAT_1.lines().filter(|line| !line.contains(".outcomes.1-1"));
        let job = store(&farm, half, change);
        let status = farm.status(&job);
        assert_eq!([&status["drawn"], &status["pixel_version"]], [1, 1]);
        let _worker = new_worker(&farm, 2);
        assert_eq!(check_drawn_by(&farm, &job, 2, 2)["format_version"], 2);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_of_a_later_pixel_version_waits_for_its_own_workers() {
    let farm = Farm::with(&[]);
    // A head starts with fields 1 and 2, the two versions, each a tag and one byte.
    let job = store(&farm, undrawn(), |head| head[3] = 99);
    let worker = farm.worker("--sweep-interval 100ms");
    crate::harness::wait_for("its task", || {
        (farm.stream("TASKS").state.messages == 1).then_some(())
    });
    farm.fetch_shader(&farm.submit_shader(1, [0, 0], 0, ""), 1);
    std::thread::sleep(Duration::from_secs(1));
    assert_eq!((worker.count(&job), &farm.status(&job)["state"]), (0, &json!("queued")));
    assert!(farm.run(&format!("status {job}")).contains("workers of pixel version 99"));
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_of_a_later_format_is_named_and_left_alone() {
    let farm = Farm::with(&[]);
    let job = store(&farm, FORMAT_1.lines(), |head| head[1] = 99);
    let stored = farm.stream("RESULTS").state.messages;
    let _worker = farm.worker("--sweep-interval 100ms");
    std::thread::sleep(Duration::from_secs(1));
    for command in ["status", "fetch", "cancel"] {
        assert!(farm.refuse(&format!("{command} {job}")).contains("needs a later farpixel"));
    }
    assert_eq!(farm.stream("RESULTS").state.messages, stored);
}
