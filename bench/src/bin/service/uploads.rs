//! A large texture's way to the server, against the same bytes through a bare TCP connection.

use crate::rounds::{ROUNDS, Result, median};
use farpixel_client::{Client, Data, Format, Texture2DDesc, bind};
use serde_json::json;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Instant;

const SIDE: u32 = 8192;

/// Like the server, the receiver keeps the bytes, in memory that it has not used before.
fn copy(bytes: &[u8]) -> Result {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let mut sender = TcpStream::connect(listener.local_addr()?)?;
    std::thread::scope(|scope| {
        scope.spawn(move || sender.write_all(bytes));
        let mut kept = vec![0; bytes.len()];
        Ok(listener.accept()?.0.read_exact(&mut kept)?)
    })
}

pub async fn run(url: &str) -> Result {
    let texels: Vec<u8> = (0..SIDE * SIDE * 4).map(|index| (index % 251) as u8).collect();
    let rate = |start: Instant| texels.len() as f64 / 1e6 / start.elapsed().as_secs_f64();
    let device = Client::connect(url).await?.create_device(Default::default()).await?;
    let desc = Texture2DDesc::new(SIDE, SIDE, Format::R8g8b8a8Unorm, bind::SHADER_RESOURCE);
    let mut pairs = Vec::new();
    for _ in 0..ROUNDS {
        let start = Instant::now();
        let texture = device.create_texture2d(desc, &[Data::new(&texels)]);
        device.sync().await?;
        let ours = rate(start);
        drop(texture);
        device.sync().await?;
        let start = Instant::now();
        copy(&texels)?;
        pairs.push((ours, rate(start)));
    }
    let line = json!({
        "upload_mb_s": median(pairs.iter().map(|pair| pair.0.round())),
        "tcp_mb_s": median(pairs.iter().map(|pair| pair.1.round())),
        "ratio": median(pairs.iter().map(|(ours, tcp)| ours / tcp)),
    });
    println!("{line}");
    Ok(())
}
