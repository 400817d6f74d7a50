//! Serves the services on a socket, or on a pipe inside the process.

use crate::admission::Gate;
use crate::origins::Origins;
use crate::service::Service;
use crate::state::ServerState;
use crate::{Settings, connections};
use farpixel_proto::FILE_DESCRIPTOR_SET;
use farpixel_proto::device_service_server::DeviceServiceServer;
use hyper_util::rt::TokioIo;
use std::convert::Infallible;
use std::future::{Future, ready};
use std::io;
use std::sync::{Arc, Weak};
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::sync::{Notify, mpsc};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::body::Body;
use tonic::codegen::http;
use tonic::server::NamedService;
use tonic::service::Routes;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Channel, Endpoint};
use tonic_health::ServingStatus;
use tonic_web::GrpcWebLayer;

/// How much a stream may send ahead of its reader.
const WINDOW_BYTES: u32 = 8 << 20;
const FRAME_BYTES: u32 = 1 << 20;
/// On one connection. Each device of the Rust client keeps one open.
const MAX_STREAMS: u32 = 4096;
const KEEPALIVE: Duration = Duration::from_secs(30);
/// How long calls in progress may go on after a shutdown begins.
const DRAIN: Duration = Duration::from_secs(5);
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// One set of devices, and the ways to reach it. Clones share the devices.
#[derive(Clone)]
pub struct Server {
    state: Arc<ServerState>,
    gate: Gate,
    origins: Origins,
    routes: Routes,
    /// Those in `routes`.
    services: Vec<&'static str>,
    /// For sockets: it holds the TLS configuration.
    http2: tonic::transport::Server,
}

impl Server {
    /// Makes a server that listens nowhere yet. Call it inside a tokio runtime.
    pub fn new(settings: Settings) -> Self {
        let idle_timeout = settings.idle_timeout;
        let state = Arc::new(ServerState::new(settings));
        state.offer(DeviceServiceServer::<Service>::NAME);
        tokio::spawn(expire_idle(Arc::downgrade(&state), idle_timeout));
        Self {
            gate: Gate::new(&state, Vec::new()),
            origins: Origins::default(),
            routes: device_routes(&state),
            services: vec![DeviceServiceServer::<Service>::NAME],
            state,
            http2: http2().http2_keepalive_interval(Some(KEEPALIVE)).accept_http1(true),
        }
    }

    /// The same server, answering one more gRPC service behind the same tokens and limits. Its
    /// handlers find their caller with [`crate::Guest::of`].
    pub fn with_service<S>(mut self, service: S) -> Self
    where
        S: tower::Service<http::Request<Body>, Response = http::Response<Body>, Error = Infallible>,
        S: NamedService + Clone + Send + Sync + 'static,
        S::Future: Send + 'static,
    {
        self.services.push(S::NAME);
        self.state.offer(S::NAME);
        Self { routes: self.routes.add_service(service), ..self }
    }

    /// The same server, letting in gRPC-Web calls from the pages of these origins, such as
    /// `https://example.com`. `*` allows every page; the default is none.
    pub fn with_origins(self, origins: Vec<String>) -> Self {
        Self { origins: Origins(origins.into()), ..self }
    }

    /// The same server, refusing every call on a socket but health checks unless it carries one of
    /// these bearer tokens. A device is visible only to the token that made it.
    pub fn with_tokens(self, tokens: Vec<String>) -> Self {
        Self { gate: Gate::new(&self.state, tokens), ..self }
    }

    /// The same server, speaking only TLS on sockets. All three are PEM. With `client_authority`,
    /// a client must present a certificate that it signed.
    #[cfg(feature = "tls")]
    pub fn with_tls(
        self,
        certificate: &[u8],
        key: &[u8],
        client_authority: Option<&[u8]>,
    ) -> io::Result<Self> {
        use std::error::Error;
        use tonic::transport::{Certificate, Identity, ServerTlsConfig};
        let mut config = ServerTlsConfig::new()
            .identity(Identity::from_pem(certificate, key))
            .timeout(KEEPALIVE);
        if let Some(authority) = client_authority {
            config = config.client_ca_root(Certificate::from_pem(authority));
        }
        let cause = |error: tonic::transport::Error| {
            io::Error::other(error.source().unwrap_or(&error).to_string())
        };
        Ok(Self { http2: self.http2.tls_config(config).map_err(cause)?, ..self })
    }

    /// How many devices there are.
    pub fn device_count(&self) -> usize {
        self.state.devices.count()
    }

    /// The bytes charged to all devices.
    pub fn memory_bytes(&self) -> u64 {
        self.state.devices.memory_bytes()
    }

