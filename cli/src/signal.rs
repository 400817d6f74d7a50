//! The one wait for a signal to stop.

use crate::failure::{Failure, Result};

/// Waits for SIGINT or SIGTERM, and gives the exit status that a shell would report for it.
///
/// It listens from this call on, not from the first poll, so that no signal is missed between.
pub fn stop_signal() -> Result<impl Future<Output = i32>> {
    let cannot = |error| Failure::new("cannot listen for signals").cause(error);
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};
        let mut interrupt = signal(SignalKind::interrupt()).map_err(cannot)?;
        let mut terminate = signal(SignalKind::terminate()).map_err(cannot)?;
        Ok(async move {
            tokio::select! {
                _ = interrupt.recv() => 130,
                _ = terminate.recv() => 143,
            }
        })
    }
    #[cfg(windows)]
    {
        let mut interrupt = tokio::signal::windows::ctrl_c().map_err(cannot)?;
        Ok(async move {
            interrupt.recv().await;
            130
        })
    }
}
