//! Many devices that draw at once, and the threads that this process then has.

use crate::rounds::{Result, milliseconds};
use crate::screen::ShadedScreen;
use farpixel_client::HlslSource;
use serde_json::json;
use std::time::{Duration, Instant};
use tokio::task::JoinSet;

const DEVICES: usize = 200;
const FRAMES: u32 = 10;

pub async fn run(url: &str) -> Result {
    let (mut screens, mut drawing, mut threads) = (Vec::new(), JoinSet::new(), 0);
    for _ in 0..DEVICES {
        let shader = HlslSource::new(include_str!("pictures.hlsl"), "full");
        screens.push(ShadedScreen::new(url, [960, 540], shader).await?);
    }
    let start = Instant::now();
    for screen in screens {
        drawing.spawn(async move {
            for frame in 0..FRAMES {
                screen.draw(frame);
                screen.device.finish().await?;
            }
            Result::Ok(())
        });
    }
    while !drawing.is_empty() {
        threads = threads.max(std::fs::read_dir("/proc/self/task")?.count());
        tokio::time::sleep(Duration::from_millis(5)).await;
        while let Some(drawn) = drawing.try_join_next() {
            drawn??;
        }
    }
    let time = milliseconds(start.elapsed()).round();
    println!("{}", json!({ "devices": DEVICES, "crowd_ms": time, "most_threads": threads }));
    Ok(())
}
