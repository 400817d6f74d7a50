//! The channel under every generated stub, which checks requests as they leave.
//!
//! Invariant: no message that uses what the server lacks is sent. The check reads encoded
//! messages, so that it holds for every service and method, present or future.

use crate::Error;
use crate::bearer::Bearer;
use crate::capabilities::ServerCheck;
use crate::error::{deadline_passed, is_local_timeout};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt, stream};
use http_body_util::{BodyExt, BodyStream, StreamBody};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};
use tonic::body::Body;
use tonic::codegen::Service;
use tonic::codegen::http::{Request, Response};
use tonic::service::interceptor::InterceptedService;
use tonic::transport::Channel;
use tonic::{Code, Status};

/// What [`Client::transport`](crate::Client::transport) returns.
pub type Transport = InterceptedService<CheckedChannel, Bearer>;

type ChannelResult = Result<Response<Body>, tonic::transport::Error>;

/// A channel that refuses what its server lacks.
#[derive(Clone, Debug)]
pub struct CheckedChannel {
    pub(crate) channel: Channel,
    pub(crate) check: ServerCheck,
    /// Whether the server's answer to the check serves later calls too.
    pub(crate) remembers: bool,
}

impl Service<Request<Body>> for CheckedChannel {
    type Response = Response<Body>;
    type Error = tonic::transport::Error;
    type Future = BoxFuture<'static, ChannelResult>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.channel.poll_ready(context)
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let Some(scope) = self.check.doubts().requests_to(request.uri().path()) else {
            return self.channel.call(request).map(with_true_code).boxed();
        };
        let check = if self.remembers { self.check.clone() } else { self.check.afresh() };
        // That gives up the place that `poll_ready` took in the channel's queue. Held while the
        // server is asked, enough of them would leave none for the question.
        self.channel = self.channel.clone();
        send_checked(self.channel.clone(), check, scope, request).map(with_true_code).boxed()
    }
}

async fn send_checked(
    mut channel: Channel,
    check: ServerCheck,
    scope: usize,
    request: Request<Body>,
) -> ChannelResult {
    let (head, mut body) = request.into_parts();
    // A stream's first message may wait for the call to begin, so the call cannot wait for it.
    let first = match body.frame().now_or_never().flatten().transpose() {
        Ok(first) => first,
        Err(status) => return Ok(status.into_http()),
    };
    let before_the_call = async {
        check.require(|sought| sought.method(head.uri.path())).await.map_err(into_status)?;
        check_messages(&check, scope, first.as_ref().and_then(|frame| frame.data_ref())).await
    };
    if let Err(status) = before_the_call.await {
        return Ok(status.into_http());
    }

    // A request that fails resets its stream, and the reason does not come back.
    let refused = Arc::new(OnceLock::<Status>::new());
    let reason = refused.clone();
    let later = BodyStream::new(body).then(move |frame| {
        let (check, reason) = (check.clone(), reason.clone());
        async move {
            let frame = frame?;
            let checked = check_messages(&check, scope, frame.data_ref()).await;
            checked.map(|()| frame).inspect_err(|status| drop(reason.set(status.clone())))
        }
    });
    let body = Body::new(StreamBody::new(stream::iter(first.map(Ok)).chain(later)));
    std::future::poll_fn(|context| channel.poll_ready(context)).await?;
    match channel.call(Request::from_parts(head, body)).await {
        Ok(response) => {
            let explain = move |status| refused.get().cloned().unwrap_or(status);
            Ok(response.map(|body| Body::new(body.map_err(explain))))
        }
        Err(error) => refused.get().map(|status| status.clone().into_http()).ok_or(error),
    }
}

/// A stub hands over whole messages, each after a flag and its length.
async fn check_messages(
    check: &ServerCheck,
    scope: usize,
    data: Option<&Bytes>,
) -> Result<(), Status> {
    let mut data = data.map_or(&[][..], |data| data);
    while let Some((&[_, length @ ..], rest)) = data.split_first_chunk::<5>()
        && let Some((message, rest)) = rest.split_at_checked(u32::from_be_bytes(length) as usize)
    {
        check.require(|sought| sought.first_in(scope, message)).await.map_err(into_status)?;
        data = rest;
    }
    Ok(())
}

fn into_status(error: Error) -> Status {
    match error {
        Error::Refused(refusal) => refusal.to_status(Code::Unimplemented),
        Error::Rpc(status) => status,
        other => Status::unavailable(other.to_string()),
    }
}

fn with_true_code(result: ChannelResult) -> ChannelResult {
    result.or_else(|error| match is_local_timeout(&error) {
        true => Ok(deadline_passed().into_http()),
        false => Err(error),
    })
}
