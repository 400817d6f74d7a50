//! Live views: their pixels against a renderer's and against geometry, and their pacing.

use std::time::Duration;

use farpixel_client::{Client, Device, Hresult};
use farpixel_scene::*;
use farpixel_server::{Server, Settings};

use crate::support::{file, with};

const WEDGE: &str = "v 0 0 0\nv 3 0 0\nv 0 2 0\nv 0 0 1\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4";
const SQUARE: &str = "v -1 -1 0\nv 1 -1 0\nv 1 1 0\nv -1 1 0\nf 1 2 3 4";

fn cloud() -> MemorySource {
    let header = "ply\nformat ascii 1.0\nelement vertex 3\nproperty float x\nproperty float y\n\
        property float z\nend_header\n";
    file("cloud.ply", format!("{header}0 0 0\n1 2 0\n2 0 1\n"))
}

/// Values that fall from 1000 in the middle to 0.
fn ball() -> MemorySource {
    let mut bytes = b"NRRD0004\ntype: float\ndimension: 3\nsizes: 24 24 24\n".to_vec();
    bytes.extend(b"endian: little\nencoding: raw\n\n");
    for voxel in 0..24 * 24 * 24 {
        let [x, y, z] = [voxel % 24, voxel / 24 % 24, voxel / 576].map(|at| at as f32 - 11.5);
        let value = 1000.0 - 100.0 * (x * x + 2.0 * y * y + z * z).sqrt();
        bytes.extend(value.max(0.0).to_le_bytes());
    }
    file("ball.nrrd", bytes)
}

async fn device_with(settings: Settings) -> Device {
    Client::new(Server::new(settings).in_memory()).create_device(Default::default()).await.unwrap()
}

async fn device() -> Device {
    device_with(Settings::from_env().unwrap()).await
}

async fn open(source: &MemorySource, options: &Options) -> LiveScene {
    LiveScene::new(&device().await, read(source).unwrap().content, options).await.unwrap()
}

async fn rendered(source: &MemorySource, options: &Options) -> Vec<u8> {
    let content = read(source).unwrap().content;
    let mut renderer = Renderer::new(&device().await, content, options).await.unwrap();
    renderer.draw(0, ImageFormat::Png).await.unwrap().to_rgba8().into_owned()
}

async fn frame_of(view: &mut LiveView, shot: Shot, quality: Quality) -> LiveFrame {
    view.aim(shot, quality, 0).unwrap();
    let frame = view.next().await.unwrap();
    view.shown(frame.number);
    frame
}

async fn streamed(view: &mut LiveView, shot: Shot) -> Vec<u8> {
    let frame = frame_of(view, shot, Quality::Lossless).await;
    image::load_from_memory(&frame.data).unwrap().into_rgba8().into_raw()
}

/// A live view and a renderer may round the voxels to different levels.
#[track_caller]
fn assert_alike(found: &[u8], expected: &[u8], shot: Shot) {
    let unlike = found.iter().zip(expected).filter(|(a, b)| a.abs_diff(**b) > 2).count();
    assert!(found.len() == expected.len() && unlike < found.len() / 100, "{unlike} in {shot:?}");
}

fn sized(size: [u32; 2]) -> Options {
    with(Options::default(), |options| options.size = size)
}

#[tokio::test]
async fn at_rest_every_size_has_a_renderers_pixels() {
    for source in [file("wedge.obj", WEDGE), cloud(), ball()] {
        let scene = open(&source, &Options::default()).await;
        let (mut view, mut shot) = (scene.open_view(), scene.home(None));
        // Points of one pixel, then larger ones, then two tiles.
        for size in [[60, 40], [200, 260], [4090, 24]] {
            shot.size = size;
            let draft = frame_of(&mut view, shot, Quality::Draft).await;
            assert!(draft.size == size && draft.data.starts_with(b"\xFF\xD8"));
            let expected = rendered(&source, &sized(size)).await;
            assert!(streamed(&mut view, shot).await == expected, "at {size:?}");
        }
    }
}

#[tokio::test]
async fn a_fitted_shot_is_the_picture_at_its_angles() {
    let source = file("wedge.obj", WEDGE);
    let options = with(sized([64, 48]), |options| options.view = Some(View::Isometric));
    let scene = open(&source, &options).await;
    let (mut view, mut shot) = (scene.open_view(), scene.home(None));
    assert!(streamed(&mut view, shot).await == rendered(&source, &options).await);
    for [azimuth, elevation] in [[-130.0, -35.5], [400.0, 90.0]] {
        (shot.azimuth, shot.elevation, shot.zoom) = (azimuth, elevation, 1.5);
        shot.fitted_at = Some([azimuth, elevation]);
        let options = with(options.clone(), |options| {
            (options.azimuth, options.elevation, options.zoom) =
                (Some(azimuth), Some(elevation), 1.5);
        });
        assert!(streamed(&mut view, shot).await == rendered(&source, &options).await);
    }
}

