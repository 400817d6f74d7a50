//! Clients that stall, flood or cancel. Each keeps to one fault, for ten to twenty seconds a visit.

use crate::plan::{CrowdPlan, Dice};
use crate::work::{Painter, Result, connect, model_request, pixel_shader};
use farpixel_client::proto::device_service_client::DeviceServiceClient;
use farpixel_client::proto::render_service_client::RenderServiceClient;
use farpixel_client::proto::{self, ImageFormat, RenderFileRequest};
use farpixel_client::{BufferDesc, Client, Watch};
use futures_util::future::{join_all, try_join_all};
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, Full};
use std::future::pending;
use std::sync::LazyLock;
use std::time::Duration;
use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};
use tonic::body::Body;
use tonic::codegen::{Bytes, http};
use tower::ServiceExt;

const FAULTS: usize = 12;
const ENDLESS: &str = "while (at.x > 0) at.x = at.x / 2 + 1; return at;";

static MODEL: LazyLock<RenderFileRequest> =
    LazyLock::new(|| model_request(1 << 20, Some([512; 2])));

/// Runs until the process is ended.
pub async fn run(url: String, plan: CrowdPlan) -> Result {
    let is_kept = |client: &usize| plan.fault.is_none_or(|kept| client % FAULTS == kept);
    let clients = plan.careless().filter(is_kept).map(|client| {
        let (url, token, mut dice) = (url.clone(), plan.token_of(client), plan.dice(client));
        tokio::spawn(async move {
            loop {
                dice.pause(4).await;
                let stay = Duration::from_secs(10 + dice.below(10));
                let _however_it_ends =
                    timeout(stay, visit(client % FAULTS, &url, &token, &mut dice)).await;
            }
        })
    });
    try_join_all(clients).await?;
    Ok(())
}

async fn visit(fault: usize, url: &str, token: &str, dice: &mut Dice) -> Result {
    let (client, address) = (connect(url, token).await?, url.trim_start_matches("http://"));
    match fault {
        0 => stall_in_messages(address, token).await,
        1 => stall_in_files(&client).await,
        2 => leave_pictures_unread(&client).await,
        3 => leave_frames_unread(url, token, &client).await,
        4 => forever(64, || render_model(&client)).await,
        5 => flood_with_uploads(&client).await,
        6 => forever(200, || async { Ok(client.server_info().await?) }).await,
        7 => flood_with_connections(address).await,
        8 => cancel_at_once(|_| async { Ok(client.server_info().await?) }, 0).await,
        9 => cancel_at_once(|_| render_model(&client), 100).await,
        10 => cancel_compiling(&client, dice.below(1 << 30)).await,
        _ => cancel_endless_draws(&client).await,
    }
}

/// All calls share one encoded request. A stub would copy it for each, and stall this machine with
/// gigabytes of page faults.
async fn render_model(client: &Client) -> Result {
    static BODY: LazyLock<Bytes> = LazyLock::new(|| {
        let message = prost::Message::encode_to_vec(&*MODEL);
        [&[0], &(message.len() as u32).to_be_bytes()[..], &message].concat().into()
    });
    let request = http::Request::post("/farpixel.v1.RenderService/RenderSmallFile")
        .header("content-type", "application/grpc")
        .body(Body::new(Full::new(BODY.clone())))?;
    let answer = client.transport().oneshot(request).await?;
    if answer.headers().contains_key("grpc-status") {
        return Err("it was refused".into());
    }
    Ok(answer.into_body().collect().await.map(drop)?)
}

/// Keeps so many calls open. One that fails is sent again in a tenth of a second, whatever it is told.
async fn forever<T, F: Future<Output = Result<T>>>(count: usize, call: impl Fn() -> F) -> Result {
    join_all((0..count).map(|_| async {
        loop {
            if call().await.is_err() {
                sleep(Duration::from_millis(100)).await;
            }
            tokio::task::yield_now().await;
        }
    }))
    .await;
    Ok(())
}

