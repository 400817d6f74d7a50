//! Lets calls in, by their token and its share, and ends them at their deadline.
//!
//! Invariant: every route lies behind this one layer, so a new service is guarded without doing
//! anything.

use crate::caller::Caller;
use crate::link::{CallerLink, LinkKind, LinkSharing, OneOfFew};
use crate::messages;
use crate::metrics::Counted;
use crate::shares::TokenShare;
use crate::state::ServerState;
use crate::tokens::TokenList;
use bytes::Bytes;
use http_body::Frame;
use http_body_util::Limited;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll};
use std::time::Duration;
use tokio::time::Instant;
use tonic::Status;
use tonic::body::Body;
use tonic::codegen::{BoxFuture, http};
use tracing::Instrument;

const HEALTH: &str = "/grpc.health.v1.Health/";
/// Health needs no token, so it gets little.
const HEALTH_CALLS: usize = 8;
const HEALTH_REQUEST_BYTES: usize = 4 << 10;
const DESTROY: &str = "/farpixel.v1.DeviceService/DestroyDevice";
/// A token that has used up its calls can still destroy devices.
const SPARE_CALLS: usize = 16;

#[derive(Clone)]
pub(crate) struct Gate {
    pub state: Arc<ServerState>,
    pub tokens: TokenList,
}

/// A call that is let in.
struct Admission {
    caller: Option<Caller>,
    /// Its places and charges, until its answer has ended.
    _held: Box<dyn Send>,
    ending: Pin<Box<dyn Future<Output = Status> + Send>>,
}

impl Gate {
    fn admit(&self, request: &mut http::Request<Body>) -> Result<Admission, Status> {
        let (state, metrics) = (&self.state, &self.state.metrics);
        let link = request.extensions_mut().remove::<Arc<CallerLink>>();
        let link = link.ok_or_else(|| Status::internal("the call came on no connection"))?;
        if request.uri().path().starts_with(HEALTH) {
            let place = OneOfFew::take(&link.health_calls, HEALTH_CALLS).ok_or_else(|| {
                state.shed(
                    "too_many_calls",
                    format!("a connection has {HEALTH_CALLS} health calls at most"),
                )
            })?;
            let body = std::mem::take(request.body_mut());
            *request.body_mut() = Body::new(Limited::new(body, HEALTH_REQUEST_BYTES));
            return Ok(Admission {
                caller: None,
                _held: Box::new(place),
                ending: Box::pin(std::future::pending()),
            });
        }
        let share = self
            .tokens
            .identify(request.headers())
            .inspect_err(|_| metrics.refused("unauthenticated"))?;
        if link.kind == LinkKind::Socket && link.fare.get().is_none() {
            let fare = share.fare(&state.commons);
            let fare =
                fare.map_err(|error| state.shed("too_many_connections", error.refusal().message))?;
            link.fare.get_or_init(|| fare);
            state.strangers.remove(&link);
        }
        let places = (link.kind != LinkKind::GuestPipe)
            .then(|| self.places(&share, &link, request.uri().path()))
            .transpose()?;
        metrics.calls.inc();
        let time = request
            .headers()
            .get("grpc-timeout")
            .and_then(|value| time_given(value.to_str().ok()?));
        let deadline = time.and_then(|time| Instant::now().checked_add(time));
        let caller = Caller::new(state.clone(), share, link, deadline);
        if caller.link.kind != LinkKind::Pipe && caller.link.sharing.get().is_none() {
            let (queue, crowd) = (caller.queue()?, state.busy_links.clone());
            caller.link.sharing.get_or_init(|| LinkSharing {
                queue,
                crowd,
                last_counted: 0.into(),
            });
        }
        request.extensions_mut().insert(caller.clone());
        Ok(Admission {
            _held: Box::new((places, Counted::new(&metrics.open_calls))),
            ending: Box::pin(caller.clone().ending()),
            caller: Some(caller),
        })
    }

