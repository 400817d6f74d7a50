//! The client against servers that are older, busy or out of reach. Its dealings with a sound
//! server are tested in the workspace's `api` tests.

mod busy_server;
mod front;
mod older_server;
mod slow_link;

use crate::HlslSource;
use std::time::Duration;

fn shader() -> HlslSource {
    HlslSource::new("float4 main() : SV_Target { return 1; }", "main")
}

/// Fails a test that would hang.
async fn in_time<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(30), work).await.expect("it took half a minute")
}

async fn eventually(condition: impl Fn() -> bool) {
    in_time(async {
        while !condition() {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    })
    .await;
}
