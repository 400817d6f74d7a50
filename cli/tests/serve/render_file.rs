//! `RenderService`, through the generated client with its default settings.

use farpixel_client::proto::render_service_client::RenderServiceClient;
use farpixel_client::proto::*;
use tempfile::TempDir;
use tonic::{Code, Request, Status};

use crate::{Serving, farpixel};

pub const MODEL: &str =
    "mtllib looks/paint.mtl\nusemtl paint\nv 0 0 0\nv 2 0 0\nv 0 3 1\nf 1 2 3\n";
const PAINT: &str = "newmtl paint\nKd 1 0 0\n";

pub fn piece(path: &str, data: impl AsRef<[u8]>) -> FilePiece {
    FilePiece { path: path.into(), data: data.as_ref().to_vec().into() }
}

pub fn request(width: u32, pieces: Vec<FilePiece>) -> RenderFileRequest {
    let options = RenderOptions { width: Some(width), height: Some(48), ..Default::default() };
    RenderFileRequest { options: Some(options), pieces, ..Default::default() }
}

pub fn small() -> RenderFileRequest {
    request(64, vec![piece("a.obj", MODEL), piece("looks/paint.mtl", PAINT)])
}

pub fn changed(change: impl FnOnce(&mut RenderOptions)) -> RenderFileRequest {
    let mut request = small();
    change(request.options.as_mut().unwrap());
    request
}

#[derive(Debug, Default)]
struct Answer {
    files: Vec<Vec<u8>>,
    warnings: Vec<String>,
}

async fn call(
    serving: &Serving<'_>,
    token: &str,
    messages: Vec<RenderFileRequest>,
) -> Result<tonic::Streaming<RenderFileResponse>, Status> {
    let mut request = Request::new(futures_util::stream::iter(messages));
    request.metadata_mut().insert("authorization", format!("Bearer {token}").parse().unwrap());
    let mut stub = RenderServiceClient::connect(serving.url.clone()).await.unwrap();
    Ok(stub.render_file(request).await?.into_inner())
}

async fn render(serving: &Serving<'_>, messages: Vec<RenderFileRequest>) -> Result<Answer, Status> {
    let mut pieces = call(serving, "", messages).await?;
    let (mut answer, mut file) = (Answer::default(), Vec::new());
    while let Some(piece) = pieces.message().await? {
        file.extend(piece.data);
        answer.warnings.extend(piece.warnings);
        answer.files.extend(piece.end_of_file.then(|| std::mem::take(&mut file)));
    }
    assert!(file.is_empty());
    Ok(answer)
}

pub async fn until_empty(serving: &Serving<'_>) {
    for _ in 0..600 {
        let status = serving.status(&[("FARPIXEL_TOKEN", "a")]).unwrap();
        if status["devices"] == 0 && status["memory_bytes"] == 0 {
            return;
        }
        tokio::time::sleep(std::time::Duration::from_millis(100)).await;
    }
    panic!("the server still holds something");
}

#[tokio::test]
async fn pictures_equal_those_of_the_command_line_in_every_format() {
    let (folder, files) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    std::fs::create_dir(files.path().join("looks")).unwrap();
    std::fs::write(files.path().join("a.obj"), MODEL).unwrap();
    std::fs::write(files.path().join("looks/paint.mtl"), PAINT).unwrap();
    let serving = Serving::start(&folder, "", &[]);
    for (format, width, frames, output) in [
        (ImageFormat::Unspecified, 64, 1, "still.png"),
        (ImageFormat::Png, 64, 2, "turn.png"),
        (ImageFormat::Gif, 64, 2, "turn.gif"),
        (ImageFormat::Jpeg, 64, 2, "#.jpg"),
        (ImageFormat::Webp, 64, 1, "still.webp"),
        (ImageFormat::Exr, 64, 1, "still.exr"),
        // Larger than a message.
        (ImageFormat::Npy, 6000, 1, "still.npy"),
    ] {
        let flags = format!("--size {width}x48 --frames {frames} -o {output}");
        let line = format!("render a.obj {flags} --view front --no-shadows --background #12345680");
        let written = String::from_utf8(farpixel(&files, &line).output().unwrap().stdout).unwrap();
        let read = |name| std::fs::read(files.path().join(name)).unwrap();
        let expected: Vec<_> = written.lines().map(read).collect();

        let mut first = changed(|options| {
            (options.width, options.frames) = (Some(width), Some(frames));
            (options.no_shadows, options.background) = (true, "#12345680".into());
            options.set_view(CameraView::Front);
        });
        first.set_format(format);
        first.pieces = vec![piece("a.obj", &MODEL[..30]), piece("looks/paint.mtl", &PAINT[..4])];
        let rest = request(1, vec![piece("", &PAINT[4..]), piece("a.obj", &MODEL[30..])]);
        let answer = render(&serving, vec![first, rest]).await.unwrap();
        assert!(!expected.is_empty() && answer.files == expected, "{output} differs");
        assert_eq!(answer.warnings, [""; 0]);
    }
    let still = image::open(files.path().join("still.png")).unwrap().into_rgba8();
    assert_eq!(still.get_pixel(0, 0).0, [0x12, 0x34, 0x56, 0x80]);
    assert!(still.pixels().any(|pixel| pixel[0] > 150 && pixel[2] < 90), "the paint is red");
    until_empty(&serving).await;
}

