//! What a connection gives its requests to.

use std::convert::Infallible;
use tonic::body::Body;
use tonic::codegen::http::{Request, Response};

/// Each request brings it the connection's `CallerLink`. An answer may bring back its `Caller`.
pub(crate) type Answerer =
    tower::util::BoxCloneSyncService<Request<Body>, Response<Body>, Infallible>;
