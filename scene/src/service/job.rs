//! Reads, draws and encodes one call's file, on a thread of its own.
//!
//! What a file needs is known only once it is read. So a job is admitted for a guess, and if memory
//! runs out it lets go of everything and stands in line again for more.

use std::{
    cell::RefCell,
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    rc::Rc,
    sync::{Arc, OnceLock},
};

use farpixel_client::proto::{CHUNK_BYTES, RenderFileResponse};
use tokio::{runtime::Handle, sync::mpsc};
use tokio_stream::{StreamExt, wrappers::ReceiverStream};
use tonic::{Status, codegen::BoxStream};

use super::{
    account::{Account, Held},
    download::Download,
    easel::{Easel, Purse},
    status,
    thread::JobThread,
    upload::FileUpload,
};
use crate::{Animation, Picture, Tile};

/// A picture's pixels, and as much again for its encoder.
const PICTURE_COPIES: u64 = 2;
/// Pieces of an answer that may wait for the caller, and those that are being filled and sent.
const QUEUED_PIECES: usize = 2;
const ANSWER_BYTES: u64 = ((QUEUED_PIECES + 2) * CHUNK_BYTES) as u64;
/// The pipe to the device, and the batches and the tile that are in it.
const PIPE_BYTES: u64 = 2 << 20;
/// Guesses: a device's shadows, code and bins; and what a file's byte becomes.
const DEVICE_BYTES: u64 = 6 << 20;
const FILE_COPIES: u64 = 6;

pub(super) type Pictures = BoxStream<RenderFileResponse>;

/// Waits until the job is admitted, and starts it.
pub(super) async fn start<A: Account>(account: A, upload: FileUpload) -> Result<Pictures, Status> {
    let guess = guess(&upload);
    let (expected, turn) = (account.expect(guess).await?, account.turn_in_time().await?);
    let (answers, pictures) = mpsc::channel(QUEUED_PIECES);
    let (runtime, answer_memory) = (Handle::current(), Arc::new(OnceLock::new()));
    let paid = answer_memory.clone();
    let work = move || {
        let thread =
            JobThread { account: account.into(), answers, runtime, turn: Some(turn).into() };
        let _inside = thread.runtime.enter();
        let (picture_memory, easel, expected) = (None, None, Some(expected));
        let job = FileJob {
            thread: &thread,
            easel,
            upload,
            guess,
            expected,
            picture_memory,
            answer_memory,
        };
        let result = catch_unwind(AssertUnwindSafe(|| job.run()));
        let bug = |_| Err(Status::internal("a bug in farpixel stopped the call"));
        if let Err(status) = result.unwrap_or_else(bug) {
            let _unless_the_caller_left = thread.send(Err(status));
        }
    };
    let spawned = std::thread::Builder::new().name("farpixel-file".into()).spawn(work);
    spawned.map_err(|error| status::busy(format_args!("cannot start a thread: {error}")))?;
    Ok(Box::pin(ReceiverStream::new(pictures).map(move |piece| {
        let _paid = &paid;
        piece
    })))
}

fn bytes_of(upload: &FileUpload, [width, height]: [u32; 2]) -> u64 {
    u64::from(width) * u64::from(height) * if upload.format.is_float() { 16 } else { 4 }
}

fn guess(upload: &FileUpload) -> u64 {
    let (size, samples) = (upload.options.size, u64::from(upload.options.samples));
    let tile = bytes_of(upload, Tile::covering(size)[0].size);
    // Colour and depth for each sample, the resolved tile, and its copy.
    let drawn = (2 * samples + 2) * tile + PICTURE_COPIES * bytes_of(upload, size);
    PIPE_BYTES + DEVICE_BYTES + FILE_COPIES * upload.bytes + drawn
}

struct FileJob<'a, A> {
    thread: &'a JobThread<A>,
    easel: Option<Easel<'a, A>>,
    upload: FileUpload,
    /// What it was admitted for, and what holds that back from others.
    guess: u64,
    expected: Option<Held>,
    picture_memory: Option<Held>,
    /// It lasts until the caller has read everything.
    answer_memory: Arc<OnceLock<Held>>,
}

impl<A: Account> FileJob<'_, A> {
    fn run(mut self) -> Result<(), Status> {
        let (format, size, frames) =
            (self.upload.format, self.upload.options.size, self.upload.options.frames);
        let (thread, mut warnings) = (self.thread, Vec::new());
        let mut first = Some(self.picture(0, &mut warnings)?);
        let mut download = Download::new(thread, warnings);
        let mut draw =
            |frame| first.take().map_or_else(|| self.picture(frame, &mut Vec::new()), Ok);
        let failed = |error: io::Error| Status::internal(format!("cannot encode: {error}"));
        if frames > 1 && format.can_animate() {
            let mut animation =
                Animation::new(format, size, frames, &mut download).map_err(failed)?;
            (0..frames).try_for_each(|frame| {
                let picture = draw(frame)?;
                thread.compute(|| animation.add(&picture).map_err(failed))
            })?;
            animation.finish().map_err(failed)?;
            return download.end_file().map_err(failed);
        }
        (0..frames).try_for_each(|frame| {
            let picture = draw(frame)?;
            thread.compute(|| picture.encode(format, &mut download).map_err(failed))?;
            download.end_file().map_err(failed)
        })
    }

    fn picture(&mut self, frame: u32, warnings: &mut Vec<String>) -> Result<Picture, Status> {
        self.thread.resume()?;
        let limit = self.thread.account.memory_limit();
        let mut next_guesses = [self.guess.saturating_mul(4), limit].into_iter();
        loop {
            let purse = Rc::new(RefCell::new(Purse { held: Vec::new(), asked: self.upload.bytes }));
            let status = match self.attempt(frame, warnings, &purse) {
                Ok(picture) => {
                    if frame + 1 == self.upload.options.frames {
                        // What is left may wait for the caller.
                        (self.easel, self.expected) = (None, None);
                        self.upload.discard();
                    }
                    return Ok(picture);
                }
                Err(status) => status,
            };
            (self.easel, self.expected, self.picture_memory) = (None, None, None);
            let could_fit = status::is_out_of_memory(&status) && purse.take().asked <= limit;
            match next_guesses.next().filter(|_| could_fit && self.guess < limit) {
                Some(guess) => self.guess = guess,
                None => return Err(status),
            }
            self.expected = Some(self.thread.readmit(self.guess)?);
        }
    }

    fn attempt(
        &mut self,
        frame: u32,
        warnings: &mut Vec<String>,
        purse: &Rc<RefCell<Purse>>,
    ) -> Result<Picture, Status> {
        let Self { thread, upload, .. } = self;
        let easel = match &mut self.easel {
            Some(easel) => easel,
            none => {
                let (account, bytes) = (&*thread.account, bytes_of(upload, upload.options.size));
                let reserve = |bytes| purse.borrow_mut().reserve(account, bytes);
                self.picture_memory = Some(reserve(PICTURE_COPIES * bytes + PIPE_BYTES)?);
                if self.answer_memory.get().is_none() {
                    let held = reserve(ANSWER_BYTES.min(bytes * u64::from(upload.options.frames)))?;
                    self.answer_memory.get_or_init(|| held);
                }
                let easel = none.insert(Easel::set_up(thread, upload, purse)?);
                *warnings = std::mem::take(&mut easel.warnings);
                easel
            }
        };
        easel.draw(frame, upload.format)
    }
}
