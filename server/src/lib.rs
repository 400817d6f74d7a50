//! The gRPC server of farpixel: the device service, with gRPC-Web, health checks, reflection and metrics.
#![forbid(unsafe_code)]

mod admission;
mod batches;
mod caller;
mod connections;
mod credits;
mod encode;
mod frames;
mod guest;
mod messages;
mod metrics;
mod origins;
mod service;
mod state;
mod transport;

pub use farpixel_device::{Settings, SettingsError};
pub use guest::Guest;
pub use transport::Server;
