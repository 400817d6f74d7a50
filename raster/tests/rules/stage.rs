//! A small stage to draw on.

use farpixel_raster::scheduler::{JobQueue, QueueGroup};
use farpixel_raster::*;
use farpixel_shader::hlsl::{Compilation, compile};
use farpixel_shader::{Dimension, Stage as ShaderStage};
use std::sync::Arc;

/// A clip-space position, then a value that reaches the pixel shader as `VALUE`.
pub type Vertex = [[f32; 4]; 2];

const VERTEX_SHADER: &str =
    "void main(float4 p : P, float4 v : V, out float4 position : SV_Position,
    out float4 value : VALUE) { position = p; value = v; }";
pub const SHOW_VALUE: &str = "float4 main(float4 v : VALUE) : SV_Target { return v; }";
pub const ADD: TargetBlend = {
    let add =
        BlendEquation { source: BlendFactor::One, destination: BlendFactor::One, op: BlendOp::Add };
    TargetBlend { equations: Some([add; 2]), write_mask: 0xF }
};

fn stage_state(stage: ShaderStage, text: &str) -> StageState {
    let source =
        Compilation { name: "test", text, entry_point: "main", stage, defines: &[], includes: &[] };
    let shader = Arc::new(compile(&source).unwrap_or_else(|error| panic!("{error}")));
    StageState { shader, views: Vec::new(), samplers: Vec::new() }
}

pub fn queue(threads: usize) -> JobQueue {
    QueueGroup::new(threads).unwrap().queue()
}

pub fn block(bytes: &[u8]) -> SharedBlock {
    let mut block = MemoryBlock::zeroed(bytes.len(), ()).unwrap();
    block.copy_from_slice(bytes);
    SharedBlock::new(block)
}

#[derive(Clone, Debug, PartialEq)]
pub struct Picture {
    /// One image for each sample.
    pub color: Vec<u8>,
    pub resolved: Vec<u8>,
    pub depth: Vec<u8>,
    pub samples_passed: Vec<u64>,
}

impl Picture {
    /// The colours of a float target.
    pub fn floats(&self) -> Vec<[f32; 4]> {
        bytemuck::pod_collect_to_vec(&self.color)
    }
}

pub struct Stage {
    pub size: [u32; 2],
    pub format: Format,
    pub depth_format: Option<Format>,
    pub samples: u32,
    pub clear: [f32; 4],
    pub state: DrawState,
    draws: Vec<(DrawState, Draw, Span)>,
    memory: Vec<Vec<u8>>,
}

impl Stage {
    pub fn new(size @ [width, height]: [u32; 2], pixel_shader: &str) -> Self {
        let element = |offset| {
            Some(VertexElement {
                stream: 0,
                offset,
                format: Format::R32G32B32A32_FLOAT,
                instance_step: None,
            })
        };
        let state = DrawState {
            input_layout: vec![element(0), element(16)],
            topology: Topology::TriangleList,
            stages: ByStage::of([
                (ShaderStage::Vertex, Some(stage_state(ShaderStage::Vertex, VERTEX_SHADER))),
                (ShaderStage::Pixel, Some(stage_state(ShaderStage::Pixel, pixel_shader))),
            ]),
            rasterizer: Rasterizer { cull: Cull::None, ..Rasterizer::default() },
            viewport: Viewport {
                width: width as f32,
                height: height as f32,
                max_depth: 1.0,
                ..Viewport::default()
            },
            scissor: None,
            depth_stencil: DepthStencil::default(),
            blend: Blend::default(),
            blend_constant: [1.0; 4],
            sample_mask: u32::MAX,
            occlusion_counter: None,
        };
        let (format, draws) = (Format::R32G32B32A32_FLOAT, Vec::new());
        Self {
            size,
            format,
            depth_format: None,
            samples: 1,
            clear: [0.0; 4],
            state,
            draws,
            memory: Vec::new(),
        }
    }

    pub fn set_pixel_shader(&mut self, text: &str) {
        self.state.stages[ShaderStage::Pixel] = Some(stage_state(ShaderStage::Pixel, text));
    }

    /// The vertex at a position in pixels.
    pub fn at(&self, [x, y]: [f32; 2], depth: f32, value: [f32; 4]) -> Vertex {
        let view = self.state.viewport;
        [[2.0 * x / view.width - 1.0, 1.0 - 2.0 * y / view.height, depth, 1.0], value]
    }

    fn add_memory(&mut self, bytes: &[u8]) -> u32 {
        self.memory.push(bytes.to_vec());
        self.memory.len() as u32
    }

