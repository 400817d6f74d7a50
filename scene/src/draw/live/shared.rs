//! What all the views of a live scene hold together.

use std::sync::Arc;

use farpixel_client::{Device, Error};
use tokio::sync::{Mutex, watch};

use super::{Shot, studio::LiveStudio};
use crate::Color;

pub(super) struct SharedScene {
    pub device: Device,
    pub studio: Mutex<LiveStudio>,
    /// The options' own first, and then one for each mode of a volume.
    pub homes: Vec<Shot>,
    pub background: Color,
    /// A failed call takes the calls of other views with it, so it ends them all.
    pub failure: watch::Sender<Option<Error>>,
}

impl SharedScene {
    /// Keeps the first failure, which is the cause of the others, and gives it.
    pub fn fail(&self, error: Error) -> Error {
        let mut first = error;
        self.failure.send_modify(|failure| first = failure.get_or_insert(first.clone()).clone());
        first
    }

    /// Sends the calls so far, and notes a failure among them without making anyone wait for it.
    pub fn check(self: &Arc<Self>) {
        let shared = self.clone();
        tokio::spawn(async move { shared.device.sync().await.map_err(|error| shared.fail(error)) });
    }
}
