//! From a socket's bytes to HTTP requests, and back. It knows no service.

mod answerer;
mod http1;
mod http2;
mod listener;
mod origins;
mod socket;
#[cfg(feature = "tls")]
mod tls;
mod window;

pub(crate) use answerer::Answerer;
pub(crate) use http2::pipe_to;
pub(crate) use listener::{Listener, Security};
pub(crate) use origins::Origins;
#[cfg(feature = "tls")]
pub(crate) use tls::acceptor;
