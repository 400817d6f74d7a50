//! Swap chains and the streams of their frames.

use crate::canvas::*;
use crate::harness::*;
use farpixel_client::proto::{GrantFramesRequest, StreamFramesRequest};
use farpixel_client::*;
use tonic::Code;

fn every(encoding: FrameEncoding) -> Watch {
    Watch { mode: FrameMode::Every, encoding, stall_timeout_ms: 600_000, ..Default::default() }
}

async fn tag(frames: &mut Frames) -> u64 {
    frames.next().await.unwrap().unwrap().header.tag
}

#[track_caller]
fn assert_status<T: std::fmt::Debug>(result: Result<T, Error>, code: Code) {
    assert!(matches!(&result, Err(Error::Rpc(status)) if status.code() == code), "{result:?}");
}

#[tokio::test]
async fn raw_and_lossless_streams_give_the_read_back_bytes_across_joins_and_resizes() {
    let running = start().await;
    let d = Client::new(running.channel().await).create_device(Default::default()).await.unwrap();
    let chain = d.create_swap_chain(1, 1, RGBA8);
    let mut watchers = vec![d.watch(&chain, every(FrameEncoding::Raw)).await.unwrap()];
    let mut number = 0;
    for [width, height] in [[130, 70], [70, 130], [1100, 1000]] {
        d.resize_buffers(&chain, width, height);
        let back = d.get_buffer(&chain);
        fails!(d, d.resize_buffers(&chain, 8, 8), DxgiErrorInvalidCall);
        d.update_subresource(&back, 0, None, Data::new(&pattern((width * height * 4) as usize)));
        for step in 0..2 {
            d.update_subresource(
                &back,
                0,
                Some(Region::rect(60..width - step, 63..66)),
                Data::new(&vec![number as u32; 3300]),
            );
            d.present(&chain, number + 100);
            if step == 1 && width < 100 || number == 0 {
                watchers.push(d.watch(&chain, every(FrameEncoding::Lossless)).await.unwrap());
            }
            let expected = d.read(&back, 0).await.unwrap();
            for frames in &mut watchers {
                let Frame { header, data, .. } = frames.next().await.unwrap().unwrap();
                assert_eq!(
                    (header.number, header.tag, header.width, header.height),
                    (number, number + 100, width, height)
                );
                assert!(data == expected, "frame {number} differs");
            }
            number += 1;
        }
    }
    d.present(&chain, 0);
    assert_eq!(
        watchers[1].next().await.unwrap().unwrap().header.encoded_bytes,
        0,
        "a still picture sends no tile"
    );
    drop(chain);
    passes!(d);
    assert_eq!(tag(&mut watchers[0]).await, 0, "what was presented still arrives");
    assert!(watchers[0].next().await.unwrap().is_none());
    drop((d, watchers));
    running.drained().await;
}

#[tokio::test]
async fn drawn_frames_come_as_png_and_jpeg_in_either_channel_order() {
    let c = Canvas::new(32, 16).await;
    for format in [RGBA8, Format::B8g8r8a8Unorm] {
        let chain = c.create_swap_chain(32, 16, format);
        c.set_render_targets(&[&c.create_render_target_view(&c.get_buffer(&chain), None)], None);
        c.cover(0.5, [1.0, 0.4, 0.2, 0.6]);
        c.present(&chain, 0);
        for (encoding, expected, tolerance) in [
            (FrameEncoding::Png, [255., 102., 51., 153.], 0.0),
            (FrameEncoding::Jpeg, [255., 102., 51., 255.], 3.0),
        ] {
            let mut frames = c.watch(&chain, every(encoding)).await.unwrap();
            let frame = frames.next().await.unwrap().unwrap();
            let picture = image::load_from_memory(frame.data).unwrap().into_rgba8();
            assert_eq!(
                (picture.dimensions(), frame.header.encoded_bytes as usize),
                ((32, 16), frame.data.len())
            );
            assert!(frame.header.draw_micros > 0);
            picture
                .pixels()
                .for_each(|pixel| assert_near(&pixel.0.map(f32::from), &expected, tolerance));
        }
    }
    refused!(c, c.create_swap_chain(4, 4, FLOAT4), "", "format");
}

#[tokio::test]
async fn a_slow_watcher_of_every_frame_holds_present_back_and_loses_nothing() {
    let running = start().await;
    let d = running.device(Default::default()).await;
    let chain = d.create_swap_chain(4, 4, RGBA8);
    let mut frames = d.watch(&chain, every(FrameEncoding::Raw)).await.unwrap();
    let token = d.watch_token(&chain).await.unwrap();
    let client = running.client().await;
    (0..20).for_each(|number| d.present(&chain, number));
    for number in 0..20 {
        assert_eq!(tag(&mut frames).await, number);
        let newest = tag(&mut client.watch(&token, Watch::default()).await.unwrap()).await;
        assert!(
            (number..=number + 2).contains(&newest),
            "{newest} was presented while {number} was read"
        );
    }
    passes!(d);
}

