//! Loads scenes and draws pieces, on a thread of its own.
//!
//! Invariant: however long a reader or an encoder takes, the worker is free to renew its lease and
//! to stop. Each scene has its own device, so one that fails harms no other.

use std::{
    collections::HashMap,
    panic::AssertUnwindSafe,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use farpixel_client::{AddressMode, Client, Device, ShaderCode};
use farpixel_scene::{Binding, Picture, Renderer, ShaderRenderer, Shading};
use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};
use tokio::sync::{mpsc, oneshot};

use super::cache::WorkerCache;
use crate::{
    Error, Farm, Layer,
    broker::layout::ASSETS,
    codec,
    grid::{Grid, PiecePlace},
    record::{Blob, BoundFile, JobInput, StoredShader},
    sources::Replay,
};

const MOST_SCENES: usize = 8;
/// Well short of the time after which a server destroys an idle device.
const SCENE_IDLE: Duration = Duration::from_secs(60);
const FILES_IN_FLIGHT: usize = 4;

pub(super) struct Drawing {
    pub layers: Vec<Vec<u8>>,
    /// How much of the time went to loading the scene.
    pub loading: Duration,
}

pub(super) enum PieceFault {
    /// One piece failed, or the input could not be loaded at all.
    Job { whole_input: bool, reason: String },
    /// It says nothing about the job.
    Broker(Error),
}

impl PieceFault {
    fn of_piece(reason: impl ToString) -> Self {
        Self::Job { whole_input: false, reason: reason.to_string() }
    }

    fn of_input(reason: impl ToString) -> Self {
        Self::Job { whole_input: true, reason: reason.to_string() }
    }
}

struct StudioOrder {
    job: String,
    grid: Arc<Grid>,
    piece: u64,
    reply: oneshot::Sender<Result<Drawing, PieceFault>>,
}

pub(super) struct Studio(mpsc::UnboundedSender<StudioOrder>);

impl Studio {
    pub fn open(farm: Farm, client: Client, budget: u64) -> std::io::Result<Self> {
        let (orders, incoming) = mpsc::unbounded_channel();
        let runtime = tokio::runtime::Handle::current();
        std::thread::Builder::new().name("studio".into()).stack_size(8 << 20).spawn(move || {
            let room = Room {
                farm,
                client,
                budget,
                scenes: WorkerCache::new(),
                assets: WorkerCache::new(),
            };
            runtime.block_on(room.serve(incoming));
        })?;
        Ok(Self(orders))
    }

    /// Dropping the future stops the drawing.
    pub async fn draw(
        &self,
        job: &str,
        grid: &Arc<Grid>,
        piece: u64,
    ) -> Result<Drawing, PieceFault> {
        let (reply, drawing) = oneshot::channel();
        drop(self.0.send(StudioOrder { job: job.into(), grid: grid.clone(), piece, reply }));
        drawing.await.unwrap_or_else(|_| Err(PieceFault::of_piece("the worker panicked")))
    }
}

enum LoadedScene {
    Model(Box<Renderer>),
    Shader(Box<ShaderRenderer>),
}

struct Room {
    farm: Farm,
    client: Client,
    budget: u64,
    scenes: WorkerCache<(String, usize), (Device, LoadedScene)>,
    assets: WorkerCache<Blob, Bytes>,
}

impl Room {
    async fn serve(mut self, mut orders: mpsc::UnboundedReceiver<StudioOrder>) {
        loop {
            let order = tokio::time::timeout(SCENE_IDLE, orders.recv()).await;
            self.scenes.drop_unused(SCENE_IDLE);
            let StudioOrder { job, grid, piece, mut reply } = match order {
                Ok(Some(order)) => order,
                Ok(None) => return,
                Err(_) => continue,
            };
            let drawing = tokio::select! {
                drawing = AssertUnwindSafe(self.draw(job, &grid, piece)).catch_unwind() => drawing,
                () = reply.closed() => continue,
            };
            if let Ok(drawing) = drawing {
                drop(reply.send(drawing));
            }
        }
    }

    async fn draw(&mut self, job: String, grid: &Grid, piece: u64) -> Result<Drawing, PieceFault> {
        let (place, start) = (grid.place(piece), Instant::now());
        let key = (job, place.input);
        let (device, mut scene) = match self.scenes.take(&key) {
            Some((kept, _)) => kept,
            None => self.load(&key, grid).await?,
        };
        let loading = start.elapsed();
        let drawn = async {
            let layers = scene.draw(grid, &place).await?;
            // Measured afterwards, since a scene keeps the targets that it drew into.
            Ok::<_, AnyError>((layers, device.info().await?.memory_bytes))
        };
        let (layers, bytes) = drawn.await.map_err(|error| {
            // If the server was restarted, the other scenes are gone too.
            self.scenes.shrink(0, 0);
            PieceFault::of_piece(error)
        })?;
        // The scene in use stays, even if it alone is past the budget.
        self.scenes.shrink(self.budget.saturating_sub(bytes), MOST_SCENES - 1);
        self.assets.shrink(self.budget.saturating_sub(bytes + self.scenes.bytes()), usize::MAX);
        if grid.first_piece(1, 0) > 1 {
            self.scenes.put(key, (device, scene), bytes);
        }
        Ok(Drawing { layers, loading })
    }

