//! The client pretends that some of the API came after release 0.1.0.

use super::front::Front;
use super::in_time;
use crate::additions::{Additions, scope_of};
use crate::proto::render_service_client::RenderServiceClient;
use crate::proto::schema::SCOPES;
use crate::proto::*;
use crate::{Client, Device, Error};
use prost::Message;
use tonic::Code;

const LATER: [&str; 7] = [
    "farpixel.v1.RenderOptions.zoom",
    "farpixel.v1.CameraView.CAMERA_VIEW_TOP",
    "farpixel.v1.CreateDeviceRequest.memory_limit",
    "farpixel.v1.InputElementDesc.semantic_index",
    "farpixel.v1.Format.FORMAT_R16_UNORM",
    "farpixel.v1.Command.clear_state",
    "farpixel.v1.DeviceService.GetDeviceInfo",
];

fn pretending(names: &[&str]) -> Additions {
    Additions::new(|at, member| names.contains(&&*SCOPES[at].capability(member)))
}

async fn start(listed: &[&str]) -> (Front, Client) {
    let front = Front::start();
    front.ledger().capabilities = Some(listed.iter().map(|name| name.to_string()).collect());
    let mut client = front.client().await;
    client.additions = pretending(&LATER);
    (front, client)
}

fn request(options: RenderOptions, path: &str) -> RenderFileRequest {
    let pieces = vec![FilePiece { path: path.into(), ..Default::default() }];
    RenderFileRequest { options: Some(options), pieces, ..Default::default() }
}

/// Makes a call that uses `LATER[index]`.
async fn use_later(index: usize, client: &Client, device: &Device) -> Result<(), Error> {
    let mut renderer = RenderServiceClient::new(client.transport());
    match index {
        0 => {
            let options = RenderOptions { zoom: Some(2.0), ..Default::default() };
            renderer.render_small_file(request(options, "SECRET")).await?;
        }
        1 => {
            let options = RenderOptions { view: CameraView::Top.into(), ..Default::default() };
            renderer.render_file(tokio_stream::iter([request(options, "SECRET")])).await?;
        }
        2 => {
            let request = CreateDeviceRequest { memory_limit: 1 << 30, ..Default::default() };
            client.create_device(request).await?;
        }
        3 => {
            let element = |name: &str, semantic_index| InputElementDesc {
                semantic_name: name.into(),
                semantic_index,
                format: Format::R32Float.into(),
                ..Default::default()
            };
            device.create_input_layout(&[element("POSITION", 0), element("SECRET", 1)], None);
        }
        4 => {
            let desc = Texture2DDesc::new(1, 1, Format::R16Unorm, bind::SHADER_RESOURCE);
            device.create_texture2d(desc, &[]);
        }
        5 => device.clear_state(),
        _ => drop(device.info().await?),
    }
    device.sync().await
}

#[track_caller]
fn assert_lacks(error: &Error, name: &str) {
    let refusal = error.refusal().unwrap_or_else(|| panic!("{error}"));
    assert_eq!((refusal.hresult(), &*refusal.field), (Hresult::ENotimpl, name));
    assert_eq!(refusal.message, format!("the server, of version 0.1.0, lacks {name}"));
}

#[tokio::test]
async fn what_the_server_lacks_is_refused_by_name_and_never_sent() {
    let (front, client) = start(&[]).await;
    let device = client.create_device(Default::default()).await.unwrap();
    for (index, name) in LATER.into_iter().enumerate() {
        assert_lacks(&use_later(index, &client, &device).await.unwrap_err(), name);
    }
    assert!(!front.has_seen(b"SECRET"));
    let unsent = ["RenderFile", "RenderSmallFile", "GetDeviceInfo"];
    assert_eq!((unsent.map(|it| front.count(it)), front.count("CreateDevice")), ([0; 3], 1));
}

#[tokio::test]
async fn what_the_server_lists_is_sent_and_a_device_asks_once() {
    let (front, client) = start(&LATER).await;
    let device = client.create_device(Default::default()).await.unwrap();
    for index in 0..LATER.len() {
        use_later(index, &client, &device).await.unwrap();
    }
    assert!(front.has_seen(b"SECRET"));
    assert_eq!(
        front.count("GetServerInfo"),
        3 + 1,
        "for three calls of the client, and the device"
    );

    front.ledger().capabilities = Some(Vec::new());
    assert_lacks(&use_later(0, &client, &device).await.unwrap_err(), LATER[0]);
}

