//! Which web pages may call through gRPC-Web.
//!
//! Invariant: a request that names an origin is refused unless that is allowed. CORS alone would let
//! in a page whose own host name has been pointed at this server.

use std::future::ready;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::BoxFuture;
use tonic::codegen::http::{self, HeaderName, HeaderValue, Method, StatusCode, header};
use tower_http::cors::{AllowHeaders, AllowOrigin, CorsLayer};

const PREFLIGHT_LIFETIME: Duration = Duration::from_secs(7200);

#[derive(Clone, Debug, Default)]
pub(crate) struct Origins(pub Arc<[String]>);

impl Origins {
    fn allow(&self, origin: &HeaderValue) -> bool {
        let matches = |known: &String| known.as_bytes().eq_ignore_ascii_case(origin.as_bytes());
        self.0.iter().any(|known| known == "*" || matches(known))
    }

    pub fn cors(&self) -> CorsLayer {
        let origins = self.clone();
        let status = ["grpc-status", "grpc-message", "grpc-status-details-bin"];
        CorsLayer::new()
            .allow_origin(AllowOrigin::predicate(move |origin, _| origins.allow(origin)))
            .allow_methods([Method::POST])
            .allow_headers(AllowHeaders::mirror_request())
            .expose_headers(status.map(HeaderName::from_static))
            .max_age(PREFLIGHT_LIFETIME)
    }
}

impl<S> tower::Layer<S> for Origins {
    type Service = Checked<S>;

    fn layer(&self, inner: S) -> Checked<S> {
        Checked { origins: self.clone(), inner }
    }
}

#[derive(Clone)]
pub(crate) struct Checked<S> {
    origins: Origins,
    inner: S,
}

impl<S> tower::Service<http::Request<Body>> for Checked<S>
where
    S: tower::Service<http::Request<Body>, Response = http::Response<Body>>,
    S::Future: Send + 'static,
    S::Error: Send + 'static,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = BoxFuture<S::Response, S::Error>;

    fn poll_ready(&mut self, context: &mut Context) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: http::Request<Body>) -> Self::Future {
        match request.headers().get(header::ORIGIN) {
            Some(origin) if !self.origins.allow(origin) => {
                tracing::debug!(?origin, "turned away a page");
                let reason = "this server does not allow the page's origin; see --allow-origin";
                let mut response = Status::permission_denied(reason).into_http();
                *response.status_mut() = StatusCode::FORBIDDEN;
                Box::pin(ready(Ok(response)))
            }
            _ => Box::pin(self.inner.call(request)),
        }
    }
}
