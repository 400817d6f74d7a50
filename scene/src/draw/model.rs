//! The passes that make a model's picture: shadows, opaque meshes, the ground, then blended meshes.

use farpixel_asset::model::{MeshTopology, ModelParts};
use farpixel_client::{
    AddressMode, Blend, BlendDesc, BlendState, Buffer, Comparison, DepthStencilDesc,
    DepthStencilState, Device, Error, Filter, SamplerDesc, SamplerState, ShaderStage,
};
use futures_util::future::{OptionFuture, join};
use glam::{DMat3, DMat4, DVec3, Vec2};

use super::{
    DrawnLayer,
    batch::{Batches, ModelPass},
    camera::{Camera, ScenePlacement},
    frame::{FrameConstants, key_light},
    ground::{Ground, GroundFootprint},
    target::{Canvas, DepthMap, SampleTargets},
};
use crate::{Options, Style, Up};

const SHADOW_SIDE: u32 = 512;
/// The shadow map's texture and sampler follow the material's.
const SHADOW_SLOT: u32 = 6;

pub(super) fn placement(model: &ModelParts, options: &Options) -> ScenePlacement {
    let rotation = match options.up.unwrap_or(if model.is_z_up { Up::Z } else { Up::Y }) {
        Up::Y => DMat3::IDENTITY,
        Up::Z => DMat3::from_cols(DVec3::X, DVec3::NEG_Z, DVec3::Y),
    };
    let radius = Some(model.bounds.size().length() / 2.0).filter(|radius| *radius > 1e-30);
    ScenePlacement { rotation, center: model.bounds.center(), radius: radius.unwrap_or(1.0) }
}

struct KeyShadow {
    map: DepthMap,
    sampler: SamplerState,
    light: Camera,
}

pub(super) struct ModelScene {
    batches: Batches,
    pub outline: Vec<DVec3>,
    style: Style,
    samples: u32,
    shorter_side: u32,
    constants: Buffer,
    key_shadow: Option<KeyShadow>,
    ground: Option<Ground>,
    stage: Option<SampleTargets>,
    over: BlendState,
    read_only_depth: DepthStencilState,
}

impl ModelScene {
    pub async fn new(
        device: &Device,
        model: ModelParts,
        placement: &ScenePlacement,
        outline: Vec<DVec3>,
        options: &Options,
    ) -> Result<Self, Error> {
        let only_lines =
            model.count(MeshTopology::Triangles) == 0 && model.count(MeshTopology::Lines) > 0;
        let shadows = options.shadows && options.style != Style::Wireframe && !only_lines;
        let options = Options { shadows, ..options.clone() };
        let key_shadow = shadows.then(|| KeyShadow {
            map: DepthMap::new(device, SHADOW_SIDE),
            sampler: device.create_sampler_state(SamplerDesc {
                comparison_func: Comparison::LessEqual.into(),
                ..SamplerDesc::new(Filter::ComparisonMinMagLinearMipPoint, AddressMode::Clamp)
            }),
            light: Camera::outside(DMat3::IDENTITY, false),
        });
        let premultiplied = [Blend::One, Blend::InvSrcAlpha];
        let mut scene = Self {
            batches: Batches::new(device, model, placement, &options).await?,
            outline,
            style: options.style,
            samples: 1,
            shorter_side: 1,
            constants: FrameConstants::create_buffer(device),
            key_shadow,
            ground: None,
            stage: None,
            over: device.create_blend_state(BlendDesc::new(premultiplied, premultiplied)),
            read_only_depth: device.create_depth_stencil_state(DepthStencilDesc {
                depth_write: Some(false),
                depth_func: Comparison::LessEqual.into(),
                ..Default::default()
            }),
        };
        scene.adjust(&options);
        Ok(scene)
    }

    /// Takes the size, the samples and the zoom of the pictures to come.
    pub fn adjust(&mut self, options: &Options) {
        self.samples = options.samples;
        self.shorter_side = options.size[0].min(options.size[1]);
        self.batches.size_points(self.shorter_side, options.zoom);
    }

    fn main_pass(&self, layer: DrawnLayer) -> ModelPass {
        match layer {
            DrawnLayer::Geometry => ModelPass::Geometry,
            _ if self.style == Style::Wireframe => ModelPass::Wireframe,
            _ => ModelPass::Color { linear: layer == DrawnLayer::Linear },
        }
    }

