//! `farpixel serve`: the gRPC server, until it is told to stop.

mod access;
mod account;
pub mod limits;

use std::io;
use std::net::SocketAddr;

use farpixel_server::Server;
use tokio::net::TcpListener;

use self::{access::Access, account::Account, limits::Limits};
use crate::{
    connect,
    failure::{Failure, Result, print},
    log::LogArgs,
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
    log: LogArgs,
    #[command(flatten)]
    access: Access,
    #[command(flatten)]
    limits: Limits,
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

/// Listens from this call on, so that no signal is missed once the address is printed.
#[cfg(unix)]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    use tokio::signal::unix::{SignalKind, signal};
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    Ok(async move {
        tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
    })
}

#[cfg(not(unix))]
fn stop_signal() -> io::Result<impl Future<Output = ()>> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}

pub async fn run(args: Args) -> Result<()> {
    args.log.start("info");
    let server = Server::new(args.limits.apply(connect::settings()?))
        .with_service(farpixel_scene::render_service(Account::of));
    let server = args.access.apply(server, args.listen)?;
    let stop =
        stop_signal().map_err(|error| Failure::new("cannot listen for signals").cause(error))?;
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
