//! Streams frames to someone who moves the camera.
//!
//! Invariant: once its shaders are compiled, a frame waits for no answer from the server.

mod pacing;
mod shared;
mod shot;
mod studio;
mod view;

use std::sync::Arc;

use farpixel_client::Device;
use tokio::sync::{Mutex, watch};

use self::{shared::SharedScene, studio::LiveStudio};
pub use self::{
    shot::{Quality, Shot},
    view::{LiveFrame, LiveView},
};
use super::DrawError;
use crate::{Color, Content, InvalidOption, Mode, Options};

/// A model or a volume on a device, for any number of [`LiveView`]s. Clones share it.
///
/// It needs the device to itself, as it changes the bindings at any time. A [`DrawError::Device`]
/// ends all its views, present and future: make a new scene on a new device.
///
/// ```
/// use farpixel_scene::{LiveScene, MemorySource, Options, Quality};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = farpixel_server::Server::new(farpixel_server::Settings::from_env()?);
/// # let client = farpixel_client::Client::new(server.in_memory());
/// let device = client.create_device(Default::default()).await?;
/// let file = MemorySource::new("sail.obj", "v 0 0 0\nv 1 0 0\nv 0 2 0\nf 1 2 3");
/// let content = farpixel_scene::read(&file)?.content;
/// let scene = LiveScene::new(&device, content, &Options::default()).await?;
///
/// let (mut view, mut shot) = (scene.open_view(), scene.home(None));
/// shot.size = [64, 64];
/// shot.azimuth += 30.0;
/// view.aim(shot, Quality::Lossless, 7)?;
/// let frame = view.next().await?;
/// assert!(frame.tag == 7 && frame.data.starts_with(b"\x89PNG"));
/// view.shown(frame.number);
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct LiveScene(Arc<SharedScene>);

impl LiveScene {
    /// Uploads `content`. The options' size and frames are not used, and their background must be
    /// opaque. A refusal by the device comes with the next frame, or from [`Device::sync`].
    pub async fn new(
        device: &Device,
        content: Content,
        options: &Options,
    ) -> Result<Self, DrawError> {
        options.validate()?;
        if let Some(Color(bytes)) = options.background.filter(|color| color.0[3] < 255) {
            let given = format!("#{:08x}", u32::from_be_bytes(bytes));
            return Err(InvalidOption::new("background", given, "opaque in a live view").into());
        }
        let studio =
            LiveStudio::new(device, content, Options { frames: 1, ..options.clone() }).await?;
        Ok(Self(Arc::new(SharedScene {
            device: device.clone(),
            homes: studio.homes()?,
            background: studio.background(),
            studio: Mutex::new(studio),
            failure: watch::Sender::new(None),
        })))
    }

    /// The shot that the options describe; or, for a volume, the one that suits another mode.
    pub fn home(&self, mode: Option<Mode>) -> Shot {
        *self.0.homes.iter().find(|home| home.mode == mode).unwrap_or(&self.0.homes[0])
    }

    /// The colour behind the subject.
    pub fn background(&self) -> Color {
        self.0.background
    }

    /// Starts a stream of frames with a camera of its own. Call it inside a tokio runtime.
    pub fn open_view(&self) -> LiveView {
        LiveView::open(self.0.clone())
    }
}
