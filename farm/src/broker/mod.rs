//! The connection to NATS, and what the farm keeps there.

mod assets;
pub(crate) mod blob;
mod calls;
mod dial;
pub(crate) mod layout;
mod line;
pub(crate) mod queue;
mod retry;
mod set_up;
pub(crate) mod store;
mod window;

pub use self::{calls::Farm, dial::Broker};
