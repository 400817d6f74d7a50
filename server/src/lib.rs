//! The gRPC server of farpixel: the device service, with gRPC-Web, health checks, reflection and metrics.
#![forbid(unsafe_code)]

mod admission;
mod batches;
mod caller;
mod credits;
mod encode;
mod frames;
mod guest;
mod line;
mod link;
mod messages;
mod metrics;
mod pace;
mod server;
mod service;
mod shares;
mod state;
mod strangers;
mod tokens;
mod wire;

pub use farpixel_device::{Settings, SettingsError};
pub use guest::Guest;
pub use server::Server;
