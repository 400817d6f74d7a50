//! What `deploy/` holds, in real containers on a network of their own.

use std::{fs, path::Path, process::Command};

use serde_json::{Value, json};

use crate::{
    common::{Folder, SAMPLE, stdout_of_success},
    harness::{Farm, count_equal_files, free_ports, wait_for},
};

const DEPLOY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../deploy");

#[track_caller]
fn output(command: &mut Command) -> String {
    stdout_of_success(command.output().unwrap()).trim().into()
}

#[track_caller]
fn docker(line: &str) -> String {
    output(Command::new("docker").args(line.split_whitespace()))
}

fn inspect(name: &str) -> Value {
    serde_json::from_str::<Value>(&docker(&format!("inspect {name}"))).unwrap()[0].take()
}

/// An image that is removed when this drops.
struct Image(String);

impl Image {
    /// `binary` goes into the context under the name `binary`.
    fn build(name: &str, dockerfile: &str, binary: &Path) -> Self {
        let context = Folder::with(&[("Dockerfile", dockerfile)]);
        fs::copy(binary, context.path("binary")).unwrap();
        let tag = format!("farpixel-test-{name}-{}", std::process::id());
        let build = ["build", "--force-rm", "--build-arg", "BINARY=binary", "--tag", &tag, "."];
        output(Command::new("docker").current_dir(&context.0).args(build));
        Self(tag)
    }

    fn of_farpixel(name: &str) -> Self {
        static BINARY: std::sync::Once = std::sync::Once::new();
        BINARY.call_once(|| {
            // Some build scripts watch the variables that Cargo gives a test, and would run again.
            let is_cargos =
                |name: &String| name.starts_with("CARGO_PKG") || name.starts_with("CARGO_MANIFEST");
            let mut build = Command::new(format!("{DEPLOY}/build-binary"));
            build.env_clear().envs(std::env::vars().filter(|(name, _)| !is_cargos(name)));
            output(&mut build);
        });
        let dockerfile = fs::read_to_string(format!("{DEPLOY}/Dockerfile")).unwrap();
        Self::build(name, &dockerfile, format!("{DEPLOY}/farpixel").as_ref())
    }

    fn of_nats() -> Self {
        let binary = output(Command::new("sh").args(["-c", "command -v nats-server"]));
        let dockerfile = "FROM scratch\nCOPY binary /nats-server\nENTRYPOINT [\"/nats-server\"]\n";
        Self::build("nats", dockerfile, binary.as_ref())
    }
}

impl Drop for Image {
    fn drop(&mut self) {
        drop(Command::new("docker").args(["rmi", &self.0]).output());
    }
}

/// A Compose project that is taken down when this drops.
struct Compose {
    images: [Image; 2],
    ports: [u16; 2],
}

impl Compose {
    fn command(&self, line: &str) -> Command {
        let plugin = Command::new("docker").args(["compose", "version"]).output().unwrap();
        let mut command =
            Command::new(if plugin.status.success() { "docker" } else { "docker-compose" });
        command.args(plugin.status.success().then_some("compose"));
        command.args(["-f", &format!("{DEPLOY}/compose.yaml"), "-p", &self.images[0].0]);
        command.env("FARPIXEL_IMAGE", &self.images[0].0).env("NATS_IMAGE", &self.images[1].0);
        command.envs(
            ["NATS_PORT", "FARPIXEL_PORT"].into_iter().zip(self.ports.map(|it| it.to_string())),
        );
        command.args(line.split(' '));
        command
    }

    fn containers(&self, service: &str) -> Vec<String> {
        output(&mut self.command(&format!("ps -q {service}"))).lines().map(Into::into).collect()
    }
}

impl Drop for Compose {
    fn drop(&mut self) {
        if std::thread::panicking() {
            drop(self.command("logs --tail 50").status());
        }
        drop(self.command("down --volumes --timeout 1").output());
    }
}

#[test]
#[ignore = "needs Docker"]
fn the_image_is_small_and_renders_with_a_read_only_root_on_one_processor() {
    let image = Image::of_farpixel("alone");
    let facts = inspect(&image.0);
    assert!(facts["Size"].as_u64().unwrap() < 40_000_000, "{}", facts["Size"]);
    assert_eq!(facts["Config"]["User"], "65532:65532");

    let folder = Folder::with(&[]);
    fs::copy(SAMPLE, folder.path("a.glb")).unwrap();
    fs::set_permissions(&folder.0, std::os::unix::fs::PermissionsExt::from_mode(0o777)).unwrap();
    let run = format!(
        "run --rm --read-only --cpus 1 --network none -v {}:/work",
        folder.0.path().display()
    );
    assert_eq!(docker(&format!("{run} {} render a.glb -o inside.png", image.0)), "inside.png");
    folder.succeed("render a.glb -o outside.png");
    assert!(folder.read("inside.png") == folder.read("outside.png"));

    let server =
        docker(&format!("{run} --detach --memory 1g {} serve --listen 127.0.0.1:50051", image.0));
    let ask = format!("exec {server} /farpixel status --json");
    let status = std::panic::catch_unwind(|| {
        wait_for("the server", || {
            let printed = Command::new("docker").args(ask.split(' ')).output().unwrap().stdout;
            serde_json::from_slice::<Value>(&printed).ok()
        })
    });
    docker(&format!("rm --force {server}"));
    let status = status.unwrap();
    assert_eq!([&status["threads"], &status["max_memory_bytes"]], [1, 768 << 20]);
}

