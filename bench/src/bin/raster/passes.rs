//! Turns a workload into the rasterizer's passes, as a device would from `frame.rs`'s calls.

use farpixel_bench::report::Result;
use farpixel_bench::workloads::{CLEAR, COMMON_HLSL, SHADOW_MAP_SIZE, SHADOW_SLOT};
use farpixel_bench::workloads::{Workload, WorkloadImage, WorkloadPass};
use farpixel_raster::scheduler::JobQueue;
use farpixel_raster::*;
use farpixel_shader::hlsl::{Compilation, compile};
use farpixel_shader::{Dimension, Shader, Stage};
use std::sync::Arc;

const COLOR: Format = Format::R8G8B8A8_UNORM;
const DEPTH: Format = Format::D24_UNORM_S8_UINT;
const OVER: BlendEquation = BlendEquation {
    source: BlendFactor::SrcAlpha,
    destination: BlendFactor::InvSrcAlpha,
    op: BlendOp::Add,
};

type Shaders = ByStage<Option<Arc<Shader>>>;

/// A workload's memory.
pub struct LoadedWorkload<'a> {
    workload: &'a Workload,
    queue: JobQueue,
    renderer: PassRenderer,
    /// What every pass reads. The shadow map comes after them, in the passes that read it.
    inputs: Vec<SharedBlock>,
    /// The vertices and the indices of each.
    meshes: Vec<[Span; 2]>,
    images: Vec<View>,
    color: SharedBlock,
    resolved: Option<SharedBlock>,
    depth: SharedBlock,
    shadow: SharedBlock,
}

fn block(bytes: u64, first: &[u8]) -> Result<SharedBlock> {
    let mut block = MemoryBlock::zeroed(bytes as usize, ())?;
    block[..first.len()].copy_from_slice(first);
    Ok(SharedBlock::new(block))
}

fn whole_view(memory: usize, layout: TextureLayout) -> View {
    let dimension = if layout.size[2] > 1 { Dimension::Texture3D } else { Dimension::Texture2D };
    View::Texture {
        memory: memory as u32,
        layout,
        dimension,
        levels: 0..layout.levels,
        slices: 0..1,
    }
}

impl<'a> LoadedWorkload<'a> {
    pub async fn new(workload: &'a Workload, queue: JobQueue, path: CodePath) -> Result<Self> {
        let (mut renderer, mut inputs) = (PassRenderer::new(queue.clone(), path, None), Vec::new());
        let mut buffer = |bytes: &[u8]| -> Result<Span> {
            inputs.push(block(bytes.len() as u64, bytes)?);
            Ok(Span { memory: inputs.len() as u32, offset: 0, len: bytes.len() as u32 })
        };
        let (mut meshes, mut images) = (Vec::new(), Vec::new());
        for mesh in &workload.meshes {
            let vertices = buffer(bytemuck::cast_slice(&mesh.vertices))?;
            meshes.push([vertices, buffer(bytemuck::cast_slice(&mesh.indices))?]);
        }
        for &WorkloadImage { size, ref texels, mips } in &workload.images {
            let format = if size[2] > 1 { Format::R8_UNORM } else { COLOR };
            let levels = if mips { size[0].ilog2() + 1 } else { 1 };
            let layout = TextureLayout { format, size, levels, slices: 1, samples: 1 };
            let texture = block(layout.byte_size(), texels)?;
            queue.call("mips", renderer.generate_mips(layout, &texture, 0..levels, 0..1)).await??;
            inputs.push(texture);
            images.push(whole_view(inputs.len(), layout));
        }
        let target = |[width, height]: [u32; 2], samples: u32| {
            block(4 * u64::from(width * height) * u64::from(samples), &[])
        };
        let (size, samples) = (workload.size, workload.samples);
        let (color, depth) = (target(size, samples)?, target(size, samples)?);
        let resolved = (samples > 1).then(|| target(size, 1)).transpose()?;
        let shadow = target([SHADOW_MAP_SIZE; 2], 1)?;
        Ok(Self {
            workload,
            queue,
            renderer,
            inputs,
            meshes,
            images,
            color,
            resolved,
            depth,
            shadow,
        })
    }

    pub fn compile(&self) -> Result<Vec<Shaders>> {
        let shader = |stage, text, entry_point| -> Result<_> {
            let includes = &[("common.hlsl".into(), COMMON_HLSL.into())];
            let source =
                Compilation { name: "workload", text, entry_point, stage, defines: &[], includes };
            Ok((stage, Some(Arc::new(compile(&source)?))))
        };
        let of_pass = |pass: &WorkloadPass| {
            let vertex = shader(Stage::Vertex, COMMON_HLSL, pass.vertex_entry_point())?;
            let pixel = pass.pixel.map(|text| shader(Stage::Pixel, text, "main")).transpose()?;
            Ok(ByStage::of([vertex].into_iter().chain(pixel)))
        };
        self.workload.passes.iter().map(of_pass).collect()
    }

