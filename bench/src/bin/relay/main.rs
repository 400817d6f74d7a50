//! Views a model of 500 meshes on loopback and through a relay that adds a round trip's delay, with
//! the viewer's own pacing. It prints one JSON line for each comparison.
//!
//! The relay delays, but neither limits the bandwidth nor imitates TCP's slow start, so the bytes
//! are reported too. No browser takes part: a frame counts as shown when it has arrived.
//!
//! With `--to` it is only the relay, for `bench/farm.py`.
#![forbid(unsafe_code)]

mod link;
mod model;

use clap::Parser;
use farpixel_client::Client;
use farpixel_scene::{LiveScene, LiveView, Options, Quality, Shot};
use farpixel_server::{Server, Settings};
use link::Link;
use serde_json::json;
use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep_until};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const SIZE: [u32; 2] = [1280, 720];
/// A mouse's events, as a browser passes them on.
const INPUT_PERIOD: Duration = Duration::from_micros(16_667);
/// For the pacing to find its stride.
const WARM_UP: Duration = Duration::from_secs(2);

/// Compares a live view on loopback with one across a slow link. Figures are medians of the rounds.
#[derive(Parser)]
struct Args {
    /// The delay that the link adds, there and back
    #[arg(long, value_name = "MS", default_value_t = 50, value_parser = clap::value_parser!(u64).range(1..=1000))]
    round_trip: u64,
    /// How often to measure each case, in turn
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// How long to count frames each time
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,
    /// Only relay to this address. It prints its own, and then, for each line of its input, the
    /// bytes that have gone there and back
    #[arg(long, value_name = "ADDR")]
    to: Option<SocketAddr>,
    /// The rate of each direction
    #[arg(long, value_name = "N", requires = "to", value_parser = clap::value_parser!(u32).range(1..))]
    megabits: Option<u32>,
}

/// Where the delay lies.
#[derive(Clone, Copy, PartialEq)]
enum RelayCase {
    Loopback,
    /// Between the viewer and the server: the relay.
    FarServer,
    /// Between the viewer and the page: input comes late, and so does word that a frame is shown.
    FarPage,
}

#[derive(Clone, Copy, Default)]
struct Drag {
    frames_a_second: f64,
    latency_ms: f64,
    megapixels: f64,
    /// Through the relay: to the server, and back.
    kb_a_frame: [f64; 2],
}

#[derive(Default)]
struct Round {
    first_frame_ms: f64,
    round_trips: f64,
    first_frame_upload_kb: f64,
    /// With drafts of the full size, so that every case does the same work; then adaptive ones.
    drags: [Drag; 2],
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}

fn rounded(value: f64) -> f64 {
    (value * 100.0).round() / 100.0
}

async fn drag(
    view: &mut LiveView,
    mut shot: Shot,
    quality: Quality,
    (link, page_delay): (&Link, Duration),
    duration: Duration,
) -> Result<Drag> {
    let (start, mut input) = (Instant::now(), interval(INPUT_PERIOD));
    input.set_missed_tick_behavior(MissedTickBehavior::Skip);
    let (mut travelling, mut counted) = (VecDeque::new(), Vec::new());
    while counted.len() < 2 || start.elapsed() < WARM_UP + duration {
        let due = travelling.front().map(|(due, _)| *due);
        tokio::select! {
            _ = input.tick() => {
                shot.azimuth = 30.0 * start.elapsed().as_secs_f64();
                view.aim(shot, quality, start.elapsed().as_micros() as u64)?;
            }
            frame = view.next() => travelling.push_back((Instant::now() + page_delay, frame?)),
            () = sleep_until(due.unwrap_or(start)), if due.is_some() => {
                let (due, frame) = travelling.pop_front().ok_or("no frame is due")?;
                view.shown(frame.number);
                if due - start > WARM_UP {
                    let at = (due - start).as_secs_f64();
                    let pixels = f64::from(frame.size[0] * frame.size[1]);
                    let [up, down] = link.bytes().map(|bytes| bytes as f64 / 1e3);
                    counted.push([at, 1e3 * at - frame.tag as f64 / 1e3, pixels / 1e6, up, down]);
                }
            }
        }
    }
    let column = |index: usize| median(counted.iter().map(|frame| frame[index]));
    let gaps = counted.len() - 1;
    let step = |index: usize| (counted[gaps][index] - counted[0][index]) / gaps as f64;
    let (frames_a_second, kb_a_frame) = (1.0 / step(0), [step(3), step(4)]);
    Ok(Drag { frames_a_second, latency_ms: column(1), megapixels: column(2), kb_a_frame })
}

