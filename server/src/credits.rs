//! How many frames each watcher has room for.

use std::sync::Arc;
use tokio::sync::Semaphore;

const MAX_CREDITS: usize = 1024;

/// The credits of every watcher, by its name.
#[derive(Debug, Default)]
pub(crate) struct Credits(dashmap::DashMap<String, Arc<Semaphore>>);

impl Credits {
    /// Starts a watcher with none.
    pub fn open(&self, watcher: &str) -> Arc<Semaphore> {
        self.0.entry(watcher.to_owned()).or_insert_with(|| Arc::new(Semaphore::new(0))).clone()
    }

    pub fn close(&self, watcher: &str) {
        self.0.remove(watcher);
    }

    pub fn grant(&self, watcher: &str, credits: u32) {
        if let Some(held) = self.0.get_mut(watcher) {
            held.add_permits(
                (credits as usize).min(MAX_CREDITS.saturating_sub(held.available_permits())),
            );
        }
    }
}
