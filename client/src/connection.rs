//! The connection to a server.

use crate::error::{Error, innermost};
use crate::proto::device_service_client::DeviceServiceClient;
use crate::proto::{GetServerInfoRequest, GetServerInfoResponse};
use std::time::Duration;
use tonic::metadata::AsciiMetadataValue;
use tonic::service::Interceptor;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Channel, Endpoint};
use tonic::{Request, Status};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const KEEPALIVE: Duration = Duration::from_secs(30);
/// Room for a whole 1080p frame in flight.
const WINDOW_BYTES: u32 = 16 << 20;
const FRAME_BYTES: u32 = 1 << 20;

/// What [`Client::transport`] returns.
pub type Transport = InterceptedService<Channel, Bearer>;
pub(crate) type Stub = DeviceServiceClient<Transport>;

/// Adds the token, if there is one, to every call.
#[derive(Clone, Debug, Default)]
pub struct Bearer(Option<AsciiMetadataValue>);

impl Interceptor for Bearer {
    fn call(&mut self, mut request: Request<()>) -> Result<Request<()>, Status> {
        if let Some(value) = &self.0 {
            request.metadata_mut().insert("authorization", value.clone());
        }
        Ok(request)
    }
}

/// A connection to a server. Clones share it.
#[derive(Clone, Debug)]
pub struct Client {
    channel: Channel,
    bearer: Bearer,
}

impl Client {
    /// Connects to `http://host:port`, or just `host:port`. Calls carry the token in
    /// `FARPIXEL_TOKEN`, if that is set.
    ///
    /// With the `tls` feature, `https://` trusts the system's authorities, or only those in
    /// `FARPIXEL_CA_FILE`, and presents `FARPIXEL_CERT_FILE` with `FARPIXEL_KEY_FILE` if set.
    pub async fn connect(address: &str) -> Result<Self, Error> {
        let failed = |error: tonic::transport::Error| Error::Connect {
            address: address.to_owned(),
            cause: innermost(&error),
        };
        let scheme = if address.contains("://") { "" } else { "http://" };
        let endpoint = Endpoint::from_shared(format!("{scheme}{address}"))
            .map_err(failed)?
            .connect_timeout(CONNECT_TIMEOUT)
            .tcp_nodelay(true)
            .http2_keep_alive_interval(KEEPALIVE)
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(2 * WINDOW_BYTES)
            .max_frame_size(FRAME_BYTES);
        let endpoint = match endpoint.uri().scheme_str() {
            Some("https") => secure(endpoint)
                .map_err(|cause| Error::Connect { address: address.to_owned(), cause })?,
            _ => endpoint,
        };
        let client = Self::new(endpoint.connect().await.map_err(failed)?);
        match std::env::var("FARPIXEL_TOKEN") {
            Ok(token) if !token.is_empty() => client.with_token(&token),
            _ => Ok(client),
        }
    }

    /// Uses a channel made elsewhere, such as an embedded server's.
    pub fn new(channel: Channel) -> Self {
        Self { channel, bearer: Bearer::default() }
    }

    /// The same connection, with this bearer token on every call.
    pub fn with_token(self, token: &str) -> Result<Self, Error> {
        let mut value: AsciiMetadataValue = format!("Bearer {}", token.trim())
            .parse()
            .map_err(|_| Status::unauthenticated("the token holds a control character"))?;
        value.set_sensitive(true);
        Ok(Self { bearer: Bearer(Some(value)), ..self })
    }

    /// What the server is, and how busy.
    pub async fn server_info(&self) -> Result<GetServerInfoResponse, Error> {
        Ok(self.stub().get_server_info(GetServerInfoRequest {}).await?.into_inner())
    }

    /// The connection and its token, for a generated stub such as those of [`proto`](crate::proto).
    pub fn transport(&self) -> Transport {
        InterceptedService::new(self.channel.clone(), self.bearer.clone())
    }

    pub(crate) fn stub(&self) -> Stub {
        DeviceServiceClient::new(self.transport())
    }
}

#[cfg(feature = "tls")]
fn secure(endpoint: Endpoint) -> Result<Endpoint, String> {
    use tonic::transport::{Certificate, ClientTlsConfig, Identity};
    let read = |variable: &str| {
        let path = std::env::var_os(variable).filter(|path| !path.is_empty());
        path.map(std::fs::read)
            .transpose()
            .map_err(|error| format!("cannot read {variable}: {error}"))
    };
    let config = match read("FARPIXEL_CA_FILE")? {
        Some(authorities) => {
            ClientTlsConfig::new().ca_certificate(Certificate::from_pem(authorities))
        }
        None => ClientTlsConfig::new().with_native_roots(),
    };
    let config = match (read("FARPIXEL_CERT_FILE")?, read("FARPIXEL_KEY_FILE")?) {
        (Some(certificate), Some(key)) => config.identity(Identity::from_pem(certificate, key)),
        (None, None) => config,
        _ => return Err("FARPIXEL_CERT_FILE and FARPIXEL_KEY_FILE go together".into()),
    };
    endpoint.tls_config(config).map_err(|error| innermost(&error))
}

#[cfg(not(feature = "tls"))]
fn secure(_: Endpoint) -> Result<Endpoint, String> {
    Err("this build lacks the tls feature".into())
}
