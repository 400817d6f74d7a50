//! Reads, draws and encodes one call's file, on a thread of its own.

use std::{
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
};

use farpixel_asset::paid_by;
use tokio::runtime::Handle;
use tonic::Status;

use super::{
    account::{Account, Purse},
    download::{Download, PictureSender},
    status,
    upload::FileUpload,
};
use crate::{Animation, DrawError, Renderer, Source};

/// A picture's pixels, and as much again for its encoder.
const PICTURE_COPIES: u64 = 2;
/// A warning may quote a path of any length.
const WARNING_BYTES: usize = 1000;

pub(super) struct FileJob<A> {
    pub upload: FileUpload,
    pub purse: Arc<Purse<A>>,
    pub answers: PictureSender,
}

impl<A: Account> FileJob<A> {
    /// Not on tokio's blocking pool: the job waits for device calls, which need those threads.
    pub fn start(self, turn: Box<dyn Send>) -> Result<(), Status> {
        let (runtime, answers) = (Handle::current(), self.answers.clone());
        let work = move || {
            let (_turn, _inside) = (turn, runtime.enter());
            let result = catch_unwind(AssertUnwindSafe(|| self.run(&runtime)));
            let bug = |_| Err(Status::internal("a bug in farpixel stopped the call"));
            if let Err(status) = result.unwrap_or_else(bug) {
                let _unless_the_caller_left = answers.blocking_send(Err(status));
            }
        };
        let thread = std::thread::Builder::new().name("farpixel-file".into()).spawn(work);
        thread.map(drop).map_err(|error| Status::resource_exhausted(error.to_string()))
    }

    fn run(self, runtime: &Handle) -> Result<(), Status> {
        let Self { upload: FileUpload { options, format, source }, purse, answers } = self;
        let (size, frames) = (options.size, options.frames);
        let pixel_bytes = if format.is_float() { 16 } else { 4 };
        purse.reserve(u64::from(size[0]) * u64::from(size[1]) * pixel_bytes * PICTURE_COPIES)?;

        let payer = purse.clone();
        let pay = move |bytes| payer.reserve(bytes).is_ok();
        let asset = paid_by(pay, Arc::default(), || crate::read(&source));
        let mut asset = asset.map_err(|error| status::of_reading(source.name(), error))?;
        drop(source);
        for warning in &mut asset.warnings {
            warning.truncate(warning.floor_char_boundary(WARNING_BYTES));
        }

        let client = purse.account.client();
        let mut renderer = wait(runtime, &answers, async {
            let device = client.create_device(Default::default()).await?;
            Renderer::new(&device, asset.content, &options).await
        })?;
        let mut draw = |frame| wait(runtime, &answers, renderer.draw(frame, format));
        let failed = |error: io::Error| Status::internal(format!("cannot encode: {error}"));
        let mut download = Download::new(&answers, asset.warnings);
        if frames > 1 && format.can_animate() {
            let mut animation =
                Animation::new(format, size, frames, &mut download).map_err(failed)?;
            (0..frames).try_for_each(|frame| animation.add(&draw(frame)?).map_err(failed))?;
            animation.finish().map_err(failed)?;
            return download.end_file().map_err(failed);
        }
        (0..frames).try_for_each(|frame| {
            let encoded = draw(frame)?.encode(format, &mut download);
            encoded.and_then(|()| download.end_file()).map_err(failed)
        })
    }
}

/// Gives up when the caller leaves. The device is then dropped, which stops its work.
fn wait<T>(
    runtime: &Handle,
    answers: &PictureSender,
    work: impl Future<Output = Result<T, DrawError>>,
) -> Result<T, Status> {
    runtime.block_on(async {
        tokio::select! {
            biased;
            () = answers.closed() => Err(Status::cancelled("the caller left")),
            result = work => result.map_err(status::of_drawing),
        }
    })
}
