//! Joins `RenderService` to the server, of which the scene crate knows nothing.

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
        Client::new(self.0.channel())
    }

    fn reserve(&self, bytes: u64) -> Result<Box<dyn Send + Sync>, Status> {
        Ok(Box::new(self.0.reserve(bytes)?))
    }

    async fn turn(&self) -> Box<dyn Send> {
        Box::new(self.0.turn().await)
    }
}
