//! A small frame beside an endless shader, and the processor's load once that one's client has left.

use crate::screen::Screen;
use crate::{ROUNDS, Result, median, milliseconds};
use cpu_time::ProcessTime;
use farpixel_client::HlslSource;
use serde_json::json;
use std::time::{Duration, Instant};
use tokio::time::sleep;

const ENDLESS: &str = "
    float4 main(float4 at : SV_Position) : SV_Target {
        float x = at.x;
        while (x > 0) x = x * 0.5 + 1;
        return x;
    }";

/// From connecting, through compiling, to the pixels.
async fn small_frame(url: &str) -> Result<f64> {
    let start = Instant::now();
    let shader = HlslSource::new(include_str!("pictures.hlsl"), "full");
    let screen = Screen::new(url, [256, 256], shader).await?;
    screen.draw(0);
    screen.device.read(&screen.device.get_buffer(&screen.chain), 0).await?;
    Ok(milliseconds(start.elapsed()))
}

/// How many processors this process keeps busy.
async fn load() -> Result<f64> {
    let (start, processor) = (Instant::now(), ProcessTime::try_now()?);
    sleep(Duration::from_millis(250)).await;
    Ok(processor.try_elapsed()?.div_duration_f64(start.elapsed()))
}

pub async fn run(url: &str) -> Result {
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let alone = small_frame(url).await?;
        let endless = Screen::new(url, [1920, 1080], HlslSource::new(ENDLESS, "main")).await?;
        endless.draw(0);
        endless.device.present(&endless.chain, 0);
        let (busy, beside) = (load().await?, small_frame(url).await?);
        drop(endless);
        sleep(Duration::from_millis(750)).await;
        rounds.push([alone, beside, busy, load().await?]);
    }
    let [alone, beside, busy, after] = [0, 1, 2, 3].map(|at| median(rounds.iter().map(|r| r[at])));
    let line = json!({
        "frame_alone_ms": alone,
        "frame_beside_endless_ms": beside,
        "load_with_endless": busy,
        "load_after_it_left": after,
    });
    println!("{line}");
    Ok(())
}
