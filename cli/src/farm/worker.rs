//! `farpixel farm worker`: draws until it is told to stop, and answers health probes.
//!
//! Invariant: it writes no file, and waits for a broker or a server that is not up.

use std::{
    net::{Ipv4Addr, SocketAddr},
    time::Duration,
};

use axum::{Router, http::StatusCode, routing::get};
use farpixel_client::Client;
use farpixel_farm::{Error, Farm, Worker};
use farpixel_server::Server;
use futures_util::FutureExt;
use tokio::net::TcpListener;

use super::broker::{BrokerArgs, FarmArgs, time};
use crate::{
    failure::{Failure, Result, print},
    log::LogArgs,
    serve::limits::size,
    signal::stop_signal,
    threads::{self, ThreadArgs},
};

const CONNECT_PAUSE: Duration = Duration::from_millis(500);

#[derive(clap::Args, Debug)]
pub struct Args {
    /// What a job's status calls this worker [default: the host's name and the process's id]
    #[arg(long, env = "FARPIXEL_WORKER_NAME")]
    name: Option<String>,
    /// Draw on this server, such as http://127.0.0.1:50051, and not in this process
    #[arg(long, env = "FARPIXEL_SERVER", value_name = "URL")]
    server: Option<String>,
    /// Memory for the files and the loaded scenes that it keeps between tasks
    #[arg(long, env = "FARPIXEL_CACHE", value_name = "SIZE", default_value = "1G", value_parser = size)]
    cache: u64,
    /// Memory for drawing in this process [default: 3/4 of the machine's or cgroup's]
    #[arg(long, env = "FARPIXEL_MEMORY_LIMIT", value_name = "SIZE", value_parser = size)]
    memory_limit: Option<u64>,
    /// Fail a piece if one of its passes takes longer, in this process [default: 300s]
    #[arg(long, env = "FARPIXEL_DRAW_TIMEOUT", value_name = "TIME", value_parser = time)]
    draw_timeout: Option<Duration>,
    /// How long to draw from one task before the next job gets its turn
    #[arg(long, env = "FARPIXEL_TURN", value_name = "TIME", default_value = "1s", value_parser = time)]
    turn: Duration,
    /// How often to delete what has expired, unless another worker has
    #[arg(long, env = "FARPIXEL_SWEEP_INTERVAL", value_name = "TIME", default_value = "60s", value_parser = time)]
    sweep_interval: Duration,
    /// Answer /healthz and /readyz here, by plain HTTP. A port alone means loopback
    #[arg(long, env = "FARPIXEL_HEALTH_LISTEN", value_name = "ADDR", value_parser = address)]
    health_listen: Option<SocketAddr>,
    #[command(flatten)]
    pub threads: ThreadArgs,
    #[command(flatten)]
    log: LogArgs,
    #[command(flatten)]
    farm: FarmArgs,
}

fn address(text: &str) -> Result<SocketAddr, std::net::AddrParseError> {
    text.parse::<u16>().map_or_else(|_| text.parse(), |port| Ok((Ipv4Addr::LOCALHOST, port).into()))
}

fn usual_name() -> String {
    let host = std::fs::read_to_string("/proc/sys/kernel/hostname").ok();
    let host = host.or_else(|| std::env::var("HOSTNAME").ok()).unwrap_or_else(|| "worker".into());
    format!("{}-{}", host.trim(), std::process::id())
}

pub async fn run(args: Args, broker: &BrokerArgs) -> Result<()> {
    args.log.start("info,async_nats=off");
    let mut worker = Worker::new(args.name.clone().unwrap_or_else(usual_name));
    worker.cache_bytes = args.cache;
    worker.turn = args.turn;
    worker.sweep_interval = args.sweep_interval;

    let start = async {
        if let Some(address) = args.health_listen {
            answer_probes(address, worker.clone()).await?;
        }
        Ok::<_, Failure>((args.client().await?, args.farm(broker).await?))
    };
    let mut stop = std::pin::pin!(stop_signal()?.map(drop));
    let (client, farm) = tokio::select! {
        biased;
        () = &mut stop => return Ok(()),
        started = start => started?,
    };
    let worked = worker.run(&farm, client, stop).await;
    worked.map_err(|error| Failure::new("cannot work for this farm").cause(error))
}

impl Args {
    async fn client(&self) -> Result<Client> {
        let Some(address) = self.server.as_deref().filter(|address| !address.is_empty()) else {
            let mut settings = threads::settings()?;
            settings.memory_limit = self.memory_limit.unwrap_or(settings.memory_limit);
            settings.draw_timeout = self.draw_timeout.unwrap_or(settings.draw_timeout);
            return Ok(Client::new(Server::new(settings).in_memory()));
        };
        let mut told = false;
        loop {
            match Client::connect(address).await {
                Ok(client) => return Ok(client),
                Err(error) if !told => tracing::warn!(%error, "waiting for the server"),
                Err(_) => {}
            }
            told = true;
            tokio::time::sleep(CONNECT_PAUSE).await;
        }
    }

    async fn farm(&self, broker: &BrokerArgs) -> Result<Farm> {
        let mut told = false;
        loop {
            match Farm::connect(&broker.broker(Some(&self.farm))).await {
                Err(Error::Unreachable(_)) if told => {}
                Err(Error::Unreachable(cause)) => {
                    tracing::warn!(broker = broker.shown(), cause, "waiting for the broker");
                }
                other => return other.map_err(|error| broker.explain(error)),
            }
            told = true;
            tokio::time::sleep(CONNECT_PAUSE).await;
        }
    }
}

/// A worker without its broker is alive but not ready: restarting it would mend nothing.
async fn answer_probes(address: SocketAddr, worker: Worker) -> Result<()> {
    let cannot = |error| Failure::new(format!("cannot listen on {address}")).cause(error);
    let listener = TcpListener::bind(address).await.map_err(cannot)?;
    print(format_args!("health on http://{}", listener.local_addr().map_err(cannot)?))?;
    let ready = move || async move {
        match worker.is_ready() {
            true => (StatusCode::OK, "ready\n"),
            false => (StatusCode::SERVICE_UNAVAILABLE, "waiting for the broker or the server\n"),
        }
    };
    let routes = Router::new().route("/healthz", get("alive\n")).route("/readyz", get(ready));
    tokio::spawn(axum::serve(listener, routes).into_future());
    Ok(())
}
