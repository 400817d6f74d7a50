//! The file that all tabs look at: uploaded once, and again whenever its device is lost.

use std::{
    path::PathBuf,
    sync::atomic::{AtomicU64, Ordering},
};

use farpixel_client::Hresult;
use farpixel_scene::{DrawError, LiveScene, Options};
use tokio::sync::{Mutex, Semaphore, SemaphorePermit};

use super::protocol::{self, Facts};
use crate::{
    connect::ServerArgs,
    failure::{Failure, Result, shown, warn},
    input::ReachArgs,
};

const MOST_TABS: usize = 8;
const MOST_PIXELS: u64 = 1 << 24;
const FEWEST_PIXELS: u64 = 1 << 16;

#[derive(Clone)]
pub struct Loaded {
    pub scene: LiveScene,
    /// The first message to a tab.
    pub greeting: String,
}

pub struct Subject {
    file: PathBuf,
    reach: ReachArgs,
    server: ServerArgs,
    options: Options,
    loaded: Mutex<Option<Loaded>>,
    tabs: Semaphore,
    most_pixels: AtomicU64,
}

impl Subject {
    pub fn new(file: PathBuf, reach: ReachArgs, server: ServerArgs, options: Options) -> Self {
        let (tabs, most_pixels) = (Semaphore::new(MOST_TABS), MOST_PIXELS.into());
        Self { file, reach, server, options, loaded: Mutex::default(), tabs, most_pixels }
    }

    pub fn admit_tab(&self) -> Result<SemaphorePermit<'_>> {
        self.tabs.try_acquire().map_err(|_| {
            Failure::new(format!("{MOST_TABS} tabs are open, which is the limit")).hint("close one")
        })
    }

    /// The largest picture that a tab may ask for.
    pub fn most_pixels(&self) -> u64 {
        self.most_pixels.load(Ordering::Relaxed)
    }

    /// If the server had no room for a picture of this size, later ones are smaller.
    pub fn note_failure(&self, error: &DrawError, [width, height]: [u32; 2]) {
        if matches!(error, DrawError::Device(error) if error.hresult() == Some(Hresult::EOutofmemory))
        {
            let half = u64::from(width) * u64::from(height) / 2;
            self.most_pixels.fetch_min(half.max(FEWEST_PIXELS), Ordering::Relaxed);
        }
    }

    pub fn cannot_draw(&self, error: DrawError) -> Failure {
        let failure = Failure::new(format!("cannot draw {}", shown(&self.file)));
        match error {
            DrawError::Options(error) => failure.cause(format!("--{error}")),
            other => failure.cause(other),
        }
    }

    pub async fn loaded(&self) -> Result<Loaded> {
        let mut held = self.loaded.lock().await;
        // A lost scene goes first, to make room on the server.
        let loaded = match held.take().filter(|loaded| !loaded.scene.is_lost()) {
            Some(loaded) => loaded,
            None => self.load().await?,
        };
        Ok(held.insert(loaded).clone())
    }

    async fn load(&self) -> Result<Loaded> {
        let device = self.server.connect().await?.create_device(Default::default()).await?;
        let source = self.reach.source(&self.file)?;
        let asset = tokio::task::block_in_place(|| farpixel_scene::read(&source));
        let asset = asset.map_err(|error| Failure::cannot_read(&self.file, error))?;
        asset.warnings.iter().for_each(|warning| warn(&self.file, warning));
        let facts = Facts::of(&self.file, &asset);
        let uploaded = async {
            let scene = LiveScene::new(&device, asset.content, &self.options).await?;
            device.sync().await?;
            Ok(scene)
        };
        let scene = uploaded.await.map_err(|error| self.cannot_draw(error))?;
        Ok(Loaded { greeting: protocol::greeting(&facts, &scene), scene })
    }
}