/// Sends half of each of four messages of 4 MiB.
async fn stall_in_messages(address: &str, token: &str) -> Result {
    let head = format!(
        "POST /farpixel.v1.DeviceService/Execute HTTP/1.1\r\nauthorization: Bearer {token}\r\n\
         content-type: application/grpc-web\r\ncontent-length: 4194309\r\n\r\n\0\0\x40\0\0"
    );
    let half = [head.into_bytes(), vec![0; 2 << 20]].concat();
    try_join_all((0..4).map(|_| async {
        let mut socket = TcpStream::connect(address).await?;
        socket.write_all(&half).await?;
        pending::<Result>().await
    }))
    .await
    .map(drop)
}

/// Sends 8 MB of each of four files.
async fn stall_in_files(client: &Client) -> Result {
    try_join_all((0..4).map(|_| async {
        let pieces = stream::repeat(MODEL.clone()).take(8).chain(stream::pending());
        RenderServiceClient::new(client.transport()).render_file(pieces).await
    }))
    .await?;
    Ok(())
}

/// Asks for sixteen turntables of 4 MB a frame.
async fn leave_pictures_unread(client: &Client) -> Result {
    let mut request = RenderFileRequest { format: ImageFormat::Npy.into(), ..MODEL.clone() };
    request.options.get_or_insert_default().frames = Some(100);
    let call = async |_| {
        RenderServiceClient::new(client.transport()).render_small_file(request.clone()).await
    };
    let _unread = join_all((0..16).map(call)).await;
    pending().await
}

/// Has eight guests and eight read-backs for frames of 4 MB, on a connection that takes 64 KB of each.
async fn leave_frames_unread(url: &str, token: &str, client: &Client) -> Result {
    let Painter { device, chain, back } = Painter::new(client, 1024, "return at / 1024;").await?;
    let narrow = tonic::transport::Endpoint::from_shared(url.to_owned())?
        .initial_stream_window_size(64 << 10);
    let reader = Client::new(narrow.connect().await?).with_token(token)?;
    let (watch_token, mut unread) = (device.watch_token(&chain).await?, Vec::new());
    for _ in 0..8 {
        device.present(&chain, 0);
        device.sync().await?;
        let frames =
            reader.watch(&watch_token, Watch { prefetch: 1, ..Default::default() }).await?;
        let resource = farpixel_client::Resource::id(&back);
        let request =
            proto::ReadSubresourceRequest { device: device.token(), resource, subresource: 0 };
        unread.push((
            frames,
            DeviceServiceClient::new(reader.transport()).read_subresource(request).await?,
        ));
    }
    pending().await
}

async fn flood_with_uploads(client: &Client) -> Result {
    let (device, megabyte) = (client.create_device(Default::default()).await?, vec![1u8; 1 << 20]);
    let buffer = device.create_buffer(BufferDesc::new(1 << 20, 0), None);
    loop {
        (0..32).for_each(|_| device.update_buffer(&buffer, &megabyte));
        device.sync().await?;
    }
}

/// Keeps 200 connections open that never show a token.
async fn flood_with_connections(address: &str) -> Result {
    forever(200, || async {
        let mut socket = TcpStream::connect(address).await?;
        socket.write_all(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n").await?;
        tokio::io::copy(&mut socket, &mut tokio::io::sink()).await?;
        Result::<()>::Err("it was closed".into())
    })
    .await
}

/// Twice a second, starts 200 calls, and cancels those that have not ended after so many milliseconds.
async fn cancel_at_once<T, F: Future<Output = Result<T>>>(
    call: impl Fn(u64) -> F,
    after: u64,
) -> Result {
    for round in 0.. {
        let calls = join_all((0..200).map(|index| call(200 * round + index)));
        let _cancelled = timeout(Duration::from_millis(after), calls).await;
        sleep(Duration::from_millis(500)).await;
    }
    Ok(())
}

async fn cancel_compiling(client: &Client, first: u64) -> Result {
    let device = client.create_device(Default::default()).await?;
    let slow = |number| {
        let statement = format!("at = at.yzwx * at + {};", first + number);
        let body = format!("\n#define R(x) x x x x x x x x\nR(R(R(R({statement})))) return at;");
        let device = &device;
        async move { Ok(device.create_pixel_shader(pixel_shader(&body)).await?) }
    };
    cancel_at_once(slow, 100).await
}

async fn cancel_endless_draws(client: &Client) -> Result {
    loop {
        let painter = Painter::new(client, 256, ENDLESS).await?;
        painter.device.draw(3, 0);
        let _cancelled = timeout(Duration::from_secs(1), painter.device.finish()).await;
    }
}
