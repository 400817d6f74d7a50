//! A server on loopback for each test, and short ways to say what a call must answer.

use farpixel_client::proto::device_service_client::DeviceServiceClient;
use farpixel_client::*;
use farpixel_server::{Server, Settings};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tonic::transport::Channel;

pub const RGBA8: Format = Format::R8g8b8a8Unorm;

/// Runs until the test's runtime ends.
pub struct Running {
    pub server: Server,
    pub url: String,
}

pub fn settings() -> Settings {
    Settings::from_env().unwrap()
}

pub async fn start() -> Running {
    serve(Server::new(settings())).await
}

pub async fn serve(server: Server) -> Running {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let serving = server.clone();
    tokio::spawn(async move { serving.serve(listener, std::future::pending()).await.unwrap() });
    Running { server, url }
}

/// A server with two tokens, and a client for each.
pub async fn shared(change: impl FnOnce(&mut Settings)) -> (Running, [Client; 2]) {
    let mut settings = settings();
    change(&mut settings);
    let running = serve(Server::new(settings).with_tokens(vec!["a".into(), "b".into()])).await;
    let clients = [
        running.client().await.with_token("a").unwrap(),
        running.client().await.with_token("b").unwrap(),
    ];
    (running, clients)
}

pub async fn device_for(client: &Client) -> Device {
    let device = client.create_device(Default::default()).await.unwrap();
    device.sync().await.unwrap();
    device
}

/// A client's generated stub, which never tries a call again.
pub fn stub_of(client: &Client) -> DeviceServiceClient<Transport> {
    DeviceServiceClient::new(client.transport())
}

/// Asserts that a call was refused for the load, and told when to come again.
#[track_caller]
pub fn assert_shed<T: std::fmt::Debug>(result: Result<T, tonic::Status>, reason: &str) {
    let status = result.unwrap_err();
    let delay =
        tonic_types::StatusExt::get_details_retry_info(&status).and_then(|info| info.retry_delay);
    assert!(status.code() == tonic::Code::ResourceExhausted && delay.is_some(), "{status}");
    assert!(status.message().contains(reason), "{status}");
}

impl Running {
    pub async fn client(&self) -> Client {
        Client::connect(&self.url).await.unwrap()
    }

    pub async fn device(&self, request: CreateDeviceRequest) -> Device {
        self.client().await.create_device(request).await.unwrap()
    }

    /// A channel with every setting at its default.
    pub async fn channel(&self) -> Channel {
        Channel::from_shared(self.url.clone()).unwrap().connect().await.unwrap()
    }

    /// The generated client, as a user of another language has it.
    pub async fn stub(&self) -> DeviceServiceClient<Channel> {
        DeviceServiceClient::new(self.channel().await)
    }

    /// Opens a socket, and sends these bytes.
    pub async fn socket(&self, bytes: &[u8]) -> TcpStream {
        let mut socket = TcpStream::connect(self.url.trim_start_matches("http://")).await.unwrap();
        socket.write_all(bytes).await.unwrap();
        socket
    }

    /// The value of a metric, or 0 if it has none yet.
    pub async fn metric(&self, name: &str) -> u64 {
        let (listener, mut text) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), String::new());
        let mut scrape = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        scrape.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").await.unwrap();
        tokio::select! {
            ended = self.server.serve_metrics(listener) => panic!("{ended:?}"),
            read = scrape.read_to_string(&mut text) => read.unwrap(),
        };
        let value = text.lines().find_map(|line| line.strip_prefix(&format!("farpixel_{name} ")));
        value.map_or(0, |value| value.parse().unwrap())
    }

    pub async fn until_metric(&self, name: &str, is_right: impl Fn(u64) -> bool) {
        for _ in 0..3000 {
            if is_right(self.metric(name).await) {
                return;
            }
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }
        panic!("after a minute {name} is {}", self.metric(name).await);
    }

    /// Waits for the server to hold no device and no byte.
    pub async fn drained(&self) {
        eventually(|| (self.server.device_count(), self.server.memory_bytes()) == (0, 0)).await;
    }
}

pub async fn eventually(condition: impl Fn() -> bool) {
    for _ in 0..6000 {
        if condition() {
            return;
        }
        tokio::time::sleep(std::time::Duration::from_millis(10)).await;
    }
    panic!("the condition did not come true within a minute");
}