#[test]
#[ignore = "needs Docker, Compose and nats-server"]
fn the_compose_farm_loses_two_of_three_workers_and_no_frame() {
    const FRAMES: usize = 240;
    let compose =
        Compose { images: [Image::of_farpixel("farm"), Image::of_nats()], ports: free_ports() };
    output(&mut compose.command("up --detach --scale worker=3"));
    let workers = compose.containers("worker");
    for container in workers.iter().chain(&compose.containers("server")) {
        let is_healthy = || inspect(container)["State"]["Health"]["Status"] == "healthy";
        wait_for("a healthy container", || is_healthy().then_some(()));
    }
    let mut farm = Farm::configured(Folder::with(&[]), &[]);
    farm.url = format!("nats://127.0.0.1:{}", compose.ports[0]);
    let turntable = format!("--size 1600x1200 --frames {FRAMES}");
    let submit = farm.start(&format!("submit SAMPLE {turntable} -o far/###.png"));
    let job = wait_for("the id", || Some(submit.log().split_once('\n')?.0.to_owned()));
    let drawing = |status: &Value| status["workers"].as_object().unwrap().len();
    wait_for("three workers", || (drawing(&farm.status(&job)) == 3).then_some(()));

    // Frozen first, so that the test can see that each holds a task when two are lost.
    let everyone = workers.join(" ");
    wait_for("three workers in the middle of a task", || {
        docker(&format!("pause {everyone}"));
        let caught = held_and_lapsed(&farm).0 == 3;
        if !caught {
            docker(&format!("unpause {everyone}"));
        }
        caught.then_some(())
    });
    let network = inspect(&workers[1])["HostConfig"]["NetworkMode"].take();
    docker(&format!("network disconnect {} {}", network.as_str().unwrap(), workers[1]));
    docker(&format!("kill {}", workers[0]));
    docker(&format!("unpause {} {}", workers[1], workers[2]));
    assert!(farm.status(&job)["drawn"].as_u64() < Some(FRAMES as u64));

    // The job may take longer than one wait does.
    (1..=FRAMES as u64).step_by(16).for_each(|frames| drop(farm.wait_until_drawn(&job, frames)));
    assert!(submit.wait().success());
    assert_eq!(submit.log().lines().count(), 1 + FRAMES);
    assert!(held_and_lapsed(&farm).1 >= 2);
    let status = farm.status(&job);
    assert_eq!([&status["state"], &status["drawn"]], [&json!("done"), &json!(FRAMES)]);
    let mut local = Command::new(format!("{DEPLOY}/farpixel"));
    local.current_dir(&farm.0).args(["render", SAMPLE, "-o", "near/###.png"]);
    output(local.args(turntable.split(' ')));
    assert_eq!(count_equal_files(&farm, "far", "near"), FRAMES);

    let server = format!("--server 127.0.0.1:{}", compose.ports[1]);
    farm.succeed(&format!("render SAMPLE --size 64x48 -o served.png {server}"));
    farm.succeed("render SAMPLE --size 64x48 -o local.png");
    assert!(farm.read("served.png") == farm.read("local.png"));
}

/// How many tasks workers hold, and how many deliveries were second ones.
fn held_and_lapsed(farm: &Farm) -> (usize, u64) {
    farm.nats(async |nats| {
        let tasks = nats.get_stream("FARPIXEL_TASKS").await.unwrap();
        let name = format!("f1p{}-normal", farpixel_farm::PIXEL_VERSION);
        let queue = tasks.consumer_info(name).await.unwrap();
        let delivered = queue.delivered;
        (
            queue.num_ack_pending,
            delivered.consumer_sequence.saturating_sub(delivered.stream_sequence),
        )
    })
}

#[test]
#[ignore = "needs nats-server"]
fn the_manifests_name_this_release_and_its_queues_and_configure_a_broker() {
    let read = |name| fs::read_to_string(format!("{DEPLOY}/kubernetes/{name}")).unwrap();
    assert!(read("kustomization.yaml").contains(concat!("newTag: ", env!("CARGO_PKG_VERSION"))));
    let autoscaler = read("autoscaler.yaml");
    let named = autoscaler.lines().filter_map(|line| line.trim().strip_prefix("consumer: "));
    let mut named: Vec<_> = named.collect();

    let farm = Farm::with(&[]);
    let _worker = farm.worker("");
    let mut queues: Vec<String> = farm.nats(async |nats| {
        let tasks = nats.get_stream("FARPIXEL_TASKS").await.unwrap();
        futures_util::TryStreamExt::try_collect(tasks.consumer_names()).await.unwrap()
    });
    named.sort();
    queues.sort();
    assert_eq!(named, queues);

    let triggers = autoscaler.lines().filter_map(|line| line.strip_prefix("      name: "));
    let sum = triggers.collect::<Vec<_>>().join(" + ");
    assert!(sum.matches('+').count() == 2 && autoscaler.contains(&format!("formula: {sum}\n")));

    for config in ["nats.conf", "kubernetes/nats.conf"].map(|name| format!("{DEPLOY}/{name}")) {
        assert!(fs::read_to_string(&config).unwrap().contains("max_file_store: "));
        output(Command::new("nats-server").env("POD_NAME", "nats-0").args(["-t", "-c", &config]));
    }
}
