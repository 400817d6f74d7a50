//! What clients of every kind draw and send.

use farpixel_client::proto::render_service_client::RenderServiceClient;
use farpixel_client::proto::{FilePiece, RenderFileRequest, RenderOptions};
use farpixel_client::*;
use std::time::Duration;

pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const WHOLE_TARGET: &str = "
    float4 main(uint id : SV_VertexID) : SV_Position {
        return float4(id == 2 ? 3 : -1, id == 1 ? 3 : -1, 0, 1);
    }";

/// Its calls are never tried again, so one that is shed has failed.
pub async fn connect(url: &str, token: &str) -> Result<Client> {
    Ok(Client::connect(url).await?.with_token(token)?.with_retry_time(Duration::ZERO))
}

/// A swap chain that one pixel shader fills.
pub struct Painter {
    pub device: Device,
    pub chain: SwapChain,
    pub back: Texture,
}

impl Painter {
    /// `body` has the pixel's position in `at`.
    pub async fn new(client: &Client, side: u32, body: &str) -> Result<Self> {
        let device = client.create_device(Default::default()).await?;
        let chain = device.create_swap_chain(side, side, Format::R8g8b8a8Unorm);
        let back = device.get_buffer(&chain);
        device.set_render_targets(&[&device.create_render_target_view(&back, None)], None);
        device.set_viewport(Viewport::new(side, side));
        device.set_primitive_topology(PrimitiveTopology::Trianglelist);
        device.set_vertex_shader(
            &device.create_vertex_shader(HlslSource::new(WHOLE_TARGET, "main")).await?,
        );
        device.set_pixel_shader(&device.create_pixel_shader(pixel_shader(body)).await?);
        Ok(Self { device, chain, back })
    }
}

pub fn pixel_shader(body: &str) -> HlslSource {
    HlslSource::new(
        format!("float4 main(float4 at : SV_Position) : SV_Target {{ {body} }}"),
        "main",
    )
}

/// A request to draw a wavy sheet, from a binary STL file of about this size.
pub fn model_request(file_bytes: usize, size: Option<[u32; 2]>) -> RenderFileRequest {
    let side = (file_bytes as f64 / 100.0).sqrt().ceil() as u32;
    let mut file = [&[0; 80][..], &(2 * side * side).to_le_bytes()].concat();
    for (x, y) in (0..side * side).map(|cell| (cell % side, cell / side)) {
        for corners in [[(0, 0), (1, 0), (1, 1)], [(0, 0), (1, 1), (0, 1)]] {
            let points = corners.map(|(right, up)| {
                let [x, y] = [x + right, y + up].map(|at| at as f32 / side as f32);
                [x, y, 0.1 * (9.0 * x).sin() * (7.0 * y).cos()]
            });
            file.extend([&[0; 12], bytemuck::bytes_of(&points), &[0; 2]].concat());
        }
    }
    let (width, height) = size.map(|[width, height]| (width, height)).unzip();
    RenderFileRequest {
        options: Some(RenderOptions { width, height, ..Default::default() }),
        pieces: vec![FilePiece { path: "sheet.stl".into(), data: file.into() }],
        ..Default::default()
    }
}

/// Gives the picture's file. It does not try again.
pub async fn render(client: &Client, request: RenderFileRequest) -> Result<Vec<u8>> {
    let mut pieces =
        RenderServiceClient::new(client.transport()).render_small_file(request).await?.into_inner();
    let mut file = Vec::new();
    while let Some(piece) = pieces.message().await? {
        file.extend(piece.data);
    }
    Ok(file)
}
