//! Connections and calls: their shares, their tokens, and the codes of gRPC's own table.

use crate::harness::*;
use farpixel_client::proto::command::Call;
use farpixel_client::proto::*;
use farpixel_client::{Client, Hresult};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_stream::StreamExt;
use tonic::{Code, Request};

const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

/// An HTTP/2 frame, as RFC 9113 lays it out.
fn frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload]
        .concat()
}

#[tokio::test]
async fn cancelling_thousands_of_calls_at_once_keeps_the_connection() {
    const HEADERS: u8 = 1;
    const RESET: u8 = 3;
    const SETTINGS: u8 = 4;
    const PING: u8 = 6;
    const GOAWAY: u8 = 7;
    let path = b"/farpixel.v1.DeviceService/GetServerInfo";
    // POST, http, and a literal path.
    let headers = [&[0x83, 0x86, 0x04, path.len() as u8], &path[..]].concat();
    let running = start().await;
    let mut socket = running.socket(&[PREFACE, &frame(SETTINGS, 0, 0, &[])].concat()).await;
    for round in 0..3 {
        let cancelled = (2000 * round..2000 * (round + 1)).flat_map(|call| {
            [
                frame(HEADERS, 4, 2 * call + 1, &headers),
                frame(RESET, 0, 2 * call + 1, &8u32.to_be_bytes()),
            ]
        });
        let bytes: Vec<u8> = cancelled.chain([frame(PING, 0, 0, &[0; 8])]).flatten().collect();
        socket.write_all(&bytes).await.unwrap();
        let mut head = [0; 9];
        while head[3] != PING {
            socket.read_exact(&mut head).await.unwrap();
            let mut payload = vec![0; usize::from(u16::from_be_bytes([head[1], head[2]]))];
            socket.read_exact(&mut payload).await.unwrap();
            assert_ne!(head[3], GOAWAY, "{}", String::from_utf8_lossy(&payload));
        }
    }
}

#[tokio::test]
async fn connections_with_no_token_make_way_and_those_with_one_have_a_share() {
    let (running, [a, b]) = shared(|s| s.max_connections = 16).await;
    let d = device_for(&a).await;
    let mut strangers = Vec::new();
    for _ in 0..300 {
        strangers.push(running.socket(PREFACE).await);
    }
    let _closed = strangers[0].read_to_end(&mut Vec::new()).await;
    let newcomer = async |token| running.client().await.with_token(token).unwrap();
    let mut seated = Vec::new();
    // A token may hold seven times what it leaves: 14 of 16.
    for _ in 1..14 {
        seated.push(newcomer("a").await);
        assert!(seated.last().unwrap().server_info().await.unwrap().connections <= 16 + 128 + 1);
    }
    let refused = stub_of(&newcomer("a").await).get_server_info(GetServerInfoRequest {}).await;
    assert_shed(refused, "14 connections");
    b.server_info().await.unwrap();
    d.info().await.unwrap();
}

#[tokio::test]
async fn a_token_that_stays_keeps_its_devices_and_one_that_goes_loses_them() {
    let (running, [a, b]) = shared(|_| {}).await;
    let (leaving, staying) = (device_for(&a).await, device_for(&b).await);
    let _unowned = stub_of(&a).create_device(CreateDeviceRequest::default()).await.unwrap();
    let buffer = staying.create_buffer_with(0, &[7u8]);
    running.server.set_tokens(vec!["c".into(), "b".into()]);
    assert_eq!(running.server.device_count(), 1);
    leaving.clear_state();
    assert!(leaving.sync().await.unwrap_err().to_string().contains("withdrawn"));
    let code = async |client: &Client| {
        stub_of(client)
            .get_server_info(GetServerInfoRequest {})
            .await
            .map(drop)
            .map_err(|status| status.code())
    };
    assert_eq!(code(&a).await, Err(Code::Unauthenticated));
    assert_eq!(staying.read(&buffer, 0).await.unwrap(), [7]);
    let c = a.with_token("c").unwrap();
    let foreign =
        stub_of(&c).get_device_info(GetDeviceInfoRequest { device: staying.token() }).await;
    assert_eq!(foreign.unwrap_err().code(), Code::NotFound);
    running.server.set_tokens(Vec::new());
    assert_eq!(code(&c).await, Err(Code::Unauthenticated));
}

