//! Times the frames of a workload, and prints one JSON line for it, as `llvmpipe.py` does.

use crate::workloads::STANDARD;
use cpu_time::ProcessTime;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

#[derive(clap::Args)]
pub struct FrameArgs {
    /// The workloads to draw, or folders from import_model.py
    #[arg(value_name = "NAME", default_values = STANDARD)]
    pub names: Vec<String>,
    /// How many frames to time after the first
    #[arg(long, value_name = "N", default_value_t = 9, value_parser = clap::value_parser!(u32).range(1..))]
    frames: u32,
    /// Milliseconds to wait before each of them, which sets them apart in a trace
    #[arg(long, value_name = "MS", default_value_t = 0)]
    rest: u64,
    /// A folder to save each frame in, as NAME.png
    #[arg(long, value_name = "DIR")]
    images: Option<PathBuf>,
}

fn milliseconds(time: Duration) -> f64 {
    (time.as_secs_f64() * 1e5).round() / 100.0
}

impl FrameArgs {
    /// `started` is when the first frame began to compile its shaders.
    pub async fn time(
        &self,
        name: &str,
        started: Instant,
        mut draw: impl AsyncFnMut() -> Result,
    ) -> Result {
        draw().await?;
        let (first, processor, mut times) =
            (started.elapsed(), ProcessTime::try_now()?, Vec::new());
        for _ in 0..self.frames {
            std::thread::sleep(Duration::from_millis(self.rest));
            let start = Instant::now();
            draw().await?;
            times.push(start.elapsed());
        }
        let processor = processor.try_elapsed()? / self.frames;
        times.sort();
        let line = serde_json::json!({
            "workload": name,
            "median_ms": milliseconds((times[(times.len() - 1) / 2] + times[times.len() / 2]) / 2),
            "min_ms": milliseconds(times[0]),
            "first_ms": milliseconds(first),
            "cpu_ms": milliseconds(processor),
            "peer": concat!("farpixel ", env!("CARGO_PKG_VERSION")),
        });
        println!("{line}");
        Ok(())
    }

    /// Saves a frame, if that was asked for.
    pub async fn save(
        &self,
        name: &str,
        [width, height]: [u32; 2],
        rgba: impl AsyncFnOnce() -> Result<Vec<u8>>,
    ) -> Result {
        let Some(folder) = &self.images else { return Ok(()) };
        let rgb: Vec<u8> = rgba().await?.chunks(4).flat_map(|pixel| &pixel[..3]).copied().collect();
        let path =
            folder.join(Path::new(name).file_name().unwrap_or_default()).with_extension("png");
        let failed =
            |cause: &dyn std::error::Error| format!("cannot write {}: {cause}", path.display());
        std::fs::create_dir_all(folder).map_err(|cause| failed(&cause))?;
        image::save_buffer(&path, &rgb, width, height, image::ColorType::Rgb8)
            .map_err(|cause| failed(&cause).into())
    }
}

pub fn exit_code(result: Result) -> ExitCode {
    result
        .inspect_err(|error| eprintln!("error: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}
