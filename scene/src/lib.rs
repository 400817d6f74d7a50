//! Reads models and volumes, and draws them through a farpixel device.
//!
//! [`read`] takes a [`Source`], which is a file and the side files that it may name. A
//! [`Renderer`] sends what was read to a device and draws it as its [`Options`] say, using only
//! what any client could. A [`Picture`] encodes itself. A [`LiveScene`] streams frames to
//! someone who moves the camera.
//!
//! ```
//! use farpixel_scene::{ImageFormat, MemorySource, Options, Renderer};
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let server = farpixel_server::Server::new(farpixel_server::Settings::from_env()?);
//! let client = farpixel_client::Client::new(server.in_memory());
//! let device = client.create_device(Default::default()).await?;
//!
//! let file = MemorySource::new("sail.obj", "v 0 0 0\nv 1 0 0\nv 0 2 0\nf 1 2 3");
//! let asset = farpixel_scene::read(&file)?;
//! let mut options = Options::default();
//! options.size = [64, 64];
//! let mut renderer = Renderer::new(&device, asset.content, &options).await?;
//!
//! let mut png = Vec::new();
//! renderer.draw(0, ImageFormat::Png).await?.encode(ImageFormat::Png, &mut png)?;
//! assert!(png.starts_with(b"\x89PNG"));
//! # Ok(()) }
//! ```
#![forbid(unsafe_code)]

mod draw;
mod options;
mod picture;
mod service;
mod shade;

pub use farpixel_asset::{
    Asset, Content, DiskSource, EXTENSIONS, MemorySource, Model, ReadError, Source, Stream, Volume,
    decode_text, read,
};

pub use self::{
    draw::{DrawError, Geometry, LiveFrame, LiveScene, LiveView, Quality, Renderer, Shot, Tile},
    options::{Color, InvalidOption, Mode, Options, Preset, Style, Up, View},
    picture::{Animation, ImageFormat, Picture},
    service::{Account, render_service},
    shade::{Binding, ShadeError, ShaderRenderer, Shading},
};
