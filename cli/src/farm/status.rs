//! `farpixel farm status`: how far the jobs have come.

use std::time::{SystemTime, UNIX_EPOCH};

use farpixel_farm::{Error, Loss, PIXEL_VERSION, State, Status};
use futures_util::{StreamExt, stream};
use serde_json::json;

use super::broker::BrokerArgs;
use crate::failure::{Result, print, printable, report};

const JOBS_IN_FLIGHT: usize = 8;

#[derive(clap::Args, Debug)]
pub struct Args {
    /// The id that submit printed [default: every job]
    job: Option<String>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args, broker: &BrokerArgs) -> Result<()> {
    let farm = &broker.connect().await?;
    if let Some(id) = &args.job {
        let status = farm.job(id).await?.status();
        return if args.json { print(json!(status)) } else { describe(&status) };
    }
    let read = |id: String| async move { (farm.job(&id).await.map(|job| job.status()), id) };
    let mut reading = stream::iter(farm.jobs().await?).map(read).buffered(JOBS_IN_FLIGHT);
    let mut jobs = Vec::new();
    while let Some((read, id)) = reading.next().await {
        match read {
            Ok(status) => jobs.push(status),
            Err(Error::NoSuchJob(_)) => {}
            Err(error @ Error::Unreachable(_)) => return Err(error.into()),
            Err(error) => report(format_args!("warning: job {}: {error}", one_line(&id))),
        }
    }
    jobs.sort_by(|a, b| a.submitted.total_cmp(&b.submitted));
    if args.json {
        return print(json!({"jobs": jobs}));
    }
    let row = |[id, state, priority, drawn, age, name]: [&str; 6]| {
        print(format_args!("{id:<18}{state:<11}{priority:<10}{drawn:<15}{age:<6}{name}"))
    };
    row(["JOB", "STATE", "PRIORITY", "DRAWN", "AGE", "NAME"])?;
    jobs.iter().try_for_each(|job| {
        let (drawn, age) = (format!("{}/{}", job.drawn, job.pieces), span(now() - job.submitted));
        row([&job.id, &word(job.state), job.priority, &drawn, &age, &name(job)])
    })
}

fn describe(status: &Status) -> Result<()> {
    let line = |label: &str, text: &str| print(format_args!("{label:<11}{text}"));
    line("job", &status.id)?;
    line("name", &name(status))?;
    line("state", &summary(status))?;
    line("priority", status.priority)?;
    line("pictures", &format!("{:.1} MB", status.bytes as f64 / 1e6))?;
    line("submitted", &format!("{} ago", span(now() - status.submitted)))?;
    if let Some((ended, expires)) = status.ended.zip(status.expires) {
        line("took", &span(ended - status.submitted))?;
        line("expires", &format!("in {}", span(expires - now())))?;
    }
    if status.pixel_version != PIXEL_VERSION && status.ended.is_none() {
        let (theirs, ours) = (status.pixel_version, PIXEL_VERSION);
        line("needs", &format!("workers of pixel version {theirs} or later; this is {ours}"))?;
    }
    for (worker, pieces) in &status.workers {
        line("worker", &format!("{} drew {pieces}", one_line(worker)))?;
    }
    status.failures.iter().try_for_each(|loss| {
        line("failed", &one_line(&format!("{}: {}", lost(loss, true), loss.reason)))
    })
}

pub fn word(state: State) -> String {
    format!("{state:?}").to_lowercase()
}

pub fn summary(status: &Status) -> String {
    format!("{}, with {} of {} pieces drawn", word(status.state), status.drawn, status.pieces)
}

pub fn lost(Loss { input, frames, .. }: &Loss, with_frames: bool) -> String {
    match frames {
        _ if !with_frames => one_line(input),
        [first, last] if first == last => format!("frame {first} of {}", one_line(input)),
        [first, last] => format!("frames {first} to {last} of {}", one_line(input)),
    }
}

fn name(status: &Status) -> String {
    match status.inputs - 1 {
        0 => one_line(&status.name),
        others => format!("{} and {others} more", one_line(&status.name)),
    }
}

fn one_line(text: &str) -> String {
    printable(text).replace('\n', "\\n")
}

fn now() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

/// In the largest unit of which there are two or more.
fn span(seconds: f64) -> String {
    let units = [(86400.0, 'd'), (3600.0, 'h'), (60.0, 'm')].into_iter();
    let (length, unit) =
        { units }.find(|(length, _)| seconds >= 2.0 * length).unwrap_or((1.0, 's'));
    format!("{:.0}{unit}", seconds.max(0.0) / length)
}
