//! The file that all tabs look at: uploaded once, and again whenever its device is lost.

use std::{
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
};

use farpixel_client::Hresult;
use farpixel_scene::{DrawError, LiveScene, Options};
use tokio::sync::{Mutex, Semaphore, SemaphorePermit};

use super::protocol::{self, FileFacts};
use crate::{
    connect::ServerArgs,
    failure::{Failure, Result, shown, warn},
    input::ReachArgs,
};

const MOST_TABS: usize = 8;
const MOST_PIXELS: u64 = 1 << 24;
const FEWEST_PIXELS: u64 = 1 << 16;

/// The file on one device.
pub struct Loaded {
    pub scene: LiveScene,
    /// The first message to a tab.
    pub greeting: String,
    /// The pixels of the largest picture that any tab has asked for.
    largest: AtomicU64,
    is_lost: AtomicBool,
}

impl Loaded {
    pub fn note_size(&self, [width, height]: [u32; 2]) {
        self.largest.fetch_max(u64::from(width) * u64::from(height), Relaxed);
    }
}

pub struct ViewedFile {
    file: PathBuf,
    reach: ReachArgs,
    server: ServerArgs,
    options: Options,
    loaded: Mutex<Option<Arc<Loaded>>>,
    tabs: Semaphore,
    most_pixels: AtomicU64,
}

impl ViewedFile {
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
        self.most_pixels.load(Relaxed)
    }

    /// A device that has failed is given up. If it lacked memory, later pictures are smaller.
    pub fn note_failure(&self, loaded: &Loaded, error: &DrawError) {
        let DrawError::Device(error) = error else { return };
        loaded.is_lost.store(true, Relaxed);
        // Every tab gets the error, whichever caused it.
        let largest = loaded.largest.load(Relaxed);
        if error.hresult() == Some(Hresult::EOutofmemory) && largest > 0 {
            self.most_pixels.fetch_min((largest / 2).max(FEWEST_PIXELS), Relaxed);
        }
    }

    pub fn cannot_draw(&self, error: DrawError) -> Failure {
        let failure = Failure::new(format!("cannot draw {}", shown(&self.file)));
        match error {
            DrawError::Options(error) => failure.cause(format!("--{error}")),
            other => failure.cause(other),
        }
    }

    pub async fn loaded(&self) -> Result<Arc<Loaded>> {
        let mut held = self.loaded.lock().await;
        // A lost scene goes first, to make room on the server.
        let loaded = match held.take().filter(|loaded| !loaded.is_lost.load(Relaxed)) {
            Some(loaded) => loaded,
            None => Arc::new(self.load().await?),
        };
        Ok(held.insert(loaded).clone())
    }

    async fn load(&self) -> Result<Loaded> {
        let device = self.server.connect().await?.create_device(Default::default()).await?;
        let source = self.reach.source(&self.file)?;
        let asset = tokio::task::block_in_place(|| farpixel_scene::read(&source));
        let asset = asset.map_err(|error| Failure::cannot_read(&self.file, error))?;
        asset.warnings.iter().for_each(|warning| warn(&self.file, warning));
        let facts = FileFacts::of(&self.file, &asset);
        let uploaded = async {
            let scene = LiveScene::new(&device, asset.content, &self.options).await?;
            device.sync().await?;
            Ok(scene)
        };
        let scene = uploaded.await.map_err(|error| self.cannot_draw(error))?;
        let greeting = protocol::greeting(&facts, &scene);
        Ok(Loaded { scene, greeting, largest: 0.into(), is_lost: false.into() })
    }
}