    fn has_shadows(&self, layer: DrawnLayer) -> bool {
        self.key_shadow.is_some() && layer != DrawnLayer::Geometry
    }

    fn draw_depth(&mut self, device: &Device, camera: &Camera) {
        FrameConstants::projecting(camera, self.shorter_side, self.batches.point_size)
            .bind(device, &self.constants);
        self.batches.draw(device, ModelPass::Shadow, 0..self.batches.list.len());
    }

    /// Makes what a layer still lacks, in one round trip at most.
    pub async fn prepare(&mut self, device: &Device, layer: DrawnLayer) -> Result<(), Error> {
        let shadows = self.has_shadows(layer);
        let mut passes = vec![self.main_pass(layer)];
        passes.extend(shadows.then_some(ModelPass::Shadow));
        passes.extend((self.style == Style::Edges).then_some(ModelPass::Edges));
        let lacks_ground = shadows && !self.batches.is_cloud && self.ground.is_none();
        let ground =
            lacks_ground.then(|| Ground::new(device, GroundFootprint::under(&self.outline)));
        let (prepared, ground) =
            join(self.batches.prepare(device, &passes), OptionFuture::from(ground)).await;
        prepared?;
        if let Some(ground) = ground.transpose()? {
            ground.underside.begin(device);
            self.draw_depth(device, &ground.footprint.camera());
            ground.blur(device);
            self.ground = Some(ground);
        }
        Ok(())
    }

    /// Draws what all the tiles of a frame share.
    pub fn begin(&mut self, device: &Device, camera: &Camera, layer: DrawnLayer) {
        let shadows = self.has_shadows(layer);
        if let Some(shadow) = self.key_shadow.as_mut().filter(|_| shadows) {
            let axes = if self.batches.is_cloud { camera.axes } else { key_light(camera) };
            let points = self.outline.iter().copied();
            let light = Camera::outside(axes, false).fitted(points, 1.0, 0.97);
            shadow.light = light;
            shadow.map.begin(device);
            self.draw_depth(device, &light);
        }
    }

    pub fn release_stage(&mut self) {
        self.stage = None;
    }

    pub fn draw(
        &mut self,
        device: &Device,
        camera: &Camera,
        mut constants: FrameConstants,
        layer: DrawnLayer,
        canvas: &Canvas,
    ) {
        let pass = self.main_pass(layer);
        let samples = if pass == ModelPass::Geometry { 1 } else { self.samples };
        let stage =
            SampleTargets::reusing(self.stage.take(), device, canvas.size, layer.format(), samples);
        stage.begin(device, canvas, constants.background.into());
        if let Some(KeyShadow { map, sampler, light }) = &self.key_shadow {
            let to_texture = DMat4::from_translation(DVec3::new(0.5, 0.5, -5e-4))
                * DMat4::from_scale(DVec3::new(0.5, -0.5, 1.0));
            constants.to_shadow_map = (to_texture * light.view_projection()).as_mat4();
            constants.shadow_texel =
                Vec2::new(2.0 * light.half_size.x as f32, 1.0) / map.side as f32;
            device.set_shader_resources(ShaderStage::Pixel, SHADOW_SLOT, &[&map.resource]);
            device.set_samplers(ShaderStage::Pixel, SHADOW_SLOT, &[sampler]);
        }
        constants.point_size = self.batches.point_size;
        constants.bind(device, &self.constants);

        let (list, in_color) = (&self.batches.list, matches!(pass, ModelPass::Color { .. }));
        let (mut blended, opaque): (Vec<_>, Vec<_>) =
            (0..list.len()).partition(|&batch| in_color && list[batch].blended_at.is_some());
        let nearness =
            |batch: usize| list[batch].blended_at.unwrap_or_default().dot(camera.axes.z_axis);
        blended.sort_by(|&a, &b| nearness(a).total_cmp(&nearness(b)));

        self.batches.draw(device, pass, opaque);
        device.set_depth_stencil_state(&self.read_only_depth, 0);
        if let Some(ground) = self.ground.as_ref().filter(|_| in_color) {
            ground.draw(device, camera);
        }
        device.set_blend_state(&self.over);
        self.batches.draw(device, pass, blended);
        if in_color && self.style == Style::Edges {
            self.batches.draw(device, ModelPass::Edges, 0..self.batches.list.len());
        }
        stage.end(device, canvas);
        self.stage = Some(stage);
    }
}
