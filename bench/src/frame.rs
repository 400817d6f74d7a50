//! Uploads a workload through the public client, and draws its frames.

use farpixel_bench::workloads::{
    CLEAR, COMMON_HLSL, SHADOW_MAP_SIZE, SHADOW_SLOT, Workload, WorkloadImage, WorkloadPass,
};
use farpixel_client::*;

const COLOR: Format = Format::R8g8b8a8Unorm;
const STAGES: [ShaderStage; 2] = [ShaderStage::Vertex, ShaderStage::Pixel];

/// A workload's resources on a device.
pub struct Uploaded<'a> {
    device: &'a Device,
    workload: &'a Workload,
    meshes: Vec<(Buffer, Buffer)>,
    images: Vec<ShaderResourceView>,
    pass_constants: Vec<Buffer>,
    draw_constants: Buffer,
    color: (Texture, RenderTargetView),
    resolved: Option<Texture>,
    depth: DepthStencilView,
    shadow: Option<(DepthStencilView, ShaderResourceView)>,
    no_depth: DepthStencilState,
    over: BlendState,
}

/// A pass's shaders.
pub struct PassShaders(VertexShader, InputLayout, Option<PixelShader>);

fn upload_image(
    device: &Device,
    WorkloadImage { size: [width, height, depth], texels, mips }: &WorkloadImage,
) -> ShaderResourceView {
    let (data, flat) =
        (Data::new(texels), Texture2DDesc::new(*width, *height, COLOR, bind::SHADER_RESOURCE));
    let texture = if *depth > 1 {
        device.create_texture3d(
            Texture3DDesc::new(*width, *height, *depth, Format::R8Unorm, bind::SHADER_RESOURCE),
            &[data],
        )
    } else if *mips {
        let bind_flags = bind::SHADER_RESOURCE | bind::RENDER_TARGET;
        let texture = device.create_texture2d(
            Texture2DDesc { mip_levels: 0, bind_flags, misc_flags: misc::GENERATE_MIPS, ..flat },
            &[],
        );
        device.update_subresource(&texture, 0, None, data);
        texture
    } else {
        device.create_texture2d(flat, &[data])
    };
    let view = device.create_shader_resource_view(&texture, None);
    if *mips {
        device.generate_mips(&view);
    }
    view
}

fn shadow_map(device: &Device) -> (DepthStencilView, ShaderResourceView) {
    let bind_flags = bind::DEPTH_STENCIL | bind::SHADER_RESOURCE;
    let map = device.create_texture2d(
        Texture2DDesc::new(SHADOW_MAP_SIZE, SHADOW_MAP_SIZE, Format::R24g8Typeless, bind_flags),
        &[],
    );
    let written =
        DepthStencilViewDesc { format: Format::D24UnormS8Uint.into(), ..Default::default() };
    let read =
        ShaderResourceViewDesc { format: Format::R24UnormX8Typeless.into(), ..Default::default() };
    (
        device.create_depth_stencil_view(&map, Some(written)),
        device.create_shader_resource_view(&map, Some(read)),
    )
}

impl<'a> Uploaded<'a> {
    pub fn new(device: &'a Device, workload: &'a Workload) -> Self {
        let [width, height] = workload.size;
        let target = |format, bind_flags, samples| {
            device.create_texture2d(
                Texture2DDesc::new(width, height, format, bind_flags).with_samples(samples),
                &[],
            )
        };
        let color = target(COLOR, bind::RENDER_TARGET, workload.samples);
        let depth = target(Format::D24UnormS8Uint, bind::DEPTH_STENCIL, workload.samples);
        let address = if workload.repeat { AddressMode::Wrap } else { AddressMode::Clamp };
        let comparison_func = Comparison::LessEqual.into();
        let nearer = SamplerDesc {
            comparison_func,
            ..SamplerDesc::new(Filter::ComparisonMinMagMipLinear, AddressMode::Clamp)
        };
        let samplers = [SamplerDesc::new(Filter::MinMagMipLinear, address), nearer]
            .map(|desc| device.create_sampler_state(desc));
        device.set_samplers(ShaderStage::Pixel, 0, &samplers.each_ref());
        device.set_rasterizer_state(&device.create_rasterizer_state(RasterizerDesc {
            front_counter_clockwise: true,
            ..Default::default()
        }));
        device.set_primitive_topology(PrimitiveTopology::Trianglelist);
        let constants = |pass: &WorkloadPass| {
            device.create_buffer_with(bind::CONSTANT_BUFFER, &pass.constants())
        };
        let buffers = workload.meshes.iter().map(|mesh| {
            (
                device.create_buffer_with(bind::VERTEX_BUFFER, &mesh.vertices),
                device.create_buffer_with(bind::INDEX_BUFFER, &mesh.indices),
            )
        });
        let over = [Blend::SrcAlpha, Blend::InvSrcAlpha];
        Self {
            device,
            workload,
            meshes: buffers.collect(),
            images: workload.images.iter().map(|image| upload_image(device, image)).collect(),
            pass_constants: workload.passes.iter().map(constants).collect(),
            draw_constants: device.create_buffer_with(bind::CONSTANT_BUFFER, &[0f32; 8]),
            color: (color.clone(), device.create_render_target_view(&color, None)),
            resolved: (workload.samples > 1).then(|| target(COLOR, bind::RENDER_TARGET, 1)),
            depth: device.create_depth_stencil_view(&depth, None),
            shadow: workload
                .passes
                .iter()
                .any(|pass| pass.pixel.is_none())
                .then(|| shadow_map(device)),
            no_depth: device.create_depth_stencil_state(DepthStencilDesc {
                depth_enable: Some(false),
                ..Default::default()
            }),
            over: device.create_blend_state(BlendDesc::new(over, over)),
        }
    }

