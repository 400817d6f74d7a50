//! The connection to NATS, and what the farm keeps there.

mod assets;
pub(crate) mod blob;
mod connection;
pub(crate) mod layout;
pub(crate) mod queue;
mod retry;
mod set_up;
pub(crate) mod store;

pub use self::connection::{Broker, Farm};
