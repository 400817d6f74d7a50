//! Gets into a broker.

use std::{io::Read, path::PathBuf, sync::Arc, time::Duration};

use async_nats::{ConnectErrorKind, ConnectOptions, Event, ServerAddr, ServerError, jetstream};
use percent_encoding::percent_decode_str;
use tokio::{sync::watch, time::sleep};

use crate::error::{Error, Result};

const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
const CREDENTIALS_BYTES: u64 = 1 << 20;

/// Where a farm's broker is, how to get in, and how the farm is set up there.
#[derive(Clone)]
#[non_exhaustive]
pub struct Broker {
    /// `nats://` or `tls://` URLs, with commas between them. One may hold `user:password@` or
    /// `token@`.
    pub urls: String,
    /// A `.creds` file, or one that holds an NKey seed.
    pub credentials: Option<PathBuf>,
    /// Requires TLS, and trusts only the authorities in this PEM file.
    pub authorities: Option<PathBuf>,
    /// The PEM files of a client certificate and of its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// The JetStream domain that holds the farm, if that is not the one of the server at the URLs.
    pub domain: Option<String>,
    /// Copies of everything stored. Unset keeps what the farm has: at first 1, or 3 in a cluster.
    pub replicas: Option<usize>,
    /// How long a silent worker keeps its task. Unset keeps what the farm has: at first 10 s.
    pub lease: Option<Duration>,
    /// The bytes that the farm may store. Unset keeps what the farm has: at first no limit.
    pub capacity: Option<u64>,
}

/// A connection. It reconnects by itself for as long as this lives.
pub(super) struct BrokerSession {
    pub client: async_nats::Client,
    /// Only for reading a task's count of deliveries. Its own calls give up by the clock.
    pub jetstream: jetstream::Context,
    /// The broker's last complaint of something forbidden, which is all the answer that it gives.
    pub violation: watch::Receiver<String>,
    pub tls_first: bool,
    _wanted: Arc<()>,
}

impl Broker {
    /// With no credentials but those in the URLs.
    pub fn new(urls: impl Into<String>) -> Self {
        Self {
            urls: urls.into(),
            credentials: None,
            authorities: None,
            identity: None,
            domain: None,
            replicas: None,
            lease: None,
            capacity: None,
        }
    }

    /// A server with `handshake_first` says nothing until TLS has begun. So after a silence, that
    /// is tried beside the usual way.
    pub(super) async fn dial_either_way(&self, silence: Duration) -> Result<BrokerSession> {
        let needs_tls = self.authorities.is_some()
            || self.identity.is_some()
            || self.addresses()?.iter().any(ServerAddr::tls_required);
        let tls_first = async {
            sleep(if needs_tls { HANDSHAKE_TIME / 10 } else { HANDSHAKE_TIME / 2 }).await;
            match self.dial(true, silence).await {
                Err(error) if !needs_tls || matches!(error, Error::Unreachable(_)) => {
                    std::future::pending().await
                }
                dialed => dialed,
            }
        };
        tokio::select! {
            dialed = self.dial(false, silence) => dialed,
            dialed = tls_first => dialed,
        }
    }

