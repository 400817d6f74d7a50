//! Writes to stdout and stderr for a command that runs until it is stopped.
//!
//! Invariant: a writer never waits and never fails, whatever the disk or the pipe does. Text goes
//! through a bounded queue to a thread, and what does not fit or cannot be written is lost.

use std::{
    collections::VecDeque,
    io::{self, Write},
    sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock, PoisonError},
    time::{Duration, Instant},
};

const QUEUE_BYTES: usize = 1 << 20;

/// Those of stdout and stderr, once they are open.
static OUTLETS: OnceLock<[Arc<Outlet>; 2]> = OnceLock::new();

/// From now on [`stdout`] and [`stderr`] give outlets.
pub fn open() -> io::Result<&'static Outlet> {
    let outlets = [Outlet::open(io::stdout())?, Outlet::open(io::stderr())?];
    Ok(&OUTLETS.get_or_init(|| outlets)[1])
}

pub fn stdout() -> Option<&'static Outlet> {
    OUTLETS.get().map(|outlets| &*outlets[0])
}

pub fn stderr() -> Option<&'static Outlet> {
    OUTLETS.get().map(|outlets| &*outlets[1])
}

/// Waits until all is written, for at most `patience`.
pub fn flush(patience: Duration) {
    let end = Instant::now() + patience;
    for outlet in OUTLETS.get().into_iter().flatten() {
        let left = end.saturating_duration_since(Instant::now());
        drop(outlet.changed.wait_timeout_while(outlet.backlog(), left, |it| it.bytes > 0));
    }
}

#[derive(Default)]
pub struct Outlet {
    backlog: Mutex<Backlog>,
    changed: Condvar,
}

#[derive(Default)]
struct Backlog {
    texts: VecDeque<Vec<u8>>,
    /// With the text that is being written.
    bytes: usize,
    lost: u64,
}

impl Outlet {
    fn open(sink: impl Write + Send + 'static) -> io::Result<Arc<Self>> {
        let outlet = Arc::<Self>::default();
        let own = outlet.clone();
        std::thread::Builder::new().name("outlet".into()).spawn(move || own.drain_into(sink))?;
        Ok(outlet)
    }

    fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A text is queued whole or not at all.
    pub fn put(&self, text: impl Into<Vec<u8>>) {
        let (text, mut backlog) = (text.into(), self.backlog());
        if backlog.bytes + text.len() > QUEUE_BYTES {
            backlog.lost += 1;
            return;
        }
        backlog.bytes += text.len();
        backlog.texts.push_back(text);
        self.changed.notify_all();
    }

    fn drain_into(&self, mut sink: impl Write) {
        loop {
            let waited = self.changed.wait_while(self.backlog(), |it| it.texts.is_empty());
            let text = waited.unwrap_or_else(PoisonError::into_inner).texts.pop_front();
            let text = text.unwrap_or_default();
            let is_written = sink.write_all(&text).and_then(|()| sink.flush()).is_ok();
            let mut backlog = self.backlog();
            backlog.lost += u64::from(!is_written);
            if is_written && backlog.texts.is_empty() && backlog.lost > 0 {
                let lines = std::mem::take(&mut backlog.lost);
                drop(backlog);
                // Through the log, so that it has the log's format.
                tracing::warn!(lines, "lost lines that could not be written");
                backlog = self.backlog();
            }
            backlog.bytes -= text.len();
            self.changed.notify_all();
        }
    }
}

/// The log hands over each line in one write.
impl Write for &Outlet {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        self.put(text);
        Ok(text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