    fn places(
        &self,
        share: &TokenShare,
        link: &CallerLink,
        path: &str,
    ) -> Result<impl Send + use<>, Status> {
        let (state, limit) = (&self.state, self.state.devices.settings().max_token_calls);
        let (most, earlier) = match path {
            DESTROY => (limit.saturating_add(SPARE_CALLS), 0),
            _ => (limit, link.open_calls.load(Relaxed)),
        };
        let of_token = OneOfFew::take(&share.open_calls, most).ok_or_else(|| {
            state.shed(
                "too_many_calls",
                format!("{limit} calls and streams are open, which is the limit for a token"),
            )
        })?;
        let charge = share.pay_for_call(&state.commons, earlier).ok_or_else(|| {
            let open = share.open_calls.load(Relaxed) - 1;
            state.shed(
                "too_many_calls",
                format!(
                    "the token has {open} calls and streams open, and there is no memory for more"
                ),
            )
        })?;
        Ok((of_token, charge, OneOfFew::take(&link.open_calls, usize::MAX)))
    }
}

/// gRPC's `grpc-timeout`: up to eight digits, and a unit.
fn time_given(header: &str) -> Option<Duration> {
    let (digits, unit) = header.split_at_checked(header.len().checked_sub(1)?)?;
    let count = digits.parse().ok().filter(|_| digits.len() <= 8)?;
    Some(match unit {
        "H" => Duration::from_hours(count),
        "M" => Duration::from_mins(count),
        "S" => Duration::from_secs(count),
        "m" => Duration::from_millis(count),
        "u" => Duration::from_micros(count),
        "n" => Duration::from_nanos(count),
        _ => return None,
    })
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
        let (span, started) =
            (tracing::info_span!("call", path = request.uri().path()), Instant::now());
        let admitted = self.gate.admit(&mut request).map(|admission| {
            let paid =
                admission.caller.as_ref().map(|caller| messages::meter(&mut request, caller));
            (admission, paid, self.inner.call(request))
        });
        let answer = async move {
            // A handler has its request until it answers.
            let (mut admission, _paid, response) = match admitted {
                Ok(admitted) => admitted,
                Err(status) => {
                    tracing::debug!(reason = status.message(), "turned away");
                    return Ok(status.into_http());
                }
            };
            let mut response = tokio::select! {
                biased;
                status = &mut admission.ending => return Ok(status.into_http()),
                response = response => response?,
            };
            tracing::debug!(seconds = started.elapsed().as_secs_f64(), "answered");
            admission.caller.take().map(|caller| response.extensions_mut().insert(caller));
            Ok(response.map(|body| Body::new(GuardedBody(Some((body, admission))))))
        };
        Box::pin(answer.instrument(span))
    }
}

/// An answer that ends with its call.
struct GuardedBody(Option<(Body, Admission)>);

impl http_body::Body for GuardedBody {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let Some((body, admission)) = &mut self.0 else { return Poll::Ready(None) };
        let frame = match admission.ending.as_mut().poll(context) {
            Poll::Ready(status) => {
                let mut trailers = http::HeaderMap::new();
                Some(status.add_header(&mut trailers).map(|()| Frame::trailers(trailers)))
            }
            Poll::Pending => std::task::ready!(Pin::new(body).poll_frame(context)),
        };
        if !matches!(&frame, Some(Ok(frame)) if frame.is_data()) {
            self.0 = None;
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.0.as_ref().is_none_or(|(body, _)| body.is_end_stream())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_timeout_has_up_to_eight_digits_and_a_unit() {
        for (header, nanoseconds) in [
            ("2H", 7200e9),
            ("2M", 120e9),
            ("3S", 3e9),
            ("40m", 4e7),
            ("5u", 5e3),
            ("99999999n", 99999999.0),
        ] {
            assert_eq!(time_given(header), Some(Duration::from_nanos(nanoseconds as u64)));
        }
        for bad in ["", "S", "5", "5s", "-5S", "123456789S", "5é"] {
            assert_eq!(time_given(bad), None, "{bad}");
        }
    }
}
