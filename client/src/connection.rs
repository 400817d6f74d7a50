//! The connection to a server.

use crate::additions::Additions;
use crate::bearer::Bearer;
use crate::capabilities::ServerCheck;
use crate::error::{Error, innermost};
use crate::link;
use crate::proto::device_service_client::DeviceServiceClient;
use crate::proto::{GetServerInfoRequest, GetServerInfoResponse};
use crate::retry::Retries;
use crate::transport::{CheckedChannel, Transport};
use std::time::Duration;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::{Channel, Endpoint};

const LINK_TIMEOUT: Duration = Duration::from_secs(40);
const RETRY_TIME: Duration = Duration::from_secs(60);
/// Room for a whole 1080p frame in flight.
const WINDOW_BYTES: u32 = 16 << 20;
const FRAME_BYTES: u32 = 1 << 20;

pub(crate) type Stub = DeviceServiceClient<Transport>;

/// A connection to a server. Clones share it.
#[derive(Clone, Debug)]
pub struct Client {
    channel: Channel,
    bearer: Bearer,
    retry_time: Duration,
    pub(crate) additions: Additions,
}

impl Client {
    /// Connects to `http://host:port`, or just `host:port`. Calls carry the token in
    /// `FARPIXEL_TOKEN`, if that is set.
    ///
    /// With the `tls` feature, `https://` trusts the system's authorities, or only those in
    /// `FARPIXEL_CA_FILE`, and presents `FARPIXEL_CERT_FILE` with `FARPIXEL_KEY_FILE` if set.
    ///
    /// Calls fail once the link has shown no sign of life for 40 seconds, or for as many as
    /// `FARPIXEL_LINK_TIMEOUT` says.
    pub async fn connect(address: &str) -> Result<Self, Error> {
        let timeout = link_timeout(&std::env::var("FARPIXEL_LINK_TIMEOUT").unwrap_or_default())
            .map_err(|cause| Error::Connect { address: address.to_owned(), cause })?;
        Self::connect_with_timeout(address, timeout).await
    }

    pub(crate) async fn connect_with_timeout(
        address: &str,
        link_timeout: Duration,
    ) -> Result<Self, Error> {
        let failed = |error: tonic::transport::Error| Error::Connect {
            address: address.to_owned(),
            cause: innermost(&error),
        };
        let scheme = if address.contains("://") { "" } else { "http://" };
        let endpoint = Endpoint::from_shared(format!("{scheme}{address}"))
            .map_err(failed)?
            .initial_stream_window_size(WINDOW_BYTES)
            .initial_connection_window_size(2 * WINDOW_BYTES)
            .max_frame_size(FRAME_BYTES);
        let endpoint = match endpoint.uri().scheme_str() {
            Some("https") => secure(endpoint)
                .map_err(|cause| Error::Connect { address: address.to_owned(), cause })?,
            _ => endpoint,
        };
        let channel = match address.starts_with("unix:") {
            true => endpoint.http2_keep_alive_interval(link_timeout).connect().await,
            false => link::connect(endpoint, link_timeout).await,
        };
        let client = Self::new(channel.map_err(failed)?);
        match std::env::var("FARPIXEL_TOKEN") {
            Ok(token) if !token.is_empty() => client.with_token(&token),
            _ => Ok(client),
        }
    }

    /// Uses a channel made elsewhere, such as an embedded server's.
    pub fn new(channel: Channel) -> Self {
        let (bearer, additions) = Default::default();
        Self { channel, bearer, retry_time: RETRY_TIME, additions }
    }

    /// The same connection, with this bearer token on every call.
    pub fn with_token(self, token: &str) -> Result<Self, Error> {
        Ok(Self { bearer: Bearer::new(token)?, ..self })
    }

    /// The same connection, trying a call that a busy server turns away again for this long, and
    /// not for a minute. With zero, the first such error is returned.
    pub fn with_retry_time(self, retry_time: Duration) -> Self {
        Self { retry_time, ..self }
    }

    /// What the server is, and how busy.
    pub async fn server_info(&self) -> Result<GetServerInfoResponse, Error> {
        let ask = || async { self.stub().get_server_info(GetServerInfoRequest {}).await };
        Ok(self.retrying(ask).await?.into_inner())
    }

    /// The connection and its token, for a generated stub such as those of [`proto`](crate::proto).
    /// A request that uses what the server lacks fails with `UNIMPLEMENTED`, and is not sent.
    pub fn transport(&self) -> Transport {
        self.transport_with(self.server_check(), false)
    }

    /// Makes a call of a generated stub, and again while it fails with an [`Error::retry_delay`].
    /// The methods of this crate do that by themselves.
    pub async fn retrying<T, E: Into<Error>, F: Future<Output = Result<T, E>>>(
        &self,
        attempt: impl FnMut() -> F,
    ) -> Result<T, Error> {
        Retries::new(self.retry_time).run(attempt).await
    }

    pub(crate) fn server_check(&self) -> ServerCheck {
        let transport = InterceptedService::new(self.channel.clone(), self.bearer.clone());
        ServerCheck::new(transport, self.retry_time, self.additions.clone())
    }

    pub(crate) fn transport_with(&self, check: ServerCheck, remembers: bool) -> Transport {
        let channel = CheckedChannel { channel: self.channel.clone(), check, remembers };
        InterceptedService::new(channel, self.bearer.clone())
    }

    pub(crate) fn stub(&self) -> Stub {
        DeviceServiceClient::new(self.transport())
    }
}

fn link_timeout(text: &str) -> Result<Duration, String> {
    match text.parse() {
        Ok(seconds @ 1..=86400) => Ok(Duration::from_secs(seconds)),
        _ if text.is_empty() => Ok(LINK_TIMEOUT),
        _ => Err(format!("FARPIXEL_LINK_TIMEOUT is {text:?}, but it takes 1 to 86400 seconds")),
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
