//! `farpixel serve`: the gRPC server, until it is told to stop.

mod access;
mod account;
pub mod limits;
mod resident;

use std::net::SocketAddr;

use farpixel_server::Server;
use futures_util::FutureExt;
use tokio::net::TcpListener;

use self::{access::AccessArgs, account::GuestAccount, limits::LimitArgs};
use crate::{
    failure::{Failure, Result, print},
    log::LogArgs,
    signal::stop_signal,
    threads::{self, ThreadArgs},
};

#[derive(clap::Args, Debug)]
pub struct Args {
    /// Where to listen. Port 0 takes a free one
    #[arg(long, env = "FARPIXEL_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:50051")]
    listen: SocketAddr,
    /// Serve Prometheus metrics at http://ADDR/metrics, with no token
    #[arg(long, env = "FARPIXEL_METRICS_LISTEN", value_name = "ADDR")]
    metrics_listen: Option<SocketAddr>,
    #[command(flatten)]
    pub threads: ThreadArgs,
    #[command(flatten)]
    log: LogArgs,
    #[command(flatten)]
    access: AccessArgs,
    #[command(flatten)]
    limits: LimitArgs,
}

async fn bind(address: SocketAddr, flag: &str) -> Result<(TcpListener, SocketAddr)> {
    let bound = TcpListener::bind(address)
        .await
        .and_then(|listener| listener.local_addr().map(|at| (listener, at)));
    bound.map_err(|error| {
        Failure::new(format!("cannot listen on {address}"))
            .cause(error)
            .hint(format!("name another address with {flag}"))
    })
}

pub async fn run(args: Args) -> Result<()> {
    args.log.start("info");
    let settings = args.limits.apply(threads::settings()?);
    let memory_limit = settings.memory_limit;
    // The usual limit of 1024 files is too low for the connections that may be open.
    let _unless_the_system_refuses = rlimit::increase_nofile_limit(u64::MAX);
    let server =
        Server::new(settings).with_service(farpixel_scene::render_service(GuestAccount::of));
    let server = args.access.apply(server, args.listen)?;
    resident::keep_low(server.clone(), memory_limit)?;
    let stop = stop_signal()?.map(drop);
    let (listener, address) = bind(args.listen, "--listen").await?;
    let metrics = match args.metrics_listen {
        Some(address) => Some(bind(address, "--metrics-listen").await?),
        None => None,
    };
    print(format_args!("listening on {}://{address}", args.access.scheme()))?;
    if let Some((listener, address)) = metrics {
        print(format_args!("metrics on http://{address}/metrics"))?;
        let server = server.clone();
        tokio::spawn(async move { server.serve_metrics(listener).await });
    }
    server
        .serve(listener, stop)
        .await
        .map_err(|error| Failure::new("the server stopped").cause(error))
}