    /// Tries each URL once. The connection counts as lost when nothing has come for `silence`.
    pub(super) async fn dial(&self, tls_first: bool, silence: Duration) -> Result<BrokerSession> {
        let (addresses, wanted) = (self.addresses()?, Arc::new(()));
        let (complaints, violation) = watch::channel(String::new());
        let is_wanted = Arc::downgrade(&wanted);
        let options = self
            .options(&addresses)?
            .name("farpixel")
            .connection_timeout(HANDSHAKE_TIME)
            .request_timeout(None)
            // The client gives up where it would send a third ping.
            .ping_interval(silence / 3)
            // A client that is reconnecting does not notice that it was dropped.
            .reconnect_delay_callback(move |tries| match is_wanted.strong_count() {
                0 => Duration::MAX,
                _ => Duration::from_millis(50 * tries.min(21) as u64),
            })
            .event_callback(move |event| {
                if let Event::ServerError(ServerError::Other(text)) = event
                    && ["permissions violation", "maximum subscriptions"]
                        .iter()
                        .any(|kind| text.to_lowercase().contains(kind))
                {
                    complaints.send_replace(text);
                }
                std::future::ready(())
            });
        let options = if tls_first { options.tls_first() } else { options };
        let client = options.connect(addresses).await.map_err(|error| {
            // A certificate that is refused comes as an error of the socket.
            let about_tls = error.to_string().to_lowercase().contains("certificate");
            match error.kind() {
                ConnectErrorKind::Dns | ConnectErrorKind::TimedOut | ConnectErrorKind::Io
                    if !about_tls =>
                {
                    Error::Unreachable(error.to_string())
                }
                _ => Error::Refused(error.to_string()),
            }
        })?;
        let jetstream = jetstream::new(client.clone());
        Ok(BrokerSession { client, jetstream, violation, tls_first, _wanted: wanted })
    }

    /// What the subjects of JetStream's API start with.
    pub(super) fn api_prefix(&self) -> Result<String> {
        let breaks_subject = |it: char| it.is_whitespace() || it.is_control() || ".*>".contains(it);
        match self.domain.as_deref() {
            None => Ok("$JS.API".into()),
            Some(domain) if domain.is_empty() || domain.contains(breaks_subject) => {
                Err(Error::Invalid(format!("{domain:?} is not the name of a JetStream domain")))
            }
            Some(domain) => Ok(format!("$JS.{domain}.API")),
        }
    }

    fn addresses(&self) -> Result<Vec<ServerAddr>> {
        let addresses = self.urls.split(',').map(|url| url.trim().parse::<ServerAddr>());
        addresses.collect::<Result<_, _>>().map_err(|error| Error::Invalid(error.to_string()))
    }

    fn options(&self, addresses: &[ServerAddr]) -> Result<ConnectOptions> {
        let mut options = ConnectOptions::new();
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let login = addresses.iter().find_map(|url| Some((url.username()?, url.password())));
        options = match login {
            Some((user, Some(secret))) => options.user_and_password(decoded(user), decoded(secret)),
            Some((token, None)) => options.token(decoded(token)),
            None => options,
        };
        if let Some(path) = &self.credentials {
            let unusable = |cause: std::io::Error| {
                Error::Invalid(format!("cannot use the credentials in {}: {cause}", path.display()))
            };
            let mut bytes = Vec::new();
            let file = std::fs::File::open(path).map_err(unusable)?;
            file.take(CREDENTIALS_BYTES).read_to_end(&mut bytes).map_err(unusable)?;
            let text = farpixel_scene::decode_text(&bytes);
            let lines: Vec<_> = text.split(['\r', '\n']).map(str::trim).collect();
            let lines: Vec<_> = lines.into_iter().filter(|line| !line.is_empty()).collect();
            options = match lines.iter().find(|line| line.starts_with("SU")) {
                Some(seed) if !text.contains("JWT") => options.nkey((*seed).to_owned()),
                _ => options.credentials(&(lines.join("\n") + "\n")).map_err(unusable)?,
            };
        }
        let identity = self.identity.iter().flat_map(|(certificate, key)| [certificate, key]);
        for path in self.authorities.iter().chain(identity) {
            std::fs::File::open(path).map_err(|cause| {
                Error::Invalid(format!("cannot read {}: {cause}", path.display()))
            })?;
            options = options.require_tls(true);
        }
        if let Some(path) = &self.authorities {
            options = options.add_root_certificates(path.clone());
        }
        if let Some((certificate, key)) = &self.identity {
            options = options.add_client_certificate(certificate.clone(), key.clone());
        }
        Ok(options)
    }
}
