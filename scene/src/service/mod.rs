//! `RenderService`: draws a file that a caller sends, as a client of the device service.
//!
//! Invariant: the files stay in a [`crate::MemorySource`], so a caller's paths are only keys.

mod download;
mod job;
mod status;
mod upload;

use std::sync::{Arc, Mutex, PoisonError};

use farpixel_client::{
    Client,
    proto::{
        RenderFileRequest, RenderFileResponse,
        render_service_server::{RenderService, RenderServiceServer},
    },
};
use tokio::sync::mpsc;
use tokio_stream::{Stream, wrappers::ReceiverStream};
use tonic::{Extensions, Request, Response, Status, Streaming};

use self::{job::Job, upload::Upload};

/// The server's side of one call to [`render_service`]: its caller's devices and budgets.
pub trait Account: Send + Sync + 'static {
    /// A client whose devices belong to the caller.
    fn client(&self) -> Client;
    /// Charges memory to the caller, until the result is dropped.
    fn reserve(&self, bytes: u64) -> Result<Box<dyn Send + Sync>, Status>;
    /// Waits until the caller may draw one more file, which lasts until the result is dropped.
    fn turn(&self) -> impl Future<Output = Box<dyn Send>> + Send;
}

/// The `farpixel.v1.RenderService`, ready to mount. `account` is given each request's extensions.
pub fn render_service<A: Account>(
    account: fn(&Extensions) -> Result<A, Status>,
) -> RenderServiceServer<impl RenderService> {
    RenderServiceServer::new(Service { account })
}

/// All that one call has reserved.
struct Purse<A> {
    account: A,
    held: Mutex<Vec<Box<dyn Send + Sync>>>,
}

impl<A: Account> Purse<A> {
    fn reserve(&self, bytes: u64) -> Result<(), Status> {
        let reservation = self.account.reserve(bytes)?;
        self.held.lock().unwrap_or_else(PoisonError::into_inner).push(reservation);
        Ok(())
    }
}

type Pictures = ReceiverStream<Result<RenderFileResponse, Status>>;

struct Service<A> {
    account: fn(&Extensions) -> Result<A, Status>,
}

impl<A: Account> Service<A> {
    async fn render(
        &self,
        request: Request<impl Stream<Item = Result<RenderFileRequest, Status>> + Unpin>,
    ) -> Result<Response<Pictures>, Status> {
        let account = (self.account)(request.extensions())?;
        let purse = Arc::new(Purse { account, held: Mutex::default() });
        let upload = Upload::receive(request.into_inner(), &purse).await?;
        let turn = purse.account.turn().await;
        let (answers, pictures) = mpsc::channel(2);
        Job { upload, purse, answers }.start(turn)?;
        Ok(Response::new(pictures.into()))
    }
}

#[tonic::async_trait]
impl<A: Account> RenderService for Service<A> {
    type RenderFileStream = Pictures;
    type RenderSmallFileStream = Pictures;

    async fn render_file(
        &self,
        request: Request<Streaming<RenderFileRequest>>,
    ) -> Result<Response<Pictures>, Status> {
        self.render(request).await
    }

    async fn render_small_file(
        &self,
        request: Request<RenderFileRequest>,
    ) -> Result<Response<Pictures>, Status> {
        self.render(request.map(|message| tokio_stream::once(Ok(message)))).await
    }
}
