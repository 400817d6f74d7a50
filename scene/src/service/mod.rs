//! `RenderService`: draws a file that a caller sends, as a client of the device service.
//!
//! Invariant: the files stay in a [`crate::MemorySource`], so a caller's paths are only keys.

mod account;
mod download;
mod easel;
mod job;
mod status;
mod thread;
mod upload;

use farpixel_client::proto::{
    RenderFileRequest,
    render_service_server::{RenderService, RenderServiceServer},
};
use tokio_stream::Stream;
use tonic::{Extensions, Request, Response, Status, Streaming};

pub use self::account::Account;
use self::{job::Pictures, upload::FileUpload};

/// The `farpixel.v1.RenderService`, ready to mount. `account` is given each request's extensions.
pub fn render_service<A: Account>(
    account: fn(&Extensions) -> Result<A, Status>,
) -> RenderServiceServer<impl RenderService> {
    RenderServiceServer::new(FileService { account })
}

struct FileService<A> {
    account: fn(&Extensions) -> Result<A, Status>,
}

impl<A: Account> FileService<A> {
    async fn render(
        &self,
        request: Request<impl Stream<Item = Result<RenderFileRequest, Status>> + Unpin>,
    ) -> Result<Response<Pictures>, Status> {
        let account = (self.account)(request.extensions())?;
        let upload = FileUpload::receive(request.into_inner(), &account).await?;
        job::start(account, upload).await.map(Response::new)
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
