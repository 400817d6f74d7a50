//! The flags that name a broker, and what the user reads when the farm fails.

use std::{path::PathBuf, time::Duration};

use farpixel_farm::{Broker, Error, Farm};

use crate::{
    failure::{Failure, Result},
    serve::limits::size,
};

#[derive(clap::Args, Debug)]
#[command(next_help_heading = "Broker", next_display_order = 900)]
pub struct BrokerArgs {
    /// The broker, or a cluster's nodes with commas between. It may hold user:password@ or token@
    #[arg(
        global = true,
        long,
        env = "FARPIXEL_NATS",
        hide_env_values = true,
        value_name = "URL",
        default_value = "nats://127.0.0.1:4222"
    )]
    nats: String,
    /// A .creds file, or a file that holds an NKey seed
    #[arg(global = true, long, env = "FARPIXEL_NATS_CREDS", value_name = "FILE")]
    nats_creds: Option<PathBuf>,
    /// Require TLS, and trust only this PEM authority. A tls:// URL alone trusts the system's
    #[arg(global = true, long, env = "FARPIXEL_NATS_CA", value_name = "FILE")]
    nats_ca: Option<PathBuf>,
    /// Present this PEM client certificate
    #[arg(
        global = true,
        long,
        env = "FARPIXEL_NATS_CERT",
        value_name = "FILE",
        requires = "nats_key"
    )]
    nats_cert: Option<PathBuf>,
    /// The certificate's PEM private key
    #[arg(
        global = true,
        long,
        env = "FARPIXEL_NATS_KEY",
        value_name = "FILE",
        requires = "nats_cert"
    )]
    nats_key: Option<PathBuf>,
    /// The JetStream domain that holds the farm, when the broker is a leaf node of another
    #[arg(global = true, long, env = "FARPIXEL_NATS_DOMAIN", value_name = "NAME")]
    nats_domain: Option<String>,
}

/// Settings of the whole farm. Whoever gives one changes it for all.
#[derive(clap::Args, Debug)]
#[command(next_help_heading = "The whole farm")]
pub struct FarmArgs {
    /// Copies of everything stored [default: as the farm has it; at first 1, or 3 in a cluster]
    #[arg(long, env = "FARPIXEL_REPLICAS", value_name = "N", value_parser = clap::value_parser!(u8).range(1..=5))]
    replicas: Option<u8>,
    /// How long a silent worker keeps its task [default: as the farm has it; at first 10s]
    #[arg(long, env = "FARPIXEL_LEASE", value_name = "TIME", value_parser = lease)]
    lease: Option<Duration>,
    /// The most that it stores [default: as the farm has it; at first all that the broker allows]
    #[arg(long, env = "FARPIXEL_CAPACITY", value_name = "SIZE", value_parser = capacity)]
    capacity: Option<u64>,
}

/// Seconds, or a number with `ms`, `s`, `m`, `h` or `d`.
pub fn time(text: &str) -> Result<Duration, &'static str> {
    const LONGEST: f64 = 100.0 * 365.0 * 86400.0;
    let units = [("ms", 0.001), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("d", 86400.0), ("", 1.0)];
    let seconds = units.into_iter().find_map(|(unit, seconds)| {
        Some(text.strip_suffix(unit)?.trim().parse::<f64>().ok()? * seconds)
    });
    let seconds = seconds.filter(|seconds| (0.001..=LONGEST).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or("give a time such as 500ms, 30s, 12h or 7d")
}

fn lease(text: &str) -> Result<Duration, &'static str> {
    Some(time(text)?).filter(|lease| lease.as_secs() >= 1).ok_or("give a second or more")
}

fn capacity(text: &str) -> Result<u64, String> {
    let bytes = size(text).map_err(|error| error.to_string())?;
    Some(bytes).filter(|&bytes| bytes >= 8 << 20).ok_or_else(|| "give 8M or more".into())
}

impl BrokerArgs {
    pub fn broker(&self, farm: Option<&FarmArgs>) -> Broker {
        let mut broker = Broker::new(&self.nats);
        broker.credentials = self.nats_creds.clone();
        broker.authorities = self.nats_ca.clone();
        broker.identity = self.nats_cert.clone().zip(self.nats_key.clone());
        broker.domain = self.nats_domain.clone().filter(|name| !name.is_empty());
        broker.capacity = farm.and_then(|farm| farm.capacity);
        broker.replicas = farm.and_then(|farm| farm.replicas).map(usize::from);
        broker.lease = farm.and_then(|farm| farm.lease);
        broker
    }

    pub async fn connect(&self) -> Result<Farm> {
        Farm::connect(&self.broker(None)).await.map_err(|error| self.explain(error))
    }

    /// The URLs, without their passwords.
    pub fn shown(&self) -> String {
        let hosts = self.nats.rsplit_once('@').map(|(before, after)| {
            let scheme = before.split_once("://").map_or("nats", |(scheme, _)| scheme);
            format!("{scheme}://{after}")
        });
        hosts.unwrap_or_else(|| self.nats.clone())
    }

    /// For an error of [`Farm::connect`].
    pub fn explain(&self, error: Error) -> Failure {
        let failure = |verb| Failure::new(format!("cannot {verb} the broker at {}", self.shown()));
        match error {
            Error::Unreachable(cause) => failure("reach")
                .cause(cause)
                .hint("start one with `nats-server -js -a 127.0.0.1`, or name another with --nats"),
            other => failure("use").cause(other),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let failure = Self::new(error.to_string());
        match error {
            Error::NoSuchJob(_) => {
                failure.hint("it may have expired; `farpixel farm status` lists the jobs")
            }
            _ => failure,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_has_a_unit_or_is_seconds() {
        for (text, seconds) in [("250ms", 0.25), ("2", 2.0), ("1.5m", 90.0), ("7d", 604_800.0)] {
            assert_eq!(time(text), Ok(Duration::from_secs_f64(seconds)));
        }
        for bad in ["", "0", "-1s", "s", "3w", "inf", "nan", "1e30d"] {
            assert!(time(bad).is_err(), "{bad}");
        }
    }
}
