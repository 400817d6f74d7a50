//! One server for many: budgets, metrics, shutdown, and a soak.

use crate::canvas::*;
use crate::harness::*;
use farpixel_client::*;
use farpixel_server::Server;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

#[tokio::test]
async fn memory_is_limited_for_the_device_the_token_and_the_server() {
    const MIB: u64 = 1 << 20;
    let (running, [a, b]) = shared(|s| {
        (s.device_memory_limit, s.token_memory_limit, s.memory_limit) = (3 * MIB, 5 * MIB, 7 * MIB)
    })
    .await;
    let devices =
        [device_for(&a).await, device_for(&a).await, device_for(&b).await, device_for(&b).await];
    let mut held = Vec::new();
    for (index, short) in [(0, ""), (0, "the device"), (1, ""), (2, ""), (3, "the server")] {
        held.push(devices[index].create_buffer(BufferDesc::new(2 << 20, 0), None));
        let error =
            devices[index].sync().await.err().map(|error| error.to_string()).unwrap_or_default();
        assert!(
            error.contains(short) && error.contains("E_OUTOFMEMORY") != short.is_empty(),
            "{error}"
        );
    }
    let third = device_for(&a).await;
    let _buffer = third.create_buffer(BufferDesc::new(2 << 20, 0), None);
    assert!(third.sync().await.unwrap_err().to_string().contains("the token"));
    passes!(third, third.create_buffer(BufferDesc::new(16, 0), None));
    drop((devices, third));
    running.drained().await;
}

#[tokio::test]
async fn draws_whose_bins_do_not_fit_are_given_up_and_the_device_goes_on() {
    let (running, [a, _b]) = shared(|s| (s.device_memory_limit, s.threads) = (4 << 20, 2)).await;
    let c = Canvas::on(device_for(&a).await, square(16, FLOAT4, bind::RENDER_TARGET)).await;
    c.bind(&c.rect([0., 0., 2., 2.], 0.5, WHITE));
    // Each triangle has three vertices of at least 32 bytes.
    c.draw_instanced(3, 200_000, 0, 0);
    let error = c.finish().await.unwrap_err();
    assert_eq!(error.hresult(), Some(Hresult::EOutofmemory));
    assert!(error.to_string().contains("given up"), "{error}");
    c.cover(0.5, red(2.0));
    assert_eq!(c.reds().await, [2.0; 256]);
    assert!(running.server.memory_bytes() > c.info().await.unwrap().memory_bytes);
    drop(c);
    running.drained().await;
}

#[tokio::test]
async fn devices_objects_and_calls_are_counted_for_each_token() {
    let (_running, [a, b]) = shared(|s| (s.max_token_devices, s.max_objects) = (1, 2)).await;
    let (d, _other) = (device_for(&a).await, device_for(&b).await);
    assert_eq!(
        a.create_device(Default::default()).await.unwrap_err().hresult(),
        Some(Hresult::EOutofmemory)
    );
    let query = || d.create_query(QueryType::Event);
    let (first, _second) = (query(), query());
    fails!(d, query(), EOutofmemory);
    drop(first);
    passes!(d, query());

    let (_running, [a, b]) = shared(|s| s.max_token_calls = 2).await;
    let streams = [device_for(&a).await, device_for(&a).await];
    assert_shed(
        stub_of(&a).get_server_info(proto::GetServerInfoRequest {}).await,
        "limit for a token",
    );
    assert_eq!(b.server_info().await.unwrap().open_calls, 3);
    let destroy = proto::DestroyDeviceRequest { device: streams[0].token() };
    stub_of(&a).destroy_device(destroy).await.unwrap();
}

#[tokio::test]
async fn a_device_that_is_dropped_before_any_call_is_destroyed() {
    let running = start().await;
    drop(running.device(Default::default()).await);
    running.drained().await;
}

