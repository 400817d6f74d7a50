//! More files at once than fit in memory.

use crate::plan::token;
use crate::served::{Served, rounded};
use crate::work::{Result, connect, model_request, render};
use futures_util::future::join_all;
use std::path::Path;
use std::time::Instant;

const CALLS: usize = 200;
const LIMIT: u64 = 512 << 20;

pub async fn run(binary: &Path) -> Result {
    let served = Served::start(binary, None, &format!("--memory-limit={LIMIT}"))?;
    let (client, request) = (connect(&served.url, &token(0)).await?, model_request(2 << 20, None));
    let (alone, started) = (render(&client, request.clone()).await?, Instant::now());
    let files = join_all((0..CALLS).map(|_| render(&client, request.clone()))).await;
    let line = serde_json::json!({
        "calls": CALLS,
        "same_as_alone": files.iter().flatten().filter(|file| **file == alone).count(),
        "first_failure": files.iter().find_map(|file| Some(file.as_ref().err()?.to_string())),
        "seconds": rounded(started.elapsed().as_secs_f64()),
        "peak_of_limit": rounded(served.resident()?[1] as f64 / LIMIT as f64),
    });
    println!("{line}");
    Ok(())
}
