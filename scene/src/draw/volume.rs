//! A volume on the device, and the passes that cast rays through it.

use std::collections::{BTreeMap, BTreeSet};

use bytemuck::{Pod, Zeroable};
use farpixel_asset::{
    model::Bounds,
    volume::{Levels, Upright},
};
use farpixel_client::{
    AddressMode, Buffer, BufferDesc, Data, Device, Error, Filter, Format, PixelShader,
    PrimitiveTopology, Region, SamplerDesc, SamplerState, ShaderResourceView, ShaderStage,
    Texture3DDesc, VertexShader, bind,
};
use futures_util::future::{OptionFuture, join, try_join_all};
use glam::{DAffine3, DMat3, DMat4, DVec3, Vec4};
use rayon::prelude::*;

use super::{
    DrawnLayer,
    camera::ScenePlacement,
    frame::{FrameConstants, bind_constants},
    program::{FRAME, VOLUME, source},
    target::Canvas,
    transfer::Transfer,
};
use crate::{Mode, Options, View};

/// Voxels along the side of a block, which a ray skips whole if nothing in it shows.
const BLOCK: usize = 8;
const UNIT_CUBE: Bounds = Bounds::new(DVec3::ZERO, DVec3::ONE);

/// The `Volume` constants of `volume.hlsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct VolumeConstants {
    to_texture: [Vec4; 3],
    voxel: Vec4,
    blocks: Vec4,
    colors: [Vec4; 3],
    window_start: f32,
    window_scale: f32,
    iso_value: f32,
    slice_offset: f32,
}

/// The highest level in each block, and in the voxels around it that a step into it can reach.
fn block_peaks(volume: &Upright) -> ([usize; 3], Vec<u16>) {
    let [width, height, _] = volume.size;
    let blocks = volume.size.map(|side| side.div_ceil(BLOCK));
    let reach = |axis: usize, block: usize| {
        (block * BLOCK).saturating_sub(2)..(block * BLOCK + BLOCK + 2).min(volume.size[axis])
    };
    let row_of_blocks = |row: usize| {
        let mut highest = vec![0; width];
        for z in reach(2, row / blocks[1]) {
            for y in reach(1, row % blocks[1]) {
                let levels = &volume.levels[(z * height + y) * width..][..width];
                highest.iter_mut().zip(levels).for_each(|(peak, &level)| *peak = level.max(*peak));
            }
        }
        (0..blocks[0]).map(move |x| highest[reach(0, x)].iter().copied().max().unwrap_or(0))
    };
    (blocks, (0..blocks[1] * blocks[2]).into_par_iter().flat_map_iter(row_of_blocks).collect())
}

