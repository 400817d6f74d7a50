//! Who may call, and how much at once. Each bearer token is a tenant, with limits of its own.
//!
//! Invariant: every route but health lies behind this one layer, so a new service is guarded
//! without doing anything.

use crate::caller::Caller;
use crate::messages::{self, MessageAccount};
use crate::metrics::Counted;
use crate::state::ServerState;
use http_body_util::BodyExt;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;
use subtle::ConstantTimeEq;
use tokio::sync::OwnedSemaphorePermit;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::{BoxFuture, http};

const HEALTH: &str = "/grpc.health.v1.Health/";

/// Lets in the callers that know a token; with no tokens, everyone, as one tenant.
#[derive(Clone)]
pub(crate) struct Gate {
    anyone: Caller,
    tokens: Arc<[(String, Caller)]>,
}

/// Held until a call's response has ended.
struct Admission {
    _permit: OwnedSemaphorePermit,
    _open: Counted,
    _messages: MessageAccount,
}

impl Gate {
    pub fn new(state: &Arc<ServerState>, tokens: Vec<String>) -> Self {
        let tokens = (1..).zip(tokens).map(|(tenant, token)| (token, Caller::new(tenant, state)));
        Self { anyone: Caller::new(0, state), tokens: tokens.collect() }
    }

    /// Lets everyone in, as this caller.
    pub fn open_to(anyone: Caller) -> Self {
        Self { anyone, tokens: Arc::default() }
    }

    fn identify(&self, headers: &http::HeaderMap) -> Result<&Caller, Status> {
        if self.tokens.is_empty() {
            return Ok(&self.anyone);
        }
        let header = headers
            .get(http::header::AUTHORIZATION)
            .and_then(|value| value.as_bytes().split_at_checked(7));
        let Some((_, given)) = header.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"Bearer "))
        else {
            return Err(Status::unauthenticated(
                "this server needs a bearer token; farpixel's clients read FARPIXEL_TOKEN",
            ));
        };
        // Every token is compared, so that the time does not tell which one matched.
        let found = self.tokens.iter().fold(None, |found, (token, caller)| {
            if token.as_bytes().ct_eq(given).into() { Some(caller) } else { found }
        });
        found.ok_or_else(|| Status::unauthenticated("the server does not know this token"))
    }

    fn admit(&self, request: &mut http::Request<Body>) -> Result<Option<Admission>, Status> {
        if request.uri().path().starts_with(HEALTH) {
            return Ok(None);
        }
        let ServerState { metrics, devices, .. } = &*self.anyone.state;
        let caller =
            self.identify(request.headers()).inspect_err(|_| metrics.refused("unauthenticated"))?;
        let permit = caller.calls.clone().try_acquire_owned().map_err(|_| {
            metrics.refused("too_many_calls");
            let limit = devices.settings().max_token_calls;
            Status::resource_exhausted(format!(
                "{limit} calls and streams are open, which is the limit for a token"
            ))
        })?;
        metrics.calls.inc();
        request.extensions_mut().insert(caller.clone());
        let (body, account) = (std::mem::take(request.body_mut()), MessageAccount::default());
        *request.body_mut() = messages::metered(body, caller.clone(), account.clone());
        let open = Counted::new(&metrics.open_calls);
        Ok(Some(Admission { _permit: permit, _open: open, _messages: account }))
    }
}

impl<S> tower::Layer<S> for Gate {
    type Service = Guarded<S>;

    fn layer(&self, inner: S) -> Guarded<S> {
        Guarded { gate: self.clone(), inner }
    }
}

#[derive(Clone)]
pub(crate) struct Guarded<S> {
    gate: Gate,
    inner: S,
}

impl<S> tower::Service<http::Request<Body>> for Guarded<S>
where
    S: tower::Service<http::Request<Body>, Response = http::Response<Body>>,
    S::Future: Send + 'static,
{
    type Response = S::Response;
    type Error = S::Error;
    type Future = BoxFuture<S::Response, S::Error>;

    fn poll_ready(&mut self, context: &mut Context) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, mut request: http::Request<Body>) -> Self::Future {
        let started = Instant::now();
        let admitted =
            self.gate.admit(&mut request).map(|ticket| (ticket, self.inner.call(request)));
        Box::pin(async move {
            let (ticket, response) = match admitted {
                Ok(admitted) => admitted,
                Err(status) => {
                    tracing::debug!(reason = status.message(), "turned away");
                    return Ok(status.into_http());
                }
            };
            let response = response.await?;
            tracing::debug!(seconds = started.elapsed().as_secs_f64(), "answered");
            let holding = move |frame| {
                let _ticket = &ticket;
                frame
            };
            Ok(response.map(|body| Body::new(body.map_frame(holding))))
        })
    }
}
