//! gRPC-Web, spoken by hand over HTTP/1 as its protocol document lays it out.

use std::io::{Read, Write};
use std::net::TcpStream;

use farpixel_client::proto::{FILE_DESCRIPTOR_SET, GetServerInfoResponse, RenderFileResponse};
use prost::Message;
use prost_reflect::DescriptorPool;
use tempfile::TempDir;

use crate::Serving;
use crate::render_file::{piece, request};

const INFO: &str = "farpixel.v1.DeviceService/GetServerInfo";

#[derive(Debug)]
struct Reply {
    /// The status line, the headers and the trailers, in lower case and with no spaces.
    lines: Vec<String>,
    messages: Vec<Vec<u8>>,
}

impl Reply {
    fn has(&self, line: &str) -> bool {
        self.lines.iter().any(|own| own == line)
    }
}

fn exchange(serving: &Serving, verb: &str, method: &str, headers: &str, message: &[u8]) -> Reply {
    let body = [&[0], &(message.len() as u32).to_be_bytes()[..], message].concat();
    let kind = "content-type: application/grpc-web+proto";
    let head = format!("{verb} /{method} HTTP/1.0\r\n{kind}\r\n{headers}content-length: ");
    let mut socket = TcpStream::connect(serving.url.trim_start_matches("http://")).unwrap();
    socket
        .write_all(&[format!("{head}{}\r\n\r\n", body.len()).into_bytes(), body].concat())
        .unwrap();
    let mut bytes = Vec::new();
    socket.read_to_end(&mut bytes).unwrap();

    let end = bytes.windows(4).position(|window| window == b"\r\n\r\n").unwrap();
    let (mut text, mut rest) = (bytes[..end + 2].to_vec(), &bytes[end + 4..]);
    let mut messages = Vec::new();
    while let Some(([flags, length @ ..], after)) = rest.split_first_chunk::<5>() {
        let frame;
        (frame, rest) = after.split_at(u32::from_be_bytes(*length) as usize);
        if flags & 0x80 == 0 { messages.push(frame.to_vec()) } else { text.extend(frame) }
    }
    let text = String::from_utf8(text).unwrap().to_lowercase().replace(' ', "");
    Reply { lines: text.lines().map(String::from).collect(), messages }
}

fn post(serving: &Serving, method: &str, headers: &str, message: &[u8]) -> Reply {
    exchange(serving, "POST", method, headers, message)
}

#[test]
fn unary_and_streamed_answers_arrive() {
    let folder = TempDir::new().unwrap();
    let serving = Serving::start(&folder, "", &[("FARPIXEL_THREADS", "3")]);
    let info = post(&serving, INFO, "", &[]);
    assert!(info.has("grpc-status:0"), "{info:?}");
    assert_eq!(GetServerInfoResponse::decode(&*info.messages[0]).unwrap().threads, 3);

    let model = request(32, vec![piece("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3")]);
    let method = "farpixel.v1.RenderService/RenderSmallFile";
    let drawn = post(&serving, method, "", &model.encode_to_vec());
    let file = RenderFileResponse::decode(&*drawn.messages[0]).unwrap();
    let picture = image::load_from_memory(&file.data).unwrap();
    assert!(drawn.has("grpc-status:0") && file.end_of_file);
    assert_eq!((picture.width(), picture.height()), (32, 48));
}

#[test]
fn only_the_pages_of_allowed_origins_may_call() {
    let folder = TempDir::new().unwrap();
    let (ours, other) = ("origin: https://app.test\r\n", "origin: https://app.test.other.test\r\n");
    assert!(post(&Serving::start(&folder, "", &[]), INFO, ours, &[]).has("http/1.0403forbidden"));

    let serving = Serving::start(&folder, "--allow-origin http://b.test,https://App.test/", &[]);
    let asking =
        "access-control-request-method: POST\r\naccess-control-request-headers: authorization\r\n";
    let preflight = exchange(&serving, "OPTIONS", INFO, &format!("{ours}{asking}"), &[]);
    let allowed = "access-control-allow-origin:https://app.test";
    assert!(preflight.has(allowed) && preflight.has("access-control-allow-headers:authorization"));
    let answered = post(&serving, INFO, ours, &[]);
    assert!(answered.has(allowed) && answered.has("grpc-status:0"), "{answered:?}");
    let refused = post(&serving, INFO, other, &[]);
    assert!(refused.has("http/1.0403forbidden") && refused.messages.is_empty());
}

#[tokio::test]
async fn every_call_but_health_refuses_a_missing_or_wrong_token_on_both_protocols() {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("tokens"), "right\n").unwrap();
    let serving = Serving::start(&folder, "--token-file tokens", &[]);
    let mut methods = vec!["grpc.reflection.v1.ServerReflection/ServerReflectionInfo".to_owned()];
    for service in DescriptorPool::decode(FILE_DESCRIPTOR_SET).unwrap().services() {
        methods.extend(service.methods().map(|m| format!("{}/{}", service.full_name(), m.name())));
    }
    assert!(methods.len() > 30);
    let channel = tonic::transport::Channel::from_shared(serving.url.clone()).unwrap();
    let mut grpc = tonic::client::Grpc::new(channel.connect().await.unwrap());
    for method in &methods {
        for token in [None, Some("wrong"), Some("right")] {
            let header = token.map(|token| format!("authorization: Bearer {token}\r\n"));
            let web = post(&serving, method, &header.unwrap_or_default(), &[]);

            let mut request = tonic::Request::new(());
            if let Some(token) = token {
                let value = format!("Bearer {token}").parse().unwrap();
                request.metadata_mut().insert("authorization", value);
            }
            grpc.ready().await.unwrap();
            let (path, codec) =
                (format!("/{method}"), tonic_prost::ProstCodec::<(), ()>::default());
            let plain = grpc.server_streaming(request, path.parse().unwrap(), codec).await;
            let plain = plain.is_err_and(|status| status.code() == tonic::Code::Unauthenticated);
            let expected = token != Some("right");
            assert_eq!([web.has("grpc-status:16"), plain], [expected; 2], "{method} {token:?}");
        }
    }
    assert!(post(&serving, "grpc.health.v1.Health/Check", "", &[]).has("grpc-status:0"));
}
