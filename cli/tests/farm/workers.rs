//! Workers that die, stop, stall, or meet a task that cannot be drawn.

use std::time::{Duration, Instant};

use serde_json::json;

use crate::harness::{Farm, free_ports, wait_for};

#[test]
#[ignore = "needs nats-server"]
fn the_task_of_a_dead_worker_is_retaken_within_fifteen_seconds() {
    let farm = Farm::with(&[]);
    let first = farm.worker("");
    farm.submit_shader(1, [0, 1], -1, "");
    first.wait_for("drawing");
    let second = farm.worker("");
    drop(first);
    let died = Instant::now();
    second.wait_for("drawing");
    assert!(died.elapsed() < Duration::from_secs(15));
}

#[test]
#[ignore = "needs nats-server"]
fn a_task_far_longer_than_its_lease_stays_with_its_worker() {
    let farm = Farm::with(&[]);
    let workers = [farm.worker("--lease 2s"), farm.worker("")];
    let job = farm.submit_shader(1, [0, 1], -1, "");
    let begun = || workers.iter().map(|worker| worker.count("drawing")).sum::<usize>();
    wait_for("a worker to begin", || (begun() > 0).then_some(()));
    std::thread::sleep(Duration::from_secs(10));
    assert_eq!((begun(), &farm.status(&job)["failed"]), (1, &json!(0)));
}

#[test]
#[ignore = "needs nats-server"]
fn sigterm_keeps_what_is_drawn_and_hands_back_the_rest_without_costing_a_try() {
    let farm = Farm::with(&[]);
    let first = farm.worker("--lease 1h --turn 1h --name first");
    let job = farm.submit_shader(8, [2, 3], -1, "--tries 1");
    first.wait_for("loaded");
    std::thread::sleep(Duration::from_secs(2));
    first.signal("TERM");
    assert!(first.wait().success());
    assert_eq!(farm.status(&job)["workers"], json!({"first": 2}));

    farm.worker("--turn 1ms").wait_for(&format!("drawing job=\"{job}\" piece=2"));
    assert_eq!(farm.status(&job)["failed"], 0);
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_that_stalls_and_comes_back_changes_nothing() {
    let farm = Farm::with(&[]);
    let sleeper = farm.worker("--lease 2s --turn 1h --name sleeper");
    let job = farm.submit_shader(8, [0, 8], 10_000_000, "");
    sleeper.wait_for("drawing");
    sleeper.signal("STOP");
    let other = farm.worker("--name other");
    let status = farm.wait_until_drawn(&job, 8);
    drop(other);
    sleeper.signal("CONT");
    farm.fetch_shader(&farm.submit_shader(1, [0, 0], 0, ""), 1);
    farm.fetch_shader(&job, 8);
    assert_eq!(farm.status(&job)["workers"], status["workers"]);
}

#[track_caller]
fn check_only_frame_2_failed(farm: &Farm, job: &str, reason: &str) {
    let printed = farm.refuse(&format!("fetch {job} --wait -o out/###.png"));
    assert!(printed.contains("frame 2 of s") && printed.contains(reason), "{printed}");
    farm.check_shader("out", &[0, 1, 3, 4, 5]);
    let status = farm.status(job);
    assert_eq!([&status["state"], &status["failed"]], [&json!("failed"), &json!(1)]);
    assert_eq!(status["failures"][0]["frames"], json!([2, 2]));
}

#[test]
#[ignore = "needs nats-server"]
fn a_frame_that_hangs_is_given_up_at_once_with_its_reason() {
    let farm = Farm::with(&[]);
    let worker = farm.worker("--draw-timeout 1s");
    let job = farm.submit_shader(6, [2, 3], -1, "");
    check_only_frame_2_failed(&farm, &job, "DXGI_ERROR_DEVICE_REMOVED");
    assert_eq!([worker.count(" failed "), worker.count("given up")], [0, 1]);
}

#[test]
#[ignore = "needs nats-server"]
fn an_input_that_always_fails_is_given_up_after_its_tries() {
    let farm = Farm::with(&[]);
    let job = farm.submit("SAMPLE --size 8x8");
    farm.nats(async |nats| {
        nats.get_stream("FARPIXEL_ASSETS").await.unwrap().purge().await.unwrap()
    });
    let worker = farm.worker("");
    assert!(farm.refuse(&format!("fetch {job} --wait")).contains("missing or damaged"));
    assert_eq!([worker.count(" failed "), worker.count("given up")], [2, 1]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_frame_that_kills_its_workers_is_given_up_and_takes_no_other_with_it() {
    let farm = Farm::with(&[]);
    let job = farm.submit_shader(6, [2, 3], -1, "");
    // The system ends a worker once it has used this many seconds of processor.
    let mortal = || {
        let (worker, mut shell) =
            (farm.farm("worker --lease 2s"), std::process::Command::new("sh"));
        shell.args(["-c", "ulimit -c 0; ulimit -t 2; exec \"$0\" \"$@\""]);
        shell.arg(worker.get_program()).args(worker.get_args());
        shell.envs(worker.get_envs().filter_map(|(name, value)| Some((name, value?))));
        farm.spawn(shell)
    };
    let (mut worker, mut deaths) = (mortal(), 0);
    wait_for("the job to end", || {
        if worker.has_ended() {
            (worker, deaths) = (mortal(), deaths + 1);
        }
        farm.status(&job)["ended"].as_f64()
    });
    check_only_frame_2_failed(&farm, &job, "its worker died");
    assert!((3..=4).contains(&deaths), "{deaths}");
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_is_ready_only_with_its_broker_and_its_server() {
    let mut farm = Farm::with(&[]);
    let [health, port] = free_ports();
    let _worker = farm.start(&format!("worker --health-listen {health} --server 127.0.0.1:{port}"));
    let wait_for_health = |farm: &Farm, url: String, healthy| {
        let is_healthy =
            || farm.command(&format!("health {url}")).output().unwrap().status.success();
        wait_for(&url, || (is_healthy() == healthy).then_some(()));
    };
    let [alive, ready] = ["healthz", "readyz"].map(|path| format!("127.0.0.1:{health}/{path}"));
    wait_for_health(&farm, alive.clone(), true);
    assert!(farm.fail(&format!("health {ready}")).contains("503"));

    let _server = farm.spawn(farm.command(&format!("serve --listen 127.0.0.1:{port}")));
    wait_for_health(&farm, format!("127.0.0.1:{port}"), true);
    wait_for_health(&farm, ready.clone(), true);
    farm.fetch_shader(&farm.submit_shader(2, [0, 0], 0, ""), 2);
    farm.brokers[0] = None;
    wait_for_health(&farm, ready.clone(), false);
    wait_for_health(&farm, alive, true);
    farm.start_broker(0);
    wait_for_health(&farm, ready, true);
}
