//! Small creation calls a second. Each client has a connection and a device of its own.

use crate::rounds::{ROUNDS, Result, median};
use farpixel_client::proto::CreateBufferRequest;
use farpixel_client::proto::device_service_client::DeviceServiceClient;
use farpixel_client::{BufferDesc, Client, Device, bind};
use serde_json::json;
use std::time::Instant;
use tokio::task::JoinSet;

/// Of all clients together, in one round.
const UNARY_CALLS: u64 = 6400;
const BATCHED_CALLS: u64 = 256_000;

fn desc() -> BufferDesc {
    BufferDesc::new(64, bind::VERTEX_BUFFER)
}

/// One RPC for each call, awaited before the next, as a stock client makes them.
async fn unary(url: String, device: Device, count: u64) -> Result {
    let mut stub = DeviceServiceClient::connect(format!("http://{url}")).await?;
    for id in 1..=count {
        let (device, desc) = (device.token(), Some(desc()));
        stub.create_buffer(CreateBufferRequest { device, id, desc, ..Default::default() }).await?;
    }
    Ok(())
}

/// As the Rust client makes them. Each is released again, which is not counted.
async fn batched(device: Device, count: u64) -> Result {
    (0..count).for_each(|_| drop(device.create_buffer(desc(), None)));
    Ok(device.sync().await?)
}

async fn rate(url: &str, clients: u64, is_batched: bool) -> Result<f64> {
    let mut devices = Vec::new();
    for _ in 0..clients {
        devices.push(Client::connect(url).await?.create_device(Default::default()).await?);
    }
    let calls = if is_batched { BATCHED_CALLS } else { UNARY_CALLS };
    let (start, mut tasks) = (Instant::now(), JoinSet::new());
    for device in devices {
        match is_batched {
            true => tasks.spawn(batched(device, calls / clients)),
            false => tasks.spawn(unary(url.to_owned(), device, calls / clients)),
        };
    }
    tasks.join_all().await.into_iter().collect::<Result>()?;
    Ok((calls as f64 / start.elapsed().as_secs_f64()).round())
}

pub async fn run(url: &str) -> Result {
    for clients in [1, 8, 64] {
        let mut pairs = Vec::new();
        for _ in 0..ROUNDS {
            pairs.push([rate(url, clients, false).await?, rate(url, clients, true).await?]);
        }
        let [unary, batched] = [0, 1].map(|way| median(pairs.iter().map(|pair| pair[way])));
        println!(
            "{}",
            json!({"clients": clients, "unary_calls_s": unary, "batched_calls_s": batched})
        );
    }
    Ok(())
}
