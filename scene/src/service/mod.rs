//! `RenderService`: draws a file that a caller sends, as a client of the device service.
//!
//! Invariant: the files stay in a [`crate::MemorySource`], so a caller's paths are only keys.

mod account;
mod download;
mod job;
mod status;
mod upload;

use std::sync::Arc;

use farpixel_client::proto::{
    RenderFileRequest, RenderFileResponse,
    render_service_server::{RenderService, RenderServiceServer},
};
use tokio::sync::mpsc;
use tokio_stream::{Stream, wrappers::ReceiverStream};
use tonic::{Extensions, Request, Response, Status, Streaming};

pub use self::account::Account;
use self::{account::Purse, job::FileJob, upload::FileUpload};

/// The `farpixel.v1.RenderService`, ready to mount. `account` is given each request's extensions.
pub fn render_service<A: Account>(
    account: fn(&Extensions) -> Result<A, Status>,
) -> RenderServiceServer<impl RenderService> {
    RenderServiceServer::new(FileService { account })
}

type Pictures = ReceiverStream<Result<RenderFileResponse, Status>>;

struct FileService<A> {
    account: fn(&Extensions) -> Result<A, Status>,
}

impl<A: Account> FileService<A> {
    async fn render(
        &self,
        request: Request<impl Stream<Item = Result<RenderFileRequest, Status>> + Unpin>,
    ) -> Result<Response<Pictures>, Status> {
        let account = (self.account)(request.extensions())?;
        let purse = Arc::new(Purse::new(account));
        let upload = FileUpload::receive(request.into_inner(), &purse).await?;
        let turn = purse.account.turn().await;
        let (answers, pictures) = mpsc::channel(2);
        FileJob { upload, purse, answers }.start(turn)?;
        Ok(Response::new(pictures.into()))
    }
}

#[tonic::async_trait]
impl<A: Account> RenderService for FileService<A> {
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
