//! A TCP relay that delays both directions, may limit their rate, and counts round trips and bytes.
//!
//! The count follows cause and effect, not the clock: bytes have made one more crossing than the
//! most travelled bytes that their sender had received. So it is the longest chain of crossings,
//! whether or not anyone waited for each.

use std::io;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until};

const CHUNK_BYTES: usize = 256 << 10;
const CHUNKS_IN_FLIGHT: usize = 1024;
/// Under a limit, connections take turns of this many bytes.
const SEGMENT_BYTES: usize = 8 << 10;
/// How far a connection is read ahead of the link, so that a late timer leaves no gap.
const READ_AHEAD: Duration = Duration::from_millis(20);

/// What has reached one end.
#[derive(Default)]
struct End {
    crossings: AtomicU64,
    bytes: AtomicU64,
    /// When the link towards it will have sent all that it has taken.
    busy_until: Mutex<Option<Instant>>,
}

impl End {
    /// Returns when the link will have sent these bytes too.
    fn book(&self, bytes: usize, megabits: f64) -> Instant {
        let mut busy_until = self.busy_until.lock().unwrap();
        let start = busy_until.map_or_else(Instant::now, |until| until.max(Instant::now()));
        *busy_until.insert(start + Duration::from_secs_f64(bytes as f64 * 8e-6 / megabits))
    }
}

/// A relay. Its connections share the rate of each direction.
pub struct Link {
    pub address: SocketAddr,
    /// The client's, and the server's.
    ends: Arc<[End; 2]>,
}

impl Link {
    pub async fn open(
        server: SocketAddr,
        round_trip: Duration,
        megabits: Option<f64>,
    ) -> io::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let (address, ends) = (listener.local_addr()?, Arc::<[End; 2]>::default());
        let link = Self { address, ends: ends.clone() };
        let relay = move |client: TcpStream, ends: Arc<[End; 2]>| async move {
            // TCP's handshake, which loopback has answered at once.
            sleep(round_trip).await;
            ends[0].crossings.fetch_max(2, Relaxed);
            let server = TcpStream::connect(server).await?;
            client.set_nodelay(true).and(server.set_nodelay(true))?;
            let ((from_client, to_client), (from_server, to_server)) =
                (client.into_split(), server.into_split());
            tokio::try_join!(
                carry((from_client, &ends[0]), (to_server, &ends[1]), round_trip / 2, megabits),
                carry((from_server, &ends[1]), (to_client, &ends[0]), round_trip / 2, megabits),
            )
        };
        tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(client, ends.clone()));
            }
        });
        Ok(link)
    }

    pub fn round_trips(&self) -> u64 {
        self.ends[0].crossings.load(Relaxed) / 2
    }

    /// Sent by the client, and by the server.
    pub fn bytes(&self) -> [u64; 2] {
        [1, 0].map(|end| self.ends[end].bytes.load(Relaxed))
    }
}

async fn carry(
    (mut input, sender): (OwnedReadHalf, &End),
    (mut output, receiver): (OwnedWriteHalf, &End),
    delay: Duration,
    megabits: Option<f64>,
) -> io::Result<()> {
    let (chunks, mut in_flight) = mpsc::channel(CHUNKS_IN_FLIGHT);
    let take = async move {
        let mut buffer = vec![0; megabits.map_or(CHUNK_BYTES, |_| SEGMENT_BYTES)];
        while let length @ 1.. = input.read(&mut buffer).await? {
            let crossings = sender.crossings.load(Relaxed) + 1;
            let sent = megabits.map_or_else(Instant::now, |rate| receiver.book(length, rate));
            let chunk = (sent + delay, crossings, buffer[..length].to_vec());
            chunks.send(chunk).await.map_err(io::Error::other)?;
            if sent > Instant::now() + READ_AHEAD {
                sleep_until(sent - READ_AHEAD).await;
            }
        }
        Ok::<_, io::Error>(())
    };
    let give = async move {
        while let Some((due, crossings, bytes)) = in_flight.recv().await {
            sleep_until(due).await;
            receiver.crossings.fetch_max(crossings, Relaxed);
            receiver.bytes.fetch_add(bytes.len() as u64, Relaxed);
            output.write_all(&bytes).await?;
        }
        Ok(())
    };
    tokio::try_join!(take, give).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn each_answer_that_is_awaited_counts_once_after_the_handshake() {
        let echo = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let link =
            Link::open(echo.local_addr().unwrap(), Duration::from_millis(4), None).await.unwrap();
        tokio::spawn(async move {
            let (mut input, mut output) = echo.accept().await.unwrap().0.into_split();
            tokio::io::copy(&mut input, &mut output).await
        });
        let mut client = TcpStream::connect(link.address).await.unwrap();
        for _ in 0..3 {
            client.write_u8(7).await.unwrap();
            assert_eq!(client.read_u8().await.unwrap(), 7);
        }
        assert_eq!((link.round_trips(), link.bytes()), (4, [3, 3]));
    }
}
