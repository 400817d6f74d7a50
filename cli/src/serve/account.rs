//! Joins `RenderService` to the server, of which the scene crate knows nothing.

use std::time::Duration;

use farpixel_client::Client;
use farpixel_server::Guest;
use tonic::{Extensions, Status};

pub struct GuestAccount(Guest);

impl GuestAccount {
    pub fn of(extensions: &Extensions) -> Result<Self, Status> {
        Guest::of(extensions).map(Self)
    }
}

impl farpixel_scene::Account for GuestAccount {
    fn client(&self) -> Client {
        Client::new(self.0.channel()).with_retry_time(Duration::ZERO)
    }

    fn reserve(&self, bytes: u64) -> Result<Box<dyn Send + Sync>, Status> {
        Ok(Box::new(self.0.reserve(bytes)?))
    }

    async fn turn(&self) -> Box<dyn Send> {
        Box::new(self.0.turn().await)
    }

    async fn reserve_for_upload(&self, bytes: u64) -> Result<Box<dyn Send + Sync>, Status> {
        Ok(Box::new(self.0.reserve_for_upload(bytes).await?))
    }

    async fn expect(&self, bytes: u64) -> Result<Box<dyn Send + Sync>, Status> {
        Ok(Box::new(self.0.expect(bytes).await?))
    }

    async fn turn_in_time(&self) -> Result<Box<dyn Send>, Status> {
        Ok(Box::new(self.0.turn_in_time().await?))
    }

    async fn processor(&self) -> Result<Box<dyn Send>, Status> {
        Ok(Box::new(self.0.processor().await?))
    }

    fn memory_limit(&self) -> u64 {
        self.0.memory_limit()
    }

    fn read_timeout(&self) -> Duration {
        self.0.parse_timeout()
    }
}
