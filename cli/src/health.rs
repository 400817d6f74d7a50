//! `farpixel health`: a health check for containers that hold nothing but this program.

use std::{error::Error, time::Duration};

use farpixel_client::Client;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};
use tonic::transport::Uri;
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use crate::{
    failure::{Failure, Result, print},
    serve::limits::seconds,
};

type Check = Result<(), Box<dyn Error>>;

#[derive(clap::Args, Debug)]
#[command(after_help = "Examples:
  farpixel health http://127.0.0.1:50051
  farpixel health http://127.0.0.1:8081/readyz")]
pub struct Args {
    /// A server, asked by gRPC's health protocol; or with a path a worker, asked by plain HTTP
    #[arg(env = "FARPIXEL_HEALTH_URL", default_value = "http://127.0.0.1:50051")]
    url: String,
    /// How long to wait for the answer
    #[arg(long, value_name = "SECONDS", default_value = "5", value_parser = seconds)]
    timeout: Duration,
}

pub async fn run(args: Args) -> Result<()> {
    let check = async {
        let scheme = if args.url.contains("://") { "" } else { "http://" };
        let url: Uri = format!("{scheme}{}", args.url).parse()?;
        if url.path() == "/" { ask_by_grpc(url).await } else { ask_by_http(url).await }
    };
    let checked = tokio::time::timeout(args.timeout, check).await;
    match checked.unwrap_or_else(|_| Err("it did not answer in time".into())) {
        Ok(()) => print("healthy"),
        Err(error) => {
            let causes = std::iter::successors(Some(&*error), |&error| error.source());
            let failure = Failure::new(format!("{} is not healthy", args.url));
            Err(failure.cause(causes.last().unwrap_or(&*error)))
        }
    }
}

async fn ask_by_grpc(url: Uri) -> Check {
    let mut health = HealthClient::new(Client::connect(&url.to_string()).await?.transport());
    match health.check(HealthCheckRequest::default()).await?.into_inner().status() {
        ServingStatus::Serving => Ok(()),
        other => Err(format!("it says {}", other.as_str_name()).into()),
    }
}

async fn ask_by_http(url: Uri) -> Check {
    let host = url.host().filter(|_| url.scheme_str() == Some("http"));
    let host = host.ok_or("a URL with a path must start with http://")?;
    let mut socket = TcpStream::connect(format!("{host}:{}", url.port_u16().unwrap_or(80))).await?;
    let request = format!("GET {} HTTP/1.0\r\nHost: {host}\r\n\r\n", url.path());
    socket.write_all(request.as_bytes()).await?;
    let mut answer = Vec::new();
    socket.take(4096).read_to_end(&mut answer).await?;
    let answer = String::from_utf8_lossy(&answer);
    match answer.lines().next().and_then(|line| line.strip_prefix("HTTP/1.")?.split_once(' ')) {
        Some((_, status)) if status.starts_with("200") => Ok(()),
        Some((_, status)) => Err(format!("it says {status}").into()),
        None => Err("its answer is not HTTP/1".into()),
    }
}
