//! Serves the services on a socket, or on a pipe inside the process.

use crate::Settings;
use crate::admission::Gate;
use crate::link::LinkKind;
use crate::service::{Service, device_routes};
use crate::state::ServerState;
use crate::tokens::TokenList;
use crate::wire::{Answerer, Listener, Origins, Security, pipe_to};
use farpixel_device::Devices;
use farpixel_proto::FILE_DESCRIPTOR_SET;
use farpixel_proto::device_service_server::DeviceServiceServer;
use std::convert::Infallible;
use std::future::{Future, ready};
use std::io;
use std::sync::{Arc, Weak};
use std::time::Duration;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tonic::body::Body;
use tonic::codegen::http;
use tonic::server::NamedService;
use tonic::service::Routes;
use tonic::transport::Channel;
use tonic::transport::server::TcpIncoming;
use tonic_health::ServingStatus;
use tonic_web::GrpcWebLayer;
use tower::{Layer, ServiceBuilder};

/// How long calls in progress may go on after a shutdown begins.
const DRAIN: Duration = Duration::from_secs(5);
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// One set of devices, and the ways to reach it. Clones share the devices.
#[derive(Clone)]
pub struct Server {
    state: Arc<ServerState>,
    tokens: TokenList,
    origins: Origins,
    routes: Routes,
    /// Those in `routes`.
    services: Vec<&'static str>,
    security: Security,
}

impl Server {
    /// Makes a server that listens nowhere yet. Call it inside a tokio runtime.
    pub fn new(settings: Settings) -> Self {
        let idle_timeout = settings.idle_timeout;
        let state = Arc::new(ServerState::new(settings));
        state.offer(DeviceServiceServer::<Service>::NAME);
        tokio::spawn(expire_idle(Arc::downgrade(&state), idle_timeout));
        Self {
            tokens: TokenList::open_to(state.anyone.clone()),
            origins: Origins::default(),
            routes: device_routes(&state),
            services: vec![DeviceServiceServer::<Service>::NAME],
            state,
            security: Security::default(),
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
        let server = Self { tokens: TokenList::open_to(self.state.anyone.clone()), ..self };
        if !tokens.is_empty() {
            server.set_tokens(tokens);
        }
        server
    }

    /// Replaces the tokens while it serves. One that stays keeps its devices and its calls; one that
    /// goes loses both. With none, nobody is let in.
    pub fn set_tokens(&self, tokens: Vec<String>) {
        self.tokens.replace(tokens, &self.state);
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
        let server = Self { security: Security::default(), ..self };
        server.set_tls(certificate, key, client_authority).map(|()| server)
    }

    /// Replaces what [`Self::with_tls`] was given, for the connections to come. If that fails,
    /// nothing changes.
    #[cfg(feature = "tls")]
    pub fn set_tls(
        &self,
        certificate: &[u8],
        key: &[u8],
        client_authority: Option<&[u8]>,
    ) -> io::Result<()> {
        *self.security.acceptor.lock() =
            Some(crate::wire::acceptor(certificate, key, client_authority)?);
        Ok(())
    }

    /// Drops what the process keeps only to be faster, such as generated code that no device uses.
    pub fn release_caches(&self) {
        Devices::release_caches();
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
        let answerer = ServiceBuilder::new()
            .layer(self.origins.clone())
            .layer(self.origins.cors())
            .layer(GrpcWebLayer::new())
            .layer(Gate { state: self.state.clone(), tokens: self.tokens.clone() })
            .service(self.routes().add_service(health_service).prepare());
        let (drain, draining) = watch::channel(());
        let (state, security) = (self.state.clone(), self.security.clone());
        let accepting = Listener { state, security, answerer: Answerer::new(answerer), draining };
        tokio::select! {
            () = shutdown => {}
            never = accepting.accept(listener) => match never {},
        }
        tracing::info!(devices = self.device_count(), "shutting down");
        report(ServingStatus::NotServing).await;
        drain.send_replace(());
        let _unless_calls_go_on = tokio::time::timeout(DRAIN, drain.closed()).await;
        self.state.devices.destroy_all("the server shut down");
        Ok(())
    }

    /// Answers plain HTTP requests for `/metrics` on `listener`, with no token, until dropped.
    pub async fn serve_metrics(&self, listener: TcpListener) -> io::Result<()> {
        let state = self.state.clone();
        let scrape = tower::service_fn(move |_| {
            let text = state.metrics.encode(&state.info(), &state.commons);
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
        let tokens = TokenList::open_to(self.state.anyone.clone());
        let gate = Gate { state: self.state.clone(), tokens };
        pipe_to(
            Answerer::new(gate.layer(self.routes().prepare())),
            LinkKind::Pipe,
            Default::default(),
        )
    }
}

async fn expire_idle(state: Weak<ServerState>, idle_timeout: Duration) {
    loop {
        tokio::time::sleep(
            (idle_timeout / 4).clamp(Duration::from_millis(10), Duration::from_secs(30)),
        )
        .await;
        let Some(state) = state.upgrade() else { return };
        let expired = state.devices.expire();
        if expired > 0 {
            tracing::info!(expired, "destroyed idle devices");
        }
    }
}
