//! Rides out a broker's restart or a change of leader, and nothing that waiting cannot mend.

use std::time::{Duration, Instant};

use async_nats::jetstream::{self, ErrorCode};
use tokio::time::sleep;

use crate::error::{Error, Result};

/// How long a call goes on trying, from its first failure.
const PATIENCE: Duration = Duration::from_secs(60);
const PAUSE: Duration = Duration::from_millis(200);

/// Repeats a call while the broker does not answer. It is told how often it has failed.
pub async fn retry<T, F: Future<Output = Result<T>>>(call: impl Fn(u32) -> F) -> Result<T> {
    let (mut failures, mut since) = (0, None);
    loop {
        match call(failures).await {
            Err(Error::Unreachable(cause))
                if since.get_or_insert_with(Instant::now).elapsed() < PATIENCE =>
            {
                tracing::debug!(cause, "calling the broker again");
            }
            result => return result,
        }
        failures += 1;
        sleep(PAUSE * failures.min(5)).await;
    }
}

/// Tells what waiting cannot mend from what it may. The numbers are those of the server's
/// `errors.json`. Some stand for several causes, which only their words tell apart.
pub fn judge(answer: &jetstream::Error) -> Error {
    const TOO_MANY_STREAMS: ErrorCode = ErrorCode(10027);
    const TOO_MANY_CONSUMERS: ErrorCode = ErrorCode(10026);
    const MAX_BYTES_REQUIRED: ErrorCode = ErrorCode(10113);
    const PURGE_FAILED: ErrorCode = ErrorCode(10110);
    const WRITE_IN_FLIGHT: ErrorCode = ErrorCode(10164);
    let text = answer.to_string();
    let says = |words: &[&str]| words.iter().any(|words| text.contains(words));
    let refused = |remedy| Error::Refused(format!("{text}: {remedy}"));
    match answer.error_code() {
        ErrorCode::ACCOUNT_RESOURCES_EXCEEDED
        | ErrorCode::INSUFFICIENT_RESOURCES
        | ErrorCode::STORAGE_RESOURCES_EXCEEDED => Error::no_room(text),
        ErrorCode::STREAM_STORE_FAILED if says(&["maximum", "no space"]) => Error::no_room(text),
        ErrorCode::CLUSTER_NO_PEERS if says(&["insufficient storage"]) => Error::no_room(text),
        TOO_MANY_STREAMS => refused("a farm needs 4 of the account's max_streams"),
        TOO_MANY_CONSUMERS => refused("a farm needs 3 of max_consumers for each pixel version"),
        MAX_BYTES_REQUIRED => refused("with max_bytes_required, give the farm a capacity"),
        ErrorCode::STREAM_STORE_FAILED | PURGE_FAILED if says(&["too large", "not permitted"]) => {
            Error::Refused(text)
        }
        ErrorCode::JETSTREAM_NOT_ENABLED_FOR_ACCOUNT
        | ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED
        | ErrorCode::STREAM_INVALID_CONFIG => Error::Refused(text),
        // The nodes may not all be up yet.
        ErrorCode::CLUSTER_NO_PEERS | WRITE_IN_FLIGHT => Error::Unreachable(text),
        // The request is at fault, and would be again.
        _ if matches!(answer.code(), 400..=403 | 412) => Error::Refused(text),
        _ => Error::Unreachable(text),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_what_may_pass_is_waited_out() {
        for (code, number, text, verdict) in [
            (503, 10008, "JetStream system temporarily unavailable", "wait"),
            (404, 10059, "stream not found", "wait"),
            (500, 10118, "stream is offline", "wait"),
            (429, 10167, "too many requests", "wait"),
            (400, 10005, "no suitable peers for placement, peer offline", "wait"),
            (503, 10077, "store is closed", "wait"),
            (503, 10077, "maximum bytes exceeded", "full"),
            (400, 10002, "resource limits exceeded for account", "full"),
            (400, 10054, "message size exceeds maximum allowed", "stop"),
            (400, 10109, "invalid operation on sealed stream", "stop"),
            (500, 10110, "stream purge not permitted", "stop"),
            (400, 19999, "a rule of a later server", "stop"),
        ] {
            let answer = json!({"code": code, "err_code": number, "description": text});
            let judged = match judge(&serde_json::from_value(answer).unwrap()) {
                Error::Unreachable(_) => "wait",
                error if error.is_no_room() => "full",
                _ => "stop",
            };
            assert_eq!(judged, verdict, "{text}");
        }
    }
}
