//! A well-behaved client: it connects, makes a few calls seconds apart, leaves, and comes again.

use crate::plan::Dice;
use crate::work::{Painter, Result, connect, model_request, render};
use farpixel_client::proto::RenderFileRequest;
use farpixel_client::{Client, FrameEncoding, Watch};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::{Duration, Instant};

const SIDE: u32 = 128;
const UPLOAD_BYTES: usize = 512 << 10;
/// A call that takes longer has failed.
const PATIENCE: Duration = Duration::from_secs(20);

static THUMBNAIL: LazyLock<RenderFileRequest> =
    LazyLock::new(|| model_request(100_000, Some([SIDE; 2])));

pub struct TimedCall {
    pub kind: &'static str,
    pub time: Duration,
    pub failure: Option<String>,
}

pub struct CarefulClient {
    pub url: String,
    pub token: String,
    pub dice: Dice,
    pub end: Instant,
    pub calls: Arc<Mutex<Vec<TimedCall>>>,
}

fn check(is_right: bool) -> Result {
    if is_right { Ok(()) } else { Err("the answer is wrong".into()) }
}

impl CarefulClient {
    pub async fn run(mut self) {
        while self.think().await {
            self.visit().await;
        }
    }

    /// Says whether the run goes on.
    async fn think(&mut self) -> bool {
        tokio::time::timeout_at(self.end.into(), self.dice.pause(8)).await.is_ok()
    }

    async fn timed<T>(
        &self,
        kind: &'static str,
        call: impl Future<Output = Result<T>>,
    ) -> Option<T> {
        let started = Instant::now();
        let result =
            tokio::time::timeout(PATIENCE, call).await.unwrap_or_else(|late| Err(late.into()));
        let (time, failure) = (started.elapsed(), result.as_ref().err().map(ToString::to_string));
        self.calls.lock().expect("no client panics").push(TimedCall { kind, time, failure });
        result.ok()
    }

    async fn visit(&mut self) -> Option<()> {
        let red = self.dice.below(256) as u8;
        let set_up = async {
            let client = connect(&self.url, &self.token).await?;
            let body = format!("return float4({red} / 255.0, sin(at.xy * 0.1), 1);");
            Ok((Painter::new(&client, SIDE, &body).await?, client))
        };
        let (painter, client) = self.timed("set_up", set_up).await?;
        for _ in 0..2 + self.dice.below(8) {
            self.think().await.then_some(())?;
            let choice = self.dice.below(100);
            self.call(choice, &client, &painter, red).await?;
        }
        Some(())
    }

    async fn call(&self, choice: u64, client: &Client, painter: &Painter, red: u8) -> Option<()> {
        let Painter { device, chain, back } = painter;
        let draw = async {
            device.draw(3, 0);
            check(device.read(back, 0).await?.chunks(4).all(|pixel| pixel[0] == red))
        };
        let watch = async {
            device.draw(3, 0);
            device.present(chain, 0);
            let how = Watch { encoding: FrameEncoding::Lossless, ..Default::default() };
            let mut frames = device.watch(chain, how).await?;
            check(frames.next().await?.is_some_and(|frame| frame.data[0] == red))
        };
        let upload = async {
            drop(device.create_buffer_with(0, &vec![red; UPLOAD_BYTES]));
            Ok(device.sync().await?)
        };
        let thumbnail =
            async { check(render(client, THUMBNAIL.clone()).await?.starts_with(b"\x89PNG")) };
        match choice {
            0..50 => self.timed("draw", draw).await,
            50..65 => self.timed("watch", watch).await,
            65..85 => self.timed("upload", upload).await,
            85..95 => self.timed("info", async { Ok(device.info().await.map(drop)?) }).await,
            _ => self.timed("thumbnail", thumbnail).await,
        }
    }
}
