//! Turns a shot into the calls that draw it.

use std::sync::Arc;

use farpixel_asset::{
    ContentParts,
    volume::{Levels, Upright},
};
use farpixel_client::{Device, Texture};

use super::{Quality, Shot};
use crate::{
    Color, Content, InvalidOption, Mode, Options, Preset, Volume,
    draw::{
        DrawError, DrawnLayer, Tile,
        subject::{Subject, SubjectScene},
        target::Canvas,
        transfer::{Survey, Transfer},
        volume::VolumeScene,
    },
};

/// What a frame turned out to show.
#[derive(Clone, Copy, Debug)]
pub(super) struct Drawn {
    pub span: f64,
    pub window: Option<[f64; 2]>,
    pub iso: Option<f64>,
}

struct Voxels {
    survey: Survey,
    /// Kept only if the device's copy cuts off values that another window would show.
    source: Option<Arc<Volume>>,
    /// What the outline was traced for.
    traced: (Option<Mode>, Option<Preset>),
}

pub(super) struct LiveStudio {
    subject: Subject,
    /// For a volume they name the mode.
    options: Options,
    voxels: Option<Voxels>,
}

impl LiveStudio {
    pub async fn new(
        device: &Device,
        content: Content,
        mut options: Options,
    ) -> Result<Self, DrawError> {
        let (subject, voxels) = match ContentParts::of(content) {
            ContentParts::Model(model) => {
                options.mode = None;
                (Subject::of_model(device, model, &options).await?, None)
            }
            ContentParts::Volume(volume) => {
                let (survey, volume) = (Survey::of(&volume), Arc::new(volume));
                let transfer = survey.transfer(&options);
                options.mode = Some(transfer.mode);
                let upright = upright(&volume, transfer.levels).await?;
                let source = Some(volume).filter(|_| !transfer.levels.hold(survey.range));
                let subject = Subject::of_volume(device, upright, &transfer, &options).await?;
                (subject, Some(Voxels { survey, source, traced: (options.mode, options.preset) }))
            }
        };
        Ok(Self { subject, options, voxels })
    }

    pub fn background(&self) -> Color {
        self.subject.background
    }

    /// The options' window serves only their own mode and preset, and their surface only the preset.
    fn usual(&self, mode: Option<Mode>, preset: Option<Preset>) -> Options {
        let given = &self.options;
        let window = given.window.filter(|_| (mode, preset) == (given.mode, given.preset));
        let iso = given.iso.filter(|_| preset == given.preset);
        Options { mode, preset, window, iso, ..given.clone() }
    }

    pub fn homes(&self) -> Result<Vec<Shot>, InvalidOption> {
        let others = Mode::NAMES.iter().filter(|_| self.voxels.is_some());
        let modes = [self.options.mode].into_iter().chain(others.map(|name| name.parse().ok()));
        let home = |options| Ok(Shot::new(&options, self.subject.camera(&options)?.angles()));
        modes.map(|mode| home(self.usual(mode, self.options.preset))).collect()
    }

    /// Compiles for drafts and for lossless frames at once, so that a first drag does not stall.
    pub async fn prepare(&mut self, device: &Device) -> Result<(), DrawError> {
        Ok(self.subject.prepare(device, DrawnLayer::Display, &[1, self.options.samples]).await?)
    }

    /// Frees what it keeps for the next frame.
    pub fn tidy(&mut self) {
        if let SubjectScene::Model(scene) = &mut self.subject.scene {
            scene.release_stage();
        }
    }

    /// Draws into `target`, which has `size` pixels: the shot's own, or fewer.
    pub async fn draw(
        &mut self,
        device: &Device,
        shot: &Shot,
        quality: Quality,
        (target, size): (Texture, [u32; 2]),
    ) -> Result<Drawn, DrawError> {
        let mode = self.options.mode.map(|usual| shot.mode.unwrap_or(usual));
        let framing = Shot { mode, ..*shot }.framing(&self.options);
        let samples = if quality == Quality::Lossless { framing.samples } else { 1 };
        let transfer = self.adjust(device, &Options { size, samples, ..framing.clone() }).await?;
        let framed = self.subject.camera(&framing)?;
        let camera = framed.moved(shot.azimuth, shot.elevation, shot.shift());

        let (subject, layer) = (&mut self.subject, DrawnLayer::Display);
        subject.begin(device, &camera, layer).await?;
        // The same tiles as a renderer's, for the same pixels.
        match Tile::covering(size)[..] {
            [whole] => {
                subject.draw(
                    device,
                    &camera,
                    size,
                    whole,
                    layer,
                    &Canvas::of(device, target, size),
                );
            }
            ref tiles => {
                for &tile in tiles {
                    let canvas = Canvas::new(device, tile.size, layer.format(), 1);
                    subject.draw(device, &camera, size, tile, layer, &canvas);
                    let (source, [x, y]) = ((&canvas.texture, 0), tile.origin);
                    device.copy_subresource_region((&target, 0), [x, y, 0], source, None);
                }
            }
        }
        let (window, iso) = transfer.map(|transfer| (transfer.window, transfer.iso)).unzip();
        Ok(Drawn { span: framed.span() * shot.zoom, window, iso })
    }

    async fn adjust(
        &mut self,
        device: &Device,
        options: &Options,
    ) -> Result<Option<Transfer>, DrawError> {
        let usual = self.usual(options.mode, options.preset);
        let (scene, voxels) = match (&mut self.subject.scene, &mut self.voxels) {
            (SubjectScene::Volume(scene), Some(voxels)) => (scene, voxels),
            (SubjectScene::Volume(_), None) => return Ok(None),
            (SubjectScene::Model(scene), _) => {
                scene.adjust(options);
                return Ok(None);
            }
        };
        let Voxels { survey, source, traced } = voxels;
        let transfer = survey.transfer(options);
        let source = source.as_ref().filter(|_| !transfer.suits(scene.levels, survey.range));
        if let Some(source) = source {
            let upright = upright(source, transfer.levels).await?;
            **scene = VolumeScene::new(device, upright, &transfer, options).await?;
        }
        // The framing does not follow the window, or dragging that would shake the picture.
        if source.is_some() || *traced != (options.mode, options.preset) {
            *traced = (options.mode, options.preset);
            scene.trace_outline(&survey.transfer(&usual));
        }
        scene.adjust(device, &transfer, options);
        self.prepare(device).await?;
        Ok(Some(transfer))
    }
}

async fn upright(volume: &Arc<Volume>, levels: Levels) -> Result<Upright, DrawError> {
    let volume = volume.clone();
    let made = tokio::task::spawn_blocking(move || Upright::of(&volume, levels)).await;
    made.ok().and_then(Result::ok).ok_or(DrawError::OutOfMemory)
}
