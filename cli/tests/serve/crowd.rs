//! The threads of a server do not grow with its devices.

use farpixel_client::*;
use tempfile::TempDir;

use crate::Serving;

const SHADERS: &str = "
    float4 corner(uint id : SV_VertexID) : SV_Position {
        return float4(id == 2 ? 3 : -1, id == 1 ? 3 : -1, 0, 1);
    }
    float4 endless(float4 at : SV_Position) : SV_Target { while (at.x > 0) at.x = at.x / 2 + 1; return at; }
    float4 white() : SV_Target { return 1; }";

async fn drawing(client: &Client, entry_point: &str) -> (Device, Texture) {
    let device = client.create_device(Default::default()).await.unwrap();
    let desc = Texture2DDesc::new(128, 128, Format::R8Unorm, bind::RENDER_TARGET);
    let target = device.create_texture2d(desc, &[]);
    device.set_render_targets(&[&device.create_render_target_view(&target, None)], None);
    device.set_viewport(Viewport::new(128, 128));
    device.set_primitive_topology(PrimitiveTopology::Trianglelist);
    let source = |entry_point| HlslSource::new(SHADERS, entry_point);
    device.set_vertex_shader(&device.create_vertex_shader(source("corner")).await.unwrap());
    device.set_pixel_shader(&device.create_pixel_shader(source(entry_point)).await.unwrap());
    device.draw(3, 0);
    (device, target)
}

#[tokio::test]
async fn two_hundred_devices_that_never_end_their_draws_need_no_more_threads() {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("tokens"), "crowd\nneighbour\n").unwrap();
    let flags = "--threads 2 --token-file tokens";
    let serving = Serving::start(&folder, flags, &[("TOKIO_WORKER_THREADS", "2")]);
    let connect =
        async |token| Client::connect(&serving.url).await.unwrap().with_token(token).unwrap();
    let (client, mut devices) = (connect("crowd").await, Vec::new());
    for _ in 0..200 {
        devices.push(drawing(&client, "endless").await.0);
    }
    let mut waiting = tokio::task::JoinSet::new();
    devices.into_iter().for_each(|device| _ = waiting.spawn(async move { device.finish().await }));
    tokio::time::sleep(std::time::Duration::from_millis(500)).await;

    let (neighbour, target) = drawing(&connect("neighbour").await, "white").await;
    assert_eq!(neighbour.read(&target, 0).await.unwrap(), [255; 128 * 128]);
    let ended = waiting.try_join_next();
    assert!(ended.is_none(), "{ended:?}");
    let threads =
        std::fs::read_dir(format!("/proc/{}/task", serving.process.id())).unwrap().count();
    assert!(threads < 20, "{threads} threads");
}
