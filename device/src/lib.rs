//! Direct3D's rules, the resource store and command execution of farpixel. It opens no socket.
//!
//! This crate serves `farpixel-server`; programs use `farpixel-client`.
//!
//! Lock order: a device's context, then one shard of its store or the contents of resources.
#![forbid(unsafe_code)]

mod api;
mod argument;
mod compile;
mod context;
mod device;
mod direct3d9;
mod error;
mod factory;
mod feed;
mod jobs;
mod machine;
mod memory;
mod names;
mod pass;
mod query;
mod registry;
mod resource;
mod rules;
mod settings;
mod shader_cache;
mod shaders;
mod store;
mod swap_chain;
mod sync;
mod unsupported;
mod upload;
mod view;

pub use device::{Device, Outcome};
pub use error::{Error, Fault};
pub use farpixel_lanes::Simd;
pub use farpixel_raster::scheduler::{Appetite, JobQueue};
pub use feed::{Delivery, Feed, Frame, Watcher};
pub use jobs::StartedJobs;
pub use memory::{Budget, Charge};
pub use registry::{Devices, Tenant, random_token};
pub use settings::{Settings, SettingsError};
pub use store::BareStore;
