//! ExecuteStream: one caller's batches, run in order while the next ones arrive.
//!
//! A batch is answered once the passes that it ended are drawn. The next batches are recorded
//! meanwhile.

use crate::caller::Caller;
use crate::messages::{self, Inbox};
use crate::pace;
use farpixel_device::{Device, Outcome, StartedJobs};
use farpixel_proto::{ExecuteStreamRequest, ExecuteStreamResponse};
use std::sync::Arc;
use tokio::sync::{Mutex, mpsc};
use tonic::Status;
use tracing::Instrument;

/// Answers that may wait for a caller who does not read them, before its batches wait too.
const QUEUED_ANSWERS: usize = 16;
/// Batches that may be recorded ahead of the one that is being drawn.
const BATCHES_AHEAD: usize = 64;

type Answers = mpsc::Sender<Result<ExecuteStreamResponse, Status>>;

/// Destroys a device when its stream ends, however it ends.
struct Ownership {
    caller: Caller,
    token: String,
}

impl Drop for Ownership {
    fn drop(&mut self) {
        if self.caller.state.devices.destroy(self.caller.tenant, &self.token).is_ok() {
            tracing::info!("destroyed a device with its stream");
        }
    }
}

pub(crate) fn start(
    caller: Caller,
    requests: Inbox,
) -> mpsc::Receiver<Result<ExecuteStreamResponse, Status>> {
    let (answers, receiver) = mpsc::channel(QUEUED_ANSWERS);
    let link = caller.link.clone();
    let task = async move {
        tokio::select! {
            () = answers.closed() => {}
            result = run(caller, requests, &answers) => if let Err(status) = result {
                let _ = answers.send(Err(status)).await;
            }
        }
    };
    pace::spawn(&link, task.in_current_span());
    receiver
}

/// How far a stream's recording has come. It is locked while a batch is recorded.
#[derive(Default)]
struct StreamProgress {
    batches: u64,
    /// Until a batch resumes, the next ones are skipped.
    has_failed: bool,
}

async fn run(caller: Caller, mut requests: Inbox, answers: &Answers) -> Result<(), Status> {
    let mut next = requests.next::<ExecuteStreamRequest>().await?;
    let Some((first, _)) = &next else { return Ok(()) };
    let device = caller.device(&first.device)?;
    let _ownership = first
        .owns_device
        .then(|| Ownership { caller: caller.clone(), token: first.device.clone() });
    let (caller, device, recording) = (&caller, &device, &Mutex::<StreamProgress>::default());
    let (recorded, unanswered) = mpsc::channel(BATCHES_AHEAD);
    let record_all = async move {
        while let Some((batch, paid)) = next {
            let record = async {
                let _paid = { paid };
                let room = recorded.reserve().await.map_err(|_| caller_left())?;
                room.send(caller.timed(record(caller, device, batch, recording)).await);
                Ok(())
            };
            // The next batch is decoded while this one runs.
            ((), next) = tokio::try_join!(record, requests.next())?;
        }
        Ok(())
    };
    tokio::try_join!(record_all, answer_all(caller, device, unanswered, recording, answers))
        .map(drop)
}

fn caller_left() -> Status {
    Status::cancelled("the caller left")
}

/// Runs a batch, or only its releases if it is skipped; so do the commands after a failure.
async fn record(
    caller: &Caller,
    device: &Arc<Device>,
    batch: ExecuteStreamRequest,
    recording: &Mutex<StreamProgress>,
) -> (Outcome, Option<StartedJobs>) {
    let mut recording = recording.lock().await;
    let (charge, commands) =
        (messages::charge_batch(caller, &batch.commands), Arc::new(batch.commands));
    let is_skipped = recording.has_failed && !batch.resume || charge.is_err();
    let (mut outcome, mut drawing) = (Outcome::default(), None);
    if !is_skipped {
        let recorded = device.record(commands.clone()).await;
        (outcome, drawing) = (recorded.0, Some(recorded.1));
    }
    (recording.batches, recording.has_failed) =
        (recording.batches + 1, is_skipped || outcome.failure.is_some());
    if recording.has_failed {
        let failed = outcome.failure.as_ref().and_then(|failure| failure.command_index());
        device.release_only(commands, failed.unwrap_or(0) as usize).await;
    }
    outcome.failure = charge.err().or(outcome.failure);
    (outcome, drawing)
}

async fn answer_all(
    caller: &Caller,
    device: &Arc<Device>,
    mut unanswered: mpsc::Receiver<(Outcome, Option<StartedJobs>)>,
    recording: &Mutex<StreamProgress>,
    answers: &Answers,
) -> Result<(), Status> {
    let mut answered = 0;
    while let Some((Outcome { dropped, mut failure, .. }, drawing)) = unanswered.recv().await {
        answered += 1;
        if let Some(drawing) = drawing {
            failure = drawing.end().await.err().filter(|_| failure.is_none()).or(failure);
            // A failure says that nothing after it ran. So once a later batch has begun, that one
            // reports draws that were given up.
            if let (None, Ok(mut recording)) = (&failure, recording.try_lock())
                && recording.batches == answered
            {
                failure = device.take_lost_draws().await;
                recording.has_failed = failure.is_some();
            }
        }
        let failure =
            failure.inspect(|error| caller.state.note(error)).map(|error| error.refusal());
        answers
            .send(Ok(ExecuteStreamResponse { dropped, failure }))
            .await
            .map_err(|_| caller_left())?;
    }
    Ok(())
}
