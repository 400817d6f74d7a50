//! The soft shadow under a model: made once, since it does not depend on the camera.

use farpixel_asset::model::Bounds;
use farpixel_client::{
    AddressMode, Buffer, CullMode, Device, Error, Filter, Format, PixelShader, PrimitiveTopology,
    RasterizerDesc, RasterizerState, SamplerDesc, SamplerState, ShaderResourceView, ShaderStage,
    VertexShader, bind,
};
use futures_util::future::try_join5;
use glam::{DVec2, DVec3};

use super::{
    camera::{Camera, facing},
    frame::bind_constants,
    program::{GROUND, source},
    target::{Canvas, DepthMap},
};

const SIDE: u32 = 256;

/// The square of ground that a model can darken.
#[derive(Clone, Copy)]
pub(super) struct GroundFootprint {
    center: DVec3,
    half_side: f64,
    /// The height from which nothing casts a shadow.
    reach: f64,
}

impl GroundFootprint {
    pub fn under(outline: &[DVec3]) -> Self {
        let bounds = Bounds::of(outline.iter().copied());
        let width = bounds.size().x.max(bounds.size().z).max(0.3);
        Self {
            center: bounds.center().with_y(bounds.min.y),
            half_side: 0.7 * width,
            reach: 0.6 * width,
        }
    }

    /// Looks up through the ground.
    pub fn camera(&self) -> Camera {
        Camera {
            position: self.center,
            half_size: DVec2::splat(self.half_side),
            near: -1e-3,
            far: self.reach,
            ..Camera::outside(facing(0.0, -90.0), false)
        }
    }
}

pub(super) struct Ground {
    pub footprint: GroundFootprint,
    pub underside: DepthMap,
    darkness: Canvas,
    constants: Buffer,
    sampler: SamplerState,
    rasterizer: RasterizerState,
    vertex: VertexShader,
    pixel: PixelShader,
    cover: VertexShader,
    filters: [PixelShader; 2],
}

impl Ground {
    pub async fn new(device: &Device, footprint: GroundFootprint) -> Result<Self, Error> {
        let source = |entry| source(GROUND, entry, &[]).define("SIDE", format!("{SIDE}.0"));
        let (vertex, pixel, cover, layers, darkness) = try_join5(
            device.create_vertex_shader(source("vertex")),
            device.create_pixel_shader(source("pixel")),
            device.create_vertex_shader(source("cover")),
            device.create_pixel_shader(source("layers")),
            device.create_pixel_shader(source("darkness")),
        )
        .await?;
        let square = footprint.center.extend(footprint.half_side).as_vec4();
        let both_sides = RasterizerDesc { cull_mode: CullMode::None.into(), ..Default::default() };
        Ok(Self {
            footprint,
            underside: DepthMap::new(device, SIDE),
            darkness: Canvas::new(device, [SIDE; 2], Format::R16Unorm, 1),
            constants: device.create_buffer_with(bind::CONSTANT_BUFFER, &[square]),
            sampler: device.create_sampler_state(SamplerDesc::new(
                Filter::MinMagLinearMipPoint,
                AddressMode::Clamp,
            )),
            rasterizer: device.create_rasterizer_state(both_sides),
            vertex,
            pixel,
            cover,
            filters: [layers, darkness],
        })
    }

    fn bind_input(&self, device: &Device, input: &ShaderResourceView) {
        device.set_shader_resources(ShaderStage::Pixel, 0, &[input]);
        device.set_samplers(ShaderStage::Pixel, 0, &[&self.sampler]);
        device.set_primitive_topology(PrimitiveTopology::Trianglestrip);
    }

    /// Turns the depths in `underside` into the shadow.
    pub fn blur(&self, device: &Device) {
        let filter = |shader: &PixelShader, input: &ShaderResourceView, output: &Canvas| {
            output.begin(device);
            self.bind_input(device, input);
            device.set_vertex_shader(&self.cover);
            device.set_pixel_shader(shader);
            device.draw(3, 0);
        };
        let layers = Canvas::new(device, [SIDE; 2], Format::R8g8b8a8Unorm, 5);
        filter(&self.filters[0], &self.underside.resource, &layers);
        device.generate_mips(&layers.resource);
        filter(&self.filters[1], &layers.resource, &self.darkness);
    }

    /// Replaces the background wherever the depth buffer is still clear.
    pub fn draw(&self, device: &Device, camera: &Camera) {
        let height = self.footprint.center.y;
        let above =
            if camera.perspective { camera.position.y - height } else { camera.axes.z_axis.y };
        if above > 1e-6 {
            self.bind_input(device, &self.darkness.resource);
            bind_constants(device, 1, &self.constants);
            device.set_rasterizer_state(&self.rasterizer);
            device.set_input_layout(None);
            device.set_vertex_shader(&self.vertex);
            device.set_pixel_shader(&self.pixel);
            device.draw(4, 0);
        }
    }
}