pub async fn device() -> Device {
    start().await.device(CreateDeviceRequest::default()).await
}

pub async fn device_at(level: FeatureLevel, runtime: Runtime) -> Device {
    let (feature_level, runtime) = (level.into(), runtime.into());
    start().await.device(CreateDeviceRequest { feature_level, runtime, ..Default::default() }).await
}

pub async fn device_of(level: FeatureLevel) -> Device {
    device_at(level, Runtime::Runtime111).await
}

pub async fn old_runtime() -> Device {
    device_at(FeatureLevel::FeatureLevel110, Runtime::Runtime110).await
}

/// Asserts that the calls since the last wait were all accepted.
macro_rules! passes {
    ($device:expr $(, $call:expr)?) => {{
        $(let _made = $call;)?
        if let Err(error) = $device.sync().await {
            panic!("{error}");
        }
    }};
}

/// Asserts that a call is refused, naming this rule and a field that ends so.
macro_rules! refused {
    ($device:expr, $call:expr, $rule:expr, $field:expr) => {{
        let _made = $call;
        match $device.sync().await {
            Err(farpixel_client::Error::Refused(refusal)) => {
                crate::harness::names(&refusal, $rule, $field)
            }
            other => panic!("expected a refusal, got {other:?}"),
        }
    }};
}

/// As `refused!`, for a call that Direct3D ignores.
macro_rules! dropped {
    ($device:expr, $call:expr, $rule:expr, $field:expr) => {{
        $call;
        match $device.sync().await {
            Err(farpixel_client::Error::Dropped(refusal)) => {
                crate::harness::names(&refusal, $rule, $field)
            }
            other => panic!("expected a dropped call, got {other:?}"),
        }
    }};
}

/// Asserts that a call fails with this HRESULT.
macro_rules! fails {
    ($device:expr, $call:expr, $hresult:ident) => {{
        let _made = $call;
        let error = $device.sync().await.expect_err("the call passed");
        assert_eq!(error.hresult(), Some(farpixel_client::Hresult::$hresult), "{error}");
    }};
}

#[track_caller]
pub fn names(refusal: &Refusal, rule: &str, field: &str) {
    assert!(
        matches!(refusal.hresult(), Hresult::EInvalidarg | Hresult::D3derrInvalidcall),
        "{refusal}"
    );
    assert_eq!(refusal.rule, rule, "{refusal}");
    assert!(refusal.field.ends_with(field), "{refusal}");
    assert!(refusal.message.starts_with(&format!("{} is ", refusal.field)), "{refusal}");
}

pub fn buffer_desc(
    byte_width: u32,
    usage: Usage,
    bind_flags: u32,
    cpu_access_flags: u32,
) -> BufferDesc {
    BufferDesc { usage: usage.into(), cpu_access_flags, ..BufferDesc::new(byte_width, bind_flags) }
}

pub fn dynamic(byte_width: u32, bind_flags: u32) -> BufferDesc {
    buffer_desc(byte_width, Usage::Dynamic, bind_flags, cpu_access::WRITE)
}

pub fn structured(byte_width: u32, structure_byte_stride: u32, bind_flags: u32) -> BufferDesc {
    BufferDesc {
        misc_flags: misc::BUFFER_STRUCTURED,
        structure_byte_stride,
        ..BufferDesc::new(byte_width, bind_flags)
    }
}

pub fn square(size: u32, format: Format, bind_flags: u32) -> Texture2DDesc {
    Texture2DDesc::new(size, size, format, bind_flags)
}

pub fn staging(desc: Texture2DDesc) -> Texture2DDesc {
    let cpu_access_flags = cpu_access::READ | cpu_access::WRITE;
    Texture2DDesc { usage: Usage::Staging.into(), bind_flags: 0, cpu_access_flags, ..desc }
}

/// Bytes that differ from their neighbours, and from those a row or a chunk away.
pub fn pattern(length: usize) -> Vec<u8> {
    (0..length).map(|index| (index % 251) as u8).collect()
}

pub fn values<T: bytemuck::Pod>(bytes: &[u8]) -> Vec<T> {
    bytemuck::pod_collect_to_vec(bytes)
}

#[track_caller]
pub fn assert_near(found: &[f32], expected: &[f32], tolerance: f32) {
    let near = found.len() == expected.len()
        && found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance);
    assert!(near, "found {found:?}, expected {expected:?} within {tolerance}");
}
