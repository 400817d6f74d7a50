//! A job's thread, and how it waits: for the device, for the server and for its caller.
//!
//! Invariant: it has no turn while it waits for its caller.

use std::{cell::RefCell, pin::pin, sync::Arc, task::Poll};

use farpixel_client::proto::RenderFileResponse;
use tokio::{runtime::Handle, sync::mpsc};
use tonic::Status;

use super::account::{Account, Held};

pub(super) type PictureSender = mpsc::Sender<Result<RenderFileResponse, Status>>;

pub(super) struct JobThread<A> {
    pub account: Arc<A>,
    pub answers: PictureSender,
    pub runtime: Handle,
    pub turn: RefCell<Option<Box<dyn Send>>>,
}

fn caller_left() -> Status {
    Status::cancelled("the caller left")
}

impl<A: Account> JobThread<A> {
    /// Gives up when the caller leaves.
    pub fn wait<T>(&self, work: impl Future<Output = Result<T, Status>>) -> Result<T, Status> {
        self.runtime.block_on(async {
            tokio::select! {
                biased;
                () = self.answers.closed() => Err(caller_left()),
                result = work => result,
            }
        })
    }

    /// Runs work when the caller is due processor time.
    pub fn compute<T>(&self, work: impl FnOnce() -> Result<T, Status>) -> Result<T, Status> {
        let _processor = self.wait(self.account.processor())?;
        work()
    }

    /// The same, for work that also waits for the device. It has no processor meanwhile.
    pub fn drive<T>(&self, work: impl Future<Output = Result<T, Status>>) -> Result<T, Status> {
        self.wait(async {
            let mut work = pin!(work);
            loop {
                let mut processor = Some(self.account.processor().await?);
                let step = std::future::poll_fn(|context| match processor.take() {
                    Some(_processor) => work.as_mut().poll(context).map(Some),
                    None => Poll::Ready(None),
                });
                if let Some(result) = step.await {
                    return result;
                }
            }
        })
    }

    /// Stands in line again, for this much memory.
    pub fn readmit(&self, bytes: u64) -> Result<Held, Status> {
        self.turn.take();
        let expected = self.wait(self.account.expect(bytes))?;
        self.turn.replace(Some(self.wait(self.account.turn_in_time())?));
        Ok(expected)
    }

    /// Waits for a turn, if it has given up its last.
    pub fn resume(&self) -> Result<(), Status> {
        if self.turn.borrow().is_none() {
            self.turn.replace(Some(self.wait(async { Ok(self.account.turn().await) })?));
        }
        Ok(())
    }

    pub fn send(&self, message: Result<RenderFileResponse, Status>) -> Result<(), Status> {
        let room = self.answers.try_reserve().or_else(|_| {
            self.turn.take();
            self.runtime.block_on(self.answers.reserve())
        });
        room.map(|room| room.send(message)).map_err(|_| caller_left())
    }
}
