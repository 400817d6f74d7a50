//! `farpixel status`: what a running server is doing.

use farpixel_client::Client;
use serde_json::json;

use crate::failure::{Failure, Result, print, printable};

#[derive(clap::Args, Debug)]
pub struct Args {
    /// The server to ask
    #[arg(long, value_name = "URL", default_value = "http://127.0.0.1:50051")]
    server: String,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub async fn run(args: Args) -> Result<()> {
    let info = Client::connect(&args.server).await?.server_info().await;
    let info = info.map_err(|error| Failure::new("cannot get the server's status").cause(error))?;
    let fields = [
        ("version", json!(info.version)),
        // Release 0.1.0 does not say, and draws as version 1.
        ("pixel_version", json!(info.pixel_version.max(1))),
        ("uptime_seconds", json!(info.uptime_seconds)),
        ("threads", json!(info.threads)),
        ("simd", json!(info.simd)),
        ("jit", json!(info.jit)),
        ("devices", json!(info.devices)),
        ("memory_bytes", json!(info.memory_bytes)),
        ("max_memory_bytes", json!(info.max_memory_bytes)),
        ("connections", json!(info.connections)),
        ("open_calls", json!(info.open_calls)),
        ("passes", json!(info.passes)),
    ];
    if args.json {
        return print(serde_json::Value::from_iter(fields));
    }
    fields.iter().try_for_each(|(name, value)| {
        print(format_args!(
            "{:<18}{}",
            name.replace('_', " "),
            printable(value.to_string().trim_matches('"'))
        ))
    })
}
