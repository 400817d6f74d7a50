//! What one call may spend.

use std::time::Duration;

use farpixel_client::Client;
use tonic::Status;

/// Something of the server's, until it is dropped.
pub(super) type Held = Box<dyn Send + Sync>;

/// The server's side of one call to [`render_service`](crate::render_service): its caller's devices and budgets.
///
/// With the provided methods, a call waits for nothing but its turn.
pub trait Account: Send + Sync + 'static {
    /// A client whose devices belong to the caller.
    fn client(&self) -> Client;
    /// Charges memory to the caller, until the result is dropped.
    fn reserve(&self, bytes: u64) -> Result<Box<dyn Send + Sync>, Status>;
    /// Waits until the caller may draw one more file, which lasts until the result is dropped.
    fn turn(&self) -> impl Future<Output = Box<dyn Send>> + Send;

    /// As [`Self::reserve`], for the files that are arriving. It may wait for the memory.
    fn reserve_for_upload(
        &self,
        bytes: u64,
    ) -> impl Future<Output = Result<Box<dyn Send + Sync>, Status>> + Send {
        std::future::ready(self.reserve(bytes))
    }

    /// Waits until about `bytes` are likely to be free. Other jobs leave them alone until the result
    /// is dropped.
    fn expect(
        &self,
        _bytes: u64,
    ) -> impl Future<Output = Result<Box<dyn Send + Sync>, Status>> + Send {
        async { Ok(Box::new(()) as Held) }
    }

    /// As [`Self::turn`], but the call may be shed.
    fn turn_in_time(&self) -> impl Future<Output = Result<Box<dyn Send>, Status>> + Send {
        async { Ok(self.turn().await) }
    }

    /// Waits until the caller is due processor time, which it uses until the result is dropped.
    fn processor(&self) -> impl Future<Output = Result<Box<dyn Send>, Status>> + Send {
        async { Ok(Box::new(()) as Box<dyn Send>) }
    }

    /// The most memory that the caller can have. A job that runs out is admitted again for more, up to this.
    fn memory_limit(&self) -> u64 {
        0
    }

    /// How long reading a file may take.
    fn read_timeout(&self) -> Duration {
        Duration::MAX
    }
}
