//! Loads scenes and draws pieces, on a thread of its own.
//!
//! Invariant: however long a reader or an encoder takes, the worker is free to renew its lease and
//! to stop. Each scene has its own device, so one that fails or hangs harms no other.

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
    panic::AssertUnwindSafe,
    sync::Arc,
    time::{Duration, Instant},
};

use bytes::Bytes;
use farpixel_client::{AddressMode, Client, Device, ShaderCode};
use farpixel_scene::{Binding, Picture, Renderer, ShaderRenderer, Shading};
use futures_util::{
    FutureExt, StreamExt, TryStreamExt,
    stream::{self, FuturesUnordered},
};
use tokio::sync::{mpsc, oneshot};

use super::{
    cache::WorkerCache,
    fault::{AnyError, FaultKind, PieceFault},
};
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
/// For a server to free the devices that were dropped.
const RELEASE_TIME: Duration = Duration::from_millis(200);

pub(super) struct Drawing {
    pub layers: Vec<Vec<u8>>,
    /// How much of the time went to loading the scene.
    pub loading: Duration,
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
            let (scenes, assets) = (WorkerCache::new().into(), WorkerCache::new().into());
            let room = Room { farm, client, budget, scenes, assets, crowding: Cell::default() };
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
        drawing.await.unwrap_or_else(|_| Err(PieceFault::of_piece("the worker panicked".into())))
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
    scenes: RefCell<WorkerCache<(String, usize), (Device, LoadedScene)>>,
    assets: RefCell<WorkerCache<Blob, Bytes>>,
    /// How long it has drawn several pieces at once, and since when it does so now.
    crowding: Cell<(Duration, Option<Instant>)>,
}

impl Room {
    async fn serve(self, mut orders: mpsc::UnboundedReceiver<StudioOrder>) {
        let mut in_hand = FuturesUnordered::new();
        loop {
            tokio::select! {
                order = orders.recv() => match order {
                    Some(order) => in_hand.push(self.fill(order)),
                    None => return,
                },
                Some(()) = in_hand.next() => {}
                () = tokio::time::sleep(SCENE_IDLE) => {}
            }
            self.scenes.borrow_mut().drop_unused(SCENE_IDLE);
            self.crowding.set((self.crowded_time(), (in_hand.len() > 1).then(Instant::now)));
        }
    }

    fn crowded_time(&self) -> Duration {
        let (before, since) = self.crowding.get();
        before + since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    async fn fill(&self, StudioOrder { job, grid, piece, mut reply }: StudioOrder) {
        let drawing = async {
            let drawing = self.draw(&job, &grid, piece).await;
            let kind = drawing.as_ref().err().map(|fault| &fault.kind);
            if !matches!(kind, Some(FaultKind::Memory | FaultKind::Other)) {
                return drawing;
            }
            // They may hold the memory that is lacking, or have gone with a restarted server.
            let others = self.scenes.replace(WorkerCache::new()).bytes();
            if others == 0 || !matches!(kind, Some(FaultKind::Memory)) {
                return drawing;
            }
            tokio::time::sleep(RELEASE_TIME).await;
            self.draw(&job, &grid, piece).await
        };
        let drawing = tokio::select! {
            drawing = AssertUnwindSafe(drawing).catch_unwind() => drawing,
            () = reply.closed() => return,
        };
        if let Ok(drawing) = drawing {
            drop(reply.send(drawing));
        }
    }

    async fn draw(&self, job: &str, grid: &Grid, piece: u64) -> Result<Drawing, PieceFault> {
        let (place, start) = (grid.place(piece), Instant::now());
        let key = (job.to_owned(), place.input);
        let kept = self.scenes.borrow_mut().take(&key);
        let (device, mut scene) = match kept {
            Some((kept, _)) => kept,
            None => self.load(job, grid, place.input).await.map_err(PieceFault::of_input)?,
        };
        let (loading, crowded_before) = (start.elapsed(), self.crowded_time());
        let drawn = async {
            let layers = scene.draw(grid, &place).await?;
            // Measured afterwards, since a scene keeps the targets that it drew into.
            Ok::<_, AnyError>((layers, device.info().await?.memory_bytes))
        };
        let limit = Duration::from_millis(device.limits().draw_timeout_ms);
        let (layers, bytes) =
            drawn.await.map_err(|error| match start.elapsed() - loading < limit {
                true => PieceFault::of_piece(error),
                false => PieceFault::of_late_piece(
                    error,
                    self.crowded_time() - crowded_before > limit / 10,
                ),
            })?;
        let (mut scenes, mut assets) = (self.scenes.borrow_mut(), self.assets.borrow_mut());
        // The scene in use stays, even if it alone is past the budget.
        scenes.shrink(self.budget.saturating_sub(bytes), MOST_SCENES - 1);
        assets.shrink(self.budget.saturating_sub(bytes + scenes.bytes()), usize::MAX);
        if grid.first_piece(1, 0) > 1 {
            scenes.put(key, (device, scene), bytes);
        }
        Ok(Drawing { layers, loading })
    }

    async fn load(
        &self,
        job: &str,
        grid: &Grid,
        input: usize,
    ) -> Result<(Device, LoadedScene), AnyError> {
        let input = &grid.plan.inputs[input];
        let contents = self.download(input).await?;
        let device = self.client.create_device(Default::default()).await?;
        let scene = LoadedScene::new(&device, grid, input, contents).await?;
        device.sync().await?;
        tracing::info!(job, input = ?String::from_utf8_lossy(&input.long_name), "loaded");
        Ok((device, scene))
    }

    async fn download(&self, input: &JobInput) -> Result<HashMap<Blob, Bytes>, Error> {
        let wanted: std::collections::HashSet<_> = input.assets().collect();
        let get = |blob: &Blob| {
            let (farm, blob, kept) =
                (&self.farm, blob.clone(), self.assets.borrow_mut().take(blob));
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
        let mut assets = self.assets.borrow_mut();
        for (blob, bytes) in &contents {
            assets.put(blob.clone(), bytes.clone(), blob.length);
        }
        assets.shrink(self.budget.saturating_sub(self.scenes.borrow().bytes()), usize::MAX);
        Ok(contents)
    }
}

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
