//! What a service that is mounted beside the device's can do for its caller.

use crate::admission::Gate;
use crate::caller::{Caller, Work};
use crate::transport::{device_routes, pipe_to};
use tonic::transport::Channel;
use tonic::{Extensions, Status};

/// The caller of a service that [`crate::Server::with_service`] added. Whatever the service does
/// through this counts against that caller's token.
#[derive(Clone, Debug)]
pub struct Guest(Caller);

impl Guest {
    /// Finds the caller in a request's extensions.
    pub fn of(extensions: &Extensions) -> Result<Self, Status> {
        Caller::within(extensions).map(Self)
    }

    /// A channel to the device service, inside this process.
    pub fn channel(&self) -> Channel {
        pipe_to(device_routes(&self.0.state), Gate::open_to(self.0.clone()))
    }

    /// Charges memory until the result is dropped.
    pub fn reserve(&self, bytes: u64) -> Result<impl Send + Sync + use<>, Status> {
        let Caller { state, tenant, .. } = &self.0;
        state.devices.charge(*tenant, bytes).map_err(|error| state.refuse(error))
    }

    /// Waits until the caller may start one more long job, which lasts until the result is dropped.
    pub async fn turn(&self) -> impl Send + use<> {
        self.0.turn(Work::Guest).await
    }
}