/// A server of its own, so that no case finds shaders that another has compiled.
async fn serve() -> Result<(SocketAddr, tokio::sync::oneshot::Sender<()>)> {
    let (server, listener) =
        (Server::new(Settings::from_env()?), TcpListener::bind("127.0.0.1:0").await?);
    let (address, (running, stopped)) = (listener.local_addr()?, tokio::sync::oneshot::channel());
    tokio::spawn(async move { server.serve(listener, async { drop(stopped.await) }).await });
    Ok((address, running))
}

async fn measure(case: RelayCase, arguments: &Args) -> Result<Round> {
    let round_trip = Duration::from_millis(arguments.round_trip);
    let (server, _running) = serve().await?;
    let link = Link::open(server, round_trip, None).await?;
    let address = if case == RelayCase::FarServer { link.address } else { server };
    let content = farpixel_scene::read(&model::file())?.content;

    // The steps of `farpixel view`, with a page that is open already.
    let start = Instant::now();
    let client = Client::connect(&address.to_string()).await?;
    let device = client.create_device(Default::default()).await?;
    let scene = LiveScene::new(&device, content, &Options::default()).await?;
    device.sync().await?;
    let (mut view, mut shot) = (scene.open_view(), scene.home(None));
    shot.size = SIZE;
    view.aim(shot, Quality::Lossless, 0)?;
    view.next().await?;
    let mut round = Round {
        first_frame_ms: start.elapsed().as_secs_f64() * 1e3,
        round_trips: link.round_trips() as f64,
        first_frame_upload_kb: link.bytes()[0] as f64 / 1e3,
        ..Round::default()
    };

    let page_delay = if case == RelayCase::FarPage { round_trip } else { Duration::ZERO };
    let duration = Duration::from_secs(arguments.seconds);
    for (result, quality) in round.drags.iter_mut().zip([Quality::Draft, Quality::Adaptive]) {
        view = scene.open_view();
        *result = drag(&mut view, shot, quality, (&link, page_delay), duration).await?;
    }
    Ok(round)
}

async fn relay(to: SocketAddr, arguments: &Args) -> Result<()> {
    let round_trip = Duration::from_millis(arguments.round_trip);
    let link = Link::open(to, round_trip, arguments.megabits.map(f64::from)).await?;
    println!("{}", link.address);
    // The link's tasks run on the other threads.
    std::io::stdin().lines().try_for_each(|line| line.map(|_| println!("{:?}", link.bytes())))?;
    Ok(())
}

#[tokio::main]
async fn main() -> Result<()> {
    let arguments = Args::parse();
    if let Some(to) = arguments.to {
        return relay(to, &arguments).await;
    }
    let mut rounds: [Vec<Round>; 3] = Default::default();
    for _ in 0..arguments.rounds {
        for case in [RelayCase::Loopback, RelayCase::FarServer, RelayCase::FarPage] {
            rounds[case as usize].push(measure(case, &arguments).await?);
        }
    }
    let of = |case: RelayCase, figure: &dyn Fn(&Round) -> f64| {
        rounded(median(rounds[case as usize].iter().map(figure)))
    };
    let [near, far] = [RelayCase::Loopback, RelayCase::FarServer]
        .map(|case| of(case, &|round| round.first_frame_ms));
    let first_frame = json!({
        "measure": "first_frame",
        "meshes": model::MESHES,
        "round_trip_ms": arguments.round_trip,
        "loopback_ms": near,
        "relay_ms": far,
        "round_trips_counted": of(RelayCase::FarServer, &|round| round.round_trips),
        "round_trips_by_time": rounded((far - near) / arguments.round_trip as f64),
        "upload_kb": of(RelayCase::FarServer, &|round| round.first_frame_upload_kb),
    });
    println!("{first_frame}");
    for (index, drafts) in ["full_size", "adaptive"].into_iter().enumerate() {
        let rate = |case| of(case, &|round| round.drags[index].frames_a_second);
        let cases = [RelayCase::Loopback, RelayCase::FarServer, RelayCase::FarPage];
        for (case, link) in cases.into_iter().zip(["loopback", "relay", "far_page"]) {
            let mut frame_rate = json!({
                "measure": "frame_rate",
                "drafts": drafts,
                "link": link,
                "fps": rate(case),
                "of_loopback": rounded(rate(case) / rate(RelayCase::Loopback)),
                "latency_ms": of(case, &|round| round.drags[index].latency_ms),
                "megapixels": of(case, &|round| round.drags[index].megapixels),
            });
            if case == RelayCase::FarServer {
                for (way, key) in ["up_kb_a_frame", "down_kb_a_frame"].into_iter().enumerate() {
                    frame_rate[key] = of(case, &|round| round.drags[index].kb_a_frame[way]).into();
                }
            }
            println!("{frame_rate}");
        }
    }
    Ok(())
}