#[tokio::test]
async fn a_passed_deadline_is_deadline_exceeded_before_and_after_the_answer_begins() {
    let running = start().await;
    let never_sent = "POST /farpixel.v1.DeviceService/Execute HTTP/1.0\r\ngrpc-timeout: 50m\r\n\
        content-type: application/grpc-web\r\ncontent-length: 5\r\n\r\n";
    let mut answer = String::new();
    running.socket(never_sent.as_bytes()).await.read_to_string(&mut answer).await.unwrap();
    assert!(answer.contains("grpc-status: 4\r\n"), "{answer}");

    let mut request = Request::new(tokio_stream::pending());
    request.set_timeout(Duration::from_secs(2));
    let mut answers = running.stub().await.execute_stream(request).await.unwrap().into_inner();
    assert_eq!(answers.message().await.unwrap_err().code(), Code::DeadlineExceeded);
}

#[tokio::test]
async fn a_message_that_is_too_long_is_resource_exhausted_and_not_to_be_sent_again() {
    let mut stub = start().await.stub().await;
    let upload = Upload { data: vec![0; MAX_MESSAGE_BYTES].into(), ..Default::default() };
    let commands = vec![Command { call: Some(Call::Upload(upload)) }];
    let batch = ExecuteStreamRequest { commands: commands.clone(), ..Default::default() };
    let streamed =
        stub.execute_stream(tokio_stream::once(batch)).await.unwrap().into_inner().next().await;
    let unary = stub.execute(ExecuteRequest { commands, ..Default::default() }).await;
    for status in [streamed.unwrap().unwrap_err(), unary.unwrap_err()] {
        assert_eq!(status.code(), Code::ResourceExhausted);
        assert!(status.message().contains("the limit is 4194304"), "{status}");
        assert!(!status.metadata().contains_key("grpc-retry-pushback-ms"));
    }
}

#[tokio::test]
async fn a_token_without_limits_leaves_memory_and_devices_to_the_others() {
    let (_running, [a, b]) = shared(|s| (s.memory_limit, s.max_devices) = (64 << 20, 8)).await;
    let mut devices = Vec::new();
    for _ in 0..7 {
        devices.push(device_for(&a).await);
    }
    assert_eq!(
        a.create_device(Default::default()).await.unwrap_err().hresult(),
        Some(Hresult::EOutofmemory)
    );
    let (greedy, other) = (&devices[0], device_for(&b).await);
    let _most = greedy.create_buffer(BufferDesc::new(55 << 20, 0), None);
    passes!(greedy);
    fails!(greedy, greedy.create_buffer(BufferDesc::new(2 << 20, 0), None), EOutofmemory);
    passes!(other, other.create_buffer(BufferDesc::new(6 << 20, 0), None));
}

#[tokio::test]
async fn calls_past_a_token_s_share_of_memory_are_shed_but_not_its_other_connections() {
    let (running, [a, b]) = shared(|s| s.memory_limit = 128 << 20).await;
    let mut open = Vec::new();
    let refused = loop {
        match stub_of(&a).execute_stream(tokio_stream::pending()).await {
            Ok(stream) => open.push(stream),
            refused => break refused,
        }
    };
    assert_shed(refused, "no memory for more");
    assert!(open.len() > 200 && running.metric("call_bytes").await < 32 << 20, "{}", open.len());
    for neighbour in [running.client().await.with_token("a").unwrap(), b] {
        device_for(&neighbour).await.info().await.unwrap();
    }
}