#[tokio::test]
async fn a_latest_only_watcher_gets_the_newest_frame_and_a_stalled_one_costs_bounded_memory() {
    let d = device().await;
    let chain = d.create_swap_chain(128, 128, RGBA8);
    let mut slow = d.watch(&chain, Watch::default()).await.unwrap();
    let _stalled = d
        .watch(
            &chain,
            Watch { encoding: FrameEncoding::Lossless, prefetch: 3, ..Default::default() },
        )
        .await
        .unwrap();
    let mut stuck =
        d.watch(&chain, Watch { stall_timeout_ms: 50, ..every(FrameEncoding::Raw) }).await.unwrap();
    for round in 0..10 {
        (0..12).for_each(|step| d.present(&chain, round * 12 + step));
        passes!(d);
        assert_eq!(tag(&mut slow).await, round * 12 + 11);
    }
    assert!(d.info().await.unwrap().memory_bytes < 8 * 128 * 128 * 4);
    assert_status(stuck.next().await, Code::DeadlineExceeded);
}

#[tokio::test]
async fn a_refusal_that_takes_a_present_along_ends_the_wait_for_its_frame() {
    let d = device().await;
    let chain = d.create_swap_chain(1, 1, RGBA8);
    let mut frames = d.watch(&chain, every(FrameEncoding::Raw)).await.unwrap();
    let _empty = d.create_buffer(BufferDesc::new(0, bind::VERTEX_BUFFER), None);
    d.present(&chain, 1);
    assert_eq!(frames.next().await.unwrap_err().hresult(), Some(Hresult::EInvalidarg));
    assert_eq!(d.sync().await.unwrap_err().hresult(), Some(Hresult::EInvalidarg));
    d.present(&chain, 2);
    assert_eq!(tag(&mut frames).await, 2);
}

#[tokio::test]
async fn a_frame_s_time_leaves_out_what_was_drawn_for_another_swap_chain() {
    let c = Canvas::on(device().await, square(256, FLOAT4, bind::RENDER_TARGET)).await;
    let chains = [(); 2].map(|()| c.create_swap_chain(1, 1, RGBA8));
    c.cover(0.5, WHITE);
    c.finish().await.unwrap();
    let mut drawn = Vec::new();
    for chain in &chains {
        c.present(chain, 0);
        let mut frames = c.watch(chain, Watch::default()).await.unwrap();
        drawn.push(frames.next().await.unwrap().unwrap().header.draw_micros > 0);
    }
    assert_eq!(drawn, [true, false]);
}

#[tokio::test]
async fn no_frame_is_sent_without_a_credit() {
    let running = start().await;
    let (d, mut stub) = (running.device(Default::default()).await, running.stub().await);
    let chain = d.create_swap_chain(1, 1, RGBA8);
    passes!(d, d.present(&chain, 1));
    let request = StreamFramesRequest {
        device: d.token(),
        swap_chain: chain.id(),
        credits: 1,
        ..Default::default()
    };
    let mut messages = stub.stream_frames(request).await.unwrap().into_inner();
    let watcher = messages.message().await.unwrap().unwrap().watcher;
    assert_eq!(messages.message().await.unwrap().unwrap().header.unwrap().tag, 1);
    for number in 2..10 {
        passes!(d, d.present(&chain, number));
    }
    stub.grant_frames(GrantFramesRequest { watcher, credits: 1 }).await.unwrap();
    assert_eq!(messages.message().await.unwrap().unwrap().header.unwrap().tag, 9);
}

#[tokio::test]
async fn a_watch_token_allows_only_the_latest_frames_while_the_swap_chain_lives() {
    let running = start().await;
    let (d, guest) = (running.device(Default::default()).await, running.client().await);
    let chain = d.create_swap_chain(1, 1, RGBA8);
    let token = d.watch_token(&chain).await.unwrap();
    assert_status(guest.watch(&token, every(FrameEncoding::Raw)).await, Code::PermissionDenied);
    let as_device = running
        .stub()
        .await
        .get_device_info(proto::GetDeviceInfoRequest { device: token.clone() })
        .await;
    assert_eq!(as_device.unwrap_err().code(), Code::NotFound);
    let mut watchers = Vec::new();
    for _ in 0..32 {
        watchers.push(guest.watch(&token, Watch::default()).await.unwrap());
    }
    assert_eq!(
        guest.watch(&token, Watch::default()).await.unwrap_err().hresult(),
        Some(Hresult::EOutofmemory)
    );
    drop(chain);
    passes!(d);
    for frames in &mut watchers {
        assert!(frames.next().await.unwrap().is_none());
    }
    assert_eq!(
        guest.watch(&token, Watch::default()).await.unwrap_err().refusal().unwrap().field,
        "watch_token"
    );
}

#[tokio::test]
async fn a_direct3d_9_device_s_presents_can_be_watched_across_a_reset() {
    use direct3d9::*;
    let d = start().await.client().await.create_device9(Default::default()).await.unwrap();
    let mut frames = d.watch(every(FrameEncoding::Png)).await.unwrap();
    d.reset(PresentParameters9 {
        back_buffer_width: 2,
        back_buffer_height: 1,
        multi_sample_type: 4,
        ..Default::default()
    })
    .await
    .unwrap();
    d.clear(Clear9 { color: Some(0x0011_2233), ..Default::default() });
    d.present(7);
    let frame = frames.next().await.unwrap().unwrap();
    assert_eq!(
        (frame.header.tag, image::load_from_memory(frame.data).unwrap().into_bytes()),
        (7, [0x11, 0x22, 0x33, 0xFF].repeat(2))
    );
}
