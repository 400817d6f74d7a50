//! The body of a gRPC call, over a pipe inside the process. After `f` it is a stream of lossless
//! frames, which the client puts together. After `u` it is a request, which the server cuts
//! into messages.
#![no_main]

use std::convert::Infallible;
use std::future::{Ready, ready};
use std::sync::{LazyLock, Mutex};
use std::task::{Context, Poll};
use std::{io, iter};

use bytes::Bytes;
use farpixel_client::{Client, FrameEncoding, Watch};
use farpixel_picture::{Pixels, tiles};
use farpixel_proto::{ExecuteStreamRequest, FrameHeader, FrameTile, StreamFramesResponse};
use farpixel_server::{Server, Settings};
use http_body_util::{BodyExt, Full};
use hyper_util::rt::TokioIo;
use prost::Message;
use tokio::runtime::Runtime;
use tonic::codegen::http::{Request, Response};
use tonic::transport::{Channel, Endpoint};
use tonic::{body::Body, server::NamedService};
use tower::ServiceExt;

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap());
static FRAMES: Mutex<Bytes> = Mutex::new(Bytes::new());

/// Answers `StreamFrames` with [`FRAMES`], and all else with nothing.
#[derive(Clone)]
struct FrameSender;

impl NamedService for FrameSender {
    const NAME: &str = "farpixel.v1.DeviceService";
}

impl tower::Service<Request<Body>> for FrameSender {
    type Response = Response<Body>;
    type Error = Infallible;
    type Future = Ready<Result<Response<Body>, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<Body>) -> Self::Future {
        let wants_frames = request.uri().path().ends_with("/StreamFrames");
        let body = if wants_frames { FRAMES.lock().unwrap().clone() } else { Bytes::new() };
        ready(Ok(Response::new(Body::new(Full::new(body)))))
    }
}

fn frame_sender() -> Channel {
    let connect = tower::service_fn(|_| {
        let (near, far) = tokio::io::duplex(1 << 20);
        let pipes = tokio_stream::StreamExt::chain(
            tokio_stream::once(Ok::<_, io::Error>(far)),
            tokio_stream::pending(),
        );
        tokio::spawn(tonic::transport::Server::builder().serve_with_incoming(FrameSender, pipes));
        ready(Ok::<_, io::Error>(TokioIo::new(near)))
    });
    Endpoint::from_static("http://in-memory").connect_with_connector_lazy(connect)
}

farpixel_fuzz::target!(parse, seeds);

fn parse(bytes: &[u8]) -> bool {
    match bytes {
        [b'f', body @ ..] => RUNTIME.block_on(watch(Bytes::copy_from_slice(body))).is_some(),
        [b'u', body @ ..] => RUNTIME.block_on(call(Bytes::copy_from_slice(body))).is_some(),
        _ => false,
    }
}

async fn watch(body: Bytes) -> Option<()> {
    static CLIENT: LazyLock<Client> = LazyLock::new(|| Client::new(frame_sender()));
    *FRAMES.lock().unwrap() = body;
    let lossless = Watch { encoding: FrameEncoding::Lossless, ..Default::default() };
    let mut frames = CLIENT.watch("", lossless).await.ok()?;
    frames.next().await.ok()??;
    while let Ok(Some(_)) = frames.next().await {}
    Some(())
}

async fn call(body: Bytes) -> Option<()> {
    static SERVER: LazyLock<(Server, Channel)> = LazyLock::new(|| {
        let server = Server::new(Settings::from_env().unwrap());
        (server.clone(), server.in_memory())
    });
    let request = Request::post("/farpixel.v1.DeviceService/ExecuteStream")
        .header("content-type", "application/grpc")
        .body(Body::new(Full::new(body)));
    let response = SERVER.1.clone().oneshot(request.unwrap()).await.ok()?;
    response.into_body().collect().await.ok().map(drop)
}

fn body(kind: u8, messages: impl IntoIterator<Item = impl Message>) -> Vec<u8> {
    let framed = messages.into_iter().flat_map(|message| {
        let length = (message.encoded_len() as u32).to_be_bytes();
        [&[0][..], &length, &message.encode_to_vec()].concat()
    });
    iter::once(kind).chain(framed).collect()
}

fn seeds() -> Vec<Vec<u8>> {
    let frames = |size @ [width, height]: [u32; 2]| {
        let picture =
            |step| (0..width * height * 4).map(|at| (at / step) as u8).collect::<Vec<_>>();
        let pictures = [picture(999), picture(700)];
        let message = |picture, previous| StreamFramesResponse {
            header: Some(FrameHeader { width, height, ..Default::default() }),
            tiles: (tiles::changed(picture, previous).into_iter())
                .map(|tile| {
                    let ([x, y], [width, height]) = (tile.origin, tile.size);
                    FrameTile { x, y, width, height, lz4: tile.lz4.into() }
                })
                .collect(),
            end_of_frame: true,
            ..Default::default()
        };
        let [first, second] = pictures.each_ref().map(|bytes| Pixels::rgba(size, bytes));
        body(b'f', [Default::default(), message(first, None), message(second, Some(first))])
    };
    let batch = ExecuteStreamRequest { commands: vec![Default::default()], ..Default::default() };
    vec![frames([1, 1]), frames([70, 66]), body(b'u', [batch.clone(), batch])]
}
