//! Puts a job together, and sends it.
//!
//! Invariant: the head is written first, so that a sweep finds all that a dead submitter left, and
//! no task is queued until every asset is stored.

use std::{
    collections::HashMap,
    ffi::OsString,
    io::{self, Cursor},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use bytes::Bytes;
use farpixel_client::{
    ShaderCode,
    proto::{self, RenderOptions},
};
use farpixel_scene::{Binding, ImageFormat, ReadError, Shading, Source, Stream};
use futures_util::{StreamExt, TryStreamExt, stream};

use crate::{
    Farm, Job, Priority,
    broker::{
        blob::{Chunks, random_id},
        layout,
        store::{encoded, now},
    },
    error::{Error, Result},
    grid::Grid,
    record::{
        Blob, BoundFile, FORMAT, Head, JobInput, JobPlan, JobStage, Setting, StoredModel,
        StoredShader,
    },
    sources,
};

const FILES_IN_FLIGHT: usize = 4;

struct PendingAsset {
    chunks: Chunks,
    open: Box<dyn Fn() -> io::Result<Stream> + Send + Sync>,
}

/// A job that is yet to be sent.
pub struct Submission {
    /// Which queue it waits in. At first the normal one.
    pub priority: Priority,
    /// How long it stays once it has ended. At first a week.
    pub keep: Duration,
    /// How often a piece is tried before it is given up. At first 3.
    pub tries: u32,
    /// Whether models get a [`Layer::Depth`](crate::Layer).
    pub depth: bool,
    /// Whether models get a [`Layer::Normals`](crate::Layer).
    pub normals: bool,
    /// Whether the inputs came as a folder or a list, which bears on how a fetch names them.
    pub batch: bool,
    plan: JobPlan,
    assets: HashMap<Blob, PendingAsset>,
}

impl Submission {
    /// A job with no input yet, whose pixels will suit `format`.
    pub fn new(options: RenderOptions, format: ImageFormat) -> Self {
        let format = proto::ImageFormat::from(format).into();
        Self {
            priority: Priority::Normal,
            keep: Duration::from_secs(7 * 24 * 3600),
            tries: 3,
            depth: false,
            normals: false,
            batch: false,
            plan: JobPlan { options, format, ..JobPlan::default() },
            assets: HashMap::new(),
        }
    }

    /// A job that draws one shader. `name` is what its pictures are called.
    pub fn of_shader(name: OsString, shading: Shading, format: ImageFormat) -> Self {
        let [width, height] = shading.size.map(Some);
        let options = RenderOptions { width, height, frames: shading.frames, ..Default::default() };
        let mut submission = Self::new(options, format);
        let mut bind = |Binding { key, name, content, .. }| {
            let chunks = Chunks::of(&content);
            let blob = chunks.blob();
            let open = move || Ok(Stream::new(content.len() as u64, Cursor::new(content.clone())));
            submission.assets.insert(blob.clone(), PendingAsset { chunks, open: Box::new(open) });
            BoundFile { key, name, content: blob }
        };
        let settings = shading.settings.into_iter();
        let mut shader = StoredShader {
            seconds: Some(shading.seconds),
            settings: settings.map(|(name, values)| Setting { name, values }).collect(),
            constants: shading.constants.into_iter().map(&mut bind).collect(),
            textures: shading.textures.into_iter().map(&mut bind).collect(),
            point_filter: shading.point_filter,
            address: shading.address.into(),
            ..StoredShader::default()
        };
        match shading.code {
            ShaderCode::Hlsl(source) => shader.hlsl = Some(source),
            ShaderCode::Dxbc(bytes) => shader.dxbc = bytes,
        }
        let name = name.into_encoded_bytes();
        let input = JobInput { long_name: name.clone(), name, model: None, shader: Some(shader) };
        submission.plan.inputs.push(input);
        submission
    }

    /// Reads a model or a volume to learn which files it needs, and returns the reader's warnings.
    /// `names` are a first and a second choice of what its pictures are called.
    pub fn add_model<S: Source + Send + 'static>(
        &mut self,
        names: [OsString; 2],
        source: Arc<S>,
    ) -> Result<Vec<String>, ReadError> {
        let trail = sources::follow(&*source)?;
        let mut assets = Vec::new();
        let mut add = |path: Option<String>| -> io::Result<Blob> {
            let source = source.clone();
            let open =
                move || path.as_ref().map_or_else(|| source.open(), |p| source.open_beside(p));
            let chunks = Chunks::read(open()?)?;
            let blob = chunks.blob();
            assets.push((blob.clone(), PendingAsset { chunks, open: Box::new(open) }));
            Ok(blob)
        };
        let main = add(None)?;
        let sides = trail.opened.into_iter().map(|path| Ok((path.clone(), add(Some(path))?)));
        let sides = sides.collect::<io::Result<_>>()?;
        let model =
            StoredModel { file_name: source.name().into(), main, sides, folders: trail.folders };
        let [name, long_name] = names.map(OsString::into_encoded_bytes);
        self.plan.inputs.push(JobInput { name, long_name, model: Some(model), shader: None });
        self.assets.extend(assets);
        Ok(trail.warnings)
    }
}

