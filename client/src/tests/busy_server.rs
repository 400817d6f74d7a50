//! Calls that a server turns away, and streams that it ends.

use super::front::{Front, Mishap};
use super::{eventually, in_time, shader};
use crate::proto::device_service_client::DeviceServiceClient;
use crate::proto::{GetServerInfoRequest, MAX_MESSAGE_BYTES};
use crate::retry::jittered;
use crate::{Error, Format, Hresult, Refusal, bind};
use std::time::{Duration, Instant};
use tonic::{Code, Request, Status};

const DELAY: Duration = Duration::from_millis(30);

fn shed(delay: Duration) -> Status {
    let (hresult, message) = (Hresult::EOutofmemory.into(), "the server is busy".into());
    let refusal = Refusal { hresult, message, ..Default::default() };
    refusal.to_status_with_retry(Code::ResourceExhausted, delay)
}

fn code(error: &Error) -> Code {
    let Error::Rpc(status) = error else { panic!("{error}") };
    status.code()
}

#[tokio::test]
async fn each_call_that_is_shed_waits_and_comes_again() {
    let front = Front::start();
    let methods = "GetServerInfo CreateDevice ExecuteStream ReadSubresource CreateShader \
                   GetDeviceInfo StreamFrames GrantFrames";
    methods.split(' ').for_each(|method| front.plan(method, 2, Mishap::TurnAway(shed(DELAY))));
    let (client, began) = (front.client().await, Instant::now());
    client.server_info().await.unwrap();
    let device = client.create_device(Default::default()).await.unwrap();
    let data = Vec::from_iter(0..400_000_u32);
    let buffer = device.create_buffer_with(bind::VERTEX_BUFFER, &data);
    assert!(device.read(&buffer, 0).await.unwrap() == bytemuck::cast_slice::<_, u8>(&data));
    device.create_pixel_shader(shader()).await.unwrap();
    device.info().await.unwrap();
    let chain = device.create_swap_chain(4, 4, Format::R8g8b8a8Unorm);
    device.present(&chain, 5);
    let mut frames = device.watch(&chain, Default::default()).await.unwrap();
    assert_eq!(frames.next().await.unwrap().unwrap().header.tag, 5);
    assert!(began.elapsed() >= 8 * 2 * DELAY);
    methods.split(' ').for_each(|method| assert_eq!(front.count(method), 3, "{method}"));
}

#[tokio::test]
async fn retries_end_with_the_error_and_its_delay() {
    let front = Front::start();
    let client = front.client().await.with_retry_time(10 * DELAY);
    for (delay, tries) in [(DELAY, 2..=11), (Duration::ZERO, 2..=31), (Duration::MAX, 1..=1)] {
        front.ledger().calls.clear();
        front.plan("CreateDevice", 1000, Mishap::TurnAway(shed(delay)));
        let error = client.create_device(Default::default()).await.unwrap_err();
        let hour = Duration::from_secs(3600);
        assert_eq!(error.retry_delay().map(|it| it.min(hour)), Some(delay.min(hour)));
        assert_eq!(
            (code(&error), error.hresult()),
            (Code::ResourceExhausted, Some(Hresult::EOutofmemory))
        );
        assert!(tries.contains(&front.count("CreateDevice")), "{delay:?}");
    }
}

#[test]
fn pauses_differ_and_are_never_shorter_than_asked() {
    let pauses = Vec::from_iter((0..100).map(|_| jittered(Duration::from_secs(2)).as_millis()));
    assert!(pauses.iter().all(|pause| (2000..=3000).contains(pause)));
    assert!(pauses.iter().any(|&pause| pause != pauses[0]));
}

#[tokio::test]
async fn a_stream_that_ends_keeps_its_cause() {
    for status in [shed(DELAY), Status::resource_exhausted("too large"), Status::cancelled("no")] {
        let front = Front::start();
        front.plan("ExecuteStream", 1, Mishap::EndStream(status.clone()));
        let device = front.client().await.create_device(Default::default()).await.unwrap();
        eventually(|| front.server.device_count() == 0).await;
        for error in [
            device.create_pixel_shader(shader()).await.unwrap_err(),
            device.sync().await.unwrap_err(),
            device.wait_for_room().await.unwrap_err(),
        ] {
            assert_eq!(error.to_string(), Error::from(status.clone()).to_string());
            assert_eq!(error.retry_delay().is_some(), !status.details().is_empty());
        }
        assert_eq!(front.count("ExecuteStream"), 1);
    }
}

#[tokio::test]
async fn an_oversized_command_is_reported_as_that() {
    let device = Front::start().client().await.create_device(Default::default()).await.unwrap();
    let name = "N".repeat(MAX_MESSAGE_BYTES);
    let element = crate::InputElementDesc { semantic_name: name, ..Default::default() };
    device.create_input_layout(&[element], None);
    let first = device.sync().await.unwrap_err();
    assert!(first.retry_delay().is_none() && !first.is_removal(), "{first}");
    let later = device.create_pixel_shader(shader()).await.unwrap_err();
    assert_eq!(later.to_string(), first.to_string());
}

#[tokio::test]
async fn a_device_whose_stream_is_never_let_in_is_destroyed() {
    let front = Front::start();
    front.plan("ExecuteStream", 1, Mishap::TurnAway(shed(DELAY)));
    let client = front.client().await.with_retry_time(Duration::ZERO);
    let device = client.create_device(Default::default()).await.unwrap();
    assert_eq!(device.sync().await.unwrap_err().retry_delay(), Some(DELAY));
    eventually(|| front.server.device_count() == 0).await;
}

#[tokio::test]
async fn a_passed_deadline_is_deadline_exceeded_whoever_notices() {
    let front = Front::start();
    let client = front.client().await;
    // The second is what release 0.1.0 answers.
    for status in [Status::deadline_exceeded("late"), Status::cancelled("Timeout expired")] {
        front.plan("GetServerInfo", 1, Mishap::TurnAway(status));
        assert_eq!(code(&client.server_info().await.unwrap_err()), Code::DeadlineExceeded);
    }

    // It accepts, and says nothing.
    let mute = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let client = crate::Client::connect(&mute.local_addr().unwrap().to_string()).await.unwrap();
    let mut request = Request::new(GetServerInfoRequest {});
    request.set_timeout(DELAY);
    let status = DeviceServiceClient::new(client.transport()).get_server_info(request).await;
    assert_eq!(status.unwrap_err().code(), Code::DeadlineExceeded);

    front.plan("GetServerInfo", 1, Mishap::Hang);
    let endpoint = tonic::transport::Endpoint::new(format!("http://{}", front.address)).unwrap();
    let hasty = crate::Client::new(endpoint.timeout(DELAY).connect_lazy());
    assert_eq!(code(&in_time(hasty.server_info()).await.unwrap_err()), Code::DeadlineExceeded);
}
