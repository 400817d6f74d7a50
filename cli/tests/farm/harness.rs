//! A farm of processes that a test starts, signals and kills.

use std::{
    cell::{Cell, RefCell},
    fs::{self, File},
    net::TcpListener,
    ops::Deref,
    path::PathBuf,
    process::{Child, Command, ExitStatus},
    time::{Duration, Instant},
};

use serde_json::Value;

use crate::common::{Folder, stdout_of_success};

/// Each pixel is its frame's time and its place. The frames from `costly.x` seconds up to
/// `costly.y` first loop `rounds` times.
pub const SHADER: &str = "float time; float2 costly; float rounds;
    float4 main(float4 at : SV_Position) : SV_Target {
        uint state = at.x;
        if (time >= costly.x && time < costly.y)
            for (uint round = 0; rounds < 0 || round < rounds; round++) state = state * 3 + (state >> 5);
        uint2 pixel = at.xy;
        return float4(time, pixel.x % 251, pixel.y % 241, 255 - (state == 0xFFFFFFFF && rounds < 0)) / 255;
    }";

/// No two frames are alike, and their floats do not shrink.
const NOISE: &str = "float time; float4 main(float4 at : SV_Position) : SV_Target {
        uint4 bits = (uint(at.y) * 4096 + uint(at.x) + asuint(time) * 977) * 4 + uint4(0, 1, 2, 3);
        for (int round = 0; round < 3; round++) bits = (bits ^ bits >> 15) * 747796405;
        return float4(bits >> 8) / 16777216;
    }";

/// Only a hang meets it.
const PATIENCE: Duration = Duration::from_secs(90);

#[track_caller]
pub fn wait_for<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

pub fn free_ports<const N: usize>() -> [u16; N] {
    let listeners = [(); N].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    listeners.map(|listener| listener.local_addr().unwrap().port())
}

/// A child whose stdout and stderr go to one file. Dropping it kills it.
pub struct Process {
    child: RefCell<Child>,
    log: PathBuf,
}

