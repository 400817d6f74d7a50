//! Waits as a busy server asks, and tries again.

use crate::Error;
use std::time::Duration;
use tokio::time::Instant;

const LEAST_PAUSE: Duration = Duration::from_millis(10);

/// Up to half as long again, so that those who were turned away together do not return together.
pub(crate) fn jittered(delay: Duration) -> Duration {
    let delay = delay.max(LEAST_PAUSE);
    delay.saturating_add(delay.mul_f32(fastrand::f32() / 2.0))
}

/// Those of one call. They end a given time after it was first turned away.
pub(crate) struct Retries {
    time: Duration,
    began: Option<Instant>,
}

impl Retries {
    pub fn new(time: Duration) -> Self {
        Self { time, began: None }
    }

    /// Waits until the next try, or gives the error back if there is to be none.
    pub async fn pause_after(&mut self, error: Error) -> Result<(), Error> {
        let left = self.time.saturating_sub(self.began.get_or_insert_with(Instant::now).elapsed());
        let pause = error.retry_delay().map(jittered).filter(|&pause| pause <= left);
        tokio::time::sleep(pause.ok_or(error)?).await;
        Ok(())
    }

    pub async fn run<T, E: Into<Error>, F: Future<Output = Result<T, E>>>(
        mut self,
        mut attempt: impl FnMut() -> F,
    ) -> Result<T, Error> {
        loop {
            let error = match attempt().await {
                Ok(answer) => return Ok(answer),
                Err(error) => error.into(),
            };
            self.pause_after(error).await?;
        }
    }
}
