//! `RenderService` under more calls than it can run at once.

use farpixel_client::Client;
use farpixel_client::proto::render_service_client::RenderServiceClient;
use farpixel_client::proto::*;
use futures_util::future::join_all;
use tempfile::TempDir;
use tonic::transport::Channel;
use tonic::{Code, Status, Streaming};

use crate::Serving;
use crate::render_file::{MODEL, changed, piece, request, small, until_empty};

/// One connection, which takes only 64 KiB of each answer before it is read.
async fn connect(serving: &Serving<'_>) -> Client {
    let endpoint =
        Channel::from_shared(serving.url.clone()).unwrap().initial_stream_window_size(64 << 10);
    Client::new(endpoint.connect().await.unwrap())
}

async fn begin(
    client: &Client,
    messages: Vec<RenderFileRequest>,
) -> Result<Streaming<RenderFileResponse>, Status> {
    let mut stub = RenderServiceClient::new(client.transport());
    let answer = match <[_; 1]>::try_from(messages) {
        Ok([only]) => stub.render_small_file(only).await,
        Err(messages) => stub.render_file(futures_util::stream::iter(messages)).await,
    };
    answer.map(tonic::Response::into_inner)
}

async fn render(client: &Client, messages: Vec<RenderFileRequest>) -> Result<Vec<u8>, Status> {
    let (mut pieces, mut bytes) = (begin(client, messages).await?, Vec::new());
    while let Some(piece) = pieces.message().await? {
        bytes.extend(piece.data);
    }
    Ok(bytes)
}

fn plain() -> RenderFileRequest {
    changed(|options| options.no_shadows = true)
}

fn padded(megabytes: usize) -> Vec<RenderFileRequest> {
    let padding = request(1, vec![piece("unused", vec![0; 1 << 20])]);
    [vec![plain()], vec![padding; megabytes]].concat()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_burst_of_more_than_fits_in_memory_waits_and_succeeds() {
    let folder = TempDir::new().unwrap();
    let serving = Serving::start(&folder, "--memory-limit 64M", &[]);
    let client = connect(&serving).await;
    let expected = render(&client, vec![plain()]).await.unwrap();
    let mut whole = plain();
    whole.pieces.push(piece("unused", vec![0; 2 << 20]));
    let calls = (0..48).map(|index| {
        render(&client, if index % 6 == 0 { padded(24) } else { vec![whole.clone()] })
    });
    for picture in join_all(calls).await {
        assert!(picture.unwrap() == expected);
    }
    until_empty(&serving).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn files_that_unpack_to_far_more_than_was_guessed_stand_in_line_again() {
    let folder = TempDir::new().unwrap();
    let serving = Serving::start(&folder, "--memory-limit 96M", &[]);
    let (client, mut texture) = (connect(&serving).await, Vec::new());
    let blank = image::GrayImage::new(2048, 2048);
    blank.write_to(&mut std::io::Cursor::new(&mut texture), image::ImageFormat::Png).unwrap();
    let mut packed = plain();
    packed.pieces.extend([piece("", "map_Kd blank.png\n"), piece("looks/blank.png", texture)]);
    let pictures = join_all((0..4).map(|_| render(&client, vec![packed.clone()]))).await;
    let pictures: Vec<_> = pictures.into_iter().map(Result::unwrap).collect();
    assert!(pictures.iter().all(|picture| *picture == pictures[0]));
    until_empty(&serving).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn few_devices_make_calls_wait_and_few_calls_shed_only_those_past_the_limit() {
    for (flags, least) in
        [("--max-token-devices 1", 12), ("--max-devices 1", 12), ("--max-token-calls 4", 4)]
    {
        let folder = TempDir::new().unwrap();
        let serving = Serving::start(&folder, flags, &[]);
        let client = connect(&serving).await;
        let results = join_all((0..12).map(|_| render(&client, vec![small()]))).await;
        assert!(results.iter().flatten().count() >= least, "{flags}: {results:?}");
        for status in results.into_iter().filter_map(Result::err) {
            assert_eq!(status.code(), Code::ResourceExhausted);
            assert_eq!(status.metadata().get("grpc-retry-pushback-ms").unwrap(), "1000");
        }
        until_empty(&serving).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn answers_that_nobody_reads_hold_no_turn_and_can_still_be_read() {
    let folder = TempDir::new().unwrap();
    let serving = Serving::start(&folder, "--threads 1", &[]);
    let client = connect(&serving).await;
    let mut turntable = changed(|options| {
        (options.width, options.frames, options.no_shadows) = (Some(256), Some(12), true);
    });
    turntable.set_format(ImageFormat::Npy);
    let unread = join_all((0..20).map(|_| begin(&client, vec![turntable.clone()]))).await;
    render(&client, vec![plain()]).await.unwrap();
    let (mut pieces, mut files) = (unread.into_iter().next().unwrap().unwrap(), 0);
    while let Some(piece) = pieces.message().await.unwrap() {
        files += usize::from(piece.end_of_file);
    }
    assert_eq!(files, 12);
    until_empty(&serving).await;
}

#[tokio::test]
async fn reading_a_file_has_a_deadline() {
    let folder = TempDir::new().unwrap();
    let serving = Serving::start(&folder, "--parse-timeout 0.001", &[]);
    let long = request(64, vec![piece("a.obj", MODEL.to_owned() + &"v 1 2 3\n".repeat(400_000))]);
    let status = render(&connect(&serving).await, vec![long]).await.unwrap_err();
    assert_eq!(status.code(), Code::DeadlineExceeded);
    assert!(
        status.message().contains("\"a.obj\": it takes longer than the limit of 1ms"),
        "{status}"
    );
    until_empty(&serving).await;
}
