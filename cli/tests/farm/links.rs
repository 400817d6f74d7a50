//! Links so slow that a chunk takes seconds, and a lease is far shorter.

use std::{fs, time::Duration};

use serde_json::json;

use crate::{
    common::TRIANGLE,
    harness::{Farm, count_equal_files, wait_for},
    link::Link,
};

/// A chunk takes four seconds.
const MEGABITS: f64 = 2.0;

struct SlowLink {
    link: Link,
    flag: String,
    _runtime: tokio::runtime::Runtime,
}

impl SlowLink {
    fn to(farm: &Farm) -> Self {
        let broker = farm.url.strip_prefix("nats://").unwrap().parse().unwrap();
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let link = Link::open(broker, Duration::from_millis(100), Some(MEGABITS));
        let link = runtime.block_on(link).unwrap();
        Self { flag: format!("--nats {}", link.address), link, _runtime: runtime }
    }

    #[track_caller]
    fn check_carried_once(&self, payload: usize) {
        let carried = self.link.bytes().iter().sum::<u64>() as usize;
        assert!((payload..payload * 11 / 10).contains(&carried), "{carried} for {payload}");
    }
}

#[test]
#[ignore = "needs nats-server"]
fn files_cross_a_slow_link_once_each_way() {
    let farm = Farm::with(&[]);
    let mut bytes = 0;
    for name in ["a", "b"] {
        let model = format!("# {name} is a long comment\n").repeat(60_000) + TRIANGLE;
        fs::write(farm.path(&format!("{name}.obj")), &model).unwrap();
        bytes += model.len();
    }
    let (up, down) = (SlowLink::to(&farm), SlowLink::to(&farm));
    let job = farm.submit(&format!("a.obj b.obj --size 8x8 --tries 1 {}", up.flag));
    up.check_carried_once(bytes);
    let _worker = farm.worker(&format!("--lease 2s {}", down.flag));
    farm.run(&format!("fetch {job} --wait -o out/"));
    down.check_carried_once(bytes);
}

#[test]
#[ignore = "needs nats-server"]
fn pictures_cross_a_slow_link_once_though_their_worker_is_told_to_stop() {
    let farm = Farm::with(&[]);
    let (up, down) = (SlowLink::to(&farm), SlowLink::to(&farm));
    let worker = farm.worker(&format!("--lease 2s --name slow {}", up.flag));
    let noise = "noise.hlsl --size 500x340";
    let job = farm.submit(&format!("{noise} --format npy --tries 1"));
    wait_for("the upload", || (up.link.bytes()[0] > 100_000).then_some(()));
    // It would get the task if the lease were not renewed meanwhile.
    let other = farm.worker("");
    worker.signal("TERM");
    assert!(worker.wait().success());
    let status = farm.status(&job);
    assert_eq!((&status["workers"], other.count(&job)), (&json!({"slow": 1}), 0));
    let bytes = 500 * 340 * 16;
    up.check_carried_once(bytes);

    farm.run(&format!("fetch {job} -o far/{{name}}.npy {}", down.flag));
    down.check_carried_once(bytes);
    fs::create_dir(farm.path("near")).unwrap();
    farm.succeed(&format!("shade {noise} -o near/noise.npy"));
    assert_eq!(count_equal_files(&farm, "far", "near"), 1);
}
