//! Callers that idle, stall or flood, and the neighbours who must not notice.

use crate::canvas::*;
use crate::harness::*;
use farpixel_client::*;
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::task::JoinSet;
use tonic::transport::Channel;

const MIB: usize = 1 << 20;
const ENDLESS: &str = "float x = value.x; while (x > 0) x = x * 0.5 + 1; return x;";

async fn upload(device: &Device, bytes: usize) -> Result<(), Error> {
    let _buffer = device.create_buffer_with(0, &vec![0u8; bytes]);
    device.sync().await
}

/// A client that takes only 64 KiB of each answer before it is read.
async fn narrow_client(running: &Running, token: &str) -> Client {
    let endpoint =
        Channel::from_shared(running.url.clone()).unwrap().initial_stream_window_size(64 << 10);
    Client::new(endpoint.connect().await.unwrap()).with_token(token).unwrap()
}

fn announcement(token: &str) -> Vec<u8> {
    format!(
        "POST /farpixel.v1.DeviceService/Execute HTTP/1.1\r\nauthorization: Bearer {token}\r\n\
        content-type: application/grpc-web\r\ncontent-length: 4194309\r\n\r\n\0\0\x40\0\0"
    )
    .into()
}

#[tokio::test(flavor = "multi_thread")]
async fn hundreds_of_waiting_calls_on_eight_tokens_leave_a_ninth_its_turn() {
    let tokens: Vec<_> = (0..9).map(|number| number.to_string()).collect();
    let running = serve(farpixel_server::Server::new(settings()).with_tokens(tokens.clone())).await;
    let (mut waiting, mut canvases) = (JoinSet::new(), Vec::new());
    for token in &tokens {
        let client = running.client().await.with_token(token).unwrap();
        canvases.push(
            Canvas::on(device_for(&client).await, square(8, FLOAT4, bind::RENDER_TARGET)).await,
        );
        let c = canvases.last().unwrap();
        if canvases.len() < 9 {
            c.shade("", ENDLESS).await;
            c.cover(0.5, WHITE);
            passes!(c);
            for _ in 0..80 {
                let (mut stub, device, resource) = (stub_of(&client), c.token(), c.texture.id());
                let request = proto::ReadSubresourceRequest { device, resource, subresource: 0 };
                waiting.spawn(async move { stub.read_subresource(request).await });
            }
        }
    }
    running.until_metric("running_work", |calls| calls >= 640).await;
    canvases[8].cover(0.5, WHITE);
    assert_eq!(canvases[8].reds().await, [1.0; 64]);
    assert!(waiting.try_join_next().is_none());
}