#[tokio::test]
async fn turning_panning_and_zooming_move_a_square_as_geometry_says() {
    let options = with(sized([100, 100]), |options| {
        (options.view, options.orthographic, options.shadows) = (Some(View::Front), true, false);
        (options.samples, options.background) = (1, Some(Color([0, 0, 0, 255])));
    });
    let scene = open(&file("square.obj", SQUARE), &options).await;
    let (mut view, mut shot) = (scene.open_view(), scene.home(None));
    let span = frame_of(&mut view, shot, Quality::Draft).await.span;
    // Left, right, top and bottom.
    let mut edges = async |shot| {
        let pixels = streamed(&mut view, shot).await;
        let lit = || (0..100 * 100).filter(|pixel| pixels[4 * pixel + 1] > 0);
        let (columns, rows) = (|| lit().map(|at| at % 100), || lit().map(|at| at / 100));
        [columns().min(), columns().max(), rows().min(), rows().max()].map(Option::unwrap)
    };
    assert_eq!(edges(shot).await, [8, 91, 8, 91]);
    shot.azimuth = 60.0;
    assert_eq!(edges(shot).await, [29, 70, 8, 91]);
    (shot.azimuth, shot.elevation) = (0.0, 60.0);
    assert_eq!(edges(shot).await, [8, 91, 29, 70]);
    // The camera goes right and up, by a tenth and a fifth of what it then sees.
    (shot.elevation, shot.zoom, shot.pan) = (0.0, 0.5, [0.2 * span, 0.4 * span, 0.0]);
    assert_eq!(edges(shot).await, [19, 60, 49, 90]);
}

#[tokio::test]
async fn a_volume_takes_any_mode_and_window_however_it_was_opened() {
    // The narrow window makes the first upload cut off every value above 90.
    for window in [None, Some([0.0, 10.0])] {
        let scene = open(&ball(), &with(sized([48, 48]), |options| options.window = window)).await;
        let mut view = scene.open_view();
        for mode in [Mode::Slice, Mode::Mip, Mode::Iso] {
            let mut shot = scene.home(Some(mode));
            // Only a slice, as a renderer frames a solid anew for each window.
            if mode == Mode::Slice {
                (shot.window, shot.slice) = (Some([-50.0, 900.0]), 0.4);
            }
            let options = with(sized([48, 48]), |options| {
                (options.mode, options.window, options.slice) =
                    (Some(mode), shot.window, shot.slice);
            });
            let (found, expected) =
                (streamed(&mut view, shot).await, rendered(&ball(), &options).await);
            assert_alike(&found, &expected, shot);
        }
    }
}

#[tokio::test]
async fn each_preset_is_framed_as_a_renderer_frames_it() {
    let opened = with(sized([48, 48]), |options| options.window = Some([900.0, 1000.0]));
    let scene = open(&ball(), &opened).await;
    let mut view = scene.open_view();
    // Soft tissue starts below every value, so the whole cube shows around the ball's core.
    for (preset, window) in [(Some(Preset::CtSoft), None), (None, opened.window)] {
        let mut shot = scene.home(None);
        (shot.preset, shot.window) = (preset, window);
        let options =
            with(opened.clone(), |options| (options.preset, options.window) = (preset, window));
        assert_alike(&streamed(&mut view, shot).await, &rendered(&ball(), &options).await, shot);
    }
}

#[tokio::test]
async fn a_window_below_every_value_leaves_the_background_alone() {
    let scene = open(&ball(), &sized([96, 32])).await;
    let mut shot = scene.home(Some(Mode::Mip));
    shot.window = Some([-1000.0, 1000.0]);
    assert_eq!(streamed(&mut scene.open_view(), shot).await[..4], scene.background().0);
}

#[tokio::test]
async fn an_idle_reader_gets_two_frames_and_then_the_newest_shot() {
    let scene = open(&file("wedge.obj", WEDGE), &sized([32, 32])).await;
    let (mut idle, mut other, shot) = (scene.open_view(), scene.open_view(), scene.home(None));
    let mut last = 0;
    for tag in 1..=2 {
        idle.aim(shot, Quality::Draft, tag).unwrap();
        last = idle.next().await.unwrap().number;
    }
    for tag in 3..=10 {
        idle.aim(shot, Quality::Draft, tag).unwrap();
        frame_of(&mut other, shot, Quality::Draft).await;
    }
    assert!(tokio::time::timeout(Duration::from_millis(50), idle.next()).await.is_err());
    idle.shown(last);
    assert_eq!(idle.next().await.unwrap().tag, 10);
}

#[tokio::test]
async fn a_bad_shot_is_refused_but_a_failed_call_ends_every_view() {
    let mut settings = Settings::from_env().unwrap();
    settings.device_memory_limit = 64 << 20;
    let content = read(&file("wedge.obj", WEDGE)).unwrap().content;
    let device = device_with(settings).await;
    let scene = LiveScene::new(&device, content, &sized([32, 32])).await.unwrap();
    let (mut greedy, mut other, home) = (scene.open_view(), scene.open_view(), scene.home(None));
    let mut shots = [home; 5];
    (shots[0].size, shots[1].size, shots[2].elevation) = ([0, 9], [8193, 9], 91.0);
    (shots[3].pan[1], shots[4].fitted_at) = (f64::NAN, Some([f64::INFINITY, 0.0]));
    let refused = shots.map(|shot| greedy.aim(shot, Quality::Draft, 0).unwrap_err().option);
    assert_eq!(refused, ["size", "size", "elevation", "pan", "azimuth"]);
    frame_of(&mut other, home, Quality::Draft).await;

    shots[0].size = [8192, 8192];
    greedy.aim(shots[0], Quality::Lossless, 0).unwrap();
    for view in [&mut greedy, &mut other, &mut scene.open_view()] {
        let Err(DrawError::Device(error)) = view.next().await else { panic!("it drew") };
        assert_eq!(error.hresult(), Some(Hresult::EOutofmemory));
    }
}
