//! The Rust client of farpixel: a Direct3D 11 device at the other end of a gRPC channel.
//!
//! Calls that are not `async` are recorded, and sent in batches while you go on; so a whole scene
//! costs no round trip. Their errors come from the next `async` call that waits for them, such as
//! [`Device::finish`] or [`Device::read`]. Handles release their object when the last clone drops.
//! Recording never blocks, so a loop that records without end awaits [`Device::wait_for_room`].
//!
//! ```
//! use farpixel_client::{Client, Format, HlslSource, PrimitiveTopology, Texture2DDesc, Viewport, bind};
//!
//! const SHADERS: &str = "
//!     float4 vertex(uint id : SV_VertexID) : SV_Position {
//!         return float4(id == 1 ? 3 : -1, id == 2 ? -3 : 1, 0, 1);
//!     }
//!     float4 pixel() : SV_Target { return float4(1, 0.5, 0, 1); }";
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! // Or `Client::connect("http://127.0.0.1:50051").await?`.
//! let server = farpixel_server::Server::new(farpixel_server::Settings::from_env()?);
//! let device = Client::new(server.in_memory()).create_device(Default::default()).await?;
//!
//! let desc = Texture2DDesc::new(4, 4, Format::R8g8b8a8Unorm, bind::RENDER_TARGET);
//! let image = device.create_texture2d(desc, &[]);
//! device.set_render_targets(&[&device.create_render_target_view(&image, None)], None);
//! device.set_viewport(Viewport::new(4, 4));
//! device.set_vertex_shader(&device.create_vertex_shader(HlslSource::new(SHADERS, "vertex")).await?);
//! device.set_pixel_shader(&device.create_pixel_shader(HlslSource::new(SHADERS, "pixel")).await?);
//! device.set_primitive_topology(PrimitiveTopology::Trianglelist);
//! device.draw(3, 0);
//! assert_eq!(device.read(&image, 0).await?, [255, 128, 0, 255].repeat(16));
//! # Ok(()) }
//! ```
#![forbid(unsafe_code)]

mod additions;
mod bearer;
mod capabilities;
mod connection;
mod context;
mod create;
mod device;
pub mod direct3d9;
mod error;
mod exchange;
mod frames;
mod handle;
mod link;
mod queue;
mod retry;
#[cfg(test)]
mod tests;
mod transfer;
mod transport;

pub use connection::Client;
pub use device::Device;
pub use error::Error;
pub use frames::{Frame, Frames, SwapChain, Watch};
pub use handle::*;
pub use transfer::Data;
pub use transport::Transport;

/// Every message of the API.
pub use farpixel_proto as proto;
pub use proto::create_shader_request::Code as ShaderCode;
pub use proto::get_desc_response::Desc as ResourceDesc;
pub use proto::{
    AddressMode, Blend, BlendDesc, BlendOp, BufferDesc, Comparison, ConstantBufferReflection,
    CopyFlag, CreateDeviceRequest, CullMode, DepthStencilDesc, DepthStencilViewDesc, FeatureLevel,
    FillMode, Filter, Format, FrameEncoding, FrameMode, HlslSource, Hresult, InputElementDesc,
    Limits, MapType, PrimitiveTopology, QueryType, RasterizerDesc, Rect, Refusal, Region,
    RenderTargetBlendDesc, RenderTargetViewDesc, Runtime, SampleDesc, SamplerDesc,
    ShaderReflection, ShaderResourceViewDesc, ShaderStage, StencilOp, StencilOpDesc, Texture1DDesc,
    Texture2DDesc, Texture3DDesc, Usage, ViewDimension, Viewport, bind, cpu_access, misc,
};
