//! Gets into a broker, and checks that it can hold a farm.

use std::{fmt::Display, io::Read, path::PathBuf, time::Duration};

use async_nats::{ConnectErrorKind, ConnectOptions, ServerAddr, jetstream};
use percent_encoding::percent_decode_str;

use super::retry::PATIENCE;
use crate::error::{Error, Result};

/// Earlier servers are known to lose what they have acknowledged.
const OLDEST_SERVER: (i64, i64, i64) = (2, 12, 5);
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
    /// Copies of everything stored. Unset keeps what the farm has: at first 1, or 3 in a cluster.
    pub replicas: Option<usize>,
    /// How long a silent worker keeps its task. Unset keeps what the farm has: at first 10 s.
    pub lease: Option<Duration>,
}

impl Broker {
    /// With no credentials but those in the URLs.
    pub fn new(urls: impl Into<String>) -> Self {
        Self {
            urls: urls.into(),
            credentials: None,
            authorities: None,
            identity: None,
            replicas: None,
            lease: None,
        }
    }

    fn options(&self, addresses: &[ServerAddr]) -> Result<ConnectOptions> {
        let mut options = ConnectOptions::new()
            .name("farpixel")
            .ping_interval(Duration::from_secs(5))
            .reconnect_delay_callback(|tries| Duration::from_millis(50 * tries.min(21) as u64));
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

/// A connection to a farm. Clones share it, and it reconnects by itself.
#[derive(Clone)]
pub struct Farm {
    pub(super) client: async_nats::Client,
    pub(super) jetstream: jetstream::Context,
    pub(super) replicas: Option<usize>,
    pub(super) lease: Option<Duration>,
}

impl Farm {
    /// Tries each URL once, and checks that the broker can hold a farm.
    pub async fn connect(broker: &Broker) -> Result<Self> {
        let invalid = |error: &dyn Display| Error::Invalid(error.to_string());
        let addresses = broker.urls.split(',').map(|url| url.trim().parse::<ServerAddr>());
        let addresses: Vec<_> = addresses.collect::<Result<_, _>>().map_err(|e| invalid(&e))?;
        let client = broker.options(&addresses)?.connect(addresses).await.map_err(|error| {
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
        let (info, (major, minor, patch)) = (client.server_info(), OLDEST_SERVER);
        if !client.is_server_compatible(major, minor, patch) {
            return Err(Error::Refused(format!(
                "it is nats-server {}, but a farm needs {major}.{minor}.{patch} or later",
                info.version
            )));
        } else if !info.jetstream {
            return Err(Error::Refused("JetStream is off: start nats-server with -js".into()));
        } else if info.max_payload < 1 << 20 {
            return Err(Error::Refused("its max_payload is below the default of 1 MiB".into()));
        }
        let mut jetstream = jetstream::new(client.clone());
        jetstream.set_timeout(PATIENCE);
        Ok(Self { client, jetstream, replicas: broker.replicas, lease: broker.lease })
    }

    pub(crate) fn is_connected(&self) -> bool {
        self.client.connection_state() == async_nats::connection::State::Connected
    }
}
