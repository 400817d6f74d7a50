//! The render farm: jobs and workers on NATS JetStream. `docs/farm.md` describes what it stores.
//!
//! A job's pictures are cut into *pieces*, each one tile of one frame of one input. A *task* is a
//! run of pieces. A worker draws from it for a moment, records the *outcome*, and puts the rest at
//! the back of the queue; so jobs take turns, and nothing but the broker holds any state.
//!
//! ```no_run
//! use farpixel_farm::{Broker, Farm, Layer, Submission};
//! use farpixel_scene::{DiskSource, ImageFormat};
//!
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! let farm = Farm::connect(&Broker::new("nats://127.0.0.1:4222")).await?;
//! let mut submission = Submission::new(Default::default(), ImageFormat::Png);
//! let source = std::sync::Arc::new(DiskSource::new("chair.glb"));
//! submission.add_model(["chair".into(), "chair.glb".into()], source)?;
//! let mut job = farm.submit(submission, |_, _| {}).await?;
//! while !job.has_ended() {
//!     job.wait_for_news().await?;
//! }
//! let picture = job.picture(0, 0, Layer::Picture, None).await?;
//! # Ok(()) }
//! ```
#![forbid(unsafe_code)]

mod broker;
mod codec;
mod error;
mod grid;
mod job;
mod record;
mod room;
mod sources;
mod submit;
mod sweep;
mod takeover;
mod worker;

pub use farpixel_client::proto::PIXEL_VERSION;

pub use self::{
    broker::{Broker, Farm},
    codec::Layer,
    error::Error,
    job::{Job, Loss, State, Status, TiledPicture},
    record::Priority,
    submit::Submission,
    worker::Worker,
};
