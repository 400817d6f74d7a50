//! A dead link is an error in bounded time, a slow one is none, and neither fills the memory.

use super::in_time;
use crate::{BufferDesc, Client, Device, Error, Format, bind};
use farpixel_server::{Server, Settings};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;
use tonic::Code;

const TIMEOUT: Duration = Duration::from_secs(1);
const FAST: f64 = 1e12;

/// A server behind a relay, which forwards so many bytes a second. At 0 it reads nothing, and
/// closes nothing.
async fn behind_a_relay(link_timeout: Duration) -> (Client, watch::Sender<f64>) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let far = listener.local_addr().unwrap();
    let server = Server::new(Settings::from_env().unwrap());
    tokio::spawn(async move { server.serve(listener, std::future::pending()).await });

    let socket = TcpSocket::new_v4().unwrap();
    // A link holds what it carries in a moment, and not megabytes as loopback does.
    socket.set_recv_buffer_size(128 << 10).unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let (address, relay) = (socket.local_addr().unwrap().to_string(), socket.listen(8).unwrap());
    let (rate, watched) = watch::channel(FAST);
    tokio::spawn(async move {
        while let Ok((near, _)) = relay.accept().await {
            let [(from_near, to_near), (from_far, to_far)] =
                [near, TcpStream::connect(far).await.unwrap()].map(TcpStream::into_split);
            tokio::spawn(carry(from_near, to_far, watched.clone()));
            tokio::spawn(carry(from_far, to_near, watched.clone()));
        }
    });
    (Client::connect_with_timeout(&address, link_timeout).await.unwrap(), rate)
}

async fn carry(mut from: OwnedReadHalf, mut to: OwnedWriteHalf, mut rate: watch::Receiver<f64>) {
    let mut bytes = vec![0; 32 << 10];
    while let Ok(count @ 1..) = from.read(&mut bytes).await
        && let Ok(rate) = rate.wait_for(|&rate| rate > 0.0).await.map(|rate| *rate)
        && to.write_all(&bytes[..count]).await.is_ok()
    {
        if rate < FAST {
            tokio::time::sleep(Duration::from_secs_f64(count as f64 / rate)).await;
        }
    }
}

async fn synced_device(client: &Client) -> Device {
    let device = client.create_device(Default::default()).await.unwrap();
    device.sync().await.unwrap();
    device
}

#[track_caller]
fn assert_dead(error: Error) {
    assert!(matches!(&error, Error::Rpc(status) if status.code() == Code::Unavailable), "{error}");
    assert!(error.to_string().contains("has been silent for 1s"), "{error}");
}

#[tokio::test]
async fn a_dead_link_ends_a_wait_and_the_client_connects_again() {
    let (client, rate) = behind_a_relay(TIMEOUT).await;
    let device = synced_device(&client).await;
    let chain = device.create_swap_chain(4, 4, Format::R8g8b8a8Unorm);
    let mut frames = device.watch(&chain, Default::default()).await.unwrap();
    rate.send_replace(0.0);
    let (frame, info) = in_time(async { tokio::join!(frames.next(), client.server_info()) }).await;
    assert_dead(frame.unwrap_err());
    assert_dead(info.unwrap_err());
    rate.send_replace(FAST);
    synced_device(&client).await;
}

#[tokio::test]
async fn a_dead_link_ends_an_upload() {
    let (client, rate) = behind_a_relay(TIMEOUT).await;
    let device = synced_device(&client).await;
    rate.send_replace(0.0);
    device.create_buffer_with(bind::VERTEX_BUFFER, &vec![0_u8; 40 << 20]);
    assert_dead(in_time(device.wait_for_room()).await.unwrap_err());
}

#[tokio::test]
async fn a_port_that_never_answers_is_an_error() {
    let mute = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = mute.local_addr().unwrap().to_string();
    let client = Client::connect_with_timeout(&address, TIMEOUT).await.unwrap();
    assert_dead(in_time(client.server_info()).await.unwrap_err());
    #[cfg(feature = "tls")]
    {
        let address = format!("https://{address}");
        let error = in_time(Client::connect_with_timeout(&address, TIMEOUT)).await.unwrap_err();
        assert!(matches!(error, Error::Connect { .. }), "{error}");
    }
}

#[tokio::test]
async fn a_slow_link_carries_a_message_that_takes_longer_than_the_timeout() {
    let (client, rate) = behind_a_relay(2 * TIMEOUT).await;
    let device = synced_device(&client).await;
    rate.send_replace(400e3);
    let data = Vec::from_iter(0..250_000_u32);
    let buffer = device.create_buffer_with(bind::VERTEX_BUFFER, &data);
    assert!(device.read(&buffer, 0).await.unwrap() == bytemuck::cast_slice::<_, u8>(&data));
}

#[tokio::test]
async fn neither_an_idle_link_nor_a_paused_process_is_cut() {
    let (client, _rate) = behind_a_relay(TIMEOUT).await;
    let device = synced_device(&client).await;
    tokio::time::sleep(2 * TIMEOUT).await;
    std::thread::sleep(2 * TIMEOUT);
    device.info().await.unwrap();
}

#[tokio::test]
async fn there_is_room_for_some_bytes_and_eight_frames_and_then_for_what_is_answered() {
    let (client, rate) = behind_a_relay(60 * TIMEOUT).await;
    let has_room = async |device: &Device| {
        let room = tokio::time::timeout(Duration::from_millis(50), device.wait_for_room()).await;
        room.map(Result::unwrap).is_ok()
    };
    let (uploader, presenter) = (synced_device(&client).await, synced_device(&client).await);
    let buffer = uploader.create_buffer(BufferDesc::new(1 << 19, bind::VERTEX_BUFFER), None);
    let chain = presenter.create_swap_chain(4, 4, Format::R8g8b8a8Unorm);
    rate.send_replace(0.0);

    let (mut frames, mut halves_of_mib) = (0, 0);
    while has_room(&presenter).await && frames < 100 {
        presenter.present(&chain, frames);
        frames += 1;
    }
    while has_room(&uploader).await && halves_of_mib < 100 {
        uploader.update_buffer(&buffer, &vec![0_u8; 1 << 19]);
        halves_of_mib += 1;
    }
    assert_eq!(frames, 8 + 1);
    assert!(matches!(halves_of_mib, 4 | 64), "{halves_of_mib} is neither 2 nor 32 MiB");

    rate.send_replace(FAST);
    in_time(uploader.wait_for_room()).await.unwrap();
    in_time(presenter.wait_for_room()).await.unwrap();
}

#[tokio::test]
async fn a_loop_that_waits_for_room_hears_of_a_refused_call() {
    let (client, _rate) = behind_a_relay(60 * TIMEOUT).await;
    let device = synced_device(&client).await;
    let buffer = device.create_buffer(BufferDesc::new(20, bind::CONSTANT_BUFFER), None);
    let record = async {
        loop {
            device.update_buffer(&buffer, &vec![0_u8; 1 << 19]);
            if let Err(error) = device.wait_for_room().await {
                return error;
            }
        }
    };
    assert_eq!(in_time(record).await.refusal().unwrap().rule, "B4");
    let buffer = device.create_buffer_with(bind::VERTEX_BUFFER, b"works");
    assert_eq!(device.read(&buffer, 0).await.unwrap(), b"works");
}