/// The macro of a mode, the layer, and the samples in a pixel.
type Variant = (&'static str, DrawnLayer, u32);

pub(super) struct VolumeScene {
    pub placement: ScenePlacement,
    /// Points around what shows, in scene space.
    pub outline: Vec<DVec3>,
    pub mode: Mode,
    /// How the device holds the values.
    pub levels: Levels,
    size: [usize; 3],
    /// From texture coordinates.
    to_scene: DAffine3,
    step: f64,
    blocks: [usize; 3],
    peaks: Vec<u16>,
    samples: u32,
    frame_constants: Buffer,
    constants: Buffer,
    textures: [ShaderResourceView; 2],
    sampler: SamplerState,
    cover: Option<VertexShader>,
    /// One pass, or a rough one and its refinement.
    shaders: BTreeMap<Variant, Vec<PixelShader>>,
}

impl VolumeScene {
    pub async fn new(
        device: &Device,
        volume: Upright,
        transfer: &Transfer,
        options: &Options,
    ) -> Result<Self, Error> {
        let size = DVec3::from(volume.size.map(|side| side as f64));
        let from_texture = DAffine3::from_mat3(volume.axes * DMat3::from_diagonal(size));
        let center = from_texture.transform_point3(UNIT_CUBE.center());
        let reach = UNIT_CUBE
            .corners()
            .map(|corner| from_texture.transform_point3(corner).distance(center));
        // The subject faces the front, so its right is on the left.
        let rotation = DMat3::from_cols(DVec3::NEG_X, DVec3::Z, DVec3::Y);
        let placement =
            ScenePlacement { rotation, center, radius: reach.into_iter().fold(0.0, f64::max) };
        let finest = (0..3).map(|axis| volume.axes.col(axis).length()).fold(f64::MAX, f64::min);
        let (blocks, peaks) = block_peaks(&volume);
        let constants = BufferDesc::new(size_of::<VolumeConstants>() as u32, bind::CONSTANT_BUFFER);
        let mut scene = Self {
            placement,
            outline: Vec::new(),
            mode: transfer.mode,
            levels: transfer.levels,
            size: volume.size,
            to_scene: placement.apply(from_texture),
            step: (0.8 * finest / placement.radius).clamp(1.0 / 1024.0, 1.0 / 128.0),
            samples: options.samples,
            frame_constants: FrameConstants::create_buffer(device),
            constants: device.create_buffer(constants, None),
            textures: [
                upload(device, volume.size, &volume.levels).await?,
                upload(device, blocks, &peaks).await?,
            ],
            blocks,
            peaks,
            sampler: device.create_sampler_state(SamplerDesc {
                border_color: Some([0.0; 4].into()),
                ..SamplerDesc::new(Filter::MinMagLinearMipPoint, AddressMode::Border)
            }),
            cover: None,
            shaders: BTreeMap::new(),
        };
        scene.trace_outline(transfer);
        scene.adjust(device, transfer, options);
        Ok(scene)
    }

    /// The side that a slice is seen from: face on for an image one voxel thick, or else axial.
    pub fn face_on(&self) -> View {
        match self.size {
            [_, 1, depth] if depth > 1 => View::Front,
            [1, _, depth] if depth > 1 => View::Right,
            _ => View::Bottom,
        }
    }

    /// Puts the outline around what `transfer` shows.
    pub fn trace_outline(&mut self, transfer: &Transfer) {
        let (blocks, peaks) = (self.blocks, &self.peaks);
        let size = DVec3::from(self.size.map(|side| side as f64));
        let least = match transfer.mode {
            Mode::Iso => self.levels.of(transfer.iso),
            _ => self.levels.of(transfer.window[0]),
        };
        let shown =
            (0..peaks.len()).filter(|&block| transfer.mode != Mode::Slice && peaks[block] > least);
        // Along a row of blocks, only the first and the last can be on the outline.
        let mut rows = BTreeMap::<usize, Bounds>::new();
        for block in shown {
            let at =
                [block % blocks[0], block / blocks[0] % blocks[1], block / blocks[0] / blocks[1]];
            let start = DVec3::from(at.map(|at| (at * BLOCK) as f64));
            let bounds = Bounds::new(start / size, ((start + BLOCK as f64) / size).min(DVec3::ONE));
            let row = rows.entry(block / blocks[0]).or_default();
            *row = row.union(bounds);
        }
        let boxes = if rows.is_empty() { vec![UNIT_CUBE] } else { rows.into_values().collect() };
        let corners = boxes.iter().flat_map(Bounds::corners);
        self.outline = corners.map(|corner| self.to_scene.transform_point3(corner)).collect();
    }

    /// Takes the look, the slice and the samples of the pictures to come.
    pub fn adjust(&mut self, device: &Device, transfer: &Transfer, options: &Options) {
        let size = DVec3::from(self.size.map(|side| side as f64));
        let to_texture = DMat4::from(self.to_scene.inverse());
        let [start, end] = transfer.window.map(|value| self.levels.unit(value));
        let constants = VolumeConstants {
            to_texture: [0, 1, 2].map(|row| to_texture.row(row).as_vec4()),
            voxel: size.recip().extend(self.step).as_vec4(),
            blocks: (size / BLOCK as f64).as_vec3().extend(transfer.density),
            colors: transfer.colors.map(|color| color.extend(1.0)),
            window_start: start,
            window_scale: 1.0 / (end - start),
            iso_value: self.levels.unit(transfer.iso),
            slice_offset: (2.0 * options.slice - 1.0) as f32,
        };
        device.update_buffer(&self.constants, &[constants]);
        (self.mode, self.samples) = (transfer.mode, options.samples);
    }

    fn variant(&self, layer: DrawnLayer, samples: u32) -> Variant {
        match self.mode {
            Mode::Composite => ("COMPOSITE", layer, samples),
            Mode::Mip => ("MIP", layer, 1),
            Mode::Iso => ("ISO", layer, samples),
            Mode::Slice => ("SLICE", layer, samples),
        }
    }

    /// Compiles, in one round trip, what a layer lacks: for its own samples, and for `also`.
    pub async fn prepare(
        &mut self,
        device: &Device,
        layer: DrawnLayer,
        also: &[u32],
    ) -> Result<(), Error> {
        let counts = also.iter().copied().chain([self.samples]);
        let missing: BTreeSet<_> = (counts.map(|samples| self.variant(layer, samples)))
            .filter(|variant| !self.shaders.contains_key(variant))
            .collect();
        let compiling: Vec<_> = missing.iter().map(|&variant| compile(device, variant)).collect();
        let cover =
            self.cover.is_none().then(|| device.create_vertex_shader(source(FRAME, "cover", &[])));
        let (shaders, cover) = join(try_join_all(compiling), OptionFuture::from(cover)).await;
        self.cover = cover.transpose()?.or(self.cover.take());
        self.shaders.extend(missing.into_iter().zip(shaders?));
        Ok(())
    }

    pub fn draw(
        &self,
        device: &Device,
        constants: FrameConstants,
        layer: DrawnLayer,
        canvas: &Canvas,
    ) {
        let cast = |shader: &PixelShader, output: &Canvas, first_pass: &ShaderResourceView| {
            output.begin(device);
            constants.bind(device, &self.frame_constants);
            bind_constants(device, 1, &self.constants);
            let [values, peaks] = &self.textures;
            device.set_shader_resources(ShaderStage::Pixel, 0, &[values, peaks, first_pass]);
            device.set_samplers(ShaderStage::Pixel, 0, &[&self.sampler]);
            device.set_primitive_topology(PrimitiveTopology::Trianglelist);
            device.set_vertex_shader(self.cover.as_ref());
            device.set_pixel_shader(shader);
            device.draw(3, 0);
        };
        match &self.shaders[&self.variant(layer, self.samples)][..] {
            [rough, refine] => {
                let first_pass =
                    Canvas::new(device, canvas.size.map(|side| side + 2), layer.format(), 1);
                cast(rough, &first_pass, &ShaderResourceView::null());
                cast(refine, canvas, &first_pass.resource);
            }
            only => cast(&only[0], canvas, &ShaderResourceView::null()),
        }
    }
}

async fn compile(
    device: &Device,
    (mode, layer, samples): Variant,
) -> Result<Vec<PixelShader>, Error> {
    let mut macros = vec![mode];
    macros.extend((layer == DrawnLayer::Linear).then_some("LINEAR_OUTPUT"));
    let entries: &[&str] = match layer {
        DrawnLayer::Geometry => &["geometry"],
        _ if samples > 1 => &["rough", "refine"],
        _ => &["pixel"],
    };
    let samples = format!("{samples}.0");
    let compile = |entry| {
        device.create_pixel_shader(source(VOLUME, entry, &macros).define("SAMPLES", &samples))
    };
    let compiling: Vec<_> = entries.iter().copied().map(compile).collect();
    try_join_all(compiling).await
}

/// Sends a few slices at a time, so that neither side holds the volume twice.
async fn upload(
    device: &Device,
    size: [usize; 3],
    levels: &[u16],
) -> Result<ShaderResourceView, Error> {
    let [width, height, depth] = size.map(|side| side as u32);
    let desc = Texture3DDesc::new(width, height, depth, Format::R16Unorm, bind::SHADER_RESOURCE);
    let texture = device.create_texture3d(desc, &[]);
    let area = size[0] * size[1];
    let slices = ((1 << 19) / area).max(1);
    for (slab, front) in levels.chunks(slices * area).zip((0..).step_by(slices)) {
        let back = front + (slab.len() / area) as u32;
        let region = Region { front, back, ..Region::rect(0..width, 0..height) };
        device.update_subresource(&texture, 0, Some(region), Data::new(slab));
        device.wait_for_room().await?;
    }
    Ok(device.create_shader_resource_view(&texture, None))
}
