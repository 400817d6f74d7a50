//! What a watcher of every 1080p frame adds to drawing them, and how far a slow one falls behind.

use crate::rounds::{ROUNDS, Result, median, milliseconds};
use crate::screen::ShadedScreen;
use cpu_time::ProcessTime;
use farpixel_client::proto::{Flush, command::Call};
use farpixel_client::{FrameEncoding, FrameMode, HlslSource, Watch};
use serde_json::json;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

const FRAMES: u32 = 30;
const ENCODINGS: [FrameEncoding; 4] =
    [FrameEncoding::Raw, FrameEncoding::Lossless, FrameEncoding::Png, FrameEncoding::Jpeg];

/// For one frame.
struct FrameCost {
    milliseconds: f64,
    processor: f64,
    bytes: f64,
}

/// With no encoding, it only draws. `step` is how far each frame moves the picture.
async fn cost(
    screen: &ShadedScreen,
    encoding: Option<FrameEncoding>,
    step: u32,
) -> Result<FrameCost> {
    let ShadedScreen { device, chain, .. } = screen;
    screen.draw(0);
    device.present(chain, 0);
    let mut frames = None;
    if let Some(encoding) = encoding {
        let watch = Watch { mode: FrameMode::Every, encoding, prefetch: 2, ..Default::default() };
        frames.insert(device.watch(chain, watch).await?).next().await?;
    }
    device.finish().await?;

    let (start, processor, mut bytes) = (Instant::now(), ProcessTime::try_now()?, 0);
    for number in 1..=FRAMES {
        screen.draw(number * step);
        match frames {
            Some(_) => device.present(chain, number.into()),
            None => device.record(Call::Flush(Flush {})),
        }
    }
    if let Some(frames) = &mut frames {
        for _ in 0..FRAMES {
            let header = frames.next().await?.ok_or("the stream ended early")?.header;
            bytes += header.encoded_bytes + prost::Message::encoded_len(&header) as u64;
        }
    }
    device.finish().await?;
    Ok(FrameCost {
        milliseconds: milliseconds(start.elapsed() / FRAMES),
        processor: milliseconds(processor.try_elapsed()? / FRAMES),
        bytes: bytes as f64 / f64::from(FRAMES),
    })
}

/// The most frames that were presented after the one that a reader of five a second just got.
async fn most_behind(screen: &ShadedScreen) -> Result<u64> {
    let watch = Watch { encoding: FrameEncoding::Lossless, ..Default::default() };
    let (mut frames, presented) =
        (screen.device.watch(&screen.chain, watch).await?, AtomicU64::new(0));
    let present = async {
        let mut ticks = tokio::time::interval(Duration::from_secs(1) / 60);
        for number in 0.. {
            ticks.tick().await;
            screen.draw(number);
            screen.device.present(&screen.chain, number.into());
            screen.device.sync().await?;
            presented.store(number.into(), Relaxed);
        }
        Err("ran out of frames".into())
    };
    let read = async {
        let mut most = 0;
        for _ in 0..25 {
            tokio::time::sleep(Duration::from_millis(200)).await;
            let tag = frames.next().await?.ok_or("the stream ended early")?.header.tag;
            most = presented.load(Relaxed).saturating_sub(tag).max(most);
        }
        Ok(most)
    };
    tokio::select! { failed = present => failed, most = read => most }
}

pub async fn run(url: &str) -> Result {
    let source = |picture| HlslSource::new(include_str!("pictures.hlsl"), picture);
    for picture in ["subject", "full"] {
        let screen = ShadedScreen::new(url, [1920, 1080], source(picture)).await?;
        for encoding in ENCODINGS {
            let mut pairs = Vec::new();
            for _ in 0..ROUNDS {
                pairs
                    .push([cost(&screen, None, 1).await?, cost(&screen, Some(encoding), 1).await?]);
            }
            let of = |figure: fn(&[FrameCost; 2]) -> f64| median(pairs.iter().map(figure));
            let line = json!({
                "stream": format!("{encoding:?}").to_lowercase(),
                "picture": picture,
                "alone_ms": of(|[alone, _]| alone.milliseconds),
                "added_ms": of(|[alone, with]| with.milliseconds - alone.milliseconds),
                "added_cpu_ms": of(|[alone, with]| with.processor - alone.processor),
                "frame_bytes": of(|[_, with]| with.bytes.round()),
            });
            println!("{line}");
        }
        if picture == "full" {
            let bytes = cost(&screen, Some(FrameEncoding::Lossless), 0).await?.bytes;
            println!(
                "{}",
                json!({"stream": "lossless", "picture": "still", "frame_bytes": bytes.round()})
            );
        }
    }
    let behind =
        most_behind(&ShadedScreen::new(url, [1280, 720], source("subject")).await?).await?;
    println!("{}", json!({"stream": "5 of 60 a second", "most_behind": behind}));
    Ok(())
}