#[tokio::test]
async fn metrics_count_devices_memory_passes_and_refusals() {
    let (running, [a, _b]) = shared(|s| s.memory_limit = 8 << 20).await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (address, server) = (listener.local_addr().unwrap(), running.server.clone());
    tokio::spawn(async move { server.serve_metrics(listener).await });
    let d = device_for(&a).await;
    let texture = d.create_texture2d(square(16, RGBA8, bind::RENDER_TARGET), &[]);
    d.clear_render_target_view(&d.create_render_target_view(&texture, None), WHITE);
    d.finish().await.unwrap();
    // Running out of memory frees the renderer's own, which would blur the count.
    fails!(d, d.create_buffer(BufferDesc::new(8 << 20, 0), None), EOutofmemory);
    fails!(d, d.create_buffer(BufferDesc::default(), None), EInvalidarg);
    Client::new(running.channel().await).server_info().await.unwrap_err();

    let (mut scrape, mut text) = (TcpStream::connect(address).await.unwrap(), String::new());
    scrape.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").await.unwrap();
    scrape.read_to_string(&mut text).await.unwrap();
    // The texture has 1024 bytes, and every object costs 512.
    for line in [
        "devices 1",
        "memory_bytes 1536",
        "passes_total 1",
        "refusals_total{reason=\"E_INVALIDARG\"} 1",
        "refusals_total{reason=\"unauthenticated\"} 1",
    ] {
        assert!(text.contains(&format!("\nfarpixel_{line}\n")), "{line} is not in {text}");
    }
}

#[tokio::test]
async fn shutdown_turns_health_and_lets_open_streams_finish() {
    let (server, listener) =
        (Server::new(settings()), TcpListener::bind("127.0.0.1:0").await.unwrap());
    let running = Running {
        server: server.clone(),
        url: format!("http://{}", listener.local_addr().unwrap()),
    };
    let (stop, stopped) = tokio::sync::oneshot::channel();
    let serving =
        tokio::spawn(async move { server.serve(listener, async { stopped.await.unwrap() }).await });
    let d = device_for(&running.client().await).await;
    let mut health = HealthClient::new(running.channel().await)
        .watch(HealthCheckRequest::default())
        .await
        .unwrap()
        .into_inner();
    assert_eq!(health.message().await.unwrap().unwrap().status(), ServingStatus::Serving);
    stop.send(()).unwrap();
    assert_eq!(health.message().await.unwrap().unwrap().status(), ServingStatus::NotServing);
    d.finish().await.unwrap();
    // Both streams stay open, so it is the deadline that ends the server.
    serving.await.unwrap().unwrap();
    fails!(d, d.clear_state(), DxgiErrorDeviceRemoved);
}

fn resident_bytes() -> u64 {
    let pages = std::fs::read_to_string("/proc/self/statm").unwrap();
    pages.split(' ').nth(1).unwrap().parse::<u64>().unwrap() * 4096
}

/// `SOAK_FRAMES=200000` is the long form.
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Linux, and a process to itself"]
async fn resident_memory_stays_flat_over_many_frames_and_objects() {
    let frames: u32 = std::env::var("SOAK_FRAMES").map_or(10_000, |count| count.parse().unwrap());
    let running = start().await;
    let (rounds, mut resident) = (frames / 500, Vec::new());
    for _ in 0..rounds {
        let c = Canvas::on(
            running.device(Default::default()).await,
            square(16, FLOAT4, bind::RENDER_TARGET),
        )
        .await;
        let chain = c.create_swap_chain(16, 16, Format::R8g8b8a8Unorm);
        let encoding = FrameEncoding::Lossless;
        let watch = Watch { mode: FrameMode::Every, encoding, prefetch: 50, ..Default::default() };
        let mut watcher = c.watch(&chain, watch).await.unwrap();
        for frame in 0..500 {
            if frame % 50 == 0 {
                c.shade("", &format!("return {frame};")).await;
            }
            c.wipe();
            c.cover(0.5, WHITE);
            let view = c.create_render_target_view(&c.get_buffer(&chain), None);
            c.clear_render_target_view(&view, [(frame % 2) as f32; 4]);
            c.present(&chain, frame);
            for frame in (frame.saturating_sub(49)..=frame).filter(|_| frame % 50 == 49) {
                let seen = watcher.next().await.unwrap().unwrap();
                assert_eq!((seen.header.tag, seen.data[0]), (frame, 255 * (frame % 2) as u8));
            }
        }
        assert_eq!(c.reds().await, [450.0; 256]);
        resident.push(resident_bytes());
    }
    let (warm, last) = (resident[resident.len() / 4], resident[resident.len() - 1]);
    println!("resident after a quarter of {frames} frames: {warm} bytes; at the end: {last}");
    assert!(last < warm + (4 << 20), "{resident:?}");
    running.drained().await;
}