    fn targets(&self, pass: &WorkloadPass) -> Targets {
        let (count, [width, height], depth) = match pass.pixel {
            Some(_) => (self.workload.samples, self.workload.size, &self.depth),
            None => (1, [SHADOW_MAP_SIZE; 2], &self.shadow),
        };
        let surface = |block: &SharedBlock, format| Surface {
            block: block.clone(),
            offset: 0,
            format,
            width,
            height,
        };
        let mut targets =
            Targets { samples: Samples { count, centered: false }, ..Targets::default() };
        targets.colors[0] = pass.pixel.map(|_| ColorTarget {
            surface: surface(&self.color, COLOR),
            clear: Some(CLEAR),
            resolve: self.resolved.as_ref().map(|block| surface(block, COLOR)),
        });
        let (clear_depth, clear_stencil) = (Some(1.0), Some(0));
        targets.depth =
            Some(DepthTarget { surface: surface(depth, DEPTH), clear_depth, clear_stencil });
        targets
    }

    fn state(&self, pass: &WorkloadPass, shaders: &Shaders, images: &[usize]) -> DrawState {
        let mut views = vec![None; SHADOW_SLOT as usize + 1];
        views.iter_mut().zip(images).for_each(|(view, &at)| *view = Some(self.images[at].clone()));
        let (format, size) = (Format::R24_UNORM_X8_TYPELESS, [SHADOW_MAP_SIZE, SHADOW_MAP_SIZE, 1]);
        let map = TextureLayout { format, size, levels: 1, slices: 1, samples: 1 };
        views[SHADOW_SLOT as usize] = Some(whole_view(self.inputs.len() + 1, map));
        let address = [if self.workload.repeat { Address::Wrap } else { Address::Clamp }; 3];
        let nearer = Sampler { comparison: Comparison::LessEqual, ..Sampler::default() };
        let mut stages = shaders.clone().map(|shader| {
            Some(StageState { shader: shader?, views: Vec::new(), samplers: Vec::new() })
        });
        if let Some(pixel) = &mut stages[Stage::Pixel] {
            (pixel.views, pixel.samplers) =
                (views, vec![Sampler { address, ..Sampler::default() }, nearer]);
        }
        let element = |(offset, format)| {
            Some(VertexElement { stream: 0, offset, format, instance_step: None })
        };
        let floats = [
            (0, Format::R32G32B32_FLOAT),
            (12, Format::R32G32B32_FLOAT),
            (24, Format::R32G32_FLOAT),
        ];
        let size = if pass.pixel.is_some() { self.workload.size } else { [SHADOW_MAP_SIZE; 2] };
        let [width, height] = size.map(|pixels| pixels as f32);
        let untested = DepthStencil {
            depth_comparison: Comparison::Always,
            depth_write: false,
            stencil: None,
        };
        let blend = TargetBlend { equations: pass.blend.then_some([OVER; 2]), write_mask: 0xF };
        DrawState {
            input_layout: floats.map(element).to_vec(),
            topology: Topology::TriangleList,
            stages,
            rasterizer: Rasterizer { front_counter_clockwise: true, ..Rasterizer::default() },
            viewport: Viewport { width, height, max_depth: 1.0, ..Viewport::default() },
            scissor: None,
            depth_stencil: pass.camera.map_or(untested, |_| DepthStencil::default()),
            blend: Blend { alpha_to_coverage: false, targets: [blend; MAX_TARGETS] },
            blend_constant: [1.0; 4],
            sample_mask: u32::MAX,
            occlusion_counter: None,
        }
    }

    fn list(&self, pass: &WorkloadPass, shaders: &Shaders) -> DrawList {
        let (mut list, mut bound) = (self.renderer.list(), None);
        let shared = list.inline(bytemuck::cast_slice(&pass.constants()));
        for draw in &pass.draws {
            if !bound.replace(&draw.images).is_some_and(|last| last.iter().eq(&draw.images)) {
                list.set_state(self.state(pass, shaders, &draw.images));
            }
            let constants = [shared, list.inline(bytemuck::bytes_of(&[draw.place, draw.setting]))];
            let [vertices, span] = self.meshes[draw.mesh];
            let indices = Some(Indices { span, wide: true, base_vertex: 0, cut: true });
            let streams = &[VertexStream { span: vertices, stride: size_of::<[f32; 8]>() as u32 }];
            list.draw(
                Draw { indices, first: 0, count: span.len / 4, first_instance: 0, instances: 1 },
                Buffers { streams, constants: ByStage::from_fn(|_| &constants[..]) },
            );
        }
        list
    }

    /// Records and submits every pass of a frame, and waits until they are drawn.
    pub async fn draw(&mut self, shaders: &[Shaders]) -> Result {
        let mut passes = Vec::new();
        for (pass, shaders) in self.workload.passes.iter().zip(shaders) {
            let shadow = pass.pixel.map(|_| &self.shadow);
            let inputs: Vec<_> = self.inputs.iter().chain(shadow).cloned().collect();
            let (targets, list) = (self.targets(pass), self.list(pass, shaders));
            passes.push(
                self.queue
                    .call("pass", self.renderer.draw(targets, list, &inputs, |result| result)),
            );
        }
        for pass in passes {
            pass.await??;
        }
        Ok(())
    }

    /// The last frame, as RGBA.
    pub fn read(&self) -> Result<Vec<u8>> {
        let frame = self.resolved.as_ref().unwrap_or(&self.color).snapshot();
        Ok(frame.map_err(|_| "the frame is still being drawn")?.to_vec())
    }
}
