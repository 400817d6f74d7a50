//! What one call may spend.

use std::sync::{Mutex, PoisonError};

use farpixel_client::Client;
use tonic::Status;

/// The server's side of one call to [`render_service`](crate::render_service): its caller's devices and budgets.
pub trait Account: Send + Sync + 'static {
    /// A client whose devices belong to the caller.
    fn client(&self) -> Client;
    /// Charges memory to the caller, until the result is dropped.
    fn reserve(&self, bytes: u64) -> Result<Box<dyn Send + Sync>, Status>;
    /// Waits until the caller may draw one more file, which lasts until the result is dropped.
    fn turn(&self) -> impl Future<Output = Box<dyn Send>> + Send;
}

/// All that one call has reserved.
pub(super) struct Purse<A> {
    pub account: A,
    held: Mutex<Vec<Box<dyn Send + Sync>>>,
}

impl<A: Account> Purse<A> {
    pub fn new(account: A) -> Self {
        Self { account, held: Mutex::default() }
    }

    pub fn reserve(&self, bytes: u64) -> Result<(), Status> {
        let reservation = self.account.reserve(bytes)?;
        self.held.lock().unwrap_or_else(PoisonError::into_inner).push(reservation);
        Ok(())
    }
}