impl Process {
    pub fn start(mut command: Command, log: PathBuf) -> Self {
        let file = File::create(&log).unwrap();
        let child = command.stdout(file.try_clone().unwrap()).stderr(file).spawn();
        Self { child: child.unwrap_or_else(|error| panic!("{command:?}: {error}")).into(), log }
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    pub fn count(&self, text: &str) -> usize {
        self.log().matches(text).count()
    }

    #[track_caller]
    pub fn wait_for(&self, text: &str) {
        wait_for(text, || {
            let (ended, found) = (self.has_ended(), self.log().contains(text));
            assert!(found || !ended, "it ended before {text:?}");
            found.then_some(())
        });
    }

    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.child.borrow().id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub fn has_ended(&self) -> bool {
        self.child.borrow_mut().try_wait().unwrap().is_some()
    }

    #[track_caller]
    pub fn wait(&self) -> ExitStatus {
        wait_for("a process to end", || self.child.borrow_mut().try_wait().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        drop((self.child.get_mut().kill(), self.child.get_mut().wait()));
        if std::thread::panicking() {
            eprintln!("--- {}\n{}", self.log.display(), self.log());
        }
    }
}

/// Brokers, and a working folder in which every command finds them.
pub struct Farm {
    pub brokers: Vec<Option<Process>>,
    pub url: String,
    processes: Cell<u32>,
    folder: Folder,
}

impl Deref for Farm {
    type Target = Folder;

    fn deref(&self) -> &Folder {
        &self.folder
    }
}

impl Farm {
    /// One broker. The folder has these files, [`SHADER`] as `s.hlsl`, and `noise.hlsl`.
    pub fn with(files: &[(&str, &str)]) -> Self {
        Self::configured(Folder::with(files), &[""])
    }

    /// A broker for each piece of configuration, which may replace the `jetstream` block.
    pub fn configured(folder: Folder, extras: &[&str]) -> Self {
        fs::write(folder.path("s.hlsl"), SHADER).unwrap();
        fs::write(folder.path("noise.hlsl"), NOISE).unwrap();
        let mut farm =
            Self { brokers: Vec::new(), url: String::new(), processes: 0.into(), folder };
        let mut urls = Vec::new();
        for (node, extra) in extras.iter().enumerate() {
            let [port] = free_ports();
            let config = format!(
                "listen: 127.0.0.1:{port}\nserver_name: n{node}\njetstream {{ store_dir: \".n{node}\" }}\n{extra}"
            );
            fs::write(farm.path(&format!(".n{node}.conf")), config).unwrap();
            urls.push(format!("nats://127.0.0.1:{port}"));
            farm.brokers.push(None);
            farm.start_broker(node);
        }
        farm.url = urls.join(",");
        farm
    }

    /// Three nodes, each with this `max_file_store`.
    pub fn cluster(room: &str) -> Self {
        let ports = free_ports::<3>();
        let routes = ports.map(|port| format!("\"nats://127.0.0.1:{port}\"")).join(",");
        let extras = [0, 1, 2].map(|node| {
            format!(
                "cluster {{ name: c, listen: 127.0.0.1:{}, routes: [{routes}] }}
                jetstream {{ store_dir: \".n{node}\", max_file_store: {room} }}",
                ports[node]
            )
        });
        Self::configured(Folder::with(&[]), &extras.each_ref().map(String::as_str))
    }

    pub fn start_broker(&mut self, node: usize) {
        let mut command = Command::new("nats-server");
        command.current_dir(&self.folder.0).args(["-c", &format!(".n{node}.conf")]);
        let broker = self.spawn(command);
        broker.wait_for("Server is ready");
        self.brokers[node] = Some(broker);
    }

    pub fn spawn(&self, command: Command) -> Process {
        let number = self.processes.replace(self.processes.get() + 1);
        Process::start(command, self.path(&format!(".{number}.log")))
    }

    /// `farpixel farm`, with these arguments.
    pub fn farm(&self, line: &str) -> Command {
        let mut command = self.command(&format!("farm {}", line.trim()));
        command.env("FARPIXEL_NATS", &self.url).env("FARPIXEL_THREADS", "1");
        command.env("RUST_LOG", "farpixel_farm=debug,farpixel=info");
        command
    }

    pub fn start(&self, line: &str) -> Process {
        self.spawn(self.farm(line))
    }

    /// Returns once it takes tasks.
    pub fn worker(&self, flags: &str) -> Process {
        let worker = self.start(&format!("worker {flags}"));
        worker.wait_for("ready name=");
        worker
    }

    /// Returns all that it printed.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        let process = self.start(line);
        assert!(process.wait().success(), "{line}");
        process.log()
    }

    #[track_caller]
    pub fn refuse(&self, line: &str) -> String {
        let process = self.start(line);
        assert!(matches!(process.wait().code(), Some(1 | 2)), "{line}");
        process.log()
    }

    /// Returns the job's id.
    #[track_caller]
    pub fn submit(&self, line: &str) -> String {
        stdout_of_success(self.farm(&format!("submit {line}")).output().unwrap()).trim().into()
    }

    /// `frames` frames of [`SHADER`], a second apart, of which `costly` take `rounds` rounds, or
    /// for ever if that is negative.
    pub fn submit_shader(&self, frames: u32, costly: [u32; 2], rounds: i64, flags: &str) -> String {
        let [from, to] = costly.map(|frame| f64::from(frame) - 0.5);
        self.submit(&format!(
            "s.hlsl --size 16x8 --frames {frames} --seconds {frames} --set costly={from},{to} --set rounds={rounds} {flags}"
        ))
    }

    #[track_caller]
    pub fn status(&self, job: &str) -> Value {
        let printed =
            stdout_of_success(self.farm(&format!("status --json {job}")).output().unwrap());
        serde_json::from_str(&printed).unwrap()
    }

    #[track_caller]
    pub fn wait_until_drawn(&self, job: &str, pieces: u64) -> Value {
        wait_for("pieces", || {
            Some(self.status(job)).filter(|it| it["drawn"].as_u64() >= Some(pieces))
        })
    }

    /// Waits for a job of [`Self::submit_shader`], and checks that each frame came once and is right.
    #[track_caller]
    pub fn fetch_shader(&self, job: &str, frames: u32) {
        let printed = self.run(&format!("fetch {job} --wait -o {job}/###.png"));
        assert_eq!(printed.lines().count(), frames as usize, "{printed}");
        self.check_shader(job, &(0..frames).collect::<Vec<_>>());
    }

    /// Checks that a folder holds just these frames of [`SHADER`].
    #[track_caller]
    pub fn check_shader(&self, folder: &str, frames: &[u32]) {
        let names: Vec<_> = frames.iter().map(|frame| format!("{frame:03}.png")).collect();
        assert_eq!(self.list(folder), names);
        for (frame, name) in frames.iter().zip(names) {
            for (x, y, pixel) in self.picture(&format!("{folder}/{name}")).enumerate_pixels() {
                assert_eq!(pixel.0.map(u32::from), [*frame, x % 251, y % 241, 255], "{name}");
            }
        }
    }

    /// Runs something on a connection of the test's own.
    pub fn nats<T>(&self, act: impl AsyncFnOnce(async_nats::jetstream::Context) -> T) -> T {
        let urls: Vec<_> = self.url.split(',').collect();
        tokio::runtime::Runtime::new().unwrap().block_on(async {
            act(async_nats::jetstream::new(async_nats::connect(urls).await.unwrap())).await
        })
    }

    /// What the broker says of `FARPIXEL_` and this name.
    pub fn stream(&self, name: &str) -> async_nats::jetstream::stream::Info {
        self.nats(async |nats| {
            nats.get_stream(format!("FARPIXEL_{name}")).await.unwrap().cached_info().clone()
        })
    }
}

/// Checks that two folders hold the same files, and returns how many.
#[track_caller]
pub fn count_equal_files(folder: &Folder, one: &str, other: &str) -> usize {
    assert_eq!(folder.list(one), folder.list(other));
    let compare = |name: &String| {
        let [one, other] = [one, other].map(|within| format!("{within}/{name}"));
        if folder.path(&one).is_dir() {
            return count_equal_files(folder, &one, &other);
        }
        assert!(folder.read(&one) == folder.read(&other), "{one} differs from {other}");
        1
    };
    folder.list(one).iter().map(compare).sum()
}
