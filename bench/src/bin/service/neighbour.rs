//! A small frame beside endless shaders, and the processor's load once their clients have left.

use crate::rounds::{ROUNDS, Result, median, milliseconds};
use crate::screen::ShadedScreen;
use cpu_time::ProcessTime;
use farpixel_client::HlslSource;
use serde_json::json;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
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
    // A new number makes a new shader, whose routine is in no cache.
    static FRAMES: AtomicU32 = AtomicU32::new(0);
    let (pictures, number) = (include_str!("pictures.hlsl"), FRAMES.fetch_add(1, Relaxed));
    let main = format!(
        "float4 main(float4 at : SV_Position) : SV_Target {{ return full(at) + {number}e-6; }}"
    );
    let shader = HlslSource::new(format!("{pictures}\n{main}"), "main");
    let screen = ShadedScreen::new(url, [256, 256], shader).await?;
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
    beside(url, 1).await?;
    beside(url, 16).await
}

async fn beside(url: &str, shaders: usize) -> Result {
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let alone = small_frame(url).await?;
        let mut endless = Vec::new();
        for _ in 0..shaders {
            let screen =
                ShadedScreen::new(url, [1920, 1080], HlslSource::new(ENDLESS, "main")).await?;
            screen.draw(0);
            screen.device.present(&screen.chain, 0);
            endless.push(screen);
        }
        let (busy, beside) = (load().await?, small_frame(url).await?);
        drop(endless);
        sleep(Duration::from_millis(750)).await;
        rounds.push([alone, beside, busy, load().await?]);
    }
    let [alone, beside, busy, after] = [0, 1, 2, 3].map(|at| median(rounds.iter().map(|r| r[at])));
    let line = json!({
        "endless_shaders": shaders,
        "frame_alone_ms": alone,
        "frame_beside_endless_ms": beside,
        "load_with_endless": busy,
        "load_after_it_left": after,
    });
    println!("{line}");
    Ok(())
}
