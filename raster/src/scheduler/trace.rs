//! Writes what the scheduler runs as a trace in Chrome's JSON format, which Perfetto opens.
//!
//! A slice is one run of a job, up to its end, its next wait or its handing out of other jobs. Its
//! `after` lists the slices that it had to follow.
//!
//! Invariant: the file is a whole JSON array after every write, as nobody tells the scheduler when
//! the process ends.

use parking_lot::Mutex;
use std::cell::{Cell, RefCell};
use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write as _};
use std::num::NonZero;
use std::path::Path;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

/// What is gathered before it is written, while the workers stay busy.
const BUFFER_BYTES: usize = 1 << 20;
const OPENING: &str = r#"[{"ph":"M","name":"process_name","pid":1,"args":{"name":"farpixel"}}"#;
const CLOSING: &str = "\n]\n";

pub(super) type SliceId = NonZero<u64>;

struct Trace {
    started: Instant,
    slices: AtomicU64,
    file: Mutex<TraceFile>,
}

struct TraceFile {
    file: File,
    /// The bytes before the closing bracket.
    length: u64,
    unwritten: String,
}

#[derive(Clone, Copy)]
struct OpenSlice {
    id: SliceId,
    name: &'static str,
    queue: usize,
    started: Instant,
}

static TRACE: OnceLock<Trace> = OnceLock::new();

static THREADS: AtomicU64 = AtomicU64::new(1);

thread_local! {
    static THREAD: u64 = THREADS.fetch_add(1, Ordering::Relaxed);
    static CURRENT: Cell<Option<OpenSlice>> = const { Cell::new(None) };
    static FOLLOWED: RefCell<Vec<SliceId>> = const { RefCell::new(Vec::new()) };
}

/// Traces the rest of the process, unless that has begun. The file is replaced when the first job
/// has run, so a command that draws nothing spares the trace of one that does.
pub fn start(path: &Path) -> io::Result<()> {
    if TRACE.get().is_none() {
        let mut file = File::options().write(true).create(true).truncate(false).open(path)?;
        if file.seek(SeekFrom::End(0))? == 0 {
            file.write_all(b"[]\n")?;
        }
        let file = Mutex::new(TraceFile { file, length: 0, unwritten: String::new() });
        TRACE.get_or_init(|| Trace { started: Instant::now(), slices: AtomicU64::new(1), file });
    }
    Ok(())
}

/// The slice that this thread is running, if there is a trace.
pub(super) fn current() -> Option<SliceId> {
    CURRENT.get().map(|slice| slice.id)
}

/// Notes that the current slice could not have run before these.
pub(super) fn follow(slices: impl IntoIterator<Item = SliceId>) {
    if let Some(own) = current() {
        FOLLOWED.with_borrow_mut(|all| all.extend(slices.into_iter().filter(|&id| id != own)));
    }
}

/// Runs one slice of a job on the queue with this number.
pub(super) fn slice(name: &'static str, queue: usize, run: impl FnOnce()) {
    let Some(trace) = TRACE.get() else { return run() };
    trace.begin(name, queue);
    run();
    trace.end();
}

/// Ends the current slice and begins one that follows it, as what it has spawned may now start.
pub(super) fn split() {
    if let Some(trace) = TRACE.get()
        && let Some(OpenSlice { id, name, queue, .. }) = trace.end()
    {
        trace.begin(name, queue);
        follow([id]);
    }
}

impl Trace {
    fn begin(&self, name: &'static str, queue: usize) {
        let id = NonZero::new(self.slices.fetch_add(1, Ordering::Relaxed));
        CURRENT.set(id.map(|id| OpenSlice { id, name, queue, started: Instant::now() }));
    }

    fn end(&self) -> Option<OpenSlice> {
        let slice @ OpenSlice { id, name, queue, started } = CURRENT.take()?;
        let [start, length] =
            [started - self.started, started.elapsed()].map(|time| time.as_secs_f64() * 1e6);
        let mut after = FOLLOWED.take();
        after.sort_unstable();
        after.dedup();
        let thread = THREAD.with(|number| *number);
        let mut file = self.file.lock();
        let _ = write!(
            file.unwritten,
            ",\n{{\"ph\":\"X\",\"name\":\"{name}\",\"pid\":1,\"tid\":{thread},\"ts\":{start:.3},\
            \"dur\":{length:.3},\"args\":{{\"id\":{id},\"queue\":{queue},\"after\":{after:?}}}}}"
        );
        if file.unwritten.len() > BUFFER_BYTES {
            file.flush();
        }
        Some(slice)
    }
}

/// Writes out the slices so far. A worker does so whenever it runs out of jobs.
pub fn flush() {
    if let Some(trace) = TRACE.get() {
        trace.file.lock().flush();
    }
}

impl TraceFile {
    /// A trace that the disk has no room for ends early, and drawing goes on.
    fn flush(&mut self) {
        let slices = std::mem::take(&mut self.unwritten);
        if slices.is_empty() {
            return;
        }
        let text = [if self.length == 0 { OPENING } else { "" }, &slices].concat();
        match self.replace_end(&text) {
            Ok(()) => self.length += text.len() as u64,
            Err(_) => _ = self.replace_end(""),
        }
    }

    fn replace_end(&mut self, text: &str) -> io::Result<()> {
        self.file.seek(SeekFrom::Start(self.length))?;
        if self.length == 0 || text.is_empty() {
            self.file.set_len(self.length)?;
        }
        self.file.write_all([text, CLOSING].concat().as_bytes())
    }
}
