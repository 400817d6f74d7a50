//! A swap chain that one pixel shader fills.

use crate::rounds::Result;
use farpixel_client::*;

const WHOLE_TARGET: &str = "
    float4 main(uint id : SV_VertexID) : SV_Position {
        return float4(id == 2 ? 3 : -1, id == 1 ? 3 : -1, 0, 1);
    }";

pub struct ShadedScreen {
    pub device: Device,
    pub chain: SwapChain,
    constants: Buffer,
}

impl ShadedScreen {
    /// The shader's first constant is the frame's number.
    pub async fn new(url: &str, [width, height]: [u32; 2], shader: HlslSource) -> Result<Self> {
        let device = Client::connect(url).await?.create_device(Default::default()).await?;
        let chain = device.create_swap_chain(width, height, Format::R8g8b8a8Unorm);
        let target = device.create_render_target_view(&device.get_buffer(&chain), None);
        let constants = device.create_buffer_with(bind::CONSTANT_BUFFER, &[0f32; 4]);
        device.set_render_targets(&[&target], None);
        device.set_viewport(Viewport::new(width, height));
        device.set_primitive_topology(PrimitiveTopology::Trianglelist);
        device.set_constant_buffers(ShaderStage::Pixel, 0, &[&constants]);
        let vertex = device.create_vertex_shader(HlslSource::new(WHOLE_TARGET, "main")).await?;
        device.set_vertex_shader(&vertex);
        device.set_pixel_shader(&device.create_pixel_shader(shader).await?);
        Ok(Self { device, chain, constants })
    }

    pub fn draw(&self, number: u32) {
        self.device.update_buffer(&self.constants, &[number as f32; 4]);
        self.device.draw(3, 0);
    }
}