    pub async fn compile(&self) -> Result<Vec<PassShaders>, Error> {
        let (common, mut compiled) = (COMMON_HLSL, Vec::new());
        let formats = [
            ("POSITION", Format::R32g32b32Float),
            ("NORMAL", Format::R32g32b32Float),
            ("TEXCOORD", Format::R32g32Float),
        ];
        let elements =
            formats.map(|(semantic, format)| InputElementDesc::new(semantic, 0, format, 0));
        for pass in &self.workload.passes {
            let entry_point = pass.vertex_entry_point();
            let vertex =
                self.device.create_vertex_shader(HlslSource::new(common, entry_point)).await?;
            let pixel = match pass.pixel {
                Some(text) => Some(
                    self.device
                        .create_pixel_shader(
                            HlslSource::new(text, "main").include("common.hlsl", common),
                        )
                        .await?,
                ),
                None => None,
            };
            let layout = self.device.create_input_layout(&elements, &vertex);
            compiled.push(PassShaders(vertex, layout, pixel));
        }
        Ok(compiled)
    }

    /// Binds and clears a pass's targets.
    fn begin(&self, pass: &WorkloadPass) {
        let device = self.device;
        let (colors, depth, [width, height]) =
            match self.shadow.as_ref().filter(|_| pass.pixel.is_none()) {
                Some((map, _)) => (&[][..], map, [SHADOW_MAP_SIZE; 2]),
                None => (&[&self.color.1][..], &self.depth, self.workload.size),
            };
        device.set_render_targets(colors, depth);
        device.set_viewport(Viewport::new(width, height));
        colors.iter().for_each(|color| device.clear_render_target_view(color, CLEAR));
        device.clear_depth_stencil_view(depth, Some(1.0), Some(0));
        device.set_depth_stencil_state(pass.camera.is_none().then_some(&self.no_depth), 0);
        device.set_blend_state(pass.blend.then_some(&self.over));
        if let (Some((_, map)), Some(_)) = (&self.shadow, pass.pixel) {
            device.set_shader_resources(ShaderStage::Pixel, SHADOW_SLOT, &[map]);
        }
    }

    /// Sends every command of a frame, and waits until it is drawn.
    pub async fn draw(&self, compiled: &[PassShaders]) -> Result<(), Error> {
        let device = self.device;
        for ((pass, PassShaders(vertex, layout, pixel)), constants) in
            self.workload.passes.iter().zip(compiled).zip(&self.pass_constants)
        {
            self.begin(pass);
            device.set_vertex_shader(vertex);
            device.set_input_layout(layout);
            device.set_pixel_shader(pixel.as_ref());
            STAGES.into_iter().for_each(|stage| {
                device.set_constant_buffers(stage, 0, &[constants, &self.draw_constants])
            });
            let mut bound = None;
            for draw in &pass.draws {
                if bound.replace(draw.mesh) != Some(draw.mesh) {
                    let (vertices, indices) = &self.meshes[draw.mesh];
                    device.set_vertex_buffers(0, &[(vertices, size_of::<[f32; 8]>() as u32, 0)]);
                    device.set_index_buffer(indices, Format::R32Uint, 0);
                }
                if !draw.images.is_empty() {
                    let views: Vec<_> =
                        draw.images.iter().map(|&image| &self.images[image]).collect();
                    device.set_shader_resources(ShaderStage::Pixel, 0, &views);
                }
                device.update_buffer(&self.draw_constants, &[draw.place, draw.setting]);
                device.draw_indexed(self.workload.meshes[draw.mesh].indices.len() as u32, 0, 0);
            }
        }
        if let Some(resolved) = &self.resolved {
            device.resolve_subresource((resolved, 0), (&self.color.0, 0), COLOR);
        }
        device.finish().await
    }

    /// The last frame, as RGBA.
    pub async fn read(&self) -> Result<Vec<u8>, Error> {
        self.device.read(self.resolved.as_ref().unwrap_or(&self.color.0), 0).await
    }
}
