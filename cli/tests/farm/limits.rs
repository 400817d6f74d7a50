//! Pieces that need more memory or time than a worker has.

use serde_json::json;

use crate::harness::{Farm, wait_for};

/// Its target alone is 4 MB.
const LARGE: &str = "s.hlsl --size 1024x1024";
const SHORT: &str = "--memory-limit 3M --lease 1s --name short";

#[test]
#[ignore = "needs nats-server"]
fn a_worker_short_of_memory_leaves_a_job_to_a_busy_one_and_draws_others() {
    let farm = Farm::with(&[]);
    let healthy = farm.worker("--name healthy --turn 1h --lease 1s");
    let endless = farm.submit_shader(1, [0, 1], -1, "");
    healthy.wait_for("loaded");
    let short = farm.worker(SHORT);
    let job = farm.submit(&format!("{LARGE} --frames 12 --seconds 12 --tries 1 --priority high"));
    short.wait_for("left to another worker");
    farm.fetch_shader(&farm.submit_shader(40, [0, 0], 0, "--priority low"), 40);
    // Past the time that any worker is given to turn up, and that its record lasts.
    std::thread::sleep(std::time::Duration::from_secs(7));
    assert_eq!((short.count("left to another"), &farm.status(&job)["failed"]), (1, &json!(0)));

    farm.run(&format!("cancel {endless}"));
    farm.run(&format!("fetch {job} --wait -o out/###.png"));
    assert_eq!(farm.status(&job)["workers"], json!({"healthy": 12}));
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_that_fits_no_worker_fails_and_says_so() {
    let farm = Farm::with(&[]);
    let _workers = [farm.worker(SHORT), farm.worker(SHORT)];
    // One that has died is not waited for.
    drop(farm.worker(""));
    let job = farm.submit(&format!("{LARGE} --frames 5000"));
    let printed = farm.refuse(&format!("fetch {job} --wait -o out/####.png"));
    assert!(printed.contains("no worker has the memory for it"), "{printed}");
    assert_eq!(farm.status(&job)["failed"], 5000);
}

#[test]
#[ignore = "needs nats-server"]
fn the_scenes_of_other_jobs_yield_their_memory() {
    let farm = Farm::with(&[]);
    let worker = farm.worker("--memory-limit 28M");
    for _ in 0..4 {
        farm.run("submit s.hlsl --size 1500x1500 --frames 2 --tries 1 -o out/#.png");
    }
    assert_eq!(worker.count("left to another"), 0);
}

#[test]
#[ignore = "needs nats-server"]
fn a_shader_that_hangs_is_tried_on_three_frames_once_each() {
    let farm = Farm::with(&[]);
    let worker = farm.worker("--draw-timeout 1s");
    let job = farm.submit_shader(200, [0, 200], -1, "");
    wait_for("the job to end", || farm.status(&job)["ended"].as_f64());
    let status = farm.status(&job);
    assert_eq!((worker.count("drawing"), &status["failed"]), (3, &json!(200)));
    for loss in status["failures"].as_array().unwrap() {
        assert!(loss["reason"].as_str().unwrap().contains("DXGI_ERROR_DEVICE_REMOVED"), "{loss}");
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_frame_that_ran_out_of_time_beside_another_gets_a_second_try() {
    let farm = Farm::with(&[]);
    let worker = farm.worker("--draw-timeout 8s");
    let job = farm.submit_shader(1, [0, 1], -1, "");
    farm.submit_shader(1, [0, 1], -1, "");
    wait_for("the job to end", || farm.status(&job)["ended"].as_f64());
    assert_eq!(worker.count(&format!("drawing job=\"{job}\"")), 2);
}

#[test]
#[ignore = "needs nats-server"]
fn other_jobs_are_drawn_while_shaders_hang() {
    let farm = Farm::with(&[]);
    let worker = farm.worker("--draw-timeout 1h");
    let endless = ["--priority high", ""].map(|flags| farm.submit_shader(50, [0, 50], -1, flags));
    farm.fetch_shader(&farm.submit_shader(30, [0, 0], 0, "--priority low"), 30);
    for job in endless {
        let drawing = format!("drawing job=\"{job}\"");
        worker.wait_for(&drawing);
        assert_eq!((worker.count(&drawing), &farm.status(&job)["failed"]), (1, &json!(0)));
    }
}
