//! The one wait for a signal to stop.

use crate::failure::{Failure, Result};

/// Waits for SIGINT, SIGTERM, SIGHUP or SIGQUIT, and gives the exit status that a shell would
/// report for it. The last two stay ignored if they were, as `nohup` and a shell's `&` arrange.
///
/// It listens from this call on, not from the first poll, so that no signal is missed between.
pub fn stop_signal() -> Result<impl Future<Output = i32>> {
    let cannot = |error| Failure::new("cannot listen for signals").cause(error);
    #[cfg(unix)]
    {
        use std::task::Poll;
        use tokio::signal::unix::signal;
        let optional = [libc::SIGHUP, libc::SIGQUIT].into_iter().filter(|&it| !is_ignored(it));
        let mut signals = Vec::new();
        for number in optional.chain([libc::SIGINT, libc::SIGTERM]) {
            signals.push((number, signal(number.into()).map_err(cannot)?));
        }
        Ok(std::future::poll_fn(move |context| {
            let mut polls = signals.iter_mut().map(|(number, it)| (*number, it.poll_recv(context)));
            let arrived = polls.find(|(_, poll)| poll.is_ready());
            arrived.map_or(Poll::Pending, |(number, _)| Poll::Ready(128 + number))
        }))
    }
    #[cfg(windows)]
    {
        use tokio::signal::windows::{ctrl_break, ctrl_c, ctrl_close};
        let mut interrupt = ctrl_c().map_err(cannot)?;
        let (mut quit, mut hang_up) =
            (ctrl_break().map_err(cannot)?, ctrl_close().map_err(cannot)?);
        Ok(async move {
            tokio::select! {
                _ = hang_up.recv() => 129,
                _ = interrupt.recv() => 130,
                _ = quit.recv() => 131,
            }
        })
    }
}

#[cfg(unix)]
#[allow(unsafe_code, reason = "no safe call tells this on every Unix")]
fn is_ignored(signal: libc::c_int) -> bool {
    // SAFETY: all zeros are a valid `sigaction`. With no new action the call changes nothing, and
    // writes only to `current`, which outlives it.
    unsafe {
        let mut current: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut current) == 0
            && current.sa_sigaction == libc::SIG_IGN
    }
}