    async fn load(
        &mut self,
        key: &(String, usize),
        grid: &Grid,
    ) -> Result<(Device, LoadedScene), PieceFault> {
        let (job, input) = (&key.0, &grid.plan.inputs[key.1]);
        let contents = self.download(input).await.map_err(|error| match error {
            Error::Unreachable(_) => PieceFault::Broker(error),
            _ => PieceFault::of_input(error),
        })?;
        let loaded = async {
            let device = self.client.create_device(Default::default()).await?;
            let scene = LoadedScene::new(&device, grid, input, contents).await?;
            device.sync().await?;
            Ok::<_, AnyError>((device, scene))
        };
        let loaded = loaded.await.map_err(|error| {
            // The server may only be short of memory.
            self.scenes.shrink(0, 0);
            PieceFault::of_input(error)
        })?;
        tracing::info!(job, input = ?String::from_utf8_lossy(&input.long_name), "loaded");
        Ok(loaded)
    }

    async fn download(&mut self, input: &JobInput) -> Result<HashMap<Blob, Bytes>, Error> {
        let wanted: std::collections::HashSet<_> = input.assets().collect();
        let get = |blob: &Blob| {
            let (farm, blob, kept) = (&self.farm, blob.clone(), self.assets.take(blob));
            async move {
                let bytes = match kept {
                    Some((bytes, _)) => bytes,
                    None => {
                        tracing::debug!(asset = blob.name(), bytes = blob.length, "downloading");
                        farm.read_blob(ASSETS, &blob, "one of the job's files").await?
                    }
                };
                Ok::<_, Error>((blob, bytes))
            }
        };
        let arriving = stream::iter(wanted).map(get).buffer_unordered(FILES_IN_FLIGHT);
        let contents: HashMap<_, _> = arriving.try_collect().await?;
        for (blob, bytes) in &contents {
            self.assets.put(blob.clone(), bytes.clone(), blob.length);
        }
        self.assets.shrink(self.budget.saturating_sub(self.scenes.bytes()), usize::MAX);
        Ok(contents)
    }
}

type AnyError = Box<dyn std::error::Error>;

impl LoadedScene {
    async fn new(
        device: &Device,
        grid: &Grid,
        input: &JobInput,
        contents: HashMap<Blob, Bytes>,
    ) -> Result<Self, AnyError> {
        match (&input.model, &input.shader) {
            (Some(model), _) => {
                let asset = farpixel_scene::read(&Replay { model, contents: &contents })?;
                drop(contents);
                Ok(Self::Model(Renderer::new(device, asset.content, &grid.options).await?.into()))
            }
            (None, Some(shader)) => {
                let shading = shading(shader, grid, &contents)?;
                let renderer = ShaderRenderer::new(device, &shading, &mut Vec::new()).await?;
                Ok(Self::Shader(renderer.into()))
            }
            (None, None) => Err(Error::Damaged("the job's plan").into()),
        }
    }

    async fn draw(&mut self, grid: &Grid, place: &PiecePlace) -> Result<Vec<Vec<u8>>, AnyError> {
        let (&PiecePlace { frame, tile, .. }, format) = (place, grid.format);
        let pack = |picture: Picture, layer| codec::pack(&picture, layer, format);
        let renderer = match self {
            Self::Model(renderer) => renderer,
            Self::Shader(_) if grid.layers().len() > 1 => {
                return Err("a shader has no depth or normals".into());
            }
            Self::Shader(renderer) => {
                return Ok(vec![pack(
                    renderer.draw_tile(frame, tile, format).await?,
                    Layer::Picture,
                )?]);
            }
        };
        let mut layers =
            vec![pack(renderer.draw_tile(frame, tile, format).await?, Layer::Picture)?];
        if grid.plan.depth || grid.plan.normals {
            let geometry = renderer.draw_geometry_tile(frame, tile).await?;
            if grid.plan.depth {
                layers.push(pack(geometry.depth, Layer::Depth)?);
            }
            if grid.plan.normals {
                layers.push(pack(geometry.normals, Layer::Normals)?);
            }
        }
        Ok(layers)
    }
}

fn shading(
    shader: &StoredShader,
    grid: &Grid,
    contents: &HashMap<Blob, Bytes>,
) -> Result<Shading, AnyError> {
    let bind =
        |file: &BoundFile| Binding::new(&file.key, &file.name, contents[&file.content].clone());
    let code = shader.hlsl.clone().map_or(ShaderCode::Dxbc(shader.dxbc.clone()), ShaderCode::Hlsl);
    let mut shading = Shading::new(code, grid.options.size);
    shading.frames = grid.plan.options.frames;
    shading.seconds = shader.seconds.unwrap_or(shading.seconds);
    shading.settings =
        shader.settings.iter().map(|it| (it.name.clone(), it.values.clone())).collect();
    shading.constants = shader.constants.iter().map(bind).collect();
    shading.textures = shader.textures.iter().map(bind).collect();
    shading.point_filter = shader.point_filter;
    shading.address = AddressMode::try_from(shader.address)?;
    Ok(shading)
}