#[tokio::test]
async fn the_server_opens_no_file_of_its_own() {
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("paint.mtl");
    std::fs::write(&path, PAINT).unwrap();
    let serving = Serving::start(&folder, "", &[]);
    for named in ["paint.mtl", path.to_str().unwrap()] {
        let model = piece("a.obj", MODEL.replace("looks/paint.mtl", named));
        let answer = render(&serving, vec![request(64, vec![model])]).await.unwrap();
        assert!(answer.warnings[0].contains("paint.mtl"), "{:?}", answer.warnings);
        let picture = image::load_from_memory(&answer.files[0]).unwrap().into_rgb8();
        assert!(picture.pixels().all(|pixel| pixel[0].abs_diff(pixel[2]) < 40), "it is grey");
    }
}

#[tokio::test]
async fn mistakes_name_their_field_and_their_cause() {
    let folder = TempDir::new().unwrap();
    let serving = Serving::start(&folder, "", &[]);
    let too_wide = RenderFileRequest { format: ImageFormat::Webp.into(), ..request(20000, vec![]) };
    let many = (0..=65536).map(|number| piece(&number.to_string(), "")).collect();
    for (message, field, cause) in [
        (changed(|options| options.samples = Some(3)), "options.samples", "1, 2, 4 or 8"),
        (changed(|options| options.width = Some(0)), "options.width", "0x48"),
        (changed(|options| options.view = 99), "options.view", "CameraView"),
        (changed(|options| options.zoom = Some(f64::NAN)), "options.zoom", "NaN"),
        (changed(|options| options.background = "é".repeat(9000)), "options.background", "é"),
        (changed(|options| options.camera = Some("main".into())), "options.camera", "main"),
        (too_wide, "format", "16383"),
        (request(64, vec![]), "pieces", "no file"),
        (request(64, vec![piece("", MODEL)]), "pieces.path", "must name"),
        (request(64, vec![piece(&"a".repeat(5000), MODEL)]), "pieces.path", "4096"),
        (request(64, many), "pieces.path", "65536"),
        (request(64, vec![piece("a\n.txt", "hello")]), "pieces", "\"a\\n.txt\": it is not a glTF"),
    ] {
        let status = render(&serving, vec![message]).await.unwrap_err();
        let refusal = Refusal::from_status(&status).unwrap();
        assert_eq!((status.code(), &*refusal.field), (Code::InvalidArgument, field), "{status}");
        assert!(refusal.message.contains(cause), "{status}");
    }
    assert_eq!(render(&serving, vec![]).await.unwrap_err().code(), Code::InvalidArgument);
    until_empty(&serving).await;
}

#[tokio::test]
async fn files_their_unpacked_data_and_pictures_count_against_the_budget() {
    let folder = TempDir::new().unwrap();
    let serving = Serving::start(&folder, "--token-memory-limit 32M", &[]);
    let mut large = vec![small()];
    large.extend((0..40).map(|_| request(1, vec![piece("other", vec![0; 1 << 20])])));
    let mut texture = Vec::new();
    let blank = image::GrayImage::new(2048, 2048);
    blank.write_to(&mut std::io::Cursor::new(&mut texture), image::ImageFormat::Png).unwrap();
    let mut packed = small();
    packed.pieces.extend([piece("", "map_Kd blank.png\n"), piece("looks/blank.png", texture)]);
    let huge = changed(|options| (options.width, options.height) = (Some(4000), Some(4000)));
    for messages in [large, vec![packed], vec![huge]] {
        let status = render(&serving, messages).await.unwrap_err();
        assert_eq!(status.code(), Code::ResourceExhausted, "{status}");
        until_empty(&serving).await;
    }
    let plain = changed(|options| options.no_shadows = true);
    assert_eq!(render(&serving, vec![plain]).await.unwrap().files.len(), 1);
}

#[tokio::test]
async fn a_call_uses_its_own_token_s_devices_and_ends_when_its_caller_leaves() {
    let folder = TempDir::new().unwrap();
    std::fs::write(folder.path().join("tokens"), "a\nb\n").unwrap();
    let serving =
        Serving::start(&folder, "--token-file tokens --max-token-devices 1 --queue-timeout 1", &[]);
    let first_piece = async |token, frames| {
        let mut message = changed(|options| options.frames = Some(frames));
        message.set_format(ImageFormat::Jpeg);
        let mut pieces = call(&serving, token, vec![message]).await?;
        pieces.message().await.map(|_| pieces)
    };
    let endless = first_piece("a", 100_000).await.unwrap();
    let shed = first_piece("a", 1).await.unwrap_err();
    assert!(
        shed.code() == Code::ResourceExhausted
            && shed.metadata().contains_key("grpc-retry-pushback-ms")
    );
    assert_eq!(first_piece("c", 1).await.unwrap_err().code(), Code::Unauthenticated);
    first_piece("b", 1).await.unwrap();
    drop(endless);
    until_empty(&serving).await;
}
