//! ExecuteStream: one caller's batches, run in order while the next ones arrive.

use crate::admission::{Caller, Work};
use crate::messages;
use farpixel_device::{Cancel, Device, Outcome};
use farpixel_proto::command::Call;
use farpixel_proto::{ExecuteStreamRequest, ExecuteStreamResponse};
use tokio::sync::mpsc;
use tonic::{Status, Streaming};
use tracing::Instrument;

/// Answers that may wait for a caller who does not read them, before its batches wait too.
const QUEUED_ANSWERS: usize = 16;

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
    requests: Streaming<ExecuteStreamRequest>,
) -> mpsc::Receiver<Result<ExecuteStreamResponse, Status>> {
    let (answers, receiver) = mpsc::channel(QUEUED_ANSWERS);
    let task = async move {
        tokio::select! {
            () = answers.closed() => {}
            result = run(caller, requests, &answers) => if let Err(status) = result {
                let _ = answers.send(Err(status)).await;
            }
        }
    };
    tokio::spawn(task.in_current_span());
    receiver
}

async fn run(
    caller: Caller,
    mut requests: Streaming<ExecuteStreamRequest>,
    answers: &Answers,
) -> Result<(), Status> {
    let mut next = requests.message().await?;
    let Some(first) = &next else { return Ok(()) };
    let device = caller.device(&first.device)?;
    let _ownership = first
        .owns_device
        .then(|| Ownership { caller: caller.clone(), token: first.device.clone() });
    let mut failed = false;
    while let Some(batch) = next {
        let charge = messages::charge_batch(&caller, &batch.commands);
        let (device, skip) = (device.clone(), failed && !batch.resume || charge.is_err());
        let answered = async {
            let outcome = caller
                .run(Work::Device, move |cancel| Ok(execute(&device, batch, skip, cancel)))
                .await?;
            let failure =
                charge.err().or(outcome.failure).inspect(|error| caller.state.note(error));
            let answer = ExecuteStreamResponse {
                dropped: outcome.dropped,
                failure: failure.map(|error| error.refusal()),
            };
            failed = skip || answer.failure.is_some();
            answers.send(Ok(answer)).await.map_err(|_| Status::cancelled("the caller left"))
        };
        // The next batch is decoded while this one runs.
        ((), next) = tokio::try_join!(answered, requests.message())?;
    }
    Ok(())
}

/// Runs a batch, or with `skip` only its releases; so do the commands after a failure.
fn execute(device: &Device, batch: ExecuteStreamRequest, skip: bool, cancel: &Cancel) -> Outcome {
    let mut commands = batch.commands;
    let outcome = if skip { Outcome::default() } else { device.execute(&commands, cancel) };
    if skip || outcome.failure.is_some() {
        let failed = outcome.failure.as_ref().and_then(|failure| failure.command_index());
        commands.drain(..failed.unwrap_or(0) as usize);
        commands.retain(|command| matches!(command.call, Some(Call::Release(_))));
        device.execute(&commands, cancel);
    }
    outcome
}
