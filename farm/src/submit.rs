//! Puts a job together, and sends it.
//!
//! Invariant: the head is written first, so that a sweep finds all that a dead submitter left, and
//! no task is queued until every asset is stored.

use std::{
    collections::{BTreeMap, HashMap},
    ffi::OsString,
    io::{self, Cursor},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use farpixel_client::{
    ShaderCode,
    proto::{self, RenderOptions},
};
use farpixel_scene::{Binding, ImageFormat, ReadError, Shading, Source, Stream};
use futures_util::{StreamExt, TryStreamExt, stream};

use crate::{
    Farm, Job, PIXEL_VERSION, Priority,
    broker::{
        blob::{Chunks, hex},
        layout,
        store::{encoded, now},
    },
    error::{Error, Result},
    grid::Grid,
    record::{
        Blob, BoundFile, FORMAT, Head, JobInput, JobPlan, JobStage, Setting, StoredModel,
        StoredShader, Task,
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
        let mut random = [0; 8];
        getrandom::fill(&mut random).map_err(|error| io::Error::other(error.to_string()))?;
        let id = hex(&random);
        let head = Head {
            format: FORMAT,
            pixels: PIXEL_VERSION,
            stage: JobStage::Uploading.into(),
            priority: priority.into(),
            submitted: now(),
            keep_seconds: keep.as_secs_f64(),
            tries: tries.max(1),
            plan: Blob::of(&plan),
            deadly: BTreeMap::new(),
        };

        self.set_up().await?;
        // Workers sweep too, but there may be none, and the broker may be full of expired jobs.
        self.sweep_if_due(crate::sweep::USUAL_INTERVAL).await;
        self.put(&layout::head(&id), encoded(&head)).await?;
        let upload = async {
            self.write_blob(&layout::results(&id), &head.plan, &plan).await?;
            self.upload(&assets, progress).await
        };
        let uploaded = tokio::select! {
            uploaded = upload => uploaded,
            error = self.keep_alive(&id, keep) => Err(error),
        };
        if let Err(error) = uploaded {
            if !matches!(error, Error::Unreachable(_)) {
                drop(self.delete_job(&id).await);
            }
            return Err(error);
        }
        let accept = |head: &mut Head| {
            let uploading = head.stage() == JobStage::Uploading;
            uploading.then(|| head.set_stage(JobStage::Accepted)).is_some()
        };
        let head = self.update_head(&id, accept).await?;
        self.enqueue(&head, &Task::first(&id, grid.pieces())).await?;
        let (head, entry) = self.head(&id).await?;
        Ok(Job::new(self, id, head, entry.time, grid))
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
    async fn keep_alive(&self, job: &str, keep: Duration) -> Error {
        loop {
            tokio::time::sleep(keep / 4).await;
            if let Err(error) = self.update_head(job, |_| true).await {
                return error;
            }
        }
    }
}
