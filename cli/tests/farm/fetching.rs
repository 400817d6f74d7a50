//! What a fetch writes, and what it will not.

use std::{fs, os::unix::fs::MetadataExt};

use crate::{common::TRIANGLE, harness::Farm};

#[test]
#[ignore = "needs nats-server"]
fn a_fetch_goes_on_from_the_last_and_mends_what_was_damaged() {
    let farm = Farm::with(&[]);
    let job = farm.submit_shader(6, [0, 6], 20_000_000, "");
    let worker = farm.worker("--turn 1ms");
    farm.wait_until_drawn(&job, 2);
    worker.signal("TERM");
    worker.wait();
    // PNG files are stored as they are, and JPEG files are encoded by the fetch.
    let fetches = ["png", "jpg"].map(|format| format!("fetch {job} -o {format}/###.{format}"));
    let early = fetches.each_ref().map(|fetch| {
        let printed = farm.refuse(fetch);
        assert!(printed.contains("is running") && printed.contains("--wait"), "{printed}");
        let [kept, cut] = [0, 1].map(|line| farm.path(printed.lines().nth(line).unwrap()));
        let whole = fs::read(&cut).unwrap();
        fs::write(&cut, &whole[..20]).unwrap();
        (fs::metadata(&kept).unwrap().ino(), kept, cut, whole)
    });

    let _worker = farm.worker("");
    for (fetch, (inode, kept, cut, whole)) in fetches.iter().zip(early) {
        assert_eq!(farm.run(&format!("{fetch} --wait")).lines().count(), 6);
        assert_eq!(fs::metadata(kept).unwrap().ino(), inode);
        assert_eq!(fs::read(cut).unwrap(), whole);
    }
    farm.check_shader("png", &[0, 1, 2, 3, 4, 5]);
    assert_eq!(farm.list("jpg").len(), 6);
}

#[test]
#[ignore = "needs nats-server"]
fn a_fetch_writes_only_inside_its_folder() {
    let farm = Farm::with(&[("in/deep/a.obj", TRIANGLE), ("out/old", ""), ("outside/old", "")]);
    let _worker = farm.worker("");
    let job = farm.submit("in --size 8x8");
    std::os::unix::fs::symlink("../outside", farm.path("out/deep")).unwrap();
    assert!(farm.refuse(&format!("fetch {job} --wait -o out")).contains("is a link"));

    let absolute = farm.path("outside/a").into_os_string();
    for name in ["../outside/a".into(), "x/../../outside/a".into(), "..".into(), absolute] {
        let id = farm.nats(async |_| {
            use farpixel_farm::{Broker, Submission};
            let mut job = Submission::new(Default::default(), farpixel_scene::ImageFormat::Png);
            let source = farpixel_scene::DiskSource::new(farm.path("in/deep/a.obj"));
            job.add_model([name.clone(), name], source.into()).unwrap();
            let farm = farpixel_farm::Farm::connect(&Broker::new(&farm.url)).await.unwrap();
            farm.submit(job, |_, _| {}).await.unwrap().id().to_owned()
        });
        assert!(farm.refuse(&format!("fetch {id} --wait -o out")).contains("outside its folder"));
    }
    assert_eq!(farm.list("outside"), ["old"]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_fetch_refuses_pixels_that_the_job_lacks_or_that_are_damaged() {
    let farm = Farm::with(&[("a.obj", TRIANGLE), ("out/old", "")]);
    let _worker = farm.worker("");
    let job = farm.submit("a.obj --size 8x8");
    farm.wait_until_drawn(&job, 1);
    assert!(farm.refuse(&format!("fetch {job} -o out/a.exr")).contains("--format exr"));
    assert!(farm.refuse(&format!("fetch {job} --depth out/a.npy")).contains("--geometry"));

    farm.nats(async |nats| {
        let results = nats.get_stream("FARPIXEL_RESULTS").await.unwrap();
        let pixels =
            results.get_raw_message(results.cached_info().state.last_sequence).await.unwrap();
        let mut damaged = pixels.payload.to_vec();
        damaged[40] ^= 1;
        nats.publish(pixels.subject, damaged.into()).await.unwrap().await.unwrap();
    });
    assert!(farm.refuse(&format!("fetch {job} -o out/a.png")).contains("damaged"));
    assert_eq!(farm.list("out"), ["old"]);
}
