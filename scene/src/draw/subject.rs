//! A model or a volume on the device, and the steps of a frame that both kinds share.

use farpixel_asset::{
    model::{FileCamera, ModelParts},
    volume::Upright,
};
use farpixel_client::{Device, Error};
use farpixel_picture::color;
use glam::Vec4;

use super::{
    DrawError, DrawnLayer, Tile,
    camera::{Camera, ScenePlacement},
    frame::FrameConstants,
    model::{self, ModelScene},
    outline::outline,
    target::Canvas,
    transfer::Transfer,
    volume::VolumeScene,
};
use crate::{Color, InvalidOption, Mode, Options, View};

const MODEL_BACKGROUND: Color = Color([243, 244, 246, 255]);
const VOLUME_BACKGROUND: Color = Color([14, 16, 20, 255]);

pub(super) enum SubjectScene {
    Model(Box<ModelScene>),
    Volume(Box<VolumeScene>),
}

pub(super) struct Subject {
    pub scene: SubjectScene,
    pub placement: ScenePlacement,
    pub background: Color,
    cameras: Vec<FileCamera>,
}

impl Subject {
    pub async fn of_model(
        device: &Device,
        mut model: ModelParts,
        options: &Options,
    ) -> Result<Self, DrawError> {
        let placement = model::placement(&model, options);
        let cameras = std::mem::take(&mut model.cameras);
        // A wrong name should not wait for the upload.
        if let Some(wanted) = &options.camera {
            Camera::from_file(&cameras, wanted, &placement, options)?;
        }
        let outline = outline(&model, &placement);
        let scene = ModelScene::new(device, model, &placement, outline, options).await?;
        let background = options.background.unwrap_or(MODEL_BACKGROUND);
        Ok(Self { scene: SubjectScene::Model(scene.into()), placement, background, cameras })
    }

    pub async fn of_volume(
        device: &Device,
        volume: Upright,
        transfer: &Transfer,
        options: &Options,
    ) -> Result<Self, DrawError> {
        let scene = VolumeScene::new(device, volume, transfer, options).await?;
        Ok(Self {
            placement: scene.placement,
            scene: SubjectScene::Volume(scene.into()),
            background: options.background.unwrap_or(VOLUME_BACKGROUND),
            cameras: Vec::new(),
        })
    }

    /// The camera that the options ask for.
    pub fn camera(&self, options: &Options) -> Result<Camera, InvalidOption> {
        if let Some(wanted) = &options.camera {
            return Camera::from_file(&self.cameras, wanted, &self.placement, options);
        }
        Ok(match &self.scene {
            SubjectScene::Model(scene) => Camera::framing(&scene.outline, options, None),
            SubjectScene::Volume(scene) => {
                let slice = options.mode.unwrap_or(scene.mode) == Mode::Slice;
                // The subject's left is on the right of whoever faces it.
                let view = options.view.map(|view| match view {
                    View::Left => View::Right,
                    View::Right => View::Left,
                    other => other,
                });
                let orthographic = options.orthographic || slice;
                let seen = Options { view, orthographic, ..options.clone() };
                Camera::framing(&scene.outline, &seen, slice.then(|| scene.face_on()))
            }
        })
    }

    /// Compiles what a layer lacks, also for `other_samples` in a pixel. Once that is done, it
    /// waits for nothing.
    pub async fn prepare(
        &mut self,
        device: &Device,
        layer: DrawnLayer,
        other_samples: &[u32],
    ) -> Result<(), Error> {
        match &mut self.scene {
            SubjectScene::Model(scene) => scene.prepare(device, layer).await,
            SubjectScene::Volume(scene) => scene.prepare(device, layer, other_samples).await,
        }
    }

    /// Does what all the tiles of a frame share.
    pub async fn begin(
        &mut self,
        device: &Device,
        camera: &Camera,
        layer: DrawnLayer,
    ) -> Result<(), Error> {
        self.prepare(device, layer, &[]).await?;
        if let SubjectScene::Model(scene) = &mut self.scene {
            scene.begin(device, camera, layer);
        }
        Ok(())
    }

    /// Fills `canvas` with one tile of a picture of `size`, and leaves nothing bound.
    pub fn draw(
        &mut self,
        device: &Device,
        camera: &Camera,
        size: [u32; 2],
        tile: Tile,
        layer: DrawnLayer,
        canvas: &Canvas,
    ) {
        let [red, green, blue, alpha] = self.background.0;
        let background =
            color::bytes_to_linear([red, green, blue]).extend(1.0) * (f32::from(alpha) / 255.0);
        let mut constants = FrameConstants::new(camera, size, tile, self.placement.radius);
        constants.background = if layer == DrawnLayer::Geometry { Vec4::ZERO } else { background };
        match &mut self.scene {
            SubjectScene::Model(scene) => scene.draw(device, camera, constants, layer, canvas),
            SubjectScene::Volume(scene) => scene.draw(device, constants, layer, canvas),
        }
        device.clear_state();
    }
}