    fn routes(&self) -> Routes {
        let reflection = || {
            let builder = tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(FILE_DESCRIPTOR_SET)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET);
            let names =
                self.services.iter().chain([&tonic_health::pb::health_server::SERVICE_NAME]);
            names.fold(builder, |builder, name| builder.with_service_name(*name))
        };
        let valid = "the descriptors were compiled with this crate";
        self.routes
            .clone()
            .add_service(reflection().build_v1().expect(valid))
            .add_service(reflection().build_v1alpha().expect(valid))
    }

    /// Answers on `listener` until `shutdown` completes. Health then turns to `NOT_SERVING`, calls
    /// in progress get five seconds to end, and every device is destroyed.
    pub async fn serve(
        &self,
        listener: TcpListener,
        shutdown: impl Future<Output = ()>,
    ) -> io::Result<()> {
        let (health, health_service) = tonic_health::server::health_reporter();
        let report = async |status| {
            for name in self.services.iter().chain([&""]) {
                health.set_service_status(name, status).await;
            }
        };
        report(ServingStatus::Serving).await;
        let incoming = Box::pin(connections::accept(listener, self.state.clone()));
        let draining = Notify::new();
        let router = self
            .http2
            .clone()
            .layer(self.origins.clone())
            .layer(self.origins.cors())
            .layer(GrpcWebLayer::new())
            .layer(self.gate.clone())
            .add_routes(self.routes().add_service(health_service));
        let deadline = async {
            shutdown.await;
            tracing::info!(devices = self.device_count(), "shutting down");
            report(ServingStatus::NotServing).await;
            draining.notify_one();
            tokio::time::sleep(DRAIN).await;
        };
        let result = tokio::select! {
            result = router.serve_with_incoming_shutdown(incoming, draining.notified()) => result.map_err(io::Error::other),
            () = deadline => Ok(()),
        };
        self.state.devices.destroy_all("the server shut down");
        result
    }

    /// Answers plain HTTP requests for `/metrics` on `listener`, with no token, until dropped.
    pub async fn serve_metrics(&self, listener: TcpListener) -> io::Result<()> {
        let state = self.state.clone();
        let scrape = tower::service_fn(move |_| {
            let text = state.metrics.encode(&state.info(), state.devices.message_bytes());
            let mut response = http::Response::new(text);
            response
                .headers_mut()
                .insert(http::header::CONTENT_TYPE, http::HeaderValue::from_static(OPEN_METRICS));
            ready(Ok::<_, Infallible>(response))
        });
        let routes = Routes::default().into_axum_router().route_service("/metrics", scrape);
        let router =
            tonic::transport::Server::builder().accept_http1(true).add_routes(routes.into());
        router.serve_with_incoming(TcpIncoming::from(listener)).await.map_err(io::Error::other)
    }

    /// A channel to this server that opens no port and needs no token: gRPC over a pipe in memory.
    /// It works for as long as the channel lives, whether or not `self` does.
    pub fn in_memory(&self) -> Channel {
        pipe_to(self.routes(), Gate::new(&self.state, Vec::new()))
    }
}

pub(crate) fn device_routes(state: &Arc<ServerState>) -> Routes {
    Routes::new(DeviceServiceServer::new(Service(state.clone())))
}

pub(crate) fn pipe_to(routes: Routes, gate: Gate) -> Channel {
    let (pipes, incoming) = mpsc::unbounded_channel::<io::Result<_>>();
    let router = http2().layer(gate).add_routes(routes);
    tokio::spawn(router.serve_with_incoming(UnboundedReceiverStream::new(incoming)));
    let connect = tower::service_fn(move |_| {
        let (near, far) = tokio::io::duplex(FRAME_BYTES as usize);
        let sent = pipes.send(Ok(far)).map_err(|_| io::Error::from(io::ErrorKind::BrokenPipe));
        ready(sent.map(|()| TokioIo::new(near)))
    });
    Endpoint::from_static("http://in-memory")
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(2 * WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES)
        .connect_with_connector_lazy(connect)
}

fn http2() -> tonic::transport::Server {
    tonic::transport::Server::builder()
        .trace_fn(|request| tracing::info_span!("call", path = request.uri().path()))
        .max_concurrent_streams(MAX_STREAMS)
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(2 * WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES)
}

async fn expire_idle(state: Weak<ServerState>, idle_timeout: Duration) {
    loop {
        tokio::time::sleep((idle_timeout / 4).clamp(Duration::from_millis(10), KEEPALIVE)).await;
        let Some(state) = state.upgrade() else { return };
        let expired = state.devices.expire();
        if expired > 0 {
            tracing::info!(expired, "destroyed idle devices");
        }
    }
}