impl Farm {
    /// Stores a job and queues it. Once this returns, the job needs nothing from this process.
    ///
    /// `progress` is told how many of the assets' bytes the farm has, and how many there are.
    pub async fn submit(&self, submission: Submission, progress: impl Fn(u64, u64)) -> Result<Job> {
        let Submission { priority, keep, tries, depth, normals, batch, plan, assets } = submission;
        let grid = Grid::new(JobPlan { depth, normals, batch, ..plan })?;
        let plan = encoded(&grid.plan);
        let id = random_id()?;
        let head = Head {
            format: FORMAT,
            pixels: self.pixels,
            stage: JobStage::Uploading.into(),
            priority: priority.into(),
            submitted: now(),
            keep_seconds: keep.as_secs_f64(),
            tries: tries.max(1),
            plan: Blob::of(&plan),
            ..Head::default()
        };

        self.set_up().await?;
        // Workers sweep too, but there may be none, and the broker may be full of expired jobs.
        self.sweep_if_due(crate::sweep::USUAL_INTERVAL).await;
        let mut has_swept = false;
        let error = loop {
            let error = match self.send(&id, &head, &plan, &assets, &progress).await {
                Ok(accepted) => {
                    match self.enqueue(&accepted, &head.first_task(&id, grid.pieces())).await {
                        Ok(()) => return Ok(Job::new(self, id, accepted, now(), grid)),
                        Err(error) => break error,
                    }
                }
                Err(error) => error,
            };
            if !error.is_no_room() {
                break error;
            } else if !std::mem::replace(&mut has_swept, true) {
                self.sweep_if_due(Duration::ZERO).await;
            } else if !self.delete_cancelled(&id).await? {
                break error;
            }
        };
        if !matches!(error, Error::Unreachable(_)) {
            // What it has sent may be what fills the broker.
            drop(self.delete(&id).await);
        }
        Err(error)
    }

    /// Stores what is missing of a job, and returns its head once that says so.
    async fn send(
        &self,
        id: &str,
        head: &Head,
        plan: &Bytes,
        assets: &HashMap<Blob, PendingAsset>,
        progress: &impl Fn(u64, u64),
    ) -> Result<Head> {
        self.put_if(&layout::head(id), 0, encoded(head)).await?;
        let upload = async {
            self.write_blob(&layout::results(id), &head.plan, plan).await?;
            self.upload(assets, progress).await
        };
        tokio::select! {
            uploaded = upload => uploaded?,
            error = self.keep_alive(id, head.keep_seconds) => return Err(error),
        }
        let accept = |head: &mut Head| {
            let uploading = head.stage() == JobStage::Uploading;
            uploading.then(|| head.set_stage(JobStage::Accepted)).is_some()
        };
        self.update_head(id, accept).await
    }

    async fn upload(
        &self,
        assets: &HashMap<Blob, PendingAsset>,
        progress: impl Fn(u64, u64),
    ) -> Result<()> {
        let (stored, total) = (AtomicU64::new(0), assets.keys().map(|blob| blob.length).sum());
        let advance = &|bytes| progress(stored.fetch_add(bytes, Ordering::Relaxed) + bytes, total);
        let uploads = stream::iter(assets.values()).map(|asset| async move {
            self.upload_asset(&asset.chunks, (asset.open)()?, advance).await
        });
        uploads.buffer_unordered(FILES_IN_FLIGHT).try_collect().await
    }

    /// Rewrites the head now and then, so that a slow upload does not pass for a dead one.
    async fn keep_alive(&self, job: &str, keep_seconds: f64) -> Error {
        loop {
            tokio::time::sleep(Duration::from_secs_f64(keep_seconds / 4.0)).await;
            if let Err(error) = self.update_head(job, |_| true).await {
                return error;
            }
        }
    }
}
