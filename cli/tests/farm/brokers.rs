//! Brokers whose settings a farm works with, and those that it names at once.

use std::fs;

use crate::{
    common::{Folder, TRIANGLE},
    harness::{Farm, Process, free_ports, wait_for},
};

const RETRY: &str = "calling the broker again";

fn with_account(limits: &str, permissions: &str) -> Farm {
    let user = format!("{{ user: me, password: hush, permissions: {{ {permissions} }} }}");
    let rule =
        format!("no_auth_user: me\naccounts {{ A {{ jetstream: {limits}, users: [{user}] }} }}");
    Farm::configured(Folder::with(&[]), &[&rule])
}

#[test]
#[ignore = "needs nats-server"]
fn a_limit_that_rules_a_farm_out_is_named_and_not_waited_for() {
    for (limits, permissions, cause) in [
        ("{ max_streams: 2 }", "", "max_streams"),
        ("{ max_consumers: 2 }", "", "max_consumers"),
        ("{ max_bytes_required: true }", "", "max_bytes_required"),
        ("disabled", "", "not enabled for account"),
        ("enabled", "publish: { deny: \"$JS.API.STREAM.CREATE.>\" }", "$JS.API.STREAM.CREATE"),
        ("enabled", "publish: { deny: \"farpixel.>\" }", "farpixel.jobs"),
        ("enabled", "subscribe: { deny: \"_INBOX.>\" }", "_INBOX"),
    ] {
        let farm = with_account(limits, permissions);
        for command in ["worker", "submit s.hlsl"] {
            let printed = farm.refuse(command);
            assert!(printed.contains(cause) && !printed.contains(RETRY), "{printed}");
        }
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_capacity_meets_max_bytes_required() {
    let farm = with_account("{ max_bytes_required: true, max_file: 10MB }", "");
    let _worker = farm.worker("--capacity 10M");
    farm.fetch_shader(&farm.submit_shader(2, [0, 0], 0, ""), 2);
}

#[test]
#[ignore = "needs nats-server"]
fn a_stream_that_refuses_pictures_stops_the_worker_by_name() {
    let farm = Farm::with(&[]);
    farm.submit("noise.hlsl --size 64x64");
    let mut results = farm.stream("RESULTS").config;
    results.max_message_size = 1000;
    farm.nats(async |nats| nats.update_stream(results).await.unwrap());
    let printed = farm.refuse("worker");
    assert!(printed.contains("message size exceeds") && !printed.contains(RETRY), "{printed}");
}

/// Rewrites the configuration of a running broker.
fn reload(farm: &Farm, from: &str, to: &str) {
    let config = String::from_utf8(farm.read(".n0.conf")).unwrap();
    fs::write(farm.path(".n0.conf"), config.replace(from, to)).unwrap();
    farm.brokers[0].as_ref().unwrap().signal("HUP");
}

#[test]
#[ignore = "needs nats-server"]
fn a_changed_password_stops_idle_and_busy_workers_and_a_waiting_fetch() {
    let rule = "authorization { user: me, password: hush }";
    let mut farm = Farm::configured(Folder::with(&[]), &[rule]);
    farm.url = farm.url.replace("//", "//me:hush@");
    let busy = farm.worker("");
    let fetch = farm.start("submit s.hlsl --size 8x8 --set costly=-1,9 --set rounds=-1 -o a.png");
    busy.wait_for("loaded");
    let idle = farm.worker("");
    reload(&farm, "hush", "other");
    for process in [busy, fetch, idle] {
        assert_eq!(process.wait().code(), Some(1));
        assert!(process.log().contains("authorization violation"));
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_worker_goes_on_with_credentials_that_were_renewed_in_their_file() {
    let [old, new] = [(); 2].map(|()| nkeys::KeyPair::new_user());
    let rule = format!("authorization {{ users: [{{ nkey: {} }}] }}", old.public_key());
    let farm = Farm::configured(Folder::with(&[("seed", &old.seed().unwrap())]), &[&rule]);
    let _worker = farm.worker("--nats-creds seed");
    fs::write(farm.path("seed"), new.seed().unwrap()).unwrap();
    reload(&farm, &old.public_key(), &new.public_key());
    farm.brokers[0].as_ref().unwrap().wait_for("Reloaded server configuration");
    farm.run("submit s.hlsl --size 4x4 --frames 1 -o out/###.png --nats-creds seed");
    farm.check_shader("out", &[0]);
}

/// A hub and its leaf node, with these settings. Commands go to the leaf.
fn with_leaf(hub: &str, leaf: &str) -> Farm {
    let [port] = free_ports();
    let hub = format!("leafnodes {{ listen: 127.0.0.1:{port} }}\n{hub}");
    let leaf = format!("leafnodes {{ remotes: [{{ url: \"nats://127.0.0.1:{port}\" }}] }}\n{leaf}");
    // Its file is several chunks.
    let model = "# a long comment\n".repeat(150_000) + TRIANGLE;
    let mut farm = Farm::configured(Folder::with(&[("a.obj", &model)]), &[&hub, &leaf]);
    farm.url = farm.url.split_once(',').unwrap().1.into();
    wait_for("the leaf", || {
        let logs = farm.brokers.iter().flatten().map(Process::log);
        { logs }.all(|log| log.contains("Leafnode connection created")).then_some(())
    });
    farm
}

/// Returns once a command can use the farm, as a leaf learns of its hub's subjects a little late.
fn draw_through_leaf(farm: &Farm, flags: &str) {
    wait_for("the hub", || {
        farm.start(format!("status {flags}").trim()).wait().success().then_some(())
    });
    let _worker = farm.worker(flags);
    farm.run(&format!("submit a.obj --size 16x16 --frames 3 -o far/#.png {flags}"));
    farm.succeed("render a.obj --size 16x16 --frames 3 -o near/#.png");
    assert_eq!(crate::harness::count_equal_files(farm, "far", "near"), 3);
    assert!(farm.path(".n0/jetstream/$G/streams/FARPIXEL_RESULTS").is_dir());
}

#[test]
#[ignore = "needs nats-server"]
fn a_leaf_node_leads_to_the_domain_of_its_hub() {
    let hub = "jetstream { store_dir: \".n0\", domain: hub }";
    for leaf in ["jetstream: disabled", "jetstream { store_dir: \".n1\", domain: edge }"] {
        let farm = with_leaf(hub, leaf);
        draw_through_leaf(&farm, "--nats-domain hub");
        assert!(farm.refuse("status --nats-domain hug").contains("JetStream domain \"hug\""));
        assert!(farm.refuse("status --nats-domain a.>").contains("not the name"));
    }
    let printed = with_leaf(hub, "jetstream: disabled").refuse("worker");
    assert!(printed.contains("JetStream is off") && printed.contains("domain"), "{printed}");
}

#[test]
#[ignore = "needs nats-server"]
fn a_leaf_node_that_shares_the_jetstream_of_its_hub_needs_no_flag() {
    let shared = "default_js_domain { \"$G\": \"\" }";
    draw_through_leaf(&with_leaf(shared, &format!("jetstream: disabled\n{shared}")), "");
}
