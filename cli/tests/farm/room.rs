//! A broker that is full.

use std::fs;

use serde_json::json;

use crate::{
    common::{Folder, TRIANGLE},
    harness::{Farm, wait_for},
};

const SERVER_LIMIT: &str = "jetstream { store_dir: \".n0\", max_file_store: 8MB }";
const ACCOUNT_LIMIT: &str = "no_auth_user: me
    accounts { A { jetstream { max_file: 8MB }, users: [{ user: me, password: hush }] } }";
/// A frame is a megabyte.
const NOISE: &str = "noise.hlsl --size 256x256 --format npy";

fn check_cancel_frees_the_farm(farm: Farm, flags: &str) {
    let worker = farm.worker(&format!("--turn 1ms {flags}"));
    let kept = farm.submit_shader(2, [0, 0], 0, "");
    farm.wait_until_drawn(&kept, 2);
    let large = farm.submit(&format!("{NOISE} --frames 100"));
    worker.wait_for("waiting for room");
    let before = farm.status(&large)["drawn"].as_u64().unwrap();
    assert!(farm.run(&format!("cancel {large}")).ends_with("cancelled\n"));
    let status = farm.status(&large);
    let drawn = status["drawn"].as_u64().unwrap();
    assert!(status["state"] == "cancelled" && drawn >= before - 1, "{status}");
    farm.refuse(&format!("fetch {large} -o out/#.npy"));
    assert_eq!(farm.list("out").len() as u64, drawn);

    let next = farm.submit(&format!("{NOISE} --frames 3"));
    farm.run(&format!("fetch {next} --wait -o next/#.npy"));
    assert!(farm.refuse(&format!("status {large}")).contains("no job"));
    farm.fetch_shader(&kept, 2);
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_that_fills_the_server_is_cancelled_and_yields_its_room() {
    check_cancel_frees_the_farm(Farm::configured(Folder::with(&[]), &[SERVER_LIMIT]), "");
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_that_fills_the_account_is_cancelled_and_yields_its_room() {
    check_cancel_frees_the_farm(Farm::configured(Folder::with(&[]), &[ACCOUNT_LIMIT]), "");
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_that_fills_the_capacity_of_a_cluster_is_cancelled_and_yields_its_room() {
    check_cancel_frees_the_farm(Farm::cluster("13MB"), "--capacity 12M");
}

#[test]
#[ignore = "needs nats-server"]
fn files_that_do_not_fit_are_taken_back() {
    let farm = Farm::configured(Folder::with(&[]), &[SERVER_LIMIT]);
    fs::write(farm.path("a.obj"), "# a long comment\n".repeat(700_000) + TRIANGLE).unwrap();
    assert!(farm.refuse("submit a.obj").contains("no room"));
    assert_eq!((farm.stream("ASSETS").state.bytes, farm.status("")), (0, json!({"jobs": []})));
    let _worker = farm.worker("");
    farm.fetch_shader(&farm.submit_shader(2, [0, 0], 0, ""), 2);
}

#[test]
#[ignore = "needs nats-server"]
fn deleting_a_finished_job_lets_a_waiting_one_go_on_with_its_tries() {
    let farm = Farm::configured(Folder::with(&[]), &[SERVER_LIMIT]);
    let first = farm.worker("--turn 1ms --lease 1s");
    let finished = farm.submit(&format!("{NOISE} --frames 5"));
    assert!(farm.wait_until_drawn(&finished, 5)["bytes"].as_u64() >= Some(5 << 20));
    let waiting = farm.submit(&format!("{NOISE} --frames 5 --tries 1"));
    first.wait_for("waiting for room");
    first.signal("TERM");
    assert!(first.wait().success());

    assert_eq!(farm.run(&format!("delete {finished}")), "deleted\n");
    assert!(farm.refuse(&format!("delete {finished}")).contains("no job"));
    let _second = farm.worker("");
    farm.run(&format!("fetch {waiting} --wait -o out/#.npy"));
    assert_eq!(farm.list("out").len(), 5);
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_expires_on_a_full_broker() {
    let farm = Farm::configured(Folder::with(&[]), &[SERVER_LIMIT]);
    let first = farm.worker("--turn 1ms --sweep-interval 1h");
    let brief = farm.submit(&format!("{NOISE} --frames 5 --keep 1s"));
    farm.wait_until_drawn(&brief, 5);
    let waiting = farm.submit(&format!("{NOISE} --frames 5"));
    first.wait_for("waiting for room");
    let _second = farm.worker("--sweep-interval 200ms");
    farm.wait_until_drawn(&waiting, 5);
    wait_for("one job", || (farm.status("")["jobs"].as_array()?.len() == 1).then_some(()));
}

#[test]
#[ignore = "needs nats-server"]
fn a_capacity_below_what_is_stored_drops_nothing() {
    let farm = Farm::with(&[]);
    let _first = farm.worker("");
    let job = farm.submit(&format!("{NOISE} --frames 6"));
    farm.wait_until_drawn(&job, 6);
    assert_eq!(farm.worker("--capacity 8M").count("too full"), 1);
    farm.run(&format!("fetch {job} -o out/#.npy"));
    drop(farm.worker("--capacity 100M"));
    assert_eq!(farm.stream("RESULTS").config.max_bytes, 65 << 20);
}
