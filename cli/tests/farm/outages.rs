//! Nothing that was accepted is lost with a broker or a submitter.

use std::{
    io::{self, Read},
    net::{TcpListener, TcpStream},
    thread,
};

use crate::harness::{Farm, count_equal_files, wait_for};

const FRAMES: u32 = 60;
const ROUNDS: i64 = 3_000_000;

/// Causes the outage while a job is being drawn and fetched, and another waits.
fn outlast(mut farm: Farm, outage: impl FnOnce(&mut Farm)) {
    let _workers = [farm.worker("--turn 1ms --lease 3s"), farm.worker("--turn 1ms")];
    let running = farm.submit_shader(FRAMES, [0, FRAMES], ROUNDS, "");
    let fetch = farm.start(&format!("fetch {running} --wait -o out/###.png"));
    fetch.wait_for("png");
    let accepted = farm.submit_shader(4, [0, 4], ROUNDS, "--priority low");
    assert!(!fetch.has_ended());
    outage(&mut farm);

    farm.wait_until_drawn(&running, u64::from(FRAMES / 2));
    assert!(fetch.wait().success());
    assert_eq!(fetch.log().lines().count(), FRAMES as usize);
    farm.check_shader("out", &(0..FRAMES).collect::<Vec<_>>());
    farm.fetch_shader(&running, FRAMES);
    farm.fetch_shader(&accepted, 4);
    farm.fetch_shader(&farm.submit_shader(2, [0, 0], 0, ""), 2);
}

#[test]
#[ignore = "needs nats-server"]
fn the_broker_is_killed_and_restarted() {
    outlast(Farm::with(&[]), |farm| {
        farm.brokers[0] = None;
        thread::sleep(std::time::Duration::from_secs(4));
        farm.start_broker(0);
    });
}

#[test]
#[ignore = "needs nats-server"]
fn the_node_of_three_that_leads_the_queue_dies() {
    outlast(Farm::cluster("1GB"), |farm| {
        let queue = farm.stream("TASKS");
        assert_eq!(queue.config.num_replicas, 3);
        let leader: usize = queue.cluster.unwrap().leader.unwrap()[1..].parse().unwrap();
        farm.brokers[leader] = None;
    });
}

#[test]
#[ignore = "needs nats-server"]
fn the_node_of_three_that_leads_the_results_falls_silent() {
    outlast(Farm::cluster("1GB"), |farm| {
        let leader = farm.stream("RESULTS").cluster.unwrap().leader.unwrap();
        let node: usize = leader[1..].parse().unwrap();
        farm.brokers[node].as_ref().unwrap().signal("STOP");
        let mut urls: Vec<_> = farm.url.split(',').collect();
        urls.remove(node);
        farm.url = urls.join(",");
    });
}

/// Passes a submitter's two connections on to the broker, but only so many of the bytes of each.
fn stalling_link(farm: &Farm, bytes: u64) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("nats://{}", listener.local_addr().unwrap());
    for _ in 0..2 {
        let (listener, broker) = (listener.try_clone().unwrap(), farm.url.replace("nats://", ""));
        thread::spawn(move || {
            let (client, _) = listener.accept().unwrap();
            let broker = TcpStream::connect(broker).unwrap();
            thread::scope(|scope| {
                scope.spawn(|| io::copy(&mut &broker, &mut &client));
                io::copy(&mut (&client).take(bytes), &mut &broker)
            })
        });
    }
    url
}

/// Returns the job's id, once two of the model's five chunks are stored.
fn kill_a_submitter(farm: &Farm, flags: &str) -> String {
    let comments: String = (0..300_000).map(|line| format!("# line {line:08}\n")).collect();
    std::fs::write(farm.path("a.obj"), comments + crate::common::TRIANGLE).unwrap();
    let link = stalling_link(farm, 2_500_000);
    let _submitter = farm.start(&format!("submit a.obj --size 32x32 --nats {link} {flags}"));
    wait_for("two chunks and a claim", || {
        (farm.stream("ASSETS").state.messages == 3).then_some(())
    });
    let job = &farm.status("")["jobs"][0];
    assert_eq!(job["state"], "uploading");
    job["id"].as_str().unwrap().into()
}

#[test]
#[ignore = "needs nats-server"]
fn an_upload_that_was_cut_off_is_never_drawn_and_the_next_sends_only_the_rest() {
    let farm = Farm::with(&[]);
    let worker = farm.worker("");
    let dead = kill_a_submitter(&farm, "");
    let sent = farm.stream("ASSETS").state.last_sequence;
    farm.run("submit a.obj --size 32x32 -o far/");
    assert_eq!(farm.stream("ASSETS").state.last_sequence - sent, 3 + 1);
    farm.succeed("render a.obj --size 32x32 -o near/");
    assert_eq!(count_equal_files(&farm, "far", "near"), 1);
    assert_eq!(worker.count(&dead), 0);
}

#[test]
#[ignore = "needs nats-server"]
fn what_a_dead_submitter_left_is_swept() {
    let farm = Farm::with(&[]);
    let _worker = farm.worker("--sweep-interval 200ms");
    kill_a_submitter(&farm, "--keep 5s");
    let is_empty = |name| farm.stream(name).state.messages == 0;
    wait_for("the sweep", || (is_empty("ASSETS") && is_empty("RESULTS")).then_some(()));
    assert_eq!(farm.status(""), serde_json::json!({"jobs": []}));
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_outlives_its_waiting_submitter_and_the_loss_of_its_tasks() {
    let farm = Farm::with(&[]);
    let submitter = farm.start("submit s.hlsl --size 16x8 --frames 3 --seconds 3 -o out/###.png");
    let job = wait_for("the id", || submitter.log().strip_suffix('\n').map(str::to_owned));
    drop(submitter);
    farm.nats(async |nats| nats.get_stream("FARPIXEL_TASKS").await.unwrap().purge().await.unwrap());
    let _worker = farm.worker("");
    farm.fetch_shader(&job, 3);
}

#[test]
#[ignore = "needs nats-server"]
fn a_full_broker_refuses_a_job_and_drops_no_other() {
    let farm = Farm::with(&[]);
    let job = farm.submit_shader(3, [0, 0], 0, "");
    let mut assets = farm.stream("ASSETS").config;
    assets.max_bytes = 1000;
    farm.nats(async |nats| nats.update_stream(assets).await.unwrap());
    assert!(farm.refuse("submit SAMPLE").contains("no room"));
    assert_eq!(farm.status("")["jobs"].as_array().unwrap().len(), 1);
    let _worker = farm.worker("");
    farm.fetch_shader(&job, 3);
}