    pub fn bind(
        &mut self,
        layout: TextureLayout,
        dimension: Dimension,
        texels: &[u8],
        sampler: Sampler,
    ) {
        let memory = self.add_memory(texels);
        let view = View::Texture {
            memory,
            layout,
            dimension,
            levels: 0..layout.levels,
            slices: 0..layout.slices,
        };
        let pixel = self.state.stages[ShaderStage::Pixel].as_mut().unwrap();
        (pixel.views, pixel.samplers) = (vec![Some(view)], vec![sampler]);
    }

    pub fn draw_instanced(&mut self, vertices: &[Vertex], instances: u32) {
        let span = Span {
            memory: self.add_memory(bytemuck::cast_slice(vertices)),
            offset: 0,
            len: size_of_val(vertices) as u32,
        };
        let draw = Draw {
            indices: None,
            first: 0,
            count: vertices.len() as u32,
            first_instance: 0,
            instances,
        };
        self.draws.push((self.state.clone(), draw, span));
    }

    pub fn draw(&mut self, vertices: &[Vertex]) {
        self.draw_instanced(vertices, 1);
    }

    /// Covers the target with one triangle.
    pub fn cover(&mut self, depth: f32, value: [f32; 4]) {
        self.draw(
            &[[-1.0, 1.0], [3.0, 1.0], [-1.0, -3.0]].map(|[x, y]| [[x, y, depth, 1.0], value]),
        );
    }

    /// Submits its pass, and gives the picture once that is drawn.
    pub fn start(
        &self,
        path: CodePath,
        queue: &JobQueue,
    ) -> impl Future<Output = Result<Picture, PassError>> + use<> {
        self.start_within(path, queue, None)
    }

    pub fn start_within(
        &self,
        path: CodePath,
        queue: &JobQueue,
        allowance: Option<Box<dyn Allowance>>,
    ) -> impl Future<Output = Result<Picture, PassError>> + use<> {
        let ([width, height], samples) =
            (self.size, Samples { count: self.samples, centered: false });
        let surface = |format: Format, samples: u32| {
            let block = block(&vec![0x5A; (width * height * format.bytes() * samples) as usize]);
            Surface { block, offset: 0, format, width, height }
        };
        let (color, resolved) = (surface(self.format, self.samples), surface(self.format, 1));
        let depth = self.depth_format.map(|format| surface(format, self.samples));
        let drawn = [Some(&color), Some(&resolved), depth.as_ref()]
            .map(|surface| surface.map_or_else(|| block(&[]), |surface| surface.block.clone()));
        let mut targets = Targets { samples, ..Targets::default() };
        targets.colors[0] =
            Some(ColorTarget { surface: color, clear: Some(self.clear), resolve: Some(resolved) });
        targets.depth = depth.map(|surface| DepthTarget {
            surface,
            clear_depth: Some(1.0),
            clear_stencil: Some(0),
        });
        let mut list = DrawList::default();
        for (state, draw, span) in self.draws.iter().cloned() {
            list.set_state(state);
            let streams = &[VertexStream { span, stride: 32 }];
            list.draw(draw, Buffers { streams, ..Buffers::default() });
        }
        let inputs: Vec<_> = self.memory.iter().map(|bytes| block(bytes)).collect();
        let pass = PassRenderer::new(queue.clone(), path, allowance).draw(
            targets,
            list,
            &inputs,
            |result| result,
        );
        let pass = queue.call("pass", pass);
        async move {
            let PassReport { samples_passed } = pass.await??;
            let [color, resolved, depth] = drawn.map(|block| block.snapshot().unwrap().to_vec());
            Ok(Picture { color, resolved, depth, samples_passed })
        }
    }

    pub fn render_with(&self, path: CodePath, threads: usize) -> Picture {
        pollster::block_on(self.start(path, &queue(threads))).unwrap()
    }

    pub fn render(&self) -> Picture {
        let render = |path| self.render_with(path, 2);
        let reference = render(CodePath::available()[0]);
        for &path in &CodePath::available()[1..] {
            assert!(render(path) == reference, "{path:?} differs from the portable interpreter");
        }
        reference
    }

    /// The red channel of a float target.
    pub fn reds(&self) -> Vec<f32> {
        self.render().floats().iter().map(|color| color[0]).collect()
    }

    /// The column and row of each pixel, in the order of a picture.
    pub fn pixels(&self) -> impl Iterator<Item = [u32; 2]> + Clone + use<> {
        let [width, height] = self.size;
        (0..width * height).map(move |index| [index % width, index / width])
    }
}

pub fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(7);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        max_shrink_iters: 50,
        ..Default::default()
    }
}

#[track_caller]
pub fn assert_near(got: f32, expected: f64, tolerance: f64) {
    assert!(
        (f64::from(got) - expected).abs() <= tolerance,
        "{got} is not within {tolerance} of {expected}"
    );
}
