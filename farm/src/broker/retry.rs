//! Rides out a broker's restart or a change of leader.

use std::time::{Duration, Instant};

use async_nats::jetstream::{
    self, ErrorCode,
    stream::{ConsumerError, ConsumerErrorKind, RawMessageError, RawMessageErrorKind},
};
use tokio::time::{sleep, timeout};

use crate::error::{Error, Result};

/// How long a call goes on trying.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Repeats a call while the broker does not answer. Each wait is longer, for slow links.
pub async fn retry<T, F: Future<Output = Result<T>>>(call: impl Fn() -> F) -> Result<T> {
    let (start, mut wait) = (Instant::now(), Duration::from_secs(3));
    loop {
        let cause = match timeout(wait, call()).await {
            Ok(Err(Error::Unreachable(cause))) => cause,
            Ok(result) => return result,
            Err(_) => {
                wait = wait.mul_f64(1.5);
                "timed out".into()
            }
        };
        if start.elapsed() > PATIENCE {
            return Err(Error::Unreachable(cause));
        }
        tracing::debug!(cause, "calling the broker again");
        sleep(Duration::from_millis(200)).await;
    }
}

/// The broker's own error, from within one of the client's.
pub fn answer_in(error: &(dyn std::error::Error + 'static)) -> Option<jetstream::Error> {
    if let Some(answer) = error.downcast_ref::<jetstream::Error>() {
        return Some(answer.clone());
    }
    let of_read = error.downcast_ref::<RawMessageError>().map(RawMessageError::kind);
    let of_consumer = error.downcast_ref::<ConsumerError>().map(ConsumerError::kind);
    match (of_read, of_consumer) {
        (Some(RawMessageErrorKind::JetStream(answer)), _)
        | (_, Some(ConsumerErrorKind::JetStream(answer))) => Some(answer),
        _ => answer_in(error.source()?),
    }
}

/// Tells what waiting cannot mend from what it may.
pub fn judge(error: &(dyn std::error::Error + 'static)) -> Error {
    let Some(answer) = answer_in(error) else { return Error::Unreachable(error.to_string()) };
    match answer.error_code() {
        ErrorCode::ACCOUNT_RESOURCES_EXCEEDED
        | ErrorCode::INSUFFICIENT_RESOURCES
        | ErrorCode::STORAGE_RESOURCES_EXCEEDED
        | ErrorCode::STREAM_STORE_FAILED => {
            Error::Refused(format!("the broker has no room: {answer}"))
        }
        ErrorCode::JETSTREAM_NOT_ENABLED_FOR_ACCOUNT
        | ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED
        | ErrorCode::STREAM_INVALID_CONFIG
        | ErrorCode::STREAM_SUBJECT_OVERLAP => Error::Refused(answer.to_string()),
        _ => Error::Unreachable(answer.to_string()),
    }
}