#[tokio::test(flavor = "multi_thread")]
async fn an_idle_stream_holds_no_message() {
    let (running, [a, b]) = shared(|s| s.memory_limit = 256 << 20).await;
    let mut idle = Vec::new();
    for _ in 0..40 {
        idle.push(device_for(&a).await);
        upload(idle.last().unwrap(), 2 * MIB).await.unwrap();
    }
    running.until_metric("message_bytes", |bytes| bytes == 0).await;
    upload(&device_for(&b).await, 8 * MIB).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn more_uploads_than_there_is_room_for_take_turns() {
    // Messages have 16 MiB, and windows 4.
    let (running, [a, _b]) = shared(|s| s.memory_limit = 128 << 20).await;
    let mut uploads = JoinSet::new();
    for _ in 0..60 {
        let device = device_for(&a).await;
        uploads.spawn(async move {
            let buffer = device.create_buffer(BufferDesc::new(MIB as u32, 0), None);
            [vec![0; MIB], pattern(MIB)]
                .iter()
                .for_each(|bytes| device.update_buffer(&buffer, bytes));
            assert!(device.read(&buffer, 0).await.unwrap() == pattern(MIB));
        });
    }
    uploads.join_all().await;
    running.drained().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn messages_that_never_end_leave_others_room_and_are_cut_off_once_some_wait() {
    let (running, [a, b]) = shared(|s| s.memory_limit = 512 << 20).await;
    let mut stalled = Vec::new();
    for _ in 0..40 {
        stalled.push(running.socket(&announcement("a")).await);
        if stalled.len() == 1 {
            running.until_metric("message_bytes", |bytes| bytes == 4 << 20).await;
        }
    }
    running.until_metric("queued_work", |calls| calls > 0).await;
    upload(&device_for(&b).await, 8 * MIB).await.unwrap();
    upload(&device_for(&a).await, MIB).await.unwrap();
    let mut answer = [0; 1024];
    let length = stalled[0].read(&mut answer).await.unwrap();
    let answer = String::from_utf8_lossy(&answer[..length]);
    assert!(
        answer.contains("grpc-status: 8") && answer.contains("grpc-retry-pushback-ms"),
        "{answer}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_call_that_is_slow_while_nobody_needs_its_memory_is_left_alone() {
    let (running, _) = shared(|_| {}).await;
    let mut slow = running.socket(&announcement("a")).await;
    tokio::time::sleep(Duration::from_secs(4)).await;
    assert_eq!(running.metric("message_bytes").await, 4 << 20);
    // A field that the server does not know, with the rest of the message as its bytes.
    let unknown = [&[0xFA, 0x7F, 0xFA, 0xFF, 0xFF, 0x01], &vec![0; 4 * MIB - 6][..]].concat();
    slow.write_all(&unknown).await.unwrap();
    let mut answer = [0; 1024];
    let length = slow.read(&mut answer).await.unwrap();
    assert!(
        String::from_utf8_lossy(&answer[..length]).contains("grpc-status: 5"),
        "it names no device"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn streams_that_their_devices_do_not_read_leave_the_connection_usable() {
    let running = start().await;
    let (client, mut stuck) = (running.client().await, Vec::new());
    for _ in 0..3 {
        let c = Canvas::on(device_for(&client).await, square(8, FLOAT4, bind::RENDER_TARGET)).await;
        c.shade("", ENDLESS).await;
        c.cover(0.5, WHITE);
        // It waits for the draw, and so does all that follows it.
        let staged = c.create_texture2d(staging(square(8, FLOAT4, 0)), &[]);
        c.copy_resource(&staged, &c.texture);
        c.map(&staged, 0, MapType::Read);
        drop(c.create_buffer_with(0, &vec![0u8; 16 * MIB]));
        stuck.push(c);
    }
    tokio::time::sleep(Duration::from_millis(500)).await;
    upload(&device_for(&client).await, 20 * MIB).await.unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn stalled_guests_pay_for_their_frames_and_hold_nothing_once_the_device_is_gone() {
    let (running, [a, _b]) = shared(|_| {}).await;
    let (d, guest) = (device_for(&a).await, narrow_client(&running, "b").await);
    let chain = d.create_swap_chain(1024, 1024, RGBA8);
    let (token, mut stalled) = (d.watch_token(&chain).await.unwrap(), Vec::new());
    for number in 0..16 {
        let encoding = [FrameEncoding::Raw, FrameEncoding::Lossless][number % 2];
        let watch = Watch { encoding, prefetch: u32::from(number < 15), ..Default::default() };
        passes!(d, d.present(&chain, 0));
        stalled.push(guest.watch(&token, watch).await.unwrap());
    }
    passes!(d, d.present(&chain, 0));
    // The back buffer, and the four blocks that a swap chain keeps.
    while d.info().await.unwrap().memory_bytes > 21 << 20 {
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    running.until_metric("memory_bytes", |bytes| bytes > 15 * (4 << 20)).await;
    drop(d);
    running.drained().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn unread_answers_are_broken_off_when_their_memory_is_needed() {
    let (running, [a, b]) = shared(|s| s.memory_limit = 256 << 20).await;
    let (d, reader) = (device_for(&a).await, narrow_client(&running, "a").await);
    let buffer = d.create_buffer(BufferDesc::new(64 << 20, 0), None);
    passes!(d);
    let request =
        proto::ReadSubresourceRequest { device: d.token(), resource: buffer.id(), subresource: 0 };
    let mut unread = stub_of(&reader).read_subresource(request.clone()).await.unwrap().into_inner();
    let message = prost::Message::encode_to_vec(&request);
    let head = format!(
        "POST /farpixel.v1.DeviceService/ReadSubresource HTTP/1.1\r\nauthorization: Bearer a\r\n\
        content-type: application/grpc-web\r\ncontent-length: {}\r\n\r\n\0\0\0\0",
        message.len() + 5
    );
    let _unread_too =
        running.socket(&[head.as_bytes(), &[message.len() as u8], &message].concat()).await;
    running.until_metric("message_bytes", |bytes| bytes == 4 << 20).await;
    passes!(d, drop(buffer));

    let other = device_for(&b).await;
    let _large = other.create_buffer(BufferDesc::new(110 << 20, 0), None);
    passes!(other);
    eventually(|| running.server.memory_bytes() < 111 << 20).await;
    assert_eq!(unread.message().await.unwrap_err().code(), tonic::Code::ResourceExhausted);
}

/// It has 4096 statements.
fn long_shader(number: u32) -> HlslSource {
    let text = "#define R(x) x x x x x x x x
        float4 main(float4 at : SV_Position) : SV_Target { R(R(R(R(at = at.yzwx * at + N;)))) return at; }";
    HlslSource::new(text, "main").define("N", number.to_string())
}

#[tokio::test(flavor = "multi_thread")]
async fn compiling_is_charged_and_has_a_deadline() {
    let (running, [a, _b]) = shared(|s| s.token_memory_limit = 2 << 20).await;
    let d = device_for(&a).await;
    let error = d.create_pixel_shader(long_shader(1)).await.unwrap_err();
    assert!(
        error.hresult() == Some(Hresult::EOutofmemory) && error.to_string().contains("the token"),
        "{error}"
    );
    assert_eq!(running.server.memory_bytes(), 0);
    Canvas::on(d, square(8, FLOAT4, bind::RENDER_TARGET)).await;

    let (_running, [a, _b]) = shared(|s| s.parse_timeout = Duration::from_micros(100)).await;
    let d = device_for(&a).await;
    let error = d.create_pixel_shader(long_shader(2)).await.unwrap_err();
    assert!(error.to_string().contains("compiling ran past the limit of 100µs"), "{error}");
    passes!(d, d.clear_state());
}

#[tokio::test(flavor = "multi_thread")]
async fn cancelled_compiles_are_not_run_and_leave_nothing_charged() {
    let (running, [a, _b]) = shared(|_| {}).await;
    let (d, mut compiling) = (device_for(&a).await, JoinSet::new());
    for number in 100..1000 {
        let d = d.clone();
        compiling.spawn(async move { d.create_pixel_shader(long_shader(number)).await.map(drop) });
    }
    running.until_metric("running_work", |calls| calls > 500).await;
    compiling.shutdown().await;
    running.until_metric("running_work", |calls| calls == 0).await;
    while running.server.memory_bytes() != d.info().await.unwrap().memory_bytes {}
    assert!(d.info().await.unwrap().objects < 400);
}
