//! One open page: its input goes to a live view, whose frames come back.

use std::{pin::pin, sync::Arc, time::Duration};

use axum::extract::ws::{Message, WebSocket};
use tokio::time::{Instant, MissedTickBehavior, interval_at, timeout};

use super::{
    protocol::{self, Request},
    subject::ViewedFile,
};
use crate::failure::{Failure, Result};

const HEARTBEAT: Duration = Duration::from_secs(10);
/// A page that neither answers pings nor takes a message for this long is gone.
const PATIENCE: Duration = Duration::from_secs(45);

pub async fn serve(mut socket: WebSocket, subject: Arc<ViewedFile>) {
    if let Err(failure) = converse(&mut socket, &subject).await {
        // The page shows it, and connects again.
        let farewell = async {
            socket.send(protocol::problem(&failure).into()).await?;
            socket.send(Message::Close(None)).await?;
            // Closing with input unread would reset the connection, and could lose the message.
            while socket.recv().await.transpose()?.is_some() {}
            Ok::<_, axum::Error>(())
        };
        let _ = timeout(HEARTBEAT, farewell).await;
    }
}

async fn send(socket: &mut WebSocket, message: impl Into<Message>) -> bool {
    matches!(timeout(PATIENCE, socket.send(message.into())).await, Ok(Ok(())))
}

/// Ends well when the page has left.
async fn converse(socket: &mut WebSocket, subject: &ViewedFile) -> Result<()> {
    let _place = subject.admit_tab()?;
    let mut heartbeat = interval_at(Instant::now() + HEARTBEAT, HEARTBEAT);
    heartbeat.set_missed_tick_behavior(MissedTickBehavior::Delay);
    // An upload goes on even if the page leaves, as other tabs may be waiting for it.
    let mut loading = pin!(subject.loaded());
    let loaded = loop {
        tokio::select! {
            loaded = &mut loading => break loaded?,
            _ = heartbeat.tick() => {
                send(socket, protocol::HEARTBEAT).await;
            }
        }
    };
    let (mut view, mut heard) = (loaded.scene.open_view(), Instant::now());
    let mut is_there = send(socket, &*loaded.greeting).await;
    while is_there {
        tokio::select! {
            message = socket.recv() => {
                heard = Instant::now();
                let text = match message {
                    Some(Ok(Message::Text(text))) => text,
                    Some(Ok(_)) => continue,
                    _ => break,
                };
                match serde_json::from_str(&text).map_err(not_understood)? {
                    Request::Shown(number) => view.shown(number),
                    Request::Aim(aim) => {
                        let shot = aim.shot(loaded.scene.home(None), subject.most_pixels());
                        if let Some(shot) = shot.map_err(not_understood)? {
                            loaded.note_size(shot.size);
                            view.aim(shot, aim.quality(), aim.tag).map_err(not_understood)?;
                        }
                    }
                }
            }
            frame = view.next() => {
                let frame = frame.inspect_err(|error| subject.note_failure(&loaded, error));
                let frame = frame.map_err(|error| subject.cannot_draw(error))?;
                is_there = send(socket, protocol::frame(&frame)).await;
            }
            // Scripts see no pings, and a hidden page's scripts may sleep: so one of each.
            _ = heartbeat.tick() => {
                is_there = heard.elapsed() < PATIENCE
                    && send(socket, Message::Ping(Default::default())).await
                    && send(socket, protocol::HEARTBEAT).await;
            }
        }
    }
    Ok(())
}

fn not_understood(cause: impl std::fmt::Display) -> Failure {
    Failure::new("cannot follow the page's request").cause(cause)
}
