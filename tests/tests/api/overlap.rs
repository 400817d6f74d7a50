//! Commands run ahead of the passes that they start, and nobody can tell.

use crate::canvas::*;
use crate::harness::*;
use farpixel_client::proto::{GetDeviceInfoResponse, command::Call};
use farpixel_client::*;
use farpixel_server::{Server, Settings};
use std::time::Duration;

const ENDLESS: &str = "float x = value.x; while (x > 0) x = x * 0.5 + 1; return x;";

/// Commands run ahead only where memory is plentiful.
async fn roomy(change: impl FnOnce(&mut Settings)) -> Running {
    let mut settings = settings();
    settings.memory_limit = 16 << 30;
    change(&mut settings);
    serve(Server::new(settings)).await
}

async fn canvas(running: &Running, side: u32) -> Canvas {
    let desc = square(side, FLOAT4, bind::RENDER_TARGET | bind::SHADER_RESOURCE);
    Canvas::on(running.device(Default::default()).await, desc).await
}

/// Asks past the device's own stream, whose answers wait for its draws.
async fn info_when(
    running: &Running,
    device: &Device,
    is_wanted: impl Fn(&GetDeviceInfoResponse) -> bool,
) -> GetDeviceInfoResponse {
    let mut stub = running.stub().await;
    for _ in 0..6000 {
        let request = proto::GetDeviceInfoRequest { device: device.token() };
        let info = stub.get_device_info(request).await.unwrap().into_inner();
        if is_wanted(&info) {
            return info;
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    panic!("the device did not get there within a minute");
}

#[tokio::test]
async fn later_batches_are_recorded_compiled_and_drawn_beside_an_endless_pass() {
    let running = roomy(|s| s.threads = 2).await;
    let c = canvas(&running, 64).await;
    let plain = c.shade("", "return value * 0.625;").await;
    c.shade("", ENDLESS).await;
    c.cover(0.5, WHITE);
    c.set_pixel_shader(&plain);
    let others = async {
        for drawn in 0..3 {
            let other = c.create_texture2d(square(64, FLOAT4, bind::RENDER_TARGET), &[]);
            c.set_render_targets(&[&c.create_render_target_view(&other, None)], None);
            c.cover(0.5, WHITE);
            // Each change of targets ends the pass before it.
            let info = tokio::select! {
                ended = c.sync() => panic!("the endless pass was answered: {ended:?}"),
                info = info_when(&running, &c, |info| info.passes == drawn) => info,
            };
            assert_eq!(info.removed_reason, "");
        }
    };
    others.await;
    drop((plain, c));
    running.drained().await;
}

/// With one thread, no job runs before the whole batch is recorded.
#[tokio::test]
async fn writes_and_copies_keep_their_places_among_passes_that_have_not_run() {
    let running = roomy(|s| s.threads = 1).await;
    let c = canvas(&running, 8).await;
    let tinted = c.shade("Texture2D t;", "return value + t.Load(int3(position.xy, 0));").await;
    let texture =
        || c.create_texture2d(square(8, FLOAT4, bind::RENDER_TARGET | bind::SHADER_RESOURCE), &[]);
    let [input, other, first, second] = [(); 4].map(|()| texture());
    let views = [c.view.clone(), c.create_render_target_view(&other, None)];
    let vertices = c.create_buffer_with(bind::VERTEX_BUFFER, &c.whole(0.5, red(1.0)));
    c.set_pixel_shader(&tinted);
    c.set_vertex_buffers(0, &[(&vertices, 32, 0)]);
    c.set_shader_resources(ShaderStage::Pixel, 0, &[&c.create_shader_resource_view(&input, None)]);
    let draw_into = |view: usize| {
        c.set_render_targets(&[&views[view]], None);
        c.draw(6, 0);
    };
    c.update_subresource(&input, 0, None, Data::new(&[red(10.0); 64]));
    draw_into(0);
    c.copy_resource(&first, &c.texture);
    // Both writes must wait for the first pass, which reads what they change.
    c.update_buffer(&vertices, &c.whole(0.5, red(2.0)));
    c.update_subresource(&input, 0, None, Data::new(&[red(20.0); 64]));
    draw_into(1);
    c.copy_resource(&input, &other);
    draw_into(0);
    c.copy_resource(&second, &c.texture);
    c.wipe();
    for (texture, expected) in [(&first, 11.0), (&other, 22.0), (&second, 24.0), (&c.texture, 0.0)]
    {
        let pixels: Vec<[f32; 4]> = values(&c.read(texture, 0).await.unwrap());
        assert!(pixels.iter().all(|pixel| pixel[0] == expected), "{pixels:?} for {expected}");
    }
    assert_eq!(c.info().await.unwrap().versioned_bytes, 0, "a write that waits needs no copy");
}

#[tokio::test]
async fn a_frame_whose_draws_were_given_up_reaches_no_watcher() {
    let running = roomy(|s| s.device_memory_limit = 4 << 20).await;
    let c = canvas(&running, 16).await;
    let chain = c.create_swap_chain(16, 16, RGBA8);
    let view = c.create_render_target_view(&c.get_buffer(&chain), None);
    let every = Watch { mode: FrameMode::Every, ..Default::default() };
    let mut frames = c.watch(&chain, every).await.unwrap();
    c.set_render_targets(&[&view], None);
    c.bind(&c.rect([0., 0., 2., 2.], 0.5, WHITE));
    c.draw_instanced(3, 200_000, 0, 0);
    c.present(&chain, 1);
    let error = c.sync().await.unwrap_err();
    assert!(error.to_string().contains("given up"), "{error}");
    c.cover(0.5, WHITE);
    c.present(&chain, 2);
    let frame = frames.next().await.unwrap().unwrap();
    assert_eq!((frame.header.number, frame.header.tag, frame.data), (0, 2, &[255; 1024][..]));
}

#[tokio::test]
async fn a_reader_that_leaves_does_not_end_the_draws_of_another_call() {
    let running = roomy(|_| ()).await;
    let c = canvas(&running, 64).await;
    let other = c.create_texture2d(square(64, FLOAT4, bind::RENDER_TARGET), &[]);
    c.shade("", ENDLESS).await;
    c.cover(0.5, WHITE);
    c.copy_resource(&other, &c.texture);
    let objects = info_when(&running, &c, |_| true).await.objects;
    let _markers = [(); 4].map(|()| c.create_query(QueryType::Event));
    let reader = async {
        info_when(&running, &c, |info| info.objects >= objects + 4).await;
        let request = proto::ReadSubresourceRequest {
            device: c.token(),
            resource: other.id(),
            subresource: 0,
        };
        let mut stub = running.stub().await;
        let read = tokio::time::timeout(Duration::from_millis(50), stub.read_subresource(request));
        assert!(read.await.is_err(), "the copy waits for the endless pass");
        tokio::time::sleep(Duration::from_millis(100)).await;
        info_when(&running, &c, |_| true).await.removed_reason
    };
    tokio::select! {
        ended = c.sync() => panic!("the endless pass was answered: {ended:?}"),
        reason = reader => assert_eq!(reason, ""),
    }
}

#[tokio::test]
async fn a_reader_that_leaves_the_draws_which_it_started_removes_the_device() {
    let running = roomy(|_| ()).await;
    let c = canvas(&running, 64).await;
    c.shade("", ENDLESS).await;
    passes!(c, c.cover(0.5, WHITE));
    // Until one of them arrives before it is given up.
    while info_when(&running, &c, |_| true).await.removed_reason.is_empty() {
        let _ = tokio::time::timeout(Duration::from_millis(200), c.read(&c.texture, 0)).await;
    }
    let reason = info_when(&running, &c, |_| true).await.removed_reason;
    assert_eq!(reason, "its caller left in the middle of a draw");
}

#[tokio::test]
async fn passes_that_end_beside_an_endless_one_do_not_put_its_deadline_off() {
    let running = roomy(|s| (s.threads, s.draw_timeout) = (2, Duration::from_millis(500))).await;
    let c = canvas(&running, 64).await;
    let views = [(); 2].map(|()| {
        let other = c.create_texture2d(square(4, FLOAT4, bind::RENDER_TARGET), &[]);
        c.create_render_target_view(&other, None)
    });
    let plain = c.shade("", "return value;").await;
    c.shade("", ENDLESS).await;
    c.cover(0.5, WHITE);
    let objects = c.info().await.unwrap().objects;
    c.set_pixel_shader(&plain);
    c.set_render_targets(&[&views[0]], None);
    c.draw(6, 0);
    let _marker = c.create_query(QueryType::Event);
    let busy = async {
        let mut stub = running.stub().await;
        // Until the stream has started the endless pass.
        info_when(&running, &c, |info| info.objects > objects).await;
        for view in views.iter().cycle().take(6000) {
            let render_target_views = vec![view.id()];
            let calls = [
                Call::SetRenderTargets(proto::SetRenderTargets {
                    render_target_views,
                    ..Default::default()
                }),
                Call::Draw(proto::Draw { vertex_count: 6, ..Default::default() }),
            ];
            let commands = calls.map(|call| proto::Command { call: Some(call) }).to_vec();
            if stub.execute(proto::ExecuteRequest { device: c.token(), commands }).await.is_err() {
                return std::future::pending().await;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::select! {
        () = busy => panic!("the endless pass ran for a minute"),
        ended = c.sync() => assert!(ended.unwrap_err().to_string().contains("ran past the limit")),
    }
}