#[tokio::test]
async fn what_the_first_release_had_costs_no_question() {
    let (front, client) = start(&[]).await;
    let device = client.create_device(Default::default()).await.unwrap();
    let desc = Texture2DDesc::new(1, 1, Format::R8Unorm, bind::SHADER_RESOURCE);
    assert_eq!(device.read(&device.create_texture2d(desc, &[]), 0).await.unwrap(), [0]);
    let options = RenderOptions { view: CameraView::Front.into(), ..Default::default() };
    let mut renderer = RenderServiceClient::new(client.transport());
    renderer.render_small_file(request(options, "sail.obj")).await.unwrap();
    assert_eq!((front.count("GetServerInfo"), front.has_seen(b"sail.obj")), (0, true));
}

#[tokio::test]
async fn a_lacking_command_stops_those_after_it_as_any_refused_one_does() {
    let (_front, client) = start(&[]).await;
    let device = client.create_device(Default::default()).await.unwrap();
    let buffer = device.create_buffer_with(bind::VERTEX_BUFFER, &[1_u8]);
    device.update_buffer(&buffer, &[2_u8]);
    device.clear_state();
    device.update_buffer(&buffer, &[3_u8]);
    let error = device.sync().await.unwrap_err();
    assert_lacks(&error, LATER[5]);
    assert_eq!(error.refusal().unwrap().command_index, Some(2));
    assert_eq!(device.read(&buffer, 0).await.unwrap(), [2]);

    device.create_buffer(BufferDesc::new(20, bind::CONSTANT_BUFFER), None);
    device.clear_state();
    let earlier = device.sync().await.unwrap_err();
    assert_eq!(earlier.refusal().unwrap().rule, "B4");
}

#[tokio::test]
async fn a_later_message_of_a_stream_is_checked_too() {
    let (front, client) = start(&[]).await;
    let (requests, queued) = tokio::sync::mpsc::unbounded_channel();
    let mut renderer = RenderServiceClient::new(client.transport());
    let call = renderer.render_file(tokio_stream::wrappers::UnboundedReceiverStream::new(queued));
    let send = async {
        super::eventually(|| front.count("RenderFile") == 1).await;
        let options = RenderOptions { zoom: Some(2.0), ..Default::default() };
        requests.send(request(options, "SECRET")).unwrap();
    };
    let status = in_time(async { tokio::join!(call, send) }).await.0.unwrap_err();
    assert_eq!(status.code(), Code::Unimplemented);
    assert_lacks(&status.into(), LATER[0]);
    assert!(!front.has_seen(b"SECRET"));
}

#[tokio::test]
async fn more_checked_calls_than_the_channel_queues_all_end() {
    let (_front, client) = start(&[]).await;
    let request = CreateDeviceRequest { memory_limit: 1, ..Default::default() };
    let calls = (0..1100).map(|_| client.create_device(request));
    for result in in_time(futures_util::future::join_all(calls)).await {
        assert_lacks(&result.unwrap_err(), LATER[2]);
    }
}

#[test]
fn additions_follow_from_the_descriptors() {
    let (additions, scope) = (Additions::default(), scope_of("farpixel.v1.GetServerInfoResponse"));
    let first_in = |info: GetServerInfoResponse| additions.first_in(scope?, &info.encode_to_vec());
    let old = GetServerInfoResponse { version: "1".into(), passes: 1 << 40, ..Default::default() };
    assert_eq!(first_in(old.clone()), None);
    let name = first_in(GetServerInfoResponse { pixel_version: 1, ..old }).unwrap();
    assert_eq!(name, "farpixel.v1.GetServerInfoResponse.pixel_version");
}

#[test]
fn enum_values_are_found_when_negative_or_packed_and_damage_is_passed_over() {
    let name = "farpixel.v1.Hresult.HRESULT_E_FAIL";
    let (additions, scope) = (pretending(&[name]), scope_of("farpixel.v1.Refusal").unwrap());
    let hresult = Hresult::EFail.into();
    let single = Refusal { hresult, ..Default::default() }.encode_to_vec();
    let packed = [&[0x0A, 11, 1], &single[1..]].concat();
    for message in [single, packed] {
        assert_eq!(additions.first_in(scope, &message).as_deref(), Some(name));
        for length in 0..message.len() {
            assert_eq!(additions.first_in(scope, &message[..length]), None);
        }
    }
}
